"""Some of a calibration's items, in one of its groups."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.record import Array, Record, saved
from bayespsy.core.results.display import Displayed
from bayespsy.core.storage.files import Saved
from bayespsy.irt.calibration import Items


class Selection(Record, tag="irt-selection"):
    """A fit or a posterior, the labels of some items, and the number of a group."""

    result: Any = saved("result")
    labels: tuple[str, ...] = saved("labels")
    group: int = saved("group")

    def items(self, vectors: Array) -> Items:
        """The items for vectors of the whole calibration, with the group's mean and sd."""
        return self.result.inner.estimator.items(vectors, self.group).select(self.labels)

    @property
    def persons(self) -> float:
        """How many persons the group has."""
        own = self.result.inner.estimator
        group = own.members.group if own.members else np.zeros(len(own.counts))
        return float(own.counts[group == self.group].sum())

    @property
    def title(self) -> str:
        groups = self.result.inner.estimator.groups
        where = f" in the group {quote(groups[self.group])}" if groups else ""
        return f"{count(len(self.labels), 'item')}{where} of a {self.result.inner.title()}"


class Form(Displayed, Saved, tag="irt-form"):
    """What ``form`` returns: a source for `equate` that keeps the calibration's joint errors.

    Examples
    --------
    >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().form(["X01", "X02"]).items.shape
    (2, 2)
    """

    inner: Selection = saved("selection")

    @property
    def items(self) -> pd.DataFrame:
        """The form's rows of the calibration's ``items``."""
        items = self.inner.items(self.inner.result.inner.centre)
        return items.table(pd.Index(items.labels, name="item"))

    def _title(self) -> str:
        return f"Form: {self.inner.title}"

    def _facts(self) -> dict[str, str]:
        items = self.inner.items(self.inner.result.inner.centre)
        ability = f"mean {float(items.mean):.4g}, sd {float(items.sd):.4g}"
        return {"items": listing(items.labels), "ability": ability}

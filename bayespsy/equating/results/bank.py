"""Many forms on one scale, and the bank of their items."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inputs.options import count, quote
from bayespsy.core.record import Array, saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.storage.files import Saved
from bayespsy.equating.item_batches import rescaled, take
from bayespsy.equating.linking.anchors import Labels
from bayespsy.equating.linking.many_forms import bank, link_all
from bayespsy.equating.results import plots
from bayespsy.equating.sources.uncertainty import Estimates
from bayespsy.irt.calibration import Items


class LinkedForms(Displayed, Saved, tag="linked-forms"):
    """For each form, the transformation θ_base = A θ_form + B.

    Attributes
    ----------
    base
        The name of the form whose scale all share.

    Examples
    --------
    >>> forms = {group: bp.datasets.load(f"neat_2pl_{group}") for group in "pq"}
    >>> bp.link_forms(forms).items.shape
    (45, 2)
    """

    base: Hashable = saved("base")
    _table: pd.DataFrame = saved("table")
    _bank: Items = saved("bank")
    _errors: str = saved("errors")
    _remarks: tuple[str, ...] = saved("remarks")

    @property
    def table(self) -> pd.DataFrame:
        """By form: ``A``, ``B``, ``A_se`` and ``B_se``."""
        return table(self._table)

    @property
    def items(self) -> pd.DataFrame:
        """The bank: every item once, on the base's scale, as `ItemParameters` takes it."""
        return self._bank.table(pd.Index(self._bank.labels, name="item"))

    def plot(self, *, ax: Any = None) -> Axes | Array:
        """Plot each form's B and A, with two standard errors to each side.

        Parameters
        ----------
        ax
            The axes to draw on. A single one gets B.

        Examples
        --------
        >>> forms = {group: bp.datasets.load(f"neat_2pl_{group}") for group in "pq"}
        >>> axes = bp.link_forms(forms).plot()
        """
        return plots.forms(self._table, ax)

    def _title(self) -> str:
        return f"{count(len(self._table), 'form')} on the scale of {quote(self.base)}"

    def _facts(self) -> dict[str, str]:
        return {"bank": count(len(self._bank.labels), "item"), "errors": self._errors}

    def _shown(self) -> pd.DataFrame:
        return self._table

    def _notes(self) -> list[str]:
        return list(self._remarks)


def build_bank(
    estimates: Estimates, names: list[Hashable], common: list[Labels], base: int
) -> LinkedForms:
    """Link checked sources by their common items."""
    links, forms = link_all(estimates, common, base), []
    for t, source in enumerate(estimates.sources):
        batch = rescaled(take(source.calibration, np.newaxis), links["A"][[t]], links["B"][[t]])
        forms.append(take(batch, 0))
    rows = pd.DataFrame(links, pd.Index(names, name="form", tupleize_cols=False))
    errors = estimates.linearised().describe()
    return LinkedForms(names[base], rows, bank(forms, base), errors, estimates.remarks)

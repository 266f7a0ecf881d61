"""The checked data and assumptions of a GEE."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from bayespsy.core.bayes.priors import Assignment
from bayespsy.core.inference.parameters import Parameter
from bayespsy.core.inputs.formula import Design
from bayespsy.core.record import Array, Record, saved
from bayespsy.gee.inputs.dropout import Dropout
from bayespsy.gee.inputs.outcome import Outcome
from bayespsy.gee.inputs.pairs import PairDesign
from bayespsy.gee.inputs.panel import Panel, Subgroups


class Spec(Record, tag="gee-spec"):
    """Arrays have a row for each of the panel's, in its order.

    With ``dropout`` those are all the planned visits, and a missed one repeats the last outcome.
    """

    formula: str = saved("formula")
    family: str = saved("family")
    link: str = saved("link")
    panel: Panel = saved("panel")
    outcome: Outcome = saved("outcome")
    design: Design = saved("design")
    weights: Array | None = saved("weights")
    offset: Array | None = saved("offset")
    #: What the offset was computed from, if that can be done again for new data.
    offset_expression: str | None = saved("offset_expression")
    #: None for one scale that is estimated, a number for a fixed one, or the design of its log.
    scale: float | Design | None = saved("scale")
    dispersion: float | None = saved("dispersion")
    #: A name in the registry, a fixed matrix over the times, or a design over the pairs.
    corr: str | Array | PairDesign = saved("corr", default="independence")
    posterior_se: str = saved("posterior_se", default="sandwich")
    priors: tuple[Assignment, ...] = saved("priors", default=())
    subgroups: Subgroups | None = saved("subgroups", default=None)
    dropout: Dropout | None = saved("dropout", default=None)

    @property
    def width(self) -> int:
        """The solver's rows for each visit: one, or one fewer than the outcome's categories."""
        return max(len(self.outcome.levels) - 1, 1)

    @property
    def cuts(self) -> int:
        """The number of thresholds; zero unless the outcome is ordinal."""
        return self.width if self.family == "ordinal" else 0

    @property
    def nominal(self) -> bool:
        return self.family == "multinomial"

    @property
    def seen(self) -> Array:
        """A mask of the rows that have an outcome."""
        if self.dropout is None:
            return np.broadcast_to(True, len(self.panel.rows))
        return self.dropout.seen.ravel()

    @property
    def seen_sizes(self) -> Array:
        """Each cluster's number of those."""
        return self.panel.sizes if self.dropout is None else self.dropout.seen.sum(axis=1)

    @cached_property
    def user_order(self) -> Array:
        """The rows that have an outcome, in the order of the user's frame."""
        order = np.argsort(self.panel.rows, kind="stable")
        return order[self.seen[order]]

    @property
    def user_index(self) -> pd.Index:
        return self.panel.index[self.panel.rows[self.user_order]]

    @cached_property
    def beta(self) -> Parameter:
        """The coefficients of the mean. Thresholds take the intercept's place."""
        levels, columns = self.outcome.levels, self.design.columns
        if self.nominal:
            columns = tuple(f"{level}: {column}" for level in levels[1:] for column in columns)
        elif self.cuts:
            columns = (*(f"threshold[{a}|{b}]" for a, b in pairwise(levels)), *columns[1:])
        return Parameter("beta", {"term": columns})

    def places(self, columns: Sequence[int]) -> list[int]:
        """Where in `beta` the coefficients of these columns of the design are."""
        if self.nominal:
            return [c * len(self.design.columns) + j for c in range(self.width) for j in columns]
        return [j + max(self.cuts - 1, 0) for j in columns]

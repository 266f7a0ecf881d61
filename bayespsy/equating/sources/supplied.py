"""Sources that need no model: unsmoothed frequencies, and items calibrated elsewhere."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.inference.weighted import WeightedEquations
from bayespsy.core.inputs.responses.categories import Answers
from bayespsy.core.record import Array, Record, saved
from bayespsy.equating.cells import Cells
from bayespsy.equating.item_batches import as_vectors, from_vectors
from bayespsy.equating.sources.source import Source, Units, square_root
from bayespsy.equating.totals import Scoring, scoring_of
from bayespsy.irt.calibration import Items
from bayespsy.loglinear.scores import Scores


class Frequencies(Source, Record, tag="frequency-source"):
    """The estimates are the shares of the occupied cells."""

    totals: Scores = saved("scores")
    understood: tuple[str, ...] = saved("understood", default=())
    title = "Unsmoothed frequencies"

    @cached_property
    def estimate(self) -> Array:
        return self.totals.counts / self.persons

    @cached_property
    def persons(self) -> float:
        return float(self.totals.counts.sum())

    def values(self, vectors: Array) -> Array | Cells:
        if len(shape := self.totals.shape) == 2:
            return Cells(vectors, np.divmod(self.totals.occupied, shape[1]), shape)
        cells = np.zeros((*vectors.shape[:-1], self.totals.frequencies.size))
        cells[..., self.totals.occupied] = vectors
        return cells.reshape(vectors.shape[:-1] + self.totals.shape)

    @property
    def cells(self) -> int:
        return len(self.estimate) if self.totals.strata is None else self.totals.frequencies.size

    @cached_property
    def default_kind(self) -> str:
        return "sandwich" if self.totals.sampled else "model"

    def factor(self, kind: str, resampling: Resampling) -> Array:
        # For proportions the sandwich is the multinomial covariance, and every jackknife is
        # n / (n - 1) times that.
        n, units = self.persons, self.units()
        inflation = n / (n - 1) if kind.startswith("jackknife") else 1
        return np.sqrt(inflation * units.squares)[:, None] * units.influence

    def equations(self, kind: str) -> Equations:
        plain, rows = _Proportions(self.totals.counts), self.totals.units
        if not self.totals.sampled:
            return plain
        return WeightedEquations(plain, rows["unit"].to_numpy(), rows["weight"].to_numpy())

    def units(self) -> Units:
        influence = (np.eye(len(self.estimate)) - self.estimate) / self.persons
        totals = self.totals
        return Units(pd.DataFrame(totals.outcomes), influence, totals.units, totals.sampled)

    def equals(self, other: Any) -> bool:
        return np.array_equal(self.totals.frequencies, other.totals.frequencies)

    def with_internal_anchor(self) -> Source:
        self.totals.refuse_unless_internal()
        return self

    def remarks(self) -> list[str]:
        return [*self.understood, *self.totals.notes()]


class _Proportions(Equations):
    """As much of the equations as a bootstrap needs."""

    def __init__(self, counts: Array) -> None:
        self.counts, self.estimates = counts, counts / counts.sum()

    def refit(self, counts: Array) -> Array:
        return counts / counts.sum(axis=1, keepdims=True)


class Banked(Source, Record, tag="item-parameter-source"):
    """The estimates are all a, all b, all c (even if zero), and the group's mean and sd."""

    items: Items = saved("items")
    covariance: Array | None = saved("covariance")
    persons: float | None = saved("persons")
    #: For each item, the answers that the user declared, or None.
    declared: tuple[Answers, ...] = saved("declared", default=())
    #: How the user's table was understood.
    notes: tuple[str, ...] = saved("notes", default=())

    @cached_property
    def title(self) -> str:
        return f"{self.items.kind.upper()} item parameters"

    @cached_property
    def estimate(self) -> Array:
        return as_vectors(self.items)

    @cached_property
    def scoring(self) -> Scoring:
        return scoring_of(self.items.labels, self.declared)

    def table(self) -> pd.DataFrame:
        return self.items.table(pd.Index(self.items.labels, name="item"))

    def values(self, vectors: Array) -> Items:
        return from_vectors(self.items, vectors)

    def factor(self, kind: str, resampling: Resampling) -> Array | None:
        if kind != "model":
            return super().factor(kind, resampling)
        return None if self.covariance is None else square_root(self.covariance)

    def equals(self, other: Any) -> bool:
        same_items = self.table().equals(other.table())
        same_group = np.array_equal(self.estimate, other.estimate)
        return (
            same_items
            and same_group
            and np.array_equal(other.covariance, np.asarray(self.covariance))
        )

    def remarks(self) -> list[str]:
        rasch = "Every slope is 1. If this is a Rasch calibration, give its ability_sd."
        unit = np.all(self.items.a == 1) and self.items.sd == 1
        return [*self.notes, rasch] if unit else [*self.notes]

"""What equating needs of a group: estimates, what they imply, and how uncertain they are."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.covariance import covariance
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.record import Array, Record
from bayespsy.irt.calibration import Items

Sources = tuple["Source", ...]


class Units(Record):
    """The distinct outcomes, and what a person with each adds to the estimates, by weight."""

    outcomes: pd.DataFrame
    influence: Array
    persons: pd.DataFrame  #: For each of the user's rows: its ``unit``, or -1, and its ``weight``.
    sampled: bool

    @cached_property
    def counted(self) -> pd.DataFrame:
        """The rows that count, with ``square``: the sum of their persons' squared weights."""
        rows = self.persons[(self.persons["unit"] >= 0) & (self.persons["weight"] > 0)]
        return rows.assign(square=rows["weight"] ** (2 if self.sampled else 1))

    def among(self, units: Array) -> "Units":
        """With only the persons of the units that a mask marks."""
        return Units(
            self.outcomes, self.influence, self.counted[units[self.counted["unit"]]], self.sampled
        )

    @cached_property
    def squares(self) -> Array:
        return np.bincount(self.counted["unit"], self.counted["square"], len(self.outcomes))


class Source:
    """One group's estimates. They describe either items or a table of total scores."""

    title: Any
    estimate: Any  #: The parameters, as one vector.
    persons: Any  #: How many, or None if that is unknown.
    totals: Any = None  #: The `Scores`; None for a source of items.
    internal: Any = False  #: Whether the estimates take the second score as a part of the first.
    origin: Any = None  #: For a posterior of a user's graph, what tells that graph's run.
    scoring: Any = {}  #: The points of the items that are not scored 0, 1, ....
    default_kind: Any = "model"  #: The kind of covariance that is right if the user names none.

    @property
    def whole(self) -> "Source":
        """The source whose estimates these are: itself, unless it is a part of a calibration."""
        return self

    def rests_on(self, other: "Source") -> bool:
        """Whether both have the very same estimates."""
        mine, theirs = self.whole, other.whole
        return mine is theirs or (type(mine) is type(theirs) and mine.equals(theirs))

    def moves_with(self, other: "Source") -> bool:
        """Whether both have the same estimates, or are draws from one run of a graph."""
        origin = self.whole.origin
        return (origin is not None and origin == other.whole.origin) or self.rests_on(other)

    @cached_property
    def calibration(self) -> Items:
        return self.values(self.estimate)

    def values(self, vectors: Array) -> Any:
        """The items, or the table of probabilities, for each vector."""
        raise NotImplementedError

    @property
    def cells(self) -> int:
        """What `values` of one vector counts for in a block."""
        # Items count for little, since under the delta method each block costs a Jacobian.
        return self.totals.frequencies.size if self.totals else len(self.estimate) // 64

    def factor(self, kind: str, resampling: Resampling) -> Array | None:
        """Rows whose outer products sum to the covariance; None if that is unknown."""
        return square_root(covariance(self.equations(kind), kind, resampling))

    def equations(self, kind: str) -> Equations:
        """The equations behind this kind of covariance. A bootstrap refits them."""
        raise ModelError(
            f"see={kind!r} needs the responses, and ItemParameters has only the covariance that it "
            "was given. Drop see=, or equate fits."
        )

    def units(self) -> Units:
        """The persons behind the estimates."""
        raise ModelError(
            "The joint uncertainty of these equatings is unknown. A posterior or an ItemParameters "
            "can be compared only with an equating of the very same one. To lay them side by side, "
            "use bp.compare_equatings."
        )

    def equals(self, other: Any) -> bool:
        """Whether another source of this type has the same estimates, from the same data."""
        raise NotImplementedError

    def with_internal_anchor(self) -> "Source":
        """A source of total scores that gives impossible pairs the probability zero."""
        raise NotImplementedError

    def faults(self) -> list[str]:
        """Reasons not to use the estimates."""
        return []

    def doubts(self, counted: tuple[str, ...]) -> list[str]:
        """Reasons why the user's totals on these items may not be the scores that are equated."""
        return []

    def remarks(self) -> list[str]:
        return []


def square_root(matrix: Array) -> Array | None:
    """Rows whose outer products sum to a covariance matrix; None if it has missing entries."""
    if not np.isfinite(matrix).all():
        return None
    sd = np.sqrt(np.maximum(np.diag(matrix), 0))
    unit = np.where(sd > 0, sd, 1)
    variances, axes = np.linalg.eigh(matrix / np.outer(unit, unit))
    kept = variances > 1e-14
    return (axes[:, kept] * np.sqrt(variances[kept])).T * sd

"""What equating needs of a group: estimates, what they imply, and how uncertain they are."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.covariance import covariance
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.record import Array
from bayespsy.irt.calibration import Items

Sources = tuple["Source", ...]


class Source:
    """One group's estimates. They describe either items or a table of total scores."""

    title: Any
    estimate: Any  #: The parameters, as one vector.
    persons: Any  #: How many, or None if that is unknown.
    totals: Any = None  #: The `Scores`; None for a source of items.
    internal: Any = False  #: Whether the estimates take the second score as a part of the first.
    origin: Any = None  #: For a posterior of a user's graph, what tells that graph's run.

    @cached_property
    def calibration(self) -> Items:
        return self.values(self.estimate)

    def values(self, vectors: Array) -> Any:
        """The items, or the table of probabilities, for each vector."""
        raise NotImplementedError

    def factor(self, kind: str, resampling: Resampling) -> Array | None:
        """Rows whose outer products sum to the covariance; None if that is unknown."""
        return square_root(covariance(self.equations(kind), kind, resampling))

    def equations(self, kind: str) -> Equations:
        """The equations behind this kind of covariance. A bootstrap refits them."""
        raise ModelError(
            f"see={kind!r} needs the responses, and ItemParameters has only the covariance that it "
            "was given. Drop see=, or equate fits."
        )

    def units(self) -> tuple[pd.DataFrame, Array, Array]:
        """The distinct outcomes, how many persons have each, and what one adds to the estimates."""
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

"""What equating needs of a group: estimates, what they imply, and how uncertain they are."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference import covariance
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array, Record
from bayespsy.core.inference.protocols import same_outcomes
from bayespsy.core.results.fit import LikelihoodFit
from bayespsy.core.results.posterior import Posterior
from bayespsy.irt import IRT
from bayespsy.irt.items import Items
from bayespsy.loglinear.scores import Scores


class Source(Record):
    """One group's estimates. They describe either items or a table of total scores."""

    @property
    def _given(self) -> Any:
        """The object that the user knows."""
        return self

    @property
    def _estimate(self) -> Array:
        raise NotImplementedError

    @property
    def _persons(self) -> float | None:
        raise NotImplementedError

    @property
    def _totals(self) -> Scores | None:
        """The total scores; None for a source of items."""
        return None

    @cached_property
    def _calibration(self) -> Items:
        return self._values(self._estimate)

    def _values(self, vectors: Array) -> Any:
        """The items, or the table of probabilities, for each vector."""
        raise NotImplementedError

    def _factor(self, kind: str, resampling: Resampling) -> Array | None:
        """Rows whose outer products sum to the covariance; None if that is unknown."""
        raise NotImplementedError

    def _resampled(self) -> Equations:
        """The equations that a bootstrap refits."""
        raise NotImplementedError

    def _units(self) -> tuple[pd.DataFrame, Array]:
        """The distinct outcomes, and how many persons have each."""
        raise _no_joint_error()

    def _influence(self) -> Array:
        """What one person of each unit adds to the estimates."""
        raise NotImplementedError

    def _equals(self, other: Any) -> bool:
        """Whether another source of this type has the same estimates, from the same data."""
        raise NotImplementedError

    def _with_internal_anchor(self) -> "Source":
        """A source of total scores that gives impossible pairs the probability zero."""
        raise NotImplementedError

    def _name(self) -> str:
        raise NotImplementedError

    def _faults(self) -> list[str]:
        """Reasons not to use the estimates."""
        return []

    def _remarks(self) -> list[str]:
        return []


class Estimated(Source):
    """A result of an IRT or a log-linear model."""

    result: Any

    @property
    def _given(self) -> Any:
        return self.result

    @property
    def _persons(self) -> float:
        return float(self.result.model._counts.sum())

    @property
    def _totals(self) -> Scores | None:
        return None if isinstance(self.result.model, IRT) else self.result.model._scores

    def _values(self, vectors: Array) -> Any:
        model = self.result.model
        return model._items(vectors) if isinstance(model, IRT) else model._probabilities(vectors)

    def _name(self) -> str:
        return self.result._title()


class Fitted(Estimated, tag="fit-source"):
    """A point estimate."""

    result: LikelihoodFit

    @property
    def _estimate(self) -> Array:
        return self.result._vector

    def _factor(self, kind: str, resampling: Resampling) -> Array | None:
        return square_root(self.result._covariance(kind, **vars(resampling)))

    def _resampled(self) -> Equations:
        return self.result._equations_for("bootstrap")

    def _units(self) -> tuple[pd.DataFrame, Array]:
        model = self.result.model
        labels = None if self._totals else sorted(self._calibration.labels)
        return pd.DataFrame(model._outcomes(), columns=labels), model._counts

    def _influence(self) -> Array:
        equations = self.result._equations_for("sandwich")
        bread = equations.jacobian @ covariance.invert(equations.information)
        return equations.scores(slice(0, len(equations.counts))) @ bread.T

    def _equals(self, other: Any) -> bool:
        mine, theirs = self.result, other.result
        return mine is theirs or (
            mine.model._layout.index.equals(theirs.model._layout.index)
            and np.allclose(mine._vector, theirs._vector, rtol=1e-6, atol=1e-6)
            and same_outcomes(mine.model, theirs.model)
        )

    def _with_internal_anchor(self) -> Source:
        model: Any = self.result.model
        return (
            self
            if model.internal
            else Fitted(model._with_internal_anchor().fit(self.result.method))
        )

    def _faults(self) -> list[str]:
        return [] if self.result.converged else ["The fit did not converge."]

    def _remarks(self) -> list[str]:
        return self.result._notes() if self.result.converged else []


class Sampled(Estimated, tag="posterior-source"):
    """A posterior."""

    result: Posterior

    @cached_property
    def _estimate(self) -> Array:
        return self.result._vectors.mean(axis=0)

    def _equals(self, other: Any) -> bool:
        return np.array_equal(self.result._draws, other.result._draws)

    def _with_internal_anchor(self) -> Source:
        model: Any = self.result.model
        if model.internal:
            return self
        chains, draws = self.result._draws.shape[:2]
        # The earlier draws seed the new ones, so that the equating repeats.
        seed = int(self.result._draws[0, 0, :1].astype(float).view(np.uint64)[0])
        return Sampled(model._with_internal_anchor().sample(draws, chains=chains, seed=seed))

    def _faults(self) -> list[str]:
        problems = self.result.diagnose().problems
        return [" ".join(["The posterior is not ok.", *problems])] if problems else []

    def _remarks(self) -> list[str]:
        return self.result.model._notes()


def square_root(matrix: Array) -> Array | None:
    """Rows whose outer products sum to a covariance matrix; None if it has missing entries."""
    if not np.isfinite(matrix).all():
        return None
    sd = np.sqrt(np.maximum(np.diag(matrix), 0))
    unit = np.where(sd > 0, sd, 1)
    variances, axes = np.linalg.eigh(matrix / np.outer(unit, unit))
    kept = variances > 1e-14
    return (axes[:, kept] * np.sqrt(variances[kept])).T * sd


def _no_joint_error() -> ModelError:
    return ModelError(
        "The joint uncertainty of these equatings is unknown. A posterior or an ItemParameters "
        "can be compared only with an equating of the very same one. To lay them side by side, "
        "use bp.compare_equatings."
    )

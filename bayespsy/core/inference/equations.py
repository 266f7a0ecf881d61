"""What a model supplies for its standard errors: scores, information, and a way to refit.

A unit is a person or a cluster; equal units may be merged and counted.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.record import Array

CHUNK_CELLS = 2_000_000


class Equations:
    """Estimating equations at their root, in whatever p coordinates suit the solver.

    Attributes
    ----------
    estimates
        The P reported parameters.
    jacobian
        P by p: the derivative of the reported parameters in the solver's coordinates.
    information
        p by p: minus the derivative of the summed scores. It need not be symmetric.
    counts
        How many persons or clusters each unit stands for.
    one_step
        Whether `refit` takes one step only. The one-step jackknife then uses it, in place of the
        linear approximation.
    corrected
        Whether `scores` already allow for each unit's leverage, as the kind of error asks.
    design_effect
        What sampling weights multiply the covariance by, if they are unrelated to the outcomes.
    """

    estimates: Array
    jacobian: Array
    information: Array
    counts: Array
    one_step: bool = False
    corrected: bool = False
    design_effect: float = 1.0

    def scores(self, units: slice) -> Array:
        """The scores of one copy of each of these units, unit by coordinate."""
        raise NotImplementedError

    def unit_information(self, units: slice) -> Array:
        """One copy's share of the information, for each of these units."""
        raise NotImplementedError

    def refit(self, counts: Array) -> Array:
        """The reported parameters for each row of counts.

        A row is NaN if that fit failed, and a single value if only that parameter ran off.
        """
        raise NotImplementedError

    def foresee(self, units: Array, removed: Array, progress: bool | None) -> Array | None:
        """What `refit` would nearly give with so much removed from each of these units in turn.

        None if that is no quicker than refitting; a row is NaN if it cannot be foreseen.
        """
        return None

    def jackknife_factor(self) -> float:
        n = self.counts.sum()
        if n < 2:
            raise ModelError(
                "A jackknife needs more than one person, and weights count persons. If they are "
                "survey weights, pass them as sampling_weights= instead."
            )
        return float((n - 1) / n)


def invert(information: Array) -> Array:
    """The inverse; or NaN and a warning if the information is singular or not positive."""
    diagonal = np.diag(information)
    if np.isfinite(information).all() and (diagonal > 0).all():
        if np.count_nonzero(information) == len(diagonal):
            return np.diag(1 / diagonal)
        scale = np.outer(diagonal**-0.5, diagonal**-0.5)
        scaled = information * scale
        symmetric = np.abs(scaled - scaled.T).max(initial=0) <= 1e-6
        if symmetric and (inverse := _clearly_positive_inverse(scaled)) is not None:
            return inverse * scale
        roots = np.linalg.eigvalsh(scaled) if symmetric else np.linalg.eigvals(scaled).real
        if roots.min(initial=1) > 1e-12:
            return np.linalg.inv(scaled) * scale
    warn(
        ConvergenceWarning(
            "The information matrix is singular or not positive definite, so the standard errors "
            "are missing: the data do not determine every parameter. Simplify the model, or use "
            'fit("map").'
        )
    )
    return np.full_like(information, np.nan)


def _clearly_positive_inverse(matrix: Array) -> Array | None:
    """By Cholesky's factor, for a large matrix whose eigenvalues need no closer look."""
    if len(matrix) < 200:
        return None
    factor, failed = lapack.dpotrf(matrix + matrix.T, overwrite_a=True)
    if failed:
        return None
    half = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse = 2 * (half + np.triu(half, 1).T)
    return inverse if np.trace(inverse) < 1e11 else None


def difference_information(scores: Callable[[Array], Array], x: Array) -> Array:
    """Each unit's information, by central differences of its ``scores(x)``."""
    steps = np.diag(1e-5 * np.maximum(np.abs(x), 1))
    columns = [(scores(x - step) - scores(x + step)) / (2 * step.sum()) for step in steps]
    return np.stack(columns, axis=-1)


def chunks(n: int, cells_each: int) -> Iterator[slice]:
    """Slices of ``n`` units that keep temporary arrays small."""
    size = max(1, CHUNK_CELLS // max(cells_each, 1))
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def deleted_share(counts: Array) -> Array:
    """One copy is left out, or all of a unit that weighs less than one."""
    return np.minimum(counts, 1.0)

"""The likelihood equations at an estimate, for every kind of standard error."""

from functools import cached_property

import numpy as np
from scipy import linalg

from bayespsy.core.inference.equations import Equations, chunks
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array
from bayespsy.irt.estimation.information.derivatives import Derivatives
from bayespsy.irt.estimation.information.variances import variances
from bayespsy.irt.estimation.solving.solver import MAX_ITER, TOLERANCE, Solver

#: The step of the differences that give third derivatives.
_NUDGE = 1e-4


class IRTEquations(Equations):
    """The likelihood equations at an estimate. What lies on a bound is held there."""

    def __init__(self, solver: Solver, vector: Array, counts: Array) -> None:
        self.solver, self.estimates, self.counts = solver, vector, counts
        self.x = solver.coordinates.from_vector(vector)
        self.free = ~solver.coordinates.on_bound(self.x)

    @cached_property
    def jacobian(self) -> Array:  # type: ignore[override]
        return self.solver.coordinates.vector_jacobian(self.x).toarray()[:, self.free]

    @cached_property
    def information(self) -> Array:  # type: ignore[override]
        return self._derivatives.total(self.counts)[1][np.ix_(self.free, self.free)]

    def approximate_variances(self, rng: np.random.Generator, progress: bool | None) -> Array:
        """The diagonal of the model's covariance, for any number of parameters."""
        information = self.solver.derivatives(self.x).factored(self.counts, 3)[1]
        jacobian = self.solver.coordinates.vector_jacobian(self.x)
        return variances(information, self.free, jacobian, rng, progress)

    def scores(self, units: slice) -> Array:
        return self._derivatives.scores(units)[:, self.free]

    def unit_information(self, units: slice) -> Array:
        return self._derivatives.unit_information(units)[:, self.free][..., self.free]

    def refit(self, counts: Array) -> Array:
        vectors = np.full((len(counts), len(self.x)), np.nan)
        table = self.solver.probabilities(self.x)
        possible = np.flatnonzero(~self._lose_a_category(counts))
        for batch in chunks(len(possible), 20 * table.size * table.shape[1]):
            x, converged = self.solver.solve(self.x, counts[possible[batch]], TOLERANCE, MAX_ITER)
            vectors[possible[batch][converged]] = self.solver.coordinates.to_vector(x[converged])
        return vectors

    def foresee(self, units: Array, removed: Array, progress: bool | None) -> Array | None:
        """The root of the equations' expansion to the second order, where persons are many."""
        coordinates, free = self.solver.coordinates, self.free
        if len(units) < 20 * len(self.x):
            return None
        gradient, information, scores = self._at(self.x, units)
        try:
            factor = linalg.cho_factor(information[np.ix_(free, free)])
        except (linalg.LinAlgError, ValueError):
            return None
        pull, steps = gradient - removed[:, None] * scores, np.zeros_like(scores)
        steps[:, free] = linalg.cho_solve(factor, pull[:, free].T).T
        with progress_bar("Jackknife", int(free.sum()), progress) as advance:
            for k in np.flatnonzero(free):
                _, bent, moved = self._at(self.x + _NUDGE * (np.arange(len(free)) == k), units)
                change = removed[:, None] * (moved - scores) + steps @ (bent - information) / 2
                pull -= steps[:, k, None] / _NUDGE * change
                advance(1)
        steps[:, free] = linalg.cho_solve(factor, pull[:, free].T, check_finite=False).T
        x = self.x + steps
        # A coordinate that meets a bound, or leaves one, is beyond the expansion.
        smooth = np.where(
            free, ~coordinates.on_bound(x), coordinates.held(x, pull - steps @ information)
        )
        return np.where(smooth.all(axis=1, keepdims=True), coordinates.to_vector(x), np.nan)

    def _at(self, x: Array, units: Array) -> tuple[Array, Array, Array]:
        """The gradient, the information, and these units' scores."""
        derivatives, parts = self.solver.derivatives(x), chunks(len(self.counts), 10 * len(x))
        scores = np.concatenate([derivatives.scores(part) for part in parts])
        return *derivatives.total(self.counts), scores[units]

    def _lose_a_category(self, counts: Array) -> Array:
        """The resamples in which no one chose a category that a free difficulty rests on."""
        structure = self.solver.structure
        needed = self.solver.patterns.tally(self.counts[None] > 0)[0] > 0
        needed &= structure.own[:, structure.columns["b"]].any(axis=1, keepdims=True)
        return (needed & (self.solver.patterns.tally(counts > 0) == 0)).any(axis=(1, 2))

    @cached_property
    def _derivatives(self) -> Derivatives:
        return self.solver.derivatives(self.x)

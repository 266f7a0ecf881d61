"""What the covariance estimators need of a mixture, and which parameters the data leave open."""

import numpy as np
from scipy import linalg

from bayespsy.core.inference.equations import Equations
from bayespsy.core.record import Array
from bayespsy.mixture.estimation import solver
from bayespsy.mixture.estimation.estimator import Estimator
from bayespsy.mixture.estimation.labelling import ClassLabelling
from bayespsy.mixture.estimation.likelihood import Expectation, expect

#: Along a direction with less information than this for each person, the ridge alone decides.
_FLAT = 500 * solver.RIDGE
#: A class with fewer persons than this has emptied.
_FEWEST = 2


class MixtureEquations(Equations):
    """The score equations, along the principal axes of the information.

    At a maximum of the likelihood, the axes along which it is flat are left out, which holds the
    parameters that have run off where they are. ``undetermined`` is a mask of the parameters that
    move along those axes, or belong to an emptied class.
    """

    def __init__(self, estimator: Estimator, vector: Array, *, at_maximum: bool) -> None:
        self.estimator, self.estimates, self.counts = estimator, vector, estimator.counts
        self.x = estimator.point(vector)
        self._expectation = expect(estimator.sample, self.x)
        counts = estimator.sample.counts
        roots, axes, flat, self.undetermined = self._examine(self._expectation, counts)
        if not at_maximum:
            flat[:], self.undetermined[:] = False, False
        self._axes, self.information = axes[:, ~flat], np.diag(roots[~flat])
        self.jacobian = self._derivative(self._axes)

    def scores(self, units: slice) -> Array:
        # Extreme scorers are the last units. They add nothing, here and to the information.
        gradients = self._expectation.unit_gradients(units).reshape(-1, self.x.size)
        scores = np.zeros((len(self.counts[units]), len(self.information)))
        scores[: len(gradients)] = gradients @ self._axes
        return scores

    def unit_information(self, units: slice) -> Array:
        result = np.zeros((len(self.counts[units]), *self.information.shape))
        for row, unit in enumerate(range(len(self.estimator.sample.counts))[units]):
            alone = self._expectation.of_unit(unit).information(np.ones(1))
            result[row] = self._axes.T @ alone @ self._axes
        return result

    def refit(self, counts: Array) -> Array:
        sample = self.estimator.sample
        counts = counts[:, : len(sample.counts)].astype(float)
        refits = np.full((len(counts), len(self.estimates)), np.nan)
        if len(rows := np.flatnonzero(counts.any(axis=1))):
            starts = np.tile(self.x, (len(rows), 1, 1))
            ends = solver.climb(sample.regridded(), starts, counts[rows], 40).x
            for row, end in zip(rows, ends, strict=True):
                x, _, converged, _ = solver.finish(sample, end.reshape(self.x.shape), counts[row])
                if converged:
                    refits[row] = self._comparable(x, counts[row])
        return refits

    def _derivative(self, axes: Array) -> Array:
        return self.estimator.vector(axes.T.reshape(-1, *self.x.shape)).T

    def _examine(self, expectation: Expectation, counts: Array) -> tuple[Array, ...]:
        """The information's roots and axes, the flat ones, and the parameters they leave open."""
        x, coordinates = expectation.x, self.estimator
        roots, axes = _principal_axes(expectation, counts)
        flat = np.abs(roots) < _FLAT * counts.sum()
        moves = self._derivative(axes)
        moves = moves[:, flat] / np.linalg.norm(moves, axis=1, keepdims=True)
        # One difficulty drags all of its class along, to keep their sum zero. Only those that
        # part from the class's middle item have run off.
        size = coordinates.steps.size
        by_item = moves[: size * len(x)].reshape(size, len(x), -1)
        middle = np.argsort(x[:, :size])[:, size // 2]
        by_item -= by_item[middle, np.arange(len(x))]
        items, scores, terms = coordinates.by_class(np.linalg.norm(moves, axis=1) > 0.01)
        empty = emptied(expectation.membership, counts)
        items = items | empty | ((~items).sum(axis=0) < 2)
        scores = scores | coordinates.scores.collapsed(coordinates.sample.split(x)[1]).T
        scores = scores | (empty & (not coordinates.restricted))
        terms = np.where(np.arange(len(x)) > 0, (terms > 0) | empty | empty[0], 0)
        return roots, axes, flat, coordinates.join(items, scores, terms) > 0

    def _comparable(self, x: Array, counts: Array) -> Array:
        """A refit with the estimate's classes, and NaN for what has run off in it alone."""
        coordinates, layout = self.estimator, self.estimator.layout
        vector = coordinates.vector(x)
        vector = ClassLabelling(coordinates).matching(vector, layout.split(self.estimates))(vector)
        step = expect(coordinates.sample, coordinates.point(vector))
        lost = self._examine(step, counts)[3] & ~self.undetermined
        finite = ~(lost | self.undetermined)
        change = np.where(finite, vector - self.estimates, 0)
        # The items that stay finite keep their mean, whatever those that ran off did to it.
        items, kept = (layout.split(values)["difficulty"] for values in (change, finite))
        items -= kept * items.sum(axis=0) / np.maximum(kept.sum(axis=0), 1)
        return np.where(lost, np.nan, self.estimates + change)


def _principal_axes(expectation: Expectation, counts: Array) -> tuple[Array, Array]:
    """The information's roots and axes, without the directions that the model lacks."""
    information = expectation.information(counts)
    bound = np.linalg.norm(information) + counts.sum()
    marked = expectation.sample.completed(information, 2 * bound)
    roots, axes = linalg.eigh(marked.T, overwrite_a=True, check_finite=False, driver="evd")
    free = np.searchsorted(roots, 1.5 * bound)
    return roots[:free], axes[:, :free]


def emptied(membership: Array, counts: Array) -> Array:
    """A mask of the classes that hold next to no one. Weights below one are scaled up."""
    persons = membership @ counts * max(1, np.count_nonzero(counts) / counts.sum())
    return (persons < _FEWEST) & (len(membership) > 1)

"""Inverse probabilities of staying in a study, from a logistic model for being seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from bayespsy.core.inputs.formula.matrices import Matrix, dense, gram
from bayespsy.core.record import Array
from bayespsy.gee.inputs.dropout import at_risk


@dataclass(frozen=True)
class Staying:
    """The model at some coefficients. ``seen`` is cluster by visit; ``x`` is for those at risk."""

    seen: Array
    x: Matrix
    #: From the coefficients of ``x`` to those that are reported.
    basis: Array
    coefficients: Array

    @cached_property
    def risk(self) -> Array:
        return at_risk(self.seen)

    @cached_property
    def chances(self) -> Array:
        """The probability of being seen, for each visit at risk."""
        return special.expit(self.x @ self.coefficients)

    @cached_property
    def weights(self) -> Array:
        """Cluster by visit: one over the probability of being seen so far, and 0 if not seen."""
        chances = np.ones(self.seen.shape)
        chances[self.risk] = self.chances
        return np.where(self.seen, 1 / np.maximum(np.cumprod(chances, axis=1), 1e-300), 0)

    def fitted(self, counts: Array) -> "Staying":
        """At the maximum of the likelihood, with each cluster counted so many times.

        Where no one leaves, a coefficient runs off while the probabilities settle at one.
        """
        counted, stayed = np.repeat(counts, self.risk.sum(axis=1)), self.seen[self.risk]
        coefficients, chances = self.coefficients, self.chances
        for _ in range(100):
            information = gram(self.x, counted * chances * (1 - chances))
            step = _inverse(information) @ (counted * (stayed - chances) @ self.x)
            coefficients = coefficients + step / max(1, np.abs(self.x @ step).max() / 5)
            chances, earlier = special.expit(self.x @ coefficients), chances
            if np.abs(chances - earlier).max() < 1e-10:
                break
        return replace(self, coefficients=coefficients)

    @cached_property
    def covariance(self) -> Array:
        return _inverse(gram(self.x, self.chances * (1 - self.chances)))

    def slopes(self, some: slice) -> Array:
        """For each visit of these clusters, minus the derivative of the log of its weight.

        A visit's chance is a factor of its own weight and of every later one.
        """
        risk, own = self.risk[some], slice(self._bounds[some.start], self._bounds[some.stop])
        slopes = np.zeros((*risk.shape, len(self.basis)))
        slopes[risk] = dense(self.x[own]) * (1 - self.chances[own, None])
        return np.cumsum(slopes, axis=1, out=slopes).reshape(risk.size, -1)

    def influences(self, some: slice) -> Array:
        """What each of these clusters adds to the coefficients."""
        bounds = self._bounds[some.start : some.stop + 1]
        own = slice(bounds[0], bounds[-1])
        residuals = self.seen[some][self.risk[some]] - self.chances[own]
        sums = sparse.csr_array((residuals, np.arange(len(residuals)), bounds - bounds[0]))
        return sums @ self.x[own] @ self.covariance

    @cached_property
    def _bounds(self) -> Array:
        """Each cluster's first row of ``x``, and then their number."""
        return np.append(0, np.cumsum(self.risk.sum(axis=1)))


def _inverse(information: Array) -> Array:
    sizes = np.sqrt(np.diag(information)) + 1e-300
    scale = np.outer(sizes, sizes) + 1e-300
    return np.linalg.pinv(information / scale, rcond=1e-13, hermitian=True) / scale

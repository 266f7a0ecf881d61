"""Inverse probabilities of staying in a study, from a logistic model for being seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from bayespsy.core.record import Array
from bayespsy.gee.inputs.dropout import at_risk


@dataclass(frozen=True)
class Staying:
    """The model at some coefficients. ``seen`` is cluster by visit; ``x`` is for those at risk."""

    seen: Array
    x: Array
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
            information = (self.x.T * (counted * chances * (1 - chances))) @ self.x
            step = _inverse(information) @ (counted * (stayed - chances) @ self.x)
            coefficients = coefficients + step / max(1, np.abs(self.x @ step).max() / 5)
            chances, earlier = special.expit(self.x @ coefficients), chances
            if np.abs(chances - earlier).max() < 1e-10:
                break
        return replace(self, coefficients=coefficients)

    @cached_property
    def covariance(self) -> Array:
        return _inverse((self.x.T * (self.chances * (1 - self.chances))) @ self.x)

    @cached_property
    def scores(self) -> Array:
        """By cluster."""
        bounds = np.append(0, np.cumsum(self.risk.sum(axis=1)))
        residuals = self.seen[self.risk] - self.chances
        return sparse.csr_array((residuals, np.arange(len(self.x)), bounds)) @ self.x

    def pull(self, terms: Array) -> Array:
        """Minus the derivative of Σ terms, each of which is a multiple of its visit's weight.

        A visit's chance is a factor of its own weight and of every later one.
        """
        terms = terms.reshape(*self.seen.shape, -1)
        onward = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1][self.risk]
        return onward.T @ (self.x * (1 - self.chances)[:, None])

    def adjusted(self, scores: Array, pull: Array) -> Array:
        """Clusters' scores, less what the estimated weights take up of them."""
        return scores - self.scores @ (self.covariance @ pull.T)


def _inverse(information: Array) -> Array:
    sizes = np.sqrt(np.diag(information)) + 1e-300
    scale = np.outer(sizes, sizes) + 1e-300
    return np.linalg.pinv(information / scale, rcond=1e-13, hermitian=True) / scale

"""The likelihood of a Rasch mixture and its derivatives, on arrays.

A point ``x`` has one row for each class: its thresholds, its score coefficients, and the
coefficients of its class logit. No class is a base here, so relabelling is a permutation of rows.
Leading axes hold several points at once.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array, Record, replace
from bayespsy.mixture.scores.within import Expected, Levels, Terms, Within
from bayespsy.mixture.steps import normalise


class Sample(Record):
    """Units of the classes' members, and the form of their model."""

    patterns: Array
    covariates: Array  # whitened
    counts: Array
    scores: Within
    restricted: bool  # whether the classes share their score coefficients

    @cached_property
    def levels(self) -> Levels:
        return self.scores.levels(self.patterns)

    @cached_property
    def features(self) -> Array:
        """Thresholds passed, and covariates: both EM steps are products with these."""
        passed = self.scores.steps.passed(self.patterns)
        return np.concatenate([passed, self.covariates], axis=1, dtype=float)

    @cached_property
    def strata(self) -> Array:
        """The covariates; a single row if all units share it."""
        first = self.covariates[:1]
        return first if (self.covariates == first).all() else self.covariates

    @property
    def cells(self) -> int:
        """The size of the E-step's largest arrays, for each class."""
        return max(len(self.counts), len(self.levels.table) * self.scores.depth)

    def stratum_counts(self, counts: Array) -> Array:
        return counts if len(self.strata) > 1 else counts.sum(axis=-1, keepdims=True)

    def level_counts(self, counts: Array) -> Array:
        order, present, starts = self._by_level
        result = np.zeros((*counts.shape[:-1], len(self.levels.table)))
        result[..., present] = np.add.reduceat(counts.take(order, axis=-1), starts, axis=-1)
        return result

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        """Views of the threshold, score and covariate parts of a point, or of sums of features."""
        size, q = self.scores.steps.size, self.covariates.shape[1]
        return x[..., :size], x[..., size:-q], x[..., -q:]

    def centre(self, x: Array) -> Array:
        """Project out the directions that the model lacks: shifts, and unshared scores."""
        x = x.copy()
        difficulty, score, logit = self.split(x)
        difficulty -= difficulty.mean(axis=-1, keepdims=True)
        logit -= logit.mean(axis=-2, keepdims=True)
        if self.restricted:
            score[...] = score.mean(axis=-2, keepdims=True)
        return x

    def regridded(self, stride: float | None = None) -> Self:
        """As `Within.regridded`."""
        scores = self.scores.regridded(stride)
        return self if scores is self.scores else replace(self, scores=scores)

    @cached_property
    def _by_level(self) -> tuple[Array, ...]:
        order = np.argsort(self.levels.of_unit, kind="stable")
        return order, *np.unique(self.levels.of_unit[order], return_index=True)


class Totals(NamedTuple):
    """By class: how many members are at each level, what they should do, and the gradient."""

    by_level: Array
    expected: Expected
    gradient: Array  # of the log-likelihood, in the shape of a point


class Expectation(Record):
    """The E-step at a point."""

    sample: Sample
    x: Array
    membership: Array  # class by unit: the class probabilities after responding
    prior: Array  # class by stratum: those before responding
    loglik: Array  # of one person of each unit
    terms: Terms

    @property
    def sizes(self) -> Array:
        """Each class's share of the persons."""
        return self.membership @ self.sample.counts / self.sample.counts.sum()

    def of_unit(self, unit: int) -> "Expectation":
        """The E-step for a sample of this unit alone."""
        names, row = ("patterns", "covariates", "counts"), slice(unit, unit + 1)
        alone = replace(self.sample, **{name: getattr(self.sample, name)[row] for name in names})
        return expect(alone, self.x)

    def totals(self, counts: Array) -> Totals:
        sample, weights = self.sample, self.membership * counts[..., None, :]
        passed, _, sums = sample.split(_product(weights, sample.features))
        by_level = sample.level_counts(weights)
        expected = self.terms.expected(by_level)
        logits = sums - _product(self._prior_counts(counts), sample.strata)
        gradient = np.concatenate([expected.passed - passed, expected.score_gradient, logits], -1)
        return Totals(by_level, expected, gradient)

    def logit_curvature(self, counts: Array) -> Array:
        """Σ n π z zᵀ for each class: a bound on the information about its logit."""
        strata = self.sample.strata
        return (self._prior_counts(counts)[..., None, :] * strata.T) @ strata

    def unit_gradients(self, units: slice) -> Array:
        """At a single point, the gradient of one person of each unit."""
        terms = self._class_gradients(self._slopes, units) * self.membership.T[units, :, None]
        prior = np.broadcast_to(self.prior, self.membership.shape).T[units]
        self.sample.split(terms)[2][...] -= prior[..., None] * self.sample.covariates[units, None]
        return terms

    def information(self, counts: Array) -> Array:
        """At a single point, minus the Hessian: complete less missing information (Louis 1982)."""
        k, width = self.x.shape
        slopes, own = self.terms.derivatives(self.sample.level_counts(self.membership * counts))
        result = self._complete_information(own, counts)
        blocks = np.einsum("kakb->kab", result.reshape(k, width, k, width))
        for units in chunks(len(counts), 8 * self.x.size):
            roots = np.sqrt(self.membership.T[units, :, None])
            terms = self._class_gradients(slopes, units)
            terms *= roots * np.sqrt(counts[units, None, None])
            blocks -= terms.transpose(1, 2, 0) @ terms.transpose(1, 0, 2)
            terms = (terms * roots).reshape(len(terms), -1)
            result += terms.T @ terms
        return result

    @cached_property
    def _slopes(self) -> Array:
        return self.terms.derivatives(np.zeros_like(self.terms.values))[0]

    def _prior_counts(self, counts: Array) -> Array:
        return self.prior * self.sample.stratum_counts(counts)[..., None, :]

    def _class_gradients(self, slopes: Array, units: slice) -> Array:
        """Unit by class: the gradient if the class were known, less the part that all share."""
        sample, levels = self.sample, self.sample.levels.of_unit[units]
        terms = np.empty((len(levels), *self.x.shape))
        terms[..., : slopes.shape[-1]] = slopes.swapaxes(0, 1)[levels]
        (thresholds, _, logits), features = sample.split(terms), sample.features[units, None]
        passed, _, logits[...] = sample.split(features)
        thresholds -= passed
        return terms

    def _complete_information(self, own: Array, counts: Array) -> Array:
        sample, (k, width), q = self.sample, self.x.shape, self.sample.covariates.shape[1]
        result = np.zeros((k, width, k, width))
        blocks = np.einsum("kakb->kab", result)
        blocks[:, :-q, :-q], blocks[:, -q:, -q:] = own, self.logit_curvature(counts)
        shared = (self.prior[:, None] * sample.strata.T).reshape(k * q, -1)
        shared = (shared * sample.stratum_counts(counts)) @ shared.T
        result[:, -q:, :, -q:] -= shared.reshape(k, q, k, q)
        return result.reshape(self.x.size, -1)


def expect(sample: Sample, x: Array, offset: Array | float | None = None) -> Expectation:
    """The E-step. ``offset``, class by unit, is taken off the joint log-probabilities."""
    difficulty, score, logit = sample.split(x)
    terms = sample.scores.terms(sample.levels.table, difficulty, score)
    prior, prior_norm = normalise(_product(logit, sample.strata.T), -2)
    joint = _product(np.concatenate([-difficulty, logit], axis=-1), sample.features.T)
    joint += terms.values.take(sample.levels.of_unit, axis=-1)
    membership, total = normalise(joint if offset is None else joint - offset, -2)
    return Expectation(sample, x, membership, prior, (total - prior_norm)[..., 0, :], terms)


def _product(stack: Array, matrix: Array) -> Array:
    """``stack @ matrix`` as one large product, which is faster than many small ones."""
    flat = np.dot(stack.reshape(-1, stack.shape[-1]), matrix)
    return flat.reshape(*stack.shape[:-1], matrix.shape[1])

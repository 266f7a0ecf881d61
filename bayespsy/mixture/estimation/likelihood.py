"""The likelihood of a Rasch mixture and its derivatives, on arrays.

A point ``x`` has one row for each class: its thresholds, its score coefficients, and the
coefficients of its class logit. No class is a base here, so relabelling is a permutation of rows.
Leading axes hold several points at once.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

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

    def level_sums(self, weights: Array) -> Array:
        """Level by feature, for each row of weights."""
        (order, present, starts), n = self._by_level, len(weights)
        ends = np.append(starts + len(order) * np.arange(n)[:, None], weights.size)
        rows = sparse.csr_array((weights.take(order, axis=1).ravel(), np.tile(order, n), ends))
        result = np.zeros((n, len(self.levels.table), self.features.shape[1]))
        result[:, present] = (rows @ self.features).reshape(n, len(present), -1)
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

    def completed(self, information: Array, value: float) -> Array:
        """The information, with this value along the directions that the model lacks.

        The given matrix is overwritten.
        """
        size, width = len(information), self.features.shape[1] + len(self.scores.names)
        information[np.diag_indices(size)] -= value
        for _ in range(2):
            information = self.centre(information.reshape(size, -1, width)).reshape(size, size).T
        information[np.diag_indices(size)] += value
        return information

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
        sample, levels = self.sample, self.sample.levels.of_unit[units]
        terms = np.empty((len(levels), *self.x.shape))
        terms[..., : self._slopes.shape[-1]] = self._slopes.swapaxes(0, 1)[levels]
        thresholds, _, logits = sample.split(terms)
        passed, _, logits[...] = sample.split(sample.features[units, None])
        thresholds -= passed
        terms *= self.membership.T[units, :, None]
        prior = np.broadcast_to(self.prior, self.membership.shape).T[units]
        logits -= prior[..., None] * sample.covariates[units, None]
        return terms

    def information(self, counts: Array) -> Array:
        """At a single point, minus the Hessian: complete less missing information (Louis 1982).

        What is missing is the gradient's variance over the classes, which is a sum over pairs.
        """
        k, width = self.x.shape
        slopes, own = self.terms.derivatives(self.sample.level_counts(self.membership * counts))
        result = self._complete_information(own, counts)
        slopes = np.pad(slopes, [(0, 0), (0, 0), (0, width - slopes.shape[-1])])
        blocks, squares = result.swapaxes(1, 2), self._feature_products(counts)
        for a in range(k - 1):
            for part in chunks(k - a - 1, max(len(counts), 4 * slopes[a].size, 8 * width**2)):
                b = np.arange(a + 1, k)[part]
                weights = counts * self.membership[a] * self.membership[b]
                aa, ab, bb = self._gradient_products(slopes[a], slopes[b], weights, squares[a, b])
                blocks[a, a] -= aa.sum(axis=0)
                blocks[b, b] -= bb
                blocks[a, b] += ab
                blocks[b, a] += ab.mT
        return result.reshape(k * width, -1)

    def _feature_products(self, counts: Array) -> Array:
        """Σ w f fᵀ over the units' features, for each class and each later one.

        Here and below, w is the count times the probabilities of both classes.
        """
        features, k = self.sample.features, len(self.x)
        size, roots = features.shape[1], (np.sqrt(counts) * self.membership).T
        result = np.zeros((k, size, k * size))
        for units in chunks(len(counts), 4 * k * size):
            scaled = (roots[units, :, None] * features[units, None]).reshape(-1, k * size)
            for a, end in enumerate(range(size, k * size, size)):
                result[a, :, end:] += scaled[:, end - size : end].T @ scaled[:, end:]
        return result.reshape(k, size, k, size).swapaxes(1, 2)

    def _gradient_products(
        self, first: Array, second: Array, weights: Array, of_features: Array
    ) -> list[Array]:
        """Σ w g gᵀ, Σ w g hᵀ and Σ w h hᵀ, for the gradient g in one class and h in each of some.

        A gradient is its level's slopes and the unit's features, so no unit needs its own.
        """
        sample, size = self.sample, self.sample.scores.steps.size
        width, q = self.x.shape[1], sample.covariates.shape[1]
        places, signs = np.r_[:size, width - q : width], np.r_[-np.ones(size), np.ones(q)]
        squares, sums = np.zeros((len(second), width, width)), np.zeros(second.shape)
        squares[:, places[:, None], places] = of_features * signs * signs[:, None]
        sums[..., places] = sample.level_sums(weights) * signs
        by_level = sample.level_counts(weights)[..., None]
        pairs = (first, first), (first, second), (second, second)
        return [g.mT @ (by_level * h + sums) + sums.mT @ h + squares for g, h in pairs]

    @cached_property
    def _slopes(self) -> Array:
        return self.terms.derivatives(np.zeros_like(self.terms.values))[0]

    def _prior_counts(self, counts: Array) -> Array:
        return self.prior * self.sample.stratum_counts(counts)[..., None, :]

    def _complete_information(self, own: Array, counts: Array) -> Array:
        sample, (k, width), q = self.sample, self.x.shape, self.sample.covariates.shape[1]
        result = np.zeros((k, width, k, width))
        blocks = np.einsum("kakb->kab", result)
        blocks[:, :-q, :-q], blocks[:, -q:, -q:] = own, self.logit_curvature(counts)
        shared = (self.prior[:, None] * sample.strata.T).reshape(k * q, -1)
        shared = (shared * sample.stratum_counts(counts)) @ shared.T
        result[:, -q:, :, -q:] -= shared.reshape(k, q, k, q)
        return result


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

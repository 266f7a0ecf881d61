"""The likelihood of a Rasch mixture and its derivatives, on arrays.

A point ``x`` has one row for each class: its difficulties, the coefficients of its score
distribution, and the coefficients of its class logit. No class is a base here, so relabelling
is a permutation of rows. Leading axes hold several points at once.
"""

from functools import cached_property
from typing import Self

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array, Record, replace
from bayespsy.mixture.scores.base import ScoreModel
from bayespsy.mixture.symmetric import given_score, log_gamma, response_covariance


class Sample(Record):
    """Units of persons who solved some items but not all, and the form of their model."""

    patterns: Array
    covariates: Array  # whitened
    counts: Array
    scores: ScoreModel
    restricted: bool  # whether the classes share one score distribution

    @cached_property
    def levels(self) -> Array:
        """Each unit's row of the basis: its raw score less one."""
        return self.patterns.sum(axis=1, dtype=np.intp) - 1

    @cached_property
    def features(self) -> Array:
        """Responses, score indicators and covariates: both EM steps are products with these."""
        indicators = self.levels[:, None] == np.arange(len(self.scores.basis))
        return np.concatenate([self.patterns, indicators, self.covariates], axis=1, dtype=float)

    @cached_property
    def strata(self) -> Array:
        """The covariates; a single row if all units share it."""
        first = self.covariates[:1]
        return first if (self.covariates == first).all() else self.covariates

    def stratum_counts(self, counts: Array) -> Array:
        return counts if len(self.strata) > 1 else counts.sum(axis=-1, keepdims=True)

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        """Views of the item, score and covariate parts of a point, or of sums of `features`."""
        m, q = self.patterns.shape[1], self.covariates.shape[1]
        return x[..., :m], x[..., m:-q], x[..., -q:]

    def centre(self, x: Array) -> Array:
        """Project out the directions that the model lacks: shifts, and unshared scores."""
        x = x.copy()
        difficulty, score, logit = self.split(x)
        difficulty -= difficulty.mean(axis=-1, keepdims=True)
        logit -= logit.mean(axis=-2, keepdims=True)
        if self.restricted:
            score[...] = score.mean(axis=-2, keepdims=True)
        return x


def normalise(logits: Array, axis: int) -> tuple[Array, Array]:
    """The probabilities that the logits stand for, and the log of the normalising sum."""
    top = logits.max(axis=axis, keepdims=True)
    shares = logits - top
    total = np.exp(shares, out=shares).sum(axis=axis, keepdims=True)
    shares *= 1 / total
    return shares, top + np.log(total)


class Expectation(Record):
    """The E-step at a point."""

    sample: Sample
    x: Array
    membership: Array  # class by unit: the class probabilities after responding
    prior: Array  # class by stratum: those before responding
    loglik: Array  # of one person of each unit
    score_probabilities: Array  # class by score
    solved: Array  # class by score by item: the probability of solving the item

    @property
    def sizes(self) -> Array:
        """Each class's share of the persons."""
        return self.membership @ self.sample.counts / self.sample.counts.sum()

    def of_unit(self, unit: int) -> Self:
        """At a single point, the E-step for a sample of this unit alone."""
        row = slice(unit, unit + 1)
        rows = {n: getattr(self.sample, n)[row] for n in ("patterns", "covariates", "counts")}
        prior = np.broadcast_to(self.prior, self.membership.shape)[:, row]
        own = {"membership": self.membership[:, row], "prior": prior, "loglik": self.loglik[row]}
        return replace(self, sample=replace(self.sample, **rows), **own)

    def totals(self, counts: Array) -> tuple[Array, Array, Array]:
        """Each class's expected item totals, score frequencies and covariate sums."""
        weights = self.membership * counts[..., None, :]
        return self.sample.split(_product(weights, self.sample.features))

    def gradient(self, counts: Array, totals: tuple[Array, Array, Array]) -> Array:
        """The derivative of the log-likelihood, in the shape of a point."""
        (items, scores, sums), sample = totals, self.sample
        expected_scores = scores.sum(axis=-1, keepdims=True) * self.score_probabilities
        parts = (
            (scores[..., None, :] @ self.solved)[..., 0, :] - items,
            (scores - expected_scores) @ sample.scores.basis,
            sums - _product(self._prior_counts(counts), sample.strata),
        )
        return np.concatenate(parts, axis=-1)

    def logit_curvature(self, counts: Array) -> Array:
        """Σ n π z zᵀ for each class: a bound on the information about its logit."""
        strata = self.sample.strata
        return (self._prior_counts(counts)[..., None, :] * strata.T) @ strata

    def unit_gradients(self, units: slice) -> Array:
        """At a single point, the `gradient` of one person of each unit."""
        terms = self._class_gradients(units) * self.membership.T[units, :, None]
        prior = np.broadcast_to(self.prior, self.membership.shape).T[units]
        self.sample.split(terms)[2][...] -= prior[..., None] * self.sample.covariates[units, None]
        return terms

    def information(self, counts: Array) -> Array:
        """At a single point, minus the Hessian: complete less missing information (Louis 1982)."""
        k, width = self.x.shape
        result = self._complete_information(counts)
        blocks = np.einsum("kakb->kab", result.reshape(k, width, k, width))
        for units in chunks(len(counts), 8 * self.x.size):
            roots = np.sqrt(self.membership.T[units, :, None])
            terms = self._class_gradients(units)
            terms *= roots * np.sqrt(counts[units, None, None])
            blocks -= terms.transpose(1, 2, 0) @ terms.transpose(1, 0, 2)
            terms = (terms * roots).reshape(len(terms), -1)
            result += terms.T @ terms
        return result

    def _prior_counts(self, counts: Array) -> Array:
        return self.prior * self.sample.stratum_counts(counts)[..., None, :]

    def _class_gradients(self, units: slice) -> Array:
        """Unit by class: the gradient if the class were known, less the part that all share."""
        sample, levels, basis = self.sample, self.sample.levels[units], self.sample.scores.basis
        terms = np.empty((len(levels), *self.x.shape))
        items, scores, logits = sample.split(terms)
        np.subtract(self.solved.swapaxes(0, 1)[levels], sample.patterns[units, None], out=items)
        np.subtract(basis[levels, None], self.score_probabilities @ basis, out=scores)
        logits[...] = sample.covariates[units, None]
        return terms

    def _complete_information(self, counts: Array) -> Array:
        sample, (k, width) = self.sample, self.x.shape
        m, q = sample.patterns.shape[1], sample.covariates.shape[1]
        frequencies = self.totals(counts)[1]
        spread = score_covariance(sample.scores.basis, self.score_probabilities)
        result = np.zeros((k, width, k, width))
        for c, curvature in enumerate(self.logit_curvature(counts)):
            block = result[c, :, c]
            block[:m, :m] = response_covariance(self.x[c, :m], self.solved[c], frequencies[c])
            block[m:-q, m:-q] = frequencies[c].sum() * spread[c]
            block[-q:, -q:] = curvature
        shared = (self.prior[:, None] * sample.strata.T).reshape(k * q, -1)
        shared = (shared * sample.stratum_counts(counts)) @ shared.T
        result[:, -q:, :, -q:] -= shared.reshape(k, q, k, q)
        return result.reshape(self.x.size, -1)


def expect(sample: Sample, x: Array, *, derivatives: bool = True) -> Expectation:
    """The E-step. Without ``derivatives`` it leaves ``solved`` empty."""
    difficulty, score, logit = sample.split(x)
    norms, solved = given_score(difficulty) if derivatives else (log_gamma(difficulty), np.empty(0))
    score_logits = score @ sample.scores.basis.T
    chances, score_norm = normalise(score_logits, -1)
    prior, prior_norm = normalise(_product(logit, sample.strata.T), -2)
    slopes = np.concatenate([-difficulty, score_logits - score_norm - norms, logit], axis=-1)
    membership, total = normalise(_product(slopes, sample.features.T), -2)
    loglik = (total - prior_norm)[..., 0, :]
    return Expectation(sample, x, membership, prior, loglik, chances, solved)


def score_covariance(basis: Array, probabilities: Array) -> Array:
    """The covariance of the basis's columns under each score distribution."""
    deviations = basis - (probabilities @ basis)[..., None, :]
    return (deviations * probabilities[..., None]).swapaxes(-1, -2) @ deviations


def _product(stack: Array, matrix: Array) -> Array:
    """``stack @ matrix`` as one large product, which is faster than many small ones."""
    flat = np.dot(stack.reshape(-1, stack.shape[-1]), matrix)
    return flat.reshape(*stack.shape[:-1], matrix.shape[1])

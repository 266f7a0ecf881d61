"""Conditional models: the responses given the raw score, and a distribution of that score."""

import numpy as np
from scipy import linalg

from bayespsy.core.inference.parameters import Parameter
from bayespsy.core.record import Array
from bayespsy.mixture.scores.within import Coords, Expected, Levels, Within
from bayespsy.mixture.steps import Steps, normalise
from bayespsy.mixture.symmetric import Symmetric


class ScoreModel(Within):
    """Distributions of the raw scores 1 … top - 1, whose logits are linear in some terms.

    A subclass needs only `names` and `make_terms`.
    """

    conditional = True

    def __init__(self, steps: Steps, patterns: Array, weights: Array) -> None:
        super().__init__(steps, patterns, weights)
        self.top, self.raw_scores = steps.size, range(1, steps.size)
        self.frequencies = np.bincount(self.levels(patterns).of_unit, weights, self.top - 1)
        reported, constant = self.make_terms(), np.ones(self.top - 1)
        self.basis = self.make_basis(reported)
        self.to_basis = np.linalg.lstsq(np.c_[self.basis, constant], reported)[0][:-1]
        self.from_basis = np.linalg.inv(self.to_basis)
        scores = np.arange(1, self.top) - np.average(self.raw_scores, weights=self.frequencies)
        spread = np.average(scores**2, weights=self.frequencies) ** 0.5
        self.tilt = np.linalg.lstsq(self.basis, scores / max(spread, 1))[0]

    def make_terms(self) -> Array:
        """Raw score by reported term; or a ModelError if the frequencies cannot identify them."""
        raise NotImplementedError

    def make_basis(self, terms: Array) -> Array:
        """Well-conditioned columns that give the same distributions, for the solver."""
        centred = terms - np.average(terms, axis=0, weights=self.frequencies)
        return centred @ np.linalg.inv(root_of_squares(centred, self.frequencies))

    def parameters(self, owners: Coords) -> tuple[Parameter, ...]:
        return (Parameter("score", {"score_term": self.names, **owners}),)

    def levels(self, patterns: Array) -> Levels:
        return Levels(patterns.sum(axis=1, dtype=np.intp) - 1, np.arange(1, self.top))

    def terms(self, table: Array, difficulty: Array, score: Array) -> "GivenScore":
        return GivenScore(self, difficulty, score)

    def start(self, counts: Array, origin: float) -> Array:
        best = self.closed_form(counts + 0.001)
        return np.zeros(len(self.names)) if best is None else best

    def probabilities(self, difficulty: Array, score: Array) -> Array:
        return self._chances(score)

    def draw(self, difficulty: Array, score: Array, n: int, rng: np.random.Generator) -> Array:
        scores = 1 + rng.choice(self.top - 1, n, p=self._chances(score))
        return Symmetric(self.steps, difficulty).draw(scores, rng)

    def mean_ability(self, score: Array) -> Array:
        mean = self._chances(score) @ np.arange(1, self.top)
        return np.log(mean / (self.top - mean))

    def _chances(self, score: Array) -> Array:
        return normalise(score @ self.basis.T, -1)[0]


class GivenScore:
    """The `Terms` log g(r) - log γᵣ, where g is the distribution of the raw score r."""

    def __init__(self, model: ScoreModel, difficulty: Array, score: Array) -> None:
        self.basis, self.symmetric = model.basis, Symmetric(model.steps, difficulty)
        logits = score @ model.basis.T
        self.chances, norm = normalise(logits, -1)
        self.values = logits - norm - self.symmetric.log_gamma[..., 1:-1]

    def expected(self, counts: Array) -> Expected:
        sizes = counts.sum(axis=-1, keepdims=True)
        gradient = (counts - sizes * self.chances) @ self.basis
        passed = self.symmetric.passed(counts)
        return Expected(passed, sizes, gradient, lambda: self._score_information(counts))

    def derivatives(self, counts: Array) -> tuple[Array, Array]:
        passing, spread = self.symmetric.moments(counts)
        slopes, size = np.concatenate([passing, self._deviations()], axis=-1), spread.shape[-1]
        information = np.zeros((len(counts), slopes.shape[-1], slopes.shape[-1]))
        information[:, :size, :size] = spread
        information[:, size:, size:] = self._score_information(counts)
        return slopes, information

    def _deviations(self) -> Array:
        return self.basis - (self.chances @ self.basis)[..., None, :]

    def _score_information(self, counts: Array) -> Array:
        deviations, expected = self._deviations(), counts.sum(-1, keepdims=True) * self.chances
        return (deviations * expected[..., None]).swapaxes(-1, -2) @ deviations


def contrasts(n: int) -> Array:
    """n by n - 1: orthonormal columns that each sum to zero."""
    return linalg.helmert(n).T


def root_of_squares(columns: Array, weights: Array) -> Array:
    """The triangular R for which RᵀR is the weighted mean of the columns' products."""
    return np.linalg.qr(columns * np.sqrt(weights / weights.sum())[:, None], mode="r")

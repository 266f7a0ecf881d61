"""The marginal model: ability is normal in each class, and is summed out on a grid.

An ability is mean + sd·z, with z on a fixed grid. The likelihood is even in sd, so the solver lets
it change sign, and a class without spread is an ordinary maximum at zero.
"""

from copy import copy
from typing import Self

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.inference.parameters import Parameter
from bayespsy.core.inputs.responses import MISSING, distinct_patterns
from bayespsy.core.record import Array
from bayespsy.mixture.scores.within import Coords, Expected, Levels, Within
from bayespsy.mixture.steps import Steps, normalise
from bayespsy.mixture.symmetric import Symmetric

#: The grid runs from -6 to 6, in a multiple of this many intervals.
_INTERVALS = 120
#: The widest spacing, as a multiple of the grid's own. All up to it keep the grid symmetric.
MAX_STRIDE = 6


class Normal(Within):
    conditional = False
    names = ("mean", "sd")
    remark = " abilities"
    to_basis = from_basis = np.eye(2)
    tilt = np.array([1.0, 0.0])

    def __init__(self, steps: Steps, patterns: Array, weights: Array) -> None:
        super().__init__(steps, patterns, weights)
        self.raw_scores, self.width = range(steps.size + 1), _posterior_width(patterns, weights)
        self.depth = _INTERVALS * int(min(np.ceil(0.15 / self.width), 5)) + 1

    @property
    def nodes(self) -> Array:
        return np.linspace(-6, 6, self.depth)

    @property
    def log_weights(self) -> Array:
        return -(self.nodes**2) / 2 - normalise(-(self.nodes**2) / 2, 0)[1]

    def parameters(self, owners: Coords) -> tuple[Parameter, ...]:
        return Parameter("ability_mean", owners), Parameter("ability_sd", owners, "positive")

    def levels(self, patterns: Array) -> Levels:
        return answered_and_scored(patterns)

    def terms(self, table: Array, difficulty: Array, score: Array) -> "OnGrid":
        return OnGrid(self, table, difficulty, score)

    def start(self, counts: Array, origin: float) -> Array:
        return np.array([-origin, 1.0])

    def probabilities(self, difficulty: Array, score: Array) -> Array:
        table = np.c_[np.ones((len(self.raw_scores), len(self.steps.tops))), self.raw_scores]
        log_gamma = Symmetric(self.steps, difficulty).log_gamma
        return np.exp(log_gamma + self.terms(table, difficulty, score).values)

    def draw(self, difficulty: Array, score: Array, n: int, rng: np.random.Generator) -> Array:
        ability = score[0] + score[1] * rng.standard_normal(n)
        return self.steps.answers(difficulty, ability, rng.random((n, len(self.steps.tops))))

    def mean_ability(self, score: Array) -> Array:
        return score[..., 0].clip(-6, 6)

    def canonical(self, score: Array) -> Array:
        return np.where([False, True], np.abs(score), score)

    def collapsed(self, score: Array) -> Array:
        return (np.abs(score) < 1e-3) & [False, True]

    def regridded(self, stride: float | None = None) -> Self:
        if stride is None:
            stride = int(np.clip(1.1 * self.width * (self.depth - 1) / 12, 1, MAX_STRIDE))
        other = copy(self)
        other.depth = round((self.depth - 1) / stride) + 1
        return other


class OnGrid:
    """The `Terms` log Σ w exp(rθ - Σⱼ log Zⱼ(θ)), over the nodes θ and the answered items j."""

    def __init__(self, model: Normal, table: Array, difficulty: Array, score: Array) -> None:
        self.steps, self.table, self.nodes, self.sd = model.steps, table, model.nodes, score[..., 1]
        self.ability = score[..., :1] + score[..., 1:] * self.nodes
        self.passing, norms = self.steps.curves(difficulty, self.ability)
        slopes = np.concatenate([-norms, self.ability[..., None, :]], axis=-2)
        logits = slopes.swapaxes(-1, -2) @ table.T
        logits += model.log_weights[:, None]
        #: Class by node by level.
        self.posterior, total = normalise(logits, -2)
        self.values = total[..., 0, :]

    def expected(self, counts: Array) -> Expected:
        sums = (self.posterior @ (counts[..., None] * self.table)).swapaxes(-1, -2)
        asked, (mean, variance) = sums[..., :-1, :], self.steps.moments(self.passing)
        surplus = sums[..., -1, :] - (asked * mean).sum(axis=-2)
        gradient = np.stack([surplus.sum(axis=-1), surplus @ self.nodes], axis=-1)

        def information() -> Array:
            """As if each person gave one normal measurement, with the test's mean precision."""
            size, precision = counts.sum(axis=-1), (asked * variance).sum(axis=(-2, -1))
            signal = self.sd**2 * precision / np.maximum(size, 1e-300)
            about_mean = precision / (1 + signal)
            about_sd = about_mean * (1 + signal / (1 + signal))
            return np.stack([about_mean, about_sd], axis=-1)[..., None] * np.eye(2)

        by_threshold = asked[..., self.steps.item, :]
        passed = (by_threshold * self.passing).sum(axis=-1)
        return Expected(passed, by_threshold.sum(axis=-1), gradient, information)

    def derivatives(self, counts: Array) -> tuple[Array, Array]:
        by_class = map(self._derivatives, self.posterior, self.passing, counts)
        slopes, information = map(np.array, zip(*by_class, strict=True))
        return slopes, information

    def _derivatives(self, posterior: Array, passing: Array, counts: Array) -> tuple[Array, Array]:
        """The information is that if the nodes were known, less the gradient's variance over them.

        At each node the gradient is linear in the level's row of the table, by the matrix ``maps``.
        """
        steps, table, z, size = self.steps, self.table, self.nodes, self.steps.size
        maps = np.zeros((len(z), size + 2, table.shape[1]))
        maps[:, np.arange(size), steps.item] = passing.T
        maps[:, size, :-1], maps[:, size, -1] = -steps.by_item(passing).T, 1
        maps[:, -1] = z[:, None] * maps[:, size]
        surplus, weights = posterior * (maps[:, size] @ table.T), posterior * counts
        slopes = np.c_[posterior.T @ passing.T * table[:, steps.item], surplus.sum(0), z @ surplus]
        squares = np.zeros((len(z), table.shape[1], table.shape[1]))
        for rows in chunks(len(table), squares[0].size):
            squares += np.tensordot(weights[:, rows], table[rows, None] * table[rows, :, None], 1)
        spread = np.tensordot(maps @ squares, maps, ((0, 2), (0, 2))) - (slopes.T * counts) @ slopes
        return slopes, self._information_at_nodes(passing, (weights @ table).T) - spread

    def _information_at_nodes(self, passing: Array, asked: Array) -> Array:
        (first, second), size = self.steps.pairs, self.steps.size
        pairs = passing[np.maximum(first, second)] - passing[first] * passing[second]
        pairs *= asked[self.steps.item[first]]
        with_ability = np.add.reduceat(pairs, np.searchsorted(first, np.arange(size)))
        powers, result = np.c_[np.ones_like(self.nodes), self.nodes], np.zeros((size + 2, size + 2))
        result[first, second] = pairs.sum(axis=1)
        result[:size, size:] = -with_ability @ powers
        result[size:, :size] = result[:size, size:].T
        result[size:, size:] = (powers.T * with_ability.sum(axis=0)) @ powers
        return result


def answered_and_scored(patterns: Array) -> Levels:
    """Levels whose table marks the answered items, and has the raw score as its last column."""
    answered = patterns != MISSING
    scores, ones = patterns.sum(axis=1, dtype=np.intp, where=answered), np.ones(len(patterns))
    keys = distinct_patterns(answered.view(np.int8), ones)[2] * (scores.max() + 1) + scores
    _, first, of_unit = np.unique(keys, return_index=True, return_inverse=True)
    return Levels(of_unit, np.c_[answered[first], scores[first]].astype(float))


def _posterior_width(patterns: Array, weights: Array) -> float:
    """Roughly the sd of z given the longest pattern: the root of one less the reliability."""
    every = slice(None, None, 1 + patterns.size // 200_000)
    counted = (patterns[every] != MISSING) & (weights[every, None] > 0)
    answers, lengths = patterns[every] * counted, np.maximum(counted.sum(axis=1), 1)
    deviations = (answers - answers.sum(axis=0) / np.maximum(counted.sum(axis=0), 1)) * counted
    means = deviations.sum(axis=1) / lengths
    noise = np.sum((deviations - means[:, None] * counted) ** 2) / max((lengths - 1).sum(), 1)
    signal = max(means.var() - noise * np.mean(1 / lengths), 0)
    return float((1 + signal * lengths.max() / max(noise, 1e-3)) ** -0.5)

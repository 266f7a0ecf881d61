"""Association between nominal outcomes, by local odds ratios (Touloumis, Agresti and Kateri 2013).

A visit is one binary row, Y = c, for each category but the first. The odds ratios are those of the
table of all pairs of visits within clusters, taken in both orders and without regard to covariates.
Proportional fitting gives each pair the table that has those odds ratios and its own margins.
"""

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import (
    SHRUNK,
    Correlation,
    Independence,
    Linearised,
    Rows,
    shrunk,
)
from bayespsy.gee.correlations.pairwise import invert_correlations
from bayespsy.gee.inputs.clusters import Block, Clusters
from bayespsy.gee.inputs.panel import Panel


class NominalIndependence(Independence):
    """Independence between visits. The rows of one visit have the multinomial's correlations."""

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        shares = _shares(rows)[:, :, None]
        sd = np.sqrt(shares * (1 - shares))[:, 1:]
        scaled = values.reshape(len(sd), rows.clusters.width, -1) * sd
        solved = scaled / shares[:, 1:] + scaled.sum(axis=1, keepdims=True) / shares[:, :1]
        return (solved * sd).reshape(values.shape)


class LocalOddsRatios(Correlation):
    """α holds the upper triangle of the symmetric table of log local odds ratios."""

    follows_time, mending = False, SHRUNK

    def __init__(self, name: str, levels: tuple[str, ...], pooled: Array | None = None) -> None:
        self.name, self.levels, self.pooled = name, levels, pooled
        self.upper = np.triu_indices(len(levels) - 1)
        steps = [f"{a}|{b}" for a, b in zip(levels, levels[1:], strict=False)]
        self.labels = tuple(f"{steps[j]}, {steps[k]}" for j, k in zip(*self.upper, strict=True))
        self.size = len(self.labels)

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        return self._contrasts(np.log(_table(rows, counts)))

    def mended(self, rows: Rows, alpha: Array) -> Array:
        return shrunk(self, rows, alpha)

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        solved, shares, odds = np.empty_like(values), _shares(rows), self._odds(rows, alpha)
        for block in rows.clusters.blocks:
            index = rows.clusters.rows(block)
            solved[index] = invert_correlations(_matrices(block, shares, odds)) @ values[index]
        return solved

    def around(self, rows: Rows) -> Correlation:
        pooled = _table(rows, np.ones(len(rows.clusters)))
        return LocalOddsRatios(self.name, self.levels, pooled / pooled.sum())

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        """Each cell has the equation Σ (count - pairs × share) = 0, and α is linear in logs."""
        (earlier, later), visits = _ends(rows), Clusters(rows.clusters.sizes, rows.clusters.times)
        tables = earlier[:, :, None] * later[:, None]
        terms = self._contrasts((tables + tables.swapaxes(1, 2)) / self.pooled)
        information = visits.sum(2 * tables.sum(axis=(1, 2)))[:, None, None] * np.eye(self.size)
        information = information if each else information.sum(axis=0)
        return Linearised(visits.sum(terms), information, np.zeros((len(rows.z), self.size)), terms)

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        raise ModelError(
            "Nominal outcomes have no one correlation. Their log local odds ratios are in "
            'params["alpha"].'
        )

    def notes(self, panel: Panel) -> list[str]:
        return ["alpha is on the scale of log local odds ratios."]

    def _contrasts(self, tables: Array) -> Array:
        return np.diff(np.diff(tables, axis=-1), axis=-2)[..., self.upper[0], self.upper[1]]

    def _odds(self, rows: Rows, alpha: Array) -> Array:
        """A table with these odds ratios."""
        local = np.zeros((rows.clusters.width + 1,) * 2)
        local[1:, 1:][self.upper] = local[1:, 1:].T[self.upper] = alpha
        return np.exp(local.cumsum(axis=0).cumsum(axis=1))


def _shares(rows: Rows) -> Array:
    """Each visit's probability of every category."""
    shares = rows.mean.reshape(-1, rows.clusters.width)
    return np.c_[np.maximum(1 - shares.sum(axis=1), 1e-15), shares]


def _ends(rows: Rows) -> tuple[Array, Array]:
    """By visit and category: the weights of its cluster's earlier visits, and its own."""
    width = rows.clusters.width
    chosen = (rows.z > 0).reshape(-1, width)
    chosen = np.c_[~chosen.any(axis=1), chosen]
    earlier = rows.clusters.before(chosen * rows.weights[::width, None])
    return earlier, chosen * rows.later[::width, None]


def _table(rows: Rows, counts: Array) -> Array:
    """The weighted table of the pairs' categories. If a cell is empty, each gains a half."""
    earlier, later = _ends(rows)
    table = (earlier.T * counts.repeat(rows.clusters.sizes)) @ later
    table, half = table + table.T, rows.weights.mean() ** 2 / 2
    return table + half if table.min() < 1e-6 * half else table


def _matrices(block: Block, shares: Array, odds: Array) -> Array:
    """The correlation matrix of each cluster of a block."""
    (n, size), width, (s, t) = block.visits.shape, len(odds) - 1, block.upper
    a, b = (shares[end] for end in block.ends())
    left, right = a, b
    for _ in range(1000):
        left, earlier = a / (right @ odds), left
        right = b / (left @ odds)
        if np.abs(left / earlier - 1).max(initial=0) < 1e-13:
            break
    between = left[:, :, None] * odds * right[:, None] - a[:, :, None] * b[:, None]
    own = shares[block.visits][..., 1:, None]
    matrices = np.empty((n, size, size, width, width))
    matrices[:, s, t] = between[:, 1:, 1:].reshape(n, len(s), width, width)
    matrices[:, t, s] = matrices[:, s, t].swapaxes(2, 3)
    matrices[:, range(size), range(size)] = own * np.eye(width) - own * own.swapaxes(2, 3)
    sd = np.sqrt(own * (1 - own)).reshape(n, -1, 1)
    return matrices.swapaxes(2, 3).reshape(n, size * width, -1) / sd / sd.swapaxes(1, 2)

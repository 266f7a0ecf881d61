"""Estimates of ability within one class, whose thresholds are taken as known.

Each takes a table of levels: the items that a person answered, and then the raw score.
"""

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array
from bayespsy.mixture.scores.normal import Normal
from bayespsy.mixture.scores.within import Within

_SPACING = 0.25
_HALVINGS = 40


def weighted_likelihood(model: Within, table: Array, difficulty: Array, score: Array) -> Array:
    """Warm's (1989) estimate, which maximises L·√I, and its error 1/√I; by level.

    Thresholds that lie far apart give that function several peaks, so a grid finds the highest.
    """
    steps, reach = model.steps, 2 + np.log(2 * model.steps.size)
    grid = np.arange(difficulty.min() - reach, difficulty.max() + reach, _SPACING)
    passing, norms = steps.curves(difficulty, grid)
    variances, result = steps.moments(passing)[1], np.empty((2, len(table)))
    for rows in chunks(len(table), len(grid) + 4 * steps.size):
        answered, scores = table[rows, :-1], table[rows, -1]
        information = np.maximum(answered @ variances, 1e-300)
        heights = scores[:, None] * grid - answered @ norms + np.log(information) / 2
        result[:, rows] = _peak(model, difficulty, table[rows], grid[heights.argmax(axis=1)])
    return result


def posterior_mean(model: Within, table: Array, difficulty: Array, score: Array) -> Array:
    """The mean and sd of ability, given the answers and the class; by level."""
    assert isinstance(model, Normal)
    result = np.empty((2, len(table)))
    for rows in chunks(len(table), model.depth):
        terms = model.terms(table[rows], difficulty, score)
        result[0, rows] = mean = terms.ability @ terms.posterior
        result[1, rows] = ((terms.ability[:, None] - mean) ** 2 * terms.posterior).sum(0) ** 0.5
    return result


METHODS = {"wle": weighted_likelihood, "eap": posterior_mean}


def _peak(model: Within, difficulty: Array, table: Array, theta: Array) -> tuple[Array, Array]:
    """Newton's method on r - mean + third cumulant / 2I, kept within a shrinking bracket."""
    steps, answered, low, high = model.steps, table[:, :-1].T, theta - _SPACING, theta + _SPACING
    height = steps.height[:, None]
    for _ in range(_HALVINGS):
        passing = steps.curves(difficulty, theta)[0]
        m1, m2, m3, m4 = (
            steps.by_item(passing * (height**p - (height - 1) ** p)) for p in (1, 2, 3, 4)
        )
        second, third = m2 - m1**2, m3 - m1 * (3 * m2 - 2 * m1**2)
        fourth = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1**2)) - 3 * second**2
        mean, information, third, fourth = (answered * [m1, second, third, fourth]).sum(axis=1)
        information = np.maximum(information, 1e-300)
        slope = table[:, -1] - mean + third / information / 2
        curvature = information + ((third / information) ** 2 - fourth / information) / 2
        low, high = np.where(slope > 0, theta, low), np.where(slope < 0, theta, high)
        ahead = theta + slope / np.maximum(curvature, 1e-12)
        ahead = np.where((low <= ahead) & (ahead <= high), ahead, (low + high) / 2)
        theta, moved = ahead, np.abs(ahead - theta).max()
        if moved < 1e-7:
            break
    return theta, information**-0.5

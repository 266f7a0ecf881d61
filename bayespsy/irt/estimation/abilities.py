"""Estimates of ability from response patterns, for known items."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array
from bayespsy.irt.calibration import Items
from bayespsy.irt.estimation.patterns import Joint, Patterns
from bayespsy.irt.items.base import TINY
from bayespsy.irt.population import Grid

#: Where a mode is looked for, in standard deviations: closely near the mean, and out to ±150.
_SEARCH = 2 * np.sinh(np.linspace(-5, 5, 201))

#: Takes a table by (item, category, ability) and sums it over each person's answers.
Summer = Callable[[Array], Array]
#: A function of abilities, summed over each person's answers.
Sum = Callable[[Array, Summer], Array]


def posterior_moments(patterns: Patterns, items: Items, grid: Grid) -> tuple[Array, Array]:
    """Each pattern's posterior mean (EAP) and standard deviation."""
    joint = Joint(patterns, items.probabilities(grid.nodes), grid)
    powers = np.vander(grid.nodes - items.mean, 3)[:, :2]
    square, mean = np.concatenate([joint.posteriors(x)[0] @ powers for x in patterns.blocks()]).T
    return items.mean + mean, np.sqrt(np.maximum(square - mean**2, 0))


def posterior_modes(patterns: Patterns, items: Items, grid: Grid) -> tuple[Array, Array]:
    """Each pattern's posterior mode (MAP), with the error from the curvature there."""

    def slope(theta: Array, total: Summer) -> Array:
        p, changes = items.derivatives(theta)
        return total(changes / (p + TINY))

    def precision(theta: Array, total: Summer) -> Array:
        step = 1e-5 * items.sd
        return (slope(theta - step, total) - slope(theta + step, total)) / (2 * step)

    return _peaks(patterns, items, slope, precision, grid.mean, grid.sd**-2.0)


def weighted_likelihood(patterns: Patterns, items: Items, grid: Grid) -> tuple[Array, Array]:
    """Warm's (1989) estimate, the root of ℓ' + Σ (P' P'' / P) / 2I, with the error 1 / √I."""

    def answered(values: Array, total: Summer) -> Array:
        return total(np.broadcast_to(values.sum(axis=1, keepdims=True), values.shape))

    def slope(theta: Array, total: Summer) -> Array:
        step = 1e-5 / np.abs(items.a).max()
        p, changes = items.derivatives(theta)
        ahead, behind = (items.derivatives(theta + shift)[1] for shift in (step, -step))
        scores, bends = changes / (p + TINY), (ahead - behind) / (2 * step)
        information = answered(scores * changes, total)
        return total(scores) + answered(scores * bends, total) / (2 * information)

    def precision(theta: Array, total: Summer) -> Array:
        p, changes = items.derivatives(theta)
        return answered(changes**2 / (p + TINY), total)

    return _peaks(patterns, items, slope, precision, 0.0, 0.0)


METHODS = {"eap": posterior_moments, "map": posterior_modes, "wle": weighted_likelihood}


def draw(joint: Joint, unit: Array, rng: np.random.Generator) -> Array:
    """A plausible value for each person, whose pattern is ``unit``."""
    chance, node, nodes = rng.random(len(unit)), np.empty(len(unit), int), joint.grid.nodes
    for persons in chunks(len(unit), max(joint.terms.shape)):
        below = joint.posteriors(unit[persons])[0].cumsum(axis=1)[:, :-1]
        node[persons] = (below < chance[persons, None]).sum(axis=1)
    return nodes[node] + (nodes[1] - nodes[0]) * rng.uniform(-0.5, 0.5, len(unit))


def _peaks(
    patterns: Patterns, items: Items, slope: Sum, precision: Sum, mean: Any, firmness: Any
) -> tuple[Array, Array]:
    """The highest peak of the function that has this slope, and its error; NaN if it has none.

    A normal prior with this mean and precision is added, for all patterns or for each.
    A 3PL likelihood can have several peaks, so a search on a grid brackets the right one first.
    """
    grid = items.mean + _SEARCH * max(items.sd, 1 / np.abs(items.a).max())
    theta, errors = np.full((2, len(patterns.codes)), np.nan)
    priors = np.column_stack(np.broadcast_arrays(mean, firmness, theta)[:2])
    with progress_bar("Abilities", len(theta)) as advance, np.errstate(all="ignore"):
        for block in chunks(len(theta), max(len(grid), 10 * items.b.size * items.b.shape[1])):
            codes, prior = patterns.codes[block], priors[block]
            chosen = codes[..., None] == np.arange(patterns.shape[1])
            pull = (prior[:, :1] - grid) * prior[:, 1:]
            cell = _highest_peak(grid, slope(grid, partial(np.tensordot, chosen)) + pull)
            found = cell >= 0
            roots = _roots(
                slope, codes[found], prior[found], grid[cell[found]], grid[cell[found] + 1]
            )
            theta[block][found] = roots
            curvature = precision(roots, partial(_own_sum, codes[found])) + prior[found, 1]
            errors[block][found] = curvature**-0.5
            advance(len(codes))
    return theta, errors


def _highest_peak(grid: Array, slopes: Array) -> Array:
    """For each row of slopes, the cell of the grid that holds the highest peak, or else -1."""
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    heights = np.cumsum((slopes[:, 1:] + slopes[:, :-1]) * np.diff(grid), axis=1)
    peaks = (slopes[:, :-1] > 0) & (slopes[:, 1:] <= 0)
    return np.where(peaks.any(axis=1), np.where(peaks, heights, -np.inf).argmax(axis=1), -1)


def _roots(slope: Sum, codes: Array, prior: Array, low: Array, high: Array) -> Array:
    from scipy.optimize.elementwise import find_root

    def total(theta: Array, rows: Array) -> Array:
        pull = (prior[rows, 0] - theta) * prior[rows, 1]
        return slope(theta, partial(_own_sum, codes[rows])) + pull

    # A little wider, in case a root is on a point of the grid.
    margin = 1e-4 * (high - low)
    return find_root(
        total,
        (low - margin, high + margin),
        args=(np.arange(len(codes)),),
        tolerances={"xatol": 1e-4 * margin.min(initial=1)},
    ).x


def _own_sum(codes: Array, table: Array) -> Array:
    """A `Summer` for a table that has one ability for each person."""
    answers = codes.T[:, None]
    return (np.take_along_axis(table, answers, 1) * (answers != MISSING)).sum(axis=(0, 1))

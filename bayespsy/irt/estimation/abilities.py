"""Estimates of ability from response patterns, for known items."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import sparse

from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.inputs.responses.sheets import Listed, answer_counts, as_listed
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array, Record
from bayespsy.irt.calibration import Items
from bayespsy.irt.estimation.patterns import Joint, Patterns
from bayespsy.irt.items.base import TINY
from bayespsy.irt.population import Grid

#: Where a mode is looked for, in standard deviations: closely near the mean, and out to ±150.
_SEARCH = 2 * np.sinh(np.linspace(-5, 5, 201))
#: A function is interpolated through these points of a bracket. The matrices take its values to
#: the polynomial's coefficients, and to its last two Chebyshev terms, which measure its error.
_POINTS = chebyshev.chebpts2(9)
_POWERS = np.linalg.inv(polynomial.polyvander(_POINTS, 8))
_ERRORS = np.linalg.inv(chebyshev.chebvander(_POINTS, 8))[-2:]
#: That error may be this share of a slope's fall across the bracket, or of a precision.
_TOLERANCE = 1e-8
#: Where fewer cells than this share are chosen, sums go over the answers given.
_SPARSE = 0.07
#: This many cells of patterns stay in the processor's cache.
_BLOCK = 2**18

#: Takes patterns, and gives by (pattern, ability) a function's values at abilities fixed before.
Curve = Callable[["_Answers"], Array]


def posterior_moments(patterns: Patterns, items: Items, grid: Grid) -> tuple[Array, Array]:
    """Each pattern's posterior mean (EAP) and standard deviation."""
    joint = Joint(patterns, items.probabilities(grid.nodes), grid)
    powers = np.vander(grid.nodes - items.mean, 3)[:, :2]
    square, mean = np.concatenate([joint.posteriors(x)[0] @ powers for x in patterns.blocks()]).T
    return items.mean + mean, np.sqrt(np.maximum(square - mean**2, 0))


def posterior_modes(patterns: Patterns, items: Items, grid: Grid) -> tuple[Array, Array]:
    """Each pattern's posterior mode (MAP), with the error from the curvature there."""
    priors = np.column_stack(np.broadcast_arrays(grid.mean / grid.sd**2, grid.sd**-2.0))

    def prior(answers: _Answers) -> Array:
        """Its mean times its precision, and its precision."""
        return priors if grid.shared else priors[answers.rows]

    def scores(theta: Array) -> Array:
        p, changes = items.derivatives(theta)
        return changes / (p + TINY)

    def slope(theta: Array) -> Curve:
        table, line = scores(theta), np.array([np.ones(len(theta)), -theta])
        return lambda x: x.total(table) + prior(x) @ line

    def precision(theta: Array) -> Curve:
        step = 1e-5 * items.sd
        table = (scores(theta - step) - scores(theta + step)) / (2 * step)
        return lambda x: x.total(table) + prior(x)[:, 1:]

    return _Peaks(patterns, slope, precision).find(items, grid.mean)


def weighted_likelihood(patterns: Patterns, items: Items, grid: Grid) -> tuple[Array, Array]:
    """Warm's (1989) estimate, the root of ℓ' + Σ (P' P'' / P) / 2I, with the error 1 / √I."""

    def slope(theta: Array) -> Curve:
        step = 1e-5 / np.abs(items.a).max()
        p, changes = items.derivatives(theta)
        ahead, behind = (items.derivatives(theta + shift)[1] for shift in (step, -step))
        scores, bends = changes / (p + TINY), (ahead - behind) / (2 * step)
        information, bias = (scores * changes).sum(axis=1), (scores * bends).sum(axis=1) / 2
        return lambda x: x.total(scores) + x.over_items(bias) / x.over_items(information)

    def precision(theta: Array) -> Curve:
        information = items.information(theta)
        return lambda x: x.over_items(information)

    return _Peaks(patterns, slope, precision).find(items, items.mean)


METHODS = {"eap": posterior_moments, "map": posterior_modes, "wle": weighted_likelihood}


def draw(joint: Joint, unit: Array, rng: np.random.Generator) -> Array:
    """A plausible value for each person, whose pattern is ``unit``."""
    chance, node, nodes = rng.random(len(unit)), np.empty(len(unit), int), joint.grid.nodes
    for persons in chunks(len(unit), max(joint.patterns.width, len(nodes))):
        below = joint.posteriors(unit[persons])[0].cumsum(axis=1)[:, :-1]
        node[persons] = (below < chance[persons, None]).sum(axis=1)
    return nodes[node] + (nodes[1] - nodes[0]) * rng.uniform(-0.5, 0.5, len(unit))


class _Answers:
    """Some patterns, as matrices that sum a table over each one's answers.

    Nothing is subtracted, as it is in `Patterns`: far out, a sum may be 1e-100 of another item's
    term.
    """

    def __init__(self, patterns: Patterns, rows: Array) -> None:
        self.rows, codes, (items, size) = rows, patterns.sheet[rows], patterns.shape
        self.answered: Array | sparse.csr_array
        self.chosen: Array | sparse.csr_array
        if isinstance(codes, Listed) or answer_counts(codes).mean() < _SPARSE * size * items:
            listed = as_listed(codes)
            ones, item, starts = np.ones(len(listed.code)), listed.item, listed.starts
            cell = item * size + listed.code
            self.answered = sparse.csr_array((ones, item, starts), codes.shape)
            self.chosen = sparse.csr_array((ones, cell, starts), (len(rows), size * items))
        else:
            given = codes != MISSING
            self.answered = given[:1] if given.all() else given
            # A blank, which is -1, takes the last row: all zeros.
            self.chosen = np.eye(size + 1, size).take(codes, axis=0).reshape(len(rows), -1)

    def total(self, table: Array) -> Array:
        """The sums of a table by (item, category, ability)."""
        return self.chosen @ table.reshape(self.chosen.shape[1], -1)

    def over_items(self, table: Array) -> Array:
        """The sums of a table by (item, ability), or one row if it serves all."""
        return self.answered.astype(float, copy=False) @ table


class _Peaks(Record):
    """The highest peak of each pattern's function, and its error; NaN if it has none.

    The items' curves are computed only at abilities that many patterns share. A 3PL likelihood can
    have several peaks, so a search on a grid brackets the right one first.
    """

    patterns: Patterns
    slope: Callable[[Array], Curve]
    precision: Callable[[Array], Curve]

    def find(self, items: Items, centres: Array) -> tuple[Array, Array]:
        grid = items.mean + _SEARCH * max(items.sd, 1 / np.abs(items.a).max())
        rows = np.arange(len(self.patterns))
        found = np.full((2, len(rows)), np.nan)
        with progress_bar("Abilities", 2 * len(rows)) as advance, np.errstate(all="ignore"):
            near, cell = _eventful(grid, items, centres), np.empty(len(rows), np.int16)
            for block, slopes in self._slopes(rows, grid[near]):
                enclosed = (slopes[:, 0] > 0) & (slopes[:, -1] < 0)
                cell[block] = np.where(enclosed, near.start + _highest(grid[near], slopes), -1)
                advance(len(block))
            for block, slopes in self._slopes(rows[cell < 0], grid):
                cell[block] = _highest(grid, slopes)
            for bracket, own in _brackets(grid, cell):
                found[:, own] = self._solve(own, bracket, _TOLERANCE * np.diff(grid).min())
                advance(len(own))
            return found[0], found[1] ** -0.5

    def _slopes(self, rows: Array, theta: Array) -> Iterator[tuple[Array, Array]]:
        if len(rows):
            slope = self.slope(theta)
            yield from ((x.rows, slope(x)) for x in self._blocks(rows, len(theta)))

    def _blocks(self, rows: Array, abilities: int) -> Iterator[_Answers]:
        size = max(_BLOCK // max(4 * abilities, math.prod(self.patterns.shape)), 256)
        return (_Answers(self.patterns, rows[i : i + size]) for i in range(0, len(rows), size))

    def _solve(self, rows: Array, bracket: Array, least: float) -> Array:
        """The roots and the precisions there, of patterns whose slopes fall through zero here.

        Both come from polynomials. Where those are not close enough, the bracket is narrowed.
        """
        # A little wider, in case a root is on an end.
        middle, half = bracket.mean(), 0.5001 * (bracket[1] - bracket[0])
        theta = middle + half * _POINTS
        slope, precision, parts = self.slope(theta), self.precision(theta), []
        for answers in self._blocks(rows, len(theta)):
            slopes = slope(answers)
            precisions = np.broadcast_to(precision(answers), slopes.shape)
            root, value, close = _interpolated(slopes, precisions)
            cell, rough = np.full(len(root), -1), ~close & (half > least)
            cell[rough] = _highest(theta, slopes[rough])
            parts.append([middle + half * root, value, cell])
        found = np.concatenate(parts, axis=1)
        for narrower, own in _brackets(theta, found[2].astype(np.int16)):
            found[:2, own] = self._solve(rows[own], narrower, least)
        return found[:2]


def _eventful(grid: Array, items: Items, centres: Array) -> slice:
    """The part of the grid with the priors' centres and every bend of the items' curves."""
    guessed = np.log(np.where(items.c > 0, items.c, 1))
    bends = [items.b + (x / items.a)[:, None] for x in (guessed - 2, 2)]
    places = np.append(bends, centres)
    low, high = np.searchsorted(grid, [np.nanmin(places), np.nanmax(places)]).tolist()
    return slice(max(low - 2, 0), high + 2)


def _highest(grid: Array, slopes: Array) -> Array:
    """For each row of slopes, the cell of the grid that holds the highest peak, or else -1."""
    rising = (slopes > 0) & (slopes < np.inf)
    peaks = rising[:, :-1] > rising[:, 1:]
    cell, last = peaks.argmax(axis=1), len(grid) - 2 - peaks[:, ::-1].argmax(axis=1)
    found = peaks[np.arange(len(cell)), cell]
    several = np.flatnonzero(found & (cell != last))
    if len(several):
        slopes = np.nan_to_num(slopes[several], posinf=0, neginf=0)
        heights = np.cumsum((slopes[:, 1:] + slopes[:, :-1]) * np.diff(grid), axis=1)
        cell[several] = np.where(peaks[several], heights, -np.inf).argmax(axis=1)
    return np.where(found, cell, -1)


def _brackets(grid: Array, cell: Array) -> Iterator[tuple[Array, Array]]:
    """The ends of each cell of the grid that is named, and the places in ``cell`` that name it."""
    order = np.argsort(cell, kind="stable")
    for k, (start, stop) in enumerate(pairwise(np.searchsorted(cell[order], range(len(grid))))):
        if start < stop:
            yield grid[k : k + 2], order[start:stop]


def _interpolated(slopes: Array, precisions: Array) -> tuple[Array, Array, Array]:
    """From values at `_POINTS`: the root, the precision there, and whether both are close."""
    powers, fall = _POWERS @ slopes.T, slopes[:, 0] - slopes[:, -1]
    root, derivative = 2 * slopes[:, 0] / fall - 1, powers[1:] * np.arange(1, len(powers))[:, None]
    for _ in range(3):
        step = _at(root, powers) / _at(root, derivative)
        root = np.clip(root - step, -1, 1)
    precision = _at(root, _POWERS @ precisions.T)
    errors = [np.abs(_ERRORS @ x.T).max(axis=0) for x in (slopes, precisions)]
    close = (errors[0] < _TOLERANCE * fall) & (errors[1] <= _TOLERANCE * np.abs(precision))
    return root, precision, close & (step**2 < _TOLERANCE / 100)


def _at(x: Array, coefficients: Array) -> Array:
    return polynomial.polyval(x, coefficients, tensor=False)

"""Correlations that a pair's two times decide: Toeplitz, unstructured, and a fixed matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import as_array, listing, quote
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import SHRUNK, SINGULAR, Correlation, Rows, refuse_many, shrunk
from bayespsy.gee.correlations.pairwise import Pairwise, TimeClasses, invert_correlations, symmetric
from bayespsy.gee.inputs.clusters import Block
from bayespsy.gee.inputs.pairs import round_lags
from bayespsy.gee.inputs.panel import Panel

MOST_VISITS, MOST_LAGS, MOST_TIMES = 200, 1000, 10_000


class Patterned(Pairwise):
    """Clusters that were seen at the same times share an inverse."""

    design: TimeClasses
    takes_ordinal = merges = True
    mending = SHRUNK

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        def totals(values: Array | float) -> Array:
            counted = rows.weights * values * rows.clusters.spread(counts)
            earlier, later, sums = rows.clusters.time_products(counted, rows.later * values)
            return np.bincount(self.design.of(earlier, later), sums, self.size)

        pairs, unseen = totals(1.0), np.zeros(self.size) if start is None else start.copy()
        return np.divide(totals(rows.z), pairs, out=unseen, where=pairs > 0)

    def mended(self, rows: Rows, alpha: Array) -> Array:
        return shrunk(self, rows, alpha)

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        def matrices(block: Block, times: Array) -> Array:
            return symmetric(block, alpha[self.design.of(*(times[:, end] for end in block.upper))])

        return _solve_by_times(rows, values, matrices)


def _solve_by_times(rows: Rows, values: Array, matrices: Callable[[Block, Array], Array]) -> Array:
    """R⁻¹ values, from the ``matrices`` of a block's distinct rows of times."""
    solved, inverted = np.empty_like(values), np.empty(0)
    for block in rows.clusters.blocks:
        times, pattern = block.patterns
        if not np.array_equal(times, inverted):
            inverted, inverses = times, invert_correlations(matrices(block, times))
        solved[block.visits] = inverses[pattern] @ values[block.visits]
    return solved


class Toeplitz(Patterned):
    def __init__(self, name: str, panel: Panel) -> None:
        clock = panel.ordered_clock("a Toeplitz correlation")
        refuse_many(len(clock), MOST_TIMES, "distinct times", "Toeplitz")
        keys = _pairs_of_times(panel)
        earlier, later = np.divmod(keys, len(clock))
        lags, classes = np.unique(round_lags(clock[later] - clock[earlier]), return_inverse=True)
        refuse_many(len(lags), MOST_LAGS, "distinct lags", "Toeplitz")
        self.name, self.labels = name, tuple(f"lag {quote(lag)}" for lag in lags)
        self.size, self.design = len(lags), TimeClasses(len(clock), keys, classes, len(lags))


class Unstructured(Patterned):
    def __init__(self, name: str, panel: Panel) -> None:
        n = len(panel.ordered_clock("an unstructured correlation"))
        refuse_many(n, MOST_VISITS, "distinct times", "unstructured")
        keys, times = _pairs_of_times(panel), list(panel.time_labels.astype(str))
        self.name, self.labels = name, tuple(f"{times[k // n]}, {times[k % n]}" for k in keys)
        self.size, self.design = len(keys), TimeClasses(n, keys, np.arange(len(keys)), len(keys))


def _pairs_of_times(panel: Panel) -> Array:
    ones, n = np.ones(len(panel.times)), len(panel.time_labels)
    earlier, later, _ = panel.clusters.time_products(ones, ones)
    return np.sort(earlier * n + later)


class Fixed(Correlation):
    def __init__(self, values: Array) -> None:
        self.name, self.values = "fixed", values

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        return _solve_by_times(rows, values, lambda _, t: self.values[t[:, :, None], t[:, None]])

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        return self.values[np.ix_(times, times)]


def read_fixed(given: Any, panel: Panel) -> Array:
    n = len(panel.ordered_clock("a fixed correlation"))
    matrix = as_array(given)
    if matrix.shape != (n, n):
        raise ModelError(
            f"A fixed correlation must be a {n} by {n} matrix of numbers, for the times "
            f"{listing(panel.time_labels)}; it has the shape {matrix.shape}. For a matrix with a "
            "row for each pair, use bp.CorrelationDesign."
        )
    if isinstance(given, pd.DataFrame):
        rows, columns = (_places(axis, panel.time_labels) for axis in given.axes)
        if rows or columns:
            matrix = matrix[np.ix_(rows or columns, columns or rows)]
    return checked_correlation(matrix)


def _places(labels: pd.Index, times: pd.Index) -> list[int]:
    """Where each time is among the labels, as itself or as text; empty unless all are there."""
    for own, wanted in ((labels, times), (labels.map(str), times.astype(str))):
        if set(own) == set(wanted):
            return own.get_indexer(wanted).tolist()
    return []


def checked_correlation(matrix: Array) -> Array:
    """A square matrix, if it is a correlation matrix."""
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise ModelError(
            "A fixed correlation must be symmetric, with ones on its diagonal. If this is a "
            "covariance, divide it by the products of the standard deviations."
        )
    if np.linalg.eigvalsh(matrix)[0] <= SINGULAR:
        raise ModelError(
            "The fixed correlation is not positive definite. Shrink its correlations toward zero, "
            'or use a simpler one such as "exchangeable".'
        )
    return (matrix + matrix.T) / 2

"""Correlations that a pair's two subgroups decide: nested, and decaying with their lag.

Both are R = (1 - α₀) I + Z B Zᵀ, where Z marks each row's subgroup. So all that they need are sums
by subgroup, and time and memory are linear in the rows. A cell is one subgroup of one cluster.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.record import Array
from bayespsy.gee.correlations import chains
from bayespsy.gee.correlations.base import (
    SINGULAR,
    Correlation,
    Linearised,
    NotPositiveDefinite,
    Rows,
)
from bayespsy.gee.inputs.clusters import Block, Clusters
from bayespsy.gee.inputs.panel import Panel, Subgroups


class Cells(NamedTuple):
    """The cells of some consecutive clusters: each row's, and each cell's rows and cluster."""

    of_row: Array
    sizes: Array
    clusters: Clusters
    #: Where these lie among all cells.
    span: slice

    def sum(self, values: Array) -> Array:
        if values.ndim == 1:
            return np.bincount(self.of_row, values)
        n = len(values)
        return sparse.csc_array((np.ones(n), self.of_row, np.arange(n + 1))) @ values

    def pair_sums(self, values: Array) -> tuple[Array, Array]:
        """The cells' sums; and by cluster, Σ valueₛ valueₜ over the pairs that share a cell."""
        sums = self.sum(values)
        return sums, self.clusters.sum(sums**2 - self.sum(values**2)) / 2


@dataclass
class SameCell:
    """A design over the pairs: one parameter for those in one cell, and one for the others."""

    of_row: Array

    def at(self, block: Block) -> sparse.csr_array:
        first, second = (self.of_row[block.first_visit + end] for end in block.ends())
        return sparse.csr_array(np.c_[first == second, first != second].astype(float))


class BySubgroup(Correlation):
    size, follows_time, merges, needs_subgroups = 2, False, False, True

    def __init__(self, name: str, panel: Panel, subgroups: Subgroups) -> None:
        self.name, self.subgroups = name, subgroups
        n, owner = int(subgroups.places.max()) + 1, np.arange(len(panel.sizes))
        keys = panel.clusters.spread(owner) * n + subgroups.places
        keys, self.of_row, self.sizes = np.unique(keys, return_inverse=True, return_counts=True)
        self.owner, self.places = np.divmod(keys, n)
        if self.sizes.max() == 1 or len(keys) == len(owner):
            found = "No two rows of a cluster" if self.sizes.max() == 1 else "A cluster's rows all"
            raise DataError(
                f"{found} share their {subgroups.name!r}, so there are no subgroups to tell apart. "
                "groups= names the larger unit and subgroups= its parts, such as a site and its "
                'periods. Without such parts, use corr="exchangeable" or "ar1".'
            )
        self.all_cells = Clusters(np.bincount(self.owner), self.places)

    @classmethod
    def of(cls, name: str, panel: Panel, subgroups: Subgroups | None) -> Correlation:
        assert subgroups is not None
        return cls(name, panel, subgroups)

    def correlations(self, alpha: Array, places: Array) -> Array:
        """B: between rows of the subgroups with these places."""
        raise NotImplementedError

    def cells(self, clusters: Clusters) -> Cells:
        of_row = self.of_row[clusters.first_visit :][: clusters.bounds[-1]]
        first = int(self.owner[of_row[0]])
        span, own = self.all_cells.part(slice(first, first + len(clusters)))
        return Cells(of_row - span.start if span.start else of_row, self.sizes[span], own, span)

    def has_errors(self, clusters: Clusters, alpha: Array) -> bool:
        cells = self.all_cells
        shared = np.count_nonzero(clusters.sizes > cells.sizes)
        return bool(min(shared, np.count_nonzero(cells.sizes > 1)) > 1)

    def notes(self, panel: Panel) -> list[str]:
        return [f"The subgroups are the values of {self.subgroups.name!r} within each cluster."]

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        """The mean correlation of the pairs of distinct rows at each two times."""
        shape = len(self.sizes), int(rows.clusters.times.max()) + 1
        counts = sparse.csr_array(
            (np.ones(len(self.of_row)), (self.of_row, rows.clusters.times)), shape
        )
        counts, bounds = counts[:, times], self.all_cells.bounds
        own = np.diag(counts.sum(axis=0))
        totals, pairs = -alpha[0] * own, -own
        for cells in map(slice, bounds[:-1], bounds[1:]):
            shown = np.diff(counts[cells].indptr) > 0
            n = counts[cells][shown].toarray()
            totals += n.T @ self.correlations(alpha, self.places[cells][shown]) @ n
            pairs += np.outer(n.sum(axis=0), n.sum(axis=0))
        unpaired = np.where(np.eye(len(times)), 1.0, np.nan)
        return np.divide(totals, pairs, out=unpaired, where=pairs > 0)


class Nested(BySubgroup):
    labels, takes_ordinal = ("within", "between"), True
    mending = "its elements are held at or above 0, and that within at or above that between"

    def __init__(self, name: str, panel: Panel, subgroups: Subgroups) -> None:
        super().__init__(name, panel, subgroups)
        self.design = SameCell(self.of_row)

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        products, pairs = (counts @ self._pair_sums(rows, x) for x in (rows.z, 1.0))
        return np.divide(products, pairs, out=np.zeros(2), where=pairs > 0)

    def mended(self, rows: Rows, alpha: Array) -> Array:
        if alpha[0] < alpha[1]:
            pairs = self._pair_sums(rows, 1.0).sum(axis=0)
            alpha = np.full(2, pairs @ alpha / pairs.sum())
        return np.maximum(alpha, 0)

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        return _solve_nested(self.cells(rows.clusters), alpha[0], alpha[1], values)

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        cells, weighted = self.cells(rows.clusters), rows.weights * rows.z
        pairs = self._pair_sums(rows, 1.0)
        own, whole = cells.sum(weighted)[cells.of_row], rows.clusters.sum(weighted)
        slopes = np.c_[own - weighted, rows.clusters.spread(whole) - own] * rows.weights[:, None]
        information = pairs[:, None] * np.eye(2)
        scores = self._pair_sums(rows, rows.z) - alpha * pairs
        return Linearised(scores, information if each else information.sum(axis=0), slopes)

    def correlations(self, alpha: Array, places: Array) -> Array:
        return np.where(places[:, None] == places, alpha[0], alpha[1])

    def _pair_sums(self, rows: Rows, values: Array | float) -> Array:
        """By cluster, Σ weight × valueₛ valueₜ over the pairs within cells, and between them."""
        cells = self.cells(rows.clusters)
        sums, within = cells.pair_sums(rows.weights * values)
        return np.c_[within, (cells.clusters.sum(sums) ** 2 - cells.clusters.sum(sums**2)) / 2]


class Decay(BySubgroup):
    """α₀ ρ^lag, with α₀ ≥ 0 and ρ from 0 to 1. ρ is solved for the smallest gap."""

    labels = ("within", "decay")

    def __init__(self, name: str, panel: Panel, subgroups: Subgroups) -> None:
        super().__init__(name, panel, subgroups)
        if subgroups.clock is None:
            raise DataError(
                f"The subgroups {subgroups.name!r} are labels whose order is not known, and a "
                "correlation that decays needs it. Give numbers, dates, or pd.Categorical(..., "
                'categories=[...], ordered=True); or if they have no order use corr="nested".'
            )
        self.clock, starts = subgroups.clock, self.all_cells.bounds[:-1]
        gaps = np.diff(self.clock[self.places], prepend=0)
        self.unit, self.typical, whole = chains.Gaps.of(np.delete(gaps, starts))
        gaps[starts] = 0
        self.steps = (gaps / self.unit).round() if whole else gaps / self.unit

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        from scipy.optimize import brentq

        cells = self.cells(rows.clusters)
        (z, products), (w, pairs) = (cells.pair_sums(rows.weights * x) for x in (rows.z, 1.0))
        counted = cells.clusters.spread(counts)

        def sums(rho: float) -> tuple[float, float, float]:
            """f = Σ ρ^lag zₛ zₜ and g = Σ ρ^(2 lag), of which α₀ is f/g; and the slope of f/√g."""
            r, slope = chains.powers(rho, self.steps)
            f, df = np.dot(chains.over_earlier(r, slope, z), counted * z)
            g, half_dg = np.dot(chains.over_earlier(r * r, r * slope, w), counted * w)
            f, g = f + counts @ products, g + counts @ pairs + 1e-300
            return f, g, (df - f * half_dg / g) / np.sqrt(g)

        def score(rho: float) -> float:
            return sums(rho)[2]

        if start is None or not start[0]:
            grid = np.linspace(0, 1, 11) ** (1 / self.typical)
            rho = grid[np.argmax([f / np.sqrt(g) for f, g, _ in map(sums, grid)])]
        else:
            rho = start[1]
        ends = chains.bracket(score, rho, 0.01 / self.typical, 0.0)
        rho = ends[0] if len(ends) == 1 else brentq(score, *ends, xtol=1e-16)
        f, g, _ = sums(rho)
        return np.array([f / g, rho]) if f > 0 else np.zeros(2)

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        cells, (within, rho) = self.cells(rows.clusters), alpha
        if rho > 1 - 1e-9 or len(cells.sizes) == 1:
            return _solve_nested(cells, within, within, values)
        if not 1 - within > SINGULAR:
            raise NotPositiveDefinite
        # The inverse of ρ^lag is tridiagonal, and so is the matrix of Woodbury's identity.
        r = chains.powers(rho, self.steps[cells.span])[0]
        own = 1 / (1 - r * r)
        band = (1 - within) * np.array([-r * own, own + np.append(own[1:] - 1, 0)])
        band[1] += within * cells.sizes
        shared = within * linalg.solveh_banded(band, cells.sum(values), check_finite=False)
        return (values - shared[cells.of_row]) / (1 - within)

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        cells, within, weighted = self.cells(rows.clusters), alpha[0], rows.weights * rows.z
        (z, products), (w, pairs) = cells.pair_sums(weighted), cells.pair_sums(rows.weights)
        r, slope = chains.powers(alpha[1], self.steps[cells.span])
        earlier, later = chains.over_earlier(r, slope, z), chains.over_later(r, slope, z)
        f, df = (cells.clusters.sum(x, z) for x in earlier)
        g, mixed, steep = (
            cells.clusters.sum(x, w) for x in chains.squares_over_earlier(r, slope, w)
        )
        f, g = f + products, g + pairs
        scores = np.c_[f - within * g, within * (df - within * mixed)]
        information = np.c_[g, within * mixed, within * mixed, within**2 * steep].reshape(-1, 2, 2)
        slopes = np.c_[z + earlier[0] + later[0], within * (earlier[1] + later[1])][cells.of_row]
        slopes[:, 0] -= weighted
        slopes *= rows.weights[:, None]
        return Linearised(scores, information if each else information.sum(axis=0), slopes)

    def correlations(self, alpha: Array, places: Array) -> Array:
        lags = np.abs(np.subtract.outer(self.clock[places], self.clock[places]))
        return alpha[0] * alpha[1] ** (lags / self.unit)

    def has_errors(self, clusters: Clusters, alpha: Array) -> bool:
        return super().has_errors(clusters, alpha) and alpha[0] > 0 and 0 < alpha[1] < 1

    def reported(self, alpha: Array) -> tuple[Array, Array]:
        rho, slope = chains.per_time(alpha[1:], self.unit)
        return np.append(alpha[0], rho), np.append(1.0, slope)

    def solved(self, reported: Array) -> Array:
        return np.array([reported[0], reported[1] ** self.unit])

    def refuse_unless_reportable(self, alpha: Array) -> None:
        if not np.allclose(self.solved(self.reported(alpha)[0]), alpha, rtol=0, atol=1e-7):
            raise ModelError(
                f"Subgroups are at least {self.unit:g} apart, so the decay over one unit rounds to "
                f"0 or 1. Rescale {self.subgroups.name!r} so that the gaps are nearer to 1."
            )

    def notes(self, panel: Panel) -> list[str]:
        return [*super().notes(panel), "The decay is over one unit of them, or for dates one day."]


def _solve_nested(cells: Cells, within: float, between: float, values: Array) -> Array:
    """R⁻¹ values, by Sherman and Morrison's formula for each cell and then for each cluster."""
    clusters, roots = cells.clusters, 1 - within + cells.sizes * (within - between)
    if not min(1 - within, roots.min()) > SINGULAR:
        raise NotPositiveDefinite
    largest_roots = 1 + between * clusters.sum(cells.sizes / roots)
    if not largest_roots.min() > SINGULAR:
        raise NotPositiveDefinite
    sums = cells.sum(values[:, 0] if values.shape[1] == 1 else values).reshape(len(roots), -1)
    sums /= roots[:, None]
    totals = clusters.spread(clusters.sum(sums) * (between / largest_roots)[:, None])
    shared = (within - between) / (1 - within) * sums + totals / roots[:, None]
    return values / (1 - within) - shared[cells.of_row]

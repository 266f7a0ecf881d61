"""The first-order autoregressive correlation, for times with any gaps."""

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import Correlation, Linearised, Rows, solve_markov
from bayespsy.gee.correlations.chains import (
    Curve,
    Gaps,
    before,
    bracket,
    carry,
    over_earlier,
    over_later,
    per_time,
    powers,
    squares_over_earlier,
)
from bayespsy.gee.inputs.clusters import Clusters
from bayespsy.gee.inputs.panel import Panel

_FEW_TIMES = 50


class AR1(Correlation):
    """ρ = α^lag, solved for the correlation at the smallest gap.

    Sums over all pairs are first-order recurrences along the rows, so they take linear time.
    """

    size = 1

    def __init__(self, name: str, panel: Panel) -> None:
        self.name, self.clock = name, panel.ordered_clock("an AR(1) correlation")
        gaps = np.delete(np.diff(self.clock[panel.times]), panel.clusters.bounds[1:-1] - 1)
        self.unit, self.typical, self.whole = Gaps.of(gaps)

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        from scipy.optimize import brentq

        few = len(self.clock) <= _FEW_TIMES
        loss, score = (self._over_lags if few else self._over_rows)(rows, counts)
        # The loss can have a minimum on each side of zero, so the first search is global.
        grid = np.linspace(-0.95 if self.whole else 0.05, 0.95, 20 if self.whole else 10)
        grid = np.sign(grid) * np.abs(grid) ** (1 / self.typical)
        rho = min(grid, key=loss) if start is None else start[0]
        ends = bracket(score, rho, 0.01 / self.typical, -1.0 if self.whole else 0.0)
        return np.array([ends[0] if len(ends) == 1 else brentq(score, *ends, xtol=1e-16)])

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        return solve_markov(powers(alpha[0], self._steps(rows.clusters))[0], values)

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        w, wz = rows.weights, rows.weights * rows.z
        r, slope = powers(alpha[0], self._steps(rows.clusters))
        earlier, later = over_earlier(r, slope, wz)[1], over_later(r, slope, rows.later * rows.z)[1]
        _, mixed, squared_slopes = squares_over_earlier(r, slope, w)
        terms, slopes = rows.later * (rows.z * earlier - mixed), rows.later * earlier + w * later
        information = rows.clusters.sum(squared_slopes, rows.later)
        return Linearised.of_one(rows.clusters.sum(terms), information, slopes, each, terms)

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        steps = np.abs(np.subtract.outer(self.clock[times], self.clock[times])) / self.unit
        with np.errstate(invalid="ignore"):
            return alpha[0] ** (steps.round(6) if self.whole else steps)

    def has_errors(self, clusters: Clusters, alpha: Array) -> bool:
        return super().has_errors(clusters, alpha) and alpha[0] != 0

    def reported(self, alpha: Array) -> tuple[Array, Array]:
        return per_time(alpha, self.unit)

    def solved(self, reported: Array) -> Array:
        return per_time(reported, 1 / self.unit)[0]

    def refuse_unless_reportable(self, alpha: Array) -> None:
        if not np.allclose(self.solved(self.reported(alpha)[0]), alpha, rtol=0, atol=1e-7):
            raise ModelError(
                f"Visits are at least {self.unit:g} apart, so the AR(1) correlation over one unit "
                "of time rounds to 0 or 1. Rescale time so that the gaps are nearer to 1."
            )

    def notes(self, panel: Panel) -> list[str]:
        daily = ["The AR(1) alpha is the correlation over one day."]
        return super().notes(panel) + (daily if panel.time_labels.dtype.kind in "mM" else [])

    def estimate_notes(self, reported: Array) -> list[str]:
        if self.unit != 1 and reported[0] < 0:
            return [f"The sign of alpha alternates with each {self.unit:g} units of time."]
        return []

    def _over_lags(self, rows: Rows, counts: Array) -> tuple[Curve, Curve]:
        """Σ wₛ wₜ (zₛ zₜ - ρₛₜ)², less a constant, and U; from the sums for each pair of times."""

        def sums(values: Array | float) -> tuple[Array, Array]:
            counted = rows.weights * values * rows.clusters.spread(counts)
            earlier, later, totals = rows.clusters.time_products(counted, rows.later * values)
            steps = (self.clock[later] - self.clock[earlier]) / self.unit
            return steps.round() if self.whole else np.maximum(steps, 1), totals

        (d, products), (e, pairs) = sums(rows.z), sums(1.0)
        return (
            lambda rho: pairs @ rho ** (2 * e) - 2 * products @ rho**d,
            lambda rho: products @ (d * rho ** (d - 1)) - pairs @ (e * rho ** (2 * e - 1)),
        )

    def _over_rows(self, rows: Rows, counts: Array) -> tuple[Curve, Curve]:
        """The same two, in time that is linear in the rows however long a cluster is."""
        steps, counted = self._steps(rows.clusters), rows.clusters.spread(counts)
        w, wz = rows.weights, rows.weights * rows.z
        counted_w, counted_wz = counted * rows.later, counted * rows.later * rows.z

        def loss(rho: float) -> float:
            r = powers(rho, steps)[0]
            squares, products = carry(r * r, r * r * before(w)), carry(r, r * before(wz))
            return counted_w @ squares - 2 * counted_wz @ products

        def score(rho: float) -> float:
            r, slope = powers(rho, steps)
            products, squares = over_earlier(r, slope, wz)[1], over_earlier(r * r, r * slope, w)[1]
            return counted_wz @ products - counted_w @ squares

        return loss, score

    def _steps(self, clusters: Clusters) -> Array:
        """The gap before each visit, in units; zero at a cluster's first."""
        steps = np.diff(self.clock[clusters.times], prepend=0) / self.unit
        steps[clusters.bounds[:-1]] = 0
        return steps.round() if self.whole else steps

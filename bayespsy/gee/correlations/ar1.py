"""The first-order autoregressive correlation, for times with any gaps."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import Correlation, Linearised, Rows, solve_markov
from bayespsy.gee.inputs.clusters import Clusters
from bayespsy.gee.inputs.panel import Panel

_FEW_TIMES = 50

_Curve = Callable[[float], float]


class AR1(Correlation):
    """ρ = α^lag, solved for the correlation at the smallest gap, ``unit``.

    ``clock`` holds the distinct times and ``typical`` the median gap in units. A negative
    correlation has powers only if every gap is a ``whole`` number of units. Sums over all pairs
    are first-order recurrences along the rows, so they take linear time.
    """

    size = 1

    def __init__(self, name: str, panel: Panel) -> None:
        self.name, self.clock = name, panel.ordered_clock("an AR(1) correlation")
        gaps = np.delete(np.diff(self.clock[panel.times]), panel.clusters.bounds[1:-1] - 1)
        steps = gaps / gaps.min()
        self.unit, self.typical = float(gaps.min()), float(np.median(steps))
        self.whole = np.allclose(steps, steps.round(), rtol=0, atol=1e-6) and steps.max() < 1e5

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        from scipy.optimize import brentq

        few = len(self.clock) <= _FEW_TIMES
        loss, score = (self._over_lags if few else self._over_rows)(rows, counts)
        # The loss can have a minimum on each side of zero, so the first search is global.
        grid = np.linspace(-0.95 if self.whole else 0.05, 0.95, 20 if self.whole else 10)
        grid = np.sign(grid) * np.abs(grid) ** (1 / self.typical)
        rho = min(grid, key=loss) if start is None else start[0]
        ends = _bracket(score, rho, 0.01 / self.typical, -1.0 if self.whole else 0.0)
        return np.array([ends[0] if len(ends) == 1 else brentq(score, *ends, xtol=1e-16)])

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        return solve_markov(_powers(alpha[0], self._steps(rows.clusters))[0], values)

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        w, wz = rows.weights, rows.weights * rows.z
        r, slope = _powers(alpha[0], self._steps(rows.clusters))
        earlier = _earlier(r, slope, wz)[1]
        later = _earlier(_before(r[::-1]), _before(slope[::-1]), wz[::-1])[1][::-1]
        squares, mixed = _earlier(r * r, r * slope, w)
        added = 2 * r * slope * _before(mixed) + slope**2 * _before(squares + w)
        scores = rows.clusters.sum(wz * earlier - w * mixed)
        information = rows.clusters.sum(w * _carry(r * r, added))
        return Linearised.of_one(scores, information, w * (earlier + later), each)

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        steps = np.abs(np.subtract.outer(self.clock[times], self.clock[times])) / self.unit
        with np.errstate(invalid="ignore"):
            return alpha[0] ** (steps.round(6) if self.whole else steps)

    def has_errors(self, clusters: Clusters, alpha: Array) -> bool:
        return super().has_errors(clusters, alpha) and alpha[0] != 0

    def reported(self, alpha: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            per_time = np.sign(alpha) * np.abs(alpha) ** (1 / self.unit)
            return per_time, per_time / (alpha * self.unit)

    def solved(self, reported: Array) -> Array:
        return np.sign(reported) * np.abs(reported) ** self.unit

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

    def _over_lags(self, rows: Rows, counts: Array) -> tuple[_Curve, _Curve]:
        """Σ wₛ wₜ (zₛ zₜ - ρₛₜ)², less a constant, and U; from the sums for each pair of times."""

        def sums(values: Array) -> tuple[Array, Array]:
            counted = values * rows.clusters.spread(counts)
            earlier, later, totals = rows.clusters.time_products(counted, values)
            steps = (self.clock[later] - self.clock[earlier]) / self.unit
            return steps.round() if self.whole else np.maximum(steps, 1), totals

        (d, products), (e, pairs) = sums(rows.weights * rows.z), sums(rows.weights)
        return (
            lambda rho: pairs @ rho ** (2 * e) - 2 * products @ rho**d,
            lambda rho: products @ (d * rho ** (d - 1)) - pairs @ (e * rho ** (2 * e - 1)),
        )

    def _over_rows(self, rows: Rows, counts: Array) -> tuple[_Curve, _Curve]:
        """The same two, in time that is linear in the rows however long a cluster is."""
        steps, counted = self._steps(rows.clusters), rows.clusters.spread(counts)
        w, wz = rows.weights, rows.weights * rows.z
        counted_w, counted_wz = counted * w, counted * wz

        def loss(rho: float) -> float:
            r = _powers(rho, steps)[0]
            squares, products = _carry(r * r, r * r * _before(w)), _carry(r, r * _before(wz))
            return counted_w @ squares - 2 * counted_wz @ products

        def score(rho: float) -> float:
            r, slope = _powers(rho, steps)
            products, squares = _earlier(r, slope, wz)[1], _earlier(r * r, r * slope, w)[1]
            return counted_wz @ products - counted_w @ squares

        return loss, score

    def _steps(self, clusters: Clusters) -> Array:
        """The gap before each visit, in units; zero at a cluster's first."""
        steps = np.diff(self.clock[clusters.times], prepend=0) / self.unit
        steps[clusters.bounds[:-1]] = 0
        return steps.round() if self.whole else steps


def _powers(rho: float, steps: Array) -> tuple[Array, Array]:
    """ρ^steps and its derivative, both zero where a cluster begins."""
    lower = (steps > 0).astype(float)
    np.power(rho, steps - 1, out=lower, where=steps > 1)
    return rho * lower, steps * lower


def _before(values: Array) -> Array:
    return np.append(0.0, values[:-1])


def _carry(r: Array, added: Array) -> Array:
    """The recurrence xₜ = rₜ xₜ₋₁ + addedₜ, as a bidiagonal system."""
    band = np.zeros((len(r), 2))
    band[:-1, 1] = -r[1:]
    return lapack.dtbtrs(band.T, added, uplo="L", diag="U")[0]


def _earlier(r: Array, slope: Array, values: Array) -> tuple[Array, Array]:
    """For each t, Σ ρₛₜ valueₛ over s < t, where ρ is a product of r; and its derivative."""
    sums = _carry(r, r * _before(values))
    return sums, _carry(r, slope * _before(sums + values))


def _bracket(score: _Curve, rho: float, step: float, lowest: float) -> tuple[float, ...]:
    """Walk downhill from ρ: to two ends between which the score is zero, or to one on a bound."""
    direction = np.sign(score(rho))
    while direction and (further := float(np.clip(rho + direction * step, lowest, 1))) != rho:
        if np.sign(score(further)) != direction:
            return rho, further
        rho, step = further, 4 * step
    return (rho,)

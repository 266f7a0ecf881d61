"""Sums over all pairs along a chain whose correlations multiply, in linear time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayespsy.core.record import Array

Curve = Callable[[float], float]


class Gaps(NamedTuple):
    """The smallest gap, the median gap in such units, and whether all are whole numbers of them.

    A negative correlation has powers only if they are.
    """

    unit: float
    typical: float
    whole: bool

    @classmethod
    def of(cls, gaps: Array) -> "Gaps":
        steps = gaps / gaps.min()
        whole = np.allclose(steps, steps.round(), rtol=0, atol=1e-6) and steps.max() < 1e5
        return cls(float(gaps.min()), float(np.median(steps)), whole)


def per_time(rho: Array, unit: float) -> tuple[Array, Array]:
    """The correlation over one unit of time from that over ``unit``, and its derivative."""
    with np.errstate(all="ignore"):
        values = np.sign(rho) * np.abs(rho) ** (1 / unit)
        return values, values / (rho * unit)


def powers(rho: float, steps: Array) -> tuple[Array, Array]:
    """ρ^steps and its derivative, both zero where a cluster begins."""
    lower = (steps > 0).astype(float)
    np.power(rho, steps - 1, out=lower, where=steps > 1)
    return rho * lower, steps * lower


def before(values: Array) -> Array:
    return np.append(0.0, values[:-1])


def carry(r: Array, added: Array) -> Array:
    """The recurrence xₜ = rₜ xₜ₋₁ + addedₜ, as a bidiagonal system."""
    band = np.zeros((len(r), 2))
    band[:-1, 1] = -r[1:]
    return lapack.dtbtrs(band.T, added, uplo="L", diag="U")[0]


def over_earlier(r: Array, slope: Array, values: Array) -> tuple[Array, Array]:
    """For each t, Σ ρₛₜ valueₛ over s < t, where ρ is a product of r; and its derivative."""
    sums = carry(r, r * before(values))
    return sums, carry(r, slope * before(sums + values))


def over_later(r: Array, slope: Array, values: Array) -> tuple[Array, Array]:
    """The same over s > t."""
    sums, slopes = over_earlier(before(r[::-1]), before(slope[::-1]), values[::-1])
    return sums[::-1], slopes[::-1]


def squares_over_earlier(r: Array, slope: Array, weights: Array) -> tuple[Array, Array, Array]:
    """For each t, the weighted sums over s < t of ρ², of ρ ρ′ and of ρ′²."""
    squares, mixed = over_earlier(r * r, r * slope, weights)
    added = 2 * r * slope * before(mixed) + slope**2 * before(squares + weights)
    return squares, mixed, carry(r * r, added)


def bracket(score: Curve, rho: float, step: float, lowest: float) -> tuple[float, ...]:
    """Walk downhill from ρ: to two ends between which the score is zero, or to one on a bound."""
    direction = np.sign(score(rho))
    while direction and (further := float(np.clip(rho + direction * step, lowest, 1))) != rho:
        if np.sign(score(further)) != direction:
            return rho, further
        rho, step = further, 4 * step
    return (rho,)

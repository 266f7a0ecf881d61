"""Score distributions, and the ways in which one is mapped onto another.

Each class holds a batch of distributions, one a row, and has an increasing function F of the
score. Equating solves G(y) = F(x), so its change is (F' dx + dF - dG) / G' whatever F is.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array, Record

#: No probability is taken as smaller than this, so that F rises over scores that nobody has.
FLOOR = 1e-280
_TINY = 1e-300
_NEWTON_STEPS = 20
#: A sum over a long scale of scores takes about this much memory for each term, in numbers.
_ROOM = 64
#: A number of persons, if it is known.
Size = float | None
Curve = Callable[[Array], Array]


class Distribution:
    """Probabilities of the scores 0, 1, ..., estimated from ``n`` persons if that is known.

    Here F is the standard score, which gives linear equating. A subclass brings another F.
    ``step`` is the distance between scores in the user's units, for an F that depends on it.
    """

    def __init__(self, probabilities: Array, n: Size, step: float = 1.0) -> None:
        self.probabilities, self.step = np.maximum(probabilities, FLOOR), step
        self.scores = np.arange(probabilities.shape[1], dtype=float)
        self.mean = self.probabilities @ self.scores[:, None]
        self.squares = (self.scores - self.mean) ** 2
        self.variance = np.sum(self.probabilities * self.squares, axis=1, keepdims=True)
        self.variance *= 1 if n is None else n / (n - 1)

    def onto(self, target: Any, x: Array) -> Array:
        """The target's scores that match ``x``, distribution by point."""
        return target.mean + np.sqrt(target.variance / self.variance) * (x - self.mean)

    def gradient(self, x: Array) -> Array:
        """F' at each point."""
        return np.ones_like(x) / np.sqrt(self.variance)

    def rise(self, x: Array, side: Array, changes: Array) -> Array:
        """Of a single distribution: dF at fixed points, for each row of changes in probability."""
        return -np.add(*self.moves(x, changes)) * self.gradient(x)

    def side(self, x: Array) -> Array:
        """1 where the lower tail is the one to sum, and -1 where the upper is."""
        return np.where(x <= self.mean, 1.0, -1.0)

    def moves(self, x: Array, changes: Array) -> tuple[Array, Array]:
        """How far points move with the mean, and with the standard deviation.

        This is the large-sample derivative, which takes n / (n - 1) as 1.
        """
        stretch = changes @ self.squares.T / (2 * self.variance)
        return changes @ self.scores[:, None], stretch * (x - self.mean)


class Kernel(Record):
    """A symmetric distribution of unit scale.

    ``slope`` is the derivative of the density, and ``scale`` the default scale. A kernel that
    ``shrinks`` pulls the scores toward their mean, so that smoothing adds no variance.
    """

    cdf: Curve
    quantile: Curve
    density: Curve
    slope: Curve
    variance: float
    scale: float = 1.0
    shrinks: bool = True
    #: Whether the density has steps, so that the search for a bandwidth needs a finer grid.
    rough: bool = False


class Continuised(Distribution):
    """Kernel equating: F(x) = Σ rⱼ K((x - a xⱼ - (1 - a) μ) / (a h)).

    ``spread`` is the bandwidth times the kernel's scale. Beyond the support of a bounded kernel
    F goes on with the slope 1, so that no two scores tie.
    """

    def __init__(self, probabilities: Array, n: Size, kernel: Kernel, spread: float) -> None:
        super().__init__(probabilities, n)
        added = kernel.variance * spread**2 if kernel.shrinks else 0
        self.kernel, self.shrinkage = kernel, np.sqrt(self.variance / (self.variance + added))
        self.centres = self.mean + self.shrinkage * (self.scores - self.mean)
        self.spread, self.width = spread, self.shrinkage * spread

    def onto(self, target: Any, x: Array) -> Array:
        side = self.side(x)
        tail = self._mix(self.kernel.cdf, x, side)
        y = target.quantile(side, np.clip(tail, _TINY, 1 - 1e-15), super().onto(target, x))
        return y + self._overshoot(x)

    def gradient(self, x: Array) -> Array:
        return np.where(np.abs(self._overshoot(x)) > 1e-9, 1, self.density(x))

    def density(self, x: Array, neglected: float = _TINY) -> Array:
        """F' at each point, from the scores whose kernels have more than so much beyond it."""
        return self._mix(self.kernel.density, x, neglected=neglected) / self.width

    def slope(self, x: Array) -> Array:
        """F'' at each point."""
        return self._mix(self.kernel.slope, x) / self.width**2

    def rise(self, x: Array, side: Array, changes: Array) -> Array:
        direct = np.empty((len(changes), x.shape[1]))
        for own in chunks(x.shape[1], min(_ROOM * len(self.scores), 20_000)):
            z = (x[0, own] - self.centres.T) * (side[0, own] / self.width)
            direct[:, own] = changes @ self.kernel.cdf(z)
        by_mean, by_sd = self.moves(x - self._overshoot(x), changes)
        moved = (1 - self.shrinkage) * by_mean + (1 - self.shrinkage**2) * by_sd
        return side * direct - self.gradient(x) * moved

    def _overshoot(self, x: Array) -> Array:
        reach = self.width * self.kernel.quantile(np.ones(1))
        return x - np.clip(x, self.centres[:, :1] - reach, self.centres[:, -1:] + reach)

    def _mix(
        self, curve: Curve, x: Array, side: Array | None = None, neglected: float = _TINY
    ) -> Array:
        """`_sums` of one curve, at points by (distribution, point)."""
        rows, sides = np.arange(x.size) // x.shape[1], None if side is None else side.ravel()
        return self._sums([curve], rows, x.ravel(), sides, neglected)[0].reshape(x.shape)

    def _sums(
        self, curves: list[Curve], rows: Array, x: Array, side: Array | None, neglected: float
    ) -> Array:
        """Σ rⱼ curve(zⱼ) for each curve, at one point of each of these distributions.

        With a ``side`` the first curve is the cdf, and its sum the tail on that side. Only the
        scores within the kernel's reach are visited.
        """
        size, reach = len(self.scores), -self.kernel.quantile(np.array(neglected)) * self.spread
        span = min(2 * int(reach) + 5, size)
        scale, sums = 1 / self.spread if side is None else side / self.spread, []
        place = (x - self.centres[rows, 0]) / self.shrinkage[rows, 0]
        first = np.clip(np.nan_to_num(place) - span // 2, 0, size - span).astype(int)
        windows = sliding_window_view(self.probabilities, span, axis=1)
        place, scale = np.broadcast_arrays(place - first, scale)
        for own in chunks(len(x), _ROOM * span):
            z = (place[own, None] - self.scores[:span]) * scale[own, None]
            near = windows[rows[own], first[own]]
            sums.append([np.vecdot(near, curve(z)) for curve in curves])
        result = np.concatenate(sums, axis=1)
        if side is not None and span < size:
            below, above = self._tails
            result[0] += np.where(side > 0, below[rows, first], above[rows, size - span - first])
        return result

    @cached_property
    def _tails(self) -> Array:
        """By (end, distribution, number of scores): the mass of so many at the low or high end."""
        ends = np.array([self.probabilities, self.probabilities[:, ::-1]])
        return np.pad(ends.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])

    def quantile(self, side: Array, tail: Array, start: Array) -> Array:
        """Where the tail on this side has this mass: Newton's method on its log, in a bracket."""
        reach = side * self.width * self.kernel.quantile(tail)
        low, high = ((self.centres[:, [end]] + reach).ravel() for end in (0, -1))
        y, side, goal = np.clip(start.ravel(), low, high), side.ravel(), np.log(tail).ravel()
        left = np.arange(len(y))
        for iteration in range(200):
            mass, density = self._at(left // tail.shape[1], y[left], side[left])
            gap = side[left] * (np.log(mass) - goal[left])
            high[left[gap > 0]], low[left[gap < 0]] = y[left[gap > 0]], y[left[gap < 0]]
            step = np.where(np.abs(gap) < 1e-13, 0, -gap * mass / np.maximum(density, _TINY))
            close = (np.abs(step) < 1e-8) & (np.abs(gap) < 1e-4)
            newton = y[left] + step
            trusted = (low[left] < newton) & (newton < high[left])
            trusted &= iteration < _NEWTON_STEPS or iteration % 2 == 1
            y[left] = np.where(close | trusted, newton, (low[left] + high[left]) / 2)
            left = left[~close & (high[left] - low[left] > 1e-11)]
            if not left.size:
                break
        return y.reshape(tail.shape)

    def _at(self, rows: Array, y: Array, side: Array) -> tuple[Array, Array]:
        """The tail's mass and the density, at one point of each of these distributions."""
        mass, density = self._sums([self.kernel.cdf, self.kernel.density], rows, y, side, _TINY)
        return np.maximum(mass, _TINY), density / self.width[rows, 0]

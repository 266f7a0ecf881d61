"""Percentile-rank equating."""

import numpy as np

from bayespsy.core.record import Array
from bayespsy.equating.methods.distributions import Continuised
from bayespsy.equating.methods.kernels import uniform


class Ranked(Continuised):
    """Each score is spread evenly over a unit interval.

    Where the target's ranks are flat the answer is the middle of the flat stretch, and the ranks
    0 and 100 go half a point beyond its range (Kolen and Brennan's conventions).
    """

    def __init__(self, probabilities: Array, n: float | None, step: float = 1.0) -> None:
        super().__init__(probabilities, n, uniform.KERNEL, 0.0)
        self.spread, self.width = 0.5, self.width + 0.5

    def quantile(self, side: Array, tail: Array, start: Array) -> Array:
        from_below = _percentile(self.probabilities, tail)
        from_above = self.scores[-1] - _percentile(self.probabilities[:, ::-1], tail)
        return np.where(side > 0, from_below, from_above)


def _percentile(probabilities: Array, rank: Array) -> Array:
    cumulative, ends = np.cumsum(probabilities, axis=1), []
    for slack in (1 - 1e-12, 1 + 1e-12):
        score = np.sum(cumulative[:, None, :-1] < (slack * rank)[..., None], axis=-1)
        through, own = (np.take_along_axis(x, score, axis=1) for x in (cumulative, probabilities))
        ends.append(score + 0.5 - (through - rank) / own)
    return np.where(rank > 1e-250, np.mean(ends, axis=0), -0.5)

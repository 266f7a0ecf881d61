"""Methods that match one distribution to another, directly or through the anchor."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array
from bayespsy.equating.methods.distributions import Distribution
from bayespsy.equating.methods.method import Given, Method, positions


def sparse_cautions(sparse: Sequence[Any]) -> list[str]:
    """For a method that follows each score's own frequency."""
    if not len(sparse):
        return []
    return [
        f"Few persons have the scores {listing(sparse)}, so the SEE there is noisy and the "
        "intervals cover too seldom. Presmooth with bp.LogLinear."
    ]


class Matching(Method):
    """A subclass says how a distribution is made continuous."""

    reads_distributions = True

    def distribution(self, name: str, probabilities: Array) -> Distribution:
        raise NotImplementedError

    @property
    def steps(self) -> list[tuple[str, str]]:
        return [("x", "anchor_p"), ("anchor_q", "y")] if "anchor_p" in self.sizes else [("x", "y")]

    def step(self, source: str, target: str, given: Given, x: Array) -> Array:
        """Carry scores from one distribution to another."""
        start, end = (self.distribution(name, given[name]) for name in (source, target))
        return start.onto(end, x)

    def at(self, given: Given, x: Array) -> Array:
        for source, target in self.steps:
            x = self.step(source, target, given, x)
        return x

    def stages(self, given: Given) -> Iterator[tuple[str, str, Array]]:
        for source, target in self.steps:
            yield source, target, self.step(source, target, given, positions(given[source]))

    def carry(self, given: Given, changes: Given, x: Array, moved: Array) -> tuple[Array, Array]:
        for source, target in self.steps:
            start, end = (self.distribution(name, given[name]) for name in (source, target))
            y, side = start.onto(end, x), start.side(x)
            rise = start.gradient(x) * moved + start.rise(x, side, changes[source])
            rise -= end.rise(y, side, changes[target])
            # Where the target has next to no density, the function jumps and has no derivative.
            slope = end.gradient(y)
            x, moved = y, rise / np.where(np.abs(rise) < 1e6 * slope, slope, np.nan)
        return x, moved

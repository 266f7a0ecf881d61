"""The thresholds of partial credit items, in one row. A binary item has one.

An answer y passes the item's thresholds 1 … y, so a raw score is the number of thresholds passed.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from bayespsy.core.record import Array, Record


class Steps(Record):
    tops: Array  # each item's highest category

    @cached_property
    def item(self) -> Array:
        """Each threshold's item."""
        return np.repeat(np.arange(len(self.tops)), self.tops)

    @cached_property
    def height(self) -> Array:
        """Each threshold's number within its item, from 1."""
        return np.arange(self.size) - (self.tops.cumsum() - self.tops)[self.item] + 1

    @cached_property
    def size(self) -> int:
        """The number of thresholds, which is also the highest raw score."""
        return int(self.tops.sum())

    @property
    def binary(self) -> bool:
        return self.size == len(self.tops)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The pairs of thresholds that belong to one item, in both orders and with themselves."""
        first, second = np.nonzero(self.item[:, None] == self.item)
        return first, second

    def passed(self, codes: Array) -> Array:
        """Person by threshold. A blank passes none."""
        return codes[:, self.item] >= self.height

    def beside(self, passed: Array, asked: Array | float) -> tuple[Array, Array]:
        """How many chose the category below each threshold and above it, from how many passed."""
        earlier, later, first, last = self._neighbours
        below = np.where(first, asked, passed[..., earlier]) - passed
        return below, passed - np.where(last, 0, passed[..., later])

    def curves(self, difficulty: Array, ability: Array) -> tuple[Array, Array]:
        """The chance of passing, threshold by ability; and the log normaliser, item by ability."""
        category = np.arange(self.tops.max() + 1)
        padded = np.full((len(category), *difficulty.shape[:-1], len(self.tops)), np.inf)
        padded[0], padded[self.height, ..., self.item] = 0, np.moveaxis(difficulty, -1, 0)
        logits = np.multiply.outer(category, ability)[..., None, :] - padded.cumsum(0)[..., None]
        chances, norms = normalise(logits, 0)
        for k in category[-2:0:-1]:
            chances[k] += chances[k + 1]
        return np.moveaxis(chances[self.height, ..., self.item, :], 0, -2), norms[0]

    def by_item(self, values: Array) -> Array:
        """Sum threshold by ability over each item's thresholds."""
        return np.add.reduceat(values, np.flatnonzero(self.height == 1), axis=-2)

    def moments(self, passing: Array) -> tuple[Array, Array]:
        """The mean and variance of each item's score, from the chances of `curves`."""
        mean = self.by_item(passing)
        return mean, self.by_item(passing * (2 * self.height[:, None] - 1)) - mean**2

    def answers(self, difficulty: Array, ability: Array, chance: Array) -> Array:
        """Person by item: the answers at these abilities, from as many uniform random numbers."""
        passed = chance.T[self.item] < self.curves(difficulty, ability)[0]
        return self.by_item(passed.astype(np.int8)).T

    @cached_property
    def _neighbours(self) -> tuple[Array, ...]:
        place, last = np.arange(self.size), self.height == self.tops[self.item]
        return place - 1, (place + 1) % self.size, self.height == 1, last


def normalise(logits: Array, axis: int) -> tuple[Array, Array]:
    """The probabilities that the logits stand for, and the log of the normalising sum."""
    top = logits.max(axis=axis, keepdims=True)
    shares = logits - top
    total = np.exp(shares, out=shares).sum(axis=axis, keepdims=True)
    shares *= 1 / total
    return shares, top + np.log(total)


def threshold_index(items: Sequence[Hashable], steps: Steps) -> pd.Index:
    """The items; or if any is rated, (item, threshold)."""
    index = pd.Index(items, name="item", tupleize_cols=False)
    if steps.binary:
        return index
    heights = np.arange(1, steps.tops.max() + 1)
    codes = [steps.item, steps.height - 1]
    return pd.MultiIndex([index, heights], codes, names=["item", "threshold"])

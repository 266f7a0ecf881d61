"""What an item model is: response functions of the predictors η = a (θ - b), one a threshold.

The axes are (..., item, threshold or category, ability), and c is the guessing parameter.
"""

from functools import cache
from typing import Any, TypeAlias

import numpy as np

from bayespsy.core.record import Array

#: Added to a probability before it is divided by or its logarithm is taken.
TINY = 1e-300
#: NumPy's or PyTensor's: an array, and a module of functions for it.
Tensor: TypeAlias = Any
Library: TypeAlias = Any


class ItemModel:
    """A subclass gives its names, the traits that it has, `probabilities` and `derivatives`."""

    name: str
    title: str
    adjective: str  #: As in "a 2PL item".
    link: str  #: Models with the same link have the same curve for a binary item.
    ratings = False  #: An item may have more than two categories.
    guessing = False  #: It has the parameter c.
    ordered = False  #: Its thresholds must be in order.
    equal_slopes = False  #: All items share one slope.
    unit_slopes = False  #: All slopes are 1.
    equal_steps = False  #: An item's thresholds are its location plus steps that all share.
    exponential_family = False  #: The log odds of any two categories are linear in the predictors.

    def probabilities(self, eta: Tensor, c: Tensor, xp: Library, special: Library) -> Tensor:
        """Each category's probability. Formed as a difference, one would lose its tail."""
        raise NotImplementedError

    def derivatives(self, eta: Array, c: Array, p: Array) -> Array:
        """(..., item, category, each η and then any c, ability): those of the probabilities."""
        raise NotImplementedError

    def band(self, categories: int) -> Array:
        """By category: the η, and then any c, on which its probability depends."""
        return np.tile(np.arange(categories - 1 + self.guessing), (categories, 1))

    def band_derivatives(self, eta: Array, c: Array, p: Array) -> Array:
        """As `derivatives`, in those of the `band` alone. A narrow band speeds up long scales."""
        return self.derivatives(eta, c, p)

    def has_curves_of(self, other: "ItemModel", categories: int) -> bool:
        """Whether the same parameters give an item the same curves in both models."""
        if categories == 2:
            return self.link == other.link
        return type(self).probabilities is type(other).probabilities


def padding(categories: Array) -> Array:
    """Item by threshold: zero, or an intercept that gives a category the probability zero."""
    threshold = np.arange(1, categories.max())
    return np.where(threshold < categories[:, None], 0.0, -1e6 * threshold)


@cache
def steps(n: int) -> tuple[Array, Array]:
    """Category by threshold: whether it is reached; and 1 at its lower edge, -1 at its upper."""
    return np.tri(n, n - 1, -1), np.eye(n, n - 1, -1) - np.eye(n, n - 1)

"""For each item of a test, sums over the score distribution of all the others."""

from collections.abc import Iterable, Iterator

import numpy as np

from bayespsy.core.record import Array
from bayespsy.irt.calibration import score_distribution

#: Items whose scores add up to no more than this are taken together.
_FEW_SCORES = 20


def with_rest(p: Array, categories: Array, values: Iterable[Array]) -> Iterator[Array]:
    """For each item, by (..., rest score): Σ values × P(rest score | ability), over abilities.

    ``p`` is as from `Items.probabilities`, and ``values`` is by (item, ..., ability).
    """
    parts = _apart(p, categories, np.ones((1, p.shape[-1])))
    for own, (near, far) in zip(values, parts, strict=True):
        flat = own.reshape(-1, p.shape[-1])
        products = (near[:, None] * flat).reshape(-1, p.shape[-1]) @ far.T
        sums = np.zeros((len(flat), len(near) + len(far) - 1))
        for score, product in enumerate(products.reshape(len(near), len(flat), -1)):
            sums[:, score : score + len(far)] += product
        yield sums.reshape(*own.shape[:-1], -1)


def _apart(p: Array, categories: Array, far: Array) -> Iterator[tuple[Array, Array]]:
    """For each item, the score distributions of its few neighbours, and of all further items.

    Halving shares most of the work between the items.
    """
    if len(p) == 1 or (categories - 1).sum() <= _FEW_SCORES:
        yield from ((near, far) for near in _others(p, categories, np.ones((1, p.shape[-1]))))
        return
    for kept, added in _halves(len(p)):
        more = score_distribution(p[added], categories[added])
        wider = np.array([np.convolve(*pair) for pair in zip(far.T, more.T, strict=True)]).T
        yield from _apart(p[kept], categories[kept], wider)


def _others(p: Array, categories: Array, outside: Array) -> Iterator[Array]:
    if len(p) == 1:
        yield outside
        return
    for kept, added in _halves(len(p)):
        wider = score_distribution(p[added], categories[added], outside)
        yield from _others(p[kept], categories[kept], wider)


def _halves(n: int) -> list[tuple[slice, slice]]:
    left, right = slice(n // 2), slice(n // 2, None)
    return [(left, right), (right, left)]

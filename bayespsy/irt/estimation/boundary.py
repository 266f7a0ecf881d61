"""Where the solver holds the parameters that a category without persons sends to a boundary.

The likelihood is highest where such a category has no probability. Holding it next to none leaves
the other parameters as they would be without the category, and every score keeps its meaning.
"""

from itertools import pairwise

import numpy as np

from bayespsy.core.record import Array, Record
from bayespsy.irt.spec import Structure

#: The log odds against a category that no one chose.
_FAR = 20.0
#: The distance between the intercepts on both sides of such a category of a graded item.
_GAP = 1e-7


class Boundary(Record):
    """``pins`` has each slot's held coordinate, or NaN.

    A link (item, slot, other slot, sign) says that the intercept in the slot is its coordinate
    plus the sign times the other's. That makes an unused middle category one held coordinate.
    """

    pins: Array
    links: tuple[tuple[int, int, int, int], ...]


def find_boundary(structure: Structure, unused: Array) -> Boundary:
    """The boundary for a mask of unused categories. Fixed or tied thresholds are left alone."""
    pins, links = np.full(structure.source.shape, np.nan), []
    (origin, unit), first = structure.scale, structure.columns["b"].start
    for j in np.flatnonzero(unused.any(axis=1)).tolist():
        size = structure.categories[j]
        if not structure.own[j, first : first + size - 1].all():
            continue
        used, held = np.flatnonzero(~unused[j, :size]).tolist(), pins[j, first : first + size - 1]
        held[: used[0]] = _FAR + np.arange(used[0])[::-1] - origin / unit
        held[used[-1] :] = -_FAR - np.arange(size - 1 - used[-1]) - origin / unit
        for low, high in pairwise(used):
            if structure.model.ordered[j]:
                held[low + 1 : high] = -_GAP * np.arange(1, high - low)
                links += [(j, first + k, first + low, 1) for k in range(low + 1, high)]
            else:
                held[low : high - 1] = -_FAR - origin / unit
                links += [(j, first + high - 1, first + k, -1) for k in range(low, high - 1)]
        if len(used) == 1:
            # Answers that never vary say nothing of a slope, or of guessing.
            pins[j, 0], pins[j, structure.columns.get("c", slice(0))] = 1 / unit, 0
    return Boundary(np.where(structure.own, pins, np.nan), tuple(links))

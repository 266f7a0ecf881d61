"""Tables of two scores of which most cells are empty."""

from typing import Any

import numpy as np
from scipy import sparse

from bayespsy.core.record import Array, Record


class Cells(Record):
    """Tables by (..., first score, second score), held as the values of their occupied cells.

    They answer the little that designs ask of such an array, at a cost by the occupied cells.
    """

    values: Array  #: (..., cell)
    places: tuple[Array, Array]
    sizes: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1] + self.sizes

    @property
    def mT(self) -> "Cells":
        return Cells(self.values, (self.places[1], self.places[0]), self.sizes[::-1])

    def sum(self, axis: int) -> Array:
        """Over the first score, which is the axis -2, or over the second, -1."""
        kept, cells = {-2: 1, -1: 0}[axis], np.arange(self.values.shape[-1])
        entries = np.ones(len(cells)), (cells, self.places[kept])
        return self.values @ sparse.csc_array(entries, (len(cells), self.sizes[kept]))

    def __matmul__(self, column: Array) -> Array:
        """With one column, by (..., second score, 1)."""
        weighted = self.values * column[..., self.places[1], 0]
        return Cells(weighted, self.places, self.sizes).sum(axis=-1)[..., None]

    def __array__(self, *_: Any, **__: Any) -> Array:
        tables = np.zeros(self.shape)
        tables[..., *self.places] = self.values
        return tables

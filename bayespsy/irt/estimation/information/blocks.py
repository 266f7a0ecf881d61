"""Sparse matrices that are made of one small block for each item."""

import numpy as np
from scipy import sparse

from bayespsy.core.record import Array


def block_diagonal(blocks: Array) -> sparse.csr_array:
    n, height, width = blocks.shape
    columns = np.arange(n * width).reshape(n, 1, width).repeat(height, axis=1)
    starts = np.arange(n * height + 1) * width
    return sparse.csr_array((blocks.ravel(), columns.ravel(), starts), (n * height, n * width))


def scattered(blocks: Array, places: Array, size: int) -> sparse.csr_array:
    """The sum of square blocks, each in the rows and columns of its row of ``places``."""
    rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size))

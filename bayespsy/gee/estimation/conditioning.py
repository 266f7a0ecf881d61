"""Coordinates in which a design's columns are far from collinear, so that no digits cancel."""

import numpy as np
from scipy import linalg, sparse

from bayespsy.core.inputs.formula.matrices import (
    Matrix,
    compressed,
    dense,
    gram,
    least_root,
    regressed,
    triangle,
)
from bayespsy.core.record import Array


def conditioned(matrix: Array) -> tuple[Matrix, Array]:
    """``matrix @ basis`` and the basis, which makes columns orthogonal if they are far from it.

    The solver does not mind the columns' units, so most designs need no copy.
    """
    x = compressed(matrix)
    if least_root(gram(x)) > 1e-4:
        return x, np.eye(x.shape[1])
    if sparse.issparse(x) and (basis := _keeping_zeros(x)) is not None:
        return x @ sparse.csr_array(basis), basis
    basis = _orthogonal(x)
    return x @ basis, basis


def _orthogonal(x: Matrix) -> Array:
    return linalg.solve_triangular(triangle(x), np.eye(x.shape[1])) * np.sqrt(x.shape[0])


def _keeping_zeros(x: sparse.csr_array) -> Array | None:
    """A basis that changes only the columns that are mostly filled, and those of one level."""
    filled = gram(abs(x.sign()))
    sizes, products = np.diag(filled), gram(x)
    is_thin, basis = 4 * sizes < x.shape[0], np.eye(len(sizes))
    thin, full = np.flatnonzero(is_thin), np.flatnonzero(~is_thin)
    # A level's slope loses what the columns on the very same rows explain.
    for j in thin:
        alike = np.flatnonzero((filled[j, :j] == sizes[:j]) & (sizes[:j] == sizes[j]))
        if len(alike):
            norms = np.sqrt(products[alike, alike])
            among = products[np.ix_(alike, alike)] / norms / norms[:, None]
            basis[alike, j] = -np.linalg.lstsq(among, products[alike, j] / norms)[0] / norms
    levels = x @ sparse.csr_array(basis[:, thin])
    if least_root(gram(levels)) < 1e-5:
        return None
    if len(full):
        columns = dense(x[:, full])
        explained = regressed(levels, columns)
        basis[:, full] -= basis[:, thin] @ explained
        basis[:, full] = basis[:, full] @ _orthogonal(columns - levels @ explained)
    return basis

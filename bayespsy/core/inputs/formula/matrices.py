"""The algebra of a long design matrix, which skips the zeros of a factor with many levels."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.options import listing, quote
from bayespsy.core.record import Array

#: A NumPy array, or SciPy's compressed rows.
Matrix = Any
#: With fewer cells than this, skipping the zeros does not pay.
MANY_CELLS = 200_000


def compressed(matrix: Array) -> Matrix:
    """The matrix without its zeros, if it is large and at most an eighth of it is filled."""
    if matrix.size < MANY_CELLS:
        return matrix
    sample = matrix[np.linspace(0, len(matrix) - 1, 500).astype(int)]
    if 8 * np.count_nonzero(sample) > sample.size:
        return matrix
    rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
    bounds = np.append(0, np.cumsum(np.bincount(rows, minlength=len(matrix))))
    return sparse.csr_array((matrix[rows, columns], columns, bounds), matrix.shape)


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def gram(matrix: Matrix, weights: Array | None = None) -> Array:
    """Σ weight × row rowᵀ."""
    return dense((matrix.T if weights is None else matrix.T * weights) @ matrix)


def least_root(products: Array) -> float:
    """The least eigenvalue of a `gram`, for columns of length one: 0 if they are collinear."""
    norms = np.sqrt(np.diag(products)) + 1e-150
    return float(linalg.eigvalsh(products / norms / norms[:, None]).min(initial=1))


def regressed(matrix: Matrix, targets: Matrix) -> Array:
    """The least-squares coefficients, for columns that are far from collinear."""
    products = gram(matrix)
    norms = np.sqrt(np.diag(products))
    right = (dense(targets.T @ matrix) / norms).T
    return (np.linalg.solve(products / norms / norms[:, None], right).T / norms).T


def triangle(matrix: Matrix) -> Array:
    """The R of a QR decomposition, from a run of rows at a time so as to need no copy of all."""
    n, p = matrix.shape
    found, step = np.empty((0, p)), max(MANY_CELLS // p, 10 * p)
    for start in range(0, n, step):
        found = np.linalg.qr(np.vstack([found, dense(matrix[start : start + step])]), mode="r")
    return found


def refuse_collinear(matrix: Array, columns: tuple[str, ...]) -> None:
    """Refuse a matrix in which a column is a combination of earlier ones, naming them."""
    n, p = matrix.shape
    if p == 0:
        raise ModelError("The formula has no terms. Give at least an intercept, '1'.")
    if n < p:
        raise DataError(f"There are {p} coefficients but only {n} usable rows. Use fewer terms.")
    products = gram(compressed(matrix))
    if least_root(products) > 1e-8:
        return
    # Squaring loses the digits that tell a timestamp from the intercept; QR keeps them.
    r = triangle(matrix) / (np.sqrt(np.diag(products)) + 1e-300)
    if (dependent := np.abs(np.diag(r)) < 1e-10).any():
        j = int(dependent.argmax())
        involved = np.abs(linalg.solve_triangular(r[:j, :j], r[:j, j])) > 1e-7 if j else []
        others = [name for name, used in zip(columns, involved, strict=False) if used]
        cause = f"is collinear with {listing(others)}" if others else "is zero in every row"
        raise DataError(
            f"The column {quote(columns[j])} {cause}, so its effect cannot be told apart. "
            "Drop one of their terms from the formula; if it is a pair of levels that no row "
            "has, merge levels or drop the interaction."
        )

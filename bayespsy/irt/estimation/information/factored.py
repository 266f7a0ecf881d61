"""An information matrix that is too large to hold: a sparse matrix less a sum of squares."""

from typing import Any

import numpy as np
from scipy import sparse

from bayespsy.core.record import Array, Record
from bayespsy.irt.estimation.information.blocks import scattered

_MOST_STEPS = 300


class Factored(Record):
    """The matrix ``near`` - Σ (F ``lift``)ᵀ (F ``lift``), over the ``factors`` F.

    A factor has a row for each of some persons, in single precision. ``within`` is equal to the
    whole matrix among each item's own coordinates, which ``own`` lists by item, with -1 for none.
    """

    near: sparse.csr_array
    factors: list[Any]
    lift: sparse.csr_array
    within: sparse.csr_array
    own: Array

    def __matmul__(self, x: Array) -> Array:
        lifted = np.ascontiguousarray(self.lift @ x, np.float32)
        missing = np.zeros(lifted.shape)
        for factor in self.factors:
            missing += factor.T @ (factor @ lifted)
        return self.near @ x - self.lift.T @ missing

    @property
    def shared(self) -> Array:
        """A mask of the coordinates that are no item's own."""
        return ~np.isin(np.arange(self.near.shape[0]), self.own)

    def spectra(self, free: Array) -> "Spectra":
        """Those of the items' blocks, among the free coordinates."""
        used, places = (self.own >= 0) & free[self.own], self.own.clip(0)
        rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
        blocks = self.within[rows.ravel(), columns.ravel()].reshape(rows.shape)
        sizes = np.sqrt(np.abs(self.within.diagonal()) + 1e-300)
        scale = np.where(used, sizes[places], np.inf)
        blocks = blocks / scale[:, :, None] / scale[:, None]
        np.einsum("jmm->jm", blocks)[~used] = 1
        roots, axes = np.linalg.eigh(np.nan_to_num(blocks))
        return Spectra(roots, axes * used[..., None], places, sizes, self.shared & free)


class Spectra(Record):
    """Eigenvalues and vectors of the items' blocks, once divided by ``sizes`` on both sides."""

    roots: Array
    axes: Array
    places: Array
    sizes: Array
    shared: Array

    def matrix(self, roots: Array, shared: float) -> sparse.csr_array:
        """The scaled blocks with other eigenvalues, and one value for the shared coordinates."""
        blocks = scattered(
            (self.axes * roots[:, None]) @ self.axes.mT, self.places, len(self.sizes)
        )
        return (blocks + sparse.diags_array(shared * self.shared)).tocsr()


def conjugate_gradients(times: Any, sides: Array, tolerance: float) -> Array:
    """Solve ``times(x) = sides`` for all columns at once; NaN unless the matrix is positive."""
    x, residuals, direction = np.zeros_like(sides), sides.copy(), sides.copy()
    squares = np.vecdot(residuals.T, residuals.T)
    enough = tolerance**2 * squares
    for _ in range(_MOST_STEPS):
        if not (going := squares > enough).any():
            break
        image = times(direction)
        curvature = np.where(going, np.vecdot(direction.T, image.T), np.inf)
        if not (curvature > 0).all():
            return x * np.nan
        x += squares / curvature * direction
        residuals -= squares / curvature * image
        earlier, squares = squares, np.vecdot(residuals.T, residuals.T)
        direction = residuals + squares / (earlier + 1e-300) * direction
    return x

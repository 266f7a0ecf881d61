"""The corrections of a cluster's score u for its leverage Hᵢ H⁻¹.

Hᵢ is zero outside the cluster's own columns. There it is the block M, and H⁻¹ has the block G. So
each correction needs only M G, whatever the number of coefficients.
"""

from collections.abc import Callable, Iterable

import numpy as np

from bayespsy.core.inference.covariance import lone_unit_error
from bayespsy.core.inference.equations import chunks, invert
from bayespsy.core.record import Array
from bayespsy.gee.estimation.packing import Shares

#: A cluster alone determines a parameter if a leverage is this near to one.
ALONE = 1e-10


class Leverages:
    """Those of the information H. Scores have a row for each cluster that the shares count."""

    def __init__(self, information: Array) -> None:
        self.bread, self.sizes = invert(information), np.sqrt(np.abs(np.diag(information)))

    def mancl_derouen(self, scores: Array, shares: Iterable[Shares]) -> Array:
        """(I - Hᵢ H⁻¹)⁻¹ u. H⁻¹ times that is what the cluster adds, to one scoring step."""
        return self._corrected(_by_inverse, scores, shares)

    def kauermann_carroll(self, scores: Array, shares: Iterable[Shares]) -> Array:
        """(I - Hᵢ H⁻¹)^(-1/2) u."""
        return self._corrected(_by_inverse_root, scores, shares)

    def fay_graubard(self, scores: Array, shares: Iterable[Shares], basis: Array) -> Array:
        """By the diagonal of Hᵢ H⁻¹ in the reported coordinates, to which ``basis`` leads."""
        back, onward, diagonals = np.linalg.inv(basis), self.bread @ basis.T, np.zeros_like(scores)
        for clusters, columns, blocks in shares:
            for some in chunks(len(clusters), 8 * columns.shape[1] * len(back)):
                own = columns if len(columns) == 1 else columns[some]
                diagonals[clusters[some]] = np.sum(blocks[some] @ onward[own] * back[own], axis=1)
        return scores @ back / np.sqrt(1 - np.minimum(0.75, diagonals)) @ basis

    def traces(self, n: int, shares: Iterable[Shares]) -> Array:
        """Each of ``n`` clusters' total leverage."""
        found = np.zeros(n)
        for some in shares:
            own, bread = self._blocks(some)
            found[some.clusters] = np.sum(own * bread.swapaxes(1, 2), axis=(1, 2))
        return found

    def axes(self, shares: Shares) -> tuple[Array, Array]:
        """For a symmetric H: the leverages Λ, rising, and the W of M = W Λ Wᵀ and Wᵀ G W = I."""
        leverages, axes = _axes(*self._blocks(shares))
        return leverages, axes * self.sizes[shares.columns][:, :, None]

    def _blocks(self, shares: Shares) -> tuple[Array, Array]:
        """M and G, for columns in like units."""
        columns, sizes = shares.columns, self.sizes[shares.columns]
        scale = sizes[:, :, None] * sizes[:, None]
        return shares.blocks / scale, self.bread[columns[:, :, None], columns[:, None]] * scale

    def _corrected(
        self, rule: Callable[[Array, Array, Array], Array], scores: Array, shares: Iterable[Shares]
    ) -> Array:
        """The scores plus what a rule makes of M, G and the cluster's own part of H⁻¹ u."""
        pulls, corrected = scores @ self.bread.T, scores.copy()
        for some in shares:
            own, sizes = (some.clusters[:, None], some.columns), self.sizes[some.columns]
            added = rule(*self._blocks(some), (pulls[own] * sizes)[..., None])
            corrected[own] += added[..., 0] * sizes
        return corrected


def _by_inverse(own: Array, bread: Array, pulls: Array) -> Array:
    leverage = own @ bread
    rest = np.eye(own.shape[1]) - leverage
    # The trace rules out most clusters, and the determinant most of the others.
    doubtful = rest[np.einsum("kii->k", leverage) > 0.5]
    doubtful = doubtful[np.linalg.slogdet(doubtful)[1] < np.log(ALONE)]
    if (np.abs(np.linalg.eigvals(doubtful)) < ALONE).any():
        raise lone_unit_error()
    return np.linalg.solve(rest, own @ pulls)


def _by_inverse_root(own: Array, bread: Array, pulls: Array) -> Array:
    leverages, axes = _axes(own, bread)
    if leverages.max() > 1 - ALONE:
        raise lone_unit_error()
    return axes @ (((1 - leverages) ** -0.5 - 1)[..., None] * (axes.swapaxes(1, 2) @ pulls))


def _axes(own: Array, bread: Array) -> tuple[Array, Array]:
    root = np.linalg.cholesky(bread)
    leverages, axes = np.linalg.eigh(root.swapaxes(1, 2) @ own @ root)
    return leverages, np.linalg.inv(root).swapaxes(1, 2) @ axes

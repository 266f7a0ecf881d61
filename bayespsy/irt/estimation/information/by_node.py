"""Sums over persons of products of their items' scores, for a table that is mostly filled.

At each node of the grid they are one matrix product of the persons' indicators.
"""

import numpy as np
from scipy import sparse

from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array
from bayespsy.irt.estimation.information.blocks import block_diagonal
from bayespsy.irt.estimation.patterns import Joint

#: Posterior probabilities below this are skipped, unless a score is large enough to offset them.
_NEGLIGIBLE = 1e-14
#: The posteriors of so many patterns are held at a time. Each such block pays once for each node.
_MOST_PATTERNS = 10_000


class ByNode:
    """``table`` has the scores by (item, category, coefficient, ability).

    Its columns are the coefficients, and ``lift`` is their derivative in the coordinates. ``z``
    is given if the scores' contrasts are linear in it.
    """

    def __init__(self, joint: Joint, table: Array, lift: sparse.csr_array, z: Array | None) -> None:
        self.joint, self.patterns = joint, joint.patterns
        self.table, self.lift, self.z = table, lift, z

    def means(self, weights: Array, rows: slice | Array) -> Array:
        """Unit by column: the scores, summed over the grid with each unit's weights."""
        codes, (n_items, size, width, n_nodes) = self.patterns.codes[rows], self.table.shape
        table = self.table.reshape(-1, n_nodes).astype(weights.dtype, copy=False)
        first = np.arange(0, codes.size * size, size).reshape(codes.shape)
        chosen = (weights @ table.T).reshape(-1, width).take(first + codes, axis=0)
        chosen[codes == MISSING] = 0
        return chosen.reshape(len(codes), n_items * width)

    def factors(self, weights: Array, rows: slice) -> tuple[list[Array], Array]:
        """The `means` for each set of weights, and the sums of their products within items."""
        means = [self.means(each, rows) for each in weights]
        by_item = (x.reshape(len(x), len(self.table), -1).swapaxes(0, 1) for x in means)
        return means, np.array([x.mT @ x for x in by_item], float)

    def within_items(self, products: Array) -> sparse.csr_array:
        """One set of the products from `factors`, in the coordinates."""
        return self.lift.T @ block_diagonal(products) @ self.lift

    def products(self, counts: Array) -> tuple[Array, Array]:
        """Σ u uᵀ - E[Σ sⱼ sₖᵀ] in the coordinates, and the expected persons."""
        n_items, _, width, n_nodes = self.table.shape
        outer, pairs, sums = self._moments(counts)
        expected, persons = self.patterns.by_category(sums), sums[0]
        summed = np.einsum("jkq,jkmq->jmq", expected, self.table).reshape(-1, n_nodes)
        base = self.table[:, 0].reshape(-1, n_nodes)
        mixed = (summed - persons * base / 2) @ base.T
        pairs += mixed
        pairs += mixed.T
        np.einsum("jmjn->jmn", pairs.reshape(n_items, width, n_items, width))[:] = 0
        outer -= pairs
        back = self.lift.T
        return back @ (back @ outer).T, expected

    def _moments(self, counts: Array) -> tuple[Array, Array, Array]:
        """Σ u uᵀ; Σ E[d dᵀ], with d the score less that of all zeros; and persons by indicator."""
        patterns, (n_items, _, width, n_nodes) = self.patterns, self.table.shape
        contrasts, (nodes, carry) = patterns.contrasts(self.table)[1:], self._nodes()
        floors = _NEGLIGIBLE / np.maximum(np.abs(contrasts).max(axis=(0, 1)), 1) ** 2
        columns = (patterns.item[:, None] * width + np.arange(width)).ravel()
        starts, shape = np.arange(len(contrasts) + 1) * width, (len(contrasts), n_items * width)
        spread = sparse.csc_array((np.ones(len(columns)), columns, starts), shape[::-1])
        outer, pairs = np.zeros((2, shape[1], shape[1]))
        sums = np.zeros((patterns.indicators.shape[1], n_nodes))
        for rows in patterns.blocks(max(min(300 * len(nodes), _MOST_PATTERNS), shape[1])):
            indicators, n = patterns.indicators[rows], counts[rows]
            posteriors = self.joint.posteriors(rows)[0]
            for part in chunks(len(n), self.table[..., 0].size):
                own = slice(rows.start + part.start, rows.start + part.stop)
                scores = self.means(posteriors[part], own) * np.sqrt(n[part])[:, None]
                outer += scores.T @ scores
                sums += (indicators[part].T * n[part]) @ posteriors[part]
            shares = posteriors.T if carry is None else carry @ posteriors.T
            for node, share in zip(nodes, shares, strict=True):
                if (near := np.flatnonzero(np.abs(share) > floors[node])).size:
                    together = _gram(indicators[near, 1:], (share * n)[near])
                    spread.data = contrasts[..., node].ravel()
                    pairs += spread @ (spread @ together).T
        return outer, pairs, sums

    def _nodes(self) -> tuple[Array, Array | None]:
        """The nodes at which E[d dᵀ] is summed, and the map of a posterior to weights on them.

        Where d is linear in ability, three nodes are exact.
        """
        if self.z is None:
            return np.arange(self.table.shape[-1]), None
        nodes = len(self.z) // 2 + np.array([-10, 0, 10])
        return nodes, np.linalg.solve(np.vander(self.z[nodes]).T, np.vander(self.z, 3).T)


def _gram(indicators: Array, weights: Array) -> Array:
    """The weighted sum of the rows' outer products. A symmetric product takes half the work."""
    if weights.min() < 0:
        block = indicators.astype(float)
        return (block.T * weights) @ block
    block = indicators * np.sqrt(weights)[:, None]
    return block.T @ block

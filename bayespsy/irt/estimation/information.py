"""Scores and observed information, by Louis's (1982) identity.

With s a pattern's complete-data score at an ability, u its posterior mean and P the probability
of an answer, the pattern's information is

    u uᵀ - E[Σ sⱼ sₖᵀ over pairs of different items] - E[Σ Pⱼ'' / Pⱼ over items].

An item's own sⱼ sⱼᵀ cancels against its curvature, and is left out of both: near c = 0 it is huge.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayespsy.core.inference.equations import chunks, difference_information
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.patterns import Joint, Patterns
from bayespsy.irt.items.base import TINY
from bayespsy.irt.population import Grid

#: Posterior probabilities below this are skipped, unless a score is large enough to offset them.
_NEGLIGIBLE = 1e-14


class Derivatives:
    """The derivatives of the log-likelihood at the coordinates ``x``."""

    def __init__(self, patterns: Patterns, coordinates: Coordinates, x: Array, grid: Grid) -> None:
        self.patterns, self.coordinates, self.x = patterns, coordinates, x
        self.z = coordinates.standardised(grid)
        self.p, changes = coordinates.derivatives(coordinates.coefficients(x), self.z)
        #: Complete-data scores, by (item, category, coefficient, ability).
        self.table = changes / (self.p + TINY)[:, :, None]
        self.joint = Joint(patterns, self.p, grid)

    def scores(self, units: slice) -> Array:
        """Unit by coordinate."""
        posteriors = self.joint.posteriors(units)[0]
        return self._mean_scores(posteriors, units) @ self._jacobian

    def total(self, counts: Array) -> tuple[Array, Array]:
        """The gradient and the observed information of the whole sample."""
        n_items, _, width, n_nodes = self.table.shape
        outer, pairs, sums = self._moments(counts)
        expected, persons = self.patterns.by_category(sums), sums[0]
        summed = np.einsum("jkq,jkmq->jmq", expected, self.table).reshape(-1, n_nodes)
        base = self.table[:, 0].reshape(-1, n_nodes)
        mixed = (summed - persons * base / 2) @ base.T
        pairs += mixed + mixed.T
        np.einsum("jmjn->jmn", pairs.reshape(n_items, width, n_items, width))[:] = 0
        back = self._jacobian.T
        information = back @ (back @ (outer - pairs)).T + self._curvature(expected[None])[0]
        return back @ summed.sum(axis=1), information

    def unit_information(self, units: slice) -> Array:
        """Unit by coordinate by coordinate."""
        rows = np.arange(*units.indices(len(self.patterns.codes)))
        parts = chunks(len(rows), self.table[:, 0].size)
        return np.concatenate([self._unit_information(rows[part]) for part in parts])

    def _unit_information(self, units: Array) -> Array:
        posteriors = self.joint.posteriors(units)[0]
        codes, (n_items, size, width, _) = self.patterns.codes[units], self.table.shape
        scores = self.table[np.arange(n_items), codes] * (codes != MISSING)[..., None, None]
        scores = scores.reshape(len(codes), n_items * width, -1)
        weighted = scores * posteriors[:, None]
        pairs, mean = weighted @ scores.mT, weighted.sum(axis=-1, keepdims=True)
        np.einsum("ujmjn->ujmn", pairs.reshape(-1, n_items, width, n_items, width))[:] = 0
        jacobian = self._jacobian.toarray()
        expected = (codes[..., None] == np.arange(size))[..., None] * posteriors[:, None, None]
        return jacobian.T @ (mean * mean.mT - pairs) @ jacobian + self._curvature(expected)

    @cached_property
    def _jacobian(self) -> sparse.csr_array:
        """The derivative of all coefficients in the coordinates."""
        chain = self.coordinates.chain(self.x)
        items = np.arange(len(chain) + 1)
        return sparse.bsr_array((chain, items[:-1], items)).tocsr() @ self.coordinates.collect.T

    def _mean_scores(self, posteriors: Array, units: slice | Array) -> Array:
        """Unit by coefficient."""
        codes, (n_items, size, width, n_nodes) = self.patterns.codes[units], self.table.shape
        means = (posteriors @ self.table.reshape(-1, n_nodes).T).reshape(-1, width)
        first = np.arange(0, codes.size * size, size).reshape(codes.shape)
        chosen = means.take(first + codes, axis=0)
        chosen[codes == MISSING] = 0
        return chosen.reshape(len(codes), n_items * width)

    def _moments(self, counts: Array) -> tuple[Array, Array, Array]:
        """Σ u uᵀ; Σ E[d dᵀ], with d the score less that of all zeros; and persons by indicator."""
        patterns, (n_items, _, width, _) = self.patterns, self.table.shape
        contrasts = patterns.contrasts(self.table)[1:]
        nodes, carry = self._nodes()
        floors = _NEGLIGIBLE / np.maximum(np.abs(contrasts).max(axis=(0, 1)), 1) ** 2
        columns = (patterns.item[:, None] * width + np.arange(width)).ravel()
        starts, shape = np.arange(len(contrasts) + 1) * width, (len(contrasts), n_items * width)
        spread = sparse.csc_array((np.ones(len(columns)), columns, starts), shape[::-1])
        outer, pairs = np.zeros((2, shape[1], shape[1]))
        sums = np.zeros((patterns.indicators.shape[1], len(self.z)))
        # Each block pays once for each node, so with many nodes the blocks are large.
        for rows in patterns.blocks(max(min(300 * len(nodes), 4000), shape[1])):
            posteriors = self.joint.posteriors(rows)[0]
            scores = self._mean_scores(posteriors, rows) * np.sqrt(counts[rows])[:, None]
            outer += scores.T @ scores
            sums += (patterns.indicators[rows].T * counts[rows]) @ posteriors
            cells = patterns.indicators[rows, 1:]
            shares = posteriors.T if carry is None else carry @ posteriors.T
            for node, share in zip(nodes, shares, strict=True):
                near = np.flatnonzero(np.abs(share) > floors[node])
                block = cells[near].astype(float)
                together = (block.T * (share * counts[rows])[near]) @ block
                spread.data = contrasts[..., node].ravel()
                pairs += spread @ (spread @ together).T
        return outer, pairs, sums

    def _nodes(self) -> tuple[Array, Array | None]:
        """The nodes at which E[d dᵀ] is summed, and the map of a posterior to weights on them.

        In an exponential family without gaps d is linear in ability, so three nodes are exact.
        """
        if not self.coordinates.model.exponential_family or not self.patterns.complete:
            return np.arange(len(self.z)), None
        nodes = len(self.z) // 2 + np.array([-10, 0, 10])
        return nodes, np.linalg.solve(np.vander(self.z[nodes]).T, np.vander(self.z, 3).T)

    def _curvature(self, expected: Array) -> Array:
        """-Σ P'' / P for each table of expected persons, in the coordinates."""
        coordinates, ratios = self.coordinates, expected / (self.p + TINY)
        n_items, varied = len(self.p), coordinates.structure.free.any(axis=0)
        if coordinates.tau.size:
            varied[coordinates.b] = True
        ratios = ratios.reshape(len(ratios), n_items, -1).transpose(1, 0, 2)

        def gradient(step: Array) -> Array:
            shift = step @ np.eye(len(varied))[varied]
            changes = coordinates.derivatives(coordinates.coefficients(self.x, shift), self.z)[1]
            changes = changes.swapaxes(2, 3).reshape(n_items, ratios.shape[2], -1)
            return ratios @ changes @ coordinates.chain(self.x, shift)[..., varied]

        blocks = difference_information(gradient, np.zeros(varied.sum())).swapaxes(0, 1)
        if coordinates.tau.size:
            slots = coordinates.collect.toarray().reshape(-1, n_items, len(varied))[..., varied]
            symmetric = (blocks + blocks.mT) / 2
            return np.einsum("pjs,ujst,qjt->upq", slots, symmetric, slots, optimize=True)
        # Fixed slots have the place -1, and land in a last row and column that are cut off.
        result = np.zeros((len(expected), coordinates.size + 1, coordinates.size + 1))
        source = coordinates.source[:, varied]
        table = np.arange(len(expected))[:, None, None, None]
        np.add.at(result, (table, source[:, :, None], source[:, None]), (blocks + blocks.mT) / 2)
        return result[:, :-1, :-1]

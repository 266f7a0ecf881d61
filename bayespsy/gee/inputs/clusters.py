"""Which rows belong together. Rows lie cluster by cluster, and within a cluster by time."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array


@lru_cache(16)
def _upper(size: int) -> tuple[Array, ...]:
    return np.triu_indices(size, 1)


@dataclass(frozen=True)
class Block:
    """Clusters of one size. Their pairs of visits are ordered (1,2), (1,3), …, (2,3), …."""

    clusters: Array
    visits: Array
    times: Array
    first_pairs: Array
    first_visit: int

    @property
    def upper(self) -> tuple[Array, ...]:
        return _upper(self.visits.shape[1])

    def ends(self) -> tuple[Array, Array]:
        """The earlier and the later visit of each pair."""
        return self.visits[:, self.upper[0]].ravel(), self.visits[:, self.upper[1]].ravel()

    def pair_numbers(self) -> Array:
        """Each pair's place among those of all clusters."""
        return (self.first_pairs[:, None] + np.arange(len(self.upper[0]))).ravel()

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct rows of ``times``, and which of them each cluster has."""
        if (self.times == self.times[0]).all():
            return self.times[:1], np.zeros(1, int)
        rows = np.ascontiguousarray(self.times).view(f"V{self.times[0].nbytes}").ravel()
        _, first, pattern = np.unique(rows, return_index=True, return_inverse=True)
        return self.times[first], pattern


@dataclass(frozen=True)
class Clusters:
    """Consecutive clusters of visits.

    ``times`` gives each visit's place among the sorted distinct times. A visit is one row, or
    for an outcome in categories ``width`` rows. ``first_pair`` and ``first_visit`` count the pairs
    and the visits of earlier clusters.
    """

    sizes: Array
    times: Array
    width: int = 1
    first_pair: int = 0
    first_visit: int = 0

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def bounds(self) -> Array:
        """Each cluster's first visit, and then the number of visits."""
        return np.append(0, np.cumsum(self.sizes))

    @cached_property
    def pair_bounds(self) -> Array:
        return self.first_pair + np.append(0, np.cumsum(self.sizes * (self.sizes - 1) // 2))

    @cached_property
    def _one_size(self) -> bool:
        return len(self) > 0 and not np.ptp(self.sizes)

    def sum(self, values: Array, weights: Array | None = None) -> Array:
        """Σ weight × value over each cluster's rows."""
        bounds = self.bounds * self.width
        if values.ndim == 1 and values.dtype.kind == "f" and self._one_size:
            table = values.reshape(len(self), -1)
            if weights is None:
                return table @ np.ones(table.shape[1])
            return np.einsum("ij,ij->i", table, weights.reshape(table.shape))
        if values.ndim == 1:
            return np.add.reduceat(values if weights is None else values * weights, bounds[:-1])
        weights = np.ones(bounds[-1]) if weights is None else weights
        return sparse.csr_array((weights, np.arange(len(weights)), bounds)) @ values

    def before(self, values: Array) -> Array:
        """For each visit, the sum of the values of its cluster's earlier visits."""
        sums = np.cumsum(values, axis=0) - values
        return sums - np.repeat(sums[self.bounds[:-1]], self.sizes, axis=0)

    def spread(self, values: Array) -> Array:
        """Each cluster's value, for each of its rows."""
        return np.repeat(values, self.sizes * self.width, axis=0)

    def cross(self, left: Array, right: Array, each: bool) -> Array:
        """leftᵀ right: over all rows, or over those of each cluster."""
        if not each:
            return left.T @ right
        products = np.empty((len(self), left.shape[1], right.shape[1]))
        for block in self.blocks:
            rows = self.rows(block)
            products[block.clusters] = left[rows].swapaxes(1, 2) @ right[rows]
        return products

    def time_products(self, left: Array, right: Array) -> tuple[Array, Array, Array]:
        """Pairs of times s < t, and Σ leftₛ rightₜ over the clusters, where that is not zero."""
        shape = (len(self), int(self.times.max()) + 1)
        if shape[0] * shape[1] <= 3 * len(left) and shape[1] <= 1000:
            flat = (np.bincount(self._cells, x, np.prod(shape)) for x in (left, right))
            grids = [grid.reshape(shape) for grid in flat]
            sums = np.triu(grids[0].T @ grids[1], 1)
            earlier, later = np.nonzero(sums)
            return earlier, later, sums[earlier, later]
        grids = [sparse.csr_array((x, self.times, self.bounds), shape) for x in (left, right)]
        sums = sparse.triu(grids[0].T @ grids[1], 1)
        return sums.row.astype(np.int64), sums.col, sums.data

    @cached_property
    def _cells(self) -> Array:
        """Each visit's place in a flat grid of clusters by times."""
        return np.repeat(np.arange(len(self)) * (self.times.max() + 1), self.sizes) + self.times

    def rows(self, block: Block) -> Array:
        """The rows of a block, cluster by cluster."""
        return block.visits[:, :1] * self.width + np.arange(block.visits.shape[1] * self.width)

    @cached_property
    def blocks(self) -> list[Block]:
        """The clusters by size, in blocks small enough to hold a matrix for each cluster."""
        order = np.argsort(self.sizes, kind="stable")
        blocks = []
        for equal in np.split(order, np.flatnonzero(np.diff(self.sizes[order])) + 1):
            size = int(self.sizes[equal[0]])
            for some in chunks(len(equal), 4 * (size * self.width) ** 2):
                members = equal[some]
                visits = self.bounds[members, None] + np.arange(size)
                firsts = self.pair_bounds[members], self.first_visit
                blocks.append(Block(members, visits, self.times[visits], *firsts))
        return blocks

    def part(self, some: slice) -> tuple[slice, "Clusters"]:
        """The rows of some consecutive clusters, and those clusters."""
        if (some.start, some.stop) == (0, len(self)):
            return slice(None), self
        return self._runs.get((some.start, some.stop)) or self._part(some)

    def _part(self, some: slice) -> tuple[slice, "Clusters"]:
        start, stop = self.bounds[some.start], self.bounds[some.stop]
        firsts = int(self.pair_bounds[some.start]), self.first_visit + int(start)
        clusters = Clusters(self.sizes[some], self.times[start:stop], self.width, *firsts)
        return slice(start * self.width, stop * self.width), clusters

    @cached_property
    def runs(self) -> list[slice]:
        """The `pieces` for work on a few vectors. The solver comes back to them at every step."""
        return self.pieces(3)

    @cached_property
    def _runs(self) -> dict[tuple[int, int], tuple[slice, "Clusters"]]:
        return {(some.start, some.stop): self._part(some) for some in self.runs}

    def pieces(self, columns: int, among: slice | None = None) -> list[slice]:
        """Runs of clusters whose rows, with this many columns, stay in the processor's cache."""
        first, last = (0, len(self)) if among is None else (among.start, among.stop)
        visits = max(100_000 // (columns * self.width), 1)
        marks = np.arange(self.bounds[first], self.bounds[last], visits)
        cuts = np.unique(np.append(np.searchsorted(self.bounds, marks), last)).tolist()
        return [slice(start, stop) for start, stop in zip(cuts, cuts[1:], strict=False)]

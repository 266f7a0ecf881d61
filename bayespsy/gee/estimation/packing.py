"""The design, with each cluster's rows cut down to the columns that it uses.

A working correlation acts on one cluster and one column at a time, so it does not matter that a
column of the packed rows means something else in each cluster. With a factor of many levels, the
work then grows with the levels that a cluster has, and not with all of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayespsy.core.inputs.formula.matrices import Matrix
from bayespsy.core.record import Array
from bayespsy.gee.inputs.clusters import Clusters


class Shares(NamedTuple):
    """Some clusters' shares of a p by p matrix. Each is zero outside its row of ``columns``.

    One row of ``columns`` stands for all of the clusters.
    """

    clusters: Array
    columns: Array
    blocks: Array

    @classmethod
    def whole(cls, blocks: Array) -> "Shares":
        return cls(np.arange(len(blocks)), np.arange(blocks.shape[1])[None], blocks)


@dataclass(frozen=True)
class Piece:
    """The rows of some consecutive clusters, which use all columns. ``right`` is shaped alike."""

    clusters: Clusters
    values: Array

    def add_product(self, total: Array, right: Array) -> None:
        """Add valuesᵀ right to a p by p matrix."""
        total += self.values.T @ right

    def products(self, right: Array) -> Iterator[Shares]:
        """The same for each cluster."""
        yield Shares.whole(self.clusters.cross(self.values, right, True))

    def times(self, coefficients: Array) -> Array:
        """Each row times its own cluster's row of coefficients."""
        return np.einsum("ij,ij->i", self.values, self.clusters.spread(coefficients))


@dataclass(frozen=True)
class PackedPiece(Piece):
    """``used`` marks each cluster's columns, and ``left`` is valuesᵀ with a row for each mark."""

    used: sparse.csr_array
    left: sparse.csc_array

    @cached_property
    def _columns(self) -> Array:
        """By cluster, what each column of ``values`` is. Past its last, the values are zero."""
        places = self.used.indptr[:-1, None] + np.arange(self.values.shape[1])
        return np.append(self.used.indices, 0).take(places, mode="clip").astype(int)

    def add_product(self, total: Array, right: Array) -> None:
        cells = self._columns.repeat(np.diff(self.used.indptr), axis=0)
        cells += self.used.indices[:, None] * len(total)
        np.add.at(total.reshape(-1), cells.ravel(), (self.left @ right).ravel())

    def products(self, right: Array) -> Iterator[Shares]:
        stacked, widths = self.left @ right, np.diff(self.used.indptr)
        for width in np.unique(widths[widths > 0]):
            members = np.flatnonzero(widths == width)
            marks = self.used.indptr[members, None] + np.arange(width)
            yield Shares(members, self.used.indices[marks], stacked[marks, :width])

    def times(self, coefficients: Array) -> Array:
        return super().times(np.take_along_axis(coefficients, self._columns, axis=1))


class Packing:
    """A dense design. ``width`` is the most columns that a cluster uses."""

    def __init__(self, x: Matrix, clusters: Clusters) -> None:
        self.x, self.clusters, self.width = x, clusters, x.shape[1]

    def piece(self, some: slice, factors: Array) -> Piece:
        """These clusters' rows, each times its factor."""
        index, clusters = self.clusters.part(some)
        return Piece(clusters, self.x[index] * factors[:, None])


class SparsePacking(Packing):
    def __init__(self, x: Matrix, clusters: Clusters) -> None:
        super().__init__(x, clusters)
        p, bounds = x.shape[1], clusters.bounds * clusters.width
        owner = np.repeat(np.arange(len(clusters)), np.diff(x.indptr[bounds]))
        keys, self.marks = np.unique(owner * p + x.indices, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(len(clusters) + 1) * p)
        self.used = sparse.csr_array(
            (np.ones(len(keys), bool), keys % p, starts), (len(bounds) - 1, p)
        )
        self.places, self.width = self.marks - starts[owner], int(np.diff(starts).max())

    def piece(self, some: slice, factors: Array) -> Piece:
        index, clusters = self.clusters.part(some)
        start, stop, _ = index.indices(self.x.shape[0])
        bounds, used = self.x.indptr[start : stop + 1], self.used[some]
        own, rows = (
            slice(bounds[0], bounds[-1]),
            np.repeat(np.arange(stop - start), np.diff(bounds)),
        )
        entries = self.x.data[own] * factors[rows]
        values = np.zeros((stop - start, max(np.diff(used.indptr).max(), 1)))
        values[rows, self.places[own]] = entries
        marks = self.marks[own] - self.used.indptr[some.start]
        left = sparse.csc_array((entries, marks, bounds - bounds[0]), (used.nnz, len(values)))
        return PackedPiece(clusters, values, used, left)


def packed(x: Matrix, clusters: Clusters) -> Packing:
    return SparsePacking(x, clusters) if sparse.issparse(x) else Packing(x, clusters)

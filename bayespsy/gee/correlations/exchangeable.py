"""One correlation for all pairs of a cluster's rows. It needs no matrix."""

import numpy as np

from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import (
    SINGULAR,
    Correlation,
    Linearised,
    NotPositiveDefinite,
    Rows,
)
from bayespsy.gee.correlations.pairwise import PairMatrix
from bayespsy.gee.inputs.clusters import Clusters


class Exchangeable(Correlation):
    size, follows_time, takes_ordinal = 1, False, True
    design = PairMatrix()

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        products = counts @ _pair_sums(rows.clusters, rows.weights * rows.z)
        pairs = counts @ _pair_sums(rows.clusters, rows.weights)
        return np.array([products / pairs if pairs > 0 else 0.0])

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        clusters, rho = rows.clusters, alpha[0]
        largest_root = 1 + (clusters.sizes - 1) * rho
        if not min(1 - rho, largest_root.min()) > SINGULAR:
            raise NotPositiveDefinite
        totals = clusters.sum(values[:, 0] if values.shape[1] == 1 else values)
        solved = clusters.spread(totals.reshape(len(clusters), -1) * (-rho / largest_root)[:, None])
        solved += values
        solved /= 1 - rho
        return solved

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        clusters, weighted = rows.clusters, rows.weights * rows.z
        pairs = _pair_sums(clusters, rows.weights)
        scores = _pair_sums(clusters, weighted) - alpha[0] * pairs
        others = clusters.spread(clusters.sum(weighted)) - weighted
        return Linearised.of_one(scores, pairs, rows.weights * others, each)

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        return np.where(np.eye(len(times)), 1.0, alpha[0])


def _pair_sums(clusters: Clusters, values: Array) -> Array:
    """Σ valueₛ valueₜ over each cluster's pairs."""
    return (clusters.sum(values) ** 2 - clusters.sum(values, values)) / 2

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


class Exchangeable(Correlation):
    size, follows_time, takes_ordinal = 1, False, True
    design = PairMatrix()
    mending = "alpha is set to 0: it was too far below that for the largest cluster"

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        products = pairs = 0.0
        for some in rows.clusters.runs:
            own = rows.part(some)[1]
            products += counts[some] @ _pair_sums(own, own.z)
            pairs += counts[some] @ _pair_sums(own, 1.0)
        return np.array([products / pairs if pairs > 0 else 0.0])

    def mended(self, rows: Rows, alpha: Array) -> Array:
        if alpha[0] * rows.clusters.sizes.max() > 1:
            raise NotPositiveDefinite
        return np.zeros(1)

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
        clusters, pairs = rows.clusters, _pair_sums(rows, 1.0)
        scores = _pair_sums(rows, rows.z) - alpha[0] * pairs
        first, second = rows.weights * rows.z, rows.later * rows.z
        after = clusters.spread(clusters.sum(second)) - second
        if rows.later is rows.weights:
            return Linearised.of_one(scores, pairs, rows.weights * after, each)
        after -= clusters.before(second)
        earlier = clusters.before(first)
        by_later = second * earlier - alpha[0] * rows.later * clusters.before(rows.weights)
        slopes = rows.weights * after + rows.later * earlier
        return Linearised.of_one(scores, pairs, slopes, each, by_later)

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        return np.where(np.eye(len(times)), 1.0, alpha[0])


def _pair_sums(rows: Rows, values: Array | float) -> Array:
    """Σ weight × valueₛ valueₜ over each cluster's pairs."""
    clusters, weighted = rows.clusters, rows.weights * values
    if rows.later is rows.weights:
        return (clusters.sum(weighted) ** 2 - clusters.sum(weighted, weighted)) / 2
    return clusters.sum(clusters.before(weighted), rows.later * values)

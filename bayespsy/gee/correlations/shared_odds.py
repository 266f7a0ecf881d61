"""One global odds ratio for all pairs of ordinal outcomes, in time that is linear in the rows.

Whatever concerns two binary rows is a smooth function of their two logits. As a double Chebyshev
series, Σ Cₘₙ Tₘ(a) Tₙ(b), its sum over a cluster's pairs needs only that cluster's sums of T, and
the working correlation becomes block-diagonal plus a matrix of low rank.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import SINGULAR, Linearised, NotPositiveDefinite, Rows
from bayespsy.gee.correlations.odds_ratios import (
    OddsRatios,
    joint,
    score_variance,
    table_terms,
    within_visits,
)
from bayespsy.gee.correlations.pairwise import invert_correlations
from bayespsy.gee.inputs.clusters import Clusters

#: A row whose logit is beyond this is associated with the others as if it were here.
_FURTHEST = 12.0


class Series(NamedTuple):
    """Chebyshev polynomials over the logits that occur. ``x`` is each row's, scaled to ±1."""

    x: Array
    half_range: float
    #: The probabilities at the nodes, and the matrix from values there to coefficients.
    nodes: Array
    fit: Array

    @classmethod
    def of(cls, rows: Rows) -> "Series":
        logits = special.logit(rows.mean).clip(-_FURTHEST, _FURTHEST)
        # Whole ends keep the series the same while the means move a little.
        low, high = np.floor(logits.min()), np.floor(logits.max()) + 1
        middle, half = (low + high) / 2, (high - low) / 2
        points = chebyshev.chebpts1(int(16 + 10 * half))
        fit = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
        return cls((logits - middle) / half, half, special.expit(middle + half * points), fit)

    def terms(self, index: slice) -> Array:
        return chebyshev.chebvander(self.x[index], len(self.nodes) - 1)

    def tables(self, alpha: Array) -> tuple[Array, Array]:
        """The coefficients of a table's score and information, by whether each event happened."""
        happened, nodes = np.repeat([False, True], len(self.nodes)), np.tile(self.nodes, 2)
        margins = nodes[None, :, None], nodes[None, None]
        values = table_terms(*margins, happened[:, None], happened, alpha)
        fit = np.kron(np.eye(2), self.fit)
        return fit @ values[0][0] @ fit.T, fit @ values[1][0] @ fit.T

    def factors(self, alpha: Array) -> tuple[Array, Array]:
        """F and signs, such that two rows have the correlation Σ sign (T(a) F) (T(b) F)."""
        a, b = self.nodes[None, :, None], self.nodes[None, None]
        correlations = (joint(a, b, alpha) - a * b) / np.sqrt(a * (1 - a) * b * (1 - b))
        roots, axes = np.linalg.eigh(correlations[0])
        kept = np.abs(roots) > 1e-13
        return self.fit @ axes[:, kept] * np.sqrt(np.abs(roots[kept])), np.sign(roots[kept])


class SharedOddsRatio(OddsRatios):
    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        series = Series.of(rows)
        products = np.zeros((2 * len(series.nodes),) * 2)
        for some, _, clusters, visits in _weighted_terms(rows, series):
            totals = clusters.sum(visits)
            products += (totals.T * counts[some]) @ totals
            products -= (visits.T * clusters.spread(counts[some])) @ visits
        alpha = np.zeros(1) if start is None else start
        for _ in range(200):
            score, information = (np.vdot(table, products) for table in series.tables(alpha))
            step = score / information
            alpha = alpha + np.clip(step, -1, 1)
            if abs(step) < 1e-11:
                return alpha
        raise NotPositiveDefinite

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        series, width, bounds = Series.of(rows), rows.clusters.width, rows.clusters.bounds
        (factors, signs), solved = series.factors(alpha), np.empty_like(values)
        for index in map(slice, bounds[:-1] * width, bounds[1:] * width):
            u = series.terms(index) @ factors
            shape = len(u) // width, width, -1
            by_visit = u.reshape(*shape[:2], len(signs))
            own = by_visit * signs @ by_visit.swapaxes(1, 2)
            inverses = invert_correlations(within_visits(rows.mean[index].reshape(-1, width)) - own)
            first = (inverses @ values[index].reshape(shape)).reshape(len(u), -1)
            shared = (inverses @ by_visit).reshape(u.shape)
            core = np.eye(len(signs)) + signs[:, None] * (u.T @ shared)
            if not np.linalg.eigvals(core).real.min(initial=1) > SINGULAR:
                raise NotPositiveDefinite
            solved[index] = first - shared @ np.linalg.solve(core, signs[:, None] * (u.T @ first))
        return solved

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        series, width = Series.of(rows), rows.clusters.width
        (by_score, by_information), size = series.tables(alpha), len(series.nodes)
        derivative = chebyshev.chebder(np.eye(size)) / series.half_range
        (scores, information), slopes = np.empty((2, len(rows.clusters))), np.empty(len(rows.z))
        for some, index, clusters, visits in _weighted_terms(rows, series):
            others = clusters.spread(clusters.sum(visits)) - visits
            pulls = others @ by_score
            scores[some] = clusters.sum(np.sum(pulls * visits, axis=1)) / 2
            information[some] = clusters.sum(np.sum(others @ by_information * visits, axis=1)) / 2
            terms = _by_outcome(series.terms(index)[:, :-1] @ derivative, rows.z[index])
            by_logit = np.einsum("vcm,vm->vc", terms.reshape(len(visits), width, -1), pulls).ravel()
            # A binary row's z has the derivative -|z|/2 in its logit.
            slopes[index] = -2 * rows.weights[index] * by_logit / np.abs(rows.z[index])
        return Linearised.of_one(scores, information, slopes, each)

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        series, width, bounds = Series.of(rows), rows.clusters.width, rows.clusters.bounds
        (factors, signs), mean = series.factors(alpha), rows.mean.reshape(-1, width)
        shares = np.sqrt(mean * (1 - mean) / score_variance(mean)[:, None])
        totals, pairs = np.zeros((2, len(times), len(times)))
        for start, stop in zip(bounds[:-1], bounds[1:], strict=True):
            u = series.terms(slice(start * width, stop * width)) @ factors
            u = np.einsum(
                "vc,vcr->vr", shares[start:stop], u.reshape(stop - start, width, len(signs))
            )
            at = (rows.clusters.times[start:stop] == times[:, None]).astype(float)
            totals += (at @ u * signs) @ (at @ u).T
            pairs += np.outer(at.sum(axis=1), at.sum(axis=1))
        with np.errstate(invalid="ignore"):
            return np.where(np.eye(len(times)), 1.0, totals / pairs)

    def has_errors(self, clusters: Clusters, alpha: Array) -> bool:
        return int(np.count_nonzero(clusters.sizes > 1)) > 1


def _by_outcome(terms: Array, z: Array) -> Array:
    """Each row's terms in the first half of the columns, or the second if its event happened."""
    return np.hstack([terms * (z <= 0)[:, None], terms * (z > 0)[:, None]])


def _weighted_terms(rows: Rows, series: Series) -> Iterator[tuple[slice, slice, Clusters, Array]]:
    """Runs of clusters, their rows, those clusters as visits, and each visit's weighted terms."""
    for some in rows.clusters.pieces(len(series.nodes) // 8):
        index, own = rows.clusters.part(some)
        terms = _by_outcome(series.terms(index) * rows.weights[index, None], rows.z[index])
        visits = terms.reshape(-1, own.width, terms.shape[1]).sum(axis=1)
        yield some, index, Clusters(own.sizes, own.times), visits

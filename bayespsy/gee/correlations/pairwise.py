"""Working correlations that give each pair of visits a row of a design: link(ρ) = design α."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import (
    MOST_STACKED,
    SINGULAR,
    Correlation,
    Linearised,
    NotPositiveDefinite,
    Rows,
)
from bayespsy.gee.inputs.clusters import Block, Clusters
from bayespsy.gee.inputs.pairs import PairDesign

_MOST_DENSE = 20


@dataclass
class PairMatrix:
    """A design with a row for each pair. Without a ``matrix``, all pairs share one parameter."""

    matrix: Array | None = None

    def at(self, block: Block) -> sparse.csr_array:
        pairs = block.pair_numbers()
        rows = np.ones((len(pairs), 1)) if self.matrix is None else self.matrix[pairs]
        return sparse.csr_array(rows)


@dataclass
class TimeClasses:
    """A design in which the two times of a pair choose one of ``size`` parameters.

    ``keys`` lists the pairs of times that occur, as ``earlier * n_times + later``.
    """

    n_times: int
    keys: Array
    classes: Array
    size: int

    def of(self, earlier: Array, later: Array) -> Array:
        return self.classes[np.searchsorted(self.keys, earlier * np.int64(self.n_times) + later)]

    def at(self, block: Block) -> sparse.csr_array:
        classes = self.of(*(block.times[:, end] for end in block.upper)).ravel()
        entries = (np.ones(len(classes)), classes, np.arange(len(classes) + 1))
        return sparse.csr_array(entries, shape=(len(classes), self.size))


class Pairwise(Correlation):
    """A correlation that is linear in a user's design, or whose Fisher's z is."""

    holds_matrix, merges, linear = True, False, True

    def __init__(self, given: PairDesign) -> None:
        self.design, self.labels = PairMatrix(given.matrix), given.columns
        self.size = len(self.labels)
        self.linear = self.takes_ordinal = given.link == "identity"
        self.name = "a design" if self.linear else "a design for atanh(ρ)"

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        alpha = np.zeros(self.size) if start is None else start
        blocks = []
        for block, design, ends, weights in self._pairs(rows):
            counted = weights * np.repeat(counts[block.clusters], len(block.upper[0]))
            blocks.append((design.toarray() if self.size <= _MOST_DENSE else design, ends, counted))
        for _ in range(200):
            score, information = np.zeros(self.size), np.zeros((self.size, self.size))
            for design, ends, weights in blocks:
                own_score, own_information = self._terms(rows, *ends, design @ alpha)
                score += design.T @ (weights * own_score)
                information += design.T @ (design * (weights * own_information)[:, None])
            sizes = np.sqrt(np.diag(information)) + 1e-300
            step = np.linalg.lstsq(information / sizes / sizes[:, None], score / sizes)[0] / sizes
            largest = max(np.abs(design @ step).max() for design, *_ in blocks)
            alpha = alpha + step / (1 if self.linear else max(1, largest))
            if self.linear or largest < 1e-11:
                return alpha
        raise NotPositiveDefinite

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        solved = np.empty_like(values)
        for block in rows.clusters.blocks:
            index = rows.clusters.rows(block)
            solved[index] = self._inverses(rows, alpha, block) @ values[index]
        return solved

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        n, q, width = len(rows.clusters), self.size, rows.clusters.width
        scores, slopes = np.zeros((n, q)), np.zeros((len(rows.z) // width, width, q))
        information = np.zeros((n if each else 1, q, q))
        by_later = None if rows.later is rows.weights else np.zeros((len(slopes), q))
        for block, design, ends, weights in self._pairs(rows):
            own_score, own_information = self._terms(rows, *ends, design @ alpha)
            owner = np.repeat(block.clusters, len(block.upper[0]))
            scores += _gathered(owner, n, weights * own_score, design)
            if by_later is not None:
                by_later += _gathered(ends[1], len(by_later), weights * own_score, design)
            left = (design * (weights * own_information)[:, None]).tocoo()
            place = (left.col + q * owner[left.row] * each, left.row)
            stacked = sparse.csr_array((left.data, place), (len(information) * q, len(owner)))
            information += (stacked @ design).toarray().reshape(-1, q, q)
            for end, slope in zip(ends, self._slopes(rows, *ends, design @ alpha), strict=True):
                for cut in range(width):
                    slopes[:, cut] += _gathered(end, len(slopes), weights * slope[:, cut], design)
        information = information if each else information[0]
        return Linearised(scores, information, slopes.reshape(-1, q), by_later)

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        """The mean correlation of the pairs at each two times; NaN where there is none."""
        place = np.full(rows.clusters.times.max() + 1, len(times))
        place[times] = np.arange(len(times))
        totals, pairs = np.zeros((2, len(times) + 1, len(times) + 1))
        for _, design, ends, _ in self._pairs(rows):
            cell = tuple(place[rows.clusters.times[end]] for end in ends)
            np.add.at(totals, cell, self._correlations(rows, *ends, design @ alpha))
            np.add.at(pairs, cell, 1)
        with np.errstate(invalid="ignore"):
            means = ((totals + totals.T) / (pairs + pairs.T))[:-1, :-1]
        return np.where(np.eye(len(times)), 1.0, means)

    def has_errors(self, clusters: Clusters, alpha: Array) -> bool:
        if not 0 < self.size <= MOST_STACKED:
            return False
        seen_in = np.zeros(self.size)
        for block in _with_pairs(clusters):
            owner = np.repeat(np.arange(len(block.clusters)), len(block.upper[0]))
            used = _gathered(owner, owner[-1] + 1, np.ones(len(owner)), abs(self.design.at(block)))
            seen_in += np.count_nonzero(used, axis=0)
            if seen_in.min() > 1:
                return True
        return False

    def _pairs(self, rows: Rows) -> Iterator[tuple[Block, Any, tuple[Array, Array], Array]]:
        """Each block, with the design, the two visits and the weight of each of its pairs."""
        weights, later = (x[:: rows.clusters.width] for x in (rows.weights, rows.later))
        for block in _with_pairs(rows.clusters):
            first, second = block.ends()
            yield block, self.design.at(block), (first, second), weights[first] * later[second]

    def _correlations(self, rows: Rows, first: Array, second: Array, predictor: Array) -> Array:
        return predictor if self.linear else np.tanh(predictor)

    def _derivative(self, predictor: Array) -> Array:
        return np.ones_like(predictor) if self.linear else np.cosh(predictor) ** -2

    def _terms(self, rows: Rows, first: Array, second: Array, predictor: Array) -> list[Array]:
        """Each pair's score and information for its linear predictor, before weighting."""
        error = rows.z[first] * rows.z[second] - self._correlations(rows, first, second, predictor)
        slope = self._derivative(predictor)
        return [slope * error, slope**2]

    def _slopes(self, rows: Rows, first: Array, second: Array, predictor: Array) -> list[Array]:
        """The derivatives of each pair's score in the z of its first visit, and of its second."""
        return [(self._derivative(predictor) * rows.z[other])[:, None] for other in (second, first)]

    def _inverses(self, rows: Rows, alpha: Array, block: Block) -> Array:
        values = self._correlations(rows, *block.ends(), self.design.at(block) @ alpha)
        return invert_correlations(symmetric(block, values.reshape(len(block.clusters), -1)))


def invert_correlations(matrices: Array) -> Array:
    """The inverse of each of a stack of correlation matrices."""
    try:
        roots = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise NotPositiveDefinite from None
    if not np.einsum("kii->ki", roots).min() ** 2 > SINGULAR:
        raise NotPositiveDefinite
    return np.linalg.inv(matrices)


def _with_pairs(clusters: Clusters) -> Iterator[Block]:
    return (block for block in clusters.blocks if block.visits.shape[1] > 1)


def symmetric(block: Block, correlations: Array) -> Array:
    """Symmetric matrices from their upper triangles."""
    size, (first, second) = block.visits.shape[1], block.upper
    matrices = np.ones((len(correlations), size, size))
    matrices[:, first, second] = matrices[:, second, first] = correlations
    return matrices


def _gathered(owner: Array, n: int, factors: Array, design: sparse.csr_array) -> Array:
    """Σ factor × row of the design, over the pairs of each of ``n`` owners."""
    gather = sparse.csc_array((factors, owner, np.arange(len(owner) + 1)), (n, len(owner)))
    return (gather @ design).toarray()

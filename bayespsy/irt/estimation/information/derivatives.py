"""Scores and observed information, by Louis's (1982) identity.

With s a pattern's complete-data score at an ability, u its posterior mean and P the probability
of an answer, the pattern's information is

    u uᵀ - E[Σ sⱼ sₖᵀ over pairs of different items] - E[Σ Pⱼ'' / Pⱼ over items].

An item's own sⱼ sⱼᵀ cancels against its curvature, and is left out of both: near c = 0 it is huge.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayespsy.core.inference.equations import chunks, difference_information
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.inputs.responses.sheets import answer_counts, as_table
from bayespsy.core.record import Array
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.information.blocks import block_diagonal
from bayespsy.irt.estimation.information.by_answer import ByAnswer
from bayespsy.irt.estimation.information.by_node import ByNode
from bayespsy.irt.estimation.information.factored import Factored
from bayespsy.irt.estimation.patterns import Joint, ListedPatterns, Patterns
from bayespsy.irt.items.base import TINY
from bayespsy.irt.population import Grid
from bayespsy.irt.spec import MAX_DENSE

#: From so many on, factors are the quicker for Newton's method, unless they have too many rows.
_MANY, _MOST_ANSWERS = 300, 10_000_000
#: The most coefficients for which a matrix is held.
_MOST_COEFFICIENTS = 10_000


class Derivatives:
    """The derivatives of the log-likelihood at the coordinates ``x``."""

    def __init__(self, patterns: Patterns, coordinates: Coordinates, x: Array, grid: Grid) -> None:
        self.patterns, self.coordinates, self.x = patterns, coordinates, x
        self.z = coordinates.standardised(grid)
        #: Complete-data scores, by (item, category, coefficient of its band, ability).
        self.p, self.bands = coordinates.bands(coordinates.coefficients(x), self.z)
        self.bands /= (self.p + TINY)[:, :, None]
        self.joint = Joint(patterns, self.p, grid)

    @cached_property
    def sums(self) -> ByNode | ByAnswer:
        """The cheaper way to sum over the persons."""
        patterns, spread = self.patterns, self.coordinates.spread
        n_items, (_, band, width) = len(self.p), spread.shape
        sparse_cells = isinstance(patterns, ListedPatterns) or width > 3 * band
        if sparse_cells or n_items * width > max(_MOST_COEFFICIENTS, 3 * self.coordinates.size):
            by_item = sparse.kron(sparse.eye_array(n_items), spread.reshape(-1, width), "csr")
            return ByAnswer(self.joint, self.bands, by_item @ self._jacobian)
        linear = self.coordinates.model.exponential_family and patterns.complete
        return ByNode(self.joint, self._table, self._jacobian, self.z if linear else None)

    def scores(self, units: slice) -> Array:
        """Unit by coordinate."""
        return self._means(self.joint.posteriors(units)[0], units)

    def total(self, counts: Array) -> tuple[Array, Array]:
        """The gradient and the observed information of the whole sample."""
        information, expected = self.sums.products(counts)
        gradient, rest = self._of_population(counts)
        information += self._in_coordinates(*self._curvature(expected[None]))[0]
        return gradient + self._gradient(expected), information + rest

    def factored(self, counts: Array, degree: int) -> tuple[Array, Factored]:
        """The same, with each person's scores as polynomials in ability between different items.

        In the orthonormal polynomials of a posterior, their covariance is a sum of squares.
        """
        factors: list[Any] = []
        products: Any = 0
        for rows in self.patterns.blocks():
            weights = _polynomials(self.joint.posteriors(rows)[0], self.z, degree)
            weights *= np.sqrt(counts[rows])[:, None]
            # Subnormal numbers are slow.
            weights[np.abs(weights) < 1e-30] = 0
            means, own = self.sums.factors(weights.astype(np.float32), rows)
            factors += means[1:]
            products += own
            del own  # It can take over a gigabyte.
        products = products[0].copy(), products.sum(axis=0)
        expected, (gradient, rest) = self.joint.expect(counts)[0], self._of_population(counts)
        blocks, varied = self._curvature(expected[None])
        rest = self._collected(blocks[0], varied) + rest
        gradient += self._gradient(expected)
        within, near = (rest + self.sums.within_items(x) for x in products)
        structure = self.coordinates.structure
        own = np.where(structure.own, structure.source, -1)[:, :-2]
        return gradient, Factored(near.tocsr(), factors, self.sums.lift, within.tocsr(), own)

    def for_steps(self, counts: Array) -> tuple[Array, Array | Factored]:
        """The gradient, and the form of the information with which Newton's method is quicker."""
        size, answers = self.coordinates.size, answer_counts(self.patterns.sheet).sum()
        affordable = answers < _MOST_ANSWERS or isinstance(self.patterns, ListedPatterns)
        if size > MAX_DENSE or (size > _MANY and affordable):
            return self.factored(counts, 2)
        return self.total(counts)

    def unit_information(self, units: slice) -> Array:
        """Unit by coordinate by coordinate."""
        rows = np.arange(*units.indices(len(self.patterns)))
        parts = chunks(len(rows), self._table[:, 0].size)
        return np.concatenate([self._unit_information(rows[part]) for part in parts])

    def _unit_information(self, units: Array) -> Array:
        posteriors = self.joint.posteriors(units)[0]
        codes, (n_items, size, width, _) = as_table(self.patterns.sheet[units]), self._table.shape
        scores = self._table[np.arange(n_items), codes] * (codes != MISSING)[..., None, None]
        scores = scores.reshape(len(codes), n_items * width, -1)
        weighted = scores * posteriors[:, None]
        pairs, mean = weighted @ scores.mT, weighted.sum(axis=-1, keepdims=True)
        np.einsum("ujmjn->ujmn", pairs.reshape(-1, n_items, width, n_items, width))[:] = 0
        jacobian = self._jacobian.toarray()
        expected = (codes[..., None] == np.arange(size))[..., None] * posteriors[:, None, None]
        curvature = self._in_coordinates(*self._curvature(expected))
        return jacobian.T @ (mean * mean.mT - pairs) @ jacobian + curvature

    @cached_property
    def _table(self) -> Array:
        """The scores by (item, category, coefficient, ability)."""
        return self.coordinates.spread.mT @ self.bands

    @cached_property
    def _jacobian(self) -> sparse.csr_array:
        """The derivative of all coefficients in the coordinates."""
        return block_diagonal(self.coordinates.chain(self.x)) @ self.coordinates.collect.T

    def _means(self, weights: Array, units: slice | Array) -> Array:
        """Unit by coordinate: the items' scores, summed over the grid with these weights."""
        means = self.sums.means(weights, units) @ self.sums.lift
        return means.toarray() if sparse.issparse(means) else means

    def _gradient(self, expected: Array) -> Array:
        """The items' part of it."""
        return self._jacobian.T @ self._by_item(expected).ravel()

    def _by_item(self, expected: Array) -> Array:
        """The gradient in each item's coefficients."""
        return self.coordinates.summed(np.vecdot(self.bands, expected[:, :, None]))

    def _of_population(self, counts: Array) -> tuple[Any, Any]:
        """What priors that differ by person add to the gradient and the information."""
        return 0, 0

    def _curvature(self, expected: Array) -> tuple[Array, Array]:
        """-Σ P'' / P by table of expected persons and item, in the slots of the returned mask."""
        coordinates, ratios = self.coordinates, expected / (self.p + TINY)
        varied = coordinates.structure.free.any(axis=0)
        if coordinates.tau.size:
            varied[coordinates.b] = True
        if not varied.any():
            return np.zeros((len(expected), len(self.p), 1, 1)), np.arange(len(varied)) == 0
        ratios = ratios.transpose(1, 2, 0, 3)

        def in_coefficients(shift: Array) -> Array:
            changes = coordinates.bands(coordinates.coefficients(self.x, shift), self.z)[1]
            return coordinates.summed((ratios @ changes.mT).swapaxes(1, 2))

        closed = coordinates.model.exponential_family and len(expected) == 1
        held = self._by_item(expected[0])[:, None] if closed else None

        def gradient(step: Array) -> Array:
            shift = step @ np.eye(len(varied))[varied]
            summed = in_coefficients(shift) if held is None else held
            return summed @ coordinates.chain(self.x, shift)[..., varied]

        blocks = difference_information(gradient, np.zeros(varied.sum())).swapaxes(0, 1)
        if closed:
            chain = coordinates.chain(self.x)[..., varied]
            blocks += chain.mT @ self._linear_curvature(expected[0]) @ chain
        return (blocks + blocks.mT) / 2, varied

    def _linear_curvature(self, expected: Array) -> Array:
        """-Σ P'' / P in the coefficients, if log P is linear in them: P'' / P = s sᵀ - Cov(s)."""
        shortfall = expected.sum(axis=1, keepdims=True) * self.p - expected
        by_band = (self.bands * shortfall[:, :, None]) @ self.bands.mT @ self.coordinates.spread
        return self.coordinates.summed(by_band.transpose(0, 3, 1, 2))

    def _collected(self, blocks: Array, varied: Array) -> sparse.csr_array:
        """The `_curvature` of one table, in the coordinates."""
        collect = self.coordinates.collect[:, np.flatnonzero(np.tile(varied, len(self.p)))]
        return collect @ block_diagonal(blocks) @ collect.T

    def _in_coordinates(self, blocks: Array, varied: Array) -> Array:
        """The `_curvature` of each table, in the coordinates."""
        coordinates = self.coordinates
        if coordinates.tau.size:
            return np.array([self._collected(x, varied).toarray() for x in blocks])
        # Fixed slots have the place -1, and land in a last row and column that are cut off.
        result = np.zeros((len(blocks), coordinates.size + 1, coordinates.size + 1))
        source = coordinates.source[:, varied]
        table = np.arange(len(blocks))[:, None, None, None]
        np.add.at(result, (table, source[:, :, None], source[:, None]), blocks)
        return result[:, :-1, :-1]


def _polynomials(posteriors: Array, z: Array, degree: int) -> Array:
    """(degree, unit, node): each posterior times its orthonormal polynomials, from the constant."""
    values, lower, norm = np.ones((degree + 1, *posteriors.shape)), 0.0, 0.0
    for k in range(degree):
        centre = ((posteriors * values[k] ** 2) @ z)[:, None]
        higher = (z - centre) * values[k] - norm * lower
        norm = np.sqrt(np.vecdot(posteriors, higher**2))[:, None]
        # A posterior on very few nodes has no higher polynomials.
        lower, values[k + 1] = values[k], higher * ((norm > 1e-6) / (norm + 1e-30))
    return values * posteriors

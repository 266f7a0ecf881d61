"""The rows and the assumptions as arrays, and the equations at one value of the coefficients."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.formula.matrices import Matrix, gram, regressed
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import Correlation, NotPositiveDefinite, Rows
from bayespsy.gee.estimation.packing import Packing, Piece, Shares
from bayespsy.gee.estimation.weighting import Staying
from bayespsy.gee.families import Family, Link, in_range
from bayespsy.gee.inputs.clusters import Clusters

_RUN = 8192


class ExactFit(Exception):
    """The residuals, or those on which a part of the scale model rests, are all zero."""


@dataclass(frozen=True)
class Problem:
    """The rows and the assumptions, with the designs in well-conditioned coordinates.

    ``scale`` is the design of log φ, or None for one φ, or a fixed φ. ``basis`` and ``scale_basis``
    lead back to the reported coefficients; without a model for it, φ itself is reported.
    """

    design: Packing
    y: Array
    weights: Array
    offset: Array
    clusters: Clusters
    family: Family
    link: Link
    scale: Any
    correlation: Correlation
    basis: Array
    scale_basis: Array | None
    #: The correlation within a visit alone.
    independence: Correlation
    staying: Staying | None
    #: The value of α, if it is not estimated because its estimate is not positive definite.
    held_alpha: Array | None = None

    @property
    def x(self) -> Matrix:
        return self.design.x

    @cached_property
    def inflation(self) -> Array | None:
        """Each row's inverse probability of being seen."""
        return None if self.staying is None else self.staying.weights.repeat(self.clusters.width)

    @cached_property
    def shares(self) -> Array:
        """What each row's outcome counts for: its weight, times any `inflation`."""
        return self.weights if self.inflation is None else self.weights * self.inflation

    def recounted(self, counts: Array) -> "Problem":
        """With the model for dropout fitted to clusters that are counted so many times."""
        return replace(self, staying=self.staying.fitted(counts)) if self.staying else self

    @cached_property
    def magnitude(self) -> float:
        return float(np.abs(self.y).max())

    @cached_property
    def runs(self) -> list[slice]:
        """The rows in runs of whole visits, short enough for temporary arrays to stay in cache."""
        size = _RUN * self.clusters.width
        return [slice(start, start + size) for start in range(0, len(self.y), size)]

    def at(self, beta: Array, counts: Array | None = None) -> "Point | None":
        """The point with these coefficients, or None if a mean is out of range."""
        means, pearson, slope = (np.empty(len(self.y)) for _ in range(3))
        for rows in self.runs:
            eta = self.x[rows] @ beta + self.offset[rows]
            with np.errstate(all="ignore"):
                held = self.link.held(eta)
                means[rows] = mean = self.link.inverse(held, np)
            if not in_range(self.family, self.link, eta, mean):
                return None
            precision = 1 / np.sqrt(self.family.variance(mean))
            np.multiply(self.y[rows] - mean, precision, out=pearson[rows])
            np.multiply(self.link.slope(held, mean), precision, out=slope[rows])
        counts = np.ones(len(self.clusters)) if counts is None else counts
        phi = np.array([self.scale if isinstance(self.scale, float) else 1.0])
        z = pearson if phi[0] == 1 else pearson / np.sqrt(phi)
        return Point(self, counts, beta, means, pearson, slope, phi, z)

    def at_vector(self, vector: Array) -> "Point":
        """The inverse of `Point.vector`."""
        beta, alpha, scale = np.split(vector, np.cumsum([len(self.basis), self.correlation.size]))
        if (point := self.at(np.linalg.solve(self.basis, beta))) is None:
            raise ModelError("These estimates give a mean outside its range. Use another link.")
        basis = self.scale_basis
        gamma = np.log(scale) if basis is None else np.linalg.solve(basis, scale)
        return replace(point.scaled(gamma), alpha=self.correlation.solved(alpha))

    @contextmanager
    def refusals(self) -> Iterator[None]:
        """Say in the user's terms why the solver gave up."""
        try:
            yield
        except NotPositiveDefinite:
            cause = ""
            if self.family.has_scale and isinstance(self.scale, float):
                cause = "The scale may be fixed too low: leave scale= out. "
            elif self.family.has_scale:
                cause = 'If the outcome\'s spread changes, model that, as in scale="~ time". '
            raise ModelError(
                f"The estimated working correlation ({self.correlation.name}) is not positive "
                f"definite. {cause}A simpler one will do too, or a fixed matrix: the sandwich "
                'errors are valid under any, "independence" included.'
            ) from None
        except ExactFit:
            raise ModelError(
                "The formula fits the outcome exactly, in all rows or in those that determine a "
                "term of the scale, so there is no scale to estimate. Check that no term is a copy "
                "of the outcome, or use fewer terms."
            ) from None


@dataclass(frozen=True)
class Point:
    """The rows at one value of the coefficients, with each cluster counted ``counts`` times.

    ``pearson`` is (y - μ)/√v, ``slope`` is (dμ/dη)/√v, and ``z`` is ``pearson``/√φ. The scale
    ``phi`` is one value, or one for each row. γ and α come from `with_nuisance`.
    """

    problem: Problem
    counts: Array
    beta: Array
    mean: Array
    pearson: Array
    slope: Array
    phi: Array
    z: Array
    gamma: Any = None
    alpha: Any = None

    @cached_property
    def counted(self) -> Array:
        """Each row's share, times its cluster's count."""
        shares, clusters = self.problem.shares, self.problem.clusters
        return shares if self._counted_once else shares * clusters.spread(self.counts)

    @cached_property
    def _counted_once(self) -> bool:
        return bool((self.counts == 1).all())

    @property
    def misfit(self) -> float:
        """Σ weight × pearson²."""
        return float(sum(self.counted[r] @ self.pearson[r] ** 2 for r in self.problem.runs))

    @cached_property
    def quasi(self) -> float:
        y, quasi = self.problem.y, self.problem.family.quasi
        return float(sum(self.counted[r] @ quasi(y[r], self.mean[r]) for r in self.problem.runs))

    @property
    def rows(self) -> Rows:
        problem = self.problem
        return Rows(problem.clusters, problem.weights, problem.shares, self.mean, self.z)

    def vector(self) -> Array:
        """The reported parameters: beta, alpha, and the scale."""
        gamma, problem = self.gamma, self.problem
        scale = np.exp(gamma) if problem.scale_basis is None else problem.scale_basis @ gamma
        alpha = problem.correlation.reported(self.alpha)[0]
        return np.concatenate([problem.basis @ self.beta, alpha, scale])

    def scaled(self, gamma: Array) -> "Point":
        if isinstance(scale := self.problem.scale, float):
            return replace(self, gamma=gamma)
        phi = np.exp(gamma if scale is None else scale @ gamma)
        return replace(self, gamma=gamma, phi=phi, z=self.pearson / np.sqrt(phi))

    def with_nuisance(self, near: "Point | None" = None) -> "Point":
        """The point with the scale and α that solve their equations."""
        point = self.scaled(_log_scale(self, near.gamma if near else None))
        if (alpha := self.problem.held_alpha) is None:
            start = near.alpha if near else None
            alpha = self.problem.correlation.estimate(point.rows, self.counts, start)
        return replace(point, alpha=alpha)

    def row_factors(self, some: slice, by: Array | None = None) -> Array:
        """The factor of each of these clusters' rows of x in the score, Dᵀ V⁻¹ W (y - μ).

        It is one column, or one for the residuals times each column of ``by``.
        """
        (index, rows), inflation = self.rows.part(some), self.problem.inflation
        root = self._root_weights(some, index, rows)
        residuals = root * self.pearson[index]
        residuals = (residuals if inflation is None else residuals * inflation[index])[:, None]
        solved = self._solve(rows, residuals if by is None else residuals * by)
        solved = self.problem.family.coupled(rows.mean, solved)
        solved *= root[:, None]
        solved *= self.slope[index, None]
        return solved

    def score(self) -> Array:
        problem, total = self.problem, np.zeros(len(self.beta))
        for some in problem.clusters.runs:
            total += self.row_factors(some)[:, 0] @ problem.x[problem.clusters.part(some)[0]]
        return total

    def information(self, weighted: bool = False) -> Array:
        """H = Σ Dᵀ V⁻¹ W D.

        With a working correlation, the weights for dropout W make that asymmetric. Unless it is
        to be ``weighted``, they are then replaced by their expectation, which is one.
        """
        total = np.zeros((len(self.beta),) * 2)
        # Wide pieces get more rows, or adding up their products would take longer than making them.
        for some in self.problem.clusters.pieces(min(self.problem.design.width, 200)):
            piece, right = self._halves(some, weighted)
            piece.add_product(total, right)
        return total

    def information_shares(self, units: slice, weighted: bool) -> Iterator[Shares]:
        """Each of these clusters' share of H. They are numbered from the first."""
        width = self.problem.design.width
        for some in self.problem.clusters.pieces(width * (1 + width // 20), units):
            piece, right = self._halves(some, weighted)
            for shares in piece.products(right):
                yield shares._replace(clusters=shares.clusters + some.start - units.start)

    def _halves(self, some: slice, weighted: bool) -> tuple[Piece, Array]:
        """The two matrices whose product is these clusters' share of H."""
        (index, rows), problem = self.rows.part(some), self.problem
        root = self._root_weights(some, index, rows)
        piece = problem.design.piece(some, root * self.slope[index])
        d = problem.family.coupled(rows.mean, piece.values)
        independent = self.alpha is None or problem.correlation.independent
        if problem.inflation is not None and (weighted or independent):
            d = d * problem.inflation[index, None]
        return piece, problem.family.coupled(rows.mean, self._solve(rows, d))

    def _root_weights(self, some: slice, index: slice, rows: Rows) -> Array:
        weights = rows.weights / (self.phi if len(self.phi) == 1 else self.phi[index])
        if not self._counted_once:
            # A count is the same throughout its cluster, so it passes through R⁻¹.
            weights *= rows.clusters.spread(self.counts[some])
        return np.sqrt(weights, out=weights)

    def _solve(self, rows: Rows, values: Array) -> Array:
        if self.alpha is None:
            return self.problem.independence.solve(rows, np.empty(0), values)
        return self.problem.correlation.solve(rows, self.alpha, values)


def is_exact(point: Point) -> bool:
    """Whether the residuals are mere rounding."""
    y, rounding = point.problem.y, 1e-14 * point.problem.magnitude
    return all(np.abs(y[rows] - point.mean[rows]).max() <= rounding for rows in point.problem.runs)


def _log_scale(point: Point, start: Array | None) -> Array:
    """γ, from Σ Z w (r² - φ) = 0 with log φ = Zγ."""
    design, weights = point.problem.scale, point.counted
    if isinstance(design, float):
        return np.empty(0)
    overall = point.misfit / weights.sum()
    if is_exact(point):
        raise ExactFit
    if design is None:
        return np.log([overall])
    squares = point.pearson**2
    if start is None:
        start = regressed(design, np.full(len(squares), np.log(overall)))
    for _ in range(100):
        phi = np.exp(design @ start)
        information = gram(design, weights * phi)
        try:
            step = np.linalg.solve(information, weights * (squares - phi) @ design)
        except np.linalg.LinAlgError:
            break
        largest = np.abs(design @ step).max()
        start = start + step / max(1, largest / 2)
        if largest < 1e-7:
            return start
    raise ExactFit

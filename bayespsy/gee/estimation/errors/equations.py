"""The stacked equations of the mean, the scale and α, as the covariance estimators take them.

Their information is block lower-triangular, with expected derivatives on the diagonal and
observed ones below (Yan and Fine 2004). The scale's coordinates are those of log φ.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayespsy.core.inference.equations import Equations
from bayespsy.core.inputs.formula.matrices import dense
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import MOST_STACKED
from bayespsy.gee.estimation.errors.leverage import Leverages
from bayespsy.gee.estimation.packing import Shares
from bayespsy.gee.estimation.problem import Point


class MeanEquations:
    """The equations of the coefficients alone."""

    #: Whether the information has the weights for dropout, and not their expectation.
    weighted = False

    def __init__(self, point: Point) -> None:
        self.point, self.information = point, point.information(self.weighted)

    @cached_property
    def leverages(self) -> Leverages:
        return Leverages(self.information)

    def shares(self, units: slice) -> Iterator[Shares]:
        return self.point.information_shares(units, self.weighted)

    def scores(self, units: slice) -> Array:
        index, clusters = self.point.problem.clusters.part(units)
        factors = self.point.row_factors(units)[:, 0]
        return dense(clusters.sum(self.point.problem.x[index], factors))

    def scores_for(self, kind: str, units: slice) -> Array:
        """Those whose sandwich is this kind of covariance."""
        scores, shares = self.scores(units), self.shares(units)
        if kind == "sandwich":
            return scores
        if kind == "kauermann-carroll":
            return self.leverages.kauermann_carroll(scores, shares)
        if kind == "fay-graubard":
            return self.leverages.fay_graubard(scores, shares, self.point.problem.basis)
        return self.leverages.mancl_derouen(scores, shares)


class WeightedEquations(MeanEquations):
    """The same under a model for dropout, with scores that allow for the estimated weights.

    An estimator that needs the information to be ``symmetric`` gets its expectation, and scores
    that are turned so as to leave the sandwich as it is.
    """

    def __init__(self, point: Point, symmetric: bool = False) -> None:
        self.weighted, problem = not symmetric, point.problem
        super().__init__(point)
        assert problem.staying is not None
        self._staying, self._turn = problem.staying, None
        #: Minus the derivative of the score in the coefficients of the model for dropout.
        self._pull = np.zeros((len(point.beta), len(self._staying.basis)))
        for some in problem.clusters.pieces(len(self._staying.basis)):
            slopes = self._staying.slopes(some).repeat(problem.clusters.width, axis=0)
            x = problem.x[problem.clusters.part(some)[0]]
            self._pull += x.T @ point.row_factors(some, slopes)
        if symmetric:
            self._turn = np.linalg.solve(point.information(weighted=True).T, self.information)

    def scores(self, units: slice) -> Array:
        scores = super().scores(units) - self._staying.influences(units) @ self._pull.T
        return scores if self._turn is None else scores @ self._turn


class _Nuisance(NamedTuple):
    """Some clusters' part in the equations of α and the scale."""

    scores: Array
    #: Minus their derivative in α and the scale: for each cluster, or else summed.
    information: Array
    #: Minus their derivative in each row's linear predictor.
    by_row: Array
    #: Under dropout, the scores by the visit whose weight each term has.
    by_visit: Any


class StackedEquations:
    """The equations of the coefficients, then of α if it is ``stacked``, then of the scale."""

    def __init__(self, mean: MeanEquations, stacked: bool) -> None:
        self.mean, self.point, problem = mean, mean.point, mean.point.problem
        alpha, gamma, staying = self.point.alpha, self.point.gamma, problem.staying
        q = len(alpha) if stacked else 0
        self._alpha, self._gamma, size = slice(q), slice(q, None), q + len(gamma)
        self._correlation = problem.correlation.around(self.point.rows)
        slopes = problem.correlation.reported(alpha)[1][:q]
        scale = np.diag(np.exp(gamma)) if problem.scale_basis is None else problem.scale_basis
        # An α that is not stacked has rows of zeros, unless the covariance leaves it out.
        by_alpha = np.eye(len(alpha) if len(alpha) <= MOST_STACKED else 0, q) * slopes
        self.jacobian = linalg.block_diag(problem.basis, by_alpha, scale)
        self._scores = np.empty((len(problem.clusters), size))
        self._own, self._by_mean = np.zeros((size, size)), np.zeros((size, len(problem.basis)))
        self._pull = np.zeros((size, len(staying.basis) if staying else 0))
        for some in problem.clusters.pieces(problem.design.width + size + self._pull.shape[1]):
            part = self._nuisance(some, each=False)
            self._scores[some] = part.scores
            self._own += part.information
            self._by_mean += part.by_row.T @ problem.x[problem.clusters.part(some)[0]]
            if staying is not None:
                self._pull += part.by_visit.T @ staying.slopes(some)
        above = np.zeros_like(self._by_mean.T)
        self.information = np.block([[mean.information, above], [self._by_mean, self._own]])

    def scores_for(self, kind: str, units: slice) -> Array:
        """Those whose sandwich is this kind of covariance: itself, or a jackknife of one step."""
        of_mean, scores = self.mean.scores_for(kind, units), self._scores[units]
        if (staying := self.point.problem.staying) is not None:
            scores = scores - staying.influences(units) @ self._pull.T
        if kind != "sandwich" and scores.size:
            scores = self._stepped(units, scores, of_mean @ self.mean.leverages.bread.T)
        return np.hstack([of_mean, scores])

    def _stepped(self, units: slice, scores: Array, changes: Array) -> Array:
        """The scores of α and the scale, given what each cluster adds to the coefficients."""
        problem, size = self.point.problem, len(self._own)
        stepped = changes @ self._by_mean.T
        for some in problem.clusters.pieces(problem.design.width + size * (1 + size // 20), units):
            own = slice(some.start - units.start, some.stop - units.start)
            part = self._nuisance(some, each=True)
            piece = problem.design.piece(some, np.ones(len(part.by_row)))
            left = scores[own] - stepped[own]
            left += piece.clusters.sum(part.by_row, piece.times(changes[own]))
            stepped[own] += self._leverages.mancl_derouen(left, [Shares.whole(part.information)])
        return stepped

    @cached_property
    def _leverages(self) -> Leverages:
        return Leverages(self._own)

    def _nuisance(self, some: slice, each: bool) -> _Nuisance:
        point, problem = self.point, self.point.problem
        index, rows = point.rows.part(some)
        z, cross = rows.z, rows.clusters.cross
        phi = np.broadcast_to(point.phi, len(problem.y))[index]
        plain = problem.scale_basis is None
        design = np.ones((len(z), len(point.gamma))) if plain else dense(problem.scale[index])
        # Minus the derivative of z in μ/√v.
        spread = np.sqrt(problem.family.variance(rows.mean))
        bend = point.pearson[index] * spread * problem.family.log_variance_slope(rows.mean) / 2
        fall = (1 + bend) / np.sqrt(phi)
        information = np.zeros((len(rows.clusters), *self._own.shape) if each else self._own.shape)
        weighted = design * (rows.later * phi)[:, None]
        information[..., self._gamma, self._gamma] = cross(weighted, design, each)
        scores, slopes = [rows.clusters.sum(weighted, z**2 - 1)], [weighted * (2 * z)[:, None]]
        terms: list[Any] = (
            [(weighted * (z**2 - 1)[:, None])[:: rows.clusters.width]] if problem.staying else []
        )
        if self._alpha.stop:
            own = self._correlation.linearise(rows, point.alpha, each)
            information[..., self._alpha, self._alpha] = own.information
            by_scale = own.slopes * (z / 2)[:, None]
            information[..., self._alpha, self._gamma] = cross(by_scale, design, each)
            scores.insert(0, own.scores)
            slopes.insert(0, own.slopes)
            terms.insert(0, own.by_later)
        by_row = np.hstack(slopes) * fall[:, None]
        if by_row.size:
            by_row = problem.family.coupled(rows.mean, by_row) * point.slope[index, None]
        by_visit = np.hstack(terms) if problem.staying else None
        return _Nuisance(np.hstack(scores), information, by_row, by_visit)


class OfKind(Equations):
    """Equations with the scores of one kind of covariance, reported through a ``jacobian``."""

    corrected = True

    def __init__(self, own: MeanEquations | StackedEquations, kind: str, jacobian: Array) -> None:
        self.own, self.kind, self.jacobian = own, kind, jacobian
        self.counts, self.information = own.point.counts, own.information

    def scores(self, units: slice) -> Array:
        return self.own.scores_for(self.kind, units)

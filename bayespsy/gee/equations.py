"""The stacked equations of the mean, the scale and α, as the covariance estimators take them.

Their information is block lower-triangular, with expected derivatives on the diagonal and
observed ones below (Yan and Fine 2004). The scale's coordinates are those of log φ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayespsy.core.inference.equations import Equations
from bayespsy.core.record import Array
from bayespsy.gee.correlation import NotPositiveDefinite
from bayespsy.gee.solver import ExactFit, Point, Problem, solve


@dataclass(frozen=True)
class Reporting:
    """The way from the solver's coordinates to the reported vector: beta, alpha, scale.

    ``mean`` and ``scale`` are the bases of the solver's coefficients. Without a scale model
    ``scale`` is None, and φ itself is reported.
    """

    mean: Array
    scale: Array | None

    def vector(self, point: Point) -> Array:
        alpha, gamma = point.nuisance
        scale = np.exp(gamma) if self.scale is None else self.scale @ gamma
        alpha = point.problem.correlation.reported(alpha)[0]
        return np.concatenate([self.mean @ point.beta, alpha, scale])

    def point(self, problem: Problem, vector: Array) -> Point | None:
        """The inverse of `vector`."""
        p, q = len(self.mean), problem.correlation.size
        beta, alpha, scale = np.split(vector, [p, p + q])
        point = problem.at(np.linalg.solve(self.mean, beta))
        gamma = np.log(scale) if self.scale is None else np.linalg.solve(self.scale, scale)
        return point and replace(point, gamma=gamma, alpha=problem.correlation.solved(alpha))


class MeanEquations(Equations):
    """The equations of the coefficients alone, reported in the given basis."""

    def __init__(self, point: Point, basis: Array) -> None:
        self.point, self.jacobian, self.counts = point, basis, point.counts
        self.estimates, self.information = basis @ point.beta, point.information()

    def scores(self, units: slice) -> Array:
        index, clusters = self.point.problem.clusters.part(units)
        return clusters.sum(self.point.problem.x[index], self._row_scores[index])

    def unit_information(self, units: slice) -> Array:
        return np.concatenate(
            [self.point.information_of(some, each=True) for some in self._pieces(units)]
        )

    def jackknife_factor(self) -> float:
        """The fit applies the factor, of which there are two, so that both share the refits."""
        return 1.0

    def _pieces(self, units: slice, columns: int = 0) -> list[slice]:
        pieces = self.point.problem.clusters.part(units)[1].pieces(columns or len(self.information))
        return [slice(units.start + some.start, units.start + some.stop) for some in pieces]

    @cached_property
    def _row_scores(self) -> Array:
        return self.point.row_scores()


class StackedEquations(MeanEquations):
    """The equations of the coefficients, then of α if it is ``stacked``, then of the scale."""

    def __init__(self, mean: MeanEquations, reporting: Reporting, stacked: bool) -> None:
        self.mean, self.point, self.counts = mean, mean.point, mean.counts
        alpha, gamma = self.point.nuisance
        p, q = len(mean.information), len(alpha) * stacked
        self._beta, self._alpha, self._gamma = slice(p), slice(p, p + q), slice(p + q, None)
        self.jacobian = np.zeros((p + q + len(gamma),) * 2)
        self.jacobian[self._beta, self._beta] = reporting.mean
        slopes = self.point.problem.correlation.reported(alpha)[1][:q]
        self.jacobian[self._alpha, self._alpha] = np.diag(slopes)
        scale = np.diag(np.exp(gamma)) if reporting.scale is None else reporting.scale
        self.jacobian[self._gamma, self._gamma] = scale
        everyone = self._pieces(slice(0, len(self.counts)), len(self.jacobian))
        self.information = np.zeros_like(self.jacobian)
        self._nuisance_scores = np.empty((len(self.counts), len(self.jacobian) - p))
        for some in everyone:
            self._nuisance_scores[some], information = self._nuisance(some, each=False)
            self.information += information
        self.information[self._beta, self._beta] = mean.information

    def scores(self, units: slice) -> Array:
        return np.hstack([self.mean.scores(units), self._nuisance_scores[units]])

    def unit_information(self, units: slice) -> Array:
        information = np.concatenate(
            [self._nuisance(some, True)[1] for some in self._pieces(units)]
        )
        information[:, self._beta, self._beta] = self.mean.unit_information(units)
        return information

    def _nuisance(self, some: slice, each: bool) -> tuple[Array, Array]:
        """These clusters' scores for α and the scale, and those rows of their information."""
        point, problem = self.point, self.point.problem
        index, rows = point.part(some)
        x, z, cross = problem.x[index], rows.z, rows.clusters.cross
        phi = np.broadcast_to(point.phi, len(problem.y))[index]
        design = np.ones((len(z), len(point.nuisance[1])))
        design = problem.scale[index] if isinstance(problem.scale, np.ndarray) else design
        # Minus the derivative of z in η.
        spread = np.sqrt(problem.family.variance(rows.mean))
        bend = point.pearson[index] * spread * problem.family.log_variance_slope(rows.mean) / 2
        fall = point.slope[index] * (1 + bend) / np.sqrt(phi)
        information = np.zeros((len(rows.clusters),) * each + self.information.shape)
        weighted = design * (rows.weights * phi)[:, None]
        information[..., self._gamma, self._gamma] = cross(weighted, design, each)
        by_mean = weighted * (2 * z * fall)[:, None]
        information[..., self._gamma, self._beta] = cross(by_mean, x, each)
        scores = [rows.clusters.sum(weighted, z**2 - 1)]
        if self._alpha.stop > self._alpha.start:
            own = problem.correlation.linearise(rows, point.nuisance[0], each)
            information[..., self._alpha, self._alpha] = own.information
            information[..., self._alpha, self._beta] = cross(own.slopes * fall[:, None], x, each)
            by_scale = own.slopes * (z / 2)[:, None]
            information[..., self._alpha, self._gamma] = cross(by_scale, design, each)
            scores.insert(0, own.scores)
        return np.hstack(scores), information


class Refits(Equations):
    """Refits for other counts of the units, which are clusters or sets of equal ones.

    With ``one_step``, a refit is one scoring step for the coefficients, and then the scale and α
    at those coefficients. ``kept`` picks the reported parameters.
    """

    def __init__(
        self, point: Point, reporting: Reporting, units: Array, kept: Array, one_step: bool
    ) -> None:
        self.point, self.reporting, self.units, self.kept = point, reporting, units, kept
        self.one_step, self.counts = one_step, np.bincount(units).astype(float)
        self.estimates = reporting.vector(point)[kept]

    def refit(self, counts: Array) -> Array:
        refits = np.full((len(counts), len(self.estimates)), np.nan)
        for refit, shares in zip(refits, counts / self.counts, strict=True):
            try:
                point = self._refit(replace(self.point, counts=shares[self.units]))
            except (NotPositiveDefinite, ExactFit, np.linalg.LinAlgError):
                continue
            if point is not None:
                refit[:] = self.reporting.vector(point)[self.kept]
        return refits

    def jackknife_factor(self) -> float:
        return 1.0

    def _refit(self, start: Point) -> Point | None:
        if self.one_step:
            step = np.linalg.solve(start.information(), start.score())
            moved = start.problem.at(start.beta + step, start.counts)
            return moved and moved.with_nuisance(start)
        point, converged = solve(start)
        return point if converged else None


def equal_clusters(problem: Problem) -> Array:
    """A number for each cluster, shared by those that are the same in every row."""
    columns = [*problem.x.T, problem.y, problem.weights, problem.offset]
    columns += [*problem.scale.T] if isinstance(problem.scale, np.ndarray) else []
    hashes = pd.util.hash_array(np.repeat(problem.clusters.times, problem.clusters.width))
    for column in columns:
        hashes = pd.util.hash_array(hashes ^ np.array(column, dtype=float).view(np.uint64))
    return pd.factorize(problem.clusters.sum(hashes))[0]

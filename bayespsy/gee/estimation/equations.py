"""The stacked equations of the mean, the scale and α, as the covariance estimators take them.

Their information is block lower-triangular, with expected derivatives on the diagonal and
observed ones below (Yan and Fine 2004). The scale's coordinates are those of log φ.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inference.covariance import KINDS, SMALL_SAMPLE_KINDS, covariance
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import count
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import MOST_STACKED, NotPositiveDefinite
from bayespsy.gee.estimation.problem import ExactFit, Point, Problem
from bayespsy.gee.estimation.solver import solve

GEE_KINDS = KINDS + SMALL_SAMPLE_KINDS
OF_THE_MEAN_ALONE = ("model", *SMALL_SAMPLE_KINDS)
_NEED_SYMMETRY = ("kauermann-carroll", "fay-graubard")
#: Kinds that are defined on the reported parameters, and not in the solver's coordinates.
OF_THE_REPORTED = ("jackknife", "bootstrap", "fay-graubard")
JACKKNIFE_FACTORS = ("all", "mean", "tukey")
#: Past this many clusters × rows, the scale's and α's one-step jackknife is the approximate one.
_MOST_STEPPED = 20_000_000


class MeanEquations(Equations):
    """The equations of the coefficients alone, reported through the given ``jacobian``."""

    def __init__(self, point: Point, jacobian: Array) -> None:
        self.point, self.jacobian, self.counts = point, jacobian, point.counts
        self.estimates, self.information = jacobian @ point.beta, point.information()

    def scores(self, units: slice) -> Array:
        index, clusters = self.point.problem.clusters.part(units)
        return clusters.sum(self.point.problem.x[index], self._row_scores[index])

    def unit_information(self, units: slice) -> Array:
        return np.concatenate([self.point.information_of(u, True) for u in self._pieces(units)])

    def _pieces(self, units: slice, columns: int = 0) -> list[slice]:
        pieces = self.point.problem.clusters.part(units)[1].pieces(columns or len(self.information))
        return [slice(units.start + some.start, units.start + some.stop) for some in pieces]

    @cached_property
    def _row_scores(self) -> Array:
        return self.point.row_scores()


class WeightedEquations(MeanEquations):
    """The same under a model for dropout, with scores that allow for the estimated weights.

    An estimator that needs the information to be ``symmetric`` gets its expectation, and scores
    that are turned so as to leave the sandwich as it is.
    """

    def __init__(self, point: Point, jacobian: Array, symmetric: bool = False) -> None:
        super().__init__(point, jacobian)
        problem, self.weighted = point.problem, not symmetric
        assert problem.staying is not None
        terms, derivative = point.residual_terms(), point.information(weighted=True)
        by_visit = terms.reshape(-1, problem.clusters.width, terms.shape[1]).sum(axis=1)
        pull = problem.staying.pull(by_visit)
        self._scores = problem.staying.adjusted(problem.clusters.sum(terms), pull)
        if symmetric:
            self._scores = np.linalg.solve(derivative, self._scores.T).T @ self.information
        else:
            self.information = derivative

    def scores(self, units: slice) -> Array:
        return self._scores[units]

    def unit_information(self, units: slice) -> Array:
        pieces = self._pieces(units)
        return np.concatenate([self.point.information_of(u, True, self.weighted) for u in pieces])


class StackedEquations(MeanEquations):
    """The equations of the coefficients, then of α if it is ``stacked``, then of the scale."""

    def __init__(self, mean: MeanEquations, stacked: bool) -> None:
        self.mean, self.point, self.counts = mean, mean.point, mean.counts
        alpha, gamma = self.point.alpha, self.point.gamma
        p, q = len(mean.information), len(alpha) if stacked else 0
        self._beta, self._alpha, self._gamma = slice(p), slice(p, p + q), slice(p + q, None)
        problem, size = self.point.problem, p + q + len(gamma)
        self._correlation = problem.correlation.around(self.point.rows)
        slopes = problem.correlation.reported(alpha)[1][:q]
        scale = np.diag(np.exp(gamma)) if problem.scale_basis is None else problem.scale_basis
        # An α that is not stacked has rows of zeros, unless the covariance leaves it out.
        by_alpha = np.eye(len(alpha) if len(alpha) <= MOST_STACKED else 0, q) * slopes
        self.jacobian = linalg.block_diag(problem.basis, by_alpha, scale)
        self.information = np.zeros((size, size))
        self._nuisance_scores = np.empty((len(self.counts), size - p))
        terms = []
        for some in self._pieces(slice(0, len(self.counts)), size):
            self._nuisance_scores[some], information, own = self._nuisance(some, each=False)
            self.information += information
            terms.append(own)
        if problem.staying is not None:
            pull = problem.staying.pull(np.concatenate(terms))
            self._nuisance_scores = problem.staying.adjusted(self._nuisance_scores, pull)
        self.information[self._beta, self._beta] = mean.information

    def scores(self, units: slice) -> Array:
        return np.hstack([self.mean.scores(units), self._nuisance_scores[units]])

    def unit_information(self, units: slice) -> Array:
        information = np.concatenate([self._nuisance(u, True)[1] for u in self._pieces(units)])
        information[:, self._beta, self._beta] = self.mean.unit_information(units)
        return information

    def _nuisance(self, some: slice, each: bool) -> tuple[Array, Array, Any]:
        """These clusters' scores for α and the scale, and those rows of their information.

        Under dropout, the scores also come by the visit whose weight each term has.
        """
        point, problem = self.point, self.point.problem
        index, rows = point.part(some)
        x, z, cross = point.derivatives(index), rows.z, rows.clusters.cross
        phi = np.broadcast_to(point.phi, len(problem.y))[index]
        design = np.ones((len(z), len(point.gamma)))
        design = problem.scale[index] if isinstance(problem.scale, np.ndarray) else design
        # Minus the derivative of z in μ/√v.
        spread = np.sqrt(problem.family.variance(rows.mean))
        bend = point.pearson[index] * spread * problem.family.log_variance_slope(rows.mean) / 2
        fall = (1 + bend) / np.sqrt(phi)
        shape = self.information.shape
        information = np.zeros((len(rows.clusters), *shape) if each else shape)
        weighted = design * (rows.later * phi)[:, None]
        information[..., self._gamma, self._gamma] = cross(weighted, design, each)
        by_mean = weighted * (2 * z * fall)[:, None]
        information[..., self._gamma, self._beta] = cross(by_mean, x, each)
        scores = [rows.clusters.sum(weighted, z**2 - 1)]
        terms: list[Any] = (
            [(weighted * (z**2 - 1)[:, None])[:: rows.clusters.width]] if problem.staying else []
        )
        if self._alpha.stop > self._alpha.start:
            own = self._correlation.linearise(rows, point.alpha, each)
            information[..., self._alpha, self._alpha] = own.information
            information[..., self._alpha, self._beta] = cross(own.slopes * fall[:, None], x, each)
            by_scale = own.slopes * (z / 2)[:, None]
            information[..., self._alpha, self._gamma] = cross(by_scale, design, each)
            scores.insert(0, own.scores)
            terms.insert(0, own.by_later)
        return np.hstack(scores), information, np.hstack(terms) if problem.staying else None


class Refits(Equations):
    """Refits for other counts of the units, which are clusters or sets of equal ones.

    With ``one_step``, a refit is one scoring step for the coefficients, and then the scale and α
    at those coefficients. ``kept`` picks the reported parameters.
    """

    def __init__(self, point: Point, units: Array, kept: Array, one_step: bool) -> None:
        self.point, self.units, self.kept = point, units, kept
        self.one_step, self.counts = one_step, np.bincount(units).astype(float)
        self.estimates = point.vector()[kept]

    def refit(self, counts: Array) -> Array:
        refits = np.full((len(counts), len(self.estimates)), np.nan)
        for refit, shares in zip(refits, counts / self.counts, strict=True):
            try:
                own = shares[self.units]
                problem = self.point.problem.recounted(own)
                point = self._refit(replace(self.point, problem=problem, counts=own))
            except (NotPositiveDefinite, ExactFit, np.linalg.LinAlgError):
                continue
            if point is not None:
                refit[:] = point.vector()[self.kept]
        return refits

    def _refit(self, start: Point) -> Point | None:
        if self.one_step:
            step = np.linalg.solve(start.information(weighted=True), start.score())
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


class Root:
    """The equations at an estimate. ``covered`` masks the parameters that a covariance holds."""

    def __init__(self, point: Point) -> None:
        self.point, self.problem = point, point.problem
        sizes = [len(values) for values in (point.beta, point.alpha, point.gamma)]
        self.is_alpha = np.repeat([False, True, False], sizes)
        self.covered = ~self.is_alpha | (sizes[1] <= MOST_STACKED)

    @cached_property
    def mean_equations(self) -> MeanEquations:
        with self.problem.refusals(), limited_threads(len(self.covered)):
            return self._of_the_mean(np.eye(len(self.point.beta)))

    @cached_property
    def symmetric_equations(self) -> MeanEquations:
        if self.problem.staying is None:
            return self.mean_equations
        return self._of_the_mean(np.eye(len(self.point.beta)), symmetric=True)

    def _of_the_mean(self, jacobian: Array, symmetric: bool = False) -> MeanEquations:
        if self.problem.staying is None:
            return MeanEquations(self.point, jacobian)
        return WeightedEquations(self.point, jacobian, symmetric)

    @cached_property
    def alpha_has_errors(self) -> bool:
        problem = self.problem
        estimated = problem.held_alpha is None
        return estimated and problem.correlation.has_errors(problem.clusters, self.point.alpha)

    def equations(self, kind: str) -> Equations:
        point, problem = self.point, self.problem
        self._refuse_model_errors(kind)
        stepped = kind == "jackknife-one-step" and point.counts.size * point.z.size <= _MOST_STEPPED
        if stepped:
            # This refuses, as the other one-step kinds do, a coefficient that rests on one cluster.
            self.covariance("mancl-derouen")
        if stepped or kind in ("jackknife", "bootstrap"):
            merged = kind != "bootstrap" and problem.correlation.merges and not problem.staying
            units = equal_clusters(problem) if merged else np.arange(len(point.counts))
            return Refits(point, units, self.covered, stepped)
        if kind in OF_THE_MEAN_ALONE:
            others = self.covered.sum() - len(point.beta)
            jacobian = np.pad(problem.basis, ((0, others), (0, 0)))
            return self._of_the_mean(jacobian, kind in _NEED_SYMMETRY)
        return StackedEquations(self.mean_equations, self.alpha_has_errors)

    def _refuse_model_errors(self, kind: str) -> None:
        if kind == "model" and self.problem.staying is not None:
            raise ModelError(
                'With dropout= the "model" errors would count the missed visits as seen. Use '
                '"sandwich", or another kind that allows for the weights.'
            )

    def covariance(self, kind: str, counted: str = "all") -> Array:
        """The coefficients' covariance in the solver's coordinates, where no digits cancel."""
        self._refuse_model_errors(kind)
        factor = self.jackknife_factor(kind, counted)
        if kind not in OF_THE_REPORTED:
            own = self.symmetric_equations if kind in _NEED_SYMMETRY else self.mean_equations
            return factor * covariance(own, kind, Resampling())
        with limited_threads(len(self.covered)):
            return self.unreported(factor * covariance(self.equations(kind), kind, Resampling()))

    def unreported(self, reported: Array) -> Array:
        """The coefficients' block of a reported covariance, in the solver's coordinates."""
        back = np.linalg.inv(self.problem.basis)
        return back @ reported[: len(back), : len(back)] @ back.T

    def jackknife_factor(self, kind: str, counted: str = "all") -> float:
        """What turns Tukey's (K - 1)/K into (K - m)/K. All choices of m share the refits."""
        if not kind.startswith("jackknife") or counted == "tukey":
            return 1.0
        clusters = len(self.point.counts)
        parameters = len(self.covered if counted == "all" else self.point.beta)
        sizes = f"{count(clusters, 'cluster')} and {count(parameters, 'parameter')}"
        if parameters >= clusters:
            raise ModelError(
                "With geepack's factor, a jackknife needs more clusters than parameters, but there "
                f'are {sizes}. Give jackknife_factor="tukey".'
            )
        if (factor := (clusters - parameters) / clusters) < 0.8:
            warn(
                DataWarning(
                    f"With {sizes}, geepack's factor for the jackknife's variances is "
                    f"{factor:.2f}, which makes the errors too small. Give "
                    'jackknife_factor="tukey".'
                )
            )
        return (clusters - parameters) / (clusters - 1)

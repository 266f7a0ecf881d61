"""A GEE as the solver's problem: its parameters, their default priors, and its root."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayespsy.core.bayes.priors import Prior
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.inference.solution import Solution
from bayespsy.core.inputs.formula import Design
from bayespsy.core.record import Array, saved, unsaved
from bayespsy.gee.correlations.base import Correlation
from bayespsy.gee.correlations.registry import independence, working_correlation
from bayespsy.gee.estimation import solver
from bayespsy.gee.estimation.conditioning import conditioned
from bayespsy.gee.estimation.packing import packed
from bayespsy.gee.estimation.problem import Point, Problem
from bayespsy.gee.estimation.quasi import AdjustedQuasiLikelihood, adjust
from bayespsy.gee.estimation.root import Root
from bayespsy.gee.estimation.solver import starting_point
from bayespsy.gee.estimation.weighting import Staying
from bayespsy.gee.families import FAMILIES, LINKS, Count, NegativeBinomial
from bayespsy.gee.inputs.clusters import Clusters
from bayespsy.gee.spec import Spec


class GEESolution(Solution, tag="gee-solution"):
    #: Where the solver stopped. It holds more digits than the vector, and every row's mean.
    point: Point | None = unsaved(default=None)
    #: Whether α is held, because its estimate is not positive definite.
    mended: bool = saved("mended", default=False)


@dataclass(frozen=True)
class Estimator:
    """What follows from a spec, each part computed once."""

    spec: Spec

    @cached_property
    def correlation(self) -> Correlation:
        return working_correlation(self.spec)

    @cached_property
    def layout(self) -> Layout:
        parameters, labels, scale = [self.spec.beta], self.correlation.labels, self.spec.scale
        if self.correlation.size:
            parameters.append(Parameter("alpha", {"association": labels} if labels else {}))
        if isinstance(scale, Design):
            parameters.append(Parameter("log_scale", {"scale_term": scale.columns}))
        elif scale is None:
            parameters.append(Parameter("scale", {}, "positive"))
        return Layout(tuple(parameters))

    @cached_property
    def problem(self) -> Problem:
        return _pose(self.spec, self.correlation)

    def solve(self, max_iter: int = solver.MAX_ITER, tol: float = solver.TOLERANCE) -> GEESolution:
        with self.problem.refusals():
            point, converged = solver.solve(starting_point(self.problem), tol, max_iter)
        if converged:
            self.correlation.refuse_unless_reportable(point.alpha)
        mended = point.problem.held_alpha is not None
        return GEESolution(point.vector(), converged, point=point, mended=mended)

    def root(self, solution: Any) -> Root:
        point = solution.point or self.problem.at_vector(solution.vector)
        if solution.mended and point.problem.held_alpha is None:
            point = replace(point, problem=replace(point.problem, held_alpha=point.alpha))
        return Root(point)

    def start(self, seed: Any = None) -> GEESolution:
        return self._default

    @cached_property
    def _default(self) -> GEESolution:
        """The point estimate on which the graph is centred."""
        return self.solve()

    @cached_property
    def quasi(self) -> AdjustedQuasiLikelihood:
        return adjust(self.root(self._default), self._default.converged, self.spec.posterior_se)

    def default_priors(self) -> dict[str, Prior]:
        """Normal priors with sd 10 on standardised columns, in the units of the link."""
        spec, problem = self.spec, self.problem
        x, intercepts = spec.design.matrix, self.intercept_shift()[0]
        spread = x.std(axis=0)
        spread = np.where(spread > 1e-12 * np.abs(x[0]), spread, np.abs(x[0]))
        if spec.cuts:
            spread = np.append(np.ones(spec.cuts), spread[1:])
        elif spec.nominal:
            spread = np.tile(spread, spec.width)
        if len(intercepts):
            centre = np.zeros(len(spread))
            centre[intercepts] = solver.central_predictor(problem)
        else:
            centre = problem.basis @ solver.central_coefficients(problem)
        return {"beta": Prior("Normal", mu=centre, sigma=10 * _link_unit(spec) / spread)}

    def intercept_shift(self) -> tuple[Array, Array]:
        """The intercepts or thresholds, and the matrix from β to what centred columns add to it."""
        design, size = self.spec.design, self.spec.beta.size
        is_intercept, shift = np.array(design.columns) == "Intercept", np.zeros((size, size))
        if not is_intercept.any():
            return np.empty(0, int), shift
        at_zero, at_means = (
            self.problem.family.predictor(row[None], None)[0]
            for row in (is_intercept * 1.0, design.matrix.mean(axis=0))
        )
        intercepts = at_zero.argmax(axis=1)
        shift[intercepts] = at_means - at_zero
        return intercepts, shift


def _pose(spec: Spec, correlation: Correlation) -> Problem:
    panel = spec.panel
    weights = np.broadcast_to(1.0, len(panel.rows)) if spec.weights is None else spec.weights
    family, y, weights = FAMILIES[spec.family].of(spec, weights)
    x, offset = family.predictor(spec.design.matrix, spec.offset)
    x, basis = conditioned(x)
    given = spec.scale
    scale, scale_basis = conditioned(given.matrix) if isinstance(given, Design) else (given, None)
    clusters = Clusters(panel.sizes, panel.times, spec.width) if spec.width > 1 else panel.clusters
    rows = packed(x, clusters), y, np.ascontiguousarray(weights), offset, clusters
    assumptions = family, family.link(spec.link), scale, correlation
    problem = Problem(*rows, *assumptions, basis, scale_basis, independence(spec), _staying(spec))
    if family.has_dispersion:
        k = _dispersion(problem) if spec.dispersion is None else spec.dispersion
        return replace(problem, family=NegativeBinomial(k))
    return problem


def _staying(spec: Spec) -> Staying | None:
    if spec.dropout is None:
        return None
    seen, (x, basis) = spec.dropout.seen, conditioned(spec.dropout.design.matrix)
    return Staying(seen, x, basis, np.zeros(len(basis))).fitted(np.ones(len(seen)))


def _dispersion(problem: Problem) -> float:
    """The k of the variance μ + k μ², by maximum likelihood as if the rows were independent."""
    from scipy.optimize import minimize_scalar

    problem, y = replace(problem, correlation=problem.independence, scale=1.0), problem.y
    k = 0.0
    for _ in range(50):
        point, converged = solver.solve(starting_point(replace(problem, family=Count(k))))
        excess = problem.shares @ ((y - point.mean) ** 2 - y)
        if not converged or (k == 0 and excess <= 0):
            break

        def loss(log_k: float, mean: Array = point.mean) -> float:
            family = Count(np.exp(log_k))
            return -problem.shares @ (family.normaliser(y) + family.quasi(y, mean))

        search = minimize_scalar(loss, bounds=(-18, 12), method="bounded", options={"xatol": 1e-10})
        k, earlier = float(np.exp(search.x)), k
        if abs(k - earlier) < 1e-6 * k:
            break
    return k


def _link_unit(spec: Spec) -> float:
    """A change in η that moves the mean by about the outcome's own spread."""
    y, link = spec.outcome.values, LINKS[spec.link]
    if link.saturation:
        return 1.0
    if spec.link == "identity":
        return float(y.std())
    mean = np.asarray(np.abs(y).mean())
    eta = link.of(mean)
    return float(max(eta, y.std() / abs(link.slope(eta, mean))))

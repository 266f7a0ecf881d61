"""What stands in for a likelihood in the graph, and the default priors.

The independence quasi-likelihood ℓ is moved and bent so that its peak is the GEE estimate and its
curvature the inverse of a robust covariance V (Chandler and Bate 2007):

    ℓ(β̂_ind + C (β - β̂)),  C = G^(-1/2) (G^(1/2) V G^(1/2))^(-1/2) G^(1/2),

where G is minus the Hessian of ℓ at its own peak, β̂_ind.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from bayespsy.core.inference import covariance
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose
from bayespsy.core.record import Array
from bayespsy.gee.families import PROBABILITY_LINKS
from bayespsy.gee.problem import central_coefficients, central_predictor, starting_point
from bayespsy.gee.solver import Point, solve

if TYPE_CHECKING:
    from bayespsy.gee.model import GEE
    from bayespsy.gee.results import GEEFit

#: With no more clusters than this, V is Mancl and DeRouen's.
FEW_CLUSTERS = 50

UNADJUSTED = (
    "The estimating equations have no root inside the mean's range, so there is no sandwich to "
    "adjust the quasi-likelihood to. Each cluster counts as about one observation instead: the "
    "intervals are cautious, and depend on the prior."
)


@dataclass(frozen=True)
class AdjustedQuasiLikelihood:
    """Σ weight × quasi-likelihood, at the solver's coordinates ``peak + bend @ (β - centre)``."""

    weights: Array
    peak: Array
    bend: Array
    centre: Array
    adjusted: bool


def read_kind(kind: Any, clusters: int) -> str:
    if kind is None:
        return "sandwich" if clusters > FEW_CLUSTERS else "mancl-derouen"
    kinds = [k for k in covariance.KINDS + covariance.SMALL_SAMPLE_KINDS if k != "bootstrap"]
    return choose(kind, kinds, "posterior_se")


def adjust(fit: GEEFit) -> AdjustedQuasiLikelihood:
    """The quasi-likelihood for a point estimate. Without a root, it is tempered and not bent."""
    problem, reporting = fit.model._posed
    phi, back = float(np.mean(fit._point.phi)), np.linalg.inv(reporting.mean)
    if fit.converged:
        peak, converged = solve(starting_point(replace(problem.independent(), scale=phi)))
        curvature = _curvature(peak) if converged else None
        if curvature is not None:
            bend = _bend(curvature, _matched_covariance(fit)) @ back
            return AdjustedQuasiLikelihood(
                problem.weights / phi, peak.beta, bend, fit.coef.to_numpy(), True
            )
    sizes = problem.clusters.sizes
    phi = max(phi, 1) if fit.model.family not in ("gaussian", "gamma") else phi
    weights = problem.weights / (phi * np.average(sizes, weights=sizes) * problem.weights.mean())
    return AdjustedQuasiLikelihood(weights, np.zeros(len(back)), back, np.zeros(len(back)), False)


def default_prior(model: GEE) -> Prior:
    """Normal priors with sd 10 on standardised columns, in the units of the link."""
    problem, reporting = model._posed
    x, intercepts = model._design.matrix, intercept_shift(model)[0]
    spread = x.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(x[0]), spread, np.abs(x[0]))
    if model._cuts:
        spread = np.append(np.ones(model._cuts), spread[1:])
    if len(intercepts):
        centre = np.zeros(len(spread))
        centre[intercepts] = central_predictor(problem)
    else:
        centre = reporting.mean @ central_coefficients(problem)
    return Prior("Normal", mu=centre, sigma=10 * _link_unit(model) / spread)


def intercept_shift(model: GEE) -> tuple[Array, Array]:
    """The intercept or thresholds, and by coefficient what centring the columns adds to them."""
    x, cuts = model._design.matrix, model._cuts
    if cuts:
        return np.arange(cuts), np.append(np.zeros(cuts), -x[:, 1:].mean(axis=0))
    is_intercept = np.array(model._design.columns) == "Intercept"
    return np.flatnonzero(is_intercept), np.where(is_intercept, 0, x.mean(axis=0))


def _link_unit(model: GEE) -> float:
    """A change in η that moves the mean by about the outcome's own spread."""
    if model.link in ("log", *PROBABILITY_LINKS):
        return 1.0
    y, link = model._outcome.values, model._posed[0].link
    if model.link == "identity":
        return float(y.std())
    mean = np.asarray(np.abs(y).mean())
    eta = link.of(mean)
    return float(max(eta, y.std() / abs(link.slope(eta, mean))))


def _curvature(peak: Point) -> Array | None:
    """G, by differences of the score; None if the peak is at the very edge of the range."""
    axes = np.linalg.inv(linalg.cholesky(peak.information()))
    moved = [peak.problem.at(peak.beta + sign * 1e-4 * axis) for axis in axes.T for sign in (-1, 1)]
    scores = [point.score() for point in moved if point is not None]
    if len(scores) < len(moved):
        return None
    curvature = np.subtract(scores[::2], scores[1::2]).T / 2e-4 @ np.linalg.inv(axes)
    return (curvature + curvature.T) / 2


def _matched_covariance(fit: GEEFit) -> Array:
    kind, clusters = fit.model._posterior_se, len(fit.model._panel.sizes)
    try:
        matched, naive = fit._solver_covariance(kind), fit._solver_covariance("model")
        if np.isfinite(matched).all() and linalg.eigvalsh(matched, naive)[0] > 1e-9:
            return matched
    except ModelError:
        pass
    raise ModelError(
        f"The posterior is matched to the {kind} covariance, which these clusters do not "
        f"determine: {clusters} are too few, or a term rests on one of them. Use fewer terms, or "
        'trust the working correlation with posterior_se="model".'
    )


def _bend(curvature: Array, matched: Array) -> Array:
    """C, which is (V G)^(-1/2) whatever the root of G that it is computed through."""
    root = linalg.cholesky(curvature)
    values, axes = linalg.eigh(root @ matched @ root.T)
    return linalg.solve_triangular(root, (axes / np.sqrt(values)) @ axes.T @ root)

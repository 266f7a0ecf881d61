"""What stands in for a likelihood in the graph.

The independence quasi-likelihood ℓ is moved and bent so that its peak is the GEE estimate and its
curvature the inverse of a robust covariance V (Chandler and Bate 2007):

    ℓ(β̂_ind + C (β - β̂)),  C = G^(-1/2) (G^(1/2) V G^(1/2))^(-1/2) G^(1/2),

where G is minus the Hessian of ℓ at its own peak, β̂_ind.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import invert
from bayespsy.core.record import Array
from bayespsy.gee.estimation.problem import Point
from bayespsy.gee.estimation.root import Root
from bayespsy.gee.estimation.solver import solve, starting_point

UNADJUSTED = (
    "The estimating equations have no root inside the mean's range, so there is no sandwich to "
    "adjust the quasi-likelihood to. Each cluster counts as about one observation instead: the "
    "intervals are cautious, and depend on the prior."
)


class AdjustedQuasiLikelihood(NamedTuple):
    """Σ weight × quasi-likelihood, at the solver's coordinates ``peak + bend @ (β - centre)``."""

    weights: Array
    peak: Array
    bend: Array
    centre: Array
    adjusted: bool


def adjust(root: Root, converged: bool, kind: str) -> AdjustedQuasiLikelihood:
    """The quasi-likelihood for a point estimate. Without a root, it is tempered and not bent."""
    problem = root.problem
    phi, back = float(np.mean(root.point.phi)), np.linalg.inv(problem.basis)
    if converged:
        independent = replace(problem, correlation=problem.independence, scale=phi, held_alpha=None)
        peak, converged = solve(starting_point(independent))
        if converged and (curvature := _curvature(peak)) is not None:
            # C is (V G)^(-1/2), whatever the root of G that it is computed through.
            factor = linalg.cholesky(curvature)
            values, axes = linalg.eigh(factor @ _matched_covariance(root, kind) @ factor.T)
            bend = linalg.solve_triangular(factor, axes / np.sqrt(values) @ axes.T @ factor) @ back
            centre = problem.basis @ root.point.beta
            return AdjustedQuasiLikelihood(problem.shares / phi, peak.beta, bend, centre, True)
    sizes = problem.clusters.sizes
    phi = max(phi, 1) if problem.family.discrete else phi
    weights = problem.shares / (phi * np.average(sizes, weights=sizes) * problem.weights.mean())
    return AdjustedQuasiLikelihood(weights, np.zeros(len(back)), back, np.zeros(len(back)), False)


def _curvature(peak: Point) -> Array | None:
    """G, by differences of the score; None if the peak is at the very edge of the range."""
    axes = np.linalg.inv(linalg.cholesky(peak.information()))
    moved = [peak.problem.at(peak.beta + sign * 1e-4 * axis) for axis in axes.T for sign in (-1, 1)]
    scores = [point.score() for point in moved if point is not None]
    if len(scores) < len(moved):
        return None
    curvature = np.subtract(scores[::2], scores[1::2]).T / 2e-4 @ np.linalg.inv(axes)
    return (curvature + curvature.T) / 2


def _matched_covariance(root: Root, kind: str) -> Array:
    clusters = len(root.problem.clusters)
    if clusters > 1 or kind == "model":
        with suppress(ModelError):
            matched = root.covariance(kind, "tukey")
            naive = invert(root.symmetric_equations.information)
            if np.isfinite(matched).all() and linalg.eigvalsh(matched, naive)[0] > 1e-9:
                return matched
    raise ModelError(
        f"The posterior is matched to the {kind} covariance, which these clusters do not "
        f"determine: {clusters} are too few, or a term rests on one of them. Merge a level that "
        "one cluster holds, or use fewer terms. With more coefficients than clusters, "
        'fit().summary("kauermann-carroll", df="satterthwaite") is valid. posterior_se="model" is '
        "right only if the working correlation is."
    )

"""Wald's statistic, and the hypothesis that tells a larger model from a smaller."""

from typing import Any

import numpy as np
from scipy import linalg

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.formula.matrices import Matrix, dense, gram, regressed
from bayespsy.core.record import Array
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.root import Root


def wald_statistic(root: Root, covariance: Array, weights: Array, value: Any) -> float:
    """For weights and a covariance in the solver's coordinates."""
    if np.isnan(covariance).any():
        return np.nan
    # Orthonormal combinations of whitened coefficients keep their digits whatever the units.
    factor = linalg.cholesky(root.symmetric_equations.information)
    axes, triangle = np.linalg.qr(linalg.solve_triangular(factor, weights.T, trans="T"))
    distance = linalg.solve_triangular(triangle, weights @ root.point.beta - value, trans="T")
    variances, turn = np.linalg.eigh(axes.T @ factor @ covariance @ factor.T @ axes)
    if variances[0] < 1e-10:
        raise ModelError(
            "The covariance of these combinations is singular: there are too few clusters for so "
            "many, or one rests on a single cluster. Test fewer at once."
        )
    return float(np.sum((distance @ turn) ** 2 / variances))


def beyond(smaller: Estimator, larger: Estimator) -> Array:
    """Combinations that vanish if the larger's predictor is in the smaller design's span."""
    if (smaller.spec.family, smaller.spec.link) != (larger.spec.family, larger.spec.link):
        raise ModelError("The fits differ in family or link, so they are not nested.")
    small, large = _on_the_same_rows(smaller, larger)
    norms, within = np.sqrt(np.diag(gram(large))), regressed(large, small)
    runs = chunks(*small.shape)
    left = sum(np.sum((dense(small[rows]) - large[rows] @ within) ** 2, axis=0) for rows in runs)
    if small.shape == large.shape or (left / np.diag(gram(small))).max() > 1e-14:
        raise ModelError(
            "The models are not nested: the larger must hold every term of the smaller, and "
            "more. Compare them by qicu, or their correlations with bp.select_correlation."
        )
    within *= norms[:, None]
    return linalg.null_space((within / np.linalg.norm(within, axis=0)).T).T * norms


def _on_the_same_rows(first: Estimator, second: Estimator) -> list[Matrix]:
    """The two designs, row for row. The frames may differ in order, if times tell rows apart."""

    def described(estimator: Estimator) -> Array:
        problem, panel = estimator.problem, estimator.spec.panel
        cluster = problem.clusters.spread(np.arange(len(panel.sizes)))
        position = panel.rows.repeat(problem.clusters.width)
        return np.c_[problem.y, problem.shares, problem.offset, cluster, position]

    a, b = described(first), described(second)
    if a.shape == b.shape:
        by_position = [np.argsort(rows[:, -1], kind="stable") for rows in (a, b)]
        for left, right in (by_position, (slice(None), slice(None))):
            if np.allclose(a[left, :-1], b[right, :-1], rtol=1e-12, atol=0):
                return [first.problem.x[left], second.problem.x[right]]
    raise ModelError(
        f"The fits are not on the same rows ({first.spec.seen_sizes.sum():,} and "
        f"{second.spec.seen_sizes.sum():,}), with the same outcomes, clusters, weights "
        "and offsets, and the same model for any dropout. Drop the rows that lack any variable "
        "of the larger model, and fit both to the rest."
    )

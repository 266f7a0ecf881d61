"""Every kind of covariance, for every model, from its `Equations`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import Equations, chunks, deleted_share, invert
from bayespsy.core.inference.resampling import (
    Resampling,
    bootstrap,
    deletions,
    spread,
    without_failures,
)
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array

KINDS = ("model", "sandwich", "jackknife", "jackknife-one-step", "jackknife-approx", "bootstrap")


def covariance(equations: Equations, kind: str, resampling: Resampling) -> Array:
    """The covariance of the reported parameters."""
    if kind == "bootstrap":
        return spread(without_failures(bootstrap(equations, resampling)))
    if kind == "jackknife" or equations.one_step:
        factor, changes = equations.jackknife_factor(), deletions(equations, resampling)
        return factor * (changes.T * equations.counts) @ changes
    bread = invert(equations.information)
    factor = equations.jackknife_factor() if kind.startswith("jackknife") else 1
    if kind == "model" or np.isnan(bread).any():
        inner = bread * equations.design_effect
    elif kind == "sandwich" or equations.corrected:
        inner = factor * bread @ _outer_sum(equations, equations.scores, 1, resampling) @ bread.T
    else:
        inner = factor * _outer_sum(equations, partial(one_step_changes, equations), 2, resampling)
    jacobian = equations.jacobian
    result = _product(_product(jacobian, inner), jacobian.T)
    return (result + result.T) / 2


def _product(left: Array, right: Array) -> Array:
    """The product of two matrices, without the zeros of one that has little else."""
    if np.isfinite(left).all() and np.isfinite(right).all():
        if np.count_nonzero(left) < left.size / 50:
            return sparse.csr_array(left) @ right
        if np.count_nonzero(right) < right.size / 50:
            return left @ sparse.csr_array(right)
    return left @ right


def one_step_changes(equations: Equations, units: slice) -> Array:
    """(H - Hᵢ)⁻¹ uᵢ: to one Newton step, what each unit adds to the solver's coordinates."""
    share = deleted_share(equations.counts[units])[:, None, None]
    rest = equations.information - share * equations.unit_information(units)
    scale = np.diag(equations.information) ** -0.5
    rest = rest * scale * scale[:, None]
    whole = np.linalg.slogdet(equations.information * scale * scale[:, None])[1]
    if (np.linalg.slogdet(rest)[1] - whole < np.log(1e-10)).any():
        raise lone_unit_error()
    return np.linalg.solve(rest, (equations.scores(units) * scale)[..., None])[..., 0] * scale


def lone_unit_error() -> ModelError:
    return ModelError(
        "One person or cluster alone determines a parameter, so estimators that leave one out "
        'are not defined. Drop the term that rests on it, or use "model" or "sandwich".'
    )


def _outer_sum(
    equations: Equations, rows: Callable[[slice], Array], power: int, resampling: Resampling
) -> Array:
    """Σ countᵢ rowᵢ rowᵢᵀ, in chunks for which a unit takes p to this power of memory."""
    total = np.zeros_like(equations.information)
    with progress_bar("Standard errors", len(equations.counts), resampling.progress) as advance:
        for units in chunks(len(equations.counts), len(total) ** power):
            block = rows(units)
            total += (block.T * equations.counts[units]) @ block
            advance(len(block))
    return total

"""The link θ_P = A θ_Q + B that the anchor items of two calibrations give."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array
from bayespsy.equating.item_batches import blocks, standardised, take, thresholds
from bayespsy.equating.linking.anchors import refuse_unlike_thresholds
from bayespsy.irt.calibration import NODES, WEIGHTS, Items

_SHIFT = 1e-3
_MAX_ITER = 200


def coefficients(p: Items, q: Items, method: str) -> tuple[Array, Array]:
    """A and B for each row of the batch; NaN where there is no link with a positive A."""
    with np.errstate(all="ignore"):
        slope, intercept = LINKS[method](p, q)
    found = np.where(np.isfinite(slope + intercept) & (slope > 0), 1, np.nan)
    return slope * found, intercept * found


def refuse_unless_linked(p: Items, q: Items, anchor: tuple[str, ...], method: str) -> None:
    """Check that the anchor items give a link at the estimates."""
    refuse_unlike_thresholds(p, q, anchor)
    p, q = (take(items.select(anchor), np.newaxis) for items in (p, q))
    if np.isnan(coefficients(p, q, method)[0][0]):
        raise ModelError(
            f"These anchor items give no {method} link with a positive slope. Check that they are "
            f"keyed alike in both groups, add items to anchor=, or use another of {listing(LINKS)}."
        )


def _by_moments(ratio: Callable[[Items, Items], Array], p: Items, q: Items) -> tuple[Array, Array]:
    slope = ratio(p, q)
    return slope, thresholds(p).mean(axis=1) - slope * thresholds(q).mean(axis=1)


def _category_curves(probabilities: Array) -> Array:
    return probabilities.reshape(len(probabilities), -1, probabilities.shape[-1])


def _test_curve(probabilities: Array) -> Array:
    return np.arange(probabilities.shape[-2])[None] @ probabilities.sum(axis=1)


def _by_curves(curves: Callable[[Array], Array], p: Items, q: Items) -> tuple[Array, Array]:
    """Match curves over P's group, on standardised scales. The first row starts the others."""
    standard = standardised(p), standardised(q)
    first = take(standard[0], slice(1)), take(standard[1], slice(1))
    start = _match(curves, _medians(*first), *first)
    found = [
        _match(curves, start, *(take(items, rows) for items in standard)) for rows in blocks(p)
    ]
    stretch, shift = np.concatenate(found).T
    slope = p.sd / (q.sd * stretch)
    return slope, p.mean - slope * (q.mean + q.sd * shift)


def _medians(p: Items, q: Items) -> Array:
    """A start that holds even if an item with a slope near zero has a wild difficulty."""
    stretch = np.median(np.abs(p.a / q.a))
    return np.array([[stretch, np.median(thresholds(q) - stretch * thresholds(p))]])


def _match(curves: Callable[[Array], Array], start: Array, p: Items, q: Items) -> Array:
    """The (u, v) for which Q's curves at uθ + v are closest to P's at θ, by damped Newton steps."""
    goal, x = curves(p.probabilities(NODES)), np.repeat(start, len(p.a), axis=0)
    step, best, left = np.zeros_like(x), np.full(len(x), np.inf), np.arange(len(x))
    for _ in range(_MAX_ITER):
        loss, newton = _newton(curves, goal[left], take(q, left), x[left] + step[left])
        better = loss <= best[left] * (1 + 1e-10) + 1e-24
        x[left[better]] += step[left[better]]
        best[left[better]] = loss[better]
        step[left] = np.where(better[:, None], newton, step[left] / 2)
        left = left[np.abs(step[left]).max(axis=1) > 1e-6]
        if not left.size:
            break
    x[left] = np.nan
    return x + step


def _newton(
    curves: Callable[[Array], Array], goal: Array, q: Items, x: Array
) -> tuple[Array, Array]:
    """The loss at each row of x, and the step from there."""
    basis = np.stack([NODES, np.ones_like(NODES)])
    below, here, above = (curves(q.probabilities(x @ basis + d)) for d in (-_SHIFT, 0, _SHIFT))
    gap, slope = here - goal, (above - below) / (2 * _SHIFT)
    bend = (above - 2 * here + below) / _SHIFT**2
    gauss, extra = (
        (basis * WEIGHTS * terms.sum(axis=1)[:, None]) @ basis.T for terms in (slope**2, gap * bend)
    )
    full = gauss + extra
    convex = (full[:, 0, 0] > 0) & (np.linalg.det(full) > 0.1 * np.linalg.det(gauss))
    hessian = np.where(convex[:, None, None], full, gauss)
    gradient = (WEIGHTS * np.sum(gap * slope, axis=1)) @ basis.T
    adjugate = hessian[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    step = -(adjugate @ gradient[..., None])[..., 0] / np.linalg.det(hessian)[:, None]
    step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
    return np.sum(gap**2, axis=1) @ WEIGHTS, step


LINKS: dict[str, Callable[[Items, Items], tuple[Array, Array]]] = {
    "mean-mean": partial(_by_moments, lambda p, q: q.a.mean(axis=1) / p.a.mean(axis=1)),
    "mean-gmean": partial(_by_moments, lambda p, q: np.exp(np.log(q.a / p.a).mean(axis=1))),
    "mean-sigma": partial(
        _by_moments, lambda p, q: thresholds(p).std(axis=1) / thresholds(q).std(axis=1)
    ),
    "haebara": partial(_by_curves, _category_curves),
    "stocking-lord": partial(_by_curves, _test_curve),
}

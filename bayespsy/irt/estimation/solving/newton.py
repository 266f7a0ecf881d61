"""Newton's method within bounds, damped as Levenberg and Marquardt do."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from bayespsy.core.record import Array
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.information.derivatives import Derivatives
from bayespsy.irt.estimation.information.factored import Factored, conjugate_gradients

Information = Array | Factored


def newton(
    coordinates: Coordinates,
    unit_loglik: Callable[[Array], Array],
    derivatives: Callable[[Array], Derivatives],
    x: Array,
    counts: Array,
    tol: float,
    steps: int,
) -> tuple[Array, bool]:
    """Where the climb from ``x`` ends, and whether that is the maximum."""
    damping, loglik = 1e-4, counts @ unit_loglik(x)
    for _ in range(steps if np.isfinite(loglik) else 0):
        gradient, information = derivatives(x).for_steps(counts)
        free = ~coordinates.held(x, gradient)
        while damping < 1e12:
            step = _bounded_step(coordinates, x, gradient, information, free, damping)
            trial = np.clip(x + step, coordinates.lower, coordinates.upper)
            reached = counts @ unit_loglik(trial)
            if reached >= loglik - 1e-14 * abs(loglik):
                break
            damping *= 5
        else:
            break
        x, loglik = trial, reached
        if damping < 1e-4 and abs(gradient @ step) < (10 * tol) ** 2:
            return x, True
        damping = max(damping / 10, 1e-14)
    return x, False


def _bounded_step(
    coordinates: Coordinates,
    x: Array,
    gradient: Array,
    information: Information,
    free: Array,
    damping: float,
) -> Array:
    """The damped step, with what would cross a bound stopped on it; NaN if it is not uphill."""
    step, free = np.zeros_like(x), free.copy()
    while free.any():
        pull = gradient - information @ np.where(free, 0, step)
        step[free] = _solve(information, pull, free, damping)
        if not np.isfinite(step).all():
            return np.full_like(x, np.nan)
        over = x + step - np.clip(x + step, coordinates.lower, coordinates.upper)
        if not (crossing := free & (over != 0)).any():
            break
        step[crossing] -= over[crossing] * (1 - 1e-12)
        free &= ~crossing
    return step


def _solve(information: Information, pull: Array, free: Array, damping: float) -> Array:
    if isinstance(information, Factored):
        return _solve_factored(information, pull, free, damping)[free]
    damped = information[np.ix_(free, free)]
    damped += np.diag(damping * (np.abs(np.diag(damped)) + 1e-6))
    try:
        return linalg.cho_solve(linalg.cho_factor(damped), pull[free], check_finite=False)
    except (linalg.LinAlgError, ValueError):
        return pull[free] * np.nan


def _solve_factored(information: Factored, pull: Array, free: Array, damping: float) -> Array:
    """An item that is not yet concave has its curvature reversed, and holds no other back."""
    spectra = information.spectra(free)
    roots = np.abs(spectra.roots) + damping
    whiten = sparse.diags_array(1 / spectra.sizes) @ spectra.matrix(roots**-0.5, 1.0)
    added = spectra.matrix(1 - spectra.roots / roots, damping)

    def times(y: Array) -> Array:
        return whiten.T @ (information @ (whiten @ y)) + added @ y

    return whiten @ conjugate_gradients(times, whiten.T @ pull, 1e-2)

"""Find the peak of a log density, and its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array

#: From a point to the log density and its gradient.
LogDensity = Callable[[Array], tuple[float, Array]]

#: A peak is reached when Newton's step to it is shorter than this many standard deviations.
_TOLERANCE = 1e-4
_ROUNDS = 6
#: Beyond these a logit's derivatives are lost to rounding, and with them the sign of a boundary.
_SATURATED = (-200.0, 25.0)


@dataclass(frozen=True)
class Peak:
    """Where a search ended.

    Attributes
    ----------
    basis
        Columns along which the density is about standard normal. They are of finite length even
        where it is flat.
    curvature
        Minus the Hessian in that basis.
    running
        A mask of the coordinates along which the density rises without end, ever more slowly.
    """

    x: Array
    basis: Array
    curvature: Array
    converged: bool
    running: Array


def find_peak(density: LogDensity, start: Array, bounded: Array) -> Peak:
    """Climb from ``start``, whitening by the curvature between runs of L-BFGS.

    Whitening makes the search, and the differences that give the Hessian, blind to the units of
    the coordinates. ``bounded`` marks logs and logits, whose natural unit is one.
    """
    if not np.isfinite(density(start)[0]):
        raise ModelError(
            "The posterior density is zero at the point estimate, so there is nowhere to start. "
            "Check that fit() converges, and that the priors allow its estimates."
        )
    x, basis = start, np.diag(_reach(start, bounded))
    for done in range(_ROUNDS + 1):
        reach = _reach(x, bounded)
        curvature = _curvature(density, x, basis, reach)
        step, distance, definite = _newton(curvature, basis.T @ density(x)[1])
        step = basis @ step
        turn = _whitening(curvature, basis / reach[:, None])
        basis, curvature = basis @ turn, turn.T @ curvature @ turn
        if done and (distance < _TOLERANCE or done == _ROUNDS):
            break
        x = climb(density, x, basis)
        x = np.where(bounded, np.clip(x, *_SATURATED), x)
    running = np.abs(step) > 1e-3 * reach
    converged = distance < _TOLERANCE and definite and not (running & ~bounded).any()
    return Peak(x, basis, curvature, converged, running)


def climb(density: LogDensity, start: Array, basis: Array) -> Array:
    """One run of L-BFGS in the coordinates of ``basis``."""
    base = density(start)[0]

    def objective(z: Array) -> tuple[float, Array]:
        value, gradient = density(start + basis @ z)
        # The line search backs away from a high wall, but not from an infinite one.
        return min(base - value, 1e6), -basis.T @ gradient

    options = {"gtol": 1e-9, "ftol": 1e-14, "maxiter": 300, "maxcor": 30}
    zero = np.zeros(basis.shape[1])
    result = optimize.minimize(objective, zero, jac=True, method="L-BFGS-B", options=options)
    return start + basis @ result.x if result.fun <= 0 else start


def _reach(x: Array, bounded: Array) -> Array:
    """How far each coordinate may be taken to move where the density says nothing."""
    return 3 * np.where(bounded, 1, np.maximum(np.abs(x), 1))


def _curvature(density: LogDensity, x: Array, basis: Array, reach: Array) -> Array:
    columns = []
    for direction in basis.T:
        step = min(1e-3, 1e-4 / np.abs(direction / reach).max())
        for _ in range(12):
            up, ahead = density(x + step * direction)
            down, behind = density(x - step * direction)
            column = basis.T @ (behind - ahead) / (2 * step)
            if np.isfinite(up + down) and abs(direction @ (behind - ahead)) * step < 1e-3:
                break
            step /= 30
        columns.append(column)
    return (np.array(columns) + np.array(columns).T) / 2


def _newton(curvature: Array, gradient: Array) -> tuple[Array, float, bool]:
    """Newton's step, its length in standard deviations, and whether the curvature is a peak's."""
    scale = np.maximum(np.abs(np.diag(curvature)), 1e-30) ** -0.5
    roots, axes = np.linalg.eigh(curvature * scale * scale[:, None])
    along = axes.T @ (gradient * scale) / np.maximum(np.abs(roots), 1e-14)
    distance = np.sqrt(np.sum(along**2 * np.abs(roots)))
    return scale * (axes @ along), float(distance), bool(roots[0] > 0)


def _whitening(curvature: Array, relative_basis: Array) -> Array:
    """The change of basis that whitens the curvature, plus enough to stay within reach."""
    floor = relative_basis.T @ relative_basis
    scale = (np.abs(np.diag(curvature)) + np.diag(floor)) ** -0.5
    roots, axes = np.linalg.eigh(curvature * scale * scale[:, None])
    roots, axes = np.linalg.eigh((axes * np.abs(roots)) @ axes.T + floor * scale * scale[:, None])
    # The symmetric root keeps each new coordinate close to an old one.
    return scale[:, None] * (axes / np.sqrt(np.maximum(roots, 1e-14))) @ axes.T

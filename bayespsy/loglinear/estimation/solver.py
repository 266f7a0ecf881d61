"""Maximum likelihood for a log-linear model, by Newton's method.

The multinomial form is used. It has the slopes of the Poisson regression, and no intercept.
"""

import numpy as np
from scipy.linalg import lapack

from bayespsy.core.inference.equations import Equations
from bayespsy.core.record import Array
from bayespsy.loglinear.design import Design

MAX_ITER = 1000
_HALVINGS = 60


def solve(
    design: Design, rows: Array, counts: Array, start: Array, max_iter: int = MAX_ITER
) -> tuple[Array, bool]:
    """The coefficients for these counts in these rows of the design, and whether they settled."""
    observed, beta = counts @ rows / counts.sum(), start
    p, norm = design.probabilities(beta)
    for _ in range(max_iter):
        fitted, root = design.moments(p)
        gradient = observed - fitted
        step = lapack.dpotrs(root, gradient)[0]
        if not np.isfinite(step).all():
            break
        if gradient @ step < 1e-17 and np.abs(gradient).max() < 1e-6:
            # Where no maximum exists, the likelihood levels off while the steps stay long.
            settled = np.abs(step).max() < 1e-5 * (1 + np.abs(beta).max())
            return (beta + step, True) if settled else (beta, False)
        # The slack is for rounding, which grows with the terms that cancel in the likelihood.
        floor = -norm - 1e-12 - 1e-15 * np.abs(observed) @ np.abs(beta)
        for _ in range(_HALVINGS):
            p, norm = design.probabilities(beta + step)
            if observed @ step - norm >= floor:
                break
            step /= 2
        else:
            break
        beta = beta + step
    return beta, False


class LogLinearEquations(Equations):
    """The fitted moments equal the observed ones. A unit is an occupied cell."""

    def __init__(self, design: Design, rows: Array, counts: Array, beta: Array) -> None:
        self.design, self.rows, self.counts, self.estimates = design, rows, counts, beta
        fitted, root = design.moments(design.probabilities(beta)[0])
        self.residuals, self.information = rows - fitted, counts.sum() * root.T @ root
        self.jacobian = np.eye(len(beta))

    def scores(self, units: slice) -> Array:
        return self.residuals[units]

    def unit_information(self, units: slice) -> Array:
        share = self.information / self.counts.sum()
        return np.broadcast_to(share, (len(self.rows[units]), *share.shape))

    def refit(self, counts: Array) -> Array:
        fits = [solve(self.design, self.rows, row, self.estimates) for row in counts]
        return np.array([beta if settled else beta * np.nan for beta, settled in fits])

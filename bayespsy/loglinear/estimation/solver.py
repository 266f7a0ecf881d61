"""Maximum likelihood for a log-linear model, by Newton's method.

The multinomial form is used. It has the slopes of the Poisson regression, and no intercept.
"""

import numpy as np
from scipy.linalg import lapack

from bayespsy.core.inference.equations import Equations
from bayespsy.core.record import Array

MAX_ITER = 1000
_HALVINGS = 60


def log_probabilities(design: Array, beta: Array) -> Array:
    """The log-probability of each row of the design, along the last axis."""
    logits = beta @ design.T
    logits -= logits.max(axis=-1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=-1, keepdims=True))


def solve(
    design: Array, rows: Array, counts: Array, start: Array, max_iter: int = MAX_ITER
) -> tuple[Array, bool]:
    """The coefficients for these counts in these rows of the design, and whether they settled."""
    shares = counts / counts.sum()
    moments, beta = shares @ design[rows], start
    log_p = log_probabilities(design, beta)
    for _ in range(max_iter):
        p = np.exp(log_p)
        fitted = p @ design
        gradient = moments - fitted
        # The information is RᵀR. Finding R by QR does not square the condition number.
        root = np.linalg.qr(np.sqrt(p)[:, None] * (design - fitted), mode="r")
        step = lapack.dpotrs(root, gradient)[0]
        if not np.isfinite(step).all():
            break
        if gradient @ step < 1e-17 and np.abs(gradient).max() < 1e-6:
            # Where no maximum exists, the likelihood levels off while the steps stay long.
            settled = np.abs(step).max() < 1e-5 * (1 + np.abs(beta).max())
            return (beta + step, True) if settled else (beta, False)
        floor = shares @ log_p[rows] - 1e-12
        for _ in range(_HALVINGS):
            log_p = log_probabilities(design, beta + step)
            if shares @ log_p[rows] >= floor:
                break
            step /= 2
        else:
            break
        beta = beta + step
    return beta, False


class LogLinearEquations(Equations):
    """The fitted moments equal the observed ones. A unit is an occupied cell."""

    def __init__(self, design: Array, rows: Array, counts: Array, beta: Array) -> None:
        self.design, self.rows, self.counts, self.estimates = design, rows, counts, beta
        p = np.exp(log_probabilities(design, beta))
        centred = design - p @ design
        self.residuals = centred[rows]
        self.information = counts.sum() * (centred.T * p) @ centred
        self.jacobian = np.eye(len(beta))

    def scores(self, units: slice) -> Array:
        return self.residuals[units]

    def unit_information(self, units: slice) -> Array:
        share = self.information / self.counts.sum()
        return np.broadcast_to(share, (len(self.rows[units]), *share.shape))

    def refit(self, counts: Array) -> Array:
        fits = [solve(self.design, self.rows, row, self.estimates) for row in counts]
        return np.array([beta if settled else beta * np.nan for beta, settled in fits])

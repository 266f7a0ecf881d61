"""The EM driver. A model brings one EM step; the driver accelerates it and knows when to stop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayespsy.core.record import Array

#: ``step(x, runs)`` takes one row of parameters for each of the runs still going, and those
#: runs' numbers. It returns the rows after one EM step, and the log-likelihoods before it.
#: A row that is out of range must give a log-likelihood that is not finite, and not raise.
Step = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class EMResult:
    """Where each run ended."""

    x: Array
    loglik: Array
    converged: Array
    iterations: Array


def run_em(
    step: Step,
    starts: Array,
    *,
    tol: float = 1e-8,
    max_iter: int = 2000,
    memory: int = 8,
    reach: float = np.inf,
    stall: float = -np.inf,
) -> EMResult:
    """Run EM from each row of ``starts``, all at once, with Anderson acceleration.

    An extrapolation that lowers the likelihood is dropped for the plain step from the last good
    point, so each run climbs as EM does (Henderson and Varadhan 2019). A run has converged when
    a plain step moves no parameter by more than ``tol``. An extrapolation moves none by more than
    ``reach`` beyond the plain step. A run stops, unconverged, if twenty steps gain less than
    ``stall``. Runs do not affect each other.
    """
    n, p = starts.shape
    result = EMResult(
        starts.astype(float), np.full(n, -np.inf), np.zeros(n, bool), np.zeros(n, int)
    )
    runs, x = np.arange(n), result.x.copy()
    history, earlier = _History(n, p, memory), np.full(n, -np.inf)
    for iteration in range(1, max_iter + 1):
        with np.errstate(all="ignore"):
            stepped, loglik = step(x, runs)
            move = stepped - x
        size = np.abs(move).max(axis=1, initial=0)
        floor = result.loglik[runs] - 1e-12 * np.abs(result.loglik[runs])
        usable = np.isfinite(loglik) & np.isfinite(size)
        good = usable & ((loglik >= floor) | ~history.extrapolated)
        result.x[runs[good]], result.loglik[runs[good]] = x[good], loglik[good]
        result.iterations[runs] = iteration
        result.converged[runs] = good & (size < tol)
        going = ~result.converged[runs] & (good | history.extrapolated)
        if iteration % 20 == 0:
            going &= result.loglik[runs] > earlier[runs] + stall
            earlier = result.loglik.copy()
        if not going.any():
            break
        x = history.advance(stepped, move, good, reach)
        if not going.all():
            runs, x = runs[going], x[going]
            history.keep(going)
    return result


class _History:
    """Each run's last few differences of steps, from which the next point is extrapolated."""

    def __init__(self, n: int, p: int, memory: int) -> None:
        self.stepped, self.move = np.zeros((n, p)), np.zeros((n, p))
        self.stepped_changes, self.move_changes = np.zeros((2, n, memory, p))
        self.extrapolated = np.zeros(n, bool)
        self.count = 0

    def advance(self, stepped: Array, move: Array, good: Array, reach: float) -> Array:
        if not good.all():
            stepped = np.where(good[:, None], stepped, self.stepped)
            move = np.where(good[:, None], move, self.move)
            self.stepped_changes[~good] = self.move_changes[~good] = 0
        if self.count:
            slot = self.count % self.move_changes.shape[1]
            self.stepped_changes[:, slot] = stepped - self.stepped
            self.move_changes[:, slot] = move - self.move
        self.stepped, self.move = stepped, move
        self.extrapolated = good & (self.count > 0)
        self.count += 1
        gram = self.move_changes @ self.move_changes.swapaxes(1, 2)
        diagonal = np.einsum("nii->ni", gram)
        diagonal += 1e-10 * diagonal + 1e-300
        mix = np.linalg.solve(gram, self.move_changes @ move[:, :, None])
        jump = move - (mix.swapaxes(1, 2) @ self.stepped_changes)[:, 0]
        # The secant model seeks any fixed point. One that lies behind EM's own step is a saddle,
        # from which a mixture takes hundreds of steps to escape: jump away from it instead.
        jump[np.vecdot(jump, move) < 0] *= -1
        beyond = jump - move
        excess = np.maximum(np.abs(beyond).max(axis=1, initial=0) / reach, 1)
        return stepped + beyond / excess[:, None]

    def keep(self, going: Array) -> None:
        for name in ("stepped", "move", "stepped_changes", "move_changes", "extrapolated"):
            setattr(self, name, getattr(self, name)[going])

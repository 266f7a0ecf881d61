"""Pareto-smoothed importance sampling from a Student t at the mode (Vehtari and others 2024)."""

from dataclasses import dataclass

import numpy as np

from bayespsy.core.bayes.compat import smooth_weights
from bayespsy.core.bayes.engine.density import Density
from bayespsy.core.bayes.engine.peak import Peak
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.solution import MAX_PARETO_K, MIN_ESS, Weighting
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array

#: The pairs of opposite points whose gradients move the proposal from the mode toward the mean.
_PAIRS = 60
#: Each round has as many proposals as the draws that are wanted, times this.
_ROUNDS = (1, 2, 4)
_FEWEST, _BLOCK = 2000, 200


@dataclass(frozen=True)
class _Proposal:
    """A multivariate t, whose ``basis`` is a square root of its scale matrix."""

    centre: Array
    basis: Array

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points, and their log densities up to a constant."""
        size = len(self.centre)
        # Heavy tails in many dimensions would put most points far from the posterior's shell.
        df = max(6, size)
        z = rng.standard_normal((n, size)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)
        return self.centre + z @ self.basis.T, -(df + size) / 2 * np.log1p((z**2).sum(axis=1) / df)

    def matched(self, points: Array, weights: Array) -> "_Proposal":
        """Moved toward the weighted moments, as far as the effective sample determines them."""
        z, size = np.linalg.solve(self.basis, (points - self.centre).T).T, len(self.centre)
        effective = 1 / (weights @ weights)
        mean, trust = weights @ z, effective / (effective + 3 * size)
        spread = trust * ((z - mean).T * weights) @ (z - mean) + (1 - trust) * np.eye(size)
        shift = effective / (effective + size) * mean
        return _Proposal(self.centre + self.basis @ shift, self.basis @ np.linalg.cholesky(spread))


def run_importance(
    density: Density, peak: Peak, n: int, rng: np.random.Generator, progress: bool | None
) -> tuple[Array, Weighting]:
    """``n`` points resampled by their weights, and how far to trust those."""
    proposal = _Proposal(_toward_the_mean(density, peak, rng), peak.basis)
    for factor in _ROUNDS:
        points, ratios = _weighed(density, proposal, factor * max(n, _FEWEST), rng, progress)
        weights, k = smooth_weights(ratios)
        effective = float(1 / (weights @ weights))
        if k <= MAX_PARETO_K - 0.1 and effective > 2 * MIN_ESS:
            break
        proposal = proposal.matched(points, weights)
    # Systematic resampling adds the least noise.
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(n) + rng.random()) / n)
    return points[rng.permutation(chosen.clip(max=len(points) - 1))], Weighting(
        k, min(effective, n)
    )


def _toward_the_mean(density: Density, peak: Peak, rng: np.random.Generator) -> Array:
    """Where the gradient averages to zero over the proposal, to one Newton step."""
    pulls = []
    for step in rng.standard_normal((_PAIRS, len(peak.x))) @ peak.basis.T:
        (up, ahead), (down, behind) = density(peak.x + step), density(peak.x - step)
        if np.isfinite(up + down):
            pulls.append((ahead + behind) @ peak.basis / 2)
    # A steep wall on one side would throw the step far beyond the mean.
    return peak.x + peak.basis @ np.clip(pulls, -2, 2).mean(axis=0) if pulls else peak.x


def _weighed(
    density: Density, proposal: _Proposal, n: int, rng: np.random.Generator, progress: bool | None
) -> tuple[Array, Array]:
    """The proposed points that the posterior allows, and their log importance ratios."""
    points, ratios = proposal.draw(n, rng)
    with progress_bar("Weighing proposals", n, progress) as advance:
        for start in range(0, n, _BLOCK):
            block = slice(start, start + _BLOCK)
            ratios[block] = density.heights(points[block]) - ratios[block]
            advance(len(points[block]))
    if (allowed := np.isfinite(ratios)).sum() < 100:
        raise ModelError(
            f"Only {allowed.sum()} of {n:,} points around the mode are possible under this model, "
            'so importance sampling cannot work here. Use method="nuts".'
        )
    return points[allowed], ratios[allowed]

"""Marginal maximum likelihood: EM (Bock and Aitkin 1981), and Newton's method where EM is slow."""

from functools import partial

import numpy as np
from scipy import special

from bayespsy.core.inference.em import Step, run_em
from bayespsy.core.inputs.responses.sheets import answer_counts
from bayespsy.core.record import Array
from bayespsy.irt.calibration import NODES
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.information.derivatives import Derivatives
from bayespsy.irt.estimation.patterns import Patterns
from bayespsy.irt.estimation.solving.newton import newton
from bayespsy.irt.items.base import TINY
from bayespsy.irt.population import Grid

TOLERANCE = 5e-8
MAX_ITER = 500
#: EM hands over to Newton's method after this many steps. In the 3PL it always does, because a
#: guessing parameter near zero moves too slowly to tell whether it has arrived.
_EM_STEPS, _EM_STEPS_GUESSING = 50, 25


class Solver:
    """Fits one structure to one set of patterns, under any counts of them."""

    def __init__(self, patterns: Patterns, coordinates: Coordinates) -> None:
        self.patterns, self.coordinates = patterns, coordinates
        self.model, self.structure = coordinates.model, coordinates.structure

    def probabilities(self, x: Array) -> Array:
        return self.coordinates.curves(self.coordinates.coefficients(x), NODES)[1]

    def loglik(self, x: Array) -> Array:
        """Each pattern's log-likelihood."""
        return self.patterns.loglik(self.probabilities(x))

    def derivatives(self, x: Array) -> Derivatives:
        standard = Grid(NODES, np.array(0.0), np.array(1.0))
        return Derivatives(self.patterns, self.coordinates, x, standard)

    def start(self, counts: Array) -> Array:
        """Equal slopes, and the difficulties that give each item its observed proportions."""
        slots, b = self.structure.central_slots(), self.coordinates.b
        chosen = self.patterns.tally(counts[None] / counts.sum())[0] + 1e-12
        below = np.cumsum(chosen, axis=1)[:, :-1] / chosen.sum(axis=1, keepdims=True)
        if self.model.has_c:
            below = np.minimum(below / (1 - slots[:, -3:-2]), np.maximum(below, 0.95))
        # An unused category must not send the location of a rating scale item far off.
        below[self.model.equal_steps] = below[self.model.equal_steps].clip(1e-3, 1 - 1e-3)
        slots[:, b] = slots[0, -2] + 1.2 * special.logit(below) / slots[:, :1]
        if self.model.ordered.any():
            self._meet_fixed_thresholds(slots)
        return self.coordinates.from_slots(slots)

    def solve(self, start: Array, counts: Array, tol: float, max_iter: int) -> tuple[Array, Array]:
        """The maximum for each row of ``counts``, and whether it was reached."""
        counts = counts / counts.sum(axis=1, keepdims=True)
        x, left = np.tile(start, (len(counts), 1)), np.full(len(counts), max_iter)
        steps = _EM_STEPS_GUESSING if self.model.has_c else _EM_STEPS
        for step in self._em_steps(start, counts):
            result = run_em(step, x, tol=tol, max_iter=min(max_iter, steps))
            x, left = result.x, left - result.iterations
        converged = result.converged & (not self.model.has_c)
        climb = partial(newton, self.coordinates, self.loglik, self.derivatives)
        with np.errstate(all="ignore"):
            for run in np.flatnonzero(~converged):
                x[run], converged[run] = climb(x[run], counts[run], tol, left[run])
        return self._oriented(x), converged

    def _em_steps(self, start: Array, counts: Array) -> list[Step]:
        """EM first runs on as coarse a grid as the posteriors' width allows."""
        items = self.structure.items(self.coordinates.to_vector(start))
        p, slopes = items.derivatives(items.mean + items.sd * np.arange(-2.0, 3))
        information = np.abs(slopes**2 / (p + TINY)).sum(axis=(0, 1)).max() * items.sd**2
        information *= answer_counts(self.patterns.sheet).max() / len(p)
        stride = int(np.clip(1.1 / np.sqrt(1 + information) / (NODES[1] - NODES[0]), 1, 3))
        strides = [stride] if self.model.has_c or stride == 1 else [stride, 1]
        return [partial(self._em_step, NODES[::n], counts) for n in strides]

    def _meet_fixed_thresholds(self, slots: Array) -> None:
        """Move a graded item's starting thresholds, so that they are in order with the fixed."""
        b, known = slots[:, self.coordinates.b], self.structure.values[:, self.coordinates.b]
        for j in np.flatnonzero(self.model.ordered & ~np.isnan(known).all(axis=1)):
            given, sign = ~np.isnan(known[j]), np.sign(slots[j, 0])
            b[j] += np.interp(sign * b[j], sign * b[j, given], (known[j] - b[j])[given])
            if self.structure.free[j, 0] and known[j, given][0] > known[j, given][-1]:
                slots[j, 0] *= -1

    def _em_step(self, z: Array, counts: Array, x: Array, runs: Array) -> tuple[Array, Array]:
        """An E step, and one step of Fisher scoring on what it expects."""
        coefficients = self.coordinates.coefficients(x)
        p, changes = self.coordinates.bands(coefficients, z)
        found = map(self.patterns.expect, p, (counts[run] for run in runs))
        expected, loglik = map(np.array, zip(*found, strict=True))
        gradient, information = self.coordinates.scoring(p, changes, expected)
        gradient += (information @ self._restandardising(coefficients, gradient)[..., None])[..., 0]
        return self._scoring_step(x, gradient, information), loglik

    def _scoring_step(self, x: Array, gradient: Array, information: Array) -> Array:
        """The rows of ``x`` after a step; NaN for those that are out of range."""
        coordinates, usable = self.coordinates, np.isfinite(information.sum(axis=(1, 2, 3)))
        usable &= ((x >= coordinates.lower) & (x <= coordinates.upper)).all(axis=1)
        stepped = np.full_like(x, np.nan)
        if usable.any():
            step, change = coordinates.ascent(x[usable], gradient[usable], information[usable])
            stepped[usable] = self._cautious(x[usable], step, change)
        return stepped

    def _restandardising(self, coefficients: Array, gradient: Array) -> Array:
        """The change of coefficients that gives the persons' posteriors the mean 0 and sd 1.

        This is parameter expansion (Liu, Rubin and Wu 1998). The moments are taken from the
        gradient, so that the step vanishes exactly at the maximum, whatever the grid's error.
        """
        structure, b = self.structure, self.coordinates.b
        fixed, change = ~np.isnan(structure.values), np.zeros_like(coefficients)
        slopes, present = coefficients[..., :1], self.coordinates.padding == 0
        if not fixed[0, -2] or not fixed[:, b].any():
            mean = (slopes * gradient[..., b]).sum(axis=(1, 2), keepdims=True)
            change[..., b] = slopes * mean * present
        if not fixed[0, -1] or not fixed[:, : b.stop].any():
            log_sd = (slopes * gradient[..., :1]).sum(axis=(1, 2), keepdims=True) / 2
            change[..., :1] = slopes * np.clip(log_sd, -0.3, 0.3)
        return change

    def _cautious(self, x: Array, step: Array, change: Array) -> Array:
        """Take a step, but change no item's curve by much."""
        structure = self.structure
        if self.model.has_c:
            change[..., -1] *= 10
        size = np.maximum(np.abs(change).max(axis=-1), 1)
        shrink = np.repeat(size.max(axis=1, keepdims=True), x.shape[1], axis=1)
        if not self.coordinates.shared.size:
            shrink[:, structure.source[structure.own]] = size[:, np.nonzero(structure.own)[0]]
        return np.clip(x + step / shrink, self.coordinates.lower, self.coordinates.upper)

    def _oriented(self, x: Array) -> Array:
        """Where reversing the scale fits equally well, let most slopes be positive."""
        structure = self.structure
        if self.model.has_c or not np.isnan(structure.values[:, :-2]).all():
            return x
        vectors, flip = self.coordinates.to_vector(x), self._reversed(x)
        a, b = structure.layout.slices["a"], structure.layout.slices["b"]
        vectors[:, a], vectors[:, b] = -vectors[:, a], 2 * structure.values[0, -2] - vectors[:, b]
        return np.where(flip[:, None], self.coordinates.from_vector(vectors), x)

    def _reversed(self, x: Array) -> Array:
        slopes = self.structure.slots(x)[..., 0]
        return np.sign(slopes).sum(axis=1) + np.tanh(slopes.sum(axis=1)) / 2 < 0

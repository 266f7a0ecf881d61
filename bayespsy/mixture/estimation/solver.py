"""Climb to a maximum of a mixture's likelihood: by EM, and then by Newton's method.

A faint ridge keeps the maximum finite. It moves an interior estimate by about 1e-9, and holds a
parameter that runs off to infinity near 20 logits, wherever the search began.
"""

import numpy as np
from scipy import linalg

from bayespsy.core.inference.em import EMResult, run_em
from bayespsy.core.record import Array, replace
from bayespsy.mixture.estimation.likelihood import Expectation, Sample, Totals, expect
from bayespsy.mixture.scores.within import Expected

#: The ridge's curvature, for each person.
RIDGE = 1e-11
MAX_ITER = 500

SCREENING_STEPS = 150
#: Once EM gains less than this for each person, the creep toward a boundary is left to Newton.
_STALL = 1e-8
#: So many Newton steps that gain next to nothing only follow a flat valley, which the ridge shapes.
_IDLE_STEPS = 10


def climb(
    sample: Sample, starts: Array, counts: Array | None = None, steps: int = SCREENING_STEPS
) -> EMResult:
    """Accelerated EM from each start, perhaps each with its own row of ``counts``."""

    def step(flat: Array, runs: Array) -> tuple[Array, Array]:
        weights = sample.counts if counts is None else counts[runs]
        expectation = expect(sample, flat.reshape(-1, *starts.shape[1:]))
        stepped = _maximise(expectation, weights).reshape(flat.shape)
        return stepped, np.vecdot(expectation.loglik, weights)

    # Toward a boundary the likelihood never falls, so it would not stop a jump to overflow.
    flat, stall = starts.reshape(len(starts), -1), _STALL * sample.counts.sum()
    return run_em(step, flat, tol=1e-5, max_iter=steps, reach=1, stall=stall)


def finish(
    sample: Sample, x: Array, counts: Array, steps: int = MAX_ITER
) -> tuple[Array, float, bool, int]:
    """Newton's method: the point, its log-likelihood, whether it is a maximum, and the steps."""
    n = counts.sum()
    shares, here, converged, taken, idle = counts / n, expect(sample, x), False, 0, 0
    while taken < steps and not converged:
        taken += 1
        gradient = sample.centre(here.totals(shares).gradient - RIDGE * here.x)
        curvature = sample.completed(here.information(shares), 1)
        step, concave = _newton_step(curvature, gradient.ravel())
        gain = step @ gradient.ravel()
        ahead = _line_search(here, shares, sample.centre(step.reshape(x.shape)))
        if ahead is None or gain < 1e-16:
            converged, here = concave and float(gain) < 1e-12, ahead or here
            break
        idle += concave and float(gain) < 1e-10
        converged, here = idle == _IDLE_STEPS, ahead
    x = here.x.copy()
    score = sample.split(x)[1]
    score[...] = sample.scores.canonical(score)
    return x, float(here.loglik @ counts), converged, taken


def fit_to_membership(sample: Sample, x: Array, membership: Array, steps: int) -> Array:
    """M-steps from ``x``, with these class probabilities held fixed."""
    for _ in range(steps):
        x = _maximise(replace(expect(sample, x), membership=membership), sample.counts)
    return x


def _maximise(expectation: Expectation, counts: Array) -> Array:
    """The M-step: one Newton step for each block, on a curvature that is cheap to invert."""
    sample, x = expectation.sample, expectation.x
    shares = counts / counts.sum(axis=-1, keepdims=True)
    totals = expectation.totals(shares)
    thresholds, scores, logits = sample.split(totals.gradient - RIDGE * x)
    steps = (
        _threshold_step(sample, totals.expected, thresholds),
        _score_step(sample, totals, sample.split(x)[1], scores),
        _short_step(expectation.logit_curvature(shares), logits),
    )
    return sample.centre(x + np.concatenate(steps, axis=-1))


def _threshold_step(sample: Sample, expected: Expected, gradient: Array) -> Array:
    """Each item is taken for a multinomial, whose categories move toward their observed counts."""
    steps = sample.scores.steps
    below, above = (np.abs(n) + RIDGE for n in steps.beside(expected.passed, expected.asked))

    def solve(pull: Array) -> Array:
        on_below, on_above = steps.beside(pull, 0)
        return (on_above / above).clip(-1, 1) - (on_below / below).clip(-1, 1)

    if sample.restricted and not sample.scores.conditional:
        # A class has no mean of its own to take up a shift, so the step must sum to zero as it is.
        shift = solve(np.full_like(gradient, RIDGE))
        pulls = steps.beside(gradient, 0)
        total = (pulls[1] / above - pulls[0] / below).sum(axis=-1, keepdims=True)
        gradient = gradient - RIDGE * total / shift.sum(axis=-1, keepdims=True)
    # Given their sum, m responses vary by (m - 1)/m of what a contrast among them does.
    return solve(gradient) * (1 - 1 / len(steps.tops))


def _score_step(sample: Sample, totals: Totals, score: Array, gradient: Array) -> Array:
    def pooled(values: Array, axis: int) -> Array:
        return values.sum(axis, keepdims=True) if sample.restricted else values

    if (best := sample.scores.closed_form(pooled(totals.by_level, -2) + 20 * RIDGE)) is not None:
        return best - score
    step = _short_step(pooled(totals.expected.score_information(), -3), pooled(gradient, -2))
    return np.broadcast_to(step, score.shape)


def _short_step(information: Array, gradient: Array) -> Array:
    ridge = RIDGE * np.eye(gradient.shape[-1])
    step = np.linalg.solve(information + ridge, gradient[..., None])[..., 0]
    return step / np.maximum(np.abs(step).max(axis=-1, keepdims=True), 1)


def _newton_step(information: Array, gradient: Array) -> tuple[Array, bool]:
    """The step, and whether the surface is concave. If not, the step still leads uphill."""
    information[np.diag_indices_from(information)] += RIDGE
    try:
        step = linalg.cho_solve(linalg.cho_factor(information), gradient)
        if np.abs(step).max() < 3:
            return step, True
    except linalg.LinAlgError:
        pass
    roots, axes = np.linalg.eigh(information)
    lengths = gradient @ axes / np.maximum(np.abs(roots), RIDGE)
    return axes @ np.clip(lengths, -2, 2), bool(roots[0] > -RIDGE)


def _line_search(here: Expectation, shares: Array, step: Array) -> Expectation | None:
    def objective(at: Expectation) -> float:
        return at.loglik @ shares - RIDGE * np.vdot(at.x, at.x) / 2

    floor = objective(here) - 1e-14 * abs(objective(here))
    for halvings in range(20):
        with np.errstate(all="ignore"):
            ahead = expect(here.sample, here.x + step / 2**halvings)
        if objective(ahead) >= floor:
            return ahead
    return None

"""Maximise a mixture's likelihood: EM from many starts, then Newton's method from the best.

A faint ridge keeps the maximum finite. It moves an interior estimate by about 1e-9, and holds a
parameter that runs off to infinity near 20 logits, wherever the search began.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from bayespsy.core.inference.em import EMResult, run_em
from bayespsy.core.inference.parallel import run_tasks
from bayespsy.core.record import Array, replace
from bayespsy.mixture.estimation.likelihood import Expectation, Sample, expect, score_covariance

#: The ridge's curvature, for each person.
RIDGE = 1e-11
#: Starts whose log-likelihoods differ by less than this have reached the same maximum.
SAME_MAXIMUM = 0.005
STARTS = 40
MAX_ITER = 500

_SCREENING_STEPS = 150
_FINISHED = 4
_BATCH_CELLS = 60_000


def search(
    sample: Sample, starts: Array, max_iter: int = MAX_ITER, **where: Any
) -> tuple[EMResult, int]:
    """Where each start ends, and which is best. ``where`` goes to `run_tasks`.

    All starts are screened by EM, and the most promising are finished.
    """
    size = int(np.clip(_BATCH_CELLS // (len(sample.counts) * starts.shape[1]), 1, 30))
    batches = [starts[i : i + size] for i in range(0, len(starts), size)]
    screen = partial(climb, sample, steps=min(max_iter // 2 + 1, _SCREENING_STEPS))
    ends = run_tasks(screen, batches, "Starts", **where)
    runs = EMResult(*map(np.concatenate, zip(*(vars(end).values() for end in ends), strict=True)))
    finished: list[int] = []
    for i in np.argsort(-runs.loglik, kind="stable")[:_FINISHED]:
        if finished and runs.converged[i] and runs.converged[finished].all():
            continue
        x, left = runs.x[i].reshape(starts.shape[1:]), max_iter - runs.iterations[i]
        x, runs.loglik[i], runs.converged[i], steps = finish(sample, x, sample.counts, left)
        runs.x[i], runs.iterations[i] = x.ravel(), runs.iterations[i] + steps
        finished.append(i)
    return runs, max(finished, key=lambda i: runs.loglik[i] + 1e-6 * runs.converged[i])


def climb(
    sample: Sample, starts: Array, counts: Array | None = None, steps: int = _SCREENING_STEPS
) -> EMResult:
    """Accelerated EM from each start, perhaps each with its own row of ``counts``."""

    def step(flat: Array, runs: Array) -> tuple[Array, Array]:
        weights = sample.counts if counts is None else counts[runs]
        expectation = expect(sample, flat.reshape(-1, *starts.shape[1:]))
        stepped = _maximise(expectation, weights).reshape(flat.shape)
        return stepped, np.vecdot(expectation.loglik, weights)

    # Toward a boundary the likelihood never falls, so it would not stop a jump to overflow.
    return run_em(step, starts.reshape(len(starts), -1), tol=1e-5, max_iter=steps, reach=1)


def finish(
    sample: Sample, x: Array, counts: Array, steps: int = MAX_ITER
) -> tuple[Array, float, bool, int]:
    """Newton's method: the point, its log-likelihood, whether it is a maximum, and the steps."""
    n = counts.sum()
    shares, here, converged, taken = counts / n, expect(sample, x), False, 0
    while taken < steps and not converged:
        taken += 1
        gradient = sample.centre(here.gradient(shares, here.totals(shares)) - RIDGE * here.x)
        step, concave = _newton_step(_curvature(here, shares), gradient.ravel())
        gain = step @ gradient.ravel()
        ahead = _line_search(here, shares, sample.centre(step.reshape(x.shape)))
        if ahead is None or gain < 1e-16:
            converged, here = concave and float(gain) < 1e-12, ahead or here
            break
        here = ahead
    return here.x, float(here.loglik @ counts), converged, taken


def _curvature(expectation: Expectation, shares: Array) -> Array:
    """The information for each person, made one in the directions that the model lacks."""
    shape, size = expectation.x.shape, expectation.x.size
    result = expectation.information(shares) - np.eye(size)
    for _ in range(2):
        result = expectation.sample.centre(result.reshape(size, *shape)).reshape(size, size).T
    return result + np.eye(size)


def starting_points(
    sample: Sample, k: int, n: int, rng: np.random.Generator, membership: Array | None = None
) -> Array:
    """A start that fits ``membership``, if it is given, and ``n`` scattered about one class."""
    if k == 1:
        return _pooled(sample)[None, None]
    x = np.tile(_pooled(sample), (n, k, 1))
    difficulty, score, _ = sample.split(x)
    noise = rng.standard_normal((n, k, difficulty.shape[-1] + 1))
    difficulty += 1.5 * noise[..., 1:]
    score += 0.7 * noise[..., :1] * _tilt(sample)
    own = [] if membership is None else [_start_from(sample, membership)[None]]
    return np.concatenate([*own, sample.centre(x)])


def _start_from(sample: Sample, membership: Array) -> Array:
    """The point that fits these class probabilities, class by unit."""
    x = np.tile(_pooled(sample), (len(membership), 1))
    # A hard assignment can put a difficulty at infinity, from where EM would not return.
    softened = 0.99 * membership + 0.01 / len(membership)
    for _ in range(10):
        x = _maximise(replace(expect(sample, x), membership=softened), sample.counts)
    return x


def _maximise(expectation: Expectation, counts: Array) -> Array:
    """The M-step: one Newton step for each block, on a curvature that is cheap to invert."""
    sample, x, solved = expectation.sample, expectation.x, expectation.solved
    shares = counts / counts.sum(axis=-1, keepdims=True)
    totals = expectation.totals(shares)
    items, _, logits = sample.split(expectation.gradient(shares, totals) - RIDGE * x)
    variances = (totals[1][..., None, :] @ (solved * (1 - solved)))[..., 0, :]
    # Given their sum, m responses vary by (m - 1)/m of what a contrast among them does.
    item_step = items / (variances + RIDGE) * (1 - 1 / items.shape[-1])
    steps = (
        np.clip(item_step, -1, 1),
        _score_step(expectation, totals[1]),
        _short_step(expectation.logit_curvature(shares), logits),
    )
    return sample.centre(x + np.concatenate(steps, axis=-1))


def _score_step(expectation: Expectation, frequencies: Array) -> Array:
    sample, probabilities = expectation.sample, expectation.score_probabilities
    score = sample.split(expectation.x)[1]
    if sample.restricted:
        frequencies = frequencies.sum(axis=-2, keepdims=True)
    if (best := sample.scores.closed_form(frequencies + 20 * RIDGE)) is not None:
        return best - score
    sizes, basis = frequencies.sum(axis=-1, keepdims=True), sample.scores.basis
    gradient = (frequencies - sizes * probabilities) @ basis - RIDGE * score
    return _short_step(sizes[..., None] * score_covariance(basis, probabilities), gradient)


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


def _pooled(sample: Sample) -> Array:
    """A rough one-class solution."""
    shares = sample.counts / sample.counts.sum()
    solved, scores, sums = sample.split(shares @ sample.features)
    difficulty = np.log((1.001 - solved) / (0.001 + solved))
    if (score := sample.scores.closed_form(scores + 0.001)) is None:
        score = np.zeros(len(sample.scores.names))
    return np.concatenate([difficulty - difficulty.mean(), score, np.zeros_like(sums)])


def _tilt(sample: Sample) -> Array:
    """The score coefficients that raise the logits by the standardised raw score."""
    scores = np.arange(sample.scores.top - 1) - np.average(sample.levels, weights=sample.counts)
    spread = np.average(scores[sample.levels] ** 2, weights=sample.counts) ** 0.5
    return np.linalg.lstsq(sample.scores.basis, scores / max(spread, 1))[0]

"""The search for the highest of a mixture's maxima, from many starts."""

from functools import partial
from typing import Any

import numpy as np

from bayespsy.core.inference.em import EMResult
from bayespsy.core.inference.parallel import run_tasks
from bayespsy.core.record import Array
from bayespsy.mixture.estimation import solver
from bayespsy.mixture.estimation.likelihood import Sample, expect

#: Starts whose log-likelihoods differ by less than this have reached the same maximum.
SAME_MAXIMUM = 0.005
STARTS = 40

_FINISHED = 4
_BATCH_CELLS = 60_000
#: A search with fewer starts than this is meant to be quick, and restarts none.
_THOROUGH = 20
_ROUNDS = 10
#: With more classes the maxima are so many that the starts race, and none is restarted.
_MANY_CLASSES = 8
_HEAT_STEPS = 30


def search(
    sample: Sample,
    k: int,
    starts: int,
    rng: np.random.Generator,
    membership: Array | None = None,
    max_iter: int = solver.MAX_ITER,
    **where: Any,
) -> tuple[EMResult, int]:
    """Where each start ends, and which is best. ``where`` goes to `run_tasks`.

    A start that fits ``membership`` comes first. Unless a quarter of the starts agree on the best,
    the worse half start again from near the better ones, until a round finds nothing higher.
    """
    points = _starting_points(sample, k, starts, rng, membership)
    if k > _MANY_CLASSES and starts >= _THOROUGH:
        return _race(sample, points, len(points) - starts, max_iter, where)
    runs, best = _run(sample, points, max_iter, "Starts", where)
    if starts < _THOROUGH or times_reached(runs.loglik) >= len(points) / 4:
        return runs, best
    own, idle = len(points) - starts, 0
    for _ in range(_ROUNDS):
        worse = own + np.argsort(runs.loglik[own:], kind="stable")[: starts // 2]
        parents = runs.x[rng.choice(_leaders(runs.loglik), len(worse))].reshape(len(worse), k, -1)
        again, winner = _run(
            sample, _exaggerated(sample, parents, rng), max_iter, "Restarts", where
        )
        gain = again.loglik[winner] - runs.loglik[best]
        _put(runs, worse, again)
        best = worse[winner] if gain > 1e-6 or best in worse else best
        idle = 0 if gain > SAME_MAXIMUM else idle + 1
        if idle >= (3 if times_reached(runs.loglik) > 2 else 5):
            break
    return runs, best


def times_reached(loglik: Array) -> int:
    return int(np.sum(loglik > loglik.max() - SAME_MAXIMUM))


def _race(
    sample: Sample, points: Array, own: int, max_iter: int, where: dict[str, Any]
) -> tuple[EMResult, int]:
    """After a short heat, only the best fifth go on, with the ``own`` first starts."""
    steps = min(max_iter // 4 + 1, _HEAT_STEPS)
    runs = _screen(sample, points, steps, "Starts", where)
    ahead = np.union1d(np.argsort(-runs.loglik, kind="stable")[: len(points) // 5], np.arange(own))
    points = runs.x.reshape(points.shape)[ahead]
    final, winner = _run(sample, points, max(max_iter - steps, 1), "Best starts", where, 1)
    final.iterations[:] += runs.iterations[ahead]
    _put(runs, ahead, final)
    return runs, ahead[winner]


def _put(runs: EMResult, places: Array, new: EMResult) -> None:
    for name, values in vars(new).items():
        getattr(runs, name)[places] = values


def _screen(
    sample: Sample, points: Array, steps: int, label: str, where: dict[str, Any]
) -> EMResult:
    """So many steps of EM from each start."""
    rough = sample.regridded()
    # Each step reads all features, so the wider they are, the more starts should share it.
    budget = _BATCH_CELLS * max(sample.features.shape[1] // 20, 1)
    size = int(np.clip(budget // (rough.cells * points.shape[1]), 1, 40))
    batches = [points[i : i + size] for i in range(0, len(points), size)]
    ends = run_tasks(partial(solver.climb, rough, steps=steps), batches, label, **where)
    runs = EMResult(*map(np.concatenate, zip(*(vars(end).values() for end in ends), strict=True)))
    if rough is not sample:
        x = runs.x.reshape(points.shape)
        runs.loglik[:] = [expect(sample, end).loglik @ sample.counts for end in x]
    return runs


def _run(
    sample: Sample,
    points: Array,
    max_iter: int,
    label: str,
    where: dict[str, Any],
    most: int = _FINISHED,
) -> tuple[EMResult, int]:
    """Screen all starts by EM, and finish at ``most`` so many of the most promising."""
    runs = _screen(sample, points, min(max_iter // 2 + 1, solver.SCREENING_STEPS), label, where)
    x = runs.x.reshape(points.shape)
    finished: list[int] = []
    for i in np.argsort(-runs.loglik, kind="stable")[:most]:
        known = np.any(np.abs(runs.loglik[finished] - runs.loglik[i]) < SAME_MAXIMUM / 5)
        if finished and runs.converged[finished].all() and (runs.converged[i] or known):
            continue
        left = max_iter - runs.iterations[i]
        x[i], runs.loglik[i], runs.converged[i], steps = solver.finish(
            sample, x[i], sample.counts, left
        )
        runs.iterations[i] += steps
        finished.append(i)
    return runs, max(finished, key=lambda i: runs.loglik[i] + 1e-6 * runs.converged[i])


def _starting_points(
    sample: Sample, k: int, n: int, rng: np.random.Generator, membership: Array | None
) -> Array:
    """A start that fits ``membership``, if it is given, and ``n`` scattered about one class."""
    if k == 1:
        return _pooled(sample)[None, None]
    x = np.tile(_pooled(sample), (n, k, 1))
    difficulty, score, _ = sample.split(x)
    noise = rng.standard_normal((n, k, difficulty.shape[-1] + 1))
    difficulty += 1.5 * noise[..., 1:]
    score += 0.7 * noise[..., :1] * sample.scores.tilt
    own = [] if membership is None else [_fitted(sample, membership, 0.01, 10)[None]]
    return np.concatenate([*own, sample.centre(x)])


def _fitted(sample: Sample, membership: Array, softening: float, steps: int) -> Array:
    """The point that fits these class probabilities, class by unit."""
    x = np.tile(_pooled(sample), (membership.shape[-2], 1))
    # A hard assignment can put a difficulty at infinity, from where EM would not return.
    softened = (1 - softening) * membership + softening / membership.shape[-2]
    return solver.fit_to_membership(sample, x, softened, steps)


def _leaders(loglik: Array) -> Array:
    """The starts with the three highest maxima that clearly differ."""
    order = np.argsort(-loglik, kind="stable")
    return order[np.unique((2 * (loglik.max() - loglik[order])).round(), return_index=True)[1][:3]]


def _exaggerated(sample: Sample, parents: Array, rng: np.random.Generator) -> Array:
    """These solutions, each with one class's profile stretched and shaken; most often a small one.

    Such a class keeps its typical members and sheds the rest. That leads to the narrow maxima near
    the boundary, which scattered starts seldom find.
    """
    rough, points = sample.regridded(), np.empty_like(parents)
    for x, parent in zip(points, parents, strict=True):
        step = expect(rough, parent)
        x[...], odds = _fitted(rough, step.membership, 0.1, 3), (step.sizes + 0.01) ** -2
        profile = sample.split(x)[0][rng.choice(len(x), p=odds / odds.sum())]
        profile[...] = rng.normal(rng.uniform(2, 4) * profile, rng.uniform(1, 3))
    return sample.centre(points)


def _pooled(sample: Sample) -> Array:
    """A rough one-class solution."""
    shares, steps = sample.counts / sample.counts.sum(), sample.scores.steps
    passed, _, sums = sample.split(shares @ sample.features)
    below, above = steps.beside(passed, (shares @ (sample.patterns >= 0))[steps.item])
    difficulty = np.log((below + 0.001) / (above + 0.001))
    score = sample.scores.start(sample.level_counts(shares), difficulty.mean())
    return np.concatenate([difficulty - difficulty.mean(), score, np.zeros_like(sums)])

"""Refit without each unit in turn, or to resampled units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.equations import CHUNK_CELLS, Equations, deleted_share
from bayespsy.core.inference.parallel import run_tasks
from bayespsy.core.inputs.options import count, seed_sequence, suggest, whole_number
from bayespsy.core.record import Array

_REFITS_PER_TASK = 25
#: A foreseen refit may be off by this share of the typical change in each parameter.
_FORESIGHT = 1e-3


@dataclass(frozen=True)
class Resampling:
    """The user's settings for the kinds that refit."""

    replications: int = 500
    seed: Any = None
    n_jobs: int = 1
    client: Any = None
    progress: bool | None = None

    def run(self, function: Callable[[Any], Array], tasks: list[Any], description: str) -> Array:
        where = {"n_jobs": self.n_jobs, "client": self.client, "progress": self.progress}
        return np.concatenate(run_tasks(function, tasks, description, **where))


def read_resampling(options: dict[str, Any]) -> Resampling:
    """The user's keyword arguments as settings, with a plain error for a misspelt one."""
    known = Resampling.__dataclass_fields__
    for name in options.keys() - known.keys():
        raise ModelError(f"Unknown option {name!r}. {suggest(name, known)}")
    return Resampling(**options)


def deletions(equations: Equations, resampling: Resampling) -> Array:
    """The estimates less those refitted without one copy of each unit, unit by parameter."""
    present = np.flatnonzero(equations.counts)
    share = deleted_share(equations.counts[present])
    if (refits := equations.foresee(present, share, resampling.progress)) is None:
        refits = _refit_each(equations, present, resampling)
    else:
        _confirm(equations, present, refits, resampling)
    if failed := int(np.isnan(refits).all(axis=1).sum()):
        warn(
            ConvergenceWarning(
                f"{failed} of {len(refits)} refits without one person or cluster failed, so the "
                'jackknife is missing. Use "sandwich", or simplify the model.'
            )
        )
    elif lost := int(np.isnan(refits).any(axis=0).sum()):
        warn(
            ConvergenceWarning(
                f"Without one person or cluster, {count(lost, 'parameter')} ran off to infinity, "
                'so their jackknife errors are missing. Use "sandwich" for them.'
            )
        )
    changes = np.zeros((len(equations.counts), len(equations.estimates)))
    changes[present] = (equations.estimates - refits) / share[:, None]
    return changes


def bootstrap(equations: Equations, resampling: Resampling, *, bayesian: bool = False) -> Array:
    """The estimates from resampled units, one row a replication; NaN where a refit failed.

    The Bayesian bootstrap (Rubin 1981) draws Dirichlet weights in place of multinomial counts.
    """
    replications = whole_number(resampling.replications, "replications", 2)
    seeds = seed_sequence(resampling.seed).spawn(replications)
    size = _task_size(equations)
    tasks = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    return resampling.run(partial(_refit_resampled, equations, bayesian), tasks, "Bootstrap")


def without_failures(replicates: Array) -> Array:
    """The bootstrap replications that succeeded. The others are counted in a warning."""
    failed = np.isnan(replicates).all(axis=1)
    message = f"{failed.sum()} of {len(failed)} bootstrap refits failed"
    if (~failed).sum() < 2:
        raise ModelError(f"{message}. Simplify the model, or use another kind of standard error.")
    if failed.any():
        warn(ConvergenceWarning(f"{message} and are left out, so the spread may be understated."))
    return replicates[~failed]


def spread(replicates: Array) -> Array:
    """The covariance, with each parameter's spread from the replications in which it is finite."""
    finite = np.isfinite(replicates)
    n = finite.sum(axis=0)
    if (lost := n < len(replicates)).any():
        warn(
            ConvergenceWarning(
                f"{count(int(lost.sum()), 'parameter')} ran off to infinity in some bootstrap "
                f"refits (at worst in {len(replicates) - n.min()} of {len(replicates)}). Those "
                "values are left out, so their errors are understated: bootstrap() has them as NaN."
            )
        )
    means = np.where(finite, replicates, 0).sum(axis=0) / np.maximum(n, 1)
    deviations = np.where(finite, replicates - means, 0) / np.sqrt(np.where(n > 1, n - 1, np.nan))
    return deviations.T @ deviations


def _task_size(equations: Equations) -> int:
    return int(np.clip(CHUNK_CELLS // len(equations.counts), 1, _REFITS_PER_TASK))


def _refit_each(equations: Equations, units: Array, resampling: Resampling) -> Array:
    size = _task_size(equations)
    tasks = [units[start : start + size] for start in range(0, len(units), size)]
    return resampling.run(partial(_refit_without, equations), tasks, "Jackknife")


def _confirm(equations: Equations, units: Array, refits: Array, resampling: Resampling) -> None:
    """Put real refits for foreseen ones, the most influential first, until a batch agrees."""
    changes = np.abs(refits - equations.estimates)
    typical = np.sqrt(np.mean(np.nan_to_num(changes) ** 2, axis=0)) + 1e-12
    order = np.argsort(-np.nan_to_num(changes / typical, nan=np.inf).max(axis=1), kind="stable")
    done = 0
    while done < len(order):
        batch = order[done : done + max(_REFITS_PER_TASK, done // 2)]
        foreseen, refits[batch] = refits[batch], _refit_each(equations, units[batch], resampling)
        if (np.abs(refits[batch] - foreseen) <= _FORESIGHT * typical + 2e-7).all():
            return
        done += len(batch)


def _refit_without(equations: Equations, units: Array) -> Array:
    counts = np.tile(equations.counts.astype(float), (len(units), 1))
    counts[np.arange(len(units)), units] -= deleted_share(equations.counts[units])
    return equations.refit(counts)


def _refit_resampled(
    equations: Equations, bayesian: bool, seeds: list[np.random.SeedSequence]
) -> Array:
    n = equations.counts.sum()
    rngs = map(np.random.default_rng, seeds)
    if bayesian:
        draws = np.array([rng.gamma(equations.counts) for rng in rngs])
    else:
        draws = np.array([rng.multinomial(max(round(n), 1), equations.counts / n) for rng in rngs])
    return equations.refit(draws * (n / draws.sum(axis=1, keepdims=True)))

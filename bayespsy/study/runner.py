"""Run a study, or the part of it that is not yet stored."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, closing
from functools import partial
from typing import Any

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inference.parallel import WorkerDied, as_finished
from bayespsy.core.inputs.options import flag, real_number, seed_sequence, whole_number
from bayespsy.core.progress import progress_bar
from bayespsy.study.conditions import Condition, cross
from bayespsy.study.journal import Journal, Key, Outcomes
from bayespsy.study.replication import Outcome, Replicator
from bayespsy.study.results import Study, collect
from bayespsy.study.resuming import (
    refuse_other_code,
    refuse_other_settings,
    snapshot_of,
    with_known_state,
)

_DIED = Outcome([], "", "WorkerDied: its worker was killed each time that it was tried.")
_FIRST_FAILED = (
    "Every replication failed among the first five. The study goes on; interrupt it if the cause "
    "is a mistake. The first failed with "
)


def run_study(
    generate: Callable[..., Any],
    analyse: Callable[[Any], Any],
    conditions: Mapping[str, Any] | None = None,
    replications: int = 1000,
    seed: Any = None,
    n_jobs: int = 1,
    client: Any = None,
    path: str | os.PathLike[str] | None = None,
    *,
    level: float = 0.95,
    progress: bool | None = None,
    accept_changes: bool = False,
) -> Study:
    """Simulate and analyse data many times, under each combination of conditions.

    Each replication's random stream follows from the seed, its condition and its number, and
    also seeds any call of this package inside it that has no seed. So the results do not depend
    on the workers, and more levels or replications leave the earlier ones as they were. A
    replication that raises, warns or does not converge is recorded, and the study goes on. It
    warns as soon as the first five have all failed.

    Parameters
    ----------
    generate
        ``generate(rng, **condition)`` returns ``(data, truth)``, where ``truth`` is a dict or a
        Series keyed by (parameter, label). An equating's keys are ``("equated", score)``.
    analyse
        ``analyse(data)`` returns a dict, by name, of fits, posteriors, equatings, summary tables
        or plain numbers. A mixture's classes are matched to the true difficulties.
    conditions
        The levels of each argument of ``generate``. They are crossed.
    replications
        How many to run under each condition.
    seed
        Makes the study repeatable.
    n_jobs
        The number of worker processes; -1 for one a core.
    client
        A ``dask.distributed.Client`` to run on instead.
    path
        A file in which results are stored as they arrive. The same call resumes from it, and may
        add levels or replications; those that failed are tried again. Any other change is refused,
        also one to the functions or to the values and the modules of your own that they use.
    level
        The coverage of the intervals of fits and posteriors, and one less the size of the tests.
    progress
        Whether to show progress. By default it shows in a terminal or a notebook.
    accept_changes
        Resume although the code has changed, and keep the replications that the old code gave.

    Examples
    --------
    >>> def generate(rng, n):
    ...     data = pd.DataFrame({"y": rng.normal(size=n), "id": range(n)})
    ...     return data, {("beta", "Intercept"): 0}
    >>> def analyse(data):
    ...     return {"gee": bp.GEE("y ~ 1", data, groups="id").fit()}
    >>> study = bp.run_study(generate, analyse, {"n": [40, 80]}, replications=10, seed=1)
    >>> study.summary()["used"].tolist()
    [10, 10]
    """
    crossed, replications = cross(conditions), whole_number(replications, "replications")
    _check_calls(generate, analyse, crossed[0])
    accept_changes = flag(accept_changes, "accept_changes")
    journal = None if path is None else Journal(path)
    earlier = journal.settings if journal else None
    entropy = earlier["entropy"] if earlier and seed is None else _entropy(seed)
    replicator = Replicator(generate, analyse, entropy, real_number(level, "level", 0, 1))
    outcomes = dict(journal.outcomes) if journal else {}
    tasks = [(c, r) for r in range(replications) for c in crossed if (c.key, r) not in outcomes]
    keys = [(condition.key, number) for condition, number in tasks]
    first, warned = _first_five(keys, journal), False
    with ExitStack() as stack:
        finished = stack.enter_context(closing(as_finished(replicator, tasks, n_jobs, client)))
        if journal:
            opened = _open(journal, replicator, crossed, replications, accept_changes)
            store = stack.enter_context(opened)
        advance = stack.enter_context(progress_bar("Study", len(crossed) * replications, progress))
        advance(len(outcomes))
        for number, outcome in finished:
            key = keys[number]
            outcomes[key] = _DIED if isinstance(outcome, WorkerDied) else outcome
            if journal:
                store(key, outcomes[key])
            advance(1)
            if key in first and _all_failed(first, outcomes):
                warned = True
                warn(DataWarning(_FIRST_FAILED + outcomes[first[0]].error))
    if not warned and _all_failed(list(outcomes), outcomes):
        warn(DataWarning(f"Every replication failed, the first with {outcomes[keys[0]].error}"))
    return collect(crossed, replications, outcomes, level)


def _entropy(seed: Any) -> int:
    return int.from_bytes(seed_sequence(seed).generate_state(4).astype(">u4").tobytes())


def _check_calls(generate: Any, analyse: Any, condition: Condition) -> None:
    """A function that cannot be called at all is a mistake, not a failed replication."""
    calls = {
        "generate(rng, **condition)": (generate, condition.values),
        "analyse(data)": (analyse, {}),
    }
    for call, (function, keywords) in calls.items():
        try:
            inspect.signature(function).bind(None, **keywords)
        except TypeError as error:
            raise ModelError(f"Cannot call {call}: {error}. Check its arguments.") from None
        except ValueError:
            continue


def _settings(
    replicator: Replicator, crossed: list[Condition], replications: int
) -> dict[str, Any]:
    return {
        "entropy": replicator.entropy,
        "level": replicator.level,
        "conditions": [condition.key for condition in crossed],
        "replications": replications,
    }


def _open(
    journal: Journal,
    replicator: Replicator,
    crossed: list[Condition],
    replications: int,
    accept_changes: bool,
) -> AbstractContextManager[Callable[[Key, Outcome], None]]:
    settings = _settings(replicator, crossed, replications)
    refuse_other_settings(journal, settings)
    look = partial(snapshot_of, replicator, crossed)
    code = look()
    if not accept_changes:
        refuse_other_code(journal, code, replicator, crossed)
    return journal.appending(settings, with_known_state(code, journal), look)


def _first_five(keys: list[Key], journal: Journal | None) -> list[Key]:
    """A study that has results is not judged by the rare failures that it tries again."""
    again = journal.failed if journal and journal.outcomes else set()
    first = [key for key in keys if key not in again][:5]
    return first if len(first) == 5 else []


def _all_failed(keys: list[Key], outcomes: Outcomes) -> bool:
    return all(key in outcomes and outcomes[key].error for key in keys)

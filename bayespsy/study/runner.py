"""Run a study, or the part of it that is not yet stored."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inference.parallel import WorkerDied, as_finished
from bayespsy.core.inputs.options import real_number, seed_sequence, whole_number
from bayespsy.core.progress import progress_bar
from bayespsy.study.conditions import Condition, cross
from bayespsy.study.journal import Journal, fingerprint
from bayespsy.study.replication import Outcome, Replicator
from bayespsy.study.results import Study, collect

_DIED = Outcome([], "", "WorkerDied: its worker was killed each time that it was tried.")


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
) -> Study:
    """Simulate and analyse data many times, under each combination of conditions.

    Each replication's random stream follows from the seed, its condition and its number, and
    also seeds any call of this package inside it that has no seed. So the results do not depend
    on the workers, and more levels or replications leave the earlier ones as they were. A
    replication that raises, warns or does not converge is recorded, and the study goes on.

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
        add levels or replications. Any other change is refused.
    level
        The coverage of the intervals of fits and posteriors, and one less the size of the tests.
    progress
        Whether to show progress. By default it shows in a terminal or a notebook.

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
    journal = None if path is None else Journal(path)
    earlier = journal.settings if journal else None
    entropy = earlier["entropy"] if earlier and seed is None else _entropy(seed)
    replicator = Replicator(generate, analyse, entropy, real_number(level, "level", 0, 1))
    outcomes = dict(journal.outcomes) if journal else {}
    tasks = [(c, r) for r in range(replications) for c in crossed if (c.key, r) not in outcomes]
    with ExitStack() as stack:
        finished = stack.enter_context(closing(as_finished(replicator, tasks, n_jobs, client)))
        if journal:
            settings = _settings(replicator, crossed, replications)
            _refuse_other_study(journal, settings, replicator, crossed)
            store = stack.enter_context(journal.appending(settings))
        advance = stack.enter_context(progress_bar("Study", len(crossed) * replications, progress))
        advance(len(outcomes))
        for number, outcome in finished:
            key = (tasks[number][0].key, tasks[number][1])
            outcomes[key] = _DIED if isinstance(outcome, WorkerDied) else outcome
            if journal:
                store(key, outcomes[key])
            advance(1)
    study = collect(crossed, replications, outcomes, level)
    if all(outcome.error for outcome in outcomes.values()):
        first = study.replications["error"][0]
        warn(DataWarning(f"Every replication failed, the first with {first}"))
    return study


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
        "code": fingerprint(replicator.generate, replicator.analyse),
    }


def _refuse_other_study(
    journal: Journal, now: dict[str, Any], replicator: Replicator, crossed: list[Condition]
) -> None:
    if (before := journal.settings) is None:
        return
    changes = {
        "another seed": before["entropy"] != now["entropy"],
        "another level": before["level"] != now["level"],
        "conditions that are not given now": not set(before["conditions"]) <= {*now["conditions"]},
        f"more replications ({before['replications']})": before["replications"]
        > now["replications"],
    }
    if not any(changes.values()) and before["code"] != now["code"]:
        changes["functions that gave other results"] = not _repeats(journal, replicator, crossed)
    if changed := [what for what, differs in changes.items() if differs]:
        raise ModelError(
            f"The study in {journal.path} was run with other settings: {' and '.join(changed)}. "
            "Resume it as it was, or use a new path."
        )


def _repeats(journal: Journal, replicator: Replicator, crossed: list[Condition]) -> bool:
    """Whether edited functions still give one stored replication of each condition."""
    for condition in crossed:
        stored = [(r, old) for (key, r), old in journal.outcomes.items() if key == condition.key]
        if stored := [pair for pair in stored if pair[1] != _DIED]:
            replication, old = min(stored, key=lambda pair: (bool(pair[1].error), pair[0]))
            new = replicator((condition, replication))
            if [row[:3] for row in new.rows] != [row[:3] for row in old.rows]:
                return False
            now, before = ([row[3:] for row in outcome.rows] for outcome in (new, old))
            if not np.allclose(now, before, rtol=1e-6, atol=1e-10, equal_nan=True):
                return False
    return True

"""Decide whether a journal's replications belong to the study that is now asked for."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import listing
from bayespsy.study.code.format1 import fingerprint
from bayespsy.study.code.snapshot import Snapshot, take_snapshot
from bayespsy.study.conditions import Condition
from bayespsy.study.journal import Journal
from bayespsy.study.replication import Replicator


def snapshot_of(replicator: Replicator, crossed: list[Condition]) -> Snapshot:
    """The code of the two functions, and of any level that is known by its name alone."""
    roots: dict[str, Any] = {"analyse()": replicator.analyse, "generate()": replicator.generate}
    for condition in crossed:
        for factor, label in condition.labels().items():
            if objects := list(_objects(condition.values[factor])):
                roots[f"{factor}={label}"] = objects[0] if len(objects) == 1 else objects
    return take_snapshot(roots)


def refuse_other_settings(journal: Journal, now: dict[str, Any]) -> None:
    """A resumed study may add levels and replications, and must keep the rest."""
    if (before := journal.settings) is None:
        return
    changes = {
        "another seed": before["entropy"] != now["entropy"],
        "another level": before["level"] != now["level"],
        "conditions that are not given now": not set(before["conditions"]) <= {*now["conditions"]},
        f"more replications ({before['replications']})": before["replications"]
        > now["replications"],
    }
    if changed := [what for what, differs in changes.items() if differs]:
        raise ModelError(
            f"The study in {journal.path} was run with other settings: {' and '.join(changed)}. "
            "Resume it as it was, or use a new path."
        )


def refuse_other_code(
    journal: Journal, now: Snapshot, replicator: Replicator, crossed: list[Condition]
) -> None:
    """Results of two versions of the code must not be mixed. Failures are no results."""
    if not journal.outcomes:
        return
    before = journal.code
    if isinstance(before, Snapshot):
        if changed := now.changes(before):
            what = f"code that may give other results. These have changed: {listing(changed)}"
            raise _other_code(journal, what)
        compared = before.python == now.python
    else:
        compared = before == fingerprint(replicator.generate, replicator.analyse)
    if not compared and not _repeats(journal, replicator, crossed):
        raise _other_code(journal, "functions that gave other results")


def with_known_state(now: Snapshot, journal: Journal) -> Snapshot:
    """What earlier runs altered is still state, unless the code that altered it has changed."""
    before = journal.code
    if isinstance(before, Snapshot) and not now.changes(before):
        return now.with_state(before.state)
    return now


def _other_code(journal: Journal, what: str) -> ModelError:
    return ModelError(
        f"The study in {journal.path} was run with other settings: {what}. Undo the change, or "
        "use a new path. If it cannot alter the results, pass accept_changes=True, which keeps "
        "the stored replications."
    )


def _objects(level: Any) -> Iterator[Any]:
    if isinstance(level, Mapping):
        level = [level[key] for key in sorted(level, key=str)]
    if isinstance(level, list | tuple):
        for item in level:
            yield from _objects(item)
    elif not isinstance(level, str | numbers.Real | range | np.ndarray | np.generic | None):
        yield level


def _repeats(journal: Journal, replicator: Replicator, crossed: list[Condition]) -> bool:
    """Whether the functions still give one stored replication of each condition."""
    for condition in crossed:
        if stored := [number for key, number in journal.outcomes if key == condition.key]:
            old = journal.outcomes[condition.key, min(stored)]
            new = replicator((condition, min(stored)))
            if [row[:3] for row in new.rows] != [row[:3] for row in old.rows]:
                return False
            now, before = ([row[3:] for row in outcome.rows] for outcome in (new, old))
            if not np.allclose(now, before, rtol=1e-6, atol=1e-10, equal_nan=True):
                return False
    return True

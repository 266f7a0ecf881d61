"""The file in which a study's replications are stored as they arrive.

It is JSON, one value to a line: the settings, and then each replication, or the names of the state
that the run has altered. Lines are only ever added, so a kill can damage the last alone, and that
one is run again.
"""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bayespsy.core.errors import DataError
from bayespsy.core.storage.files import write_atomically
from bayespsy.study.code.snapshot import Snapshot
from bayespsy.study.replication import Outcome

JOURNAL_VERSION = 2

#: The condition's key and the replication's number.
Key = tuple[str, int]
Outcomes = dict[Key, Outcome]


class Journal:
    """What is stored at a path: a file, or ``study.jsonl`` in a folder.

    The ``outcomes`` are those that succeeded. The ``code`` of version 1 is a single digest.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        path = Path(path).expanduser()
        self.path = path / "study.jsonl" if path.is_dir() else path
        self.settings: dict[str, Any] | None = None
        self.code: Snapshot | str | None = None
        self.outcomes: Outcomes = {}
        self.failed: set[Key] = set()
        if self.path.exists() and self.path.stat().st_size:
            self._read()

    @contextmanager
    def appending(
        self, settings: dict[str, Any], code: Snapshot, look_again: Callable[[], Snapshot]
    ) -> Iterator[Callable[[Key, Outcome], None]]:
        """Store the settings and the code, and yield the function that stores a key's outcome.

        What the run alters is noted at its end and, in case of a kill, after one replication.
        """
        self.path.parent.mkdir(parents=True, exist_ok=True)
        header = {"bayespsy_journal": JOURNAL_VERSION} | settings | {"code": asdict(code)}
        kept = (_line([*key, *outcome]) for key, outcome in self.outcomes.items())
        write_atomically(self.path, _line(header) + b"".join(kept))
        with self.path.open("ab") as file:
            first = True

            def note_state() -> None:
                if (state := code.altered(look_again())) != code.state:
                    file.write(_line({"state": state}))

            def store(key: Key, outcome: Outcome) -> None:
                nonlocal first
                file.write(_line([*key, *outcome]))
                if first:
                    first = False
                    note_state()
                file.flush()

            try:
                yield store
            finally:
                note_state()

    def _read(self) -> None:
        with self.path.open("rb") as file:
            header = _parse(file.readline(100_000_000))
            if not isinstance(header, dict) or "bayespsy_journal" not in header:
                raise DataError(f"{self.path} holds something other than a study. Use a new path.")
            if (version := header.pop("bayespsy_journal")) > JOURNAL_VERSION:
                raise DataError(f"{self.path} is in a newer format. Upgrade bayespsy.")
            code = header.pop("code")
            self.settings, self.code = header, code if version == 1 else Snapshot(**code)
            for entry in map(_parse, file):
                if isinstance(entry, dict) and isinstance(self.code, Snapshot):
                    self.code = self.code.with_state(entry.get("state", ()))
                elif isinstance(entry, list) and len(entry) == 5:
                    key, outcome = (entry[0], entry[1]), Outcome(*entry[2:])
                    if outcome.error:
                        self.failed.add(key)
                    else:
                        self.outcomes[key] = outcome


def _line(entry: Any) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None

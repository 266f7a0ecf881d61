"""The file in which a study's replications are stored as they arrive.

It is JSON, one value to a line: the settings, and then each replication. Lines are only ever
added, so a kill can damage the last alone, and that one is run again.
"""

import hashlib
import json
import os
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.storage.files import write_atomically
from bayespsy.study.replication import Outcome

JOURNAL_VERSION = 1

#: Outcomes by the condition's key and the replication's number.
Outcomes = dict[tuple[str, int], Outcome]


class Journal:
    """The stored settings and outcomes at a path: a file, or ``study.jsonl`` in a folder."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        path = Path(path).expanduser()
        self.path = path / "study.jsonl" if path.is_dir() else path
        self.settings: dict[str, Any] | None = None
        self.outcomes: Outcomes = {}
        if self.path.exists() and self.path.stat().st_size:
            self._read()

    @contextmanager
    def appending(self, settings: dict[str, Any]) -> Iterator[Callable[..., None]]:
        """Store the settings, and yield the function that stores a key's outcome."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        header = json.dumps({"bayespsy_journal": JOURNAL_VERSION} | settings).encode() + b"\n"
        write_atomically(self.path, header + b"".join(map(_line, self.outcomes.items())))
        with self.path.open("ab") as file:

            def store(key: tuple[str, int], outcome: Outcome) -> None:
                file.write(_line((key, outcome)))
                file.flush()

            yield store

    def _read(self) -> None:
        with self.path.open("rb") as file:
            header = _parse(file.readline(100_000_000))
            if not isinstance(header, dict) or "bayespsy_journal" not in header:
                raise DataError(f"{self.path} holds something other than a study. Use a new path.")
            if header.pop("bayespsy_journal") > JOURNAL_VERSION:
                raise DataError(f"{self.path} is in a newer format. Upgrade bayespsy.")
            self.settings = header
            for entry in map(_parse, file):
                if isinstance(entry, list) and len(entry) == 5:
                    self.outcomes[entry[0], entry[1]] = Outcome(*entry[2:])


def fingerprint(*functions: Any) -> str:
    """A digest of functions' code, and of the values and the functions that it refers to."""
    return hashlib.sha256(repr(_contents(functions, set())).encode()).hexdigest()


def _contents(value: Any, seen: set[int]) -> Any:
    if isinstance(value, str | bytes | int | float | np.generic | None):
        return value
    if id(value) in seen:
        return None
    seen = seen | {id(value)}
    match value:
        case list() | tuple():
            return [_contents(item, seen) for item in value]
        case dict():
            return _contents(list(value.items()), seen)
        case np.ndarray() | pd.Series() | pd.DataFrame():
            return pd.util.hash_array(np.ravel(value).astype(str).astype(object)).tobytes()
        case partial():
            return _contents([value.func, value.args, value.keywords], seen)
        case types.CodeType():
            return [value.co_code, value.co_names, _contents(value.co_consts, seen)]
        case types.FunctionType() if "site-packages" not in value.__code__.co_filename:
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            defaults = [value.__defaults__, value.__kwdefaults__]
            return _contents([value.__code__, defaults, cells, used], seen)
        case types.ModuleType() | types.FunctionType() | type():
            return value.__name__
    text = repr(value)
    return _contents(getattr(value, "__dict__", None), seen) if " at 0x" in text else text


def _names(code: types.CodeType) -> list[str]:
    inner = [const for const in code.co_consts if isinstance(const, types.CodeType)]
    return [*code.co_names, *(name for const in inner for name in _names(const))]


def _line(entry: tuple[tuple[str, int], Outcome]) -> bytes:
    return json.dumps([*entry[0], *entry[1]]).encode() + b"\n"


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None

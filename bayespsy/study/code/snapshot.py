"""A digest of each function and value that a study's code can reach, under a name to show.

A part's digest covers which members it has, and each member has a digest of its own. So whatever
is added or removed shows in a part that both snapshots have, and only those need comparing.
"""

import hashlib
import sys
import warnings
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from types import FunctionType, ModuleType
from typing import Any

from bayespsy.study.code import bytecode
from bayespsy.study.code.ownership import is_own, own_module
from bayespsy.study.code.values import Split, enclosed, split

# Past these, a value has one digest for all of its members.
_MOST_MEMBERS, _MOST_LEVELS = 200, 6
_DEEPEST = 100
# A digest's first letter tells a function, a whole that has one inside, and plain data.
_FUNCTION, _MIXED, _DATA = "F", "M", "D"


@dataclass(frozen=True)
class Snapshot:
    """The digests by name; the names of state, which a run itself alters; and who compiled it."""

    parts: dict[str, str]
    state: list[str]
    python: str

    def changes(self, before: "Snapshot") -> list[str]:
        """The names of what has changed. Code that another Python compiled cannot be compared."""
        names = self._differences(before) - {*self.state, *before.state}
        if self.python != before.python:
            names = {n for n in names if _DATA in (self.parts[n][0], before.parts[n][0])}
        return sorted(names)

    def altered(self, later: "Snapshot") -> list[str]:
        """The state, as a snapshot taken later in the same run shows it."""
        names = [name for name in self._differences(later) if self.parts[name][0] != _FUNCTION]
        return sorted({*names, *self.state})

    def with_state(self, names: Iterable[str]) -> "Snapshot":
        """The same, with more names known to be state."""
        return replace(self, state=sorted({*self.state, *names}))

    def _differences(self, other: "Snapshot") -> set[str]:
        return {name for name, part in self.parts.items() if other.parts.get(name, part) != part}


def take_snapshot(roots: dict[str, Any]) -> Snapshot:
    """Follow these values, by name, through all of the user's own code that they refer to."""
    walk = _Walk()
    walk.waiting.extend(roots.items())
    with warnings.catch_warnings(action="ignore"):
        while walk.waiting:
            name, value = walk.waiting.popleft()
            if name not in walk.parts:
                walk.record(name, value, ())
    python = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"
    return Snapshot(walk.parts, sorted(walk.state), python)


class _Walk:
    """Names a module's variables after the module, and all else after what holds it."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self.state: set[str] = set()
        self.waiting: deque[tuple[str, Any]] = deque()
        self._prefixes: dict[int, str] = {}
        # Each value is kept beside its digest, so that no other takes its id.
        self._wholes: dict[int, tuple[Any, str]] = {}

    def record(self, name: str, value: Any, holders: tuple[int, ...]) -> None:
        if id(value) in holders:
            self.parts[name] = _digest(_DATA, ["holder", holders.index(id(value))])
            return
        facts, members = self._split(value, name)
        if members and (len(members) > _MOST_MEMBERS or len(holders) >= _MOST_LEVELS):
            self.parts[name] = self._whole(value, 0)
            return
        self.parts[name] = _digest(_kind(value), facts)
        for suffix, member in members.items():
            self.record(name + suffix, member, (*holders, id(value)))

    def _whole(self, value: Any, depth: int) -> str:
        if id(value) not in self._wholes:
            self._wholes[id(value)] = value, _DATA  # What a circle finds.
            facts, members = self._split(value, "") if depth < _DEEPEST else (None, {})
            digests = [self._whole(member, depth + 1) for member in members.values()]
            kinds = {_kind(value), *(digest[0] for digest in digests)}
            kind = _DATA if kinds == {_DATA} else _MIXED
            self._wholes[id(value)] = value, _digest(kind, [facts, digests])
        return self._wholes[id(value)][1]

    def _split(self, value: Any, name: str) -> Split:
        if isinstance(value, FunctionType) and is_own(value):
            return self._function(value, name)
        if isinstance(value, ModuleType) and is_own(value):
            names = sorted(key for key in vars(value) if not key.startswith("__"))
            return [self._follow(vars(value), key) for key in names], {}
        return split(value)

    def _function(self, function: FunctionType, name: str) -> Split:
        code, namespace, cells = function.__code__, function.__globals__, enclosed(function)
        self._prefix(namespace)
        held = _defaults(function) | {"attributes": vars(function)}
        used = []
        for variable, attributes in bytecode.references(code):
            if variable not in cells:
                used.append(self._follow(namespace, variable, *attributes))
            elif attributes and _is_own_module(cells[variable]):
                used.append(self._follow(vars(cells[variable]), *attributes))
            else:
                held[variable] = cells[variable]
        for imported, taken in bytecode.imports(code):
            self._import(imported, taken, namespace.get("__package__"))
        rebound = bytecode.rebound(code)
        for variable in rebound | bytecode.filled(code):
            value = cells[variable] if variable in cells else namespace.get(variable)
            if variable in rebound or isinstance(value, list | dict | set | deque):
                prefix = f"{name} > " if variable in cells else self._prefix(namespace)
                self.state.add(prefix + variable)
        members = {f" > {variable}": value for variable, value in held.items()}
        return [bytecode.meaning(code), used, list(members)], members

    def _import(self, imported: str, taken: tuple[str, ...], package: str | None) -> None:
        if (module := own_module(imported, package)) is None:
            return
        if not taken:
            self.waiting.append((f"the module {module.__name__}", module))
        for variable in taken:
            if variable not in vars(module):
                own_module(f"{module.__name__}.{variable}", None)
            self._follow(vars(module), variable)

    def _follow(self, namespace: dict[str, Any], variable: str, *attributes: str) -> str:
        """Put a module's variable in line, and give its name. Of a module, only what is used."""
        value = namespace.get(variable)
        if attributes and _is_own_module(value):
            return self._follow(vars(value), *attributes)
        name = self._prefix(namespace) + variable
        if not variable.startswith("__") or variable == "__version__":
            self.waiting.append((name, value))
        return name

    def _prefix(self, namespace: dict[str, Any]) -> str:
        """The study's own module has none, since a script may be run one day and imported later."""
        if id(namespace) not in self._prefixes:
            prefix = f"{namespace.get('__name__')}." if self._prefixes else ""
            while prefix in self._prefixes.values():
                prefix += "."
            self._prefixes[id(namespace)] = prefix
        return self._prefixes[id(namespace)]


def _defaults(function: FunctionType) -> dict[str, Any]:
    arguments = function.__code__.co_varnames[: function.__code__.co_argcount]
    last = zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False)
    return dict(last) | (function.__kwdefaults__ or {})


def _is_own_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and is_own(value)


def _kind(value: Any) -> str:
    if isinstance(value, FunctionType) and is_own(value):
        return _FUNCTION
    return _MIXED if isinstance(value, type) and is_own(value) else _DATA


def _digest(kind: str, facts: Any) -> str:
    return kind + hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]

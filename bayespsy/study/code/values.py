"""Take a value apart, in a way that does not depend on the process that holds it."""

import copyreg
import hashlib
import os
import random
from collections import deque
from collections.abc import Iterable
from functools import cached_property, partial
from pathlib import PurePath
from types import FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.study.code.ownership import is_own

#: What a value is apart from its members, as plain data; and those, by what each adds to its name.
Split = tuple[Any, dict[str, Any]]

_SCALARS = {type(None), bool, int, float, complex, str, bytes}
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def split(value: Any) -> Split:
    """Anything but the user's own functions and modules, which refer to more than they hold."""
    if type(value) in _SCALARS:
        return value, {}
    if isinstance(value, _GENERATORS) or value is os.environ:
        return _name(type(value)), {}
    if isinstance(value, type):
        return _class(value)
    if is_own(type(value)):
        facts, members = _pickled(value)
        return facts, members | {".__class__": type(value)}
    match value:
        case np.generic() | PurePath():
            return value.item() if isinstance(value, np.generic) else str(value), {}
        case list() | tuple() | deque():
            if {*map(type, value)} <= _SCALARS:
                return list(value), {}
            return len(value), {f"[{place}]": item for place, item in enumerate(value)}
        case dict() | MappingProxyType():
            return _mapping(value)
        case set() | frozenset():
            return split(sorted(value, key=_label))
        case np.ma.MaskedArray():
            return "masked", {".data": value.data, ".mask": value.mask}
        case np.ndarray() if value.dtype.hasobject:
            return value.shape, {".flat": value.ravel().tolist()}
        case np.ndarray():
            return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()], {}
        case pd.DataFrame() | pd.Series() | pd.Index() | pd.Categorical():
            return _table(value)
    return _callable(value) or _pickled(value)


def enclosed(function: FunctionType) -> dict[str, Any]:
    """The variables that a function has from the functions around it."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # It is not assigned yet.
            values[name] = None
    return values


def _mapping(value: Any) -> Split:
    members: dict[str, Any] = {}
    for key, item in value.items():
        label = f"[{_label(key)}]"
        members[f"{label}#{len(members)}" if label in members else label] = item
    if getattr(value, "default_factory", None):
        members[".default_factory"] = value.default_factory
    return list(members), members


def _table(value: Any) -> Split:
    if isinstance(value, pd.DataFrame):
        columns = {
            f"[{name!r}]" if value.columns.is_unique else f".iloc[:, {place}]": column
            for place, (name, column) in enumerate(value.items())
        }
        return list(map(repr, value.columns)), columns
    if isinstance(value, pd.Categorical):
        return value.ordered, {".codes": value.codes, ".categories": value.categories}
    if isinstance(value, pd.Index):
        return list(map(repr, value.names)), {".values": value.to_numpy()}
    values = value.array if isinstance(value.dtype, pd.CategoricalDtype) else value.to_numpy()
    return repr(value.name), {".values": values, ".index": value.index}


def _class(value: type) -> Split:
    if not is_own(value):
        return _name(value), {}
    members = {
        f".{name}": member
        for name, member in sorted(vars(value).items())
        if not name.startswith("__") or isinstance(member, FunctionType | staticmethod)
    }
    return list(members), members | {".__bases__": value.__bases__}


def _callable(value: Any) -> Split | None:
    """A library's module or function, or its wrapping of a function that may be the user's."""
    match value:
        case ModuleType():
            return value.__name__, {}
        case partial():
            keywords = {f" > {name}": item for name, item in sorted(value.keywords.items())}
            return list(keywords), {".func": value.func, ".args": value.args} | keywords
        case MethodType():
            return "method", {".__func__": value.__func__, ".__self__": value.__self__}
        case staticmethod() | classmethod():
            return _name(type(value)), {".__func__": value.__func__}
        case property():
            return "property", {".fget": value.fget, ".fset": value.fset}
        case cached_property():
            return "property", {".func": value.func}
    if "__wrapped__" in getattr(value, "__dict__", ()):
        return _name(type(value)), {".__wrapped__": value.__wrapped__}
    if isinstance(value, FunctionType):
        return _name(value), {f" > {name}": item for name, item in enclosed(value).items()}
    return None


def _pickled(value: Any) -> Split:
    """An object as pickle sees it, which leaves out what its class knows to be a cache."""
    kind = _name(type(value))
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        reduced: Any = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:  # An open file, a lock or a connection.
        reduced = (None, (), getattr(value, "__dict__", None) if is_own(type(value)) else None)
    if isinstance(reduced, str):
        return [kind, reduced], {}
    arguments = reduced[1]
    state, items, pairs = (*reduced[2:], None, None, None)[:3]
    members = {
        " > arguments": [item for item in arguments if item is not type(value)],
        " > items": [*(items or ()), *(pairs or ())],
    }
    if isinstance(state, dict):
        members |= {f".{name}": state[name] for name in sorted(state, key=str)}
    elif state is not None:
        members[" > state"] = state
    return [kind, list(members)], members


def _name(value: Any) -> str:
    if is_own(value):
        return str(value.__name__)
    # Libraries move things between their inner modules.
    return f"{str(value.__module__).partition('.')[0]}.{value.__qualname__}"


def _label(key: Any) -> str:
    if isinstance(key, tuple | frozenset):
        labels: Iterable[str] = map(_label, key)
        return f"({', '.join(labels if isinstance(key, tuple) else sorted(labels))})"
    text = repr(key)
    return getattr(key, "__name__", type(key).__name__) if " at 0x" in text else text

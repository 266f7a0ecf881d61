"""The one digest that a journal of version 1 has of its code. It must stay as it is."""

import hashlib
import types
from functools import partial
from typing import Any

import numpy as np
import pandas as pd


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

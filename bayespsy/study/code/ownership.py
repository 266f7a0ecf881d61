"""Tell the user's own code from that of Python and the installed packages."""

import importlib
import importlib.util
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

_LIBRARIES = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[2])


def is_own(value: Any) -> bool:
    """Whether this is a function, a class or a module that the user wrote."""
    if isinstance(value, FunctionType):
        return _is_own_file(value.__code__.co_filename)
    if isinstance(value, ModuleType):
        places = [vars(value).get("__file__"), *vars(value).get("__path__", ())]
        if places := [place for place in places if place]:
            return value.__name__ == "__main__" or _is_own_file(places[0])
        return vars(value).get("__spec__") is None and "." not in value.__name__
    if not isinstance(value, type):
        return False
    if value.__module__ == "builtins":  # Also the home of a class that was made by exec.
        return any(isinstance(member, FunctionType) for member in vars(value).values())
    return value.__module__ not in sys.modules or is_own(sys.modules[value.__module__])


def own_module(name: str, package: str | None) -> ModuleType | None:
    """The user's module of that name, imported if it is not yet. A library is not imported."""
    try:
        name = importlib.util.resolve_name(name, package)
        top = name.partition(".")[0]
        if top in sys.modules:
            own = is_own(sys.modules[top])
        elif spec := importlib.util.find_spec(top):
            own = _is_own_file(spec.origin or next(iter(spec.submodule_search_locations or ())))
        else:
            own = False
        return importlib.import_module(name) if own else None
    except Exception:  # The replications will meet the same error, and record it.
        return None


@cache
def _is_own_file(file: str) -> bool:
    if file.startswith("<frozen") or file in ("built-in", "frozen"):
        return False
    if file.startswith("<"):
        return True
    path = Path(file).resolve()
    installed = {"site-packages", "dist-packages"} & {*path.parts, *Path(file).parts}
    return not installed and not any(path.is_relative_to(folder) for folder in _LIBRARIES)

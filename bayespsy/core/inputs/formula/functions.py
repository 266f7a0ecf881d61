"""R's functions for formulas. Those with a ``_state`` remember what they learnt for new data."""

import re
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.numerals import to_number
from bayespsy.core.inputs.options import listing, locate, quote, whole_number
from bayespsy.core.record import Array

#: Code calls these functions under this prefix, so that a column named ``c`` does not hide one.
PREFIX = "_r_"
CONSTANTS = {"TRUE": True, "FALSE": False, "T": True, "F": False, "pi": np.pi, "Inf": np.inf}


def factor(x: Any, levels: Any = None, labels: Any = None, _state: Any = None) -> pd.Series:
    x = _as_column(x)
    if "levels" not in _state:
        occurring = pd.Categorical(x).remove_unused_categories().categories
        declared = occurring if levels is None else _as_column(np.atleast_1d(levels))
        _state["levels"] = [_label(level) for level in declared]
    declared = _state["levels"]
    codes, distinct = pd.factorize(x)
    codes = pd.Index(declared).get_indexer([_label(value) for value in distinct])[codes]
    if (codes < 0).any():
        raise DataError(
            f"In factor(), {quote(x.name)} has the value {quote(x.iloc[codes.argmin()])}, which is "
            f"none of the levels {listing(declared)}. List it among them, or drop its rows."
        )
    return _occurring(codes, declared if labels is None else labels, len(declared), x, _state)


def relevel(x: Any, ref: Any, _state: Any = None) -> pd.Series:
    if not isinstance(ref, str) and pd.api.types.is_numeric_dtype(x):
        raise ModelError("relevel() takes a factor. Write relevel(factor(x), ref='level').")
    x = factor(x, _state=_state)
    levels = list(x.cat.categories)
    if not isinstance(ref, str):
        ref = levels[
            whole_number(ref, "A ref without quotes is a position, and", 1, len(levels)) - 1
        ]
    if ref not in levels:
        raise ModelError(f"In relevel(), {ref!r} is none of the levels {listing(levels)}.")
    return x.cat.reorder_categories([ref, *(level for level in levels if level != ref)])


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    _state: Any = None,
) -> pd.Series:
    x = _as_column(x)
    edges = _state.setdefault("edges", _edges(x, breaks))
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if (outside := (codes < 0) | (codes > len(edges) - 2)).any():
        where = locate(x, outside).partition(" (first")[0]
        raise DataError(
            f"In cut(), {quote(x.name)} {where}, outside the intervals from {edges[0]:g} to "
            f"{edges[-1]:g}. Widen the breaks, as with -Inf and Inf; a value on the outer break "
            "needs include.lowest=TRUE. To leave those rows out, as R does, drop them first."
        )
    if labels is False:
        return pd.Series(codes + 1, x.index)
    names = _intervals(edges, right, include_lowest, dig_lab) if labels is None else labels
    return _occurring(codes, names, len(edges) - 1, x, _state)


def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    _state: Any = None,
) -> dict[int, Array]:
    """Cubic B-splines, turned so as to have no curvature at the ends, and straight beyond them."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    if not _state:
        low, high = (x.min(), x.max()) if Boundary_knots is None else np.sort(Boundary_knots)
        if knots is None:
            inner = 0 if df is None else whole_number(df, "df", 1 + intercept, 100) - 1 - intercept
            knots = np.quantile(x[(low <= x) & (x <= high)], np.linspace(0, 1, inner + 2)[1:-1])
        knots = np.sort(np.atleast_1d(knots))
        if ((knots <= low) | (knots >= high)).any() or low == high:
            raise DataError(
                f"The knots of ns(), {listing(knots)}, must lie between {low:g} and {high:g}. Give "
                "a smaller df, or knots= of your own."
            )
        _state["knots"] = np.r_[[low] * 4, knots, [high] * 4]
    knots = _state["knots"]
    splines = BSpline(knots, np.eye(len(knots) - 4)[:, 0 if intercept else 1 :], 3)
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + splines(inside, 1) * (x - inside)[:, None]
    uncurved = np.linalg.qr(splines(knots[[0, -1]], 2).T, "complete")[0][:, 2:]
    return dict(enumerate((basis @ uncurved).T, 1))


def ifelse(test: Any, yes: Any, no: Any) -> pd.Series:
    values = np.where(np.asarray(test, dtype=bool), np.asarray(yes), np.asarray(no))
    return pd.Series(values, getattr(test, "index", None))


def number(x: Any) -> Any:
    """Truth values as 0 and 1. NumPy would add them as "or"."""
    return x.astype(int) if getattr(x, "dtype", None) == np.dtype(bool) else x


def as_numeric(x: Any) -> Any:
    """As in R, a factor gives the places of its levels."""
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        return x.cat.codes.astype(float) + 1
    return x * 1.0


def seq(start: float, to: float, by: float | None = None) -> Array:
    by = (1 if to >= start else -1) if by is None else by
    return start + by * np.arange(int((to - start) / by + 1e-10) + 1)


def equal(x: Any, y: Any) -> Any:
    return _like(x, y) == _like(y, x)


def among(x: Any, values: Any) -> Any:
    column = _as_column(x)
    found = column.isin([_like(value, column) for value in np.atleast_1d(values).tolist()])
    return found.iloc[0] if np.isscalar(x) else found


def _like(value: Any, column: Any) -> Any:
    """One value as the column would hold it. As in R, 1 and '1' are the same."""
    dtype = getattr(column, "dtype", None)
    if not np.isscalar(value) or dtype is None:
        return value
    if isinstance(dtype, pd.CategoricalDtype):
        return {_label(level): level for level in dtype.categories}.get(_label(value), value)
    if isinstance(value, str) and dtype.kind in "biuf":
        if re.fullmatch(r"\d{4}-\d\d-\d\d", value):
            # A formula has dates as days since 1970.
            return np.datetime64(value).astype(float)
        return CONSTANTS[value] if value in ("TRUE", "FALSE") else to_number(value, ".")
    return value


def _as_column(x: Any) -> pd.Series:
    return pd.Series(getattr(x, "__wrapped__", x))


def _label(level: Any) -> str:
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _occurring(codes: Array, labels: Any, size: int, x: pd.Series, state: Any) -> pd.Series:
    """A factor of the levels that occurred in the fitted rows. Equal labels are one level."""
    labels = np.array([_label(label) for label in np.atleast_1d(labels).tolist()], dtype=object)
    if len(labels) != size:
        raise ModelError(f"There are {len(labels)} labels for {size} levels. Give one for each.")
    seen = state.setdefault("seen", pd.unique(labels[np.unique(codes)]))
    codes, given = pd.Index(seen).get_indexer(labels)[codes], codes
    if (codes < 0).any():
        raise DataError(
            f"The fit has not seen the level {labels[given[codes.argmin()]]!r} of {quote(x.name)}. "
            f"Use one of {listing(seen)}."
        )
    return pd.Series(pd.Categorical.from_codes(codes, seen), x.index, name=x.name)


def _edges(x: pd.Series, breaks: Any) -> Array:
    if np.size(breaks) > 1:
        edges = np.sort(np.asarray(breaks, dtype=float))
        if (np.diff(edges) == 0).any():
            raise DataError(f"The breaks of cut(), {listing(edges)}, repeat. Give distinct ones.")
        return edges
    edges = np.linspace(x.min(), x.max(), whole_number(breaks, "breaks", 2, 1000) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * np.ptp(edges) / 1000
    return edges


def _intervals(edges: Array, right: bool, closed: bool, least_digits: int) -> list[str]:
    for digits in range(least_digits, 18):
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    form = "({},{}]" if right else "[{},{})"
    names = [form.format(*pair) for pair in zip(ends, ends[1:], strict=False)]
    if closed:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


_LEARNING = {"factor": factor, "as_factor": factor, "relevel": relevel, "cut": cut, "ns": ns}
#: What operators are rewritten as.
_OPERATIONS = {"number": number, "among": among, "equal": equal}
#: These give each row a value that does not depend on the other new rows.
BY_ROW: dict[str, Any] = _LEARNING | {
    "ifelse": ifelse,
    "c": lambda *values: np.hstack(values),
    "seq": seq,
    "as_numeric": as_numeric,
    "as_integer": lambda x: np.trunc(as_numeric(x)),
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ceiling": np.ceil,
    **{name: getattr(np, name) for name in ("sqrt", "floor", "log1p", "sin", "cos", "sign")},
}
FUNCTIONS = BY_ROW | {
    "mean": np.mean,
    "median": np.median,
    "sd": lambda x: np.std(x, ddof=1),
    "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(x, probs),
}


@cache
def context() -> dict[str, Any]:
    """The names that code can use, besides the columns and formulaic's own."""
    from formulaic.transforms import stateful_transform

    learning = {name: stateful_transform(function) for name, function in _LEARNING.items()}
    functions = FUNCTIONS | _OPERATIONS | learning
    return CONSTANTS | {PREFIX + name: value for name, value in functions.items()}

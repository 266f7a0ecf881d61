"""From equated raw scores to the scores that are reported."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.options import listing, quote, real_number
from bayespsy.core.record import Array
from bayespsy.core.results.display import table
from bayespsy.loglinear.scores import as_tuple

Curve = Callable[[Array], Array]


def conversion_table(
    rows: pd.DataFrame, raw: pd.Index, scale: Any, multiple: Any, limits: Any
) -> pd.DataFrame:
    """An equating's table on a reporting scale. ``raw`` holds the scores of Y."""
    multiple, (low, high) = real_number(multiple, "round", 0), _read_limits(limits)
    curve = _from_function(scale) if callable(scale) else _from_table(scale, raw)
    equated, see = rows["equated"].to_numpy(), rows["see"].to_numpy()
    if (lost := ~np.isfinite(values := curve(equated))).any():
        raise DataError(
            f"scale has no value at the equated scores {listing(equated[lost].round(3), 4)}. They "
            "can lie between Y's scores, and a little beyond its ends: let the function take "
            "those, or give a Series, which is interpolated."
        )
    # A secant, because a table of rounded scores is flat in some places and steep in others.
    sides = np.array([curve(equated + side * np.nan_to_num(see)) for side in (-1, 1)])
    errors = np.where(np.isnan(see), np.nan, pd.DataFrame(np.abs(sides - values)).mean())
    # The margin keeps a half that is exact in decimals from falling short in binary.
    reported = np.clip(np.floor(values / multiple + 0.5 + 1e-9) * multiple, low, high).round(10)
    if all(float(x).is_integer() or np.isinf(x) for x in (multiple, low, high)):
        reported = reported.astype(int)
    notes = []
    if (beyond := (equated < raw[0] - 1e-9) | (equated > raw[-1] + 1e-9)).any():
        notes.append(f"Equated to beyond the ends of Y: {listing(rows.index[beyond])}.")
    columns = {"equated": equated, "scale": values, "see": errors, "reported": reported}
    return table(columns, notes, index=rows.index)


def _read_limits(limits: Any) -> tuple[float, float]:
    pair = (None, None) if limits is None else as_tuple(limits)
    if len(pair) == 2:
        ends = zip(pair, (-np.inf, np.inf), strict=True)
        low, high = (end if x is None or x == end else real_number(x, "A limit") for x, end in ends)
        if low < high:
            return low, high
    raise ModelError(f"limits is the lowest and the highest score to report, not {quote(limits)}.")


def _from_function(function: Callable[[float], Any]) -> Curve:
    def value(score: float) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(function(score))
        except (ValueError, LookupError, ArithmeticError):
            return np.nan

    return lambda scores: np.array([value(score) for score in scores.tolist()])


def _from_table(scale: Any, raw: pd.Index) -> Curve:
    """Straight lines between the entries, and the first and the last of them continued."""
    if isinstance(scale, pd.DataFrame) and (scale.shape[1] == 1 or "scale" in scale):
        scale = scale["scale"] if "scale" in scale else scale.iloc[:, 0]
    if not isinstance(scale, pd.Series | Mapping):
        if np.ndim(scale) != 1 or len(scale) != len(raw):
            raise ModelError(
                "scale is a Series of scale scores, indexed by the raw scores on Y; or a function."
            )
        scale = pd.Series(scale, raw)
    given = pd.Series(scale, name="scale")
    scores, values = as_numbers(given.index.to_series(name="raw score")), as_numbers(given)
    known = pd.Series(values, scores).sort_index()
    if known.isna().any() or known.index.hasnans or not known.index.is_unique:
        raise DataError("scale must have each raw score once, with a value. Correct its rows.")
    first, last = known.index[0], known.index[-1]
    if first > raw[0] + 1e-9 or last < raw[-1] - 1e-9:
        raise DataError(
            f"scale covers the raw scores {first:g} to {last:g}, and Y has {raw[0]:g} to "
            f"{raw[-1]:g}. Give the table of form Y, with its raw scores as the index."
        )
    if max(raw[0] - first, last - raw[-1]) > 0.51 * (raw[1] - raw[0]):
        warn(
            DataWarning(
                f"scale covers the raw scores {first:g} to {last:g}, but Y has only {raw[0]:g} to "
                f"{raw[-1]:g}. Check that it is the table of form Y, and that internal= is right."
            )
        )
    if not known.is_monotonic_increasing and not known.is_monotonic_decreasing:
        falls = known.index[known.diff() < 0]
        warn(DataWarning(f"scale falls at the raw scores {listing(falls)}. Check those rows."))
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(known.index, known, k=1)

"""Read the columns that a formula uses, as numbers, categories or dates."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, warn
from bayespsy.core.inputs.columns import as_categories, as_numbers, holds_numbers
from bayespsy.core.inputs.files.dates import is_date
from bayespsy.core.inputs.formula.parsing import variable_names
from bayespsy.core.inputs.frames import get_column
from bayespsy.core.inputs.levels import spelling_key
from bayespsy.core.inputs.options import listing, locate, quote
from bayespsy.core.record import Array

_MISSING_CODES = (-99999, -9999, -999, -99, 999, 9999, 99999)
_MEASUREMENT = re.compile(r"[-+]?\d[\d.,]* ?[^\W\d][^\d\s]{0,7}")


def read_variables(formula: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that a one-sided formula uses, as floats, categories or dates.

    Missing values stay missing: drop their rows before calling `build_design`.
    """
    frame = frame.set_axis(frame.columns.map(str), axis=1)
    variables = {}
    for name in variable_names(formula, frame):
        column = get_column(frame, name, f"the formula {formula.strip()!r}")
        as_factor = _is_made_a_factor(name, formula)
        if not as_factor and not re.search(rf"{re.escape(name)}`?\.dt\b", formula):
            column = _in_days(column)
        variables[name] = values = _read_variable(column, as_factor)
        if not as_factor and values.dtype.kind == "f":
            _warn_of_missing_codes(column, values)
    return pd.DataFrame(variables, index=frame.index, copy=False)


def factor_levels(column: pd.Series, term: str, bare: bool) -> int:
    """How many levels a variable brings to a term, in which it stands ``bare`` or in a call."""
    is_factor = bare and isinstance(column.dtype, pd.CategoricalDtype)
    return column.nunique() if is_factor or _is_made_a_factor(str(column.name), term) else 1


def _is_made_a_factor(name: str, code: str) -> bool:
    pattern = rf"\b(C|factor|relevel)\(\s*`?{re.escape(name)}`?\s*[,)]"
    return re.search(pattern, code.replace("\\`", "`")) is not None


def _warn_of_missing_codes(column: pd.Series, values: Array) -> None:
    coded = np.isin(values, _MISSING_CODES)
    others = values[~coded & ~np.isnan(values)] if coded.any() else values[:0]
    for code in np.unique(values[coded]) if len(others) else ():
        low, high = np.min(others), np.max(others)
        far = max(low - code, code - high) > high - low or code < 0 <= low
        if far and np.sum(values == code) > 1:
            warn(
                DataWarning(
                    f"Column {quote(column.name)} {locate(column, values == code)}, far outside "
                    f"its other values, {low:g} to {high:g}. It is used as a number. If it means "
                    f"'missing', use .replace({code:g}, np.nan), or bp.read(path, "
                    f"missing={{{quote(column.name)}: {code:g}}})."
                )
            )


def _warn_of_text(column: pd.Series, levels: list[str]) -> None:
    """Warn of dates or measurements that have become a factor by being text."""
    if levels and 2 * sum(is_date(level[:19]) for level in levels) > len(levels):
        what = "dates as text"
        remedy = "read the file with bp.read, or convert it with pd.to_datetime and a format"
    elif len(levels) > 10 and all(map(_MEASUREMENT.fullmatch, levels)):
        what, remedy = f"values with a unit, such as {levels[0]!r}", "remove the unit"
    else:
        return
    warn(
        DataWarning(
            f"Column {quote(column.name)} has {what}, so each gets a coefficient. For one slope, "
            f"{remedy}; or write C(...) to confirm."
        )
    )


def _read_variable(column: pd.Series, as_factor: bool) -> Any:
    if column.dtype.kind in "mM":
        return column.array
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = as_categories(column)
        if not as_factor and len(values.categories) > 10 and holds_numbers(column):
            warn(
                DataWarning(
                    f"Column {quote(column.name)} is categorical, so each of its "
                    f"{len(values.categories)} numbers gets a coefficient. Convert it with "
                    ".astype(float) for one slope, or write C(...) around it to confirm."
                )
            )
        return values
    if not holds_numbers(column):
        values = as_categories(column)
        if not as_factor:
            _warn_of_text(column, [str(level) for level in values.categories[:200]])
        return values
    try:
        numbers = as_numbers(column)
    except DataError as error:
        if column.dtype.kind != "O":
            raise
        if as_factor:
            return as_categories(column)
        raise DataError(f"{error} If the column is a factor, write C(...) around it.") from None
    if as_factor and column.dtype.kind == "O":
        spellings = len(set(map(spelling_key, column[~np.isnan(numbers)].unique())))
        if spellings > pd.Series(numbers).nunique():
            raise DataError(
                f"Column {quote(column.name)} has codes that are one number but differ as text, "
                "as '1.1' and '1.10' do. Use .astype('category') to keep them apart, or "
                "pd.to_numeric to merge them."
            )
    if as_factor and np.all((numbers == numbers.round()) | np.isnan(numbers)):
        # Whole levels are named C(center)[T.2], not C(center)[T.2.0].
        return pd.array(numbers, dtype="Int64")
    return numbers.copy()


def _in_days(column: pd.Series) -> pd.Series:
    """Dates as days since 1970, and durations as days. Other columns stay as they are."""
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    return pd.to_timedelta(column) / pd.Timedelta(days=1) if column.dtype.kind == "m" else column


def read_like(column: pd.Series, fitted: pd.Series) -> Any:
    """A new column, read as the fitted one was."""
    if fitted.dtype.kind in "mM":
        return column.array
    if not isinstance(fitted.dtype, pd.CategoricalDtype):
        return _read_variable(pd.Series(as_numbers(_in_days(column))), fitted.dtype.kind == "i")
    levels = fitted.cat.categories
    places, distinct = pd.factorize(column)
    found = levels.get_indexer(np.asarray(distinct, dtype=object))
    keys = [spelling_key(value).casefold() for value in distinct]
    known = {spelling_key(level).casefold(): j for j, level in enumerate(levels)}
    found = np.where(found < 0, [known.get(key, -1) for key in keys], found).astype(int)
    codes = np.append(found, -1)[places]
    if (unseen := (codes < 0) & np.append(np.array(keys) != "", False)[places]).any():
        raise DataError(
            f"Column {quote(column.name)} {locate(column, unseen)}, a level that the fit has not "
            f"seen. Use one of {listing(levels)}."
        )
    return pd.Categorical.from_codes(codes, dtype=fitted.dtype)

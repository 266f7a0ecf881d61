"""Read one column as numbers, as categories or as weights."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.frames import column_or_values
from bayespsy.core.inputs.levels import merge_spellings, warn_of_stray_marks
from bayespsy.core.inputs.notes import note
from bayespsy.core.inputs.numerals import (
    MISSING_MARKS,
    decimal_marks,
    is_number,
    plain,
    stray_groups,
    to_numbers,
)
from bayespsy.core.inputs.options import listing, locate, quote
from bayespsy.core.record import Array

_YES_NO = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0}
ISO_DATE = r"\s*\d{4}-\d\d-\d\d.*"
_LIKE_A_NUMBER = r"[^\w\s]{0,2}\s?\d[\d.,'\s]*([eE][-+]?\d+)?\s?[^\w\s]?"


def as_numbers(column: pd.Series, noun: str = "Column") -> Array:
    """A column as floats, with NaN where it is missing. Yes and true are 1; no and false, 0.

    The array may be a view of the user's data: copy it before keeping or changing it.
    """
    if types.is_numeric_dtype(column) and not types.is_complex_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = _parse(column, noun)
    if (infinite := np.isinf(values)).any():
        raise DataError(
            f"{noun} {quote(column.name)} {locate(column, infinite)}. Correct the infinite "
            "values; one that comes from a division by zero has no value, and can be NaN."
        )
    return values


def is_yes_no(column: pd.Series) -> bool:
    """Whether a column holds truth values, or the words for them."""
    if types.is_numeric_dtype(column):
        return types.is_bool_dtype(column)
    words = _distinct_text(column)[1].str.casefold()
    return bool(words.isin([*_YES_NO, "", *MISSING_MARKS]).all())


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numeric, or is text of which most is meant as numbers."""
    if types.is_numeric_dtype(column):
        return True
    if column.dtype.kind in "mM":
        return False
    codes, text = _distinct_text(column)
    like = text.str.fullmatch(_LIKE_A_NUMBER).to_numpy(dtype=bool)
    filled = codes[
        (codes >= 0) & np.append(~text.str.casefold().isin(["", *MISSING_MARKS]), False)[codes]
    ]
    truths = types.infer_dtype(column, skipna=True) == "boolean"
    return truths or not filled.size or like[filled].mean() >= 0.5


def as_categories(column: pd.Series, *, ids: bool = False) -> pd.Categorical:
    """A column as the categories that occur in it: in their own order, or else sorted.

    Spellings of one level are merged. Among ``ids``, those that differ in case never are.
    """
    if not isinstance(column.dtype, pd.CategoricalDtype):
        try:
            column = column.astype("category")
        except TypeError:
            raise DataError(
                f"Column {quote(column.name)} holds lists or other containers. Put one value in "
                "each cell."
            ) from None
    values = column.array.remove_unused_categories()
    if values.categories.dtype.kind in "biufmM":
        return values
    values = merge_spellings(column, values, ids)
    if not ids:
        warn_of_stray_marks(column, values)
    return values


def as_weights(frame: pd.DataFrame, weights: Any, *, used: Array | None = None) -> Array:
    """One weight for each row, from a column's name, an array or None.

    Rows outside the mask ``used`` get the weight zero, and may lack one.
    """
    used = np.ones(len(frame), bool) if used is None else used
    if weights is None:
        return used.astype(float)
    column = column_or_values(frame, weights, "weights")
    values = as_numbers(column)
    if (bad := (values < 0) | (np.isnan(values) & used)).any():
        raise DataError(
            f"The weight {quote(column.name)} {locate(column, bad)}. Weights cannot be negative "
            "or missing: correct it, or drop the row."
        )
    values = np.where(used, values, 0.0)
    if used.any() and not values.any():
        raise DataError(f"Every weight in {quote(column.name)} is zero: there is nothing to fit.")
    return values


def _distinct_text(column: pd.Series) -> tuple[Array, pd.Series]:
    """Each row's code, -1 if it is missing, and the stripped text that the codes stand for."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
    return codes, pd.Series([plain(str(value)) for value in distinct], dtype=object)


def _parse(column: pd.Series, noun: str) -> Array:
    codes, text = _distinct_text(column)
    about = f"{noun} {quote(column.name)}"
    decimal = _decimal_mark(column, codes, text, about)
    numbers, unread = to_numbers(text.to_numpy(), decimal)
    truths = text.str.casefold().map(_YES_NO).to_numpy(dtype=float)
    numbers, unread = np.where(unread, truths, numbers), unread & np.isnan(truths)
    if unread.any():
        rows = np.append(unread, False)[codes]
        remedy = _remedy(text[codes[rows.argmax()]], column.name, text[unread].nunique())
        raise DataError(f"{about} {locate(column, rows)}, which is not a number. {remedy}")
    if len(marks := text[np.isnan(numbers) & (text != "")].unique()):
        note(f"Among numbers, {listing(marks)} is read as missing.")
    if decimal == ",":
        note(f"In {quote(column.name)}, commas are read as decimal marks.")
    return np.append(numbers, np.nan)[codes]


def _decimal_mark(column: pd.Series, codes: Array, text: pd.Series, about: str) -> str:
    if not text.str.contains(",", regex=False).any():
        return "."
    decimal = "," if decimal_marks(text) == {","} else "."
    if doubtful := stray_groups(text, decimal):
        rows = np.append(text.isin(doubtful), False)[codes]
        raise DataError(
            f"{about} {locate(column, rows)}, whose mark could set off decimals or thousands. "
            "Read the file with bp.read and decimal=',' or decimal='.', or correct the value."
        )
    return decimal


def _remedy(value: str, name: Any, kinds: int) -> str:
    """What to do about text among numbers. Only what has no digit may be called missing."""
    if value == str(name):
        return "The header seems to be repeated among the rows: drop those rows."
    if is_number(value):
        return "The column mixes decimal commas with decimal points: write them one way."
    if any(character.isdigit() for character in value):
        return "Write it as a plain number, with no unit or remark, and any minus sign in front."
    if kinds > 1:
        return "Recode the column's words as numbers, with .map or .replace."
    return (
        "If it stands for a number, put that in its place. Only if it means that there is no "
        f"value, read the file with bp.read(path, missing={value!r})."
    )

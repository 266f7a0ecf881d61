"""Turn whatever table the user brings into a checked pandas frame."""

import os
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.files import read
from bayespsy.core.inputs.notes import FILE_NOTES, note
from bayespsy.core.inputs.options import listing, quote, suggest

_BYTE_ORDER_MARKS = ("\ufeff", "ï»¿")
#: Marks a frame whose index is ours and not the user's, so that a Series joins it by position.
_POSITIONAL = "bayespsy.positional"


def as_frame(data: Any, what: str = "data", *, prefix: str = "column") -> pd.DataFrame:
    """A frame that can be changed without changing the user's.

    A path is read with `read`. An array's columns are named ``prefix`` 1, 2, and so on. Names
    lose byte-order marks and outer spaces, and nameless empty columns are dropped.
    """
    if isinstance(data, str | os.PathLike):
        data = read(data)
    frame = _convert(data, what, prefix)
    parts = data.values() if isinstance(data, dict) else [data]
    indexed = any(isinstance(part, pd.DataFrame | pd.Series) for part in parts)
    frame.attrs = {} if indexed else {_POSITIONAL: True}
    frame.attrs[FILE_NOTES] = [
        text for part in parts for text in getattr(part, "attrs", {}).get(FILE_NOTES, ())
    ]
    for text in frame.attrs[FILE_NOTES]:
        note(text)
    if frame.shape[0] == 0 or frame.shape[1] == 0:
        missing = "rows" if frame.shape[0] == 0 else "columns"
        raise DataError(f"There are no {missing} in {what}. Check the file and any filter on it.")
    names = [clean_name(name) for name in frame.columns.tolist()]
    frame.columns = pd.Index(names, tupleize_cols=False)
    if len(set(map(str, names))) < len(names):
        twice = listing(frame.columns[frame.columns.map(str).duplicated()].unique())
        raise DataError(f"Duplicate column names in {what}: {twice}. Give each its own name.")
    _refuse_misread_file(frame, what)
    blank = [name for name in names if is_unnamed(name) and frame[name].isna().all()]
    return frame.drop(columns=blank) if blank else frame


def clean_name(name: Hashable) -> Hashable:
    """A column's name without a byte-order mark or outer spaces."""
    if not isinstance(name, str):
        return name
    for mark in _BYTE_ORDER_MARKS:
        if name.startswith(mark):
            name = name.removeprefix(mark).strip('"')
    return name.strip()


def is_unnamed(name: Hashable) -> bool:
    """Whether pandas made this name up for a column without one."""
    return re.fullmatch(r"Unnamed: \d+(\.\d+)?", str(name)) is not None


def get_column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """The column that the argument ``role`` names."""
    if not isinstance(name, Hashable) or clean_name(name) not in frame.columns:
        raise DataError(f"There is no column {quote(name)} for {role}. {suggest(name, frame)}")
    return frame[clean_name(name)]


def column_or_values(frame: pd.DataFrame, given: Any, role: str) -> pd.Series:
    """The column that ``given`` names, or ``given`` itself as one value for each row."""
    if isinstance(given, str | int | np.integer):
        return get_column(frame, given, role)
    if isinstance(given, pd.Series):
        if _POSITIONAL in frame.attrs and len(given) == len(frame):
            given = given.set_axis(frame.index)
        return align(given, frame.index, role).rename(role)
    values = np.asarray(given, dtype=None if hasattr(given, "dtype") else object)
    if values.shape != (len(frame),):
        raise DataError(
            f"{role} must be a column's name or {len(frame):,} values, one for each row; "
            f"it has the shape {values.shape}."
        )
    return pd.Series(values, index=frame.index, name=role).infer_objects()


def align(other: Any, index: pd.Index, what: str) -> Any:
    """A Series or frame with its rows in the order of ``index``, if they are the same rows."""
    if other.index.equals(index):
        return other
    unique = index.is_unique and other.index.is_unique
    if unique and len(other) == len(index) and index.isin(other.index).all():
        return other.reindex(index)
    strays = index.difference(other.index, sort=False).append(other.index.difference(index))
    example = f"; row {quote(strays[0])} is in only one of them" if len(strays) else ""
    raise DataError(
        f"The index of {what} ({len(other):,} rows) does not match that of the rows to be fitted "
        f"({len(index):,}){example}. Select the same rows from both."
    )


def _convert(data: Any, what: str, prefix: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return pd.DataFrame(data.copy(deep=False))
    if isinstance(data, pd.Series):
        return data.to_frame(f"{prefix}1" if data.name is None else data.name)
    if issparse(data):
        raise DataError(
            f"{what} is a SciPy sparse matrix, which cannot tell a zero, such as a wrong answer, "
            "from no answer. Give a table with NaN where there is none; bp.IRT also takes one row "
            "an answer, with long=. Only if every empty cell is a true 0, use .toarray()."
        )
    if type(data).__module__.startswith("polars"):
        table = data.collect() if hasattr(data, "collect") else data
        table = table.to_frame() if hasattr(table, "to_frame") else table
        return pd.DataFrame({column.name: _from_polars(column) for column in table})
    try:
        frame = pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise DataError(f"{what} must be a DataFrame or a table of values: {error}") from None
    if data is None:
        raise DataError(f"{what} must be a DataFrame or a table of values, not None.")
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"{prefix}{j + 1}" for j in range(frame.shape[1])]
    return frame


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_numpy(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy()


def _refuse_misread_file(frame: pd.DataFrame, what: str) -> None:
    first = str(frame.columns[0])
    if first.lower().startswith("sep="):
        raise DataError(
            f"The header of {what} is {first!r}, a spreadsheet's note about the separator. "
            "Read the file with bp.read, which follows it, or with skiprows=1 and that sep."
        )
    if frame.shape[1] == 1:
        for separator, name in ((";", "semicolons"), ("\t", "tabs"), ("|", "bars")):
            if separator in first:
                raise DataError(
                    f"There is one column in {what}, {first[:40]!r}: the file's separator seems "
                    f"to be {name}. Read it with bp.read, which finds the separator."
                )
    # Under a title, pandas either pads the header, or moves all other columns to the index.
    padded = sum(is_unnamed(name) and frame[name].notna().any() for name in frame.columns[1:])
    shifted = (
        frame.shape[1] <= 2
        and frame.index.names[0] is None
        and frame.index.dtype.kind == "O"
        and len(frame) > 1
        and isinstance(frame.iloc[0, -1], str)
        and pd.to_numeric(frame.iloc[:, -1], errors="coerce").isna().tolist()[:2] == [True, False]
    )
    if padded >= max(1, (frame.shape[1] - 1) / 2) or shifted:
        raise DataError(
            f"The columns of {what} are named {listing(frame.columns, 3)}: the file seems to have "
            "a title above its header. Read it with bp.read, which finds the header; or, if it "
            "has no title, give every column a name."
        )

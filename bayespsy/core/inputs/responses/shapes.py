"""Tables that do not have one column an item: strings of answers, and long data."""

from itertools import permutations

import numpy as np
import pandas as pd
from pandas.api import types

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.frames import is_unnamed
from bayespsy.core.inputs.options import count, quote
from bayespsy.core.inputs.responses.categories import MAX_CATEGORIES, is_right_or_wrong
from bayespsy.core.inputs.responses.sheets import MAX_BANK

#: The characters that stand for no answer in a string.
_GAPS = [" ", ".", "-", "_"]


def holds_strings(frame: pd.DataFrame) -> bool:
    """Whether a table is one column of strings, with a character for each item."""
    if frame.shape[1] != 1:
        return False
    text = frame.iloc[:, 0].dropna().astype(object)
    if types.infer_dtype(text) != "string" or is_right_or_wrong(text):
        return False
    return bool(text.str.len().max() > 1)


def split_strings(frame: pd.DataFrame, most: int = MAX_BANK) -> pd.DataFrame:
    """One column of strings as the items item1, item2, and so on."""
    text = frame.iloc[:, 0].astype(object).fillna("")
    lengths, filled = text.str.len().to_numpy(), (text.str.strip() != "").to_numpy()
    if not filled.any():
        raise DataError(f"Column {quote(text.name)} is blank. Check the file and any filter on it.")
    width = int(np.bincount(lengths[filled]).argmax())
    if (odd := filled & (lengths != width)).any():
        first = int(odd.argmax())
        raise DataError(
            f"Column {quote(text.name)} is read as one character an item. Most rows have {width}, "
            f"but {count(int(odd.sum()), 'row')} differ (first: row {quote(text.index[first])}, "
            f"{text.iloc[first][:40]!r}), so their answers cannot be placed. Read the file as "
            "text, which keeps leading zeros and blanks, and mark each omitted answer with a dot."
        )
    if width > most:
        raise DataError(f"The strings have {width:,} characters, and the limit is {most:,}.")
    cells = np.array(text.where(filled, " " * width), f"U{width}").view("U1").reshape(-1, width)
    gaps, names = np.isin(cells, _GAPS), [f"item{j + 1}" for j in range(width)]
    for j in np.flatnonzero((cells == ",").all(axis=0) | (cells == ";").all(axis=0)):
        raise DataError(
            f"Column {quote(text.name)} holds whole rows, with {str(cells[0, j])!r} between the "
            "answers. Read the file with that separator."
        )
    digits = cells.view(np.int32) - ord("0")
    if (((digits >= 0) & (digits <= 9)) | gaps).all():
        return pd.DataFrame(np.where(gaps, np.nan, digits), frame.index, names)
    return pd.DataFrame(cells, frame.index, names, dtype=object).mask(gaps)


def item_columns(frame: pd.DataFrame, most: int = MAX_BANK) -> pd.DataFrame:
    """The table with one column an item, of which there may be at ``most`` so many."""
    refuse_many_items(frame.shape[1], most, "rows are persons and columns are items")
    if frame.shape[1] == 0:
        raise DataError("There are no items in responses. Give one column for each item.")
    for name in filter(is_unnamed, frame.columns.tolist()):
        raise DataError(
            f"Column {quote(name)} is a saved row index, not an item. Drop it, or read the file "
            "with index_col=0."
        )
    if holds_strings(frame):
        return split_strings(frame, most)
    if frame.shape[1] == 1 and frame.dtypes.iloc[0].kind in "iuf" and frame.max().iloc[0] > 100:
        raise DataError(
            f"The only column, {quote(frame.columns[0])}, has numbers such as "
            f"{frame.max().iloc[0]:.0f}. If each digit is an answer, read the file as text "
            "(dtype=str), which keeps the leading zeros."
        )
    _refuse_long(frame)
    return frame


def refuse_many_items(items: int, most: int, layout: str) -> None:
    if items > most:
        raise ModelError(
            f"There are {items:,} items, and the limit is {most:,}. Check that {layout}."
        )


def _refuse_long(frame: pd.DataFrame) -> None:
    """In long data two columns repeat their values, and yet together name each row."""
    if not 3 <= frame.shape[1] <= 8:
        return
    try:
        sizes, n = frame.nunique().to_dict(), len(frame)
    except TypeError:
        return
    for person, item in permutations(sorted(sizes, key=lambda name: -sizes[name]), 2):
        cells = sizes[person] * sizes[item]
        repeated = 10 < sizes[person] <= n / 2 and 2 <= sizes[item] <= n / 2
        # Two long rating scales can name each row of a small sample by chance, but sparsely.
        telling = sizes[person] > MAX_CATEGORIES + 1 or n >= 0.8 * cells
        if repeated and telling and cells >= 0.95 * n:
            if frame.duplicated([person, item]).mean() > 0.05:
                continue
            response = min((name for name in sizes if name not in (person, item)), key=sizes.get)
            raise DataError(
                f"The responses seem to be long data, with a row for each {quote(person)} and "
                f"{quote(item)}. bp.IRT takes them with long={(person, item, response)!r}. "
                "Otherwise give one row a person and one column an item, as from "
                f"data.pivot(index={quote(person)}, columns={quote(item)}, "
                f"values={quote(response)})."
            )

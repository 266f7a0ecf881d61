"""Turn columns of typed cells into numbers, dates or text."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.files.dates import is_date, to_dates
from bayespsy.core.inputs.files.request import SAMPLE, Request
from bayespsy.core.inputs.numerals import (
    SPREADSHEET_ERRORS,
    decimal_marks,
    is_absent,
    is_number,
    reads_both_ways,
    stray_groups,
    to_number,
    to_numbers,
)
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array

#: Stands in a workbook's cell whose formula has no stored value.
UNCOMPUTED = "\0formula"
#: What is missing among words too. "None" and "-" may be answers.
_NO_WORD = frozenset(
    ["", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "<NA>", *SPREADSHEET_ERRORS]
)
_TRUTHS = {"true": True, "false": False}
_CODE = re.compile(r"0\d[\d. -]*\d|0\d[\d. -]+|\d{16,}")


class _Column(NamedTuple):
    """A column as its distinct cells, and each row's place among them; -1 if it is empty."""

    name: Any
    codes: Array
    cells: Array

    @property
    def texts(self) -> list[str]:
        return [cell for cell in self.cells.tolist() if isinstance(cell, str)]

    def spread(self, values: Any) -> Any:
        return pd.Series(values).infer_objects().array.take(self.codes, allow_fill=True)


def is_code(texts: Sequence[str], alone: bool) -> bool:
    """Whether digits must stay text: an id or a string of answers, such as 007 or 01101."""
    one_length = len(set(map(len, texts))) == 1
    if alone and one_length and len(texts[0]) > 4 and all(map(str.isdigit, texts)):
        return True
    return any(_CODE.fullmatch(text) and not is_date(text) for text in texts)


def blank_codes(column: pd.Series, codes: list[Any]) -> pd.Series:
    """A column without the user's codes for missing, be they numbers or text in either."""
    if not codes or column.dtype.kind in "mM":
        return column
    if column.dtype.kind == "O":
        return column.mask(column.astype(str).str.strip().isin([str(code) for code in codes]))
    return column.mask(column.isin([to_number(str(code), ".") for code in codes]))


def whole_as_integers(column: pd.Series) -> pd.Series:
    """Floats as integers if all are whole, as they were before a blank row made them floats."""
    if column.dtype.kind != "f" or not column.iloc[0].is_integer():
        return column
    whole = (column == column.round()).all() and column.abs().max() < 2**53
    return column.astype(np.int64) if whole else column


def read_values(
    frame: pd.DataFrame, request: Request, likely: str | None, place: Callable[[int], str]
) -> tuple[pd.DataFrame, list[str]]:
    """The frame with each column in its type, and notes. ``likely`` is a decimal mark."""
    typed = {}
    for name, given in frame.items():
        codes = request.missing_in(name)
        if given.dtype.kind == "O" and not _is_clean_text(given):
            places, cells = pd.factorize(blank_codes(given, codes))
            typed[name] = _Column(name, places, cells.to_numpy(dtype=object))
    numeric = {name: _holds_numbers(x, frame.shape[1] == 1) for name, x in typed.items()}
    marks = {name: decimal_marks(x.texts) for name, x in typed.items() if numeric[name]}
    in_file = set().union(*marks.values())
    if likely == "." and any(
        (x.iloc[:SAMPLE] % 1 > 0).any() for _, x in frame.select_dtypes(float).items()
    ):
        in_file.add(".")
    reader = _Reader(request, lambda row: place(frame.index[row]), defaultdict(list))
    frame = frame.copy(deep=False)
    for name, column in typed.items():
        reader.refuse_uncomputed(column)
        if request.dtype_of(name) is not None and not _is_numeric_type(request.dtype_of(name)):
            values = column.spread(np.array([str(cell) for cell in column.cells], dtype=object))
        elif numeric[name]:
            values = reader.numbers(column, reader.decimal(column, marks[name], in_file, likely))
        else:
            values = reader.words(column, decimal_commas="," in {*in_file, request.decimal})
        frame[name] = pd.Series(values, frame.index)
    for name in frame:
        frame[name] = whole_as_integers(blank_codes(frame[name], request.missing_in(name)))
    return frame, [f"{what} in {listing(names, 4)}" for what, names in reader.found.items()]


def _is_clean_text(column: pd.Series) -> bool:
    """Whether a column of words needs nothing done, which spares a pass over a million ids."""
    if not isinstance(column.dtype, pd.StringDtype):
        return False
    first = column.iloc[:20].dropna().tolist()
    if not first or any(
        is_number(x) or is_date(x) or is_absent(x) or x.lower() in _TRUTHS for x in first
    ):
        return False
    return not column.isin(_NO_WORD).any() and column.str.strip().equals(column)


def _is_numeric_type(dtype: Any) -> bool:
    return pd.api.types.is_numeric_dtype(pd.api.types.pandas_dtype(dtype))


def _holds_numbers(column: _Column, alone: bool) -> bool:
    if not all(is_number(str(x)) or is_absent(str(x)) for x in column.cells[:SAMPLE]):
        return False
    texts = [text.strip() for text in column.texts]
    return not is_code([text for text in texts if not is_absent(text)], alone)


class _Reader(NamedTuple):
    """Reads columns, and lists in ``found`` those of which each thing was understood."""

    request: Request
    place: Callable[[int], str]
    found: dict[str, list[Any]]

    def where(self, column: _Column, cell: Any) -> str:
        return self.place(int(np.argmax(column.codes == column.cells.tolist().index(cell))))

    def refuse_uncomputed(self, column: _Column) -> None:
        if UNCOMPUTED in column.cells.tolist():
            raise DataError(
                f"Column {column.name!r} has a formula without a stored value in "
                f"{self.where(column, UNCOMPUTED)}. Open the workbook in a spreadsheet program, "
                "and save it again."
            )

    def decimal(self, column: _Column, own: set[str], in_file: set[str], likely: str | None) -> str:
        """The column's decimal mark, given those that it and its file are seen to use."""
        if self.request.decimal:
            return self.request.decimal
        doubtful = list(filter(reads_both_ways, column.texts))
        if own:
            decimal = max(own)
            doubtful = stray_groups(column.texts, decimal) if len(own) == 1 else []
        elif len(in_file) == 1 and len(doubtful) != 1:
            return max(in_file)
        elif _sets_off_thousands(doubtful, column.texts):
            return "." if "," in doubtful[0] else ","
        else:
            decimal = likely or "."
            doubtful = stray_groups(doubtful, likely) if likely else doubtful
        if doubtful:
            raise DataError(
                f"Column {column.name!r} has the value {doubtful[0]!r} on "
                f"{self.where(column, doubtful[0])}, whose mark could set off decimals or "
                "thousands. Give decimal=',' or decimal='.'."
            )
        return decimal

    def numbers(self, column: _Column, decimal: str) -> Any:
        values, unread = to_numbers(column.cells, decimal)
        if unread.any():
            return self.words(column)
        if decimal == "," and any("," in text for text in column.texts):
            self.found["commas are decimal marks"].append(column.name)
        group = "." if decimal == "," else ","
        if any(group in text and is_number(text) for text in column.texts):
            self.found[f"{group!r} sets off thousands"].append(column.name)
        self.note_missing(column, np.isnan(values))
        return column.spread(values)

    def words(self, column: _Column, decimal_commas: bool = False) -> Any:
        """Dates, truth values or text."""
        texts = np.array([str(cell).strip() for cell in column.cells.tolist()], dtype=object)
        if any(map(is_date, texts[:3])):
            absent = np.array([is_absent(text) for text in texts])
            written = texts[~absent].tolist()
            if read := to_dates(written, column.name, self.request.dayfirst, decimal_commas):
                for understood in read[1]:
                    self.found[understood].append(column.name)
                dates = np.full(len(texts), np.datetime64("NaT", "us"))
                dates[~absent] = read[0]
                return column.spread(dates)
        absent = np.array([text in _NO_WORD for text in texts], dtype=bool)
        self.note_missing(column, absent)
        if all(text.lower() in _TRUTHS for text in texts[~absent]):
            texts = np.array([_TRUTHS.get(text.lower()) for text in texts], dtype=object)
        elif _has_fixed_places(column.cells):
            texts = column.cells.copy()
        texts[absent] = np.nan
        return column.spread(texts)

    def note_missing(self, column: _Column, absent: Array) -> None:
        for mark in dict.fromkeys(str(cell).strip() for cell in column.cells[absent]):
            if mark:
                self.found[f"{mark!r} is missing"].append(column.name)


def _sets_off_thousands(doubtful: list[str], texts: list[str]) -> bool:
    """No format of decimals writes both 1,500 and 900."""
    padded = len(doubtful) > 1 and any(text.strip().endswith("0") for text in doubtful)
    return padded and any(text.strip().isdigit() for text in texts)


def _has_fixed_places(cells: Array) -> bool:
    """Whether cells are strings of answers, in which a blank at either end is an omitted item."""
    sample = [str(cell) for cell in cells[:SAMPLE]]
    blanks = {(len(text.strip()), text.find(" ")) for text in sample}
    return len(set(map(len, sample))) == 1 and len(blanks) > 1 and len(set("".join(sample))) < 12

"""Numbers as people type them: with either decimal mark, grouped digits, or a mark for missing."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.record import Array

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
#: What stands for a missing value among numbers, in lower case.
MISSING_MARKS = (
    *(".", "..", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?"),
    *("na", "n/a", "n.a.", "<na>", "nan", "null", "missing"),
    *(error.casefold() for error in SPREADSHEET_ERRORS),
)
#: Full-width characters and typographic signs, as their plain forms.
PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\N{MINUS SIGN}\u2019\xa0\u2009\u202f\u3000", "-'    ", "\u200b\u200e\u200f\ufeff"
)
_ABSENT = frozenset(["", *MISSING_MARKS])


def _written_with(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<mark>[{group} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)", re.I | re.ASCII)


_NUMBER = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def plain(text: str) -> str:
    return (text if text.isascii() else text.translate(PLAIN_FORMS)).strip()


def is_absent(text: str) -> bool:
    """Whether text among numbers stands for no value."""
    return plain(text).casefold() in _ABSENT


def to_number(text: str, decimal: str) -> float:
    """The number that text is under this decimal mark, or else NaN."""
    text = plain(text)
    if _NUMBER[decimal].fullmatch(text):
        return float(text.translate(_TO_PYTHON[decimal]))
    return np.nan


def is_number(text: str) -> bool:
    """Whether text is a number under either decimal mark."""
    text = plain(text)
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these numbers can be read with alone: 1,5 but not 1,500."""
    marks: set[str] = set()
    for text in map(plain, texts):
        if "," in text or "." in text:
            fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def reads_both_ways(text: str) -> bool:
    """Whether text such as 1,500 is two different numbers under the two decimal marks."""
    return re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", plain(text)) is not None


def stray_groups(texts: Iterable[str], decimal: str) -> list[str]:
    """Numbers such as 1,500 among decimal points, unless one such as 1,500.5 shows the habit."""
    group = "," if decimal == "." else "."
    grouped = [text for text in texts if group in plain(text) and is_number(text)]
    return grouped if all(map(reads_both_ways, grouped)) else []


class Numbers(NamedTuple):
    """Cells as floats. ``unread`` marks those that are neither a number nor a mark for missing."""

    values: Array
    unread: Array


def to_numbers(cells: Array, decimal: str) -> Numbers:
    """Read an array of objects, each a number already or text."""
    values = np.full(len(cells), np.nan)
    if decimal == ".":
        values[:] = pd.to_numeric(cells, errors="coerce")
    unread = np.zeros(len(cells), bool)
    for i in np.flatnonzero(np.isnan(values)):
        cell = cells[i]
        values[i] = to_number(cell, decimal) if isinstance(cell, str) else cell
        unread[i] = np.isnan(values[i]) and not is_absent(str(cell))
    return Numbers(values, unread)

"""What the user has said of a file, the limits on its size, and what each format yields."""

import codecs
import dataclasses
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.options import flag, quote, suggest, whole_number
from bayespsy.core.record import Record

MAX_BYTES = 500_000_000
MAX_UNPACKED = 200_000_000
MAX_CELLS = 100_000_000
MAX_COLUMNS = 20_000
#: The layout of a table is told from this many of its first rows.
SAMPLE = 300

_SYNONYMS = {"delimiter": "sep", "sheet_name": "sheet", "na_values": "missing"}


class Request(Record):
    """The arguments of `read`. What is None is told from the file."""

    missing: Any = None
    sheet: str | int | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skiprows: frozenset[int] = frozenset()
    header: int | str | None = "infer"
    names: list[Any] | None = None
    dayfirst: bool | None = None
    dtype: Any = None
    usecols: list[Any] | None = None
    index_col: Any = None
    nrows: int | None = None

    def dtype_of(self, name: Any) -> Any:
        return self.dtype.get(name) if isinstance(self.dtype, Mapping) else self.dtype

    def missing_in(self, name: Any) -> list[Any]:
        codes = self.missing.get(name) if isinstance(self.missing, Mapping) else self.missing
        return [] if codes is None else as_list(codes)


class Cells(Record):
    """The rows below a header, each column as numbers or as it was typed.

    The index counts the file's rows from 0, and ``place`` turns that into words for a message.
    ``decimal`` is the mark that the format makes likely, if there is one.
    """

    frame: pd.DataFrame
    place: Callable[[int], str]
    notes: list[str]
    decimal: str | None
    #: Rows with too few fields, which must turn out to be notes below the table.
    short: tuple[int, ...] = ()


def as_list(value: Any) -> list[Any]:
    return list(value) if pd.api.types.is_list_like(value) else [value]


def read_request(given: dict[str, Any]) -> Request:
    """Check the arguments, which have the names that pandas gives them."""
    given = {name: x for name, x in given.items() if x is not None or name == "header"}
    given = {_SYNONYMS.get(name, name): value for name, value in given.items()}
    if "thousands" in given:
        thousands = given.pop("thousands")
        if thousands in (",", "."):
            given.setdefault("decimal", "." if thousands == "," else ",")
    known = [field.name for field in dataclasses.fields(Request)]
    for name in given.keys() - known:
        raise ModelError(f"read() has no option {name!r}. {suggest(name, known)}")
    checked = {name: _CHECKS[name](value) for name, value in given.items() if name in _CHECKS}
    return Request(**given | checked)


def refuse_large(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise DataError(
            f"It holds more than {limit:,} {unit}, which is the limit. Save only the rows and "
            "columns that you need, or read it with pandas and pass the frame."
        )


def refuse_large_table(rows: int, columns: int) -> None:
    refuse_large(columns, MAX_COLUMNS, "columns")
    refuse_large(rows * columns, MAX_CELLS, "cells")


def library(name: str, purpose: str) -> Any:
    """A reader's module, which is imported only when a file needs it."""
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f"Reading {purpose} needs {name}. Run: pip install {name}") from None


def _separator(sep: Any) -> str:
    if sep == r"\s+":
        return " "
    if not isinstance(sep, str) or len(sep) != 1 or not sep.isascii() or sep in '"\r\n':
        raise ModelError(f"sep must be one ASCII character, such as ';', not {quote(sep)}.")
    return sep


def _decimal(mark: Any) -> str:
    if mark not in (".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {quote(mark)}.")
    return mark


def _encoding(name: Any) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, TypeError):
        raise ModelError(f"Unknown encoding {quote(name)}. Try 'utf-8' or 'cp1252'.") from None
    return codecs.lookup(name).name


def _skipped(rows: Any) -> frozenset[int]:
    if np.ndim(rows) == 0:
        return frozenset(range(whole_number(rows, "skiprows", 0, 100_000)))
    return frozenset(whole_number(row, "Each of skiprows", 0) for row in rows)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "sep": _separator,
    "decimal": _decimal,
    "encoding": _encoding,
    "skiprows": _skipped,
    "header": lambda row: row if row in (None, "infer") else whole_number(row, "header", 0),
    "names": as_list,
    "dayfirst": lambda value: flag(value, "dayfirst"),
    "usecols": as_list,
    "nrows": lambda rows: whole_number(rows, "nrows"),
}

"""The door for files: tell the format from the bytes, and hand back a frame with its notes."""

import gzip
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.files.footer import data_rows
from bayespsy.core.inputs.files.labelled import read_labelled
from bayespsy.core.inputs.files.request import (
    MAX_BYTES,
    MAX_UNPACKED,
    Cells,
    Request,
    as_list,
    read_request,
    refuse_large,
)
from bayespsy.core.inputs.files.text import read_text
from bayespsy.core.inputs.files.values import read_values
from bayespsy.core.inputs.files.workbook import read_xls, read_xlsx
from bayespsy.core.inputs.notes import FILE_NOTES
from bayespsy.core.inputs.options import count, listing, nearest, quote, suggest

_LABELLED = {"SPSS": rb"\$FL[23]", "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"}
_WORKBOOKS = {b"PK\x03\x04": read_xlsx, b"\xd0\xcf\x11\xe0": read_xls}


def read(
    path: Any, *, missing: Any = None, sheet: str | int | None = None, **overrides: Any
) -> pd.DataFrame:
    """Read a text table, or an Excel, SPSS or Stata file, as people save them.

    The format, encoding, separator, decimal mark, header and dates are told from the file. Titles,
    units, totals and empty rows are left out. What was understood is listed in
    ``frame.attrs["file_notes"]``, and results print it. What could mean two things is refused.

    Parameters
    ----------
    path
        The file, of at most 500 MB. It may be gzipped, or open already.
    missing
        Codes that mean "missing", such as ``-99``: one, a list, or a mapping by column.
    sheet
        A workbook's sheet, by name or by position from 0. The default is the first with a table.
    **overrides
        What not to guess, under pandas' names: ``sep``, ``decimal``, ``thousands``, ``encoding``,
        ``skiprows``, ``header``, ``names``, ``dayfirst`` and ``dtype``. ``usecols``, ``nrows``
        and ``index_col`` select from the table.

    Examples
    --------
    >>> import io
    >>> frame = bp.read(io.StringIO("Trial 12\\nid;dose\\n1;0,5\\n2;-99\\n"), missing=-99)
    >>> frame["dose"].tolist()
    [0.5, nan]
    """
    request = read_request({"missing": missing, "sheet": sheet} | overrides)
    name = _name_of(path)
    try:
        frame, notes = _read_bytes(_load(path), request)
        frame = _select(frame, request)
    except DataError as error:
        raise DataError(f"Cannot read {name}. {error}") from None
    except (ModelError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        # The libraries that unpack a file each have many ways to say that it is broken.
        raise DataError(
            f"Cannot read {name}. It seems to be damaged or cut short ({type(error).__name__}: "
            f"{str(error)[:200]}). Export it again."
        ) from error
    if missing is not None:
        notes.append(f"missing values are coded {quote(missing)}")
    frame.attrs = {FILE_NOTES: [f"Reading {name}: {'; '.join(notes)}."] if notes else []}
    return frame


def _name_of(path: Any) -> str:
    if isinstance(path, str | os.PathLike):
        return repr(Path(path).name[:100])
    if not hasattr(path, "read"):
        raise ModelError(
            f"read() takes a file's path or an open file, not a {type(path).__name__}."
        )
    return "the file"


def _load(path: Any) -> bytes:
    if hasattr(path, "read"):
        content = path.read(MAX_BYTES + 1)
        raw = content.encode() if isinstance(content, str) else content
    else:
        raw = _load_path(Path(path).expanduser())
    refuse_large(len(raw), MAX_BYTES, "bytes")
    if raw.startswith(b"\x1f\x8b"):
        # The last four bytes state the size, but need not be true.
        refuse_large(int.from_bytes(raw[-4:], "little"), MAX_UNPACKED, "bytes unpacked")
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_UNPACKED + 1)
        refuse_large(len(raw), MAX_UNPACKED, "bytes unpacked")
    return raw


def _load_path(path: Path) -> bytes:
    try:
        if not path.is_file():
            beside = [x.name for x in path.parent.iterdir()] if path.parent.is_dir() else []
            near = nearest(path.name, set(beside) - {path.name})
            guess = "Check the path." if near is None else f"Did you mean {near!r}?"
            raise DataError(f"There is no file at {str(path.absolute())!r}. {guess}")
        refuse_large(path.stat().st_size, MAX_BYTES, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise DataError(
            f"It cannot be opened: {error.strerror}. Check the path, and close the file in any "
            "other program."
        ) from None


def _read_bytes(raw: bytes, request: Request) -> tuple[pd.DataFrame, list[str]]:
    reader = _WORKBOOKS.get(raw[:4], read_text)
    if request.sheet is not None and reader is read_text:
        raise ModelError("sheet= is for workbooks, and this file is not one. Leave it out.")
    for program, start in _LABELLED.items():
        if re.match(start, raw):
            return read_labelled(raw, request, program)
    return _tidy(reader(raw, request), request)


def _tidy(cells: Cells, request: Request) -> tuple[pd.DataFrame, list[str]]:
    frame, on_rows = data_rows(cells)
    frame, on_columns = _name_columns(frame, request)
    frame, on_values = read_values(frame, request, cells.decimal, cells.place)
    frame = frame.reset_index(drop=True)
    notes = [*cells.notes, *on_rows, *on_columns, *on_values]
    if frame.columns[0] == "Unnamed: 0" and frame.shape[1] > 1 and request.index_col is None:
        labels = frame.iloc[:, 0]
        if labels.is_unique and labels.notna().all():
            notes.append("the first column has no name, and is taken for row names")
            frame = frame.iloc[:, 1:]
            if not np.array_equal(labels, frame.index + 1):
                frame.index = pd.Index(labels).rename(None)
    return frame, notes


def _name_columns(frame: pd.DataFrame, request: Request) -> tuple[pd.DataFrame, list[str]]:
    """Drop the columns without a name or a value, and give each of the others its own name."""
    names = [name.strip("\ufeff") if isinstance(name, str) else "" for name in frame.columns]
    kept = [j for j, name in enumerate(names) if name or frame.iloc[:, j].notna().any()]
    empty = len(names) - len(kept)
    if request.names:
        if len(request.names) != len(kept):
            raise DataError(f"It has {count(len(kept), 'column')}. Give as many names=.")
        names = request.names
    elif any(names):
        names = [names[j] or f"Unnamed: {k}" for k, j in enumerate(kept)]
    else:
        names = [f"column{k + 1}" for k in range(len(kept))]
    if twice := pd.Index(names)[pd.Index(names).duplicated()].unique().tolist():
        raise DataError(
            f"Its header has the names {listing(twice)} more than "
            "once. Rename those columns, or give header= and a name for each column as names=."
        )
    frame = (frame.iloc[:, kept] if empty else frame).set_axis(names, axis=1)
    return frame, [f"left out as empty: {count(empty, 'column')}"] if empty else []


def _select(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Apply the arguments that name columns or count rows."""

    def named(columns: Any, role: str) -> list[Any]:
        places = dict(enumerate(frame.columns))
        names = [name if name in frame else places.get(name, name) for name in as_list(columns)]
        for name in (name for name in names if name not in frame):
            raise DataError(f"It has no column {quote(name)} for {role}=. {suggest(name, frame)}")
        return names

    if frame.empty:
        raise DataError("It holds no data. Check the export, and any filter on it.")
    for role, given in (("missing", request.missing), ("dtype", request.dtype)):
        if isinstance(given, Mapping):
            named([str(name) if name not in frame else name for name in given], role)
    for name in frame:
        if (dtype := request.dtype_of(name)) is not None:
            try:
                frame[name] = frame[name].astype(dtype).mask(frame[name].isna())
            except (ValueError, TypeError) as error:
                raise DataError(f"Column {name!r} does not suit dtype=: {error}.") from None
    if request.usecols is not None:
        frame = frame[named(request.usecols, "usecols")]
    if request.index_col is not None and request.index_col is not False:
        frame = frame.set_index(named(request.index_col, "index_col"))
    return frame.iloc[: request.nrows]

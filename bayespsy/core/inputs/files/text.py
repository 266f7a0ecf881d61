"""Read a text table with pandas, once its layout has been told from the first lines."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.files.encoding import as_utf8
from bayespsy.core.inputs.files.header import Row, find_header
from bayespsy.core.inputs.files.request import SAMPLE, Cells, Request, refuse_large_table
from bayespsy.core.inputs.files.separator import (
    NAMES,
    NO_SEPARATOR,
    Body,
    find_separator,
    open_quote,
    split,
)
from bayespsy.core.inputs.files.values import is_code
from bayespsy.core.inputs.numerals import decimal_marks, is_absent, is_number, reads_both_ways
from bayespsy.core.inputs.options import count

#: Reading in pieces, older versions cut a long row short if it is the first of a piece.
_PIECES_ARE_SAFE = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_DECLARATION = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*\r?\n', re.IGNORECASE)


def read_text(raw: bytes, request: Request) -> Cells:
    raw, notes = as_utf8(raw, request.encoding)
    if re.match(rb"\s*(<[!?a-zA-Z]|[\[{]\s*[\[{]|\{\s*\"|%PDF)", raw):
        raise DataError("It holds a web page or another document, not a table. Save it as CSV.")
    sep, raw = request.sep, _blanked(raw, request.skiprows)
    if declared := _DECLARATION.match(raw):
        sep, raw = sep or declared[1].decode(), raw[declared.end() - 1 :]
    lines = [line.decode() for line in islice(io.BytesIO(raw), SAMPLE + len(request.skiprows))]
    sep = sep or find_separator("".join(lines))
    if sep in NAMES:
        notes.append(f"the fields are separated by {NAMES[sep]}")
    rows = {i: row for i, row in split(lines, sep) if i not in request.skiprows}
    refuse_large_table(1, max(map(len, rows.values()), default=0))
    rows = _with_row_names(rows)
    header = find_header(rows, request, _line)
    sample = [row for i, row in rows.items() if i >= header.start and any(map(str.strip, row))]
    if not sample:
        raise DataError("It has a header but no rows. Check the export, and any filter on it.")
    start = next(i for i in rows if i >= header.start)
    offset = sum(len(line.encode()) for line in lines[:start])
    body = Body(raw, offset, start, sep)
    named = max((j + 1 for j, name in enumerate(header.names) if name), default=0)
    width = max(named, Counter(map(len, sample)).most_common(1)[0][0])
    names = [*header.names, *[""] * width][:width] if header.names else []
    if names and width > named and any(len(row) > len(rows[_above(rows, start)]) for row in sample):
        _refuse_long(body.rows(), named)
    frame = _parse(body, width, sample, request, names)
    frame, short = _without_blank_rows(frame, body, named or width)
    if names:
        frame.columns = names
    decimal = None if sep == ";" or (sep != "," and _has_counts(sample)) else "."
    return Cells(frame, lambda row: _line(body.line_of(row)), notes + header.notes, decimal, short)


def _line(number: int) -> str:
    return f"line {number + 1:,}"


def _above(rows: dict[int, Row], start: int) -> int:
    return max(i for i, row in rows.items() if i < start and any(row))


def _blanked(raw: bytes, skipped: frozenset[int]) -> bytes:
    """The text with these lines emptied, so that the others keep their numbers."""
    if not skipped:
        return raw
    lines = raw.split(b"\n", max(skipped) + 1)
    return b"\n".join(b"" if i in skipped else line for i, line in enumerate(lines))


def _with_row_names(rows: dict[int, Row]) -> dict[int, Row]:
    """R leaves the column of row names out of the header. Put a blank name in its place."""
    filled = {i: row for i, row in rows.items() if any(row)}
    if len(filled) < 2:
        return rows
    width = Counter(map(len, reversed(filled.values()))).most_common(1)[0][0]
    first = next(i for i, row in filled.items() if len(row) == width)
    if first == min(filled) or len(rows[at := _above(rows, first)]) != width - 1:
        return rows
    body = [row for i, row in filled.items() if i >= first and len(row) == width]
    distinct = len({row[0] for row in body}) == len(body)
    # Below a title of one field, the header of two columns is the first row of that width.
    is_header = not any(map(is_number, body[0])) and any(map(is_number, body[-1]))
    if distinct and not is_header and any(row[-1].strip() for row in body):
        return rows | {at: ["", *rows[at]]}
    return rows


def _columns(sample: list[Row], width: int) -> list[list[str]]:
    cells = ([row[j].strip() for row in sample if j < len(row)] for j in range(width))
    return [[cell for cell in column if not is_absent(cell)] for column in cells]


def _has_counts(sample: list[Row]) -> bool:
    """Whether a column has numbers such as 987 beside ones such as 1.234."""
    columns = _columns(sample, max(map(len, sample)))
    return any(any(map(str.isdigit, x)) and any(map(reads_both_ways, x)) for x in columns)


def _parse(
    body: Body, width: int, sample: list[Row], request: Request, names: list[str]
) -> pd.DataFrame:
    """Pandas tells the type of a column that it cannot misread. The others come as text."""
    refuse_large_table(body.lines, width)
    columns = _columns(sample, width)
    marks = [decimal_marks(column) for column in columns]
    decimal = request.decimal or ("," if set().union(*marks) == {","} else ".")
    settled = request.decimal or body.sep == "," or set().union(*marks) == {"."}

    def is_plain(j: int) -> bool:
        cells = columns[j]
        if not cells or request.dtype_of(names[j] if names else f"column{j + 1}") is not None:
            return False
        doubtful = not settled and (marks[j] or any(map(reads_both_ways, cells)))
        # Pandas cannot take the separator for a decimal mark, and would read 1.500 with a point.
        doubtful = doubtful or (decimal == body.sep and any("." in cell for cell in cells))
        return not (doubtful or is_code(cells, alone=width == 1))

    plain = set(filter(is_plain, range(width)))
    numeric = {j for j in plain if all(map(is_number, columns[j]))}
    frame = _read_csv(body, width, plain, numeric, decimal)
    # In a sorted file, the strings with leading zeros may all come after the sample.
    for j in sorted(plain):
        widths = set(map(len, columns[j]))
        padded = len(widths) == 1 and min(widths) > 2 and all(map(str.isdigit, columns[j]))
        if padded and frame[j].dtype.kind in "if" and frame[j].min() < 10 ** (min(widths) - 1):
            frame[j] = _read_csv(body, width, plain - {j}, numeric, decimal)[j]
    return frame


def _read_csv(
    body: Body, width: int, plain: set[int], numeric: set[int], decimal: str
) -> pd.DataFrame:
    def attempt(fields: int) -> pd.DataFrame:
        read = partial(
            pd.read_csv,
            sep=r"\s+" if body.sep == " " else body.sep,
            header=None,
            names=range(fields),
            dtype={j: object for j in range(fields) if j not in plain},
            na_values={j: ["", "NA"] if j in numeric else [""] for j in range(fields)},
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=body.padded,
            decimal=decimal if decimal != body.sep else ".",
        )
        # Reading in pieces is faster, but may give one column another type in each piece.
        try:
            with warnings.catch_warnings(action="error", category=pd.errors.DtypeWarning):
                return read(body.open(), low_memory=_PIECES_ARE_SAFE).iloc[:, :width]
        except pd.errors.DtypeWarning:
            return read(body.open(), low_memory=False).iloc[:, :width]

    # Of a first row that is too long, pandas would make an index. A later one it refuses.
    if len(next(body.rows())[1]) <= width:
        try:
            return attempt(width)
        except pd.errors.ParserError:
            pass
    _refuse_long(body.rows(), width)
    lengths = np.fromiter((len(row) for _, row in body.rows()), np.int32)
    refuse_large_table(len(lengths), int(lengths.max()))
    try:
        return attempt(max(int(lengths.max()), width))
    except pd.errors.ParserError:
        raise open_quote(body.line_of(len(lengths) - 1)) from None


def _refuse_long(rows: Iterable[tuple[int, Row]], width: int) -> None:
    for line, row in rows:
        if any(map(str.strip, row[width:])):
            raise DataError(
                f"Line {line + 1:,} has {count(len(row), 'field')}, but the table has {width:,}. "
                "If a value there holds the separator, put it in quotation marks; if the line is "
                f"no part of the table, give skiprows=[{line}]."
            )


def _without_blank_rows(
    frame: pd.DataFrame, body: Body, width: int
) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """The frame, and its rows that are short. A row of NA is a person, and stays."""
    if body.quoted:
        _refuse_swallowed_rows(frame, body)
    if body.sep == NO_SEPARATOR and frame[0].dtype.kind == "O":
        frame = frame.mask(frame.map(lambda cell: str(cell).isspace()))
    last = frame.iloc[:, width - 1].isna().to_numpy()
    if not last.any():
        return frame, ()
    regular = body.sep != " " and body.separators() == len(frame) * (frame.shape[1] - 1)
    if regular and not frame[last].isna().all(axis=1).any():
        return frame, ()
    fields = (len(row) if any(map(str.strip, row)) else 0 for _, row in body.rows())
    lengths = np.fromiter(fields, np.int32)
    if len(lengths) != len(frame):
        raise DataError("Its quotation marks do not pair up. Check them, or export it again.")
    filled = lengths > 0
    return frame[filled], tuple(np.flatnonzero(filled & (lengths < width)).tolist())


def _refuse_swallowed_rows(frame: pd.DataFrame, body: Body) -> None:
    """Two stray quotation marks make one value of all the rows between them."""
    if body.lines <= len(frame):
        return
    for line, row in body.rows():
        broken = [cell for cell in row if "\n" in cell]
        if any(
            cell.count(body.sep) >= max(frame.shape[1] - 1, 2) * cell.count("\n") for cell in broken
        ):
            raise open_quote(line)

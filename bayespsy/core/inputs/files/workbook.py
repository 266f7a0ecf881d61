"""Read one sheet of an Excel workbook. Formulas and macros are never run."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, warn
from bayespsy.core.inputs.files.header import find_header
from bayespsy.core.inputs.files.request import (
    MAX_UNPACKED,
    SAMPLE,
    Cells,
    Request,
    library,
    refuse_large,
    refuse_large_table,
)
from bayespsy.core.inputs.files.values import UNCOMPUTED
from bayespsy.core.inputs.numerals import is_number
from bayespsy.core.inputs.options import listing, quote, suggest

#: Each sheet's name, and a function that gives its rows.
Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]
#: By the row at which they start, the column and the last row of cells that are merged.
Merged = dict[int, list[tuple[int, int]]]

_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):\1(\d+)"')
_NO_VALUE = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(?:</f>|/>)(?:<v ?/>|<v></v>)?</c>')


def read_xlsx(raw: bytes, request: Request) -> Cells:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        refuse_large(sum(x.file_size for x in archive.infolist()), MAX_UNPACKED, "bytes unpacked")
        parts = archive.namelist()
        if "xl/workbook.xml" not in parts:
            raise DataError(
                "It is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
            )
        sheets = (part for part in parts if part.startswith("xl/worksheets/"))
        uncomputed = any(_NO_VALUE.search(archive.read(part)) for part in sheets)
        merged = _merged_downwards(archive)
    openpyxl = library("openpyxl", "a workbook")

    def load(values: bool) -> Any:
        options = {"read_only": True, "data_only": values, "keep_links": False}
        return openpyxl.load_workbook(io.BytesIO(raw), **options)

    def rows(name: str) -> Iterator[Iterable[Any]]:
        values = _rows(book[name])
        if uncomputed:
            pairs = zip(values, _rows(load(False)[name]), strict=True)
            values = (tuple(map(_value_or_mark, *pair)) for pair in pairs)
        return _filled_down(values, merged.get(name, {}))

    with warnings.catch_warnings():
        # They concern styles and other things that hold no data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = load(True)
        names = [sheet.title for sheet in book.worksheets]
        hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
        return _read({name: partial(rows, name) for name in names}, hidden, request)


def read_xls(raw: bytes, request: Request) -> Cells:
    if "EncryptedPackage".encode("utf-16-le") in raw:
        raise DataError("It is protected by a password. Save a copy without one.")
    library("xlrd", "an .xls workbook")
    frames = pd.read_excel(
        io.BytesIO(raw),
        sheet_name=None,
        header=None,
        dtype=object,
        na_filter=False,
        engine="xlrd",
        engine_kwargs={"logfile": io.StringIO()},
    )
    return _read({name: frame.to_numpy for name, frame in frames.items()}, set(), request)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs state a sheet's size wrongly, and rows beyond it would be lost.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _merged_downwards(archive: zipfile.ZipFile) -> dict[str, Merged]:
    """By sheet, the cells that span rows. Reading row by row, openpyxl does not see them."""
    from openpyxl.utils import column_index_from_string

    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): link.get("Target", "") for link in links}
    merged: dict[str, Merged] = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(parts[x] for key, x in sheet.attrib.items() if key.endswith("}id"))
        text = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        spans = merged[sheet.attrib["name"]] = {}
        for letters, top, bottom in _MERGED.findall(text):
            column = column_index_from_string(letters.decode()) - 1
            spans.setdefault(int(top) - 1, []).append((column, int(bottom) - 1))
    return merged


def _filled_down(rows: Iterable[tuple[Any, ...]], merged: Merged) -> Iterator[list[Any]]:
    """Rows in which a merged cell's value stands in each row that it covers and that has data."""
    running: list[tuple[int, int, Any]] = []
    for i, row in enumerate(rows):
        cells, running = list(row), [span for span in running if span[1] >= i]
        for column, _, value in running if any(x is not None for x in row) else ():
            cells += [None] * (column + 1 - len(cells))
            cells[column] = value
        running += [(j, last, row[j]) for j, last in merged.get(i, ()) if j < len(row)]
        yield cells


def _value_or_mark(value: Any, formula: Any) -> Any:
    return UNCOMPUTED if value is None and formula is not None else value


def _cell(value: Any) -> Any:
    """A number, text or None."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds")
    if value is None or (isinstance(value, str) and not value.strip()):
        return None
    return value if type(value) in (int, float) and value == value else str(value)


def _grid(rows: Iterable[Iterable[Any]], skipped: frozenset[int]) -> dict[int, list[Any]]:
    """The rows that are not empty, by their number."""
    grid, width = {}, 0
    for i, row in enumerate(rows):
        cells = [_cell(value) for value in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells and i not in skipped:
            grid[i], width = cells, max(width, len(cells))
        refuse_large_table(i + 1, max(width, 20))
    return grid


def _read(sheets: Sheets, hidden: set[str], request: Request) -> Cells:
    name = _choose_sheet(sheets, hidden) if request.sheet is None else _named(sheets, request.sheet)
    notes = [f"the sheet is {name!r}, of {listing(sheets, 5)}"] if len(sheets) > 1 else []
    grid = _grid(sheets[name](), request.skiprows)
    first = min(grid, default=0)
    kept = (i for i in range(first + SAMPLE) if i not in request.skiprows)
    rows = {i: ["" if x is None else str(x) for x in grid.get(i, [])] for i in kept}
    header = find_header(rows, request, _row)
    body = {i: row for i, row in grid.items() if i >= header.start}
    if not body:
        raise DataError(f"The sheet {name!r} has a header but no rows. Check it, or give sheet=.")
    width = max(map(len, [header.names, *body.values()]))
    padded = [row + [None] * (width - len(row)) for row in body.values()]
    frame = pd.DataFrame(padded, index=list(body), dtype=object)
    if header.names:
        frame.columns = [*header.names, *[""] * width][:width]
    return Cells(frame, _row, notes + header.notes, None)


def _row(number: int) -> str:
    return f"row {number + 1:,}"


def _named(sheets: Sheets, sheet: Any) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        return list(sheets)[sheet]
    if not isinstance(sheet, str) or sheet not in sheets:
        raise DataError(f"It has no sheet {quote(sheet)}. {suggest(sheet, sheets)}")
    return sheet


def _choose_sheet(sheets: Sheets, hidden: set[str]) -> str:
    """The first sheet that holds a table. A page of notes is small, and has few numbers."""
    shown = [name for name in sheets if name not in hidden] or list(sheets)
    if len(shown) == 1:
        return shown[0]
    starts = {name: _grid(islice(sheets[name](), SAMPLE), frozenset()).values() for name in shown}
    sizes = {name: sum(map(len, rows)) for name, rows in starts.items()}
    tables = [
        name
        for name, rows in starts.items()
        if 2 * sizes[name] >= max(sizes.values())
        or sum(any(is_number(str(cell)) for cell in row) for row in rows) >= 5
    ]
    if len(tables) > 1 and any(sizes.values()):
        warn(
            DataWarning(
                f"The sheets {listing(tables)} all hold tables, and {tables[0]!r} is read. Choose "
                "one with bp.read(path, sheet=...)."
            )
        )
    return tables[0]

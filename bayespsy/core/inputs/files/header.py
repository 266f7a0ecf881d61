"""Find the header among a table's first rows: below any title, and above any row of units."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.files.dates import is_date
from bayespsy.core.inputs.files.request import Request
from bayespsy.core.inputs.numerals import is_absent, is_number, to_number
from bayespsy.core.inputs.options import count, listing
from bayespsy.core.record import Record

Row = list[str]

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–%$€£¥#]|°[cf]?|[^\W\d]{1,5}/[^\W\d]{1,5}[23²³]?|0/1|[kmµμnc]?[gml]|mmhg|bpm"
    r"|lbs?|m?s|secs?|mins?|h|hrs?|d|yrs?|(year|month|week|day|hour|minute|second|point|unit)s?"
    r"|pts|eur|usd|gbp|count|persons",
    re.IGNORECASE,
)
_REMARK = re.compile(r"#|```|.*:( |$)")


class Header(Record):
    """The columns' names, blank where there is none, and the row at which the data start."""

    names: list[str]
    start: int
    notes: list[str]


class _Sample(Record):
    """The first rows that are not empty, by their number, padded to one width."""

    rows: dict[int, Row]

    @cached_property
    def columns(self) -> list[Counter[str]]:
        """The values of each column in the lower rows, which are taken to be data."""
        rows = list(self.rows.values())
        lower = rows[min(len(rows) // 2, 30) :]
        return [Counter(filter(None, cells)) for cells in zip(*lower, strict=True)]

    @cached_property
    def used(self) -> list[int]:
        return [j for j, values in enumerate(self.columns) if values]

    @cached_property
    def numeric(self) -> set[int]:
        def mostly_values(column: Counter[str]) -> bool:
            cells = [(cell, n) for cell, n in column.most_common(20) if not is_absent(cell)]
            return 2 * sum(n for cell, n in cells if _is_value(cell)) > sum(n for _, n in cells)

        return {j for j in self.used if mostly_values(self.columns[j])}

    def is_full(self, i: int) -> bool:
        """Whether a row has enough cells to name the columns. Row names need no name."""
        named = [j for j in self.used if self.rows[i][j]]
        enough = len(named) > 0.6 * len(self.used) or named == self.used[1:]
        return enough and bool(named) and not self.rows[i][0].startswith(("# ", "```"))

    def is_data(self, i: int) -> bool:
        """Whether most of a row's cells are like those below them."""
        row, votes = self.rows[i], []
        copies = sum(other == row for other in self.rows.values()) if self.is_named(i) else 0
        for j in self.used:
            column = self.columns[j]
            if j in self.numeric and not is_absent(row[j]):
                votes.append(_is_value(row[j]))
            elif j not in self.numeric and row[j] and 2 * len(column) <= column.total():
                votes.append(column[row[j]] > (copies if i == min(self.rows) else 0))
        return 2 * sum(votes) > len(votes)

    def is_named(self, i: int) -> bool:
        """Whether a row's cells all differ, as names do."""
        cells = list(filter(None, self.rows[i]))
        return len(set(cells)) == len(cells)

    def is_units(self, i: int) -> bool:
        cells = {j: cell for j, cell in enumerate(self.rows[i]) if cell}
        if any(_is_value(cell) or self.columns[j][cell] > 1 for j, cell in cells.items()):
            return False
        # Among words, "m" or "d" is an answer, and among numbers a dash may be a missing one.
        units = [
            cell
            for j, cell in cells.items()
            if _UNIT.fullmatch(cell) and (j in self.numeric or not cell.isalpha())
        ]
        if any(not is_absent(unit) for unit in units):
            return 2 * len(units) >= len(cells)
        recurring = any(column[unit] for column in self.columns for unit in set(units))
        return len(units) == len(cells) and not recurring


def find_header(rows: dict[int, Row], request: Request, place: Callable[[int], str]) -> Header:
    """The header of a table whose first rows are given by their number."""
    width = max(map(len, rows.values()), default=0)
    padded = {
        i: [cell.strip() for cell in row] + [""] * (width - len(row)) for i, row in rows.items()
    }
    sample = _Sample({i: row for i, row in padded.items() if any(row)})
    if not sample.rows:
        raise DataError("It is empty. Check that the export or the download finished.")
    if request.header is None or (request.header == "infer" and request.names):
        return Header([], min(sample.rows), [])
    if isinstance(request.header, int):
        if request.header >= len(rows):
            raise ModelError(f"header={request.header} lies below the file's first rows.")
        at = list(rows)[request.header]
        return Header(padded[at], at + 1, [])
    at = _header_row(sample, place)
    notes = []
    if at not in sample.rows:
        first = next(filter(sample.is_full, sample.rows), min(sample.rows))
        notes.append(f"{place(first)} holds data and no names, so the columns are numbered")
        return Header([], first, notes + _above(sample, first))
    if sample.is_data(at):
        notes.append(f"{place(at)} looks like data, but is taken for the columns' names")
    names, start = _completed(sample, at), at + 1
    below = next((i for i in sample.rows if i > at), None)
    if below is not None and sample.is_units(below):
        notes.append(f"{place(below)} is left out as a row of units")
        start = below + 1
    elif below is not None and _continues_header(sample, at, below):
        raise _two_headers(at, below, place)
    return Header(names, start, _above(sample, at) + notes)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _above(sample: _Sample, row: int) -> list[str]:
    above = [next(filter(None, cells)) for i, cells in sample.rows.items() if i < row]
    if not above:
        return []
    return [f"left out above the table: {count(len(above), 'row')}, from {above[0][:40]!r}"]


def _header_row(sample: _Sample, place: Callable[[int], str]) -> int:
    """The number of the row of names, or -1 if the table has none."""
    full: list[int] = []
    for i in sample.rows:
        if sample.is_data(i) and full:
            return _choose(sample, full, place)
        if sample.is_full(i):
            if sample.is_data(i):
                return i if _names_like_data(sample, i, place) else -1
            full.append(i)
    first = full[0] if full else min(sample.rows)
    return -1 if _is_string_of_answers(sample, first) else first


def _choose(sample: _Sample, rows: list[int], place: Callable[[int], str]) -> int:
    """The header, among the full rows above the data."""
    tests: list[Callable[[int], bool]] = [
        lambda i: i == rows[0] or not sample.is_units(i),
        lambda i: not all(is_absent(sample.rows[i][j]) for j in sample.numeric or sample.used),
        lambda i: not _REMARK.match(next(filter(None, sample.rows[i]))),
        lambda i: not any(_is_value(cell) for cell in sample.rows[i]),
        sample.is_named,
        lambda i: all(row in sample.rows for row in range(i, rows[-1])),
    ]
    for test in tests:
        rows = list(filter(test, rows)) or rows
    if len(rows) > 1 and sample.numeric:
        raise _two_headers(rows[0], rows[1], place)
    return rows[0]


def _two_headers(upper: int, lower: int, place: Callable[[int], str]) -> DataError:
    return DataError(
        f"The header could be {place(upper)} or {place(lower)}. Give skiprows=[{lower}] if the "
        f"first has the names and the second describes them, skiprows={lower} if the second has "
        f"the names, or header={upper} if the second holds data."
    )


def _continues_header(sample: _Sample, at: int, below: int) -> bool:
    """Whether the row below the header names columns that the header leaves blank."""
    names, row = sample.rows[at], sample.rows[below]
    return any(
        not names[j] and not is_absent(row[j]) and not _is_value(row[j])
        for j in sample.numeric & set(sample.used[1:])
    )


def _completed(sample: _Sample, at: int) -> list[str]:
    """The names. A cell that is merged over two header rows has its name in the upper one."""
    names, upper = sample.rows[at], sample.rows.get(at - 1, [])
    if sum(map(bool, upper)) < 2:
        return names
    return [name or above for name, above in zip(names, upper, strict=True)]


def _names_like_data(sample: _Sample, i: int, place: Callable[[int], str]) -> bool:
    """Whether a first row that looks like data is one of names, such as 1, 2, 3 or A, B, C."""
    row = sample.rows[i]
    numbers = {j: to_number(row[j], ".") for j in sorted(sample.numeric) if not is_absent(row[j])}
    if sample.is_named(i) and not all(_is_value(row[j]) for j in numbers):
        return True
    if not sample.is_named(i) or not all(x.is_integer() for x in numbers.values()):
        return False
    values = list(numbers.values())
    counting = values == [values[0] + k for k in range(len(values))] if values else True
    if counting and (len(values) > 2 or not values):
        return True
    if counting and (values[0] == 0 or values == [1, 2]):
        raise DataError(
            f"The first row, {place(i)}, is {listing(filter(None, row))}, which could be names "
            "or data. Give header=0 if it names the columns, or header=None if it holds data."
        )

    def is_unusual(j: int) -> bool:
        below = [to_number(other[j], ".") for k, other in sample.rows.items() if k > i]
        below = [x for x in below if x == x] or [0]
        return not 2 * min(below) - max(below) <= numbers[j] <= 2 * max(below) - min(below)

    return 2 * sum(map(is_unusual, numbers)) > max(len(numbers), 2)


def _is_string_of_answers(sample: _Sample, i: int) -> bool:
    """Whether the top of a lone column is one more string such as ABDC."""
    if len(sample.used) != 1 or len(sample.rows) < 5:
        return False
    top, *others = (row[sample.used[0]] for k, row in sample.rows.items() if k >= i)
    return {len(top)} == set(map(len, others)) and set(top) <= set("".join(others))

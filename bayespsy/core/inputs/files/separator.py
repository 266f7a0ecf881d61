"""Tell what separates a text table's fields, and split its lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from bayespsy.core.errors import DataError
from bayespsy.core.record import Array, Record

#: Stands for the separator of a table with one column.
NO_SEPARATOR = "\x1f"
NAMES = {";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_PIECE = 100_000
_QUOTED = re.compile(r'"[^"]*"')


def find_separator(start: str) -> str:
    """The separator, from the first lines. A comma comes last, as it may be a decimal mark."""
    lines = [line for line in re.split("\r?\n", _QUOTED.sub("q", start)) if line.strip()]
    for sep in "\t;|":
        if _in_most(lines, sep) and not _lies_within_commas(lines, sep):
            return sep
    widths = Counter(len(line.split()) for line in lines)
    width, agreeing = widths.most_common(1)[0] if widths else (0, 0)
    spaced = width > 1 and agreeing + widths[width - 1] > 0.6 * len(lines)
    if _in_most(lines, ",") and not _has_decimal_commas(lines, width):
        return ","
    return " " if spaced and not _is_one_column_with_blanks(lines) else NO_SEPARATOR


def split(lines: Iterable[str], sep: str, first: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Each row's fields, and the line on which it starts. Lines count from ``first``."""
    if sep == " ":
        lines = (line.replace("\t", " ").strip(" \r\n") + "\n" for line in lines)
    reader, line = csv.reader(lines, delimiter=sep, skipinitialspace=sep != NO_SEPARATOR), first
    try:
        for fields in reader:
            yield line, fields
            line = first + reader.line_num
    except csv.Error:
        raise open_quote(line) from None


def open_quote(line: int) -> DataError:
    return DataError(
        f"Line {line + 1:,} opens a quotation mark that is not closed, or has a field too long to "
        "be data. Correct that line."
    )


def _in_most(lines: list[str], sep: str) -> bool:
    lower = lines[min(len(lines) // 2, 30) :]
    return 2 * sum(sep in line for line in lower) >= max(len(lower), 1)


def _lies_within_commas(lines: list[str], sep: str) -> bool:
    """Whether ``sep`` is part of the values, below a header that has commas alone."""
    first = next(i for i, line in enumerate(lines) if sep in line)
    commas = {line.count(",") for line in lines[max(first - 1, 0) : first + 5]}
    return first > 0 and len(commas) == 1 and commas != {0}


def _has_decimal_commas(lines: list[str], width: int) -> bool:
    """Whether commas stand only within numbers, below a header that has none."""
    first = next((i for i, line in enumerate(lines) if re.search(r"\d,\d", line)), 0)
    if first == 0 or "," in lines[first - 1] or len(lines[first - 1].split()) < width - 1:
        return False
    fields = [field for line in lines[first:] for field in line.split() if "," in field]
    row_names = all(field.startswith(f"{i},") for i, field in enumerate(fields, 1))
    return not row_names and all(re.fullmatch(r"[-+−]?[\d.]*\d,\d+", field) for field in fields)


def _is_one_column_with_blanks(lines: list[str]) -> bool:
    """Whether the lines are strings of answers of one length, with blanks in varying places."""
    lines = lines[1:]
    aligned = any(set(characters) == {" "} for characters in zip(*lines, strict=False))
    return len(set(map(len, lines))) == 1 and not aligned


class Body(Record):
    """The text below a header: from the byte ``offset`` of the file, which is on line ``first``.

    Nothing here copies the text, which would take as long as parsing it.
    """

    file: bytes
    offset: int
    first: int
    sep: str

    def open(self) -> io.BytesIO:
        stream = io.BytesIO(self.file)
        stream.seek(self.offset)
        return stream

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return split(map(bytes.decode, self.open()), self.sep, self.first)

    def line_of(self, row: int) -> int:
        return next(islice(self.rows(), row, None), (self.first + row, []))[0]

    @property
    def padded(self) -> bool:
        """Whether fields start with spaces. Skipping them slows pandas down."""
        return self.sep != NO_SEPARATOR and f"{self.sep} ".encode() in self.open().read(100_000)

    @cached_property
    def quoted(self) -> bool:
        return self.file.find(b'"', self.offset) >= 0

    @cached_property
    def lines(self) -> int:
        ends = sum(np.count_nonzero(piece == ord("\n")) for piece in self._pieces())
        return int(ends) + (not self.file.endswith(b"\n"))

    def separators(self) -> int:
        """How many separators stand outside quotation marks."""
        total, inside = 0, False
        for piece in self._pieces():
            found = piece == ord(self.sep)
            total += int(np.count_nonzero(found))
            if self.quoted:
                quoted = np.logical_xor.accumulate(piece == ord('"')) ^ inside
                total -= int(np.count_nonzero(found & quoted))
                inside = quoted[-1]
        return total

    def _pieces(self) -> Iterator[Array]:
        text = np.frombuffer(self.file, np.uint8)
        return (text[at : at + _PIECE] for at in range(self.offset, len(text), _PIECE))

"""Tell what separates a text table's fields, and split its lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from bayespsy.core.errors import DataError

#: Stands for the separator of a table with one column.
NO_SEPARATOR = "\x1f"
NAMES = {";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_QUOTED = re.compile(r'"[^"]*"')


def find_separator(start: str) -> str:
    """The separator, from the first lines. A comma comes last, as it may be a decimal mark."""
    lines = [line for line in _QUOTED.sub("q", start).split("\n") if line.strip()]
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
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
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

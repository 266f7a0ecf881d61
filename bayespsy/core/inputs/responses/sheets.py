"""Answers as small integers: in a table of persons by items, or as a list of those given."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.responses.categories import MAX_CATEGORIES
from bayespsy.core.record import Array, Record, replace, saved

MISSING = -1
#: The most items of a test, and of a bank, which is never held as a table unless that is small.
MAX_ITEMS, MAX_BANK = 1000, 20_000
_MAX_BANK_TABLE = 100_000_000
#: With less than this share of a table filled, a list of the answers is quicker to work with.
_SPARSE = 0.25
#: Tables are read in pieces of this many cells, which keeps temporary arrays in the cache.
_PIECE = 100_000


class Listed(Record, tag="listed-codes"):
    """The answers that were given, person by person, and each person's in the order of the items.

    As with a table, its length is the number of persons, and an index selects some of them.
    """

    #: Where each person's answers begin, and at last where they all end.
    starts: Array = saved("starts")
    item: Array = saved("item")
    code: Array = saved("code")
    width: int = saved("width")

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, rows: Any) -> "Listed":
        first = self.starts[:-1][rows]
        lengths = self.starts[1:][rows] - first
        starts = starts_of(lengths)
        at = np.arange(starts[-1]) + np.repeat(first - starts[:-1], lengths)
        return Listed(starts, self.item[at], self.code[at], self.width)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @property
    def person(self) -> Array:
        """Whose each answer is."""
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.starts))

    def rectangles(self, most: int) -> Iterator[tuple[Array, Array]]:
        """Persons with equally many answers, and person by answer their places in the list.

        A rectangle has at most so many answers, or else one person's.
        """
        lengths = np.diff(self.starts)
        order = np.argsort(lengths, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
            length = lengths[alike[0]]
            size = max(most // max(length, 1), 1)
            for rows in np.split(alike, range(size, len(alike), size)):
                yield rows, self.starts[rows, None] + np.arange(length)


Sheet: TypeAlias = Array | Listed


def starts_of(lengths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(lengths)])


def as_listed(sheet: Sheet) -> Listed:
    if isinstance(sheet, Listed):
        return sheet
    given = sheet != MISSING
    item = np.broadcast_to(np.arange(sheet.shape[1], dtype=np.int32), sheet.shape)[given]
    return Listed(starts_of(given.sum(axis=1)), item, sheet[given], sheet.shape[1])


def as_table(sheet: Sheet) -> Array:
    """Person by item, with `MISSING` for no answer. That of a large bank is refused."""
    refuse_large_table(sheet)
    return _filled(sheet) if isinstance(sheet, Listed) else sheet


def is_too_large(sheet: Sheet) -> bool:
    """Whether these answers are too few, among too many items, to be made a table."""
    persons, items = sheet.shape
    return isinstance(sheet, Listed) and items > MAX_ITEMS and persons * items > _MAX_BANK_TABLE


def refuse_large_table(sheet: Sheet) -> None:
    if is_too_large(sheet):
        raise ModelError(
            f"This needs the table of all {len(sheet):,} persons by {sheet.shape[1]:,} items, and "
            f"beyond {MAX_ITEMS:,} items the limit is {_MAX_BANK_TABLE:,} cells. Fit a part of the "
            "bank or of the persons for it; fixed= keeps that on the bank's scale."
        )


def compact(sheet: Sheet) -> Sheet:
    """The answers as a list if they are few, and otherwise as a table."""
    if answer_counts(sheet).mean() < _SPARSE * sheet.shape[1]:
        return as_listed(sheet)
    return _filled(sheet) if isinstance(sheet, Listed) else sheet


def pieces(table: Any) -> Iterator[slice]:
    """Slices of the rows that keep temporary arrays small."""
    width = len(table.code) // max(len(table), 1) if isinstance(table, Listed) else table.shape[1]
    size = max(_PIECE // max(width, 1), 1)
    return (slice(start, start + size) for start in range(0, len(table), size))


def answer_counts(sheet: Sheet) -> Array:
    """How many items each person answered."""
    if isinstance(sheet, Listed):
        return np.diff(sheet.starts)
    if sheet.min(initial=0) != MISSING:
        return np.full(len(sheet), sheet.shape[1])
    return np.count_nonzero(sheet != MISSING, axis=1)


def count_values(sheet: Sheet, counted: Array) -> Array:
    """How many persons chose each value, item by value."""
    width = MAX_CATEGORIES + 2
    first = np.arange(sheet.shape[1]) * width - MISSING
    if isinstance(sheet, Listed):
        cells = iter([(first[sheet.item] + sheet.code)[np.repeat(counted, answer_counts(sheet))]])
    else:
        codes = sheet if counted.all() else sheet[counted]
        cells = ((codes[rows] + first).ravel() for rows in pieces(codes))
    tallies = (np.bincount(some, None, first.size * width) for some in cells)
    return sum(tallies, np.zeros(first.size * width, int)).reshape(-1, width)[:, 1:]


def of_items(sheet: Sheet, chosen: Array) -> Sheet:
    """The answers to the items that a mask marks."""
    if chosen.all():
        return sheet
    if not isinstance(sheet, Listed):
        return sheet[:, chosen]
    kept, place = chosen[sheet.item], np.cumsum(chosen, dtype=np.int32) - 1
    starts = starts_of(kept)[sheet.starts]
    return Listed(starts, place[sheet.item[kept]], sheet.code[kept], int(chosen.sum()))


def lowered(sheet: Sheet, chosen: Array) -> Sheet:
    """With one taken off the answers to the items that a mask marks."""
    if isinstance(sheet, Listed):
        return replace(sheet, code=sheet.code - chosen[sheet.item])
    return sheet - ((sheet != MISSING) & chosen)


def distinct_patterns(codes: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The distinct rows of ``codes``, the total weight of each, and each person's row."""
    person, pattern = find_patterns(codes)
    return codes[person], np.bincount(pattern, weights), pattern


def find_patterns(sheet: Sheet) -> tuple[Array, Array]:
    """A person with each distinct pattern of answers, and each person's pattern."""
    pattern = _number_lists(sheet) if isinstance(sheet, Listed) else _number_rows(sheet)
    person = np.empty(pattern.max() + 1, np.int64)
    person[pattern] = np.arange(len(sheet))
    return person, pattern


def _number_rows(codes: Array) -> Array:
    base = max(int(codes.max()) + 1 - min(int(codes.min()), 0), 2)
    width = int(62 // np.log2(base))
    pattern = np.zeros(len(codes), np.int64)
    for start in range(0, codes.shape[1], width):
        part = codes[:, start : start + width]
        powers = base ** np.arange(part.shape[1])[::-1]
        key = np.concatenate([part[rows] @ powers for rows in pieces(part)])
        key = np.unique(key, return_inverse=True)[1]
        pattern = np.unique(pattern * len(codes) + key, return_inverse=True)[1] if start else key
    return pattern


def _number_lists(answers: Listed) -> Array:
    """Lists are sorted as bytes, so that persons with the same items end up side by side."""
    pattern, used = np.zeros(len(answers), np.int64), 0
    for rows, at in answers.rectangles(len(answers.code)):
        items = answers.item[at].astype(">u2").view(np.int8)
        keys = np.column_stack([items, answers.code[at], np.zeros(len(rows), np.int8)])
        distinct, key = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], return_inverse=True)
        pattern[rows], used = used + key, used + len(distinct)
    return pattern


def _filled(answers: Listed) -> Array:
    codes = np.full(answers.shape, MISSING, np.int8)
    codes[answers.person, answers.item] = answers.code
    return codes

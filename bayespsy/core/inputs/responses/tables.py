"""The user's responses before they are read: a column for each item, or a row for each answer."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import as_categories
from bayespsy.core.inputs.frames import clean_name, get_column
from bayespsy.core.inputs.options import count, listing, locate, quote
from bayespsy.core.inputs.responses.categories import Answers, is_right_or_wrong, own_order
from bayespsy.core.inputs.responses.codes import read_codes, read_column
from bayespsy.core.inputs.responses.sheets import MISSING, Listed, starts_of
from bayespsy.core.record import Array, Record, replace

_ROLES = ("person", "item", "response")


class Wide(Record):
    """One row a person and one column an item."""

    frame: pd.DataFrame

    @property
    def persons(self) -> pd.Index:
        return self.frame.index

    @property
    def items(self) -> pd.Index:
        return self.frame.columns

    def column(self, j: int) -> pd.Series:
        return self.frame.iloc[:, j]

    def own_orders(self, wanted: Array) -> list[Answers]:
        """The order of answers that each wanted item's type declares, if any."""
        asked = wanted & [isinstance(dtype, pd.CategoricalDtype) for dtype in self.frame.dtypes]
        return [own_order(self.column(j)) if x else None for j, x in enumerate(asked)]

    def worded(self, wanted: Array) -> Array:
        """A mask of the wanted items that have truth values, or words for right and wrong."""
        asked = wanted & [dtype.kind not in "iuf" for dtype in self.frame.dtypes]
        return np.array([x and is_right_or_wrong(self.column(j)) for j, x in enumerate(asked)])

    def read(self, answers: Sequence[Answers]) -> Array:
        return read_codes(self.frame, answers)


class Long(Record):
    """One row an answer, with the methods of `Wide`. Persons and items are sorted as by a pivot."""

    frame: pd.DataFrame
    #: The columns of the person, the item and the response.
    names: tuple[Hashable, ...]
    persons: pd.Index
    items: pd.Index
    #: Each row's place among the persons, and among the items.
    person: Array
    item: Array

    @property
    def response(self) -> pd.Series:
        return self.frame[self.names[2]]

    def column(self, j: int) -> pd.Series:
        return self.response.iloc[self._rows[j]].rename(self.items[j])

    def own_orders(self, wanted: Array) -> list[Answers]:
        order = own_order(self.response) if wanted.any() else None
        return [order if x else None for x in wanted]

    def worded(self, wanted: Array) -> Array:
        if self.response.dtype.kind in "iuf" or not wanted.any():
            return np.zeros(len(wanted), bool)
        if is_right_or_wrong(self.response):
            return wanted
        return np.array([x and is_right_or_wrong(self.column(j)) for j, x in enumerate(wanted)])

    def read(self, answers: Sequence[Answers]) -> Listed:
        codes = self._codes(answers)
        rows = np.argsort(self.cells, kind="stable")
        rows = rows[codes[rows] != MISSING]
        starts = starts_of(np.bincount(self.person[rows], minlength=len(self.persons)))
        return Listed(starts, self.item[rows], codes[rows], len(self.items))

    @property
    def cells(self) -> Array:
        """Each row's place in the table of persons by items."""
        return self.person.astype(np.int64) * len(self.items) + self.item

    def among(self, labels: tuple[str, ...]) -> "Long":
        """The same answers, as those to some of these items."""
        place = pd.Index(labels).get_indexer(self.items.map(str)).astype(np.int32)
        if (place < 0).any():
            raise DataError(
                f"The new responses have the items {listing(self.items[place < 0])}, which were "
                "not fitted. If they were, under other names, rename them; if not, drop their rows."
            )
        return replace(self, items=pd.Index(labels), item=place[self.item])

    def _codes(self, answers: Sequence[Answers]) -> Array:
        if len(set(answers)) == 1:
            # If the column cannot be read whole, the error is to name the item.
            with suppress(DataError):
                return read_column(self.response, answers[0])
        codes = np.empty(len(self.item), np.int8)
        for j, rows in enumerate(self._rows):
            codes[rows] = read_column(self.column(j), answers[j])
        return codes

    @cached_property
    def _rows(self) -> list[Array]:
        ends = np.cumsum(np.bincount(self.item, minlength=len(self.items)))
        return np.split(np.argsort(self.item, kind="stable"), ends[:-1])


Table: TypeAlias = Wide | Long


def read_long(frame: pd.DataFrame, names: Any) -> Long:
    """A long table, from the names of its person, item and response columns or index levels."""
    names = _read_names(names)
    if levels := [name for name in names if name in frame.index.names and name not in frame]:
        frame = frame.assign(**{str(name): frame.index.get_level_values(name) for name in levels})
    for name, role in zip(names, _ROLES, strict=True):
        get_column(frame, name, f"the {role} in long=")
    (persons, person), (items, item) = (_read_ids(frame[names[k]], _ROLES[k]) for k in (0, 1))
    if (twice := items.map(str).duplicated()).any():
        raise DataError(f"The item {listing(items[twice])} is written as text and as a number.")
    table = Long(frame, names, persons, items, person, item)
    _refuse_repeats(table)
    return table


def _read_names(names: Any) -> tuple[Hashable, ...]:
    given = list(names) if types.is_list_like(names, allow_sets=False) else []
    named = not types.is_dict_like(names) and all(isinstance(name, Hashable) for name in given)
    if not named or len(given) != 3 or len(set(given)) != 3:
        raise ModelError(
            "long takes the names of three different columns: the person's, the item's and the "
            "response's, as in long=('person', 'item', 'response')."
        )
    return tuple(map(clean_name, given))


def _read_ids(column: pd.Series, role: str) -> tuple[pd.Index, Array]:
    ids = as_categories(column, ids=True)
    if (missing := ids.codes < 0).any():
        raise DataError(
            f"The {role}, {quote(column.name)}, {locate(column, missing)}, so those answers cannot "
            "be placed. Fill it in, or drop those rows."
        )
    return ids.categories.rename(column.name), ids.codes.astype(np.int32)


def _refuse_repeats(table: Long) -> None:
    if np.diff(np.sort(table.cells)).all():
        return
    again = pd.Series(table.cells).duplicated().to_numpy()
    row = int(again.argmax())
    raise DataError(
        f"Person {quote(table.persons[table.person[row]])} has more than one row for item "
        f"{quote(table.items[table.item[row]])}; in all, {count(again.sum(), 'row')} repeat an "
        f"earlier one's person and item (first: row {quote(table.frame.index[row])}). Check that "
        "long= names the person, the item and the response, in this order. If different persons "
        "or sittings share an id, give each its own; if an item was tried again, keep one answer."
    )

"""What is known of the persons of a long table, with one value for each."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.frames import as_frame, clean_name, column_or_values, get_column
from bayespsy.core.inputs.levels import spelling_key
from bayespsy.core.inputs.options import count, quote
from bayespsy.core.inputs.responses.tables import Long
from bayespsy.core.record import Array


class Roster:
    """The other columns of a long table, and those of ``data``, which come first."""

    def __init__(self, table: Long, data: Any) -> None:
        self.table = table
        #: Frames, each with the person of each row, or -1 if that is no one of the table.
        self.sources = [(table.frame.drop(columns=list(table.names)), table.person)]
        if data is not None:
            frame = as_frame(data)
            own = frame.drop(columns=list(table.names), errors="ignore")
            self.sources.insert(0, (own, self._persons_of(data, frame, "data")))

    @property
    def heading(self) -> pd.DataFrame:
        """A frame without rows that has all the columns."""
        return pd.DataFrame({name: x[:0] for frame, _ in self.sources for name, x in frame.items()})

    def columns(self, names: Iterable[Hashable], role: str) -> pd.DataFrame:
        return pd.DataFrame({name: self._column(name, role) for name in names}, self.table.persons)

    def values(self, given: Any, role: str) -> pd.Series | None:
        """From a column's name, a Series by person, or values for the rows of the long table."""
        if given is None:
            return None
        if isinstance(given, str | int | np.integer):
            return self._column(clean_name(given), role)
        column = given
        if not isinstance(given, pd.Series):
            rows = len(given) if hasattr(given, "__len__") else 0
            index = pd.RangeIndex(rows) if rows else self.table.persons
            column = column_or_values(pd.DataFrame(index=index), given, role)
        return self._by_person(column.rename(role), self._persons_of(given, column, role))

    def _column(self, name: Hashable, role: str) -> pd.Series:
        get_column(self.heading, name, role)
        frame, person = next(source for source in self.sources if name in source[0])
        return self._by_person(frame[name], person)

    def _persons_of(self, given: Any, rows: pd.DataFrame | pd.Series, what: str) -> Array:
        """Whose each row is."""
        table, name, index = self.table, self.table.names[0], rows.index
        if isinstance(rows, pd.DataFrame) and name in rows:
            return self._places(pd.Index(rows[name]), what)
        if name in index.names:
            return self._places(index.get_level_values(name), what)
        if not isinstance(given, pd.DataFrame | pd.Series):
            return self._by_position(len(rows), what)
        if index.equals(table.frame.index):
            return table.person
        if isinstance(index, pd.RangeIndex) and len(index) > len(table.persons):
            raise DataError(
                f"The rows of {what} are only numbered, so it is not clear whose they are. Index "
                f"it by {quote(name)}."
            )
        return self._places(index, what)

    def _by_position(self, n: int, what: str) -> Array:
        """Bare values by person are taken only if the persons appear in their sorted order."""
        table = self.table
        if n == len(table.person):
            return table.person
        if n == len(table.persons) and (np.diff(pd.unique(table.person)) > 0).all():
            return np.arange(n)
        raise DataError(
            f"It is not clear whose the {count(n, 'value')} of {what} are. Give one for each of "
            f"the long table's {count(len(table.person), 'row')}, or index them by "
            f"{quote(table.names[0])}."
        )

    def _places(self, ids: pd.Index, what: str) -> Array:
        persons = self.table.persons
        if persons.dtype.kind == "O":
            codes, distinct = pd.factorize(ids, use_na_sentinel=False)
            place = persons.map(spelling_key).get_indexer(distinct.map(spelling_key))[codes]
        else:
            place = persons.get_indexer(ids)
        if (absent := np.bincount(place + 1, minlength=len(persons) + 1)[1:] == 0).any():
            raise DataError(
                f"{what} has no row for {count(absent.sum(), 'person')} of the responses (first: "
                f"{quote(persons[absent][0])}). Index it by {quote(self.table.names[0])}, with the "
                "ids written alike, and add those persons or drop their answers."
            )
        return place

    def _by_person(self, column: pd.Series, person: Array) -> pd.Series:
        """A person's value may be left blank in some rows, but must not differ."""
        codes, persons = pd.factorize(column)[0], self.table.persons
        row, filled = np.zeros(len(persons) + 1, np.intp), np.flatnonzero(codes >= 0)
        row[person] = np.arange(len(person))
        row[person[filled]] = filled
        if (differs := (codes != codes[row][person]) & (codes >= 0) & (person >= 0)).any():
            first = int(differs.argmax())
            raise DataError(
                f"{quote(column.name)} must be the same in all of a person's rows, but person "
                f"{quote(persons[person[first]])} has {quote(column.iloc[first])} and "
                f"{quote(column.iloc[row[person[first]]])}. Correct it; or if these are different "
                "persons, give each an id of their own."
            )
        return column.iloc[row[:-1]].set_axis(persons)

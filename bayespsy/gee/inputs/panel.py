"""Place each row in its cluster and at its time."""

import re
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import (
    ISO_DATE,
    MISSING_MARKS,
    as_categories,
    as_numbers,
    holds_numbers,
    locate,
)
from bayespsy.core.inputs.frames import column_or_values
from bayespsy.core.inputs.options import listing, quote
from bayespsy.core.record import Array, Record, saved
from bayespsy.gee.inputs.clusters import Clusters


class Panel(Record, tag="gee-panel"):
    """The rows that are used, sorted by cluster and then by time.

    Attributes
    ----------
    rows, index
        Each row's position in the user's frame, and that frame's index.
    groups, sizes
        Each cluster's identifying columns, and its number of rows.
    times
        Each row's place among the distinct times. Without ``time_name``, in its cluster.
    time_labels, clock
        The distinct times as the user knows them, and as numbers whose differences are lags.
        Labels that have no order have no clock.
    """

    rows: Array = saved("rows")
    index: pd.Index = saved("index")
    groups: pd.DataFrame = saved("groups")
    sizes: Array = saved("sizes")
    times: Array = saved("times")
    time_name: str | None = saved("time_name")
    time_labels: pd.Index = saved("time_labels")
    clock: Array | None = saved("clock")

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters(self.sizes, self.times)

    @property
    def paired(self) -> bool:
        """Whether any cluster has more than one row."""
        return bool(self.sizes.max() > 1)

    def ordered_clock(self, needed_by: str) -> Array:
        """The clock, for something that needs each cluster's rows at distinct times, in order."""
        if self.clock is None:
            raise DataError(
                f"The time {self.time_name!r} has the labels {listing(self.time_labels, 4)}, whose "
                f"order is not known, and {needed_by} needs it. Give numbers, dates, or "
                "pd.Categorical(..., categories=[...], ordered=True)."
            )
        repeats = np.append(False, np.diff(self.times) == 0)
        repeats[self.clusters.bounds[:-1]] = False
        if row := int(repeats.argmax()):
            cluster = np.searchsorted(self.clusters.bounds, row, side="right") - 1
            raise DataError(
                f"Cluster {listing(self.groups.iloc[cluster])} has the time {self.time_name!r} = "
                f"{quote(self.time_labels[self.times[row]])} twice (first: row "
                f"{quote(self.index[self.rows[row]])}), but {needed_by} needs distinct times. If "
                "ids repeat across centres, list both columns in groups=. If rows do share a time, "
                'as two eyes at a visit or the patients of a period do, use corr="nested" or '
                f'"decay" with subgroups={self.time_name!r}. Drop a row only if it is a true copy.'
            )
        return self.clock

    def name_of(self, cluster: int) -> str:
        """A cluster as a message names it."""
        return ", ".join(f"{name} {quote(x.iloc[cluster])}" for name, x in self.groups.items())

    def warn_of_guessed_order(self) -> None:
        """Without ``time``, rows count as consecutive visits. Warn where that looks doubtful."""
        within = np.delete(np.diff(self.rows), self.clusters.bounds[1:-1] - 1)
        if np.ptp(self.sizes) or (within != within[:1]).any():
            doubt = (
                "There is no time=, so each cluster's rows count as consecutive visits, in the "
                "frame's order. Clusters differ in size or are scattered, so visits may be missed "
                "or out of order: give time=."
            )
            warn(DataWarning(doubt))


class Subgroups(Record, tag="gee-subgroups"):
    """Each of the panel's rows by its place among the distinct subgroups, and those as numbers."""

    name: str = saved("name")
    places: Array = saved("places")
    clock: Array | None = saved("clock")


def read_subgroups(column: pd.Series, panel: Panel) -> Subgroups:
    column = column.iloc[panel.rows]
    if not is_clock(column):
        return Subgroups(str(column.name), _text_ids(column).astype(np.int64), None)
    places, _, clock = _read_times(column)
    return Subgroups(str(column.name), places, clock)


def is_clock(column: pd.Series) -> bool:
    """Whether a column holds numbers, dates or ordered labels, and not mere names."""
    column = column.dropna()
    if getattr(column.dtype, "ordered", False) or _as_dates(column).dtype.kind in "biufmM":
        return True
    return bool(
        pd.to_numeric(pd.Series(column.unique()).astype(str), errors="coerce").notna().all()
    )


def group_columns(frame: pd.DataFrame, groups: Any) -> list[pd.Series]:
    """The columns that identify a cluster together."""
    if groups is None or (isinstance(groups, list | tuple) and not groups):
        raise ModelError("groups must name the column, or the columns, that identify a cluster.")
    several = isinstance(groups, list | tuple) and (
        len(groups) != len(frame)
        or all(isinstance(name, Hashable) and name in frame for name in groups)
    )
    return [column_or_values(frame, g, "groups") for g in (groups if several else [groups])]


def has_time(column: pd.Series) -> Array:
    """A mask of the rows whose time is there."""
    if types.is_numeric_dtype(column) or column.dtype.kind in "mM":
        return column.notna().to_numpy()
    return as_categories(column).codes >= 0


def read_panel(groups: list[pd.Series], time: pd.Series | None, used: Array) -> Panel:
    """Sort the rows of the mask ``used``."""
    cluster = _cluster_numbers([column[used] for column in groups])
    sizes = np.bincount(cluster)
    starts = np.cumsum(sizes) - sizes
    if time is None:
        order = np.argsort(cluster, kind="stable")
        times = np.arange(len(order)) - np.repeat(starts, sizes)
        labels = pd.RangeIndex(1, sizes.max() + 1)
        clock: Array | None = labels.to_numpy(dtype=float)
    else:
        times, labels, clock = _read_times(time[used])
        order = np.argsort(cluster * len(labels) + times, kind="stable")
        times = times[order]
    rows = np.flatnonzero(used)[order]
    names = pd.concat([c.iloc[rows[starts]].reset_index(drop=True) for c in groups], axis=1)
    name = None if time is None else str(time.name)
    return Panel(rows, groups[0].index, names, sizes, times.astype(np.int32), name, labels, clock)


def _cluster_numbers(columns: list[pd.Series]) -> Array:
    numbers = None
    for column in columns:
        plain = types.is_numeric_dtype(column)
        codes = pd.factorize(column, sort=True)[0] if plain else _text_ids(column)
        if (codes < 0).any():
            raise DataError(
                f"The group {quote(column.name)} {locate(column, codes < 0)}. Fill it in, or drop "
                "those rows. Use .ffill() only if each cluster's rows lie together and just its "
                "first has the id."
            )
        codes = codes.astype(np.int64)
        if numbers is not None:
            codes = pd.factorize(numbers * (codes.max() + 1) + codes, sort=True)[0]
        numbers = codes
    return np.asarray(numbers)


def _text_ids(column: pd.Series) -> Array:
    """Each row's code, which is -1 if its id is missing, or is a mark for that among numbers."""
    ids = as_categories(column, ids=True)
    marks = ids.categories.astype(str).str.casefold().isin(MISSING_MARKS)
    lacking = marks[ids.codes] if marks.any() and holds_numbers(column) else False
    return np.where(lacking, -1, ids.codes)


def _read_times(column: pd.Series) -> tuple[Array, pd.Index, Array | None]:
    """Each row's place among the distinct times, their labels, and their clock."""
    column = _as_dates(column)
    if column.dtype.kind in "mM":
        codes, dates = pd.factorize(column, sort=True)
        moments = dates
        if getattr(dates, "tz", None) and len(set(dates.time)) == 1:
            # Dates are whole days apart, also when the clocks change between them.
            moments = dates.tz_localize(None)
        return codes, dates, np.asarray((moments - moments[0]) / pd.Timedelta(days=1), dtype=float)
    ordered = getattr(column.dtype, "ordered", False)
    numeric = holds_numbers(column)
    if numeric and ordered:
        levels = pd.to_numeric(as_categories(column).categories, errors="coerce")
        numeric = not levels.hasnans and levels.is_monotonic_increasing
    if numeric:
        codes, clock = pd.factorize(as_numbers(column), sort=True)
        # Times that differ by rounding alone are one time.
        digits = 7 if column.dtype == np.float32 else 14
        apart = np.append(True, np.diff(clock) > 10.0**-digits * np.abs(clock).max())
        codes, clock = (np.cumsum(apart) - 1)[codes], clock[apart]
        whole = (clock == clock.round()).all() and np.abs(clock).max() < 2**53
        return codes, pd.Index(clock.astype(int) if whole else clock), clock
    labels = as_categories(column)
    steps = _steps(column) if ordered else None
    return labels.codes.astype(np.int64), pd.Index(labels.categories.map(str)), steps


def _steps(column: pd.Series) -> Array:
    """The place of each label that occurs among all the declared ones, so that gaps stay gaps."""
    names = [str(name) for name in column.cat.categories]
    counted = [[int(n) for n in re.findall(r"\d+", name)] for name in names]
    alike = len({re.sub(r"\d+", "", name) for name in names}) == 1
    if alike and names == sorted(names) and counted != sorted(counted):
        warn(
            DataWarning(
                f"The time {quote(column.name)} is ordered alphabetically: {listing(names, 5)}. "
                "If that is not the order of the visits, list its categories in order."
            )
        )
    return np.unique(column.cat.codes) + 1.0


def _as_dates(column: pd.Series) -> pd.Series:
    """Date objects and ISO text as dates, and periods as their numbers. Others stay as they are."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.Series(column.array.asi8, column.index, name=column.name)
    if types.is_numeric_dtype(column) or isinstance(column.dtype, pd.DatetimeTZDtype):
        return column
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM":
        return column
    codes, distinct = pd.factorize(column)
    text = pd.Index([str(value).strip() for value in distinct])
    if column.dtype.kind == "m":
        return pd.Series(pd.to_timedelta(text)[codes], column.index, name=column.name)
    if not text.str.fullmatch(ISO_DATE).all():
        return column
    if text.str[10:19].nunique() == 1:
        text = text.str.replace(r"(?<=:\d\d)[+-]\d\d:?\d\d$", "", regex=True)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True).tz_localize(None)
    if dates.hasnans:
        where = locate(column, np.asarray(dates.isna())[codes])
        raise DataError(f"The time {quote(column.name)} {where}, which is no date. Correct it.")
    return pd.Series(dates[codes], column.index, name=column.name)

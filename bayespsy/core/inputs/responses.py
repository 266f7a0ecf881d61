"""Read a table of item responses."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_numbers, as_weights, is_yes_no, locate
from bayespsy.core.inputs.frames import as_frame, clean_name, is_unnamed
from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.record import Array, Record, replace, saved

MAX_ITEMS = 1000
MAX_CATEGORIES = 50
MISSING = -1

#: Tables are read in pieces of this many cells, which keeps temporary arrays in the cache.
_PIECE = 100_000


class Responses(Record, tag="responses"):
    """Checked responses, one row a person.

    ``codes`` counts each item's categories from 0, with `MISSING` for no answer, and ``lowest``
    is the value that the user's table has for category 0. A person without answers has the
    weight zero.
    """

    codes: Array = saved("codes")
    weights: Array = saved("weights")
    persons: pd.Index = saved("persons")
    items: tuple[Hashable, ...] = saved("items")
    categories: Array = saved("categories")
    lowest: int = saved("lowest")
    coding: str | None = saved("coding")

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.items))

    def like(self, data: Any) -> "Responses":
        """New persons' responses to the same items, in the same coding."""
        if isinstance(data, pd.Series) and set(self.labels) <= set(data.index.map(str)):
            data = data.to_frame().T
        frame = as_frame(data, "responses", prefix="item")
        nameless = list(frame) == [f"item{j + 1}" for j in range(len(self.items))]
        if nameless and not hasattr(data, "columns") and not isinstance(data, Mapping):
            frame.columns = self.labels
        frame.columns = frame.columns.map(str)
        if absent := [label for label in self.labels if label not in frame]:
            raise DataError(
                f"The new responses lack the items {listing(absent)}. Add a column for each, "
                "with NaN where an item was not given."
            )
        frame = frame[list(self.labels)]
        codes = _read_codes(frame)
        if self.lowest:
            # No and yes are the first two categories, whatever numbers the fitted data had.
            words = np.array([is_yes_no(column) for _, column in frame.items()])
            codes += words & (codes != MISSING)
        tops = self.lowest + self.categories - 1
        _refuse_outside(frame, codes, self.lowest, tops, "the fitted item")
        codes -= (codes != MISSING) * np.int8(self.lowest)
        answered = (codes != MISSING).any(axis=1)
        return replace(self, codes=codes, weights=answered.astype(float), persons=frame.index)


def read_responses(data: Any, weights: Any = None, *, binary: bool, model: str) -> Responses:
    """Check responses for a ``model``, named as in "a 2PL item", with two categories or more."""
    frame = as_frame(data, "responses", prefix="item")
    named = isinstance(weights, str | int | np.integer) and clean_name(weights) in frame.columns
    items = frame.drop(columns=clean_name(weights)) if named else frame
    if items.shape[1] > MAX_ITEMS:
        raise ModelError(
            f"There are {items.shape[1]:,} items, and the limit is {MAX_ITEMS:,}. Check that "
            "rows are persons and columns are items."
        )
    if isinstance(weights, str) and not named:
        as_weights(frame, weights)
    codes = _read_codes(items)
    person_weights = as_weights(frame, weights, used=(codes != MISSING).any(axis=1))
    chosen = _count_values(codes, person_weights > 0)
    lowest = _lowest_value(chosen)
    _refuse_total(items, codes, chosen)
    tops = np.full(len(chosen), lowest + 1) if binary else _top_values(chosen, lowest)
    _refuse_outside(items, codes, lowest, tops, f"a {model} item")
    _refuse_gaps(items.columns, chosen, lowest)
    categories = np.count_nonzero(chosen, axis=1)
    if not person_weights.all():
        whose = "among the rows that have weight, it"
        _refuse_outside(items, codes, lowest, lowest + categories - 1, whose)
    _warn_of_codes(items.columns, codes, chosen)
    if lowest:
        codes -= codes != MISSING
    coding = _describe_coding(items, lowest, int(categories.max()))
    return Responses(
        codes, person_weights, frame.index, tuple(items.columns), categories, lowest, coding
    )


def distinct_patterns(codes: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The distinct rows of ``codes``, the total weight of each, and each person's row."""
    base = max(int(codes.max()) + 1 - min(int(codes.min()), 0), 2)
    width = int(62 // np.log2(base))
    pattern = np.zeros(len(codes), np.int64)
    for start in range(0, codes.shape[1], width):
        part = codes[:, start : start + width]
        powers = base ** np.arange(part.shape[1])[::-1]
        key = np.concatenate([part[rows] @ powers for rows in _pieces(part)])
        key = np.unique(key, return_inverse=True)[1]
        pattern = np.unique(pattern * len(codes) + key, return_inverse=True)[1] if start else key
    person = np.empty(pattern.max() + 1, np.int64)
    person[pattern] = np.arange(len(codes))
    return codes[person], np.bincount(pattern, weights), pattern


def _pieces(table: Any) -> Iterator[slice]:
    size = max(_PIECE // table.shape[1], 1)
    return (slice(start, start + size) for start in range(0, len(table), size))


def _read_codes(items: pd.DataFrame) -> Array:
    """The values as small integers, not yet counted from zero."""
    if items.shape[1] == 0:
        raise DataError("There are no items in responses. Give one column for each item.")
    for name in filter(is_unnamed, items.columns.tolist()):
        raise DataError(
            f"Column {quote(name)} is a saved row index, not an item. Drop it, or read the file "
            "with index_col=0."
        )
    codes = np.empty(items.shape, np.int8)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(items.dtypes)):
        for rows in _pieces(items):
            codes[rows], bad = _as_codes(items.iloc[rows].to_numpy(dtype=float))
            if bad.any():
                break
        else:
            return codes
    for j, (name, column) in enumerate(items.items()):
        values = as_numbers(column, "Item")
        codes[:, j], bad = _as_codes(values)
        if bad.any():
            raise DataError(
                f"Item {quote(name)} {locate(column, bad)}; responses are whole numbers in at most "
                f"{MAX_CATEGORIES} categories, from 0 or 1. {_remedy(values, bad)}"
            )
    return codes


def _as_codes(values: Array) -> tuple[Array, Array]:
    """The codes, and a mask of the values that are no category. Only NaN becomes `MISSING`."""
    missing = np.isnan(values)
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.int8)
    bad = ((codes != values) | (codes < 0) | (codes > MAX_CATEGORIES)) & ~missing
    codes[missing] = MISSING
    return codes, bad


def _remedy(values: Array, bad: Array) -> str:
    if len(np.unique(values[bad])) > 2:
        return "If the column is an id, a total or a covariate, drop it from the responses."
    return f'If {quote(values[bad][0])} means "not answered", replace it with NaN.'


def _count_values(codes: Array, counted: Array) -> Array:
    """How many persons chose each value, item by value."""
    codes, width = codes if counted.all() else codes[counted], MAX_CATEGORIES + 2
    first = np.arange(codes.shape[1]) * width - MISSING
    tallies = (
        np.bincount((codes[r] + first).ravel(), None, first.size * width) for r in _pieces(codes)
    )
    return sum(tallies, np.zeros(first.size * width, int)).reshape(-1, width)[:, 1:]


def _lowest_value(chosen: Array) -> int:
    """1 if most items that vary are coded from 1, and otherwise 0."""
    varied = chosen[np.count_nonzero(chosen, axis=1) > 1]
    return int(len(varied) > 0 and np.mean(varied[:, 0] == 0) > 0.5)


def _top_values(chosen: Array, lowest: int) -> Array:
    """Each rating item's highest possible value. One far beyond all others is a missing code."""
    used = np.flatnonzero(chosen.any(axis=0))
    leaps = used[:-1][(np.diff(used) > 2) & (used[:-1] > lowest)]
    return np.full(len(chosen), min(leaps, default=lowest + MAX_CATEGORIES - 1))


def _refuse_total(items: pd.DataFrame, codes: Array, chosen: Array) -> None:
    """An id or a total on a short table can pass for a rating with many categories."""
    sizes = np.count_nonzero(chosen, axis=1)
    j = int(sizes.argmax())
    if sizes[j] <= max(2, np.median(sizes)):
        return
    others = codes.sum(axis=1, where=codes > 0) - codes[:, j]
    is_total = np.all((codes[:, j] == others) | (codes[:, j] == MISSING))
    is_id = chosen[j].max() == 1 and sizes[j] > 5
    if is_total or is_id:
        what = "the total of the other columns" if is_total else "an id: it differs in every row"
        raise DataError(f"Column {quote(items.columns[j])} is {what}. Drop it from the responses.")


def _refuse_outside(items: pd.DataFrame, codes: Array, low: int, tops: Array, whose: str) -> None:
    outside = codes.max(axis=0) > tops
    for j in np.flatnonzero(outside | (codes == 0).any(axis=0) if low else outside):
        column, values = items.iloc[:, j], codes[:, j]
        bad = ((values < low) | (values > tops[j])) & (values != MISSING)
        span = f"{low} {'and' if tops[j] == low + 1 else 'to'} {tops[j]}"
        raise DataError(
            f"Item {quote(column.name)} {locate(column, bad)}; {whose} takes {span}. "
            f"{_remedy(values, bad)} All items must share one coding."
        )


def _refuse_gaps(names: pd.Index, chosen: Array, lowest: int) -> None:
    sizes = np.count_nonzero(chosen, axis=1)
    beyond = np.arange(chosen.shape[1]) >= lowest + sizes[:, None]
    for j in np.flatnonzero((sizes < 2) | (chosen * beyond).any(axis=1)):
        name, values = quote(names[j]), np.flatnonzero(chosen[j])
        if len(values) < 2:
            what = f"Everyone gave the answer {values[0]} to" if len(values) else "No one answered"
            raise DataError(f"{what} item {name}, so it cannot be estimated. Drop the item.")
        unused = sorted(set(range(lowest, values[-1])) - set(values))
        raise DataError(
            f"No one chose {listing(unused)} on item {name}, though "
            f"{count(chosen[j, values[-1]], 'person')} chose {values[-1]}. Recode the item so that "
            f"its categories run from {lowest} without gaps, which changes its scores; or, if "
            f'{values[-1]} means "not answered", replace it with NaN.'
        )


def _warn_of_codes(names: pd.Index, codes: Array, chosen: Array) -> None:
    """A 0 or 9 that adjoins a rating scale leaves no gap, so it is told by who chose it.

    Those who choose an end of a scale are extreme on the other items too; non-response is not.
    """
    long = np.count_nonzero(chosen, axis=1) > 3
    last_is_nine = (chosen[:, 9] > 0) & ~chosen[:, 10:].any(axis=1)
    for code, beside, suspect in ((0, 1, long & (chosen[:, 0] > 0)), (9, 8, long & last_is_nine)):
        if suspect.any() and _is_central(codes[:: -(-len(codes) // 20_000)], suspect, code, beside):
            warn(
                DataWarning(
                    f"The value {code} of {listing(names[suspect], 3)} is read as an end of the "
                    "scale, but those who chose it are not extreme on the other items. If it means "
                    '"not answered", replace it with NaN.'
                )
            )


def _is_central(codes: Array, suspect: Array, code: int, beside: int) -> bool:
    """Whether those who chose ``code`` are clearly less extreme than those who chose ``beside``."""
    doubted = (codes == code) & suspect
    counted = (codes != MISSING) & ~doubted
    centred = (codes - (codes * counted).sum(0) / np.maximum(counted.sum(0), 1)) * counted
    others = counted.sum(axis=1, keepdims=True) - counted
    rest = (centred.sum(axis=1, keepdims=True) - centred) / np.maximum(others, 1)
    outward = rest * np.sign((centred * rest).sum(axis=0)) * np.sign(code - beside)
    ends = outward[doubted & (others > 0)]
    neighbours = outward[(codes == beside) & suspect & (others > 0)]
    if min(len(ends), len(neighbours)) < 10:
        return False
    # A person counts once for each item, which the margin of five errors allows for.
    error = np.sqrt(ends.var() / len(ends) + neighbours.var() / len(neighbours))
    return ends.mean() < min(neighbours.mean() / 2, neighbours.mean() - 5 * error)


def _describe_coding(items: pd.DataFrame, lowest: int, categories: int) -> str | None:
    if lowest:
        return f"Responses coded 1 to {categories} are scored 0 to {categories - 1}."
    if any(dtype.kind not in "iuf" for dtype in set(items.dtypes)) and any(
        is_yes_no(column) for _, column in items.items()
    ):
        return "Yes and True are scored 1; no and False, 0."
    return None

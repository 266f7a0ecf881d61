"""Read a table of item responses."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, warn
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import listing, quote
from bayespsy.core.inputs.responses import checks
from bayespsy.core.inputs.responses.categories import Answers, category_scores, read_categories
from bayespsy.core.inputs.responses.shapes import (
    holds_strings,
    item_columns,
    refuse_many_items,
    split_strings,
)
from bayespsy.core.inputs.responses.sheets import (
    MAX_ITEMS,
    Sheet,
    answer_counts,
    as_table,
    compact,
    count_values,
    lowered,
    of_items,
)
from bayespsy.core.inputs.responses.tables import Long, Table, Wide, read_long
from bayespsy.core.inputs.responses.weights import Weighting
from bayespsy.core.record import Array, Record, replace, saved


class Responses(Record, tag="responses"):
    """Checked responses, one row a person.

    ``sheet`` counts each item's categories from 0, and `codes` is that as a table. ``declared``
    holds the answers of the items whose order the user gave. For the other items,
    ``lowest`` is the value that the user's table has for category 0. A person without answers has
    the weight zero. The weights count persons, unless they are ``sampled``: sampling weights with
    the mean one.
    """

    sheet: Sheet = saved("codes")
    weights: Array = saved("weights")
    persons: pd.Index = saved("persons")
    items: tuple[Hashable, ...] = saved("items")
    categories: Array = saved("categories")
    lowest: int = saved("lowest")
    coding: str | None = saved("coding")
    declared: tuple[Answers, ...] = saved("declared", default=())
    sampled: bool = saved("sampled", default=False)
    #: The names of the person, item and response columns, if the table was long.
    long: tuple[Hashable, ...] = saved("long", default=())

    @cached_property
    def codes(self) -> Array:
        """Person by item, with `MISSING` for no answer."""
        return as_table(self.sheet)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.items))

    @property
    def answers(self) -> tuple[tuple[Any, ...], ...]:
        """For each item, what the user's table has for each category."""
        pairs = zip(self._declared, self.categories, strict=True)
        return tuple(given or tuple(range(self.lowest, self.lowest + n)) for given, n in pairs)

    @cached_property
    def unused(self) -> Array:
        """Item by category: a mask of those that an item has, and no one with weight chose."""
        category = np.arange(self.categories.max())
        chosen = count_values(self.sheet, self.weights > 0)[:, category]
        return (chosen == 0) & (category < self.categories[:, None])

    def as_given(self, codes: Array, index: pd.Index) -> pd.DataFrame:
        """Complete rows of codes, in the user's own coding."""
        columns = [np.array(own, object)[x] for own, x in zip(self.answers, codes.T, strict=True)]
        names = pd.Index(self.items, tupleize_cols=False)
        return pd.DataFrame(np.column_stack(columns), index, names).infer_objects()

    def notes(self) -> list[str]:
        """What a summary says of the coding, and of categories that no one chose."""
        return [note for note in (self.coding, self.describe_unused()) if note]

    def describe_unused(self) -> str:
        """Every category that no one chose, in words; empty if there is none."""
        items: dict[str, list[Hashable]] = {}
        for item, answers, unused in zip(self.items, self.answers, self.unused, strict=True):
            if unused.any():
                named = listing([answers[k] for k in np.flatnonzero(unused)], len(answers))
                items.setdefault(named, []).append(item)
        parts = [f"{named} on {listing(some, len(some))}" for named, some in items.items()]
        return f"No one has the answer {'; nor '.join(parts)}." if parts else ""

    def like(self, data: Any) -> "Responses":
        """New persons' responses to the same items, in the same coding."""
        table = data if isinstance(data, Table) else self.table_of(data)
        sheet, numbered = table.read(self._declared), np.array([not x for x in self._declared])
        # No and yes are the first two categories, whatever numbers the fitted data had.
        numbered &= ~table.worded(numbered)
        seen = count_values(sheet, np.ones(len(sheet), bool))[numbered]
        tops = self.lowest + self.categories[numbered] - 1
        remedy = "If that is an answer, fit again with all possible answers in categories=."
        checks.refuse_outside(table, numbered, seen, self.lowest, tops, "the fitted item", remedy)
        sheet = compact(lowered(sheet, numbered) if self.lowest else sheet)
        weights = (answer_counts(sheet) > 0).astype(float)
        return replace(self, sheet=sheet, weights=weights, persons=table.persons, sampled=False)

    def table_of(self, data: Any) -> Table:
        """New responses to the same items. They may be long if the fitted ones were."""
        if isinstance(data, pd.Series) and set(self.labels) <= set(data.index.map(str)):
            data = data.to_frame().T
        frame = as_frame(data, "responses", prefix="item")
        if self.long and self.long[2] in frame:
            return read_long(frame, self.long).among(self.labels)
        headed = hasattr(data, "columns") or isinstance(data, Mapping)
        return Wide(self._same_items(frame, headed))

    @property
    def _declared(self) -> tuple[Answers, ...]:
        return self.declared or (None,) * len(self.items)

    def _same_items(self, frame: pd.DataFrame, headed: bool) -> pd.DataFrame:
        if len(self.items) > 1 and holds_strings(frame):
            frame, headed = split_strings(frame), False
        if not headed and list(frame) == [f"item{j + 1}" for j in range(len(self.items))]:
            frame.columns = self.labels
        frame.columns = frame.columns.map(str)
        if absent := [label for label in self.labels if label not in frame]:
            raise DataError(
                f"The new responses lack the items {listing(absent)}. If they are there under "
                "other names, rename them; for an item that was not given, add a column of NaN."
            )
        return frame[list(self.labels)]


def read_responses(
    data: Any,
    weighting: Weighting,
    categories: Any = None,
    *,
    binary: bool,
    model: str,
    sizes: Mapping[str, int] | None = None,
    most: int = MAX_ITEMS,
) -> Responses:
    """Check responses for a ``model``, named as in "a 2PL item", with two categories or more.

    ``data`` is the user's wide table, or a `Long` one, whose weights are by person. ``sizes`` says
    by label how many categories some items are known to have at least. ``most`` limits the items.
    """
    table: Table
    if isinstance(data, Long):
        refuse_many_items(len(data.items), most, "long= names the person first, and then the item")
        table, frame, long = data, pd.DataFrame(index=data.persons), data.names
    else:
        frame, long = as_frame(data, "responses", prefix="item"), ()
        table = Wide(item_columns(weighting.other_columns(frame), most))
    declared = _declared_answers(table, categories, binary, model)
    sheet = compact(table.read(declared))
    weights = weighting.read(frame, answer_counts(sheet) > 0)
    chosen = count_values(sheet, weights > 0)
    checks.refuse_unanswered(table.items, chosen)
    counts, lowest = np.array([len(answers or ()) for answers in declared]), 0
    if (numbered := counts == 0).any():
        tallies = chosen, chosen + count_values(sheet, weights == 0)
        lowest, counts[numbered] = _read_scale(
            table, numbered, sheet, tallies, sizes or {}, binary, f"a {model} item"
        )
        sheet = lowered(sheet, numbered) if lowest else sheet
    coding = _describe_coding(table, declared, lowest, counts)
    scale = tuple(table.items), counts, lowest, coding, declared
    responses = Responses(sheet, weights, table.persons, *scale, weighting.sampled, long)
    if unused := responses.describe_unused():
        warn(
            DataWarning(
                f"{unused} Such items stay in the test, and scores keep their meaning. In a small "
                "sample this is to be expected; otherwise check the key, and that each is an item."
            )
        )
    return responses


def _declared_answers(
    table: Table, categories: Any, binary: bool, model: str
) -> tuple[Answers, ...]:
    listed = read_categories(categories, table.items.tolist())
    orders = table.own_orders(np.array([answers is None for answers in listed]))
    declared = [answers or order for answers, order in zip(listed, orders, strict=True)]
    for name, answers in zip(table.items, declared, strict=True):
        if binary and answers and len(answers) > 2:
            raise DataError(
                f"Item {quote(name)} has the categories {listing(answers)}, but a {model} item has "
                f"two. {checks.RATING_MODELS} For multiple-choice answers, score them first with "
                "bp.score(answers, key)."
            )
    return tuple(declared)


def _read_scale(
    table: Table,
    numbered: Array,
    sheet: Sheet,
    tallies: tuple[Array, Array],
    sizes: Mapping[str, int],
    binary: bool,
    whose: str,
) -> tuple[int, Array]:
    """For items coded by undeclared numbers: the value of category 0, and how many each has.

    ``tallies`` counts each item's values in the rows that have weight, and in all.
    """
    names, codes = table.items[numbered], of_items(sheet, numbered)
    chosen, seen = (tally[numbered] for tally in tallies)
    known = np.array([2 if binary else sizes.get(str(name), 2) for name in names])
    sized = np.array([str(name) in sizes for name in names])
    lowest = checks.lowest_value(chosen)
    # If the items of known size stay within 0 to their top, a lack of zeros is an able group's.
    beyond = (chosen > 0) & (np.arange(chosen.shape[1]) >= known[:, None])
    able = bool(lowest and sized.any() and not beyond[sized].any())
    lowest = 0 if able else lowest
    if lowest:
        _refuse_words_among_ones(table.items[table.worded(numbered)])
    checks.refuse_total(names, codes, chosen)
    tops = lowest + known - 1
    if not binary:
        tops = np.maximum(tops, checks.top_values(chosen, lowest))
    remedy = f"{checks.RATING_MODELS} For the numbers of options, score them first with bp.score."
    checks.refuse_outside(table, numbered, seen, lowest, tops, whose, remedy)
    checks.refuse_gaps(names, chosen, lowest, known, from_first=able)
    highest = chosen.shape[1] - 1 - (chosen[:, ::-1] > 0).argmax(axis=1)
    counts = np.maximum(highest - lowest + 1, known)
    whose = "among the rows that have weight, it"
    remedy = "If that is an answer, list all of the item's answers in categories=."
    checks.refuse_outside(table, numbered, seen, lowest, lowest + counts - 1, whose, remedy)
    checks.warn_of_codes(names, codes, chosen)
    return lowest, counts


def _refuse_words_among_ones(worded: pd.Index) -> None:
    """Beside items coded from 1, a column of nothing but "yes" would pass for the lowest answer."""
    for name in worded:
        raise DataError(
            f"Item {quote(name)} has words for right and wrong, but most items are coded from 1. "
            "List its two answers, the lower first, in categories=."
        )


def _describe_coding(
    table: Table, declared: tuple[Answers, ...], lowest: int, counts: Array
) -> str | None:
    numbered = np.array([answers is None for answers in declared])
    lists = list(dict.fromkeys(x for x in declared if x and x != tuple(range(len(x)))))
    said = [
        f"The answers {listing(answers, 12)} are scored {listing(category_scores(answers), 12)}."
        for answers in lists[:3]
    ]
    if len(lists) > 3:
        said.append("The other lists of answers are scored in their order too.")
    if lowest:
        most = counts[numbered].max()
        said.append(f"Responses coded 1 to {most} are scored 0 to {most - 1}.")
    elif table.worded(numbered).any():
        said.append("Yes and True are scored 1, as are Y, correct and right; their opposites, 0.")
    return " ".join(said) or None

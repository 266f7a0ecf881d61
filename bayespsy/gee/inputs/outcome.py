"""The left-hand side of the formula: read it, and check that it suits the family."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_categories, as_numbers, holds_numbers, is_yes_no, locate
from bayespsy.core.inputs.formula import read_expression
from bayespsy.core.inputs.frames import column_or_values
from bayespsy.core.inputs.options import listing, quote, suggest
from bayespsy.core.record import Array, Record, replace, saved

MOST_CATEGORIES = 50


class Outcome(Record, tag="gee-outcome"):
    """The outcome of the rows that are used.

    ``values`` are proportions where there are ``trials``, and for an ordinal or nominal outcome
    places among the ``levels``. ``coding`` says in words how they were read.
    """

    name: str = saved("name")
    values: Array = saved("values")
    trials: Array | None = saved("trials")
    levels: tuple[str, ...] = saved("levels")
    coding: str = saved("coding")

    def notes(self) -> list[str]:
        return [f"Outcome {self.name!r}: {self.coding}."] if self.coding else []


def split_formula(formula: Any) -> tuple[str, str]:
    """The outcome and the terms."""
    sides = re.fullmatch(r"((?:`[^`]*`|[^~`])*)~(.*)", str(formula), re.DOTALL)
    # A backtick within a name leaves them unpaired.
    sides = sides or re.fullmatch(r"([^~]*)~([^~]*)", str(formula))
    if not isinstance(formula, str) or not sides or not sides[1].strip() or not sides[2].strip():
        raise ModelError(f"The formula must read 'outcome ~ terms', not {quote(formula)}.")
    return sides[1].strip(), sides[2].strip()


class OutcomeReader(NamedTuple):
    """How a family reads its outcome: ``coded`` takes its column, and then any trials."""

    coded: Callable[..., Outcome]
    is_labelled: Callable[[pd.Series], bool] = lambda column: False
    takes_trials: bool = False
    takes_event: bool = False

    def of_event(self, event: Any) -> "OutcomeReader":
        """The reader that gives 1 to this one of the outcome's two values, and 0 to the other."""
        if event is None:
            return self
        if not self.takes_event:
            raise ModelError('event= is for an outcome with two values. Use family="binomial".')
        return self._replace(coded=partial(_with_event, event), is_labelled=_holds_words)

    def columns(self, left: str, frame: pd.DataFrame, trials: Any) -> list[pd.Series]:
        """The outcome for every row of the frame, and then the trials if there are any."""
        pair = re.fullmatch(r"cbind\(((?:`[^`]*`|\([^()]*\)|[^,])+),(.+)\)", left)
        if (pair or trials is not None) and not self.takes_trials:
            raise ModelError('Successes out of trials need family="binomial".')
        if pair and trials is not None:
            raise ModelError("Give either cbind(successes, failures) or trials=, not both.")
        if pair:
            successes, failures = (read_expression(x, frame, "the outcome") for x in pair.groups())
            total = as_numbers(successes) + as_numbers(failures)
            return [successes, pd.Series(total, frame.index, name="successes + failures")]
        column = read_expression(left, frame, "the outcome")
        return [column] if trials is None else [column, column_or_values(frame, trials, "trials")]

    def present(self, columns: list[pd.Series]) -> Array:
        """A mask of the rows whose outcome is there. A row of no trials has none."""
        first = columns[0]
        if self.is_labelled(first):
            present = as_categories(first).codes >= 0
        elif _holds_words(first):
            labels = listing(first.dropna().unique(), 4)
            raise DataError(
                f"The outcome {quote(first.name)} has the labels {labels}, "
                'but this family needs numbers. For two labels use family="binomial" with event=; '
                'for more, "ordinal" or "multinomial".'
            )
        else:
            present = ~np.isnan(as_numbers(first))
        for trials in map(as_numbers, columns[1:]):
            present = present & ~np.isnan(trials) & ((trials != 0) | (as_numbers(first) != 0))
        return present

    def read(self, columns: list[pd.Series], order: Array) -> Outcome:
        """The outcome, from the rows that are used, in the panel's ``order`` of those."""
        outcome = self.coded(*columns)
        if np.ptp(outcome.values) == 0:
            raise DataError(
                f"The outcome {outcome.name!r} is the same in every row that is used, so there is "
                "nothing to explain. Check the column, and any filter on the rows."
            )
        trials = None if outcome.trials is None else outcome.trials[order]
        return replace(outcome, values=outcome.values[order], trials=trials)


def _holds_words(column: pd.Series) -> bool:
    return not (holds_numbers(column) or is_yes_no(column))


def _numbers(column: pd.Series, lowest: float = -np.inf, rule: str = "") -> Outcome:
    values = as_numbers(column).copy()
    _refuse(column, values < lowest, rule)
    coding = f"the event is {quote(column.iloc[int(values.argmax())])}" if is_yes_no(column) else ""
    return Outcome(str(column.name), values, None, (), coding)


def _binomial(column: pd.Series, trials: pd.Series | None = None) -> Outcome:
    if trials is not None:
        return _out_of_trials(column, trials)
    name = str(column.name)
    if _holds_words(column):
        return _with_assumed_event(column)
    values = as_numbers(column).copy()
    if len(distinct := np.unique(values)) == 2 and (distinct >= 1).all():
        rule = f"say which of {listing(distinct)} is the event, with event="
    else:
        rule = (
            "a binomial outcome lies from 0 to 1. If it counts successes, give trials=; if it is a "
            'rating, use family="ordinal"; if it has two codes, name one with event=. Only if that '
            "value means 'missing', replace it with NaN"
        )
    _refuse(column, (values < 0) | (values > 1), rule)
    if ((values > 0) & (values < 1)).any():
        return Outcome(name, values, None, (), "a proportion")
    event = column.iloc[int(values.argmax())] if is_yes_no(column) else 1
    return Outcome(name, values, None, (), f"the event is {quote(event)}")


def _two_labels(column: pd.Series) -> pd.Categorical:
    labels = as_categories(column) if _holds_words(column) else pd.Categorical(as_numbers(column))
    if len(labels.categories) > 2:
        rule = (
            f"an event needs two levels, not {listing(labels.categories)}. If all are real, use "
            'family="ordinal" or "multinomial", or merge them into two; if one means \'missing\', '
            "replace it with NaN"
        )
        _refuse(column, labels.codes == np.bincount(labels.codes).argmin(), rule)
    return labels


def _with_assumed_event(column: pd.Series) -> Outcome:
    levels = _two_labels(column).categories
    if len(levels) == 2 and [str(x).casefold() for x in levels] != ["n", "y"]:
        other, event = map(quote, levels)
        warn(
            DataWarning(
                f"The outcome {quote(column.name)} has the levels {other} and {event}, and the "
                f"later one, {event}, counts as the event. Confirm that with event={event}, or "
                f"give event={other}, which reverses every effect."
            )
        )
    return _with_event(levels[-1], column)


def _with_event(event: Any, column: pd.Series, trials: pd.Series | None = None) -> Outcome:
    if trials is not None:
        raise ModelError("With trials, the event is a success. Leave event= out.")
    codes = _two_labels(column).codes
    levels = column.iloc[np.unique(codes, return_index=True)[1]].tolist()
    named = [_spelling(level) == _spelling(event) for level in levels]
    if not any(named):
        advice = suggest(event, levels)
        raise ModelError(f"The outcome {quote(column.name)} is never {quote(event)}. {advice}")
    place = named.index(True)
    coding = f"the event is {quote(levels[place])}"
    return Outcome(str(column.name), (codes == place).astype(float), None, (), coding)


def _spelling(level: Any) -> float | str:
    """What two ways of writing one level have in common."""
    try:
        return float(level)
    except (TypeError, ValueError):
        return " ".join(str(level).split()).casefold()


def _out_of_trials(successes: pd.Series, trials: pd.Series) -> Outcome:
    events, totals = as_numbers(successes), as_numbers(trials).copy()
    rule = f"successes lie from 0 to the number of trials, {quote(trials.name)}. Correct the row"
    _refuse(successes, (events < 0) | (events > totals), rule)
    proportion = "with trials it counts successes. If it is a proportion, multiply it by them"
    if (events < 1).all() and (events > 0).any():
        _refuse(successes, events > 0, proportion)
    coding = f"the event is a success, out of {quote(trials.name)}"
    return Outcome(str(successes.name), events / totals, totals, (), coding)


def _is_labelled(column: pd.Series) -> bool:
    return getattr(column.dtype, "ordered", False) or _holds_words(column)


def _ordinal(column: pd.Series) -> Outcome:
    if _holds_words(column) and not getattr(column.dtype, "ordered", False):
        raise DataError(
            f"The outcome {quote(column.name)} has the labels {listing(column.unique())}, whose "
            "order is not known. Give it with pd.Categorical(..., categories=[...], ordered=True), "
            'or if they have none use family="multinomial".'
        )
    values, levels = _categories(column, _is_labelled(column))
    return Outcome(str(column.name), values, None, levels, " < ".join(levels))


def _has_categories(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) or _holds_words(column)


def _nominal(column: pd.Series) -> Outcome:
    values, levels = _categories(column, _has_categories(column) or is_yes_no(column))
    return Outcome(str(column.name), values, None, levels, f"each category against {levels[0]}")


def _categories(column: pd.Series, labelled: bool) -> tuple[Array, tuple[str, ...]]:
    """Each row's place among the levels, and those."""
    if labelled:
        labels = as_categories(column)
        values, levels = labels.codes, tuple(map(str, labels.categories))
    else:
        distinct, values = np.unique(as_numbers(column), return_inverse=True)
        levels = tuple(map(quote, distinct))
    if len(levels) > MOST_CATEGORIES:
        raise DataError(
            f"The outcome {quote(column.name)} has {len(levels):,} categories; the limit is "
            f'{MOST_CATEGORIES}. For a measurement use family="gaussian"; or merge some.'
        )
    return values.astype(float), levels


def _refuse(column: pd.Series, bad: Array, rule: str) -> None:
    if bad.any():
        raise DataError(f"The outcome {quote(column.name)} {locate(column, bad)}; {rule}.")


_NEGATIVE = (
    'a count cannot be negative. For a change or a difference use family="gaussian"; only if that '
    "value means 'missing', replace it with NaN"
)
_NOT_POSITIVE = (
    'a gamma outcome is above zero. With real zeros, family="poisson" estimates the same ratios '
    "of means, and needs no whole numbers"
)
NUMBERS = OutcomeReader(_numbers, takes_event=True)
COUNTS = OutcomeReader(lambda column: _numbers(column, 0, _NEGATIVE), takes_event=True)
POSITIVE = OutcomeReader(lambda column: _numbers(column, np.nextafter(0, 1), _NOT_POSITIVE))
BINOMIAL = OutcomeReader(_binomial, _holds_words, takes_trials=True, takes_event=True)
ORDINAL = OutcomeReader(_ordinal, _is_labelled)
NOMINAL = OutcomeReader(_nominal, _has_categories)

"""The left-hand side of the formula: read it, and check that it suits the family."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import as_categories, as_numbers, holds_numbers, is_yes_no, locate
from bayespsy.core.inputs.formula import read_expression
from bayespsy.core.inputs.frames import column_or_values
from bayespsy.core.inputs.options import listing, quote
from bayespsy.core.record import Array, Record, replace, saved

MOST_CATEGORIES = 50


class Outcome(Record, tag="gee-outcome"):
    """The outcome of the rows that are used.

    ``values`` are proportions where there are ``trials``, and for an ordinal outcome places
    among the ``levels``. ``coding`` says in words how they were read.
    """

    name: str = saved("name")
    values: Array = saved("values")
    trials: Array | None = saved("trials")
    levels: tuple[str, ...] = saved("levels")
    coding: str = saved("coding")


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
    return Outcome(str(column.name), values, None, (), "")


def _binomial(column: pd.Series, trials: pd.Series | None = None) -> Outcome:
    if trials is not None:
        return _out_of_trials(column, trials)
    name = str(column.name)
    if _holds_words(column):
        labels = as_categories(column)
        if len(labels.categories) > 2:
            rarest = labels.codes == np.bincount(labels.codes).argmin()
            levels = listing(labels.categories)
            _refuse(column, rarest, f"a binomial outcome has two levels, not {levels}. Recode it")
        coding = f"the event is {quote(labels.categories[-1])}"
        return Outcome(name, labels.codes.astype(float), None, (), coding)
    values = as_numbers(column).copy()
    rule = (
        "a binomial outcome lies from 0 to 1. For successes out of trials give trials=; recode "
        "other codes as 0 and 1, and missing values as NaN"
    )
    _refuse(column, (values < 0) | (values > 1), rule)
    if ((values > 0) & (values < 1)).any():
        return Outcome(name, values, None, (), "a proportion")
    event = column.iloc[int(values.argmax())] if is_yes_no(column) else 1
    return Outcome(name, values, None, (), f"the event is {quote(event)}")


def _out_of_trials(successes: pd.Series, trials: pd.Series) -> Outcome:
    events, totals = as_numbers(successes), as_numbers(trials).copy()
    rule = f"successes lie from 0 to the number of trials, {quote(trials.name)}. Correct the row"
    _refuse(successes, (events < 0) | (events > totals), rule)
    if (events < 1).all() and (events > 0).any():
        _refuse(successes, events > 0, "with trials it counts successes. Multiply it by the trials")
    coding = f"the event is a success, out of {quote(trials.name)}"
    return Outcome(str(successes.name), events / totals, totals, (), coding)


def _ordinal(column: pd.Series) -> Outcome:
    if getattr(column.dtype, "ordered", False):
        labels = as_categories(column)
        values, levels = labels.codes, tuple(map(str, labels.categories))
    elif not _holds_words(column):
        distinct, values = np.unique(as_numbers(column), return_inverse=True)
        levels = tuple(map(quote, distinct))
    else:
        raise DataError(
            f"The outcome {quote(column.name)} has the labels {listing(column.unique())}, whose "
            "order is not known. Give it with pd.Categorical(..., categories=[...], ordered=True)."
        )
    if len(levels) > MOST_CATEGORIES:
        raise DataError(
            f"The outcome {quote(column.name)} has {len(levels):,} categories; the limit is "
            f"{MOST_CATEGORIES}. Merge some, or use another family."
        )
    return Outcome(str(column.name), values.astype(float), None, levels, " < ".join(levels))


def _refuse(column: pd.Series, bad: Array, rule: str) -> None:
    if bad.any():
        raise DataError(f"The outcome {quote(column.name)} {locate(column, bad)}; {rule}.")


_NEGATIVE = "a count cannot be negative. If it means 'missing', use NaN"
_NOT_POSITIVE = "a gamma outcome is above zero. Use another family"
NUMBERS = OutcomeReader(_numbers)
COUNTS = OutcomeReader(lambda column: _numbers(column, 0, _NEGATIVE))
POSITIVE = OutcomeReader(lambda column: _numbers(column, np.nextafter(0, 1), _NOT_POSITIVE))
BINOMIAL = OutcomeReader(_binomial, _holds_words, takes_trials=True)
ORDINAL = OutcomeReader(_ordinal, lambda x: getattr(x.dtype, "ordered", False) or _holds_words(x))

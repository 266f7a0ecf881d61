"""Read answers as small integers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.columns import as_numbers, holds_numbers, locate
from bayespsy.core.inputs.options import listing, quote
from bayespsy.core.inputs.responses.categories import (
    BLANKS,
    MAX_CATEGORIES,
    RIGHT,
    WRONG,
    Answers,
    distinct_answers,
    is_right_or_wrong,
    plain,
)
from bayespsy.core.inputs.responses.sheets import MISSING, pieces
from bayespsy.core.record import Array

_UNKNOWN = -2


def read_codes(items: pd.DataFrame, answers: Sequence[Answers]) -> Array:
    """Each value's place among its item's ``answers``; without those, the number itself."""
    codes = np.empty(items.shape, np.int8)
    numeric = all(isinstance(t, np.dtype) and t.kind in "biuf" for t in set(items.dtypes))
    if numeric and not any(answers):
        for rows in pieces(items):
            codes[rows], bad = _as_codes(items.iloc[rows].to_numpy(dtype=float))
            if bad.any():
                break
        else:
            return codes
    for j, ((_, column), declared) in enumerate(zip(items.items(), answers, strict=True)):
        codes[:, j] = read_column(column, declared)
    return codes


def read_column(column: pd.Series, answers: Answers) -> Array:
    """The same for one item."""
    return _declared_codes(column, answers) if answers else _own_codes(column)


def _as_codes(values: Array) -> tuple[Array, Array]:
    """The codes, and a mask of the values that are no category. Only NaN becomes `MISSING`."""
    missing = np.isnan(values)
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.int8)
    bad = ((codes != values) | (codes < 0) | (codes > MAX_CATEGORIES)) & ~missing
    codes[missing] = MISSING
    return codes, bad


def _look_up(column: pd.Series, meanings: dict[Any, int]) -> Array:
    rows, given = distinct_answers(column)
    known = dict.fromkeys(BLANKS, MISSING) | meanings
    return np.array([known.get(answer, _UNKNOWN) for answer in given], np.int8)[rows]


def _declared_codes(column: pd.Series, answers: tuple[Any, ...]) -> Array:
    meanings: dict[Any, int] = {plain(answer): k for k, answer in enumerate(answers)}
    if set(meanings) == {0, 1} and is_right_or_wrong(column):
        meanings = dict.fromkeys(WRONG, meanings[0]) | dict.fromkeys(RIGHT, meanings[1])
    codes = _look_up(column, meanings)
    if (bad := codes == _UNKNOWN).any():
        raise DataError(
            f"Item {quote(column.name)} {locate(column, bad)}, which is not among its categories, "
            f"{listing(answers, 12)}. If it is an answer, correct its spelling or add it to "
            'categories=. Only if it means "not answered", replace it with NaN.'
        )
    return codes


def _own_codes(column: pd.Series) -> Array:
    if not types.is_numeric_dtype(column) and is_right_or_wrong(column):
        return _look_up(column, dict.fromkeys(WRONG, 0) | dict.fromkeys(RIGHT, 1))
    if not holds_numbers(column):
        _refuse_words(column)
    values = as_numbers(column, "Item")
    codes, bad = _as_codes(values)
    if bad.any():
        raise DataError(
            f"Item {quote(column.name)} {locate(column, bad)}; responses are whole numbers in at "
            f"most {MAX_CATEGORIES} categories, from 0 or 1. {_remedy(values, bad)}"
        )
    return codes


def _refuse_words(column: pd.Series) -> None:
    rows, given = distinct_answers(column)
    known = BLANKS | RIGHT | WRONG
    words = np.array([isinstance(x, str) and x not in known for x in given])[rows]
    if not words.any():
        return
    where = f"Item {quote(column.name)} {locate(column, words)}"
    if len(set(given)) > min(MAX_CATEGORIES, max(len(column) / 2, 10)):
        raise DataError(
            f"{where}, among {len(given) - 1:,} different texts. If it is an id, move it to the "
            "index with set_index. If it has a character for each item, pass that column alone."
        )
    if plain(column.name) in given and len(str(column.name)) > 1:
        raise DataError(f"{where}. The header seems to be repeated among the rows: drop those.")
    remedies = [
        "For ratings, list the answers from lowest to highest in categories=.",
        "For multiple-choice answers, score them first with bp.score(answers, key).",
    ]
    if all(len(str(answer)) <= 1 for answer in given):
        remedies.reverse()
    raise DataError(
        f"{where}, and the order of its answers ({listing(column.dropna().astype(str).unique())}) "
        f"is not known. {' '.join(remedies)} If the column is no item, drop it from the responses."
    )


def _remedy(values: Array, bad: Array) -> str:
    """What to do about values that are no category, with the likeliest cause first."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > 12:
        return "If the column is an id, a total or a covariate, drop it from the responses."
    missing = f'{quote(values[bad][0])} means "not answered", replace it with NaN.'
    declare = "list the answers from lowest to highest in categories=."
    steps = np.diff(distinct)
    may_be_blank = (values[bad] == -1).all() and 0 in distinct
    if len(steps) and np.allclose(steps, steps[0]) and not may_be_blank:
        return f"If the item is scored {listing(distinct, 12)}, {declare} Only if {missing}"
    return f"If {missing} If it is an answer, {declare}"

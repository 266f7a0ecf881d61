"""An item's answers from lowest to highest: declared, or known from the words themselves."""

import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import holds_numbers
from bayespsy.core.inputs.frames import clean_name
from bayespsy.core.inputs.options import listing, quote, suggest
from bayespsy.core.record import Array

MAX_CATEGORIES = 50
#: An item's answers in their order, or None if its values are to be read as numbers.
Answers = tuple[Any, ...] | None

WRONG = frozenset({"no", "n", "false", "incorrect", "wrong"})
RIGHT = frozenset({"yes", "y", "true", "correct", "right"})
# In German, French and Spanish.
WRONG |= {"nein", "falsch", "non", "faux", "falso", "incorrecto"}
RIGHT |= {"ja", "richtig", "wahr", "oui", "vrai", "sí", "verdadero", "correcto"}
#: What stands for no answer, unless it is one of an item's categories.
BLANKS = frozenset({"", ".", "-", "na", "n/a", "#n/a", "nan", "#div/0!"})
_NO_ANSWER = frozenset(
    {"don't know", "dont know", "do not know", "refused", "no answer", "not answered", "missing"}
    | {"not applicable", "not reached", "omitted", "not administered", "prefer not to say"}
)


def plain(answer: Any) -> str | float:
    """What an answer is matched by: its number, or its words in any case and spacing."""
    text = " ".join(unicodedata.normalize("NFKC", str(answer)).split()).casefold()
    text = text.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    try:
        number = float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        return text
    return number if np.isfinite(number) and "_" not in text else text


def distinct_answers(column: pd.Series) -> tuple[Array, list[str | float]]:
    """Each row's place in a list of `plain` answers. The last is a blank, for missing rows."""
    try:
        rows, distinct = pd.factorize(column)
    except TypeError:
        rows, distinct = pd.factorize(column.map(str, na_action="ignore"))
    return rows, [*map(plain, distinct), ""]


def is_right_or_wrong(column: pd.Series) -> bool:
    """Whether a column holds nothing but truth values, or words for right and wrong."""
    if types.is_numeric_dtype(column):
        return types.is_bool_dtype(column)
    words = set(distinct_answers(column)[1]) - BLANKS
    return bool(words) and words <= RIGHT | WRONG


def read_categories(categories: Any, items: Sequence[Hashable]) -> tuple[Answers, ...]:
    """Each item's answers, from the argument ``categories``: one list, or a mapping by item."""
    if categories is None:
        return (None,) * len(items)
    by_item = isinstance(categories, pd.Series) and categories.map(types.is_list_like).all()
    if not isinstance(categories, Mapping) and not by_item:
        return (_read_list(categories, "categories"),) * len(items)
    labels = [str(item) for item in items]
    given = {str(clean_name(name)): answers for name, answers in categories.items()}
    known = set(labels)
    for name in given:
        if name not in known:
            raise ModelError(
                f"categories names {name!r}, which is no item. It is one list of answers from "
                f"lowest to highest, or such a list by item. {suggest(name, labels)}"
            )
    return tuple(
        _read_list(given[label], f"The categories of {label!r}") if label in given else None
        for label in labels
    )


def category_scores(answers: Sequence[Any]) -> Array:
    """What each answer scores: numbers that rise in equal steps themselves, or else 0, 1, ..."""
    values = [plain(answer) for answer in answers]
    if all(isinstance(value, float) for value in values):
        steps = np.diff(values)
        if steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            return np.array(values)
    return np.arange(len(values), dtype=float)


def own_order(column: pd.Series) -> Answers:
    """The order that an ordered categorical of words declares.

    Numbers, and words for right and wrong, keep their meaning in any order: SPSS's usual
    1 = Yes, 2 = No must not reverse an item.
    """
    if not isinstance(column.dtype, pd.CategoricalDtype) or not column.dtype.ordered:
        return None
    levels = [level for level in column.dtype.categories.tolist() if plain(level) not in BLANKS]
    words = [plain(level) for level in levels]
    graded = len(words) > 2 and words[0] in WRONG and words[-1] in RIGHT
    if not graded and (is_right_or_wrong(column) or holds_numbers(column)):
        return None
    chosen = set(distinct_answers(column)[1])
    levels = [x for x, w in zip(levels, words, strict=True) if w in chosen or w not in _NO_ANSWER]
    muddled = not graded and RIGHT.intersection(words) and WRONG.intersection(words)
    if muddled or chosen & _NO_ANSWER:
        raise DataError(
            f"Item {quote(column.name)} has the levels {listing(levels)}, which do not seem to run "
            "from lowest to highest. List those that do in categories=, and replace any that mean "
            '"not answered" with NaN.'
        )
    return _read_list(levels, f"The levels of {quote(column.name)}")


def _read_list(given: Any, what: str) -> tuple[Any, ...]:
    listed = types.is_list_like(given, allow_sets=False) and not isinstance(given, Mapping)
    if not listed:
        raise ModelError(
            f"{what} must list the answers from lowest to highest, such as [0, 1, 2] or "
            f"['never', 'sometimes', 'often'], not {quote(given)}."
        )
    answers = [x.item() if isinstance(x, np.generic) else x for x in islice(given, 99)]
    if not 2 <= len(answers) <= MAX_CATEGORIES:
        raise ModelError(f"{what} must be 2 to {MAX_CATEGORIES} answers, not {listing(answers)}.")
    if not all(isinstance(x, str | int | float) and x == x for x in answers):
        raise ModelError(
            f"{what} must be words or numbers, not {listing(answers)}. Leave NaN out; for items "
            "that differ, give a dict of lists by item."
        )
    if len(set(map(plain, answers))) < len(answers):
        raise ModelError(f"{what} hold an answer twice: {listing(answers)}. List each once.")
    return tuple(answers)

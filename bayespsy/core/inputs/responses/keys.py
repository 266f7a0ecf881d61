"""Score raw multiple-choice answers against a key."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayespsy.core.errors import DataError, DataWarning, warn
from bayespsy.core.inputs.frames import as_frame, clean_name
from bayespsy.core.inputs.options import choose, count, listing, quote
from bayespsy.core.inputs.responses.categories import BLANKS, distinct_answers, plain
from bayespsy.core.inputs.responses.shapes import holds_strings, item_columns

#: If no one among so many answers chose the key, it is likelier wrong than the item hard.
_ENOUGH = 20


def score(answers: Any, key: Any, *, omitted: str = "wrong") -> pd.DataFrame:
    """Score multiple-choice answers as 1 for right and 0 for wrong.

    Parameters
    ----------
    answers
        One row a person and one column an item; or one column of strings, with a character for
        each item. Case and outer spaces do not matter.
    key
        The right answers: a mapping by item, a sequence in the order of the columns, or a string
        such as ``"BCAD"``. An item with several right answers has a list of them.
    omitted
        What a blank counts as: ``"wrong"``, or ``"missing"``, which makes it NaN. Choose
        ``"missing"`` if some persons were not given some items.

    Returns
    -------
    DataFrame
        The scores, with the rows and items of ``answers``.

    Examples
    --------
    >>> bp.score(["BCA", "BD.", "ACA"], "BCA").to_numpy().tolist()
    [[1, 1, 1], [1, 0, 0], [0, 1, 1]]
    """
    keep_blanks = choose(omitted, ("wrong", "missing"), "rule for omitted answers") == "missing"
    frame, entries = as_frame(answers, "answers", prefix="item"), _entries(key)
    if len(entries) > 1:
        if holds_strings(frame) and isinstance(entries, dict):
            frame = _named_by_key(item_columns(frame), list(entries))
        frame = item_columns(frame)
    scores, unchosen = np.empty(frame.shape), []
    for j, right in enumerate(_by_item(entries, frame.columns)):
        rows, given = distinct_answers(frame.iloc[:, j])
        correct = np.array([answer in right for answer in given])[rows]
        blank = np.array([answer in BLANKS for answer in given])[rows] & ~correct
        scores[:, j] = np.where(blank & keep_blanks, np.nan, correct)
        if not correct.any() and (~blank).sum() >= _ENOUGH:
            unchosen.append(frame.columns[j])
    if unchosen:
        warn(
            DataWarning(
                f"No one gave the key's answer to {listing(unchosen, len(unchosen))}. Check that "
                "the key is right, and is written as the answers are: in letters or in numbers."
            )
        )
    return pd.DataFrame(scores if keep_blanks else scores.astype(int), frame.index, frame.columns)


def _entries(key: Any) -> dict[str, Any] | list[Any]:
    """The key by item's name, or in the order of the columns."""
    if isinstance(key, pd.DataFrame) and 1 in key.shape:
        key = key.iloc[0] if len(key) == 1 else key.iloc[:, 0]
    if isinstance(key, pd.Series) and key.index.equals(pd.RangeIndex(len(key))):
        return key.tolist()
    if isinstance(key, Mapping | pd.Series):
        entries = {str(clean_name(name)): right for name, right in key.items()}
        if len(entries) < len(key):
            raise DataError("The key names an item twice. List its right answers in one entry.")
        return entries
    if isinstance(key, str):
        return re.split(r"\s*[,;]\s*", key) if re.search("[,;]", key) else [*"".join(key.split())]
    if types.is_list_like(key, allow_sets=False) and not isinstance(key, pd.DataFrame):
        return list(key)
    raise DataError("key must be a mapping by item, a sequence, or a string such as 'BCAD'.")


def _named_by_key(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The items in strings have no names of their own, so they take the key's, in its order."""
    if len(names) != frame.shape[1] or set(names) == set(frame.columns):
        return frame
    return frame.set_axis(names, axis=1)


def _by_item(entries: dict[str, Any] | list[Any], items: pd.Index) -> list[set[str | float]]:
    """Each item's right answers."""
    labels = [str(item) for item in items]
    if isinstance(entries, dict):
        if strays := [name for name in entries if name not in labels]:
            raise DataError(
                f"The key has {listing(strays)}, but the answers' columns are {listing(labels)}. "
                "Name the items alike in both."
            )
        if lacking := [label for label in labels if label not in entries]:
            raise DataError(
                f"The key lacks {listing(lacking)}. Add each item to it; move a column that is no "
                "item, such as an id, to the index with set_index."
            )
        entries = [entries[label] for label in labels]
    if len(entries) != len(labels):
        raise DataError(
            f"The key has {count(len(entries), 'answer')} for {count(len(labels), 'column')} "
            f"({listing(labels, 4)}). Give one for each item; move a column that is no item, such "
            "as an id, to the index with set_index."
        )
    keys = [list(entry) if types.is_list_like(entry) else [entry] for entry in entries]
    for label, right in zip(labels, keys, strict=True):
        if not right or any(pd.isna(x) or plain(x) in ("", ".") for x in right):
            raise DataError(f"The key has no answer for item {quote(label)}. Fill it in.")
    return [set(map(plain, right)) for right in keys]

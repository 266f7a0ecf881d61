"""Tell which spellings in a column are one level."""

import re
import unicodedata

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, warn
from bayespsy.core.inputs.notes import note
from bayespsy.core.inputs.numerals import plain
from bayespsy.core.inputs.options import listing, locate, quote
from bayespsy.core.record import Array

#: A spelling with less than this share of a level's rows is taken for a slip.
_RARE = 0.05
#: A mark that changes no meaning. One that touches a digit may, and so may the sign in "A-".
_STRAY_MARK = re.compile(r"""(?<!\d)[.,;:!?'"`´*_/\\](?!\d)|[.,;:]$|(?<=[^\W\d])-(?=[^\W\d])""")


def spelling_key(level: object) -> str:
    """A level's text, without what cannot be seen: spaces and Unicode form."""
    return " ".join(unicodedata.normalize("NFC", plain(str(level))).split())


def merge_spellings(column: pd.Series, values: pd.Categorical, ids: bool) -> pd.Categorical:
    """Text categories with each level under its commonest spelling, and blanks as missing."""
    spellings = [str(level) for level in values.categories.tolist()]
    keys = np.array([spelling_key(text) for text in spellings], dtype=object)
    rows = np.bincount(values.codes + 1, minlength=len(keys) + 1)[1:]
    if (keys == ".").any():
        raise DataError(
            f"Column {quote(column.name)} {locate(column, _rows_with(values, keys == '.'))}. If it "
            "means 'missing', read the file with bp.read(path, missing='.'); if not, rename that "
            "level."
        )
    level = pd.factorize(np.array([key.casefold() for key in keys], dtype=object))[0]
    kept = np.where(keys == "", -1, np.arange(len(keys)))
    for twins in _groups(level, keys != ""):
        kept[twins] = _commonest(column, values, twins, keys[twins], rows[twins], ids)
    used = np.unique(kept[kept >= 0])
    names = [unicodedata.normalize("NFC", spellings[i].strip()) for i in used]
    codes = np.append(np.where(kept < 0, -1, np.searchsorted(used, kept)), -1)[values.codes]
    merged = pd.Categorical.from_codes(codes, names, values.ordered)
    if not values.ordered and spellings == sorted(spellings):
        return merged.reorder_categories(sorted(names))
    return merged


def warn_of_stray_marks(column: pd.Series, values: pd.Categorical) -> None:
    """Warn of a rare level that a common one becomes by one mark, as "placebo." does."""
    rows = np.bincount(values.codes + 1, minlength=len(values.categories) + 1)[1:]
    sizes = dict(zip(values.categories.tolist(), rows, strict=True))
    for marked in sizes:
        for mark in _STRAY_MARK.finditer(marked):
            bare = marked[: mark.start()] + marked[mark.end() :]
            if bare not in sizes:
                continue
            rare, common = sorted([marked, bare], key=sizes.__getitem__)
            if sizes[rare] <= max(1, _RARE * sizes[common]) and sizes[common] >= 5:
                warn(
                    DataWarning(
                        f"Column {quote(column.name)} {locate(column, values == rare)}, which "
                        f"counts as a level of its own beside {common!r}. If they are one level, "
                        f"use .replace({rare!r}, {common!r})."
                    )
                )
                break


def _groups(level: Array, counted: Array) -> list[Array]:
    """The places of the spellings of each level that has several."""
    shared = np.flatnonzero((np.bincount(level)[level] > 1) & counted)
    return [shared[places] for places in pd.Series(shared).groupby(level[shared]).indices.values()]


def _commonest(
    column: pd.Series, values: pd.Categorical, twins: Array, keys: Array, rows: Array, ids: bool
) -> int:
    """Which of one level's spellings to keep, unless their case may tell them apart."""
    usual = keys == pd.Series(rows).groupby(keys).sum().idxmax()
    spellings = values.categories[twins]
    if not usual.all() and (ids or rows[~usual].sum() >= _RARE * rows.sum()):
        raise DataError(
            f"Column {quote(column.name)} has levels that differ only in case: "
            f"{listing(spellings)}. It {locate(column, values.isin(spellings[~usual]))}. If they "
            "are one level, spell it one way, as .str.strip().str.upper() does; if they differ, "
            "give them names that differ by more than case."
        )
    best = int(np.argmax(rows * usual))
    if ids:
        note(f"In {quote(column.name)}, ids that differ only in spaces or Unicode form are one.")
    else:
        others, kept = listing(spellings.delete(best), 4), quote(spellings[best])
        note(f"In {quote(column.name)}, {kept} is also spelt {others}: they are one level.")
    return int(twins[best])


def _rows_with(values: pd.Categorical, levels: Array) -> Array:
    return np.append(levels, False)[values.codes]

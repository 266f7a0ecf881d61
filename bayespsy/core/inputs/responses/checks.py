"""Tell categories from stray codes, ids and totals.

``chosen`` says how many persons chose each value, item by value.
"""

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, warn
from bayespsy.core.inputs.columns import locate
from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.inputs.responses.categories import MAX_CATEGORIES
from bayespsy.core.inputs.responses.codes import read_column
from bayespsy.core.inputs.responses.sheets import MISSING, Listed, Sheet, as_listed, pieces
from bayespsy.core.inputs.responses.tables import Table
from bayespsy.core.record import Array

RATING_MODELS = (
    'For partial credit or ratings, use bp.IRT with "gpcm", "grm", "pcm" or "rsm", or with a pair '
    'such as "2pl+gpcm"; or for latent classes, bp.RaschMixture.'
)


def lowest_value(chosen: Array) -> int:
    """1 if most items that vary are coded from 1, and otherwise 0."""
    varied = chosen[np.count_nonzero(chosen, axis=1) > 1]
    return int(len(varied) > 0 and np.mean(varied[:, 0] == 0) > 0.5)


def top_values(chosen: Array, lowest: int) -> Array:
    """Each rating item's highest possible value. One far beyond all others is a missing code."""
    used = np.flatnonzero(chosen.any(axis=0))
    leaps = used[:-1][(np.diff(used) > 2) & (used[:-1] > lowest)]
    return np.full(len(chosen), min(leaps, default=lowest + MAX_CATEGORIES - 1))


def refuse_total(names: pd.Index, codes: Sheet, chosen: Array) -> None:
    """An id or a total on a short table can pass for a rating with many categories."""
    sizes = np.count_nonzero(chosen, axis=1)
    j = int(sizes.argmax())
    if sizes[j] <= max(2, np.median(sizes)):
        return
    is_total = all(_is_total(as_listed(codes[rows]), j) for rows in pieces(codes))
    is_id = chosen[j].max() == 1 and sizes[j] > 5
    if is_total or is_id:
        what = "the total of the other columns" if is_total else "an id: it differs in every row"
        raise DataError(f"Column {quote(names[j])} is {what}. Drop it from the responses.")


def _is_total(answers: Listed, j: int) -> bool:
    totals, own = np.bincount(answers.person, answers.code), answers.item == j
    return bool((2 * answers.code[own] == totals[answers.person[own]]).all())


def refuse_outside(
    table: Table, checked: Array, seen: Array, low: int, highest: Array, whose: str, if_next: str
) -> None:
    """Refuse values beyond ``low`` to ``highest``. ``if_next`` is the remedy if they adjoin those.

    ``checked`` masks the table's items, and ``seen`` is as ``chosen``, but counts every row.
    """
    value = np.arange(seen.shape[1])
    outside = ((seen > 0) & ((value < low) | (value > highest[:, None]))).any(axis=1)
    for j, top in zip(np.flatnonzero(checked)[outside], highest[outside], strict=True):
        column = table.column(j)
        values = read_column(column, None)
        bad = ((values < low) | (values > top)) & (values != MISSING)
        strays, span = np.unique(values[bad]), "and" if top == low + 1 else "to"
        missing = f'{values[bad][0]} means "not answered", replace it with NaN.'
        declare = "list each item's answers from lowest to highest in categories=."
        if len(strays) > 10:
            remedy = "If the column is an id, a total or a covariate, drop it from the responses."
        elif strays[0] < low or (not low and not (values == 0).any() and strays[0] == top + 1):
            remedy = f"If the items are not all coded alike, {declare} Only if {missing}"
        elif strays[0] == top + 1:
            remedy = f"{if_next} If the column is no item, drop it. Only if {missing}"
        else:
            remedy = f"If {missing} If it is an answer, {declare}"
        raise DataError(
            f"Item {quote(column.name)} {locate(column, bad)}; {whose} takes {low} {span} "
            f"{top}. {remedy}"
        )


def refuse_gaps(
    names: pd.Index, chosen: Array, lowest: int, known: Array, *, from_first: bool = False
) -> None:
    """Refuse an unused value below an item's highest, unless it has ``known`` categories.

    With ``from_first``, those below the first that was chosen are no gap.
    """
    for name, tally, size in zip(names, chosen, known, strict=True):
        values = np.flatnonzero(tally)
        unused = sorted(set(range(values[0] if from_first else lowest, values[-1])) - set(values))
        if unused and values[-1] >= lowest + size:
            raise DataError(
                f"No one chose {listing(unused)} on item {quote(name)}, though "
                f"{count(tally[values[-1]], 'person')} chose {values[-1]}. If {values[-1]} is an "
                "answer, list all of the item's possible answers in categories=, which keeps its "
                f'scores. If {values[-1]} is a code for "not answered", replace it with NaN.'
            )


def refuse_unanswered(names: pd.Index, chosen: Array) -> None:
    used = np.count_nonzero(chosen, axis=1)
    if not used.all():
        raise DataError(
            f"No one answered item {listing(names[used == 0])}, so it cannot be estimated. Check "
            "how the file was read; if the item was not given, drop it."
        )
    if used.max() < 2:
        raise DataError(
            "Everyone gave the same answers, so there is nothing to fit. Check the scoring, and "
            "any filter on the rows."
        )


def warn_of_codes(names: pd.Index, codes: Sheet, chosen: Array) -> None:
    """A 0 or 9 that adjoins a rating scale leaves no gap, so it is told by who chose it.

    Those who choose an end of a scale are extreme on the other items too; non-response is not.
    """
    long = np.count_nonzero(chosen, axis=1) > 3
    some = codes[:: -(-len(codes) // 20_000)]
    last_is_nine = (chosen[:, 9] > 0) & ~chosen[:, 10:].any(axis=1)
    for code, beside, suspect in ((0, 1, long & (chosen[:, 0] > 0)), (9, 8, long & last_is_nine)):
        if suspect.any() and _is_central(as_listed(some), suspect, code, beside):
            warn(
                DataWarning(
                    f"The value {code} of {listing(names[suspect], 3)} is read as an end of the "
                    "scale, but those who chose it are not extreme on the other items. If it means "
                    '"not answered", replace it with NaN; if it is an answer, '
                    "say so with categories=."
                )
            )


def _is_central(answers: Listed, suspect: Array, code: int, beside: int) -> bool:
    """Whether those who chose ``code`` are clearly less extreme than those who chose ``beside``."""
    person, item, codes = answers.person, answers.item, answers.code
    doubted = (codes == code) & suspect[item]
    counted = ~doubted
    means = np.bincount(item, codes * counted) / np.maximum(np.bincount(item, counted), 1)
    centred = (codes - means[item]) * counted
    others = np.bincount(person, counted)[person] - counted
    rest = (np.bincount(person, centred)[person] - centred) / np.maximum(others, 1)
    outward = rest * np.sign(np.bincount(item, centred * rest))[item] * np.sign(code - beside)
    ends = outward[doubted & (others > 0)]
    neighbours = outward[(codes == beside) & suspect[item] & (others > 0)]
    if min(len(ends), len(neighbours)) < 10:
        return False
    # A person counts once for each item, which the margin of five errors allows for.
    error = np.sqrt(ends.var() / len(ends) + neighbours.var() / len(neighbours))
    return ends.mean() < min(neighbours.mean() / 2, neighbours.mean() - 5 * error)

"""Responses that a mixture cannot use, or that are unlikely to be meant."""

import numpy as np

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.inputs.responses import MISSING, Responses
from bayespsy.core.record import Array


def refuse_stray_codes(responses: Responses) -> None:
    """Among binary items, a third value is likelier a code than a rating that was not declared."""
    rated = responses.categories > 2
    doubted = np.flatnonzero(rated & [answers is None for answers in responses.declared])
    if len(doubted) and rated.mean() < 0.5:
        item, answers = responses.items[doubted[0]], responses.answers[doubted[0]]
        rows = responses.codes[:, doubted[0]] > 1
        raise DataError(
            f"Item {quote(item)} has the value {listing(answers[2:])} in "
            f"{count(int(rows.sum()), 'row')} "
            f"(first: row {quote(responses.persons[rows.argmax()])}), but most items take only "
            f"{answers[0]} and {answers[1]}. If it is a partial credit item, declare it with "
            f"categories={{{quote(item)}: {list(answers)}}}. If the column is no item, drop it. "
            f'Only if {answers[-1]} means "not answered", replace it with NaN.'
        )


def refuse_uninformative(responses: Responses, counted: Array, conditional: bool) -> None:
    if len(responses.items) < 2:
        raise ModelError("One item is too few: a Rasch model compares at least two items.")
    if not counted.any():
        remedy = 'Use scores="normal", which takes blanks, or drop' if conditional else "Drop"
        raise DataError(
            "No person with complete data has a score between the lowest and the highest, so there "
            f"is nothing to fit. {remedy} the items or covariates that are most often missing."
        )
    codes = responses.codes[counted]
    highest = codes.max(axis=0)
    if (unanswered := highest == MISSING).any():
        raise DataError(
            f"Item {listing(np.array(responses.labels)[unanswered])} was answered only by persons "
            "who lack a concomitant. Drop the item or that concomitant."
        )
    if ((codes != highest) & (codes != MISSING)).any(axis=0).sum() < 2:
        raise DataError(
            "Among the persons who have a class, the answers differ on fewer than two items, so "
            "there is nothing to compare. Check the scoring, or add data."
        )


def warn_of_unlinked_items(responses: Responses, counted: Array) -> None:
    """Warn if the items fall into sets that no person connects."""
    answered, m = responses.codes[counted] != MISSING, len(responses.items)
    if answered.all(axis=1).any():
        return
    from scipy.sparse.csgraph import connected_components

    together = np.zeros((m, m))
    for rows in chunks(len(answered), m):
        together += answered[rows].T.astype(float) @ answered[rows]
    sets, own = connected_components(together > 0)
    if sets > 1:
        first, other = responses.items[0], responses.items[int(np.argmax(own != own[0]))]
        warn(
            DataWarning(
                f"The items fall into {sets} sets that no person connects, such as those of "
                f"{quote(first)} and {quote(other)}. Their thresholds compare only if the booklets "
                "were given at random, and a class in one set need not be that in another. Fit "
                "each set by itself, or add common items."
            )
        )

"""Find reverse-keyed items whose own slope cannot show it."""

from functools import partial

import numpy as np

from bayespsy.core.inputs.responses.sheets import answer_counts, as_listed, pieces
from bayespsy.core.record import Array
from bayespsy.irt.estimation.estimator import Estimator
from bayespsy.irt.items.base import TINY

#: So many answers to an item are enough.
_ENOUGH = 20_000


def reversed_items(estimator: Estimator, vector: Array, checked: Array) -> Array:
    """Of the checked items, those whose scores clearly fall as the other items' rise."""
    sheet, signs = estimator.sheet, np.sign(estimator.items(vector).a)
    step = -(-answer_counts(sheet).sum() // (_ENOUGH * len(signs)))
    sheet, counts, squares = (x[::step] for x in (sheet, estimator.counts, estimator.squares))
    tally = estimator.solver.patterns.tally(estimator.counts[None])[0]
    means = tally @ np.arange(tally.shape[1]) / np.maximum(tally.sum(axis=1), TINY)
    total, variance = np.zeros((2, len(signs)))
    for rows in pieces(sheet):
        answers = as_listed(sheet[rows])
        person, by_item = answers.person, partial(np.bincount, answers.item, minlength=len(signs))
        centred = (answers.code - means[answers.item]) * signs[answers.item]
        products = centred * (np.bincount(person, centred)[person] - centred)
        total += by_item(counts[rows][person] * products)
        variance += by_item(squares[rows][person] * products**2)
    against = checked & (total < -2 * np.sqrt(variance))
    if against.any() and not estimator.solver.patterns.complete:
        against[against] = _fall_with_ability(estimator, vector, np.flatnonzero(against))
    return against


def _fall_with_ability(estimator: Estimator, vector: Array, items: Array) -> list[bool]:
    """In an adaptive test all get about half right, so the other answers must count as ability."""
    joint, answers, found = estimator.joint(vector), as_listed(estimator.sheet), []
    person, squares = answers.person, estimator.squares
    # Among many items, some would pass two errors by chance.
    margin = max(2.0, np.sqrt(2 * np.log(answers.width)))
    for j in items:
        at = np.flatnonzero(answers.item == j)
        at = at[:: -(-len(at) // _ENOUGH)]
        rows, codes = person[at], answers.code[at]
        rest = joint.posteriors(rows)[0] / (joint.p[j, codes] + TINY)
        theta, counts = rest @ joint.grid.nodes / rest.sum(axis=1), estimator.counts[rows]
        products = np.prod([x - counts @ x / counts.sum() for x in (theta, codes)], axis=0)
        found.append(counts @ products < -margin * np.sqrt(squares[rows] @ products**2))
    return found

"""Infit and outfit (Wright and Masters 1982)."""

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array
from bayespsy.irt.calibration import Items
from bayespsy.irt.estimation.patterns import Joint
from bayespsy.irt.items.base import TINY

COLUMNS = ("infit", "infit_z", "outfit", "outfit_z")


def of_items(joint: Joint, counts: Array, squares: Array, counted: Array) -> Array:
    """Item by `COLUMNS`. ``squares`` is the variance of each count; ``counted`` masks the items.

    At estimates of ability the residuals would be too small, so they are averaged over posteriors.
    """
    terms = _terms(joint.p, counted)
    sums = np.einsum("jkq,tjkq->tj", joint.expect(counts)[0], terms[:4])
    return _statistics(*sums, *np.einsum("jkq,tjkq->tj", joint.expect(squares)[0], terms[4:]))


def of_patterns(codes: Array, items: Items, theta: Array, counted: Array) -> Array:
    """Pattern by `COLUMNS`, at one ability for each."""
    sums = []
    for rows in chunks(len(codes), 12 * items.b.size):
        terms, answers = _terms(items.probabilities(theta[rows]), counted), codes[rows].T
        own = np.take_along_axis(terms, answers[None, :, None], axis=2)[:, :, 0]
        sums.append((own * (answers != MISSING)).sum(axis=1))
    return _statistics(*np.concatenate(sums, axis=1))


def _terms(p: Array, counted: Array) -> Array:
    """(term, item, category, ability): what an answer adds to each argument of `_statistics`."""
    points = np.arange(p.shape[1])[:, None]
    squared = (points - (points * p).sum(axis=1, keepdims=True)) ** 2
    variance, fourth = ((p * squared**k).sum(axis=1, keepdims=True) for k in (1, 2))
    variance = np.maximum(variance, TINY**0.25)
    spreads = fourth - variance**2, fourth / variance**2 - 1
    terms = np.broadcast_arrays(squared, variance, squared / variance, np.ones(1), *spreads)
    return np.array(terms) * counted[:, None, None]


def _statistics(
    squared: Array, variance: Array, standardised: Array, n: Array, inner: Array, outer: Array
) -> Array:
    """The mean squares, each with Wilson and Hilferty's normal deviate."""
    columns = []
    with np.errstate(all="ignore"):
        for total, expected, spread in ((squared, variance, inner), (standardised, n, outer)):
            mean, sd = total / expected, np.sqrt(spread) / expected
            columns += [mean, (np.cbrt(mean) - 1) * 3 / sd + sd / 3]
    return np.column_stack(columns)

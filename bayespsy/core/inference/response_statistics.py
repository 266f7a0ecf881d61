"""What predictive checks of item responses look at."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inference.parameters import pair_index
from bayespsy.core.record import Array

_MOST_PERSONS = 20_000_000


def response_statistics(codes: Array, weights: Array, categories: Array) -> Array:
    """The score distribution, each item's mean share of its top score, and item-pair odds ratios.

    ``codes`` is negative where a response is missing; it then adds nothing to the score. For the
    odds ratios a rating is cut at its middle, and a half is added to each cell.
    """
    top = categories - 1
    scores, (earned, asked) = np.zeros(top.sum() + 1), np.zeros((2, len(top)))
    pairs = np.full((3, len(top), len(top)), 0.5)
    for rows in chunks(len(codes), len(top)):
        answered, points, w = codes[rows] >= 0, np.maximum(codes[rows], 0), weights[rows]
        scores += np.bincount(points.sum(axis=1), w, len(scores)) / weights.sum()
        earned, asked = earned + w @ points, asked + w @ answered
        high = (points > top / 2).astype(float)
        low = answered - high
        pairs += [(x.T * w) @ y for x, y in ((high, high), (high, low), (low, low))]
    proportions, (both, mixed, neither) = earned / np.maximum(asked, 1e-300) / top, pairs
    odds = np.log(both * neither / (mixed * mixed.T))[np.triu_indices(len(top), 1)]
    return np.concatenate([scores, proportions, odds])


def label_statistics(values: Array, items: Sequence[str], categories: Array) -> pd.Series:
    """The values of `response_statistics`, by (statistic, label)."""
    labels = {
        "score distribution": [str(score) for score in range((categories - 1).sum() + 1)],
        "item proportion": list(items),
        "log odds ratio": [f"{a}, {b}" for i, a in enumerate(items) for b in items[i + 1 :]],
    }
    outer = [name for name, group in labels.items() for _ in group]
    inner = [label for group in labels.values() for label in group]
    return pd.Series(values, pair_index(outer, inner, ("statistic", "label")))


def one_row_each(weights: Array, rng: np.random.Generator) -> Array:
    """The rows to simulate, each as often as its weight says; fractions are rounded at random."""
    if not 2 <= weights.sum() <= _MOST_PERSONS:
        raise ModelError(
            f"The weights count {weights.sum():,.6g} persons, and a data set of that size cannot "
            "be simulated. If they are survey weights or shares, pass them as sampling_weights= "
            "instead. If they are counts, check a random sample of the persons."
        )
    ends = np.floor(np.cumsum(weights) + rng.random()).astype(int)
    return np.repeat(np.arange(len(weights)), np.diff(ends, prepend=0))

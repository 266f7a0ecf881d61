"""Long tables of answers to an item bank, under three designs. The benchmarks use them too."""

import numpy as np
import pandas as pd
from scipy import special

LONG = ("person", "item", "response")


def true_items(items, categories=2, guessing=0.0):
    """Slopes, thresholds of graded items in order, and a guessing parameter."""
    rng = np.random.default_rng(1)
    steps = np.linspace(-1, 1, categories + 1)[1:-1] * 2
    return rng.lognormal(0.1, 0.3, items), rng.normal(0, 1, (items, 1)) + steps, guessing


def answers(persons, items, length, design="random", categories=2, guessing=0.0):
    """Each person gets one item from each of ``length`` strata of the bank.

    That is one at ``"random"``; that of one of many ``"forms"``, which share their first four
    items with a neighbour; or, if ``"adaptive"``, one that suits the answers so far.
    """
    rng, (a, b, c) = np.random.default_rng(2), true_items(items, categories, guessing)
    ability, estimate = rng.normal(size=persons), np.zeros(persons)
    item, response = np.empty((2, persons, length), np.int32)
    for k in range(length):
        stratum = np.arange(k, items, length)
        if design == "adaptive":
            stratum = stratum[np.argsort(b[stratum].mean(axis=1))]
            wanted = special.ndtr(estimate) + rng.uniform(-0.1, 0.1, persons)
            # The first items, of which little can be known to suit, are often drawn at random.
            wanted = np.where(rng.random(persons) * (k + 1) ** 2 < 1, rng.random(persons), wanted)
            item[:, k] = stratum[(wanted * len(stratum)).astype(int).clip(0, len(stratum) - 1)]
        elif design == "forms":
            form = np.arange(persons) % (items // length)
            item[:, k] = stratum[(form + (k < 4) * rng.integers(2, size=persons)) % len(stratum)]
        else:
            item[:, k] = rng.choice(stratum, persons)
        j = item[:, k]
        p, expected = (special.expit(a[j, None] * (x[:, None] - b[j])) for x in (ability, estimate))
        response[:, k] = (rng.random((persons, 1)) < c + (1 - c) * p).sum(axis=1)
        estimate += (response[:, k] - (c + (1 - c) * expected).sum(axis=1)) / (1 + 0.3 * (k + 1))
    columns = np.arange(persons).repeat(length), item.ravel(), response.ravel()
    return pd.DataFrame(dict(zip(LONG, columns, strict=True)))

"""Equating: how often purifying finds the anchor items that drift, and no others."""

import warnings

import numpy as np
import pandas as pd

import bayespsy as bp
from validation.checks.figures import Figure

PERSONS = 1000


def form(prefix, shift):
    items = {"a": [0.8, 1.4, 1.0, 1.6, 1.2] * 2, "b": np.linspace(-1.5, 1.5, 10) + shift}
    return pd.DataFrame(items, [f"{prefix}{j}" for j in range(10)])


X, Y, ANCHOR = form("X", -0.2), form("Y", 0.2), form("A", 0)


def responses(rng, forms, mean=0.0):
    return bp.simulate_irt(pd.concat(forms), PERSONS, mean=mean, seed=rng)


def drifting_groups(rng, leaked):
    """The first ``leaked`` of three anchor items are 0.7 easier for P."""
    planted = ANCHOR.index.isin(["A2", "A5", "A8"][:leaked])
    p = responses(rng, [X, ANCHOR.assign(b=ANCHOR["b"] - 0.7 * planted)])
    return (p, responses(rng, [Y, ANCHOR], 0.4), planted), None


def purified(data):
    *groups, planted = data
    fits = [bp.IRT(group).fit() for group in groups]
    dropped = ANCHOR.index.isin(bp.link(*fits, purify=True).excluded)
    with warnings.catch_warnings(record=True, action="always") as caught:
        bp.link(*fits)
    shares = {"sound items dropped": dropped[~planted].mean(), "warned": float(bool(caught))}
    return shares | ({"planted items found": dropped[planted].mean()} if planted.any() else {})


def drift(n_jobs, replications=200):
    study = bp.run_study(
        drifting_groups, purified, {"leaked": [0, 3]}, replications, seed=1, n_jobs=n_jobs
    )
    bounds = {"sound items dropped": (0, 0.02), "planted items found": (0.8, 1)}
    for row in study.summary().reset_index().itertuples():
        within = bounds.get(row.name, (0.9, 1) if row.leaked else (0, 0.02))
        error = row.empirical_se / np.sqrt(row.used)
        yield Figure(
            f"{row.leaked} of 10 anchors drift: {row.name}", row.mean_estimate, error, within
        )


CHECKS = [drift]

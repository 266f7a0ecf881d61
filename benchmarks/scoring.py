"""Abilities for many persons, and the fit of many items."""

import time
from functools import partial

import numpy as np
import pandas as pd

import bayespsy as bp
from benchmarks.harness import at_most, describe, measure, tenfold


def bank(items, model="2pl"):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.lognormal(0, 0.25, items), "b": rng.normal(0, 1, items)})
    if model == "3pl":
        return table.assign(c=0.2)
    if model == "grm":
        return table[["a"]].assign(**{f"b{k}": table["b"] + 0.8 * k - 2 for k in range(1, 5)})
    return table


def modes():
    for model, persons, blank in (
        ("2pl", 1_000_000, 0),
        ("3pl", 200_000, 0.2),
        ("grm", 200_000, 0),
    ):
        responses = bp.simulate_irt(bank(30, model), persons, model=model, seed=1)
        if blank:
            responses = responses.mask(np.random.default_rng(0).random(responses.shape) < blank)
        score = bp.IRT(responses, model).fit().abilities
        eap, *others = (
            measure(partial(score, method), budget=1, memory=False, clock=time.process_time)
            for method in ("eap", "map", "wle")
        )
        for name, run in zip(("MAP", "WLE"), others, strict=True):
            workload = f"{name} over EAP, {model.upper()}, {persons:,} × 30, {blank:.0%} blank"
            detail = describe(run), f"EAP: {describe(eap)}"
            yield at_most(workload, run.seconds / eap.seconds, 3, "×", *detail)


def fit_of_items(items):
    return bp.IRT(bp.simulate_irt(bank(items), 2000, seed=1)).fit().item_fit


def item_fit():
    return tenfold("item_fit, 2,000 persons, 50 to 500 items", fit_of_items, 50)


ROWS = [modes, item_fit]

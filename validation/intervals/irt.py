"""Calibration: each item model, anchors, booklets, groups, sampling weights and abilities."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import bayespsy as bp
from validation.intervals.design import Design

PERSONS = 1000
BINARY = pd.DataFrame(
    {"a": np.tile([0.9, 1.2, 1.5, 1.8], 3), "b": np.linspace(-1.2, 1.2, 12)},
    index=[f"q{j}" for j in range(12)],
)
SHORT = BINARY.iloc[[0, 1, 2, 3, 8, 9, 10, 11]]
RATED = BINARY.assign(b1=BINARY["b"] - 0.6, b2=BINARY["b"] + 0.6).drop(columns="b")
FIVE = RATED.iloc[[0, 3, 5, 10, 8]]
LEVELS = [-2, 0, 2]
PUPILS = pd.DataFrame({"school": np.resize(list("pqr"), 1200), "x": np.resize([-1, 1], 1200)})


def true_values(items):
    return {
        (name[0], f"{item}, {name[1]}" if name[1:] else item): value
        for (item, name), value in items.stack().items()
    }


def calibration(rng, items, kind, n=PERSONS, mean=0, sd=1, shared=None, **options):
    responses = bp.simulate_irt(items, n, kind, mean=mean, sd=sd, seed=rng)
    truth = true_values(items) | {"ability_mean": mean, "ability_sd": sd} | (shared or {})
    return bp.IRT(responses, kind, **options), truth


def both_errors(model):
    fit = model.fit()
    return {"Wald": fit, "sandwich": fit.summary("sandwich")}


def rating_scale(rng):
    responses = bp.simulate_irt(FIVE.assign(a=1), PERSONS, "pcm", sd=1.3, seed=rng)
    truth = {"b": BINARY["b"], "tau": {1: -0.6, 2: 0.6}, "ability_sd": 1.3}
    return bp.IRT(responses, "rsm"), truth


def booklets(rng):
    """All take four items, and then four of the other eight, by their score."""
    responses = bp.simulate_irt(BINARY, 1500, seed=rng).astype(float)
    second = responses.iloc[:, ::3].sum(axis=1) > 2
    responses.loc[second, BINARY.index[1::3]] = responses.loc[~second, BINARY.index[2::3]] = np.nan
    return bp.IRT(responses), true_values(BINARY)


def schools(rng, slope=0.5):
    """Three groups that differ only in ability, which also rises with a covariate."""
    means, sds = {"p": 0, "q": 0.8, "r": -0.5}, {"p": 1, "q": 1.25, "r": 0.85}
    theta = rng.normal(PUPILS["school"].map(means) + slope * PUPILS["x"], PUPILS["school"].map(sds))
    items = RATED.assign(b2=RATED["b2"].where(np.arange(12) % 3 == 0)).loc[SHORT.index]
    responses = bp.simulate_irt(items, model="2pl+gpcm", ability=theta, seed=rng)
    truth = {"ability_mean": means, "ability_sd": sds, "regression": {"x": slope}}
    options = {"groups": "school", "regression": "x" if slope else None, "data": PUPILS}
    return bp.IRT(responses, "2pl+gpcm", **options), truth | true_values(items)


def survey(rng, items):
    """About 1,500 of 5,000 persons. High scorers and one stratum are drawn more often."""
    responses = bp.simulate_irt(items, 5000, seed=rng)
    chance = (0.1 + 0.4 * special.expit(responses.sum(axis=1) - 4)) * rng.choice([0.5, 1.5], 5000)
    drawn = rng.random(5000) < chance
    return responses[drawn], 1 / chance[drawn]


def weighted(rng):
    responses, weights = survey(rng, SHORT)
    return bp.IRT(responses, sampling_weights=weights), true_values(SHORT)


def sandwich(model):
    return {"sandwich": model.fit()}


def newcomers(rng):
    """A calibration, and new persons: one at each of three abilities, and ten from the group."""
    theta = pd.Series([*LEVELS, *rng.normal(size=10)], [*LEVELS, *range(10, 20)])
    answers = bp.simulate_irt(BINARY, ability=theta.to_numpy(), seed=rng).set_axis(theta.index)
    model, truth = calibration(rng, BINARY, "2pl")
    return (model, answers), truth | {"ability": theta[LEVELS], "person": theta.drop(LEVELS)}


def scored(data):
    model, answers = data
    tables = both_errors(model)
    for method in ("eap", "map", "wle"):
        rows = tables["Wald"].abilities(method, answers).rename(columns={"ability": "estimate"})
        tables[f"{method.upper()}, random persons"] = pd.concat({"person": rows.drop(LEVELS)})
        tables[f"{method.upper()}, at −2, 0 and 2"] = pd.concat({"ability": rows.loc[LEVELS]})
    return tables


def mode(model):
    return {"Laplace": model.fit("map")}


def of(items, kind, **options):
    return partial(calibration, items=items, kind=kind, **options)


GUESSED = BINARY.assign(c=0.2)
DESIGNS = {
    "rasch": Design("Rasch", of(SHORT.assign(a=1), "rasch", sd=1.3)),
    "1pl": Design("1PL", of(SHORT.assign(a=1.3), "1pl", shared={"a": 1.3})),
    "2pl": Design("2PL, 12 items", newcomers, scored),
    "3pl": Design("3PL, 12 items, 3,000 persons", of(GUESSED, "3pl", n=3000)),
    "3pl_mode": Design(
        '3PL, `fit("map")`, `c` of 0.1 to 0.3',
        of(BINARY.assign(c=np.resize([0.1, 0.2, 0.3], 12)), "3pl", n=3000),
        mode,
    ),
    "3pl_fixed": Design("3PL, fixed `c`", of(SHORT.assign(c=0.2), "3pl", fixed={"c": 0.2})),
    "3pl_tied": Design(
        "3PL, tied `c`, 3,000 persons",
        of(SHORT.assign(c=0.2), "3pl", n=3000, shared={"c": 0.2}, tied="c"),
    ),
    "grm": Design("GRM", of(FIVE, "grm"), both_errors),
    "gpcm": Design("GPCM", of(FIVE, "gpcm")),
    "pcm": Design("PCM", of(FIVE.assign(a=1), "pcm", sd=1.3)),
    "rsm": Design("RSM", rating_scale),
    "anchors": Design("2PL, three anchors", of(SHORT, "2pl", mean=0.5, sd=1.2, fixed=SHORT[::3])),
    "booklets": Design("2PL, routed booklets, 1,500 persons", booklets),
    "groups": Design("2PL and GPCM, three groups of 400, regression", schools),
    "weights": Design("2PL, sampling weights", weighted, sandwich),
}

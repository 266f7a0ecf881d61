"""Small data sets, and one model of every kind and restriction."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import bayespsy as bp

BINARY = pd.DataFrame(
    {"a": [1.6, 1.2, 2.0, 1.4, 1.8, 1.5], "b": [-0.6, 0.2, 0.5, -0.2, 1.0, 0.0]},
    index=list("uvwxyz"),
)
RATED = pd.DataFrame(
    {
        "a": [1.5, 1.0, 1.8, 1.2, 1.4],
        "b1": [-1.0, -0.5, 0.2, -1.2, -0.4],
        "b2": [0.0, 0.8, np.nan, -0.1, 0.9],
        "b3": [1.1, np.nan, np.nan, 0.9, np.nan],
    },
    index=list("vwxyz"),
)
MIXED = pd.concat(
    [
        BINARY[:3].rename(columns={"b": "b1"}, index=str.upper).assign(model="3pl", c=0.25),
        RATED.assign(model=["gpcm", "grm", "2pl", "grm", "gpcm"]),
    ]
).iloc[[0, 3, 4, 1, 5, 6, 2, 7]][["model", "a", "b1", "b2", "b3", "c"]]
SCALED = pd.DataFrame(
    np.add.outer(BINARY["b"].to_numpy(), [-1.0, 0.2, 0.8]), BINARY.index, ["b1", "b2", "b3"]
)


def binary(n=600, **options):
    return bp.simulate_irt(BINARY, n, seed=1, **options)


def guessed():
    return bp.simulate_irt(BINARY.assign(c=0.25, b=BINARY["b"] + 0.5), 20_000, seed=2)


def rated(model, n=600, **options):
    return bp.simulate_irt(RATED, n, model, seed=3, **options)


def mixed(n=20_000, **options):
    return bp.simulate_irt(MIXED, n, seed=6, **options)


def scaled(n=600, **options):
    return bp.simulate_irt(SCALED, n, "rsm", seed=7, **options)


def background(n=900):
    rng = np.random.default_rng(8)
    known = pd.DataFrame({"school": np.resize(list("pqr"), n), "age": rng.normal(12, 2, n)})
    spread = known["school"].map({"p": 1.0, "q": 1.3, "r": 0.8}) * rng.normal(size=n)
    return known.assign(ability=0.6 * (known["school"] == "q") + 0.2 * (known["age"] - 12) + spread)


def schooled(items=BINARY, model=None):
    return bp.simulate_irt(items, model=model, ability=background()["ability"], seed=9)


def with_gaps(data):
    return data.mask(np.random.default_rng(4).random(data.shape) < 0.15)


def weights(n=600):
    return np.random.default_rng(5).uniform(0.2, 3, n)


#: For each name: a function that makes the responses, the model, and its other arguments.
VARIANTS = {
    "rasch": (binary, "rasch", {}),
    "1pl": (binary, "1pl", {}),
    "2pl": (binary, "2pl", {}),
    "3pl": (guessed, "3pl", {}),
    "grm": (lambda: rated("grm"), "grm", {}),
    "gpcm": (lambda: rated("gpcm"), "gpcm", {}),
    "even grm": (lambda: rated("grm").clip(upper=2).drop(columns="x"), "grm", {}),
    "binary grm": (binary, "grm", {}),
    "gaps and weights": (lambda: with_gaps(binary()), "2pl", {"weights": weights()}),
    "gpcm with gaps": (lambda: with_gaps(rated("gpcm")), "gpcm", {}),
    "anchored": (lambda: binary(mean=0.5, sd=1.2), "2pl", {"fixed": BINARY[:3]}),
    "anchored rasch": (binary, "rasch", {"fixed": BINARY[["b"]][:2]}),
    "anchored grm": (lambda: rated("grm", mean=-0.4), "grm", {"fixed": RATED[:2]}),
    "one threshold": (lambda: rated("grm"), "grm", {"fixed": {("b", "v, 2"): 0.9}}),
    "partial credit": (lambda: rated("gpcm"), "gpcm", {"fixed": {"a": 1}}),
    "fixed c": (guessed, "3pl", {"fixed": {"c": 0.25}}),
    "tied c": (guessed, "3pl", {"tied": "c"}),
    "tied groups": (binary, "2pl", {"tied": {"a": [["u", "w"], ["v", "z"]], "b": ["v", "z"]}}),
    "mixed": (mixed, MIXED["model"], {}),
    "mixed, anchored": (lambda: mixed(mean=0.3), MIXED["model"], {"fixed": MIXED[:4]}),
    "1pl+pcm": (lambda: mixed(600), "1pl+pcm", {}),
    "groups": (schooled, "2pl", {"groups": "school", "data": background()}),
    "regression": (schooled, "rasch", {"regression": "age + school", "data": background()}),
    "groups, age and anchors": (
        lambda: with_gaps(schooled(RATED, "grm")),
        "2pl+grm",
        {"groups": "school", "regression": "age", "data": background(), "fixed": RATED[:2]},
    ),
    "rsm in groups": (lambda: schooled(SCALED, "rsm"), "rsm", {"groups": background()["school"]}),
    "pcm": (lambda: rated("gpcm"), "pcm", {}),
    "rsm": (scaled, "rsm", {}),
    "anchored rsm": (lambda: scaled(mean=0.4), "rsm", {"fixed": SCALED[:2]}),
    "tied thresholds": (lambda: rated("grm"), "grm", {"tied": {"b": ["w", "z"]}}),
}


def model(name, **options):
    make, kind, arguments = VARIANTS[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "weights counts persons")
        return bp.IRT(make(), kind, **arguments | options)


@cache
def fit(name):
    return model(name).fit()

"""Models and data that the tests share."""

import numpy as np

import bayespsy as bp

TRIAL = bp.datasets.load("respiratory")
GAPS = bp.datasets.load("respiratory_gaps")
PIGS = bp.datasets.load("dietox")
SEIZURES = bp.datasets.load("seizure")
RATINGS = bp.datasets.load("respdis")
TREES = bp.datasets.load("sitka89")
WEDGE = bp.datasets.load("stepped_wedge")
FIXED = 0.3 ** np.abs(np.subtract.outer(range(4), range(4)))


def with_dropout(data, outcome, seed=1):
    """Four visits a cluster, with the outcome missing for good after a poor one, by chance."""
    y = data[outcome].to_numpy(float).reshape(-1, 4)
    chances = np.where(y[:, :-1] > y.min(), 0.92, 0.75)
    stays = np.cumprod(np.random.default_rng(seed).random(chances.shape) < chances, axis=1)
    return data.assign(**{outcome: np.c_[y[:, 0], np.where(stays, y[:, 1:], np.nan)].ravel()})


LEAVERS = with_dropout(TRIAL, "outcome")
_BINARY = {
    "formula": "outcome ~ baseline + treat + age",
    "data": GAPS,
    "groups": ["center", "id"],
    "time": "visit",
    "family": "binomial",
    "corr": "exchangeable",
}
_PIGS = {"formula": "Weight ~ Time + Cu", "data": PIGS, "groups": "Pig", "time": "Time"}
_COUNTS = {
    "formula": "count ~ post * trt",
    "data": SEIZURES,
    "groups": "id",
    "corr": "exchangeable",
}
_COUNTS |= {"offset": "np.log(weeks)", "family": "poisson"}
_ORDINAL = {"formula": "resp ~ trt + visit", "data": RATINGS, "groups": "id", "time": "visit"}
_ORDINAL |= {"family": "ordinal"}
_WEDGE = {"formula": "recovered ~ period + treated + age", "data": WEDGE, "groups": "site"}
_WEDGE |= {"family": "binomial", "subgroups": "period"}
VARIANTS = {
    "binary": _BINARY,
    "probit-ar1": _BINARY | {"link": "probit", "corr": "ar1", "weights": "w"},
    "cloglog-toeplitz": _BINARY | {"link": "cloglog", "corr": "toeplitz"},
    "unstructured": _BINARY | {"corr": "unstructured", "weights": "w"},
    "risk-ratio": _BINARY
    | {"formula": "outcome ~ treat", "link": "log", "corr": FIXED, "scale": 1},
    "trials": _BINARY | {"data": GAPS.assign(n=GAPS["visit"] + 1), "trials": "n"},
    "design": _BINARY | {"corr": bp.CorrelationDesign("lag + treat", "fisher-z")},
    "scale-model": _PIGS | {"corr": "ar1", "scale": "~ Time"},
    "no-intercept": _PIGS | {"formula": "Weight ~ 0 + Cu + Time"},
    "poisson": _COUNTS,
    "sqrt": _COUNTS | {"link": "sqrt", "offset": None},
    "negative-binomial": _COUNTS | {"family": "negative-binomial"},
    "gamma": {"formula": "size ~ time + treat", "data": TREES, "groups": "tree", "family": "gamma"},
    "ordinal": _ORDINAL | {"corr": "exchangeable"},
    "ordinal-probit": _ORDINAL | {"corr": "unstructured", "link": "probit"},
}
#: These keep the same contracts, but the tests' own dense equations do not cover them.
TRIAL_VARIANTS = {
    "nested": _WEDGE | {"corr": "nested", "posterior_se": "sandwich"},
    "decay": _WEDGE | {"corr": "decay", "posterior_se": "sandwich"},
    "dropout": _BINARY | {"data": LEAVERS, "dropout": "visit + treat + previous"},
    "ordinal-dropout": _ORDINAL
    | {"data": with_dropout(RATINGS, "resp"), "dropout": "previous", "corr": "exchangeable"},
    "multinomial": _ORDINAL | {"family": "multinomial", "corr": "exchangeable"},
}


def variant(name="binary", **changes):
    return bp.GEE(**(VARIANTS | TRIAL_VARIANTS)[name] | changes)


def binary(data=GAPS, **changes):
    return variant(data=data, **changes)

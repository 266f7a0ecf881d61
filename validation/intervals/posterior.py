"""Simulation-based calibration (Talts and others 2018).

When parameters are drawn from the prior and data from them, a 95% credible interval covers 95% of
the time, and the rank of each true value among its draws is uniform. The data are simulated here,
apart from the models' own code.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

import bayespsy as bp
from validation.intervals.design import Design

SAMPLERS = {
    "NUTS": {"draws": 250, "tune": 100, "chains": 2, "cores": 1},
    "importance": {"method": "importance", "draws": 500},
}


def normal(sigma):
    return bp.Prior("Normal", mu=0, sigma=sigma)


def lognormal(mu, sigma):
    return bp.Prior("LogNormal", mu=mu, sigma=sigma)


def items(rng, groups):
    """Two binary items and two of three categories. A second group's ability is estimated."""
    a, b = rng.lognormal(0.2, 0.3, 4), np.r_[rng.normal(size=2), *np.sort(rng.normal(size=(2, 2)))]
    truth, theta = np.r_[a, b], rng.normal(size=300)
    priors = {"a": lognormal(0.2, 0.3), "b": normal(1)}
    options = {"categories": {"y": [0, 1, 2], "z": [0, 1, 2]}}
    if groups:
        mean, sd = rng.normal(0, 0.5), rng.lognormal(0, 0.2)
        truth, theta[1::2] = np.r_[truth, mean, sd], mean + sd * theta[1::2]
        priors |= {"ability_mean": normal(0.5), "ability_sd": lognormal(0, 0.2)}
        options["groups"] = np.arange(300) % 2
    passed = (theta[:, None] + rng.logistic(size=(300, 4)) / a)[:, [0, 1, 2, 2, 3, 3]] > b
    responses = pd.DataFrame(np.add.reduceat(passed * 1, [0, 1, 2, 4], axis=1), columns=[*"wxyz"])
    return bp.IRT(responses, "2pl+grm", priors=priors, **options), truth


def totals(rng):
    beta, (powers, scales) = rng.normal(0, 0.7, 3), np.linalg.qr(np.vander(range(11), 4, True))
    polynomials = np.sqrt(11) * (powers * np.sign(np.diag(scales)))[:, 1:]
    scores = rng.choice(11, 80, p=special.softmax(polynomials @ beta))
    options = {"max_score": 10, "degrees": 3, "basis": "uniform", "priors": {"beta": normal(0.7)}}
    return bp.LogLinear(scores, **options), beta


def two_classes(rng, m=5):
    difficulty = rng.normal(0, 1.5, (m, 2))
    difficulty -= difficulty.mean(axis=0)
    score, logit = rng.normal(0, 1, (2, 2)), rng.normal(0, 0.5)
    patterns = np.array(list(product([0, 1], repeat=m)))[1:-1]
    raw, r = patterns.sum(axis=1), np.arange(1, m)
    by_score = special.softmax(np.c_[r / m, 4 * r * (m - r) / m**2] @ score, axis=0)
    odds = np.exp(-patterns @ difficulty)
    by_class = odds / ((raw[:, None] == raw) @ odds) * by_score[raw - 1]
    responses = rng.choice(patterns, 400, p=by_class @ special.softmax([0, logit]))
    priors = {"difficulty": normal(1.5), "score": normal(1), "concomitant": normal(0.5)}
    model = bp.RaschMixture(responses, 2, scores="meanvar", priors=priors)
    return model, np.r_[difficulty.ravel(), score.ravel(), logit]


def errors(posterior, truth):
    """The draws less the truth, whose interval should cover 0. ``p`` is the truth's rank."""
    # The truth goes through the relabelling that each draw went through.
    reference = posterior.inner.layout.split(posterior.inner.solution.vector)
    draws = posterior.draws - posterior.model.inner.graph.labelling.matching(truth, reference)(
        truth
    )
    # These quantiles of independent draws hold exactly 95% between them, however few the draws.
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
    columns = {"estimate": draws.mean(), "lower": lower, "upper": upper, "p": (draws < 0).mean()}
    return pd.concat({"error": pd.DataFrame(columns)})


def generate(rng, simulate):
    model, truth = simulate(rng)
    keys = [("error", *key) for key in model.inner.estimator.layout.index]
    return (model, truth), dict.fromkeys(keys, 0)


def analyse(case, samplers):
    model, truth = case
    return {name: errors(model.sample(**SAMPLERS[name]), truth) for name in samplers}


def calibration(title, simulate, *samplers):
    return Design(
        title, partial(generate, simulate=simulate), partial(analyse, samplers=samplers), 500
    )


DESIGNS = {
    "loglinear": calibration("log-linear, degree 3, 80 persons", totals, "NUTS", "importance"),
    "items": calibration("2PL and GRM, 300 persons", partial(items, groups=False), "NUTS"),
    "groups": calibration("the same in two groups", partial(items, groups=True), "importance"),
    "groups_nuts": calibration("the same in two groups", partial(items, groups=True), "NUTS"),
    "mixture": calibration("two classes, 5 items, 400 persons", two_classes, "NUTS"),
}

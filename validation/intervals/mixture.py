"""Rasch mixtures of two classes: each score model, ratings, blanks and a concomitant."""

import numpy as np
import pandas as pd
from scipy import special

import bayespsy as bp
from validation.intervals import irt
from validation.intervals.design import Design

PERSONS = 1000
PROFILES = np.outer(np.linspace(-1.5, 1.5, 8), [1, -1])
#: The items are alike in both classes. One prefers the middle category, and one the ends.
STYLES = np.linspace(-0.5, 0.5, 8)[:, None, None] + np.outer([-1, 1], [1.2, -0.6])


def fitted(model):
    return {"Wald": model.fit(starts=2)}


def both_errors(model):
    fit = model.fit(starts=2)
    return {"Wald": fit, "sandwich": fit.summary("sandwich")}


def saturated(rng):
    simulated = bp.simulate_mixture(PROFILES, PERSONS, class_sizes=[3, 2], seed=rng)
    return bp.RaschMixture(simulated.responses, 2), simulated.truth


def with_concomitant(rng):
    """The profiles mirror each other, so both classes have as many extreme scorers."""
    x = rng.normal(size=PERSONS)
    classes = 1 + (rng.random(PERSONS) < special.expit(x - 0.5))
    simulated = bp.simulate_mixture(PROFILES, classes=classes, seed=rng)
    known = pd.DataFrame({"x": x}).loc[simulated.responses.index]
    model = bp.RaschMixture(simulated.responses, 2, scores="meanvar", concomitant="x", data=known)
    return model, dict(simulated.truth) | {"concomitant": {"Intercept, 2": -0.5, "x, 2": 1}}


def with_blanks(rng):
    """The first answer decides how many others are missing: a tenth or a fifth."""
    means, sds = {1: 0.3, 2: -0.2}, {1: 1, 2: 0.8}
    abilities = {"mean": list(means.values()), "sd": list(sds.values()), "extremes": True}
    simulated = bp.simulate_mixture(PROFILES, PERSONS, class_sizes=[3, 2], seed=rng, **abilities)
    answers = simulated.responses.to_numpy()
    blank = rng.random(answers.shape) < 0.1 + 0.1 * answers[:, :1]
    blank[:, 0] = False
    truth = {
        "ability_mean": means,
        "ability_sd": sds,
        ("concomitant", "Intercept, 2"): np.log(2 / 3),
    }
    model = bp.RaschMixture(simulated.responses.mask(blank), 2, scores="normal")
    return model, dict(simulated.truth) | truth


def response_styles(rng):
    simulated = bp.simulate_mixture(STYLES, PERSONS, class_sizes=[3, 2], seed=rng)
    return bp.RaschMixture(simulated.responses, 2, scores="meanvar"), simulated.truth


def weighted(rng):
    responses, weights = irt.survey(rng, irt.SHORT.assign(a=1))
    truth = {"difficulty": irt.SHORT["b"].add_suffix(", 1")}
    return bp.RaschMixture(responses, 1, sampling_weights=weights), truth


DESIGNS = {
    "saturated": Design('`"saturated"`', saturated, both_errors),
    "concomitant": Design('`"meanvar"`, a concomitant', with_concomitant, fitted),
    "normal": Design('`"normal"`, blanks', with_blanks, fitted),
    "ratings": Design('`"meanvar"`, response styles in ratings', response_styles, fitted),
    "weights": Design("one class, sampling weights", weighted, irt.sandwich),
}

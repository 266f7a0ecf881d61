"""Calibration: the sizes of its tests, and regressions on plausible values."""

from functools import partial

import numpy as np

import bayespsy as bp
from validation.checks.figures import Figure, around
from validation.intervals import irt


def shares(title, generate, analyse, replications, n_jobs, **ranges):
    """The mean over the data sets of each number that ``analyse`` returns."""
    rows = bp.run_study(generate, analyse, None, replications, 1, n_jobs).replications
    for name, values in rows.groupby("name", sort=False)["estimate"]:
        within = ranges.get(name, (-3 * values.sem(), 3 * values.sem()))
        yield Figure(f"{title}: {name}", values.mean(), values.sem(), within)


def misfits(model):
    return {"size": (model.fit().item_fit()["p"] < 0.05).mean()}


def item_fit_size(n_jobs, replications=200):
    """About one fitting item in twenty is rejected."""
    for name in ("rasch", "1pl", "grm", "gpcm", "booklets", "weights"):
        design = irt.DESIGNS[name]
        title = f"item fit, {design.title}"
        yield from shares(title, design.generate, misfits, replications, n_jobs, size=(0.03, 0.07))


def differing(model):
    tests = model.fit().dif()
    return {"size": (tests["p"] < 0.05).mean(), "any": float(tests["differs"].any())}


def dif_size(n_jobs, replications=150):
    """When groups differ only in ability, DIF is found in about one item, or test, in twenty."""
    ranges = {"size": (0.03, 0.07), "any": (0, around(0.05, replications)[1])}
    return shares("DIF", partial(irt.schools, slope=0), differing, replications, n_jobs, **ranges)


def equal_slopes(rng):
    return irt.survey(rng, irt.SHORT.assign(a=1)), None


def likelihood_ratio(survey):
    responses, weights = survey
    fits = (bp.IRT(responses, kind, sampling_weights=weights).fit() for kind in ("1pl", "2pl"))
    return {"size": float(bp.anova(*fits)["p"].item() < 0.05)}


def likelihood_ratio_size(n_jobs, replications=400):
    title, within = "1PL against 2PL, sampling weights", around(0.05, replications)
    return shares(title, equal_slopes, likelihood_ratio, replications, n_jobs, size=within)


def regressed(model):
    known = irt.PUPILS
    design = np.c_[np.ones(len(known)), known["school"] == "q", known["school"] == "r", known["x"]]
    values = model.fit().plausible_values(5).to_numpy()
    _, q, _, slope = np.linalg.lstsq(design, values)[0].mean(axis=1)
    return {"bias of a group's mean": q - 0.8, "bias of the slope": slope - 0.5}


def plausible_values(n_jobs, replications=200):
    """A regression on plausible values finds the coefficients of the abilities."""
    return shares("plausible values", irt.schools, regressed, replications, n_jobs)


CHECKS = [item_fit_size, dif_size, likelihood_ratio_size, plausible_values]

"""Sampling weights: intervals and tests when the chance of selection depends on the answers."""

import numpy as np
import pandas as pd
from scipy import special

import bayespsy as bp
from validation.figures import Figure, around

ITEMS = pd.DataFrame({"a": 1.0, "b": np.linspace(-1.2, 1.2, 8)}, index=[f"q{j}" for j in range(8)])
POPULATION = 5000


def generate(rng, model):
    """About 1,500 persons, of whom high scorers and one stratum are drawn more often."""
    responses = bp.simulate_irt(ITEMS, POPULATION, seed=rng)
    if model == "log-linear":
        responses[:] = rng.integers(0, 2, responses.shape)
    totals = responses.sum(axis=1)
    chance = (0.1 + 0.4 * special.expit(totals - 4)) * rng.choice([0.5, 1.5], POPULATION)
    drawn = rng.random(POPULATION) < chance
    weights = {"sampling_weights": 1 / chance[drawn]}
    if model == "2PL":
        truth = {(name, item): value for (item, name), value in ITEMS.stack().items()}
        return bp.IRT(responses[drawn], **weights), truth
    if model == "conditional Rasch":
        truth = {("difficulty", f"{item}, 1"): value for item, value in ITEMS["b"].items()}
        return bp.RaschMixture(responses[drawn], 1, **weights), truth
    form = {"max_score": 8, "degrees": 2, "basis": "uniform"}
    census = bp.LogLinear(range(9), weights=special.comb(8, range(9)), **form).fit()
    return bp.LogLinear(totals[drawn], **form, **weights), census.params.to_dict()


def _fit(model):
    return {"fit": model.fit()}


def coverage(n_jobs=1, replications=400):
    """The default intervals cover the population's values."""
    models = {"model": ["2PL", "conditional Rasch", "log-linear"]}
    study = bp.run_study(generate, _fit, models, replications, 1, n_jobs)
    for model, rows in study.replications.dropna(subset="truth").groupby("model", sort=False):
        hits = rows["truth"].between(rows["lower"], rows["upper"])
        covered = hits.groupby(rows["replication"]).mean()
        name = f"{model}, informative weights: coverage of 95% intervals"
        yield Figure(name, covered.mean(), covered.sem(), (0.93, 0.97))


def _rejection(model):
    data = model.inner.estimator.responses
    smaller = bp.IRT(
        pd.DataFrame(data.codes, columns=data.labels), "1pl", sampling_weights=data.weights
    )
    return {"rejected": float(bp.anova(smaller.fit(), model.fit())["p"].item() < 0.05)}


def likelihood_ratio_size(n_jobs=1, replications=400):
    """The adjusted test of equal slopes rejects one true model in twenty."""
    study = bp.run_study(generate, _rejection, {"model": ["2PL"]}, replications, 2, n_jobs)
    rejected, name = (
        study.replications["estimate"],
        "1PL against 2PL, informative weights: size at 5%",
    )
    yield Figure(name, rejected.mean(), rejected.sem(), around(0.05, replications))


def _misfits(model):
    return {"rejected": (model.fit().item_fit()["p"] < 0.05).mean()}


def item_fit_size(n_jobs=1, replications=200):
    """The adjusted S-X² rejects about one fitting item in twenty."""
    study = bp.run_study(generate, _misfits, {"model": ["2PL"]}, replications, 3, n_jobs)
    rejected, name = study.replications["estimate"], "2PL, informative weights: size of S-X² at 5%"
    yield Figure(name, rejected.mean(), rejected.sem(), (0.03, 0.07))


CHECKS = [coverage, likelihood_ratio_size, item_fit_size]

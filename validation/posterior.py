"""Simulation-based calibration (Talts and others 2018), and the coverage of equating bands.

When parameters are drawn from the prior and data from them, the rank of each true value among
its posterior draws is uniform. The data are simulated here, apart from the models' own code,
wherever a parameter's meaning allows.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

import bayespsy as bp
from validation.figures import Figure, around

REPLICATIONS = 150
SAMPLER = {"draws": 400, "tune": 300, "chains": 2, "cores": 1}


def normal(sigma):
    return bp.Prior("Normal", mu=0, sigma=sigma)


def simulate_2pl(rng):
    a, b = rng.lognormal(0, 0.4, 6), rng.normal(0, 1, 6)
    responses = rng.random((300, 6)) < special.expit(a * (rng.normal(size=(300, 1)) - b))
    priors = {"a": bp.Prior("LogNormal", mu=0, sigma=0.4), "b": normal(1)}
    return (bp.IRT(responses, priors=priors), np.r_[a, b]), None


def simulate_loglinear(rng):
    options = {"max_score": 10, "degrees": 3, "basis": "uniform", "priors": {"beta": normal(0.7)}}
    beta = rng.normal(0, 0.7, 3)
    scores = rng.choice(
        11, 80, p=bp.LogLinear(np.arange(11), **options).inner.estimator.probabilities(beta)
    )
    return (bp.LogLinear(scores, **options), beta), None


def simulate_mixture(rng):
    m = 6
    difficulty, score, logit = (
        rng.normal(0, 1.5, (m, 2)),
        rng.normal(0, 1, (2, 2)),
        rng.normal(0, 0.5),
    )
    difficulty -= difficulty.mean(axis=0)
    patterns = np.array(list(product([0, 1], repeat=m)))[1:-1]
    raw, r = patterns.sum(axis=1), np.arange(1, m)
    by_score = special.softmax(np.c_[r / m, 4 * r * (m - r) / m**2] @ score, axis=0)
    odds = np.exp(-patterns @ difficulty)
    by_class = odds / ((raw[:, None] == raw) @ odds) * by_score[raw - 1]
    responses = rng.choice(patterns, 400, p=by_class @ special.softmax([0, logit]))
    priors = {"difficulty": normal(1.5), "score": normal(1), "concomitant": normal(0.5)}
    model = bp.RaschMixture(responses, 2, scores="meanvar", priors=priors)
    return (model, np.r_[difficulty.ravel(), score.ravel(), logit]), None


def ranks(case):
    model, truth = case
    posterior = model.sample(**SAMPLER)
    # The truth goes through the relabelling that each draw went through.
    reference = posterior.inner.layout.split(posterior.inner.solution.vector)
    truth = model.inner.graph.labelling.matching(truth, reference)(truth)
    return {"rank": (posterior.draws < truth).mean()}


def calibration(name, simulate, n_jobs):
    study = bp.run_study(simulate, ranks, replications=REPLICATIONS, seed=1, n_jobs=n_jobs)
    rows = study.replications.dropna(subset="estimate")
    rank = rows.pivot(index="replication", columns=["parameter", "label"], values="estimate")
    yield Figure(
        f"SBC, {name}: share of data sets sampled", len(rank) / REPLICATIONS, None, (0.95, 1)
    )
    for level in (0.5, 0.95):
        inside = ((rank - 0.5).abs() < level / 2).mean(axis=1)
        within = (level - 3 * inside.sem(), level + 3 * inside.sem())
        yield Figure(f"SBC, {name}: {level:.0%} coverage", inside.mean(), inside.sem(), within)
    p = min(stats.kstest(rank[column], "uniform").pvalue for column in rank) * rank.shape[1]
    yield Figure(f"SBC, {name}: uniform ranks, Bonferroni p", min(p, 1), None, (0.01, 1))


def sbc_2pl(n_jobs):
    return calibration("2PL", simulate_2pl, n_jobs)


def sbc_loglinear(n_jobs):
    return calibration("log-linear", simulate_loglinear, n_jobs)


def sbc_mixture(n_jobs):
    return calibration("two classes", simulate_mixture, n_jobs)


def loglinear_bands(n_jobs):
    scores, n = np.arange(13), 400
    shares = [
        special.softmax(-(((scores - mean) / sd) ** 2) / 2) for mean, sd in ((6, 3), (7, 2.6))
    ]

    def smooth(counts):
        return bp.LogLinear(pd.Series(scores), max_score=12, degrees=3, weights=counts)

    true = bp.equate(*(smooth(n * p).fit() for p in shares), design="eg").table["equated"]

    def generate(rng):
        return [rng.multinomial(n, p) for p in shares], {"equated": true}

    def analyse(groups):
        return {"bands": bp.equate(*(smooth(g).sample(**SAMPLER) for g in groups), design="eg")}

    rows = bp.run_study(generate, analyse, None, REPLICATIONS, seed=1, n_jobs=n_jobs).summary()
    label = "equivalent groups, log-linear posterior band's coverage, mean over scores"
    within = around(0.95, rows["used"].min())
    yield Figure(label, rows["coverage"].mean(), rows["coverage_mcse"].mean(), within)


CHECKS = [sbc_2pl, sbc_loglinear, sbc_mixture, loglinear_bands]

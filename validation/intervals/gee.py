"""GEE: families, working correlations, few clusters, dropout and imputed data."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import bayespsy as bp
from models import study_gee_coverage
from validation.intervals.design import Design

CLUSTERS = 200
ARM, TIME = np.meshgrid(np.arange(CLUSTERS) % 2, np.arange(1, 5), indexing="ij")
LAGS = np.abs(np.subtract.outer(range(4), range(4)))
BETA = {"Intercept": 0.6, "arm": 0.4, "time": -0.1}
ETA = BETA["Intercept"] + BETA["arm"] * ARM + BETA["time"] * TIME
THRESHOLDS = {"threshold[1|2]": -1.0, "threshold[2|3]": 0.2, "threshold[3|4]": 1.3}


def model(y, formula="y ~ arm + time", **options):
    """The model of outcomes by cluster and visit. Odd clusters are in the treated arm."""
    cluster, visit = np.indices(y.shape).reshape(2, -1)
    data = pd.DataFrame({"id": cluster, "arm": cluster % 2, "time": visit + 1, "y": y.ravel()})
    return bp.GEE(formula, data, groups="id", time="time", **options)


def simulated(rng, means, family, **options):
    panel = bp.simulate_panel(means, family, seed=rng, **options)
    return panel["y"].to_numpy().reshape(len(means), -1)


def normals(rng):
    return rng.multivariate_normal(np.zeros(4), 0.5**LAGS, CLUSTERS)


def gaussian(rng):
    alpha = {f"{j + 1}, {k + 1}": 0.5 ** (k - j) for k in range(4) for j in range(k)}
    truth = {"beta": BETA, "alpha": alpha, "scale": 1}
    return model(ETA + normals(rng), corr="unstructured"), truth


def growing_spread(rng):
    y = ETA + np.exp(0.15 * TIME) * normals(rng)
    alpha = {f"lag {lag}": 0.5**lag for lag in (1, 2, 3)}
    truth = {"beta": BETA, "alpha": alpha, "log_scale": {"Intercept": 0, "time": 0.3}}
    return model(y, corr="toeplitz", scale="~ time"), truth


def binary(rng):
    y = simulated(rng, special.expit(ETA), "binomial", alpha=0.3)
    control, treated = special.expit(ETA[:2].mean(axis=1))
    effects = {"mean 0": control, "mean 1": treated, "difference": treated - control}
    risks = special.expit(ETA[:2]).mean(axis=1)
    effects |= {"risk ratio": risks[1] / risks[0], "prediction": special.expit(ETA[0, 0])}
    truth = {"beta": BETA, "alpha": 0.3, "effect": effects}
    return model(y, family="binomial", corr="exchangeable"), truth


def effects(model):
    fit = model.fit()
    tables = [
        fit.marginal_means("arm"),
        fit.mean_differences("arm"),
        fit.marginal_contrast("arm", [0, 1], kind="ratio"),
        fit.predict(pd.DataFrame({"arm": [0], "time": [1]}), interval=True),
    ]
    labels = ["mean 0", "mean 1", "difference", "risk ratio", "prediction"]
    rows = np.vstack([table[["estimate", "lower", "upper"]] for table in tables])
    index = pd.MultiIndex.from_product([["effect"], labels])
    derived = pd.DataFrame(rows, index, ["estimate", "lower", "upper"])
    return {"sandwich": fit, "marginal means and effects": derived}


def probit(rng):
    y = (normals(rng) < ETA) * 1
    corr = bp.CorrelationDesign("lag", link="fisher-z")
    return model(y, family="binomial", link="probit", corr=corr), {"beta": BETA}


def successes(rng):
    y = stats.binom.ppf(special.ndtr(normals(rng)), 5, -np.expm1(-np.exp(ETA)))
    options = {"family": "binomial", "link": "cloglog", "trials": np.full(y.size, 5)}
    return model(y, corr=0.3**LAGS, **options), {"beta": BETA}


def counts(rng):
    exposure = np.log(TIME)
    y = simulated(rng, np.exp(ETA + exposure), "poisson", corr="ar1", alpha=0.3)
    truth = {"beta": BETA, "alpha": 0.3, "scale": 1}
    return model(y, family="poisson", corr="ar1", offset=exposure.ravel()), truth


def overdispersed(rng):
    y = stats.nbinom.ppf(special.ndtr(normals(rng)), 2, 2 / (2 + np.exp(ETA)))
    return model(y, family="negative-binomial"), {"beta": BETA}


def positive(rng):
    shape = 2 + TIME
    y = special.gammaincinv(shape, special.ndtr(normals(rng))) / shape / ETA
    return model(y, family="gamma", corr="exchangeable", weights=shape.ravel()), {"beta": BETA}


def plackett_uniforms(rng, n, psi):
    """Pairs whose global odds ratio is psi at every cut, by inverting the conditional law."""
    u, t = rng.random(n), rng.random(n)
    a = t * (1 - t)
    b = psi + a * (psi - 1) ** 2
    c = 2 * a * (u * psi**2 + 1 - u) + psi * (1 - 2 * a)
    d = np.sqrt(psi * (psi + 4 * a * u * (1 - u) * (1 - psi) ** 2))
    return np.c_[u, (c - (1 - 2 * t) * d) / (2 * b)]


def ordinal(uniforms, corr):
    y = 1 + np.searchsorted(list(THRESHOLDS.values()), 0.7 * ARM[:, :1] + special.logit(uniforms))
    return model(y, "y ~ arm", family="ordinal", corr=corr), {"beta": THRESHOLDS | {"arm": 0.7}}


def ordinal_pairs(rng):
    pairs, truth = ordinal(plackett_uniforms(rng, CLUSTERS, 4), "exchangeable")
    return pairs, truth | {"alpha": np.log(4)}


def ordinal_visits(rng):
    return ordinal(special.ndtr(normals(rng)[:, :3]), "unstructured")


def nominal(rng):
    beta = {"2: Intercept": 0.3, "3: Intercept": -0.2, "2: arm": -0.5, "3: arm": 0.4}
    intercepts, slopes = np.c_[[0, 0], np.reshape(list(beta.values()), (2, 2))]
    shares = special.softmax(intercepts + slopes * ARM[..., None], axis=2)
    y = simulated(rng, shares, "multinomial", alpha=0.4)
    return model(y, "y ~ arm", family="multinomial", corr="exchangeable"), {"beta": beta}


def subgrouped(rng, corr, alpha):
    options = {"corr": corr, "alpha": tuple(alpha.values()), "subgroups": np.repeat(range(5), 4)}
    data = bp.simulate_panel(np.zeros((CLUSTERS, 20)), seed=rng, **options)
    truth = {"beta": {"Intercept": 0}, "alpha": alpha}
    return bp.GEE("y ~ 1", data, groups="id", corr=corr, subgroups="subgroup"), truth


def stepped_wedge(rng, family, corr):
    """Twelve sites cross over in six steps. Each has 5 to 20 persons in each of seven periods."""
    period = np.repeat(np.arange(7), 20) + np.zeros((12, 1), int)
    treated = (period > np.arange(12)[:, None] % 6) * 1
    eta = -0.5 + 0.05 * period + 0.4 * treated
    there = np.arange(140) % 20 < rng.integers(5, 21, (12, 1))
    means = np.where(there, eta if family == "gaussian" else special.expit(eta), np.nan)
    nested = {"corr": "nested", "alpha": (0.15, 0.1), "subgroups": period[0], "latent": True}
    data = bp.simulate_panel(means, family, **nested, seed=rng).assign(treated=treated[there])
    options = {"groups": "id", "subgroups": "subgroup", "family": family, "corr": corr}
    return bp.GEE("y ~ treated + C(subgroup)", data, **options), {("beta", "treated"): 0.4}


def two_arms(rng, clusters):
    trial, truth = study_gee_coverage.generate(rng, clusters)
    options = {"groups": "id", "family": "binomial", "corr": "exchangeable"}
    return bp.GEE("y ~ treated + time", trial, **options), truth


def sandwich(model):
    return {"sandwich": model.fit()}


def corrected(model):
    fit = model.fit()
    return {
        "sandwich": fit,
        "Kauermann–Carroll, Satterthwaite": fit.summary("kauermann-carroll", df="satterthwaite"),
        "Mancl–DeRouen": fit.summary("mancl-derouen"),
        "Fay–Graubard, t": fit.summary("fay-graubard", df="clusters"),
    }


def jackknifed(model):
    return {"jackknife": model.fit().summary("jackknife")}


def bootstrapped(model):
    return {"bootstrap": model.fit().summary("bootstrap", replications=100)}


def sampled(model):
    return {"posterior": model.sample(draws=500, method="importance")}


def leaving(rng, family):
    """About a third leave, most often after a high outcome and in the control arm."""
    means, pull = (ETA, 0.6) if family == "gaussian" else (special.expit(ETA), 1.2)

    def staying(previous):
        return special.expit(2.4 + 0.4 * ARM[:, 1:] - pull * previous)

    return simulated(rng, means, family, corr="ar1", alpha=0.6, latent=True, dropout=staying)


def weighted(rng, family, corr):
    y = leaving(rng, family)
    return model(y, family=family, corr=corr, dropout="arm + previous"), {"beta": BETA}


def imputed(rng, y):
    """Each visit in turn, from the posterior of its regression on the arm and the visit before."""
    y = y.copy()
    for visit in (1, 2, 3):
        x, gone = np.c_[np.ones(CLUSTERS), ARM[:, 0], y[:, visit - 1]], np.isnan(y[:, visit])
        slopes, (squares,), *_ = np.linalg.lstsq(x[~gone], y[~gone, visit])
        variance = squares / rng.chisquare((~gone).sum() - 3)
        slopes = rng.multivariate_normal(slopes, variance * np.linalg.inv(x[~gone].T @ x[~gone]))
        y[gone, visit] = rng.normal(x[gone] @ slopes, np.sqrt(variance))
    return y


def imputations(rng):
    y = leaving(rng, "gaussian")
    return [model(imputed(rng, y)) for _ in range(5)], {"beta": BETA}


def pooled(models):
    return {"Rubin's rules": bp.pool([model.fit() for model in models])}


DESIGNS = {
    "gaussian": Design("Gaussian, unstructured", gaussian, sandwich),
    "scale": Design("Gaussian, Toeplitz, `scale=`", growing_spread, sandwich),
    "binary": Design("binary, exchangeable", binary, effects),
    "probit": Design("probit, `CorrelationDesign`", probit, sandwich),
    "trials": Design("cloglog, `trials=`, fixed matrix", successes, sandwich),
    "poisson": Design("Poisson, AR(1), `offset=`", counts, sandwich),
    "negative_binomial": Design("negative binomial, independence", overdispersed, sandwich),
    "gamma": Design("gamma, exchangeable, `weights=`", positive, sandwich),
    "ordinal_pairs": Design("ordinal, exchangeable, 2 visits", ordinal_pairs, sandwich),
    "ordinal": Design("ordinal, unstructured, 3 visits", ordinal_visits, sandwich),
    "multinomial": Design("multinomial, exchangeable", nominal, sandwich),
    "nested": Design(
        "nested, 20 rows a cluster",
        partial(subgrouped, corr="nested", alpha={"within": 0.3, "between": 0.15}),
        sandwich,
    ),
    "decay": Design(
        "decay, 20 rows a cluster",
        partial(subgrouped, corr="decay", alpha={"within": 0.3, "decay": 0.7}),
        sandwich,
    ),
    "dropout": Design(
        "`dropout=`, Gaussian", partial(weighted, family="gaussian", corr="exchangeable"), sandwich
    ),
    "binary_dropout": Design(
        "`dropout=`, binary", partial(weighted, family="binomial", corr="ar1"), sandwich
    ),
    "pooled": Design("dropout, 5 imputations", imputations, pooled),
    **{
        f"clusters_{n}": Design(f"binary, {n} clusters", partial(two_arms, clusters=n), corrected)
        for n in (10, 20, 50)
    },
    "jackknife": Design("binary, 20 clusters", partial(two_arms, clusters=20), jackknifed),
    "bootstrap": Design("binary, 20 clusters", partial(two_arms, clusters=20), bootstrapped),
    "posterior": Design("binary, 20 clusters", partial(two_arms, clusters=20), sampled),
    "wedge": Design(
        "stepped wedge, 12 sites",
        partial(stepped_wedge, family="binomial", corr="nested"),
        corrected,
    ),
}

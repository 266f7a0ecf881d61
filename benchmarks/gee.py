"""GEE beside geepack and statsmodels, and how it scales."""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy import special

import bayespsy as bp
from benchmarks.harness import (
    at_most,
    dense_part,
    describe,
    growth,
    in_new_process,
    measure,
    measure_r,
    tenfold,
    versus,
)

COVARIATES = [f"x{j}" for j in range(1, 10)]
FORMULA = "y ~ " + " + ".join(COVARIATES)
#: The peers stop at a looser tolerance than ours, and statsmodels corrects alpha for df.
_AGREEMENT = 1e-3


def simulated(clusters, size):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(clusters * size, len(COVARIATES)))
    means = special.expit(x @ np.linspace(-0.4, 0.4, len(COVARIATES))).reshape(clusters, size)
    panel = bp.simulate_panel(means, "binomial", alpha=0.3, latent=True, seed=2)
    return pd.DataFrame(x, columns=COVARIATES).assign(id=panel["id"], y=panel["y"])


def exchangeable(data, formula=FORMULA, se="sandwich"):
    """The coefficients, and then their standard errors."""
    fit = bp.GEE(formula, data, groups="id", family="binomial", corr="exchangeable").fit()
    return np.r_[fit.coef, fit.se(se, progress=False)["beta"]]


def geepack(data, formula=FORMULA, se="san.se"):
    code = f"""
        fit <- geeglm({formula}, binomial, d, id = id, corstr = "exchangeable", std.err = "{se}")
        coef(summary(fit))[, 1:2]
    """
    return measure_r(["geepack"], code, d=data)


def statsmodels(data):
    if find_spec("statsmodels") is None:
        return None
    import statsmodels.api as sm

    def work():
        options = {"family": sm.families.Binomial(), "cov_struct": sm.cov_struct.Exchangeable()}
        fit = sm.GEE.from_formula(FORMULA, "id", data, **options).fit()
        return np.r_[fit.params, fit.bse]

    return measure(work, memory=False)


def many_clusters():
    workload, data = "binary GEE, 100,000 clusters of 5", simulated(100_000, 5)
    ours = measure(lambda: exchangeable(data))
    yield versus(workload, ours, "geepack", geepack(data), 20, atol=_AGREEMENT)
    yield versus(workload, ours, "statsmodels", statsmodels(data), 20, atol=_AGREEMENT)


def large_clusters():
    workload, data = "binary GEE, 100 clusters of 500", simulated(100, 500)
    ours = measure(lambda: exchangeable(data))
    return versus(workload, ours, "statsmodels", statsmodels(data), 5, atol=_AGREEMENT)


def jackknife():
    data, formula = bp.datasets.load("ohio"), "resp ~ age + smoke"
    ours = measure(lambda: exchangeable(data, formula, "jackknife"))
    peer = geepack(data, formula, "fij")
    return versus("full jackknife on ohio", ours, "geepack", peer, 10, atol=_AGREEMENT)


def _timed_fit(clusters):
    data = simulated(clusters, 5)
    # Long enough for several runs at both sizes: a process's first also pays for its imports.
    return measure(lambda: exchangeable(data), budget=15, clock=time.process_time)


def scaling():
    tenth, whole = (in_new_process(_timed_fit, clusters)[0] for clusters in (10**5, 10**6))
    yield from growth("GEE, 100,000 to 1,000,000 clusters of 5", tenth, whole)
    design = 5_000_000 * (len(COVARIATES) + 1) * 8 / 1e6
    detail = f"{whole.megabytes:,.0f} MB for {design:.0f} MB"
    name = "GEE, 5,000,000 rows: memory allocated over the design matrix"
    yield at_most(name, whole.megabytes / design, 4, "×", detail)


def _factor_model(rows, levels, between=False):
    """A binary outcome in clusters of 5. It needs nothing that an earlier release lacks."""
    rng, ids = np.random.default_rng(1), np.arange(rows) // 5
    level, x = (ids if between else rng.permutation(rows)) % levels, rng.normal(size=rows)
    eta = 0.3 * x + rng.normal(0, 0.3, levels)[level] + rng.normal(0, 0.7, rows // 5)[ids]
    y = rng.binomial(1, special.expit(eta))
    data = pd.DataFrame({"id": ids, "level": level, "x": x, "y": y})
    return partial(
        bp.GEE, "y ~ x + C(level)", data, groups="id", family="binomial", corr="exchangeable"
    )


def _factor_fit(levels, between):
    model = _factor_model(100_000, levels, between)
    return lambda: model().fit().se()


def _mancl_derouen(levels):
    # A fit keeps its covariances, so each run has a new one.
    model = _factor_model(20_000, levels)()
    return lambda: model.fit().se("mancl-derouen", progress=False)


def many_levels():
    for where in ("within", "between"):
        job = partial(_factor_fit, between=where == "between")
        yield from tenfold(f"GEE, 100,000 rows, 50 to 500 levels {where} clusters", job, 50)
    workload = "GEE with Mancl–DeRouen errors, 20,000 rows, 50 to 500 levels"
    yield from tenfold(workload, _mancl_derouen, 50)


def satterthwaite():
    """Each coefficient's degrees of freedom take a product of two full matrices."""
    fit = _factor_model(6000, 300)().fit()
    left, right = np.random.default_rng(1).normal(size=(2, len(fit.coef), len(fit.coef)))
    return dense_part(
        "Satterthwaite's degrees of freedom, 6,000 rows and 300 levels",
        lambda: fit.summary("kauermann-carroll", df="satterthwaite"),
        "a matrix product for each coefficient",
        lambda: [(left @ right).trace() for _ in left],
    )


def _with_errors(formula, data, **arguments):
    return measure(
        lambda: bp.GEE(formula, data, groups="id", family="binomial", **arguments).fit().se()
    )


def nested():
    period = np.repeat(np.arange(6), 1000) + np.zeros((24, 1), int)
    treated, age = (
        period > np.arange(24)[:, None] % 5,
        np.random.default_rng(1).normal(size=period.shape),
    )
    means = special.expit(-0.5 + 0.05 * period + 0.4 * treated + 0.2 * age)
    truth = {"corr": "nested", "alpha": (0.08, 0.04), "subgroups": period[0], "latent": True}
    data = bp.simulate_panel(means, "binomial", **truth, seed=2)
    data, formula = (
        data.assign(treated=treated.ravel(), age=age.ravel()),
        "y ~ C(subgroup) + treated + age",
    )
    plain = _with_errors(formula, data, corr="exchangeable")
    ours = _with_errors(formula, data, corr="nested", subgroups="subgroup")
    name = "nested over exchangeable GEE, 24 sites × 6 periods × 1,000 persons"
    detail = f"{describe(ours)}; {describe(plain)}"
    yield at_most(f"{name}: time", ours.seconds / plain.seconds, 3, "×", detail)
    yield at_most(f"{name}: memory", ours.megabytes / plain.megabytes, 3, "×", detail)


def dropout():
    arm = np.arange(20_000)[:, None] % 2 + np.zeros(5)
    means = special.expit(-0.4 + 0.1 * np.arange(5) * (1 - 2 * arm))
    data = bp.simulate_panel(means, "binomial", alpha=0.4, dropout=lambda y: 0.93 - 0.1 * y, seed=1)
    data, model = data.assign(arm=arm.ravel()).dropna(), {"time": "time", "corr": "exchangeable"}
    plain = _with_errors("y ~ arm * time", data, **model)
    ours = _with_errors("y ~ arm * time", data, dropout="C(time) + arm + previous", **model)
    name = "dropout-weighted over unweighted GEE, 20,000 clusters of up to 5: time"
    return at_most(
        name, ours.seconds / plain.seconds, 4, "×", f"{describe(ours)}; {describe(plain)}"
    )


ROWS = [
    many_clusters,
    large_clusters,
    jackknife,
    scaling,
    many_levels,
    satterthwaite,
    nested,
    dropout,
]

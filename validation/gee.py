"""GEE: coverage for ordinal outcomes, dropout and few clusters, and the errors of α and φ."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayespsy as bp
from models import study_gee_coverage
from validation.figures import Figure, around

THRESHOLDS, EFFECT, ODDS_RATIO = np.array([-1.0, 0.2, 1.3]), 0.7, 4.0
TRUE_BETA = {("beta", "x"): EFFECT} | {
    ("beta", f"threshold[{c}|{c + 1}]"): value for c, value in enumerate(THRESHOLDS, start=1)
}


def plackett_uniforms(rng, n):
    """Pairs whose global odds ratio is the same at every cut, by inverting the conditional law."""
    u, t, psi = rng.random(n), rng.random(n), ODDS_RATIO
    a = t * (1 - t)
    b = psi + a * (psi - 1) ** 2
    c = 2 * a * (u * psi**2 + 1 - u) + psi * (1 - 2 * a)
    d = np.sqrt(psi * (psi + 4 * a * u * (1 - u) * (1 - psi) ** 2))
    return np.c_[u, (c - (1 - 2 * t) * d) / (2 * b)]


def ordinal_panel(rng, visits, clusters=300):
    """With two visits the odds ratio is a known constant. With four, no working model is right."""
    truth = dict(TRUE_BETA)
    if visits == 2:
        uniforms = plackett_uniforms(rng, clusters)
        truth |= {("alpha", label): np.log(ODDS_RATIO) for label in ("", "1, 2")}
    else:
        lags = np.abs(np.subtract.outer(range(visits), range(visits)))
        uniforms = stats.norm.cdf(rng.multivariate_normal(np.zeros(visits), 0.6**lags, clusters))
    x = rng.normal(size=(clusters, 1)) + rng.normal(size=(clusters, visits))
    y = 1 + np.searchsorted(THRESHOLDS, EFFECT * x + special.logit(uniforms))
    cluster, time = np.indices(x.shape).reshape(2, -1) + 1
    return pd.DataFrame({"id": cluster, "time": time, "x": x.ravel(), "y": y.ravel()}), truth


def ordinal_fits(data):
    options = {"groups": "id", "time": "time", "family": "ordinal"}
    structures = ("exchangeable", "unstructured")
    return {corr: bp.GEE("y ~ x", data, corr=corr, **options).fit() for corr in structures}


def ordinal_coverage(n_jobs, replications=500):
    study = bp.run_study(ordinal_panel, ordinal_fits, {"visits": [2, 4]}, replications, 1, n_jobs)
    summary = study.summary().dropna(subset="bias")
    for (visits, corr, parameter), rows in summary.groupby(["visits", "name", "parameter"]):
        name = f"ordinal, {visits} visits, {corr}, {parameter}"
        coverage, error = rows["coverage"].mean(), rows["coverage_mcse"].mean()
        yield Figure(f"{name}: coverage", coverage, error, around(0.95, rows["used"].min()))
        bias = (rows["bias"] / rows["empirical_se"]).abs().max()
        yield Figure(f"{name}: largest bias over spread", bias, replications**-0.5, (0, 0.25))


def nuisance_panel(rng, family, corr):
    x = rng.normal(size=(200, 1)).round(1) + np.zeros(4)
    means = {"gaussian": x, "binomial": special.expit(x / 2), "poisson": np.exp(1 + x / 4)}[family]
    data = bp.simulate_panel(means, family, corr=corr, alpha=0.3, seed=rng).assign(x=x.ravel())
    model = bp.GEE("y ~ x", data, groups="id", time="time", family=family, corr=corr)
    return model, {("alpha", ""): 0.3, ("scale", ""): 1.0}


def nuisance_errors(n_jobs, replications=500):
    conditions = {"family": ["gaussian", "binomial", "poisson"], "corr": ["exchangeable", "ar1"]}
    study = bp.run_study(
        nuisance_panel, lambda model: {"fit": model.fit()}, conditions, replications, 2, n_jobs
    )
    for (family, corr, _, parameter, _), row in study.summary().dropna(subset="bias").iterrows():
        # A binary outcome's variance follows from its mean, so its scale has nothing to estimate.
        if (family, parameter) != ("binomial", "scale"):
            ratio = row["mean_se"] / row["empirical_se"]
            error = ratio * row["empirical_se_mcse"] / row["empirical_se"]
            yield Figure(
                f"{family}, {corr}: error of {parameter} over spread", ratio, error, (0.9, 1.1)
            )


def coverage(title, study, judged):
    """Each row of a study. Those whose name is ``judged`` must cover 93 to 97%."""
    for (*condition, name, parameter, label), row in (
        study.summary().dropna(subset="bias").iterrows()
    ):
        what = ", ".join(map(str, [title, *condition, name, label or parameter]))
        within = (0.93, 0.97) if name in judged else None
        text = f"{what}: coverage ({row['used']:.0f} data sets)"
        yield Figure(text, row["coverage"], row["coverage_mcse"], within)


def trial_with_dropout(rng, design, clusters=400):
    """Four visits. About a third leave, most often after a high outcome and in the control arm."""
    family, corr = design.split(", ")
    arm, time = (
        np.arange(clusters)[:, None] % 2 + np.zeros(4),
        np.zeros((clusters, 1)) + [1, 2, 3, 4],
    )
    truth = {"Intercept": -0.4, "arm": 0.0, "time": 0.15, "arm:time": -0.25}
    eta = np.tensordot(list(truth.values()), [arm**0, arm, time, arm * time], 1)
    means, pull = (eta, 0.6) if family == "gaussian" else (special.expit(eta), 1.2)

    def staying(previous):
        return special.expit(2 + 0.4 * arm[:, 1:] - pull * previous)

    chain = {"corr": "ar1", "alpha": 0.6, "latent": True}
    data = bp.simulate_panel(means, family, **chain, dropout=staying, seed=rng)
    data = data.assign(arm=arm.ravel())
    model = {"groups": "id", "time": "time", "family": family, "corr": corr}
    return bp.GEE("y ~ arm * time", data, dropout="arm + previous", **model), {"beta": truth}


def weighted_fit(model):
    return {"weighted": model.fit()}


def dropout_coverage(n_jobs, replications=2000):
    conditions = {"design": ["gaussian, exchangeable", "binomial, ar1"]}
    study = bp.run_study(trial_with_dropout, weighted_fit, conditions, replications, 3, n_jobs)
    return coverage("dropout", study, ("weighted",))


def stepped_wedge(rng, design):
    """Twelve sites cross over in six steps. Each has 5 to 20 persons in each of seven periods."""
    family, corr = design.split(", ")
    period = np.repeat(np.arange(7), 20) + np.zeros((12, 1), int)
    treated = (period > np.arange(12)[:, None] % 6) * 1
    eta = -0.5 + 0.05 * period + 0.4 * treated
    there = np.arange(140) % 20 < rng.integers(5, 21, (12, 1))
    means = np.where(there, eta if family == "gaussian" else special.expit(eta), np.nan)
    nested = {"corr": "nested", "alpha": (0.15, 0.1), "subgroups": period[0], "latent": True}
    data = bp.simulate_panel(means, family, **nested, seed=rng).assign(treated=treated[there])
    model = {"groups": "id", "subgroups": "subgroup", "family": family, "corr": corr}
    return bp.GEE("y ~ treated + C(subgroup)", data, **model), {("beta", "treated"): 0.4}


def wedge_intervals(model):
    fit = model.fit()
    corrected = fit.summary("kauermann-carroll", df="satterthwaite")
    return {"sandwich": fit.contrast("treated"), "satterthwaite": corrected}


def wedge_coverage(n_jobs, replications=2000):
    conditions = {"design": ["gaussian, exchangeable", "binomial, nested"]}
    study = bp.run_study(stepped_wedge, wedge_intervals, conditions, replications, 4, n_jobs)
    return coverage("stepped wedge", study, ("satterthwaite",))


def posterior_intervals(trial):
    model = bp.GEE("y ~ treated + time", trial, groups="id", family="binomial", corr="exchangeable")
    fit = model.fit()
    if not fit.converged:
        raise RuntimeError("The fit did not converge: one arm has a single outcome.")
    return {
        "mancl-derouen": fit.summary("mancl-derouen"),
        "posterior": model.sample(method="importance"),
    }


def posterior_coverage(n_jobs, replications=2000):
    generate, conditions = study_gee_coverage.generate, {"clusters": [20]}
    study = bp.run_study(generate, posterior_intervals, conditions, replications, 5, n_jobs)
    return coverage("two arms", study, ("posterior",))


def decaying(rng):
    periods = np.repeat(np.arange(5), 4)
    data = bp.simulate_panel(
        np.zeros((200, 20)), corr="decay", alpha=(0.3, 0.7), subgroups=periods, seed=rng
    )
    model = bp.GEE("y ~ 1", data, groups="id", corr="decay", subgroups="subgroup")
    return model, {"alpha": {"within": 0.3, "decay": 0.7}}


def decay_coverage(n_jobs, replications=2000):
    study = bp.run_study(
        decaying, lambda model: {"alpha": model.fit()}, None, replications, 6, n_jobs
    )
    return coverage("decay", study, ())


CHECKS = [
    ordinal_coverage,
    nuisance_errors,
    dropout_coverage,
    wedge_coverage,
    posterior_coverage,
    decay_coverage,
]

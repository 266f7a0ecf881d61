"""Calibration: the coverage of intervals, the size of its tests, and the errors of abilities."""

import numpy as np
import pandas as pd

import bayespsy as bp
from validation.figures import Figure, around

BINARY = pd.DataFrame(
    {"a": np.tile([0.9, 1.2, 1.5, 1.8], 3), "b": np.linspace(-1.2, 1.2, 12)},
    index=[f"q{j}" for j in range(12)],
)
RATED = BINARY.assign(b1=BINARY["b"] - 0.6, b2=BINARY["b"] + 0.6).drop(columns="b")

#: For each design: the items, the model, its restrictions, and the group's mean and sd.
DESIGNS = {
    "Rasch": (BINARY.assign(a=1.0), "rasch", {}, (0, 1.3)),
    "2PL": (BINARY, "2pl", {}, (0, 1)),
    "2PL with anchors": (BINARY, "2pl", {"fixed": BINARY[::3]}, (0.5, 1.2)),
    "3PL with fixed c": (BINARY.assign(c=0.2), "3pl", {"fixed": {"c": 0.2}}, (0, 1)),
    "GRM": (RATED, "grm", {}, (0, 1)),
    "GPCM": (RATED, "gpcm", {}, (0, 1)),
}


def generate(rng, design, n=1500):
    items, kind, restrictions, (mean, sd) = DESIGNS[design]
    theta = rng.normal(mean, sd, n)
    responses = bp.simulate_irt(items, model=kind, ability=theta, seed=rng)
    truth = {("ability_mean", ""): mean, ("ability_sd", ""): sd}
    for (item, name), value in items.stack().items():
        truth[name[0], f"{item}, {name[1]}" if name[1:] else item] = value
    return (bp.IRT(responses, kind, **restrictions), theta), truth


def _mean(name, by_replication, within=None):
    return Figure(name, by_replication.mean(), by_replication.sem(), within)


def _fit(data):
    return {"fit": data[0].fit()}


def coverage(n_jobs=1, replications=300):
    """Wald intervals cover, and standard errors match the spread, over all parameters."""
    study = bp.run_study(generate, _fit, {"design": list(DESIGNS)}, replications, 1, n_jobs)
    summary = study.summary()
    for design, rows in study.replications.groupby("design", sort=False):
        covered = rows["truth"].between(rows["lower"], rows["upper"]).groupby(rows["replication"])
        yield _mean(f"{design}: coverage of 95% intervals", covered.mean(), (0.935, 0.965))
        ratios = (summary["mean_se"] / summary["empirical_se"]).loc[design]
        # The parameters are correlated, so the error of one ratio stands for that of their mean.
        error = (2 * (replications - 1)) ** -0.5
        yield Figure(f"{design}: standard error over spread", ratios.mean(), error, (0.9, 1.1))


def _rejections(data):
    return {"rejected": (data[0].fit().item_fit()["p"] < 0.05).mean()}


def item_fit_size(n_jobs=1, replications=200):
    """S-X² rejects about one fitting item in twenty."""
    designs = {"design": ["Rasch", "2PL", "GRM", "GPCM"]}
    study = bp.run_study(generate, _rejections, designs, replications, 2, n_jobs)
    for design, rows in study.replications.groupby("design", sort=False):
        yield _mean(f"{design}: size of S-X² at 5%", rows["estimate"], (0.03, 0.07))


def _ability_errors(data):
    (model, theta), measures = data, {}
    fit = model.fit()
    for method in ("eap", "map", "wle"):
        estimates = fit.abilities(method)
        errors = estimates["ability"].to_numpy() - theta
        measures[f"{method.upper()} coverage"] = np.mean(np.abs(errors) < 1.96 * estimates["se"])
    values = fit.plausible_values(1)["pv1"]
    return measures | {"sd of plausible values over sd of abilities": values.std() / theta.std()}


def abilities(n_jobs=1, replications=40):
    """An ability lies within 1.96 standard errors of its estimate for about 95% of persons."""
    designs = {"design": ["2PL with anchors", "GRM"]}
    study = bp.run_study(generate, _ability_errors, designs, replications, 3, n_jobs)
    for (design, name), rows in study.replications.groupby(["design", "name"], sort=False):
        within = (0.93, 0.98) if "coverage" in name else (0.98, 1.02)
        yield _mean(f"{design}: {name}", rows["estimate"], within)


def _schools(rng, model, n=1500):
    """Three groups that differ only in ability, which also rises with a covariate."""
    known = pd.DataFrame({"school": np.resize(list("pqr"), n), "x": rng.normal(size=n)})
    means, sds = {"p": 0, "q": 0.8, "r": -0.5}, {"p": 1, "q": 1.25, "r": 0.85}
    slope = 0.5 * (model == "groups and regression")
    theta = rng.normal(known["school"].map(means), known["school"].map(sds))
    theta += slope * (known["x"] - known["x"].mean()).to_numpy()
    items = RATED.assign(b2=RATED["b2"].where(np.arange(12) % 3 == 0))
    responses = bp.simulate_irt(items, model="2pl+gpcm", ability=theta, seed=rng)
    truth = {("regression", "x"): slope}
    for school in "qr":
        truth |= {("ability_mean", school): means[school], ("ability_sd", school): sds[school]}
    options = {"groups": "school", "regression": "x" if slope else None, "data": known}
    return (bp.IRT(responses, "2pl+gpcm", **options), known), truth


def populations(n_jobs=1, replications=600):
    """The intervals of the groups' means and sds, and of the regression, cover."""
    models = {"model": ["groups", "groups and regression"]}
    rows = bp.run_study(_schools, _fit, models, replications, 4, n_jobs).replications
    rows = rows.dropna(subset="truth")
    covered = rows["truth"].between(rows["lower"], rows["upper"])
    for (model, name), some in covered.groupby([rows["model"], rows["parameter"]], sort=False):
        by_replication = some.groupby(rows["replication"]).mean()
        yield _mean(f"{model}: coverage for {name}", by_replication, (0.93, 0.97))


def _dif_rejections(data):
    tests = data[0].fit().dif()
    return {
        "size at 5%": (tests["p"] < 0.05).mean(),
        "any item differs": tests["differs"].any() * 1.0,
    }


def dif_size(n_jobs=1, replications=150):
    """When groups differ only in ability, DIF is found in about one item, or test, in twenty."""
    study = bp.run_study(_schools, _dif_rejections, {"model": ["groups"]}, replications, 5, n_jobs)
    for name, rows in study.replications.groupby("name", sort=False):
        within = (0.035, 0.065) if "size" in name else (0, around(0.05, replications)[1])
        yield _mean(f"DIF: {name}", rows["estimate"], within)


def _regressed_values(data):
    model, known = data
    design = np.c_[np.ones(len(known)), known["school"] == "q", known["school"] == "r", known["x"]]
    values = model.fit().plausible_values(5).to_numpy()
    _, q, _, slope = np.linalg.lstsq(design, values)[0].mean(axis=1)
    return {"a group's mean": q - 0.8, "the slope": slope - 0.5}


def plausible_values(n_jobs=1, replications=200):
    """A regression on plausible values finds the coefficients of the abilities."""
    models = {"model": ["groups and regression"]}
    study = bp.run_study(_schools, _regressed_values, models, replications, 6, n_jobs)
    for name, rows in study.replications.groupby("name", sort=False):
        limit = 3 * rows["estimate"].sem()
        yield _mean(f"plausible values: bias of {name}", rows["estimate"], (-limit, limit))


def _booklets(rng, design, n=1500):
    responses = bp.simulate_irt(BINARY, n, seed=rng).astype(float)
    second = rng.random(n) < 0.5 if design == "random" else responses.iloc[:, ::3].sum(axis=1) > 2
    responses.loc[second, BINARY.index[1::3]] = responses.loc[~second, BINARY.index[2::3]] = np.nan
    return (bp.IRT(responses),), {}


def booklet_fit_size(n_jobs=1, replications=150):
    """The test of item fit holds its size when no one saw every item."""
    designs = {"design": ["random", "routed"]}
    study = bp.run_study(_booklets, _rejections, designs, replications, 7, n_jobs)
    for design, rows in study.replications.groupby("design", sort=False):
        yield _mean(f"{design} booklets: size of item fit at 5%", rows["estimate"], (0.03, 0.07))


CHECKS = [coverage, item_fit_size, abilities]
CHECKS += [populations, dif_size, plausible_values, booklet_fit_size]

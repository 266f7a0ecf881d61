"""The solver and the covariances, against the formulas written out with dense matrices."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import bayespsy as bp
from bayespsy.gee.correlations import ar1
from tests.gee.cases import GAPS, PIGS, SEIZURES, TRIAL, VARIANTS, binary, variant

CORRELATIONS = {
    "exchangeable": lambda alpha, s, t: alpha[0],
    "ar1": lambda alpha, s, t: alpha[0] ** (t - s),
    "toeplitz": lambda alpha, s, t: alpha[t - s - 1],
    bp.CorrelationDesign("lag", "fisher-z"): lambda alpha, s, t: np.tanh(alpha @ [1, t - s]),
}
CLUSTERS = [
    (
        np.c_[np.ones(len(d)), d["baseline"], d["treat"] == "P", d["age"]],
        *d[["outcome", "w", "visit"]].to_numpy().T,
    )
    for _, d in GAPS.groupby(["center", "id"])
]


def derivative(function, x):
    return np.stack([function(x + 1e-20j * e).imag / 1e-20 for e in np.eye(len(x))], axis=-1)


def dense(cluster, vector, rho):
    """One cluster's stacked scores, and its information."""
    x, y, w, times = cluster
    alpha, pairs = vector[4:-1], list(combinations(range(len(y)), 2))
    mean, r = special.expit(x @ vector[:4]), np.eye(len(y))
    for s, t in pairs:
        r[s, t] = r[t, s] = rho(alpha, int(times[s]), int(times[t]))
    sd, d = np.sqrt(vector[-1] * mean * (1 - mean) / w), x * (mean * (1 - mean))[:, None]
    left = d.T @ np.linalg.inv(r * sd * sd[:, None])

    def nuisance(v):
        mean = 1 / (1 + np.exp(-x @ v[:4]))
        z, scores = (y - mean) / np.sqrt(mean * (1 - mean) * v[-1]), np.zeros(len(alpha), complex)
        for s, t in pairs:
            at = int(times[s]), int(times[t])
            slope = derivative(lambda a, at=at: rho(a, *at), alpha)
            scores += w[s] * w[t] * slope * (z[s] * z[t] - rho(v[4:-1], *at))
        return np.append(scores, w @ (z**2 - 1) * v[-1])

    information = np.vstack(
        [np.pad(left @ d, [(0, 0), (0, len(vector) - 4)]), -derivative(nuisance, vector)]
    )
    return np.append(left @ (y - mean), nuisance(vector).real), information


@pytest.mark.parametrize("corr", CORRELATIONS, ids=str)
def test_every_closed_form_covariance(corr):
    fit = binary(corr=corr, weights="w").fit()
    parts = [dense(cluster, fit.params.to_numpy(), CORRELATIONS[corr]) for cluster in CLUSTERS]
    u, each = map(np.array, zip(*parts, strict=True))
    assert_allclose(u.sum(axis=0) / u.std(axis=0), 0, atol=1e-7)
    total = each.sum(axis=0)
    stacked = {
        "sandwich": np.linalg.solve(total, u.T).T,
        "jackknife-approx": np.linalg.solve(total - each, u[..., None])[..., 0]
        * np.sqrt(1 - len(total) / len(u)),
    }
    for kind, changes in stacked.items():
        assert_allclose(fit.cov(kind), changes.T @ changes, rtol=1e-6, err_msg=kind)
    bread = np.linalg.inv(total[:4, :4])
    roots = {
        "mancl-derouen": lambda h: np.linalg.inv(np.eye(4) - h),
        "kauermann-carroll": lambda h: np.linalg.inv(linalg.sqrtm(np.eye(4) - h).real),
        "fay-graubard": lambda h: np.diag((1 - np.minimum(0.75, np.diag(h))) ** -0.5),
    }
    for kind, root in roots.items():
        changes = np.array([bread @ root(h[:4, :4] @ bread) @ score[:4] for score, h in parts])
        assert_allclose(fit.cov(kind).iloc[:4, :4], changes.T @ changes, rtol=1e-6, err_msg=kind)


@pytest.mark.parametrize("name", ["scale-model", "ordinal", "design"])
def test_the_jackknife_is_refitting_without_each_cluster(name):
    data, group = VARIANTS[name]["data"], "Pig" if name == "scale-model" else "id"
    ids = data[group].unique()[:: 2 if name == "design" else 4]
    data = data[data[group].isin(ids) & (data.get("center", 1) == 1)]
    fit = variant(name, data=data).fit()
    changes = np.array(
        [variant(name, data=data[data[group] != i]).fit().params - fit.params for i in ids]
    )
    assert_allclose(
        fit.se("jackknife", jackknife_factor="tukey") ** 2,
        (1 - 1 / len(ids)) * np.sum(changes**2, axis=0),
        rtol=1e-6,
    )


@pytest.mark.parametrize("name", ["scale-model", "ordinal-probit", "negative-binomial", "gamma"])
def test_the_sandwich_of_the_scale_and_alpha_is_the_response_to_a_clusters_weight(name):
    fit = variant(name, **{"link": "log"} if name == "negative-binomial" else {}).fit()
    stacked, refits = fit.inner.equations("sandwich"), fit.inner.equations("bootstrap")
    p, shift = len(fit.coef), 1e-4 * np.random.default_rng(0).normal(size=fit.n_clusters)
    ahead, behind = refits.refit(1 + np.array([shift, -shift]))
    change = np.linalg.solve(stacked.jacobian, (ahead - behind) / 2)
    scores = shift @ stacked.scores(slice(0, fit.n_clusters))
    # Expected derivatives stand on the diagonal, so agreement is to sampling error.
    linear = np.linalg.solve(
        stacked.information[p:, p:], scores[p:] - stacked.information[p:, :p] @ change[:p]
    )
    errors = 1e-4 * fit.se().to_numpy()[p:]
    assert_allclose(stacked.jacobian[p:, p:] @ (linear - change[p:]) / errors, 0, atol=0.15)


def test_the_one_step_kinds_differ_only_in_the_scale_and_alpha(monkeypatch):
    fit = binary().fit()
    one_step, approximate, full = (fit.se(f"jackknife{x}") for x in ("-one-step", "-approx", ""))
    assert_allclose(one_step["beta"], approximate["beta"], rtol=1e-7)
    assert_allclose(one_step["alpha"], full["alpha"], rtol=0.01)
    assert not np.allclose(one_step["scale"], approximate["scale"], rtol=1e-3)
    monkeypatch.setattr("bayespsy.gee.estimation.root._MOST_STEPPED", 0)
    assert_allclose(binary().fit().se("jackknife-one-step"), approximate)


def test_the_bootstrap_is_repeatable_and_near_the_jackknife():
    fit = variant("no-intercept").fit()
    errors = fit.se("bootstrap", replications=300, seed=1)
    assert_allclose(errors, fit.se("jackknife"), rtol=0.15)
    assert_allclose(fit.bootstrap(300, seed=1).std(), errors)


def test_a_refit_that_overshoots_finds_the_root_of_a_new_fit():
    arm = np.arange(20)[:, None] % 2
    means = special.expit(-0.4 + 0.8 * arm + 0.2 * np.array([-1.5, -0.5, 0.5, 1.5]))
    data = bp.simulate_panel(means, "binomial", alpha=0.3, seed=np.random.default_rng(114))
    data["arm"] = arm.repeat(4)
    model = partial(bp.GEE, "y ~ arm + time", groups="id", family="binomial", corr="exchangeable")
    replicates = model(data).fit().bootstrap(100, seed=1).dropna()
    assert replicates["beta"].abs().max(axis=None) < 10

    clusters = np.arange(20).repeat([3, 0, 2, 1, 3, 0, 2, 0, 0, 3, 1, 0, 0, 1, 1, 0, 0, 1, 0, 2])
    drawn = data.iloc[(4 * clusters[:, None] + range(4)).ravel()].assign(id=np.arange(80) // 4)
    assert (replicates - model(drawn).fit().params).abs().max(axis=1).min() < 1e-6


def test_t_intervals_and_the_advice_with_few_clusters():
    fit = binary(TRIAL[TRIAL["id"] <= 15]).fit()
    rows = fit.summary("mancl-derouen", df="clusters").loc["beta"]
    assert_allclose(rows["upper"], rows["estimate"] + stats.t.ppf(0.975, 26) * rows["se"])
    assert_allclose(rows["p"], 2 * stats.t.sf(rows["t"].abs(), 26))
    assert "mancl-derouen" in repr(fit.summary())
    assert "mancl-derouen" not in repr(binary().fit().summary())
    assert "covers best" not in repr(rows)
    fewer = binary(TRIAL[TRIAL["id"] <= 7]).fit().summary("fay-graubard")
    assert any("covers best" in note for note in fewer.attrs["notes"])


def test_a_jackknife_with_too_few_clusters_is_refused():
    fit = variant(
        "no-intercept", data=PIGS[PIGS["Pig"] < 4606], formula="Weight ~ Time + Start"
    ).fit()
    with pytest.raises(bp.ModelError, match="more clusters than parameters"):
        fit.se("jackknife")


@pytest.mark.parametrize("times", [[1, 2, 3, 4], [0, 1, 4, 9], [0, 0.7, 1.9, 2.2]])
def test_ar1_is_least_squares_over_all_pairs_by_either_route(times, monkeypatch):
    data = GAPS.assign(visit=np.take(times, GAPS["visit"] - 1))
    fit = binary(data, corr="ar1").fit()
    pairs, z = fit.model.pairs(), fit.residuals("standardised").to_numpy()
    products = z[pairs.index.get_level_values(0)] * z[pairs.index.get_level_values(1)]
    best = optimize.minimize_scalar(
        lambda a: np.sum((products - a ** pairs["lag"]) ** 2),
        bounds=(0, 1),
        options={"xatol": 1e-9},
    )
    assert_allclose(fit.params["alpha"], best.x, rtol=1e-6)
    monkeypatch.setattr(ar1, "_FEW_TIMES", 0)
    assert_allclose(binary(data, corr="ar1").fit().params, fit.params, rtol=1e-8)
    matrix = fit.working_correlation
    assert_allclose(binary(data, corr=matrix).fit().coef, fit.coef, rtol=1e-8)


def test_a_negative_ar1_correlation_in_any_unit_of_time():
    panel = bp.simulate_panel(np.zeros((400, 5)), corr="ar1", alpha=-0.5, seed=1)
    for gap in 1, 2, 7:
        fit = bp.GEE("y ~ 1", panel, groups="id", time=panel["time"] * gap, corr="ar1").fit()
        assert_allclose(fit.working_correlation.iloc[0, 1], -0.5, atol=0.07)


@pytest.mark.parametrize("corr", ["independence", "exchangeable", "ar1"])
def test_a_cluster_of_100_000_rows(corr):
    means = np.full((6, 100_000), np.nan)
    means[0], means[1:, :2000] = 0, 0
    panel = bp.simulate_panel(means, corr=corr, alpha=0.5 * (corr != "independence"), seed=1)
    x = np.random.default_rng(2).normal(size=len(panel))
    panel = panel.assign(x=x, y=panel["y"] + x)
    fit = bp.GEE("y ~ x", panel, groups="id", time="time", corr=corr).fit()
    assert abs(fit.coef["x"] - 1) < 4 * fit.se("model")["beta", "x"] < 0.02
    assert np.isfinite(fit.se()).all()
    assert fit.working_correlation.shape == (1000, 1000)


def test_a_toeplitz_design_made_either_way_is_the_built_in_one():
    shuffled = GAPS.sample(frac=1, random_state=1)
    built_in = binary(corr="toeplitz").fit()
    dummies = pd.get_dummies(binary(shuffled).pairs()["lag"])
    for design in "0 + C(lag)", dummies.to_numpy(), dummies.sample(frac=1, random_state=2):
        fit = binary(shuffled, corr=bp.CorrelationDesign(design)).fit()
        assert_allclose(fit.summary(), built_in.summary(), rtol=1e-6)
        assert_allclose(fit.working_correlation, built_in.working_correlation, rtol=1e-6)


def test_a_design_can_use_both_rows_covariates():
    data = GAPS.assign(late=GAPS["visit"] > 2)
    by_formula = binary(data, corr="~ I(late_1 == late_2)").fit()
    pairs = binary().pairs()
    matrix = np.c_[np.ones(len(pairs)), (pairs["time_1"] > 2) == (pairs["time_2"] > 2)]
    assert_allclose(by_formula.params, binary(corr=bp.CorrelationDesign(matrix)).fit().params)


def test_trials_are_their_binary_rows_under_independence():
    totals = TRIAL.groupby(["center", "id", "treat"], as_index=False)["outcome"].agg(
        ["sum", "size"]
    )
    common = {"corr": "independence", "time": None, "scale": 1}
    rows = binary(TRIAL, formula="outcome ~ treat", **common).fit()
    summed = binary(totals, formula="sum ~ treat", trials="size", **common).fit()
    for kind in "model", "sandwich":
        assert_allclose(summed.summary(kind), rows.summary(kind), rtol=1e-7)
    assert_allclose(summed.qic, rows.qic)


def test_the_negative_binomial_is_maximum_likelihood_under_independence():
    fit = variant("negative-binomial", corr="independence").fit()
    x = np.c_[np.ones(295), SEIZURES[["post", "trt"]], SEIZURES["post"] * SEIZURES["trt"]]

    def loss(v):
        mean, k = np.exp(x @ v[:4]) * SEIZURES["weeks"], np.exp(v[4])
        return -stats.nbinom.logpmf(SEIZURES["count"], 1 / k, 1 / (1 + k * mean)).sum()

    best = optimize.minimize(loss, np.zeros(5)).x
    assert_allclose(fit.coef, best[:4], atol=1e-4)
    assert f"dispersion {np.exp(best[4]):.4g}" in repr(fit)
    assert_allclose(
        variant("negative-binomial", dispersion=0).fit().params, variant("poisson").fit().params
    )


@pytest.mark.parametrize(
    ("family", "link", "of"),
    [
        ("poisson", "sqrt", np.sqrt),
        ("gamma", "identity", abs),
        ("gaussian", "inverse", np.reciprocal),
    ],
)
def test_a_saturated_model_gives_the_link_of_each_mean(family, link, of):
    fit = bp.GEE("Weight ~ 0 + Cu", PIGS, groups="Pig", family=family, link=link).fit()
    assert_allclose(fit.coef, of(PIGS.groupby("Cu")["Weight"].mean()))


def test_a_step_that_leaves_the_range_is_shortened():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=400)
    data = pd.DataFrame({"id": np.arange(400) // 4, "x": x, "y": rng.gamma(5, 1 / (0.02 + x) / 5)})
    model = bp.GEE("y ~ x", data, groups="id", family="gamma", corr="exchangeable")
    start = model.inner.estimator.problem.at(np.array([1 / data["y"].mean(), 0]))
    assert (
        start.problem.at(start.beta + np.linalg.solve(start.information(), start.score())) is None
    )
    fit = model.fit()
    assert_allclose((fit.coef - [0.1 / 5, 1]) / fit.se()["beta"], 0, atol=3)


@pytest.mark.parametrize("name", VARIANTS)
def test_a_saved_fit_is_whole_and_runs_no_formula(name, tmp_path, monkeypatch):
    fit = variant(name).fit()
    fit.save(tmp_path / "fit.nc")
    with monkeypatch.context() as patch:
        patch.delattr("bayespsy.core.inputs.formula.design.evaluate")
        loaded = bp.load(tmp_path / "fit.nc")
        assert repr(loaded) == repr(fit)
        for method in "influence", "residual_correlation", "predict":
            assert_allclose(
                getattr(loaded, method)(), getattr(fit, method)(), rtol=1e-7, atol=1e-12
            )
        assert_allclose(bp.anova(loaded), bp.anova(fit), rtol=1e-7)
        assert_allclose(loaded.qic, fit.qic)
    assert_allclose(loaded.predict(VARIANTS[name]["data"]), fit.predict())

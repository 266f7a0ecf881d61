"""Nested and decaying correlations, against matrices and least squares over all pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import bayespsy as bp

PERIODS = np.repeat([0, 2, 4, 8, 10], 4)


def sites(corr="decay", alpha=(0.4, 0.8), n=40, seed=1):
    data = bp.simulate_panel(
        np.zeros((n, 20)), corr=corr, alpha=alpha, subgroups=PERIODS, seed=seed
    )
    rng = np.random.default_rng(seed)
    data = data.assign(x=rng.normal(size=len(data)), w=rng.uniform(0.5, 2, len(data)))
    return data.sample(frac=0.7, random_state=seed)


def model(data, corr, **changes):
    return bp.GEE("y ~ x", data, groups="id", corr=corr, **{"subgroups": "subgroup"} | changes)


@pytest.mark.parametrize("family", ["gaussian", "ordinal"])
def test_nested_is_a_design_over_the_pairs(family):
    data = sites() if family == "gaussian" else sites().eval("y = 1 * (y > 0) + 1 * (y > 1)")
    design = "~ 0 + I(1 * (subgroup_1 == subgroup_2)) + I(1 * (subgroup_1 != subgroup_2))"
    options = {"weights": "w", "family": family, "time": "time"}
    fit, designed = model(data, "nested", **options).fit(), model(data, design, **options).fit()
    assert_allclose(fit.params, designed.params, rtol=1e-7)
    assert_allclose(fit.working_correlation, designed.working_correlation, rtol=1e-7)
    for kind in "model", "sandwich", "kauermann-carroll", "jackknife-approx":
        assert_allclose(fit.se(kind), designed.se(kind), rtol=1e-6)


def test_decay_is_least_squares_and_its_coefficients_those_of_its_matrix():
    data = sites()
    fit = model(data, "decay", weights="w", time="time").fit()
    rows = data.assign(z=fit.residuals("standardised") / np.sqrt(data["w"]))
    pairs = rows.merge(rows, on="id").query("time_x < time_y")
    lags, root = (pairs["subgroup_y"] - pairs["subgroup_x"]), np.sqrt(pairs["w_x"] * pairs["w_y"])
    best = optimize.least_squares(
        lambda a: root * (pairs["z_x"] * pairs["z_y"] - a[0] * a[1] ** lags),
        [0.3, 0.5],
        xtol=1e-14,
        ftol=1e-14,
    )
    assert_allclose(fit.params["alpha"], best.x, rtol=1e-6)
    matrix = np.where(np.eye(20), 1, best.x[0] * best.x[1] ** np.abs(PERIODS - PERIODS[:, None]))
    fixed = model(data, matrix, weights="w", time="time").fit()
    assert_allclose(fit.working_correlation, matrix, rtol=1e-5)
    assert_allclose(fit.summary().loc["beta"], fixed.summary().loc["beta"], rtol=1e-5)


@pytest.mark.parametrize(("corr", "alpha"), [("nested", (0.4, 0.15)), ("decay", (0.4, 0.8))])
def test_alpha_is_recovered(corr, alpha):
    fit = model(sites(corr, alpha, 150), corr).fit()
    assert_allclose((fit.params["alpha"] - list(alpha)) / fit.se()["alpha"], 0, atol=3)


def test_the_equations_of_decay_pair_by_pair():
    fit = model(sites(n=6), "decay", weights="w").fit()
    point, panel = fit.inner.root.point, fit.inner.spec.panel
    (within, rho), rows = point.alpha, point.rows
    owner, clock = (
        panel.clusters.spread(np.arange(6)),
        sites(n=6)["subgroup"].to_numpy()[panel.rows],
    )
    weights = (
        np.outer(rows.weights, rows.weights) * (owner == owner[:, None]) * (1 - np.eye(len(owner)))
    )
    lags = np.abs(clock - clock[:, None]) / 2
    slopes = np.stack([rho**lags, within * lags * rho ** np.maximum(lags - 1, 0)], axis=2)
    errors = weights * (np.outer(rows.z, rows.z) - within * rho**lags)
    own = point.problem.correlation.linearise(rows, point.alpha, each=False)
    assert_allclose(own.scores, panel.clusters.sum(np.einsum("st,stq->sq", errors, slopes)) / 2)
    assert_allclose(own.information, np.einsum("st,stq,str->qr", weights, slopes, slopes) / 2)
    assert_allclose(own.slopes, np.einsum("st,t,stq->sq", weights, rows.z, slopes))


@pytest.mark.parametrize("corr", ["nested", "decay"])
def test_clusters_of_many_rows_and_many_subgroups(corr):
    subgroups = np.arange(30_000) // 10
    rng = np.random.default_rng(1)
    data = {"id": np.repeat(range(6), 30_000), "subgroup": np.tile(subgroups, 6)}
    shared = bp.simulate_panel(np.zeros((6, 3000)), corr="ar1", alpha=0.5, seed=1)["y"].to_numpy()
    data |= {"x": rng.normal(size=180_000), "y": shared.repeat(10) + rng.normal(size=180_000)}
    fit = model(data, corr).fit()
    assert_allclose(fit.params["alpha"], [0.5, 0.5 * (corr == "decay")], atol=0.02)
    assert_allclose(fit.se("model")["beta", "x"], np.sqrt(1 / 162_000), rtol=0.03)


@pytest.mark.filterwarnings("ignore::bayespsy.DataWarning", "ignore::bayespsy.ConvergenceWarning")
@pytest.mark.parametrize("corr", ["nested", "decay"])
@pytest.mark.parametrize("alpha", [(0, 0), (0.2, 0.2), (0.2, 0)])
def test_a_correlation_on_its_boundary_still_has_a_fit(corr, alpha):
    for seed in range(6):
        data = sites("nested", alpha, 8, seed)
        fit = model(data[(data["id"] == 1) | (data["time"] % 3 == 0)], corr).fit()
        assert fit.converged
        assert np.isfinite(fit.se()["beta"]).all()


def test_rows_that_share_a_time_are_pointed_here():
    with pytest.raises(bp.DataError, match="two eyes .*\"nested\" .* subgroups='subgroup'"):
        model(sites(), "ar1", time="subgroup", subgroups=None)
    ranked = bp.select_correlation(
        "y ~ x", sites(), groups="id", time="subgroup", subgroups="subgroup"
    )
    assert set(ranked.table.index) == {"independence", "exchangeable", "nested", "decay"}


@pytest.mark.parametrize(
    ("corr", "subgroups", "message"),
    [
        ("nested", None, "needs subgroups="),
        ("nested", "time", "No two rows"),
        ("decay", "id", "all share"),
        ("decay", "label", "order"),
    ],
)
def test_refused(corr, subgroups, message):
    data = sites().assign(label=lambda d: "p" + d["subgroup"].astype(str))
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        model(data, corr, subgroups=subgroups)


def test_subgroups_may_be_names_and_if_they_are_numbers_serve_as_times():
    data = sites()
    fit = model(data, "nested").fit()
    assert list(fit.working_correlation) == [0, 2, 4, 8, 10]
    assert_allclose(fit.working_correlation.iloc[0, :2], fit.params["alpha"])
    names = (data["id"] * 100 + data["subgroup"]).astype(str).mask(data["subgroup"] == 2, "2b")
    assert_allclose(
        model(data, "nested", subgroups=names).fit().summary(), fit.summary(), rtol=1e-6
    )

"""The graph, its mode and its posterior."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

import bayespsy as bp
from tests.contract import graph_loglik
from tests.gee.cases import GAPS, PIGS, TRIAL, TRIAL_VARIANTS, VARIANTS, binary, variant
from tests.gee.contract import assert_graph_is_the_solvers, assert_mode_is_the_estimate

FLAT = {"beta": bp.Prior("Flat")}


@pytest.mark.parametrize("name", VARIANTS | TRIAL_VARIANTS)
def test_under_flat_priors_the_mode_is_the_estimate_and_laplace_is_the_sandwich(name):
    assert_mode_is_the_estimate(variant(name, priors=FLAT))


@pytest.mark.parametrize("name", VARIANTS | TRIAL_VARIANTS)
def test_the_graph_is_the_solvers_quasi_likelihood(name):
    assert_graph_is_the_solvers(variant(name))


def test_the_graph_follows_chandler_and_bates_formula():
    model = binary(formula="outcome ~ baseline + age")
    fit, peak = (
        model.fit(),
        binary(formula=model.formula, corr="independence").fit().coef.to_numpy(),
    )
    x, y = np.c_[np.ones(len(GAPS)), GAPS[["baseline", "age"]]], GAPS["outcome"]
    phi, mean = fit.params["scale"].item(), special.expit(x @ peak)
    root = linalg.sqrtm(x.T * mean * (1 - mean) @ x / phi)
    middle = linalg.sqrtm(root @ fit.cov().to_numpy()[:3, :3] @ root)
    change = np.array([0.3, -0.4, 0.01])
    eta = x @ (peak + np.linalg.solve(root, np.linalg.solve(middle, root @ change)))
    value = graph_loglik(model, fit.params.to_numpy() + np.append(change, [0, 0]))[0]
    assert_allclose(value, np.sum(y * eta - np.logaddexp(0, eta)) / phi, rtol=1e-8)


def test_a_mean_out_of_range_has_no_density():
    model = variant("risk-ratio")
    assert graph_loglik(model, np.array([0.1, 0.0]))[0] == -np.inf


def test_few_clusters_are_matched_to_mancl_derouen_unless_told_otherwise():
    few = TRIAL[TRIAL["id"] <= 12]
    for given, kind in (None, "mancl-derouen"), ("model", "model"):
        model = binary(few, formula="outcome ~ treat", priors=FLAT, posterior_se=given)
        assert_allclose(model.fit("map").se()["beta"], model.fit().se(kind)["beta"], rtol=1e-3)
    with pytest.raises(bp.ModelError, match="posterior_se"):
        variant("no-intercept", data=PIGS[PIGS["Pig"] < 4604], formula="Weight ~ C(Pig)").to_pymc()


@pytest.mark.parametrize(
    "model",
    [
        lambda: variant("scale-model", data=PIGS.assign(Weight=PIGS["Weight"] * 1e3)),
        lambda: variant("no-intercept", data=PIGS.assign(Weight=PIGS["Weight"] + 1e5)),
        lambda: variant("gamma", formula="I(size / 1e4) ~ time + treat"),
        lambda: binary(GAPS.assign(age=1.7e9 + 3600 * GAPS["age"])),
        lambda: variant("ordinal", formula="resp ~ trt + I(visit + 2000)"),
    ],
)
def test_default_priors_follow_the_units(model):
    fit, mode = model().fit(), model().fit("map")
    assert_allclose((mode.coef - fit.coef) / fit.se()["beta"], 0, atol=0.02)
    assert_allclose(mode.se()["beta"], fit.se()["beta"], rtol=0.01)


def test_priors_by_label_and_nested():
    firm = bp.Prior("Normal", mu=0.5, sigma=1e-3)
    for label in "Intercept", "treat[T.P]":
        assert_allclose(
            binary(priors={("beta", label): firm}).fit("map").coef[label], 0.5, atol=1e-3
        )
    shared = bp.Prior("Normal", mu=bp.Prior("Normal", mu=0, sigma=1), sigma=1e-3)
    coef = binary(priors={"beta": {("baseline", "treat[T.P]"): shared}}).fit("map").coef
    assert_allclose(coef["baseline"], coef["treat[T.P]"], atol=1e-3)
    with pytest.raises(bp.ModelError, match="no parameter 'alpha'"):
        binary(priors={"alpha": firm})


def test_under_separation_the_mode_is_finite_and_says_that_it_is_unadjusted():
    data = TRIAL.assign(cured=(TRIAL["id"] < 9) * TRIAL["outcome"])
    with pytest.warns(bp.ConvergenceWarning, match="no sandwich"):
        mode = binary(data, formula="outcome ~ cured + age").fit("map")
    assert mode.converged
    assert 2 < mode.coef["cured"] < 12
    assert mode.se()["beta", "cured"] > 2


def test_prior_predictive_has_the_default_spread():
    check = binary().prior_predictive(400, seed=1)
    assert_allclose(check.parameters["beta", "age"].std() * GAPS["age"].std(), 10, rtol=0.15)
    assert pd.Series(check.replicates.to_numpy().ravel()).dropna().between(0, 1).all()


@pytest.fixture(scope="module")
def sampled():
    return binary().sample(seed=1, cores=1)


def test_the_posterior_agrees_with_the_fit_and_the_bayesian_bootstrap(sampled):
    fit, rows = sampled.model.fit(), sampled.summary()
    assert sampled.diagnose().ok
    assert_allclose(rows["sd"], fit.se()["beta"], rtol=0.08)
    assert_allclose((rows["mean"].to_numpy() - fit.coef) / fit.se()["beta"], 0, atol=0.2)
    check = sampled.bayesian_bootstrap(300, seed=1)
    assert_allclose(check["sd_ratio"], 1, atol=0.15)
    assert_allclose(check["shift"], 0, atol=0.25)
    assert "not a generative model" in " ".join(repr(sampled).split())
    with pytest.raises(bp.ModelError, match="(?i)qic"):
        sampled.loo()


def test_posterior_effects_are_summaries_of_the_draws(sampled):
    beta = sampled.draws["beta"]
    assert_allclose(sampled.ratios()["mean"], np.exp(beta).mean())
    new = pd.DataFrame({"baseline": [0], "treat": ["A"], "age": [30]})
    risk = special.expit(beta["Intercept"] + 30 * beta["age"])
    assert_allclose(sampled.predict(new), risk.mean())
    assert_allclose(sampled.predict(new, interval=True)["upper"], risk.quantile(0.975))
    ours, delta = sampled.marginal_contrast("treat"), sampled.model.fit().marginal_contrast("treat")
    assert_allclose(ours[["lower", "upper"]], delta[["lower", "upper"]], atol=0.02)


def test_the_predictive_check_has_the_observed_means_and_their_spread(sampled):
    check = sampled.predictive_check(400, seed=1)
    means = GAPS.groupby(["treat", "visit"])["outcome"].mean()
    assert_allclose(check.table.loc["mean by treat and visit", "observed"], means)
    assert check.table["p"].between(0.005, 0.995).all()
    assert len(check.plot()) == 3


def test_a_saved_posterior_is_whole(sampled, tmp_path):
    sampled.save(tmp_path / "posterior.nc")
    loaded = bp.load(tmp_path / "posterior.nc")
    pd.testing.assert_frame_equal(loaded.ratios(), sampled.ratios())


def test_divergences_at_the_edge_of_the_range_are_explained():
    data = TRIAL[TRIAL["baseline"] == 1].query("id < 40")
    with pytest.warns(bp.ConvergenceWarning, match="edge of their range"):
        posterior = binary(data, formula="outcome ~ treat", link="log").sample(
            300, 300, 2, seed=1, cores=1
        )
    assert (posterior.predict() < 1).all()

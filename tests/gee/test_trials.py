"""The answers of emmeans, clubSandwich, geepack, multgee, mice and glmtoolbox on trials."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.gee.cases import TRIAL_VARIANTS, variant
from tests.support import dataset, reference

TRIALS = reference("gee_trials")


def fitted(case, data=None):
    return bp.GEE(data=dataset(case["data"]) if data is None else data, **case["args"]).fit()


def test_marginal_means_their_differences_and_type_three_tests():
    case = TRIALS["means"]
    fit = fitted(case)
    for method, key, inner in [
        (fit.marginal_means, "means_on_link_scale", "treat"),
        (fit.mean_differences, "differences", "contrast"),
    ]:
        wanted = pd.DataFrame(case[key]).astype({"visit": int}).set_index(["visit", inner])
        rows = method("treat", by="visit", kind="link")
        assert rows.index.names == wanted.index.names
        assert list(rows.index) == list(wanted.index)
        assert_allclose(rows[["estimate", "se"]], wanted, rtol=1e-5)
    statistics = bp.anova(fit, type=3)["statistic"]
    for term, value in case["type3_chisq"].items():
        assert_allclose(statistics[term.replace("visit", "C(visit)")], value, rtol=1e-5)


def test_satterthwaites_degrees_of_freedom():
    case, pigs = TRIALS["satterthwaite"], dataset("dietox.csv")
    fit = fitted(case, pigs[pigs["Pig"].isin(pigs["Pig"].unique()[: case["first_clusters"]])])
    rows = fit.summary("kauermann-carroll", df="satterthwaite").loc["beta"]
    assert_allclose(rows[["estimate", "se", "df"]].T, [case[x] for x in ("coef", "se", "df")], 1e-5)


@pytest.mark.parametrize("name", ["nested", "nominal"])
def test_fits(name):
    case, fit = TRIALS[name], fitted(TRIALS[name])
    assert_allclose(fit.coef, case["coef"], rtol=1e-5)
    assert_allclose(fit.se()["beta"], case["se"], rtol=1e-5)
    assert_allclose(fit.params.get("alpha", []), case.get("alpha", []), rtol=1e-5)


def test_pooling():
    case, ohio = TRIALS["pooled"], dataset("ohio.csv")
    imputed = (ohio["resp"].mask(ohio.index % 7 == 6, ohio["resp"].shift(k)) for k in range(1, 6))
    rows = bp.pool([fitted(case, ohio.assign(resp=y)) for y in imputed]).summary().loc["beta"]
    for name in "estimate", "se", "df":
        assert_allclose(rows[name], case[name], rtol=1e-5)


@pytest.mark.parametrize("case", reference("gee_dropout")["cases"], ids=lambda case: case["name"])
def test_dropout(case):
    assert_allclose(fitted(case).coef, case["coef"], rtol=1e-5)


@pytest.mark.parametrize("name", TRIAL_VARIANTS)
def test_with_many_clusters_every_kind_of_error_is_the_sandwich(name):
    """Copies of the clusters leave the estimates as they are, and shrink each one's leverage."""
    data, group = TRIAL_VARIANTS[name]["data"], "site" if name in ("nested", "decay") else "id"
    copies = [data.assign(**{group: data[group] + 1000 * k}) for k in range(16)]
    fit, errors = variant(name, data=pd.concat(copies)).fit(), variant(name).fit().se() / 4
    assert_allclose(fit.se(), errors, rtol=1e-6)
    assert_allclose(fit.se("jackknife-approx", jackknife_factor="tukey"), errors, rtol=0.02)
    for kind in "mancl-derouen", "kauermann-carroll", "fay-graubard":
        assert_allclose(fit.se(kind)["beta"], errors["beta"], rtol=0.02)


@pytest.mark.parametrize("name", ["dropout", "ordinal-dropout", "multinomial"])
def test_the_sandwich_is_the_response_of_a_refit_to_a_clusters_count(name):
    """They differ only in that the sandwich's bread is expected, which needs many clusters."""
    fit = variant(name).fit()
    refits, n = fit.inner.equations("bootstrap"), fit.n_clusters
    pulls = (refits.refit(1 + 1e-4 * np.eye(n)) - refits.estimates) / 1e-4
    assert_allclose(fit.se(), np.linalg.norm(pulls, axis=0), rtol=0.05)


@pytest.mark.parametrize("name", TRIAL_VARIANTS)
def test_a_saved_fit_is_whole(name, tmp_path):
    fit = variant(name).fit()
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    for method in "influence", "residuals", "predict", "ratios":
        assert_allclose(getattr(loaded, method)(), getattr(fit, method)(), rtol=1e-6, atol=1e-10)
    assert_allclose(bp.anova(loaded), bp.anova(fit), rtol=1e-6)
    assert_allclose(bp.anova(fit).iloc[-1], bp.anova(fit, type=3).iloc[-1], rtol=1e-6)
    assert_allclose(loaded.qic, fit.qic)


@pytest.mark.parametrize("name", ["binary", *TRIAL_VARIANTS])
def test_a_posterior_offers_what_its_fit_does(name):
    fit = variant(name).fit()
    post = fit.model.sample(method="importance", seed=1)
    both = bp.compare(fit=fit, post=post)["post"].loc["beta"]
    assert_allclose(both["shift"], 0, atol=0.25)
    assert_allclose(both["ratio"], 1, atol=0.15)
    assert_allclose(post.coef, post.draws["beta"].mean())
    assert (post.nobs, post.n_clusters) == (fit.nobs, fit.n_clusters)
    assert_allclose(post.residuals("response"), fit.residuals("response"), atol=0.03)
    assert post.residuals().index.equals(fit.residuals().index)
    variable = {"treat", "trt", "treated"}.intersection(fit.model.formula.split()).pop()
    for method in "marginal_means", "mean_differences":
        own, theirs = (getattr(result, method)(variable) for result in (post, fit))
        assert_allclose((own["mean"] - theirs["estimate"]) / theirs["se"], 0, atol=0.25)
        assert_allclose(own["sd"], theirs["se"], rtol=0.15)
    if name != "multinomial":
        assert_allclose(post.working_correlation, fit.working_correlation)
        assert_allclose(post.residual_correlation(), fit.residual_correlation(), atol=0.02)
    check = post.predictive_check(20, seed=1).table
    assert np.isfinite(check).all(axis=None)
    assert (check["observed"] - check["expected"]).abs().median() < 0.1

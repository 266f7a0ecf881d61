"""Nominal outcomes, and ordinal ones in large clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import bayespsy as bp
from bayespsy.gee.correlations import registry
from tests.gee.cases import RATINGS, binary, variant


def rated(clusters, size, alpha, family="ordinal"):
    x = np.random.default_rng(1).normal(size=(clusters, size, 1))
    shares = np.diff(special.expit([-1, 0.2, 1.3] - 0.7 * x), prepend=0, append=1)
    if family == "multinomial":
        shares = special.softmax([0, 0.3, -0.4] + x * [0, 0.5, -0.8], axis=2)
    data = bp.simulate_panel(shares, family, alpha=alpha, seed=2).assign(x=x.ravel())
    return {
        "formula": "y ~ x",
        "data": data,
        "groups": "id",
        "family": family,
        "corr": "exchangeable",
    }


@pytest.mark.parametrize("alpha", [-0.05, 0.1, 0.6])
def test_the_series_is_the_matrix(alpha, monkeypatch):
    arguments = rated(25, 8, alpha)
    arguments |= {
        "data": arguments["data"].sample(frac=0.8, random_state=1).eval("w = 1 + x**2"),
        "weights": "w",
    }
    exact = bp.GEE(**arguments).fit()
    monkeypatch.setattr(registry, "_LARGEST_ORDINAL", 0)
    fit = bp.GEE(**arguments).fit()
    assert type(fit.inner.estimator.correlation) is not type(exact.inner.estimator.correlation)
    assert_allclose(fit.params, exact.params, atol=1e-6)
    assert_allclose(fit.working_correlation, exact.working_correlation, atol=1e-6)
    for kind in "sandwich", "model", "jackknife-approx":
        assert_allclose(fit.se(kind), exact.se(kind), rtol=1e-5)


def test_ordinal_clusters_of_five_hundred():
    fit = bp.GEE(**rated(20, 500, 0.1)).fit()
    assert_allclose((fit.coef - [-1, 0.2, 1.3, 0.7]) / fit.se()["beta"], 0, atol=3)
    assert 0.1 < fit.params["alpha"].item() < 0.6


def test_two_categories_are_binary():
    nominal, plain = (
        binary(family="multinomial", corr="independence").fit(),
        binary(corr="independence", scale=1).fit(),
    )
    assert_allclose(nominal.summary(), plain.summary(), rtol=1e-7)
    assert_allclose(nominal.qic, plain.qic)
    assert_allclose(nominal.residuals().xs("1", level="category"), plain.residuals())
    assert_allclose(nominal.marginal_means("treat").xs("1", level=1), plain.marginal_means("treat"))


def test_local_odds_ratios_and_the_equations_written_out():
    fit = variant("multinomial").fit()
    y = np.eye(3)[RATINGS["resp"] - 1].reshape(-1, 4, 3)
    table = np.einsum("ksa,ktb,st->ab", y, y, 1 - np.eye(4))
    local = np.diff(np.diff(np.log(table), axis=0), axis=1)
    assert_allclose(fit.params["alpha"], local[np.triu_indices(2)])
    x = np.c_[np.ones(len(RATINGS)), RATINGS["trt"], RATINGS["visit"]].reshape(-1, 4, 3)
    shares = special.softmax(x @ np.c_[np.zeros(3), fit.coef.to_numpy().reshape(2, 3).T], axis=2)
    scores, information = [], 0
    for own, chosen, design in zip(shares, y, x, strict=True):
        v = np.zeros((4, 3, 4, 3))
        for s, t in np.ndindex(4, 4):
            both = table.copy()
            for _ in range(60):
                both *= (own[s] / both.sum(axis=1))[:, None]
                both *= own[t] / both.sum(axis=0)
            v[s, :, t] = (np.diag(own[s]) if s == t else both) - np.outer(own[s], own[t])
        d = np.vstack([np.kron(v[s, 1:, s, 1:], design[s]) for s in range(4)])
        left = np.linalg.solve(v[:, 1:, :, 1:].reshape(8, 8), d).T
        scores.append(left @ (chosen - own)[:, 1:].ravel())
        information += left @ d
    assert_allclose(np.sum(scores, axis=0), 0, atol=1e-6)
    pulls = np.linalg.solve(information, np.transpose(scores))
    assert_allclose(fit.se()["beta"], np.linalg.norm(pulls, axis=1), rtol=1e-6)
    assert_allclose(fit.predict().to_numpy().reshape(shares.shape), shares)


def test_the_probabilities_do_not_depend_on_the_baseline_or_the_order():
    arguments = rated(300, 3, 0.5, "multinomial")
    fit = bp.GEE(**arguments).fit()
    assert_allclose((fit.coef - [0.3, 0.5, -0.4, -0.8]) / fit.se()["beta"], 0, atol=3)
    data = arguments["data"].assign(y=lambda d: pd.Categorical(d["y"], [3, 1, 2]))
    other = bp.GEE(**arguments | {"data": data}).fit()
    assert list(other.coef.index) == ["1: Intercept", "1: x", "2: Intercept", "2: x"]
    means = [x.marginal_means("x", at={"x": [0, 1]}).sort_index() for x in (fit, other)]
    assert_allclose(*means, rtol=1e-6)
    assert_allclose(fit.wald_test("x"), other.wald_test("x"), rtol=1e-6)
    assert fit.wald_test("x")["df"].item() == 2


@pytest.mark.parametrize("name", ["multinomial", "ordinal"])
def test_the_errors_of_probabilities_are_the_delta_methods(name):
    fit = variant(name).fit()
    rows = fit.mean_differences("trt", by="visit")

    def differences(beta):
        moved = fit.inner.solution.vector.copy()
        moved[: len(beta)] = beta
        solution = type(fit.inner.solution)(moved, True)
        return type(fit)(fit.model, solution).mean_differences("trt", by="visit")["estimate"]

    slopes = optimize.approx_fprime(fit.coef, differences, 1e-7)
    covariance = fit.cov().loc["beta", "beta"].to_numpy()
    assert_allclose(rows["se"], np.sqrt(np.diag(slopes @ covariance @ slopes.T)), rtol=1e-4)
    assert_allclose(rows["estimate"].groupby("visit").sum(), 0, atol=1e-12)


def test_a_baseline_that_a_group_never_has_is_separation():
    data = RATINGS.assign(
        resp=RATINGS["resp"].mask((RATINGS["trt"] == 1) & (RATINGS["resp"] == 1), 2)
    )
    with pytest.warns(bp.ConvergenceWarning, match="separation.*trt"):
        assert not variant("multinomial", data=data).fit().converged


@pytest.mark.parametrize(
    "changes", [{"corr": "ar1"}, {"offset": "visit"}, {"scale": 2}, {"event": 1}]
)
def test_refused(changes):
    with pytest.raises(bp.ModelError, match="multinomial|two values"):
        variant("multinomial", **changes)

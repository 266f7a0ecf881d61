"""The PyMC graph: the contract with the solver, priors, the mode and the posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.core.bayes.engine.density import Density
from tests.contract import assert_contract, graph_loglik
from tests.irt import cases


@pytest.mark.parametrize("name", cases.VARIANTS)
def test_contract(name):
    assert_contract(cases.model(name))


@pytest.mark.parametrize("name", ["rasch", "2pl", "tied c", "anchored grm", "gpcm with gaps"])
def test_the_mode_under_flat_priors_is_the_point_estimate(name):
    fit = cases.fit(name)
    flat = dict.fromkeys(fit.params.index.unique(0), bp.Prior("Flat"))
    mode = cases.model(name, priors=flat).fit("map")
    assert_allclose(mode.params, fit.params, atol=1e-4)
    assert_allclose(mode.se(), fit.se(), rtol=1e-3)


def test_the_graph_of_a_long_test_does_not_underflow():
    model = bp.IRT(bp.simulate_irt({"b": np.linspace(-1, 1, 1000)}, 60, seed=1), "rasch")
    fit = model.fit()
    assert graph_loglik(model, fit.inner.solution.vector)[0] == pytest.approx(fit.loglik)


def test_the_mode_of_a_3pl_is_inside_its_bounds():
    mode = bp.IRT(bp.datasets.load("neat_3pl_p"), "3pl").fit("map")
    assert mode.converged
    assert mode.items["c"].between(0.02, 0.5).all()
    assert mode.se().notna().all()


def test_priors_apply_by_label_and_nested():
    priors = {
        "a": bp.Prior("LogNormal", mu=bp.Prior("Normal", mu=0, sigma=1), sigma=0.001),
        ("b", "w, 2"): bp.Prior("Normal", mu=1.5, sigma=0.001),
    }
    items = cases.model("grm", priors=priors).fit("map").items
    assert items["a"].std() < 0.001
    assert items.loc["w", "b2"] == pytest.approx(1.5, abs=0.001)


@pytest.mark.parametrize("name", ["2pl", "grm"])
def test_a_reverse_keyed_item_needs_a_prior_that_allows_it(name):
    data = cases.VARIANTS[name][0]().assign(v=lambda d: d["v"].max() - d["v"])
    with pytest.warns(bp.ConvergenceWarning, match="rules out"):
        bp.IRT(data, name).fit("map")
    mode = bp.IRT(data, name, priors={"a": bp.Prior("Normal", mu=0, sigma=5)}).fit("map")
    assert mode.items.loc["v", "a"] == pytest.approx(-cases.fit(name).items.loc["v", "a"], abs=0.05)


@pytest.mark.parametrize("prior", [None, bp.Prior("Uniform", lower=-5, upper=5)])
def test_pymc_can_start_on_the_graded_graph(prior):
    graph = cases.model("grm", priors=prior and {"b": prior}).to_pymc()
    density = Density(graph, {}, jacobian=True)
    assert np.isfinite(density(density.start)[0])


def test_prior_predictive_scores_are_possible_ones():
    check = cases.model("grm").prior_predictive(20, seed=1)
    assert_allclose(check.replicates["score distribution"].sum(axis=1), 1)


@pytest.fixture(scope="module")
def graded():
    return cases.model("anchored grm").sample(chains=2, tune=500, seed=1)


def test_the_posterior_lies_around_the_point_estimate(graded):
    fit, summary = cases.fit("anchored grm"), graded.summary()
    assert graded.diagnose().ok
    assert_allclose((summary["mean"] - fit.params) / fit.se(), 0, atol=0.5)
    assert_allclose(summary["sd"], fit.se(), rtol=0.2)
    assert_allclose(graded.items[:2], cases.RATED[:2])


def test_abilities_from_a_posterior_carry_the_items_uncertainty(graded):
    known, drawn = cases.fit("anchored grm").abilities(), graded.abilities()
    assert_allclose(drawn, known, atol=0.06)
    assert drawn["se"].mean() > known["se"].mean()
    values = graded.plausible_values(200, seed=1)
    assert_allclose((values.mean(axis=1) - drawn["ability"]) / drawn["se"], 0, atol=0.35)


def test_a_model_that_fits_passes_its_predictive_check(graded):
    assert graded.predictive_check(200, seed=1).table["p"].between(0.01, 0.99).mean() > 0.9

"""The graph, its mode and its posterior; and saved results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayespsy as bp
from bayespsy.core.bayes.engine.density import Density
from bayespsy.core.bayes.sampling import draw_priors
from bayespsy.core.results.fit import LikelihoodFit
from tests.contract import assert_contract

OPTIONS = {"starts": 3, "seed": 1}
VARIANTS = [
    {"k": 1, "scores": "saturated", "concomitant": "group"},
    {"scores": "saturated", "restricted": True},
    {"scores": "saturated", "concomitant": "0 + group"},
    {"restricted": True, "concomitant": "group + age", "weights": np.linspace(0, 2, 500)},
]
pytestmark = pytest.mark.filterwarnings("ignore:weights counts persons")
FLAT = {name: bp.Prior("Flat") for name in ("difficulty", "score", "concomitant")}


@pytest.fixture(scope="module")
def post(fit):
    return fit.model.sample(draws=500, tune=400, seed=1)


@pytest.mark.parametrize("arguments", VARIANTS)
def test_the_contract(build, arguments):
    assert_contract(build(**arguments), **OPTIONS)


def test_the_contract_with_three_classes(three_classes):
    assert_contract(three_classes.model, starts=10, seed=1)


def test_under_flat_priors_the_mode_is_the_maximum(build, fit):
    mode = build(concomitant="group", priors=FLAT).fit("map", **OPTIONS)
    assert_allclose(mode.params, fit.params, atol=1e-5)
    for kind in (None, "sandwich"):
        assert_allclose(mode.se(kind), fit.se(kind), rtol=1e-3)
    assert_allclose(mode.bootstrap(3, seed=1), fit.bootstrap(3, seed=1), atol=1e-3)


def test_the_mode_is_finite_where_the_maximum_is_not(on_the_boundary):
    mode = on_the_boundary.model.fit("map", init=on_the_boundary.membership)
    assert mode.difficulties.abs().max(axis=None) < 6
    assert mode.se().notna().all()


def test_priors_by_label_and_nested(build):
    nested = bp.Prior("Normal", mu=0, sigma=bp.Prior("LogNormal", mu=0, sigma=0.2))
    priors = {
        "difficulty": nested,
        ("difficulty", "item3, 2"): bp.Prior("Normal", mu=1, sigma=0.001),
        ("score", "location, 1"): bp.Prior("Normal", mu=0.5, sigma=0.001),
        ("concomitant", "age, 2"): bp.Prior("Normal", mu=0.1, sigma=0.0001),
    }
    model = build(concomitant="group + age", priors=priors)
    assert_contract(model, **OPTIONS)
    mode = model.fit("map", **OPTIONS)
    assert_allclose(mode.params[list(priors)[1:]], [1, 0.5, 0.1], atol=1e-3)
    assert_allclose(mode.difficulties.sum(), 0, atol=1e-10)
    assert "difficulty_sigma" in repr(mode)


def test_the_default_priors_treat_the_classes_alike(three_classes):
    jobs = three_classes.model.inner
    draws = draw_priors(jobs.graph, jobs.estimator, 3000, np.random.default_rng(0))
    difficulty, _, concomitant = jobs.estimator.by_class(draws)
    assert_allclose(difficulty.std(axis=0), 3 * np.sqrt(11 / 12), rtol=0.06)
    logits = jobs.estimator.data.covariates @ concomitant
    gaps = logits - np.roll(logits, 1, axis=-1)
    assert_allclose(np.sqrt(np.mean(gaps**2, axis=(0, 1))), 2.5 * np.sqrt(2 * 3), rtol=0.04)


def test_relabelling_keeps_the_likelihood_and_undoes_any_order(three_classes):
    own, vector = three_classes.inner.estimator, three_classes.inner.solution.vector
    labelling = three_classes.model.inner.graph.labelling
    moved = labelling.reordered(vector, np.array([2, 0, 1]))
    assert_allclose(own.unit_loglik(moved), own.unit_loglik(vector))
    whole = own.layout.split(vector)
    for reference in (whole, {"difficulty": whole["difficulty"].ravel() + 1}):
        assert_allclose(labelling.matching(moved, reference)(moved), vector, atol=1e-12)
    for reference in ({}, {"difficulty": np.zeros((12, 2))}, {"difficulty": np.zeros((18, 2))}):
        assert_allclose(labelling.matching(moved, reference)(moved), moved)


def test_classes_that_differ_only_in_their_scores_are_matched(fit):
    coordinates, labelling = fit.inner.estimator, fit.model.inner.graph.labelling
    vector = coordinates.join(np.zeros((6, 2)), np.array([[3.0, -3], [0, 0]]), np.zeros((2, 2)))
    moved = labelling.reordered(vector, np.array([1, 0]))
    assert_allclose(labelling.matching(moved, coordinates.layout.split(vector))(moved), vector)


def test_compare_matches_classes(build, fit):
    weights = np.where(fit.classes.fillna(1) == 2, 2.0, 1.0)
    other = build(weights=weights).fit(**OPTIONS)
    assert other.difficulties.iloc[0, 0] * fit.difficulties.iloc[0, 0] < 0
    rows = bp.compare(a=fit, b=other).loc["difficulty"]
    assert_allclose(rows["b", "estimate"], other.difficulties[[2, 1]].to_numpy().ravel())


def test_the_posterior_is_near_the_maximum(post, fit):
    summary = post.summary()
    assert post.diagnose().ok
    assert ((summary["mean"] - fit.params) / fit.se()).abs().max() < 0.5
    assert_allclose(summary["sd"], fit.se(), rtol=0.2)
    assert post.idata["posterior"]["difficulty"].dims == ("chain", "draw", "item", "class")
    assert_allclose(post.class_sizes, fit.class_sizes, atol=0.01)
    assert_allclose(post.membership, fit.membership, atol=0.06)
    assert_allclose(post.score_probabilities, fit.score_probabilities, atol=0.01)
    assert_allclose(
        post.item_parameters(anchor="first")["sd"],
        fit.item_parameters(anchor="first")["se"],
        rtol=0.2,
    )
    assert_allclose(post.dif()["mean"], fit.dif()["difference"], atol=0.2)
    z = fit.dif()["z"].abs()
    assert post.dif()["differs"][z > 3.5].all()
    anchored = post.dif(anchor="item3")["differs"].xs("1 - 2")
    assert anchored[["item1", "item3"]].tolist() == [True, False]
    assert len(post.plot(panels=True)) == 2


def test_a_posterior_offers_what_its_fit_does(post, fit):
    own = {name for name in dir(fit) if not name.startswith("_")} - set(dir(LikelihoodFit))
    assert own - set(dir(post)) == {"icl", "starts"}
    doubt = special.entr(post.membership.dropna()).sum(axis=1).mean()
    assert post.entropy == pytest.approx(1 - doubt / np.log(2))
    means = pd.DataFrame([post.simulate(seed).mean() for seed in range(100)])
    plain = pd.DataFrame([fit.simulate(seed).mean() for seed in range(100)])
    assert_allclose(means.mean(), plain.mean(), atol=0.015)
    # The parameters' uncertainty is as large as the sampling error.
    assert 1.5 < means.var().sum() / plain.var().sum() < 2.7


def test_classes_are_drawn_with_their_probabilities(post):
    drawn = post.draw_classes(400, seed=1)
    assert drawn.isna().all(axis=1).tolist() == post.classes.isna().tolist()
    shares = (drawn.dropna() == 2).mean(axis=1).astype(float)
    assert_allclose(shares, post.membership[2].dropna(), atol=0.11)


def test_predictive_checks_and_loo(post, fit):
    check = post.predictive_check(100, seed=1).table
    assert check["p"].between(0.01, 0.99).all()
    assert -2 * post.loo().elpd == pytest.approx(fit.aic - 4, abs=4)
    assert fit.model.prior_predictive(20, seed=1).table.notna().all(axis=None)


@pytest.mark.parametrize("arguments", VARIANTS)
def test_a_saved_fit_comes_back_whole(build, small, arguments, tmp_path):
    fit = build(**arguments).fit(**OPTIONS)
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert_allclose(loaded.se("sandwich"), fit.se("sandwich"))
    assert_allclose(loaded.predict(small), fit.membership)
    pd.testing.assert_frame_equal(loaded.starts, fit.starts)


def test_a_saved_posterior_comes_back_whole(post, tmp_path):
    post.save(tmp_path / "post.nc")
    loaded = bp.load(tmp_path / "post.nc")
    assert loaded.dif().equals(post.dif())
    assert loaded.classes.equals(post.classes)


def test_a_prior_for_one_class_that_ends_up_on_another_is_reported(build):
    # These data have one class, so nothing keeps two from swapping.
    data = bp.simulate_mixture(np.zeros(6), 60, seed=1).responses
    data["group"] = np.resize(["a", "b"], len(data))
    priors = {"score": bp.Prior("Normal", mu=np.array([0.1, -0.1]), sigma=5)}
    with pytest.warns(bp.ConvergenceWarning, match="swapped their numbers"):
        build(data, concomitant="group", priors=priors).sample(100, 100, chains=2, seed=1)


@pytest.mark.parametrize("arguments", VARIANTS)
@pytest.mark.filterwarnings("ignore:Because the weights are not whole")
def test_the_gradient_agrees_with_differences(build, arguments):
    model = build(**arguments)
    density = Density(model.to_pymc(), {}, jacobian=True)
    x = np.random.default_rng(0).normal(0, 0.5, density.start.size)
    steps = 1e-6 * np.eye(len(x))
    differences = [(density(x + step)[0] - density(x - step)[0]) / 2e-6 for step in steps]
    assert_allclose(density(x)[1], differences, atol=1e-5)


def test_the_compiled_graph_equals_the_interpreted(fit):
    plain, compiled = (
        Density(fit.model.to_pymc(), {}, jacobian=True, compiled=c) for c in (False, True)
    )
    x = np.random.default_rng(0).normal(0, 0.5, plain.start.size)
    assert_allclose(np.hstack(compiled(x)), np.hstack(plain(x)), atol=1e-9)

"""The search, its options, and what a fit says about the classes."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special

import bayespsy as bp


def joint_by_formula(fit, data):
    """Person by class: the density, from the fit's public tables and a sum over all patterns."""
    design = np.c_[np.ones(len(data)), data["group"] == "b"]
    rows = []
    for y, prior in zip(
        data.filter(like="item").to_numpy(),
        special.softmax(design @ fit.concomitant.to_numpy(), axis=1),
        strict=True,
    ):
        easiness = np.exp(-fit.difficulties.to_numpy())
        gamma = sum(easiness[list(c)].prod(axis=0) for c in combinations(range(6), y.sum()))
        score = fit.score_probabilities.loc[y.sum()].to_numpy()
        rows.append(prior * easiness[y == 1].prod(axis=0) / gamma * score)
    return np.array(rows)


def test_the_tables_give_the_likelihood_and_the_membership(fit, small):
    score = small.filter(like="item").sum(axis=1)
    inside = score.between(1, 5)
    joint = joint_by_formula(fit, small[inside])
    membership = joint / joint.sum(axis=1, keepdims=True)
    kinds = np.array([inside.sum(), (score == 0).sum(), (score == 6).sum()])
    assert fit.loglik == pytest.approx(
        np.log(joint.sum(axis=1)).sum() + kinds @ np.log(kinds / 500)
    )
    assert (fit.nobs, fit.df) == (500, 2 * 5 + 2 * 2 + 2 + 2)
    assert_allclose(fit.membership[inside], membership)
    assert_allclose(fit.class_sizes, membership.mean(axis=0))
    assert fit.class_sizes.is_monotonic_decreasing
    assert fit.membership[~inside].isna().all(axis=None)
    assert fit.classes[~inside].isna().all()
    assert (fit.classes[inside] == membership.argmax(axis=1) + 1).all()
    assert fit.icl == pytest.approx(fit.bic - 2 * np.log(membership.max(axis=1)).sum())
    assert fit.entropy == pytest.approx(1 - special.entr(membership).sum(axis=1).mean() / np.log(2))


def test_score_parameters_give_the_probabilities(fit, build):
    r = np.arange(1, 6)
    logits = np.c_[r / 6, 4 * r * (6 - r) / 36] @ fit.score_parameters.to_numpy()
    assert_allclose(fit.score_probabilities, special.softmax(logits, axis=0))
    saturated = build(scores="saturated").fit(starts=3, seed=1)
    chances, terms = saturated.score_probabilities, saturated.score_parameters.index.astype(int)
    (base,) = chances.index.difference(terms)
    assert_allclose(saturated.score_parameters, np.log(chances.loc[terms] / chances.loc[base]))
    assert f"against {base}" in repr(saturated)


def test_shared_saturated_scores_are_the_observed_ones(build, small):
    fit = build(scores="saturated", restricted=True).fit(starts=3, seed=1)
    counts = np.bincount(small.filter(like="item").sum(axis=1))[1:-1]
    assert_allclose(fit.score_probabilities.T, [counts / counts.sum()] * 2, rtol=1e-7)
    assert fit.df == 10 + 4 + 1 + 2


def test_labels(fit):
    assert fit.params["difficulty"].index[:3].tolist() == ["item1, 1", "item1, 2", "item2, 1"]
    assert fit.params["concomitant"].index.tolist() == ["Intercept, 2", "group[T.b], 2"]
    assert_allclose(fit.params["difficulty"], fit.difficulties.to_numpy().ravel())
    assert_allclose(fit.difficulties.sum(), 0, atol=1e-12)
    assert (fit.concomitant[1] == 0).all()


def test_results_cannot_be_changed(fit):
    for name in ("difficulties", "membership", "concomitant", "class_sizes"):
        before, changed = getattr(fit, name).copy(), getattr(fit, name)
        changed.iloc[:] = 7.0
        assert getattr(fit, name).equals(before)


def test_starts_are_listed_and_repeatable(build):
    fit = build().fit(starts=35, seed=3)
    assert len(fit.starts) == 35
    assert fit.starts["loglik"].max() == pytest.approx(fit.loglik)
    reached = (fit.starts["loglik"] > fit.loglik - 0.005).sum()
    assert f"reached from {reached} of 35" in repr(fit.summary())
    assert_frame_equal(build().fit(starts=35, seed=3, n_jobs=2).starts, fit.starts)


@pytest.mark.parametrize("form", ["classes", "membership", "text", "array", "shuffled"])
def test_a_start_of_the_users(fit, form):
    init = {
        "classes": fit.classes,
        "membership": fit.membership,
        "text": fit.classes.map({1: "z", 2: "y"}).tolist(),
        "array": fit.membership.to_numpy()[:, ::-1],
        "shuffled": fit.classes.sample(frac=1, random_state=0),
    }[form]
    again = fit.model.fit(init=init)
    assert len(again.starts) == 1
    assert_allclose(again.params, fit.params, atol=1e-6)


@pytest.mark.parametrize(
    ("init", "message"),
    [
        (np.ones(500), "names 1 class"),
        (np.arange(499) % 2, "499 rows"),
        (np.ones((500, 3)) / 3, "3 columns"),
        (np.ones((500, 2)), "sum to one"),
        (np.tile([2.0, -1.0], (500, 1)), "sum to one"),
        ("random", "init"),
    ],
)
def test_a_bad_start_is_refused(fit, init, message):
    with pytest.raises(bp.DataError, match=message):
        fit.model.fit(init=init)


@pytest.mark.parametrize(
    "options", [{"starts": 0}, {"min_class_size": 20}, {"max_iter": 0}, {"nrep": 3}, {"seed": "a"}]
)
def test_a_bad_option_is_refused(fit, options):
    with pytest.raises(bp.ModelError, match=next(iter(options))):
        fit.model.fit(**options)


def test_a_small_class_is_dropped(build):
    with pytest.warns(bp.ConvergenceWarning, match="Dropped 1 class below min_class_size"):
        fit = build(k=3).fit(min_class_size=0.3, starts=5, seed=1)
    assert fit.model.k == 2
    assert_allclose(fit.params, build().fit(starts=3, seed=1).params, atol=1e-6)
    assert "Dropped" in repr(fit)


def test_a_maximum_that_was_found_once_warns(build):
    with pytest.warns(bp.ConvergenceWarning, match="found only once, from 1 start"):
        fit = build().fit(starts=1, seed=1)
    assert "Only your own start" in repr(fit.model.fit(init=fit.classes))


@pytest.mark.filterwarnings("ignore:The solution is on the boundary")
def test_restarts_find_a_narrow_maximum():
    # Scattered starts alone end at -3795.89 or below.
    model = bp.RaschMixture(bp.datasets.load("verbal_aggression").iloc[:, :24], 3)
    fit = model.fit(seed=0)
    assert fit.loglik > -3795.71
    assert len(fit.starts) == 40


def test_too_few_iterations_warn(build):
    with pytest.warns(bp.ConvergenceWarning, match="did not converge"):
        fit = build().fit(starts=2, max_iter=2, seed=1)
    assert not fit.converged
    assert not fit.starts["converged"].any()


@pytest.mark.filterwarnings("ignore::bayespsy.ConvergenceWarning")
def test_a_race_of_many_classes_ends_where_the_true_classes_lead():
    design = 2 * np.random.default_rng(0).normal(size=(24, 9))
    simulated = bp.simulate_mixture(design, 1500, seed=1)
    model = bp.RaschMixture(simulated.responses, 9, scores="meanvar")
    raced, told = model.fit(seed=1), model.fit(starts=0, init=simulated.classes)
    assert raced.converged and (raced.starts["iterations"] > 30).sum() <= 8
    assert_allclose(raced.loglik, told.loglik, atol=1e-3)


def test_a_start_with_equal_classes_is_not_taken_for_a_maximum(build):
    with pytest.warns(bp.ConvergenceWarning):
        assert not build().fit(init=np.full((500, 2), 0.5)).converged


def test_a_difficulty_that_runs_off(on_the_boundary):
    fit = on_the_boundary
    with pytest.warns(bp.ConvergenceWarning, match=r"boundary.*S1DoCurse, 2"):
        again = fit.model.fit(starts=20, seed=5)
    assert fit.converged
    assert fit.loglik == pytest.approx(-1848.073, abs=1e-3)
    assert_allclose(again.params, fit.params, atol=1e-3)
    for kind in ("model", "sandwich", "jackknife-one-step"):
        errors = fit.se(kind)
        assert errors[errors.isna()].index.tolist() == [("difficulty", "S1DoCurse, 2")]
        assert errors.max() < 2
    dif = fit.dif().xs("1 - 2")
    assert dif["differs"].isna().tolist() == (dif.index == "S1DoCurse").tolist()
    assert dif["difference"].drop("S1DoCurse").mean() == pytest.approx(0, abs=1e-9)


def test_a_concomitant_that_separates_the_classes():
    profile = np.linspace(-2, 2, 8)
    simulated = bp.simulate_mixture(np.c_[profile, -profile], 400, class_sizes=[2, 1], seed=0)
    data = pd.DataFrame({"told": (simulated.classes == 1) & (simulated.classes.index % 3 == 0)})
    data["told"] &= simulated.responses["item8"] < simulated.responses["item1"]
    model = bp.RaschMixture(simulated.responses, 2, scores="meanvar", concomitant="told", data=data)
    with pytest.warns(bp.ConvergenceWarning, match=r"boundary.*concomitant\[told"):
        errors = model.fit(starts=3, seed=1).se()
    assert errors.isna().tolist() == [label.startswith("told") for _, label in errors.index]


def test_an_emptied_class():
    responses = bp.simulate_mixture(np.linspace(-3, 3, 30), 200, seed=0).responses
    responses.loc[999] = [0] * 20 + [1] * 10
    model = bp.RaschMixture(responses, 2, restricted=True, scores="meanvar")
    with pytest.warns(bp.ConvergenceWarning) as caught:
        fit = model.fit(init=responses.index == 999)
    assert any("Class 2 has emptied" in str(warning.message) for warning in caught)
    errors = fit.se()["difficulty"].to_numpy().reshape(30, 2)
    assert np.isnan(errors[:, 1]).all()
    assert np.isfinite(errors[:, 0]).all()


@pytest.mark.parametrize("scores", ["meanvar", "saturated"])
def test_two_hundred_items(scores):
    truth = np.random.default_rng(0).normal(0, 1, (200, 2))
    simulated = bp.simulate_mixture(truth, 600, class_sizes=[3, 2], seed=1)
    fit = bp.RaschMixture(simulated.responses, 2, scores=scores).fit(starts=2, seed=1)
    assert (fit.classes == simulated.classes).all()
    z = (fit.params - simulated.truth)["difficulty"] / fit.se()["difficulty"]
    assert 0.85 < z.std() < 1.15


def test_new_persons(fit, small):
    new = small.iloc[::-7, ::-1]
    assert_allclose(fit.predict(new), fit.membership.loc[new.index])
    assert fit.classify(new.filter(like="item"), new[["group"]]).equals(fit.classes.loc[new.index])
    gaps = small.head(20).assign(item2=lambda d: d["item2"].mask(d.index == 3))
    with pytest.warns(bp.DataWarning, match="1 of 20 persons"):
        assert fit.predict(gaps).loc[3].isna().all()
    with pytest.raises(bp.DataError, match="'group'"):
        fit.predict(small.filter(like="item"))


def test_a_score_that_no_one_had_says_nothing_of_a_new_persons_class(build, small):
    score = small.filter(like="item").sum(axis=1)
    fit = build(small[score != 5], scores="saturated").fit(starts=3, seed=1)
    assert "probability zero" in repr(fit)
    easiness = np.exp(-fit.difficulties)
    odds = fit.class_sizes * (1 / easiness.loc["item3"]) / (1 / easiness).sum()
    assert_allclose(fit.predict([[1, 1, 0, 1, 1, 1]]).iloc[0], odds / odds.sum(), rtol=1e-6)


def test_class_probabilities(three_classes, aggression):
    coefficients = three_classes.concomitant.to_numpy()
    by_anger = three_classes.class_probabilities("anger")
    rows = [[1, (aggression["gender"] == "male").mean(), anger] for anger in by_anger.index]
    assert_allclose(by_anger, special.softmax(rows @ coefficients, axis=1))
    assert three_classes.class_probabilities("gender").index.tolist() == ["female", "male"]
    new = three_classes.class_probabilities({"gender": ["male"], "anger": [20]})
    assert_allclose(new.iloc[0], special.softmax([1, 1, 20] @ coefficients))


def test_plots(three_classes, on_the_boundary):
    fit = three_classes
    lines = fit.plot(easiness=True).get_lines()
    assert_allclose(lines[1].get_ydata(), -fit.difficulties[2])
    assert [ax.get_title() for ax in fit.plot(panels=True)][0] == "class 1 (44%)"
    assert sum(bar.get_height() for bar in fit.plot_membership()[0].containers[0]) == 273
    assert fit.plot_membership(root=False)[0].get_yscale() == "linear"
    assert_allclose(fit.plot_scores().get_lines()[2].get_ydata(), fit.score_probabilities[3])
    assert fit.plot_concomitant("anger").get_xlabel() == "anger"
    assert len(fit.plot("concomitant").get_yticks()) == 6
    assert "class 2, no interval" in on_the_boundary.plot().get_legend_handles_labels()[1]

"""Standard errors, and the tables that are built on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import bayespsy as bp
from bayespsy.core.results.tables import corrected


def free_directions(fit):
    """Orthonormal directions in the reported parameters that keep each class's sum zero."""
    sums = np.zeros((fit.model.k, len(fit.params)))
    sums[:, : fit.difficulties.size] = np.tile(np.eye(fit.model.k), len(fit.difficulties))
    return linalg.null_space(sums)


@pytest.mark.parametrize(
    "arguments",
    [{"concomitant": "group + age"}, {"scores": "saturated"}, {"restricted": True}, {"k": 1}],
    ids=str,
)
def test_model_and_sandwich_against_finite_differences(build, arguments):
    fit = build(**arguments).fit(starts=3, seed=1)
    own, axes, h = fit.inner.estimator, free_directions(fit), 1e-4

    def scores(vector):
        steps = h * axes.T
        changes = [own.unit_loglik(vector + s) - own.unit_loglik(vector - s) for s in steps]
        return np.transpose(changes) / (2 * h)

    x, n = fit.inner.solution.vector, own.counts
    bread = np.linalg.inv([n @ (scores(x - s) - scores(x + s)) / (2 * h) for s in h * axes.T])
    meat = (scores(x).T * n) @ scores(x)
    for kind, inner in {"model": bread, "sandwich": bread @ meat @ bread}.items():
        assert_allclose(fit.cov(kind), axes @ inner @ axes.T, rtol=2e-3, atol=1e-5)


def test_units_share_out_the_information(fit):
    equations = fit.inner.solver_equations("model")
    shares = equations.unit_information(slice(0, len(equations.counts)))
    assert_allclose(np.tensordot(equations.counts, shares, 1), equations.information, atol=1e-8)


def test_the_jackknife_against_fits_without_each_person(build, small):
    data = small.head(80)
    fit = build(data, k=1).fit()
    changes = np.array([build(data.drop(i), k=1).fit().params - fit.params for i in data.index])
    assert_allclose(fit.cov("jackknife"), 79 / 80 * changes.T @ changes, atol=1e-7)


@pytest.mark.parametrize("kind", ["jackknife", "jackknife-one-step", "jackknife-approx"])
def test_jackknives_are_near_the_sandwich(fit, kind):
    assert_allclose(fit.se(kind), fit.se("sandwich"), rtol=0.1)


def test_bootstrap_refits_keep_their_classes_when_the_sizes_are_equal():
    responses = bp.datasets.load("rost2").filter(like="Item")
    fit = bp.RaschMixture(responses, 2, scores="meanvar").fit(starts=2, seed=1)
    replicates = fit.bootstrap(100, seed=1)
    assert 20 < (replicates["concomitant"].iloc[:, 0] > 0).sum() < 80
    assert_allclose(replicates.std(), fit.se(), rtol=0.3)


def test_what_runs_off_in_a_refit_is_missing_there_and_warned_of(three_classes):
    replicates = three_classes.bootstrap(20, seed=1)["difficulty"]
    assert 0 < replicates.isna().mean(axis=None) < 0.2
    with pytest.warns(bp.ConvergenceWarning, match="ran off"):
        assert three_classes.se("bootstrap", replications=20, seed=1).notna().all()


def test_item_parameters_on_each_origin(fit):
    plain, first = fit.item_parameters(), fit.item_parameters(anchor="first", easiness=True)
    assert_allclose(plain.loc[2, "estimate"], fit.difficulties[2])
    assert plain.loc[(2, "item3"), "se"] == pytest.approx(fit.se()["difficulty", "item3, 2"])
    pair = [("difficulty", "item1, 2"), ("difficulty", "item4, 2")]
    contrast = np.array([1, -1])
    expected = contrast @ fit.params[pair], np.sqrt(contrast @ fit.cov().loc[pair, pair] @ contrast)
    assert_allclose(first.loc[(2, "item4"), ["estimate", "se"]], expected)
    assert (first.xs("item1", level="item") == 0).all(axis=None)
    with pytest.raises(bp.ModelError, match="Did you mean 'item1'"):
        fit.item_parameters(anchor="Item1")


def test_dif_is_a_wald_test_of_each_difference(three_classes):
    fit, dif = three_classes, three_classes.dif(se="sandwich")
    pair = [("difficulty", "S2DoCurse, 1"), ("difficulty", "S2DoCurse, 3")]
    contrast, row = np.array([1, -1]), dif.loc[("1 - 3", "S2DoCurse")]
    variance = contrast @ fit.cov("sandwich").loc[pair, pair] @ contrast
    assert row["p"] == pytest.approx(
        stats.chi2.sf((contrast @ fit.params[pair]) ** 2 / variance, 1)
    )
    assert len(dif) == 36
    assert dif["p_adjusted"].min() == pytest.approx(36 * dif["p"].min())


def test_an_anchor_finds_just_the_items_that_differ():
    first = np.linspace(-1, 1, 12)
    second = first + np.r_[4, 4, 4, -3, np.zeros(8)]
    responses = bp.simulate_mixture(np.c_[first, second], 3000, seed=0).responses
    fit = bp.RaschMixture(responses, 2, scores="meanvar").fit(starts=3, seed=1)
    dif = fit.dif(anchor=responses.columns[8:], level=0.99)
    assert dif["differs"].tolist() == [True] * 4 + [False] * 8


def test_corrections():
    p = np.array([0.04, np.nan, 0.01, 0.03, 0.5])
    assert_allclose(corrected(p, "holm"), [0.09, np.nan, 0.04, 0.09, 0.5])
    assert_allclose(corrected(p, "bonferroni"), [0.16, np.nan, 0.04, 0.12, 1])
    assert_allclose(
        np.delete(corrected(p, "fdr"), 1), stats.false_discovery_control(np.delete(p, 1))
    )

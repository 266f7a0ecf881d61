"""Every kind of standard error, against finite differences and real refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.core.inference.equations import difference_information
from bayespsy.core.inference.solution import Solution
from bayespsy.core.record import replace
from tests.irt import cases


def numerical_scores(likelihood, vector):
    steps = 1e-4 * np.eye(len(vector))
    changes = [
        likelihood.unit_loglik(vector + h) - likelihood.unit_loglik(vector - h) for h in steps
    ]
    return np.transpose(changes) / 2e-4


@pytest.mark.parametrize("name", cases.VARIANTS)
def test_model_and_sandwich_errors_match_finite_differences(name):
    fit = cases.fit(name)
    likelihood, counts = fit.inner.likelihood, fit.inner.likelihood.counts
    scores = numerical_scores(likelihood, fit.inner.solution.vector)
    assert fit.converged
    assert_allclose(counts @ scores, 0, atol=1e-3)
    information = difference_information(
        lambda x: counts @ numerical_scores(likelihood, x), fit.inner.solution.vector
    )
    bread = np.linalg.inv(information)
    assert_allclose(fit.se(), np.sqrt(np.diag(bread)), rtol=1e-3)
    sandwich = bread @ (scores.T * counts) @ scores @ bread
    assert_allclose(fit.se("sandwich"), np.sqrt(np.diag(sandwich)), rtol=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "3pl",
        "anchored grm",
        "gpcm with gaps",
        "tied groups",
        "rsm in groups",
        "groups, age and anchors",
    ],
)
def test_each_units_information_is_the_derivative_of_its_scores(name):
    fit, units = cases.fit(name), slice(3, 40)
    equations = fit.inner.equations("jackknife-one-step")

    def scores(x):
        vector = equations.solver.coordinates.to_vector(x)
        moved = replace(fit.inner, solution=Solution(vector, True))
        return moved.equations("sandwich").scores(units)

    expected = difference_information(scores, equations.x)
    assert_allclose(equations.unit_information(units), expected, atol=1e-6)


def test_the_jackknife_is_that_of_fits_without_each_person():
    data = cases.binary(150).iloc[:, :4]
    fit, n = bp.IRT(data, "1pl").fit(), len(data)
    firsts = data.reset_index().groupby(list(data))["index"].agg(["first", "size"])
    changes = np.array(
        [bp.IRT(data.drop(i), "1pl").fit().params - fit.params for i in firsts["first"]]
    )
    expected = (n - 1) / n * firsts["size"].to_numpy() @ changes**2
    assert_allclose(fit.se("jackknife"), np.sqrt(expected), rtol=1e-5)


@pytest.mark.parametrize("name", ["rasch", "anchored", "gaps and weights", "grm", "groups"])
def test_resampling_agrees_with_the_sandwich(name):
    fit = cases.fit(name)
    for kind in ("jackknife", "jackknife-one-step", "jackknife-approx"):
        assert_allclose(fit.se(kind), fit.se("sandwich"), rtol=0.05)
    assert_allclose(fit.se("bootstrap", replications=300, seed=1), fit.se("sandwich"), rtol=0.25)


def test_workers_give_the_same_bootstrap():
    fit = cases.fit("anchored grm")
    assert fit.bootstrap(30, seed=1, n_jobs=2).equals(fit.bootstrap(30, seed=1))


def test_a_resample_that_loses_a_category_is_counted_as_failed():
    data = cases.rated("gpcm")
    data.loc[data.sum(axis=1).nlargest(60).index[-1], "x"] = 2
    replicates = bp.IRT(data, "gpcm").fit().bootstrap(40, seed=1)
    assert 5 < replicates.isna().all(axis=1).sum() < 25
    assert replicates.abs().max().max() < 15


def test_a_guessing_parameter_at_zero_is_held_as_if_it_were_fixed():
    data = bp.datasets.load("neat_3pl_p")
    with pytest.warns(bp.ConvergenceWarning, match="boundary"):
        fit = bp.IRT(data, "3pl").fit()
    zeros = fit.items.query("c == 0")[["c"]]
    held = bp.IRT(data, "3pl", fixed=zeros).fit()
    for kind in ("model", "sandwich"):
        assert_allclose(fit.se(kind).dropna(), held.se(kind), rtol=1e-4)
    assert fit.se("bootstrap", replications=8, seed=1).notna().all()

"""Tallies, and scores with a minimum and a step."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import normal_posterior

PAIRS = pd.DataFrame(np.random.default_rng(0).binomial([40, 5], 0.6, (150, 2)), columns=["x", "a"])
X = PAIRS["x"]


@pytest.mark.parametrize(
    "tally",
    [
        X.value_counts(),
        X.rename(None).value_counts().sort_index(),
        X.value_counts().to_frame(),
        X.rename(None).value_counts().reindex(range(41), fill_value=0),
        X.rename("count"),
    ],
)
def test_value_counts_are_frequencies_and_a_column_called_count_is_not(tally):
    expected = np.bincount(X, minlength=41) / 150
    assert_allclose(bp.ScoreFrequencies(tally, max_score=40).probabilities, expected)


def test_tallies_of_pairs_and_of_proportions():
    fits = [
        bp.LogLinear(x, max_score=(40, 5), degrees=2).fit() for x in (PAIRS.value_counts(), PAIRS)
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik) and "their frequencies" in repr(fits[0])
    with pytest.raises(bp.DataError, match="normalize"):
        bp.ScoreFrequencies(X.value_counts(normalize=True), max_score=40)


def test_scores_in_steps():
    with pytest.warns(bp.DataWarning, match="say step=5"):
        bp.ScoreFrequencies(5 * X + 1, max_score=201)
    bp.ScoreFrequencies([2, 4, 6, 6], max_score=10)
    fit = bp.LogLinear(X / 2 - 3, min_score=-3, max_score=17, step=0.5, degrees=2).fit()
    assert fit.probabilities @ fit.probabilities.index == pytest.approx(X.mean() / 2 - 3)
    assert fit.frequencies.loc[("x", 9.0), "observed"] == (X == 24).sum()
    with pytest.raises(bp.ModelError, match="whole number of steps"):
        bp.ScoreFrequencies(X, max_score=41, step=2)


def test_a_posterior_offers_what_its_fit_does():
    fit = bp.LogLinear(PAIRS, max_score=(40, 5), degrees=2).fit()
    posterior = normal_posterior(fit)
    assert_allclose(posterior.probabilities, fit.probabilities, atol=0.002)
    assert_allclose(posterior.frequencies()["residual"], fit.frequencies["residual"], atol=0.15)
    assert posterior.plot_residuals().get_ylabel() == fit.plot_residuals().get_ylabel()


def test_the_graph_of_a_model_with_covariates_and_steps():
    scale = {"min_score": 1, "max_score": 81, "step": 2}
    model = bp.LogLinear(2 * X + 1, degrees=2, covariates=PAIRS["a"] > 3, **scale)
    assert_allclose(model.fit("map").probabilities, model.fit().probabilities, atol=1e-3)
    checked = normal_posterior(model.fit()).predictive_check(20, seed=1)
    assert "mean x by stratum" in repr(checked)


def test_a_tally_is_not_taken_for_persons_without_a_word():
    with pytest.raises(bp.DataError, match="outside 0 to max_score"):
        bp.ScoreFrequencies(X.value_counts(), max_score=24)
    with pytest.warns(bp.DataWarning, match="could hold the scores"):
        bp.ScoreFrequencies(PAIRS.groupby("x").size(), max_score=40)
    bp.ScoreFrequencies(X[:25].rename_axis("student_id"), max_score=40)

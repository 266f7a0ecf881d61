"""Sampling weights, through every model that takes them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp

ITEMS = {"a": [0.8, 1.2, 1.5, 1.0, 1.3], "b": [-1, -0.5, 0, 0.5, 1]}
DATA = bp.simulate_irt(ITEMS, 400, seed=1)
TOTALS = DATA.sum(axis=1)
WEIGHTS = np.random.default_rng(2).choice([1, 2, 9], 400) * (1 + (TOTALS > 2).to_numpy())
MODELS = {
    "irt": lambda **how: bp.IRT(DATA, "1pl", **how),
    "mixture": lambda **how: bp.RaschMixture(DATA, 1, scores="meanvar", **how),
    "loglinear": lambda **how: bp.LogLinear(TOTALS, max_score=5, degrees=2, **how),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@each_model
def test_the_estimates_are_those_of_counts_and_nothing_has_a_scale(model, tmp_path):
    fit, scaled = (model(sampling_weights=WEIGHTS * c).fit() for c in (1, 0.003))
    assert_allclose(fit.params, model(weights=WEIGHTS).fit().params, atol=1e-6)
    assert_allclose(fit.summary(), scaled.summary("sandwich"), atol=1e-6)
    assert (fit.nobs, fit.bic) == (400, pytest.approx(scaled.bic))
    fit.save(tmp_path / "fit")
    assert_allclose(bp.load(tmp_path / "fit").se(), fit.se())
    assert "sampling weights" in repr(fit)


@each_model
def test_equal_weights_change_nothing(model):
    fit, plain = model(sampling_weights=np.full(400, 7.5)).fit(), model().fit()
    assert (fit.aic, fit.bic) == pytest.approx((plain.aic, plain.bic))
    for kind in ("model", "sandwich", "jackknife-approx", "jackknife"):
        assert_allclose(fit.se(kind), plain.se(kind), rtol=1e-5)


@each_model
def test_every_kind_of_error_takes_persons(model):
    fit = model(sampling_weights=WEIGHTS).fit()
    assert (fit.se() / model(weights=WEIGHTS).fit().se()).min() > 2.5
    for kind in ("jackknife", "jackknife-one-step", "jackknife-approx"):
        assert (fit.se(kind) / fit.se()).median() == pytest.approx(1.03, abs=0.07)
    ratios = fit.se("bootstrap", replications=100, seed=1) / fit.se()
    assert ratios.median() == pytest.approx(1.05, abs=0.2)


def test_a_log_odds_has_the_error_of_a_weighted_proportion():
    y, w = DATA["item1"].to_numpy(), WEIGHTS / WEIGHTS.sum()
    fit = bp.LogLinear(y, max_score=1, degrees=1, sampling_weights=w).fit()
    p = w @ y
    error = np.linalg.norm(w * (y - p)) / (p * (1 - p))
    assert fit.summary()["z"].abs().item() == pytest.approx(abs(np.log(p / (1 - p))) / error)


def test_the_mode_under_a_faint_prior_has_the_sandwich():
    model = MODELS["loglinear"](sampling_weights=WEIGHTS)
    assert_allclose(model.fit("map").se(), model.fit().se(), rtol=1e-3)


def test_the_likelihood_ratio_has_its_size():
    rng, statistics = np.random.default_rng(3), []
    for _ in range(150):
        # The scores are binomial, and those near the middle are drawn less often.
        y = rng.binomial(2, 0.5, 1500)
        chance = np.where(y == 1, 0.15, 0.6) * rng.choice([0.4, 1.5], len(y))
        drawn = rng.random(len(y)) < chance
        scores = pd.DataFrame({"x": y, "y": rng.binomial(2, 0.5, len(y)), "w": 1 / chance})[drawn]
        small, large = (
            bp.LogLinear(rows, max_score=(2, 2), degrees=2, cross=c, sampling_weights="w").fit()
            for rows, c in ((scores, 0), (scores[::-1], 1))
        )
        statistics.append(bp.anova(small, large)["statistic"].item())
    assert np.mean(statistics) == pytest.approx(1, abs=3 * np.sqrt(2 / 150))


def test_item_fit_allows_for_the_weights():
    equal = bp.IRT(DATA, sampling_weights=np.full(400, 3.0)).fit()
    assert_allclose(equal.item_fit(), bp.IRT(DATA).fit().item_fit(), atol=1e-5)
    data = bp.simulate_irt({"b": np.linspace(-1, 1, 25)}, 3000, seed=4)
    weights = np.random.default_rng(5).choice([1, 1, 6], 3000)
    found = bp.IRT(data, "rasch", sampling_weights=weights).fit().item_fit()
    assert found["statistic"].sum() / found["df"].sum() == pytest.approx(1, abs=0.2)


def test_selections_take_the_weights():
    degrees = bp.select_degrees(TOTALS, max_score=5, degrees=[1, 2], sampling_weights=WEIGHTS)
    classes = bp.select_classes(DATA, [1], scores="meanvar", sampling_weights=WEIGHTS)
    for selection, name, row in ((degrees, "loglinear", 2), (classes, "mixture", 1)):
        fit = MODELS[name](sampling_weights=WEIGHTS).fit()
        assert selection.table.loc[row, "aic"] == pytest.approx(fit.aic)
        assert (fit.aic + 2 * fit.loglik) / (2 * fit.df) > 1.5


def test_what_cannot_be_adjusted_is_refused():
    irt, mixture = (MODELS[name](sampling_weights=WEIGHTS).fit() for name in ("irt", "mixture"))
    for call in (
        irt.model.sample,
        irt.model.to_pymc,
        mixture.model.attach,
        lambda: bp.bootstrap_lrt(mixture),
        lambda: bp.anova(bp.IRT(DATA, "rasch").fit(), irt),
        lambda: bp.IRT(DATA, weights=WEIGHTS, sampling_weights=WEIGHTS),
    ):
        with pytest.raises(bp.ModelError, match="sampling.weights"):
            call()


@each_model
def test_fractional_counts_of_persons_warn(model):
    with pytest.warns(bp.DataWarning, match="sampling_weights="):
        model(weights=WEIGHTS / 4)


def test_fractional_frequencies_of_scores_do_not():
    assert (
        bp.LogLinear(range(4), max_score=3, degrees=2, weights=[1.5, 4.2, 3.1, 1]).fit().converged
    )

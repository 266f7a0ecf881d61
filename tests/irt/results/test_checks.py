"""Mean squares, the Wright map, and what a posterior shares with a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayespsy as bp
from tests.irt import cases


def test_item_mean_squares_are_one_unless_a_slope_differs():
    slopes = np.r_[0.3, 2.5, np.ones(18)]
    data = bp.simulate_irt({"a": slopes, "b": np.resize([0, 0.3, -1, 1], 20)}, 3000, seed=1)
    found = bp.IRT(cases.with_gaps(data), "rasch").fit().mean_squares()
    assert (found.iloc[0, [1, 3]] > 5).all()
    assert (found.iloc[1, [1, 3]] < -5).all()
    assert_allclose(found[["infit", "outfit"]][2:], 1, atol=0.07)


def test_person_mean_squares_are_wright_and_masters():
    data = cases.with_gaps(cases.binary())
    fit = bp.IRT(data, "rasch").fit()
    p = special.expit(fit.abilities("wle")[["ability"]].to_numpy() - fit.items["b"].to_numpy())
    squared, variance = (data - p) ** 2, 0 * data + p * (1 - p)
    found, infit = fit.mean_squares("person"), squared.sum(axis=1) / variance.sum(axis=1)
    assert_allclose(found["infit"], infit)
    assert_allclose(found["outfit"], (squared / variance).mean(axis=1))
    q = (variance - 4 * variance**2).sum(axis=1) ** 0.5 / variance.sum(axis=1)
    assert_allclose(found["infit_z"], (infit ** (1 / 3) - 1) * 3 / q + q / 3, atol=1e-6)


def test_thresholds_are_where_half_reach_a_category():
    assert_allclose(cases.fit("grm").thresholds(), cases.fit("grm").items.iloc[:, 1:], atol=1e-4)
    fit = cases.fit("gpcm")
    curves = fit.item_curves(fit.thresholds().loc["v", 2])["v"]
    assert curves[[2, 3]].sum(axis=1).item() == pytest.approx(0.5, abs=1e-4)


def test_the_wright_map_shows_every_person_and_item():
    persons, items = cases.fit("rsm in groups").plot_wright()
    assert [patch.get_data().values.sum() for patch in persons.patches] == [300] * 3
    assert [len(line.get_ydata()) for line in items.lines] == [6] * 3


def test_a_posterior_has_the_fits_quantities_with_intervals(posterior):
    fit, item = posterior.model.fit(), posterior.items.index[0]
    for name in ("item_curves", "item_information"):
        assert getattr(posterior, name)().columns.equals(getattr(fit, name)().columns)
    a, b = posterior.draws["a"].to_numpy(), posterior.draws["b"].to_numpy()
    p = special.expit(a * (0.5 - b))
    curves = posterior.item_curves(0.5, level=0.9).xs((item, 1), axis=1, level=(1, 2))
    assert_allclose(
        curves.iloc[0], [p[:, 0].mean(), *np.quantile(p[:, 0], [0.05, 0.95])], atol=0.01
    )
    total = (a**2 * p * (1 - p)).sum(axis=1)
    found = posterior.test_information(0.5)[["information", "lower", "upper"]].iloc[0]
    assert_allclose(found, [total.mean(), *np.quantile(total, [0.025, 0.975])], rtol=0.06)
    reliability = posterior.reliability(level=0.95)
    assert fit.reliability().between(reliability["lower"], reliability["upper"]).all()
    assert posterior.observed_proportions().eval("lower <= expected <= upper").all()
    assert posterior.item_fit().shape == fit.item_fit().shape
    assert len(posterior.plot_information().collections) == 1
    assert len(posterior.plot_items(item).collections) == 2
    with pytest.raises(bp.ModelError, match="Only a posterior"):
        fit.item_curves(level=0.9)

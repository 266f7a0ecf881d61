"""Simulated panels have the means and correlations that were asked for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp

N = 40_000
LAGS = np.abs(np.subtract.outer(range(3), range(3)))


def wide(panel):
    return panel.pivot(index="id", columns="time", values="y")


@pytest.mark.parametrize(
    ("family", "means", "extra", "variance"),
    [
        ("gaussian", [0, 1, 5], {"scale": 4}, lambda m: 4),
        ("binomial", [0.2, 0.3, 0.4], {}, lambda m: m * (1 - m)),
        ("poisson", [0.5, 2, 3000], {}, lambda m: m),
        ("negative-binomial", [1, 3, 300], {"dispersion": 0.5}, lambda m: m + 0.5 * m**2),
    ],
)
@pytest.mark.parametrize(
    ("corr", "target"),
    [
        ({"corr": "independence"}, np.eye(3)),
        ({"corr": "exchangeable", "alpha": 0.4}, 0.4 ** np.sign(LAGS)),
        ({"corr": "ar1", "alpha": 0.5}, 0.5**LAGS),
        ({"corr": (-0.2) ** LAGS}, (-0.2) ** LAGS),
    ],
)
def test_moments(family, means, extra, variance, corr, target):
    y = wide(bp.simulate_panel(np.tile(means, (N, 1)), family, **extra, **corr, seed=1))
    sd = np.sqrt(variance(np.array(means)))
    assert_allclose((y.mean() - means) / sd, 0, atol=4 / np.sqrt(N))
    assert_allclose(y.std() / sd, 1, atol=0.03)
    assert_allclose(y.corr(), target, atol=4.5 / np.sqrt(N))


def test_a_latent_correlation_is_the_tetrachoric_one():
    y = wide(bp.simulate_panel(np.full((N, 2), 0.5), "binomial", alpha=0.5, latent=True, seed=1))
    assert_allclose(y.corr().iloc[0, 1], 2 / np.pi * np.arcsin(0.5), atol=4 / np.sqrt(N))


def test_missed_visits_and_the_seed():
    means = [[0.5, np.nan, 0.2], [0.3, 0.4, 0.5]]
    first, second = (bp.simulate_panel(means, "binomial", alpha=0.3, seed=3) for _ in range(2))
    assert first.equals(second)
    assert first["time"].tolist() == [1, 3, 1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"means": [[0.05, 0.95]], "alpha": 0.5}, "so strong"),
        ({"means": [[0.5, 1.5]], "alpha": 0.5}, "1.5"),
        ({"means": [0.5, 0.5], "alpha": 0.5}, "a row for each cluster"),
        ({"means": [[0.5] * 3], "alpha": -0.6}, "above -0.5"),
        ({"means": [[0.5] * 3], "corr": np.eye(2)}, "3 by 3"),
        ({"means": [[0.5] * 3], "alpha": 0.1, "scale": 2}, "Gaussian"),
    ],
)
def test_refused(arguments, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.simulate_panel(family="binomial", **arguments)


@pytest.mark.parametrize(("corr", "far"), [("nested", 0.2), ("decay", 0.4 * 0.2**2)])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_subgroups(corr, far, family):
    options = {"corr": corr, "alpha": (0.4, 0.2), "subgroups": [1, 3, 1]}
    panel = bp.simulate_panel(np.full((40_000, 3), 0.3), family, **options, seed=1)
    found = np.corrcoef(panel["y"].to_numpy().reshape(-1, 3).T)
    assert_allclose(found[[0, 0, 1], [2, 1, 2]], [0.4, far, far], atol=0.015)
    assert panel["subgroup"].tolist()[:3] == [1, 3, 1]


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_categories_have_their_probabilities(family):
    shares = np.array([[0.2, 0.5, 0.3], [0.6, 0, 0.4]])
    y = bp.simulate_panel(np.tile(shares, (40_000, 1, 1)), family, alpha=0.5, seed=1)["y"]
    assert_allclose(np.eye(3)[y - 1].reshape(-1, 2, 3).mean(axis=0), shares, atol=0.01)


def test_dropout_is_for_good_and_follows_the_last_outcome():
    panel = bp.simulate_panel(
        np.zeros((40_000, 3)), alpha=0.5, dropout=lambda y: np.where(y > 0, 0.6, 0.9), seed=1
    )
    y = panel["y"].to_numpy().reshape(-1, 3)
    stayed = [
        np.isfinite(y[own, 2]).mean() for own in (y[:, 1] > 0, y[:, 1] < 0, np.isnan(y[:, 1]))
    ]
    assert_allclose(stayed, [0.6, 0.9, 0], atol=0.01)
    with pytest.raises(bp.ModelError, match="function"):
        bp.simulate_panel(np.zeros((4, 3)), alpha=0.5, dropout=0.1)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayespsy as bp
from bayespsy.core.bayes.engine.peak import find_peak
from tests.contract import assert_contract
from tests.core.toy import NormalModel, sample_data

Y = sample_data()


def test_contract():
    assert_contract(NormalModel(Y, weights=np.arange(40) % 3))


@pytest.mark.parametrize("unit", [1, 1e4])
def test_flat_priors_give_the_point_estimate_and_its_errors(unit):
    model = NormalModel(Y * unit)
    fit, mode = model.fit(), model.fit("map")
    assert mode.converged and mode.method == "map"
    assert_allclose(mode.params, fit.params, rtol=1e-6)
    sd = fit.params["sd"].item()
    assert_allclose(mode.se(), sd / np.sqrt([40, 40, 160]), rtol=1e-4)


def test_the_mode_is_on_the_natural_scale_with_priors_by_label():
    priors = {("mean", "v"): bp.Prior("Normal", mu=0, sigma=0.3), "sd": bp.Prior("LogNormal")}
    mode = NormalModel(Y, priors=priors).fit("MAP")

    def minus_density(x):
        prior = stats.norm.logpdf(x[1], 0, 0.3) + stats.lognorm.logpdf(x[2], 1)
        return -stats.norm.logpdf(Y, x[:2], x[2]).sum() - prior

    expected = optimize.minimize(minus_density, [1, -1, 1.5], method="Nelder-Mead", tol=1e-10).x
    assert_allclose(mode.params, expected, atol=1e-5)


def test_a_nested_prior_is_learnt():
    prior = bp.Prior("Normal", mu=bp.Prior("Normal", mu=0, sigma=100), sigma=0.5)
    mode = NormalModel(Y, priors={"mean": prior}).fit("map")
    assert_allclose(
        mode.inner.solution.mode.hyperparameters["mean_mu"], mode.params["mean"].mean(), atol=1e-4
    )
    assert np.ptp(mode.params["mean"]) < np.ptp(Y.mean(axis=0))
    assert "mean_mu" in repr(mode)


def test_a_mode_on_the_edge_of_its_prior_says_so_and_withholds_the_error():
    model = NormalModel(Y, priors={"mean": {"v": bp.Prior("HalfNormal", sigma=5)}})
    with pytest.warns(bp.ConvergenceWarning) as caught:
        mode = model.fit("map")
    assert [w.filename for w in caught] == [__file__] * 2
    assert "rules out" in str(caught[0].message) and "mean[v]" in str(caught[1].message)
    assert abs(mode.params["mean", "v"]) < 1e-6
    assert mode.se().isna().tolist() == [False, True, False]
    assert_allclose(mode.se()["mean", "u"], mode.params["sd"].item() / np.sqrt(40), rtol=1e-4)


@pytest.mark.parametrize("kind", ["sandwich", "jackknife", "jackknife-one-step", "bootstrap"])
def test_every_kind_of_error_at_a_flat_mode_is_the_point_estimates(kind):
    model = NormalModel(Y, weights=1 + np.arange(40) % 3)
    options = {"replications": 20, "seed": 1}
    assert_allclose(
        model.fit("map").se(kind, **options), model.fit().se(kind, **options), rtol=1e-4
    )


def test_a_peak_is_found_whatever_the_units():
    scale = np.array([1e-9, 1.0, 1e6])
    precision = np.linalg.inv([[1, 0.999, 0], [0.999, 1, 0], [0, 0, 1]]) / np.outer(scale, scale)

    def density(x):
        gradient = -precision @ (x - 5 * scale)
        return gradient @ (x - 5 * scale) / 2, gradient

    peak = find_peak(density, 4 * scale, np.zeros(3, bool))
    assert peak.converged
    assert_allclose(peak.x, 5 * scale, rtol=1e-5)
    covariance = peak.basis @ np.linalg.inv(peak.curvature) @ peak.basis.T
    assert_allclose(np.sqrt(np.diag(covariance)), scale, rtol=1e-4)


def test_a_density_without_a_peak_is_not_converged():
    def density(x):
        return -np.logaddexp(0, -x).sum(), np.exp(-np.logaddexp(0, x))

    assert not find_peak(density, np.zeros(1), np.zeros(1, bool)).converged

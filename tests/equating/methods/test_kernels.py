"""The contract of a kernel, on those that ship and on a toy one that the test registers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.equating.methods.distributions import Kernel
from bayespsy.equating.methods.kernels import KERNELS
from tests.equating.cases import assert_delta_method, parameters, smoothed, total_sources


def secant_density(z):
    small = np.exp(-np.abs(z))
    return 2 / np.pi * small / (1 + small**2)


def secant_cdf(z):
    tail = 2 / np.pi * np.arctan(np.exp(-np.abs(z)))
    return np.where(z < 0, tail, 1 - tail)


def secant_quantile(p):
    with np.errstate(divide="ignore"):
        return np.sign(0.5 - p) * np.log(np.tan(np.pi / 2 * np.minimum(p, 1 - p)))


SECANT = Kernel(
    cdf=secant_cdf,
    quantile=secant_quantile,
    density=secant_density,
    slope=lambda z: -np.tanh(z) * secant_density(z),
    variance=np.pi**2 / 4,
)


@pytest.fixture(params=[*KERNELS, "secant"])
def kernel(request, monkeypatch):
    monkeypatch.setitem(KERNELS, "secant", SECANT)
    return request.param


def test_a_kernels_functions_agree_with_each_other(kernel):
    own, z, step = KERNELS[kernel], np.linspace(-0.9, 0.9, 7), 1e-6
    assert_allclose(own.quantile(own.cdf(z)), z, atol=1e-12)
    assert_allclose(own.cdf(z) + own.cdf(-z), 1)
    for function, derivative in ((own.cdf, own.density), (own.density, own.slope)):
        difference = (function(z + step) - function(z - step)) / (2 * step)
        assert_allclose(derivative(z), difference, atol=1e-8)


def test_smoothing_keeps_the_mean_and_the_variance(kernel):
    eq = bp.equate(*total_sources("eg"), design="eg", kernel=kernel, bandwidth=2)
    continuous = eq.inner.method.distribution("x", eq.inner.probabilities["x"])
    x, step = np.linspace(-50, 65, 115_001, retstep=True)
    mass, wanted = continuous.density(x[None])[0] * step, eq.moments.loc["x"]
    own = KERNELS[kernel]
    added = 0 if own.shrinks else own.variance * (2 * own.scale) ** 2
    assert_allclose(mass @ x, wanted["mean"], rtol=1e-3)
    # The shrinkage uses the variance with n - 1.
    assert_allclose(mass @ (x - mass @ x) ** 2, wanted["sd"] ** 2 + added, rtol=2e-3)


@pytest.mark.parametrize("penalty_weight", [0, 1])
def test_equal_forms_give_the_identity(kernel, penalty_weight):
    p = parameters()[0]
    eq = bp.equate(p, p, design="eg", kernel=kernel, penalty_weight=penalty_weight)
    assert_allclose(eq.table["equated"], range(31), atol=1e-6)


@pytest.mark.parametrize("design", ["ce", "pse"])
def test_the_see_agrees_with_finite_differences(kernel, design):
    assert_delta_method(bp.equate(*smoothed(), design=design, kernel=kernel))

"""The contract between a model's graph and its solver."""

import numpy as np
import pytensor.tensor as pt
from numpy.testing import assert_allclose

from bayespsy.core.bayes.builder import build
from bayespsy.core.bayes.engine.density import Density
from bayespsy.core.bayes.engine.program import program


def _likelihood(model, vector, compiled=True):
    """The graph as a density, and a function for its likelihood's value and gradient."""
    builder = build(model.inner.graph, vector)
    graph = builder.graph
    density = Density(graph, builder.starts, jacobian=False)
    x = pt.tensor("x", shape=density.start.shape)
    (loglik,) = density.at(x, [graph.datalogp])
    return density, program({x: density.start}, [loglik, pt.grad(loglik, x)], compiled=compiled)


def graph_loglik(model, vector):
    """The graph's value without its priors, and the gradient in its own coordinates."""
    density, function = _likelihood(model, vector)
    with np.errstate(all="ignore"):
        value, gradient = function(density.start)
    return float(value), gradient


def assert_contract(model, **fit_options):
    """The two log-likelihoods agree anywhere, and the graph's is flat at the solver's answer."""
    fit = model.fit(**fit_options)
    density, function = _likelihood(model, fit.params.to_numpy())
    rng = np.random.default_rng(0)
    likelihood = model.inner.likelihood
    present = likelihood.counts > 0
    with np.errstate(all="ignore"):
        for _ in range(3):
            x = density.start + rng.normal(0, 0.1, density.start.shape)
            vector = fit.inner.layout.join(density.values(x[None]))[0]
            solver = likelihood.counts[present] @ likelihood.unit_loglik(vector)[present]
            assert np.isfinite(solver)
            assert_allclose(function(x)[0], solver, rtol=1e-9)
        value, gradient = function(density.start)
        in_numpy = _likelihood(model, fit.params.to_numpy(), compiled=False)[1](x)
        assert_allclose(in_numpy[0], solver, rtol=1e-9)
        assert_allclose(in_numpy[1], function(x)[1], rtol=1e-7, atol=1e-7)
    assert_allclose(value, fit.loglik, rtol=1e-9)
    assert_allclose(gradient, 0, atol=1e-3)

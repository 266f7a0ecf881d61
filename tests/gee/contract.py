"""The contract between a GEE's graph and its solver."""

import numpy as np
from numpy.testing import assert_allclose

from tests.contract import graph_loglik


def assert_mode_is_the_estimate(model):
    """For a model with flat priors. Its Laplace errors are then the sandwich's."""
    fit, mode = model.fit(), model.fit("map")
    errors = fit.se()["beta"]
    assert_allclose((mode.coef - fit.coef) / errors, 0, atol=1e-5)
    assert_allclose(mode.se()["beta"], errors, rtol=1e-3)
    assert mode.se().drop("beta").isna().all()


def assert_graph_is_the_solvers(model):
    """The graph is flat at the root, and is the solver's quasi-likelihood elsewhere."""
    fit, bent, problem = model.fit(), model.inner.estimator.quasi, model.inner.estimator.problem
    p, errors = len(fit.coef), fit.se()["beta"].to_numpy()
    assert_allclose(graph_loglik(model, fit.params.to_numpy())[1] * errors, 0, atol=1e-6)
    vector = fit.params.to_numpy().copy()
    vector[:p] += np.random.default_rng(0).normal(0, 0.3 * errors)
    point = problem.at(bent.peak + bent.bend @ (vector[:p] - bent.centre))
    assert_allclose(
        graph_loglik(model, vector)[0], point.quasi / fit.inner.root.point.phi.mean(), rtol=1e-9
    )

"""The PyMC graph: priors on the coefficients, and the adjusted quasi-likelihood as a potential."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayespsy.core.bayes.builder import Builder
from bayespsy.core.inputs.formula.matrices import dense
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.solver import starting_point
from bayespsy.gee.families import in_range


def build(estimator: Estimator, builder: Builder) -> None:
    problem, quasi = estimator.problem, estimator.quasi
    family, link = problem.family, problem.link
    beta = _coefficients(estimator, builder)
    x, offset = dense(problem.x), problem.offset
    change = pt.dot(quasi.bend, beta - quasi.centre)
    eta = pt.dot(x, quasi.peak + change) + offset
    terms = family.quasi(pt.as_tensor(problem.y), link.mean(eta, pt), pt)
    total = pt.sum(quasi.weights * terms)
    if estimator.spec.link not in family.safe_links:
        # The means at β itself must be in range, and so must those at which ℓ is evaluated.
        own = pt.dot(x, pt.dot(np.linalg.inv(problem.basis), beta)) + offset
        for predictor in (eta, own):
            allowed = in_range(family, link, predictor, link.mean(predictor, pt))
            total = pt.switch(allowed, total, -np.inf)
    builder.potential("quasi_likelihood", total)


def _coefficients(estimator: Estimator, builder: Builder) -> Any:
    """β. The default prior of an intercept is on its value at the columns' means."""
    start = builder.estimates.get("beta")
    if start is not None and not estimator.quasi.adjusted:
        start = estimator.problem.basis @ starting_point(estimator.problem).beta
    intercepts, shift = estimator.intercept_shift()
    own = builder.user_priors("beta")
    centred = np.array([i in intercepts and prior is None for i, prior in enumerate(own)], float)
    if start is not None:
        start = start + centred * (shift @ start)
    if not centred.any():
        return builder.parameter("beta", start=start)
    uncentred = np.eye(len(shift)) - centred[:, None] * shift
    return builder.derived("beta", lambda: pt.dot(uncentred, builder.draw("beta", start)))

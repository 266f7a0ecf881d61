"""The log-linear model as a PyMC graph."""

from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayespsy.core.bayes.builder import Builder
from bayespsy.core.record import Array
from bayespsy.loglinear.estimation.estimator import Estimator


def build(estimator: Estimator, builder: Builder) -> None:
    """One multinomial term for each person."""
    builder.parameter("beta")
    builder.observe(partial(_loglik, estimator))


def _loglik(
    estimator: Estimator, parameters: dict[str, Any], scores: Array, units: Array, weights: Any
) -> Any:
    possible = estimator.spec.possible
    cells = np.ravel_multi_index(tuple(scores.reshape(len(scores), -1).T), possible.shape)
    logits = pt.dot(estimator.design.matrix(), parameters["beta"])
    terms = pt.special.log_softmax(logits, axis=-1)[np.cumsum(possible)[cells] - 1]
    return terms + np.where(possible.ravel()[cells], 0, -np.inf)

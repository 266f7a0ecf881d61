"""The log-linear model as a PyMC graph."""

import pytensor.tensor as pt

from bayespsy.core.bayes.builder import Builder
from bayespsy.loglinear.estimation.estimator import Estimator


def build(estimator: Estimator, builder: Builder) -> None:
    """One multinomial term for each person."""
    logits = pt.dot(builder.data("design", estimator.design), builder.parameter("beta"))
    cells = builder.data("cell", estimator.rows)
    builder.observe(pt.special.log_softmax(logits, axis=-1)[cells], estimator.persons)

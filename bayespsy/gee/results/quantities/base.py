"""A quantity, in the solver's coordinates.

A fit applies the delta method to it, and a posterior evaluates it at every draw.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayespsy.core.inputs.formula.matrices import compressed
from bayespsy.core.record import Array, Record
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.problem import Problem
from bayespsy.gee.families import LINKS, Link


class Quantity(Record):
    """Values on a scale where they are nearly normal, which ``link`` leads back from."""

    index: pd.Index
    at: Callable[[Array], Array]
    gradient: Callable[[Array], Array]
    link: Link = LINKS["identity"]
    tested: bool = True
    notes: tuple[str, ...] = ()
    #: How the p-values are adjusted for their number.
    correction: str = "none"

    def back(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.link.mean(values)


def of_rows(
    estimator: Estimator, index: pd.Index, matrix: Array, offset: Array | None, on_link: bool
) -> Quantity:
    """The mean or the linear predictor at rows of the design: for categories, one for each."""
    spec, problem, levels = estimator.spec, estimator.problem, estimator.spec.outcome.levels
    x, offset = predictor(problem, matrix, offset)
    if levels and not on_link:
        logit = LINKS["logit"]
        return Quantity(
            crossed(index, levels),
            lambda beta: logit.of(np.maximum(outcomes(problem, x, offset, beta)[0], 1e-300)),
            lambda beta: through(logit, *outcomes(problem, x, offset, beta, True))[1],
            logit,
            tested=False,
        )
    if levels:
        index = crossed(index, levels[:-1] if spec.cuts else levels[1:])
    link = LINKS["identity" if on_link else spec.link]
    return Quantity(index, lambda beta: x @ beta + offset, lambda _: x, link, tested=False)


def predictor(problem: Problem, matrix: Array, offset: Array | None) -> tuple[Array, Array]:
    x, offset = problem.family.predictor(matrix, offset)
    return compressed(x) @ problem.basis, offset


def outcomes(
    problem: Problem, x: Array, offset: Array, beta: Array, gradient: bool = False
) -> list[Array]:
    """Each row's mean, or its categories' probabilities; and if asked, their gradients."""
    link, family = problem.link, problem.family
    eta = link.held(x @ beta + offset)
    mean = link.mean(eta)
    if not gradient:
        return [family.outcomes(mean).ravel()]
    slopes = family.outcome_slopes(mean, x * link.slope(eta, mean)[:, None])
    return [family.outcomes(mean).ravel(), slopes.reshape(-1, len(beta))]


def through(link: Link, means: Array, *gradient: Array) -> list[Array]:
    """link(means), and its gradient from that of the means."""
    with np.errstate(all="ignore"):
        values = link.of(means)
        return [values, *(g / link.slope(values, means)[:, None] for g in gradient)]


def crossed(index: pd.Index, categories: Sequence[str]) -> pd.MultiIndex:
    rows = index.repeat(len(categories))
    levels = [rows.get_level_values(i) for i in range(rows.nlevels)]
    inner = np.tile(categories, len(index))
    return pd.MultiIndex.from_arrays([*levels, inner], names=[*index.names, "category"])

"""The likelihood of a log-linear model, and its maximum."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inference.solution import Solution
from bayespsy.core.record import Array, Record
from bayespsy.loglinear import polynomials
from bayespsy.loglinear.estimation import solver
from bayespsy.loglinear.spec import Spec


class Estimator(Record):
    """A unit is an occupied cell of the table of scores."""

    spec: Spec

    @property
    def layout(self) -> Layout:
        return self.spec.layout

    @cached_property
    def design(self) -> Array:
        weights = [
            m if self.spec.basis == "observed" else np.ones(len(m)) for m in self.spec.margins
        ]
        design = polynomials.design_matrix(weights, self.spec.terms, self.spec.possible)
        if self.spec.scores.strata is None:
            return design
        return np.hstack([design, self.spec.stratum_terms.design(weights[0])])

    @cached_property
    def rows(self) -> Array:
        """Each unit's row of the design."""
        return np.searchsorted(np.flatnonzero(self.spec.possible), self.spec.scores.occupied)

    @property
    def counts(self) -> Array:
        return self.spec.scores.counts

    @property
    def sampled(self) -> bool:
        return self.spec.scores.sampled

    @property
    def persons(self) -> pd.DataFrame:
        return self.spec.scores.units

    @property
    def df(self) -> int:
        return self.layout.size

    @property
    def outcomes(self) -> Array:
        return self.spec.scores.outcomes

    def unit_loglik(self, vector: Array) -> Array:
        return solver.log_probabilities(self.design, vector)[self.rows]

    def probabilities(self, vectors: Array) -> Array:
        """The table of probabilities for each vector."""
        tables = np.zeros(vectors.shape[:-1] + self.spec.scores.shape)
        tables[..., self.spec.possible] = np.exp(solver.log_probabilities(self.design, vectors))
        return tables

    def start(self, seed: Any) -> Solution:
        return self.solve()

    def solve(self, max_iter: int = solver.MAX_ITER) -> Solution:
        start = np.zeros(self.df)
        return Solution(*solver.solve(self.design, self.rows, self.counts, start, max_iter))

"""The likelihood of a log-linear model, and its maximum."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inference.solution import Solution
from bayespsy.core.record import Array, Record
from bayespsy.loglinear.design import Design
from bayespsy.loglinear.estimation import solver
from bayespsy.loglinear.spec import Spec


class Estimator(Record):
    """A unit is an occupied cell of the table of scores."""

    spec: Spec

    @property
    def layout(self) -> Layout:
        return self.spec.layout

    @cached_property
    def design(self) -> Design:
        weights = [
            m if self.spec.basis == "observed" else np.ones(len(m)) for m in self.spec.margins
        ]
        return self.spec.design(weights)

    @cached_property
    def rows(self) -> Array:
        """Each unit's row of the design."""
        return self.design.rows(self.spec.scores.occupied)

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
        return self.rows @ vector - self.design.probabilities(vector)[1]

    def probabilities(self, vectors: Array) -> Array:
        """The table of probabilities for each vector."""
        tables = self.design.probabilities(vectors)[0]
        return tables.reshape(vectors.shape[:-1] + self.spec.scores.shape)

    def start(self, seed: Any) -> Solution:
        return self.solve()

    def solve(self, max_iter: int = solver.MAX_ITER) -> Solution:
        start = np.zeros(self.df)
        return Solution(*solver.solve(self.design, self.rows, self.counts, start, max_iter))

"""The likelihood of an item response model, and its maximum."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.solution import Solution
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array, replace
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.grouped import GroupedSolver
from bayespsy.irt.estimation.patterns import Joint, Patterns, distinct_units
from bayespsy.irt.estimation.solver import MAX_ITER, TOLERANCE, Solver
from bayespsy.irt.spec import Spec


class Estimator:
    """A unit is a distinct pattern of responses, under a distinct prior."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.population = spec, spec.structure.population
        self.responses = data = spec.responses
        self.structure, self.items = spec.structure, spec.structure.items
        self.layout, self.df = spec.structure.layout, spec.structure.layout.size
        members = self.population.members if self.population else None
        self.codes, self.counts, self.unit, self.members = distinct_units(
            data.codes, data.weights, members
        )
        #: The groups' names, the reference first; none without ``groups=``.
        self.groups = self.population.levels if self.population else ()
        self.sampled = data.sampled

    @cached_property
    def solver(self) -> Solver:
        coordinates = Coordinates(self.structure, self.responses.unused)
        patterns = Patterns(self.codes, self.structure.categories)
        if self.members is None:
            return Solver(patterns, coordinates)
        return GroupedSolver(patterns, coordinates, self.members)

    @property
    def squares(self) -> Array:
        """The variance of each unit's count: the sum of its squared sampling weights."""
        return np.bincount(self.unit, self.responses.weights**2) if self.sampled else self.counts

    @property
    def persons(self) -> pd.DataFrame:
        data, answered = self.responses, (self.codes != MISSING).any(axis=1)
        unit = np.where(answered[self.unit], self.unit, -1)
        return pd.DataFrame({"unit": unit, "weight": data.weights}, data.persons)

    @property
    def outcomes(self) -> Array:
        return self.codes[:, np.argsort(self.structure.labels)]

    def joint(self, vector: Array, fineness: float = 1.0) -> Joint:
        grid = self.structure.grid(vector, self.members, fineness)
        return Joint(self.solver.patterns, self.items(vector).probabilities(grid.nodes), grid)

    def unit_loglik(self, vector: Array) -> Array:
        return self.joint(vector).loglik()

    def start(self, seed: Any) -> Solution:
        return self.solve(TOLERANCE, MAX_ITER)

    def solve(self, tol: float, max_iter: int, near: Array | None = None) -> Solution:
        """The maximum, from the solver's own start or from the vector ``near``."""
        solver, coordinates = self.solver, self.solver.coordinates
        start = solver.start(self.counts) if near is None else coordinates.from_vector(near)
        if near is not None:
            start = np.clip(start, coordinates.lower, coordinates.upper)
        x, converged = solver.solve(start, self.counts[None], tol, max_iter)
        return Solution(coordinates.to_vector(x[0]), bool(converged[0]))

    def stride(self, vector: Array) -> int:
        """Every n-th node of the grid gives the log-likelihood near this vector.

        Steep items need the finest grid, so all slopes are tried about two errors higher.
        Even there the persons' errors, all taken as positive, must sum to less than 0.1.
        """
        items, grid = self.items(vector), self.structure.grid(vector, self.members)
        steep = replace(items, a=items.a * (1 + 5 / np.sqrt(self.counts.sum())))
        p = steep.probabilities(grid.nodes)

        def loglik(stride: int) -> Array:
            coarse = replace(grid, nodes=grid.nodes[::stride])
            return Joint(self.solver.patterns, p[..., ::stride], coarse).loglik()

        exact = loglik(1)
        for stride in (5, 4, 3, 2):
            if self.counts @ np.abs(loglik(stride) - exact) < 0.1:
                return stride
        return 1

"""The likelihood of an item response model, and its maximum."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.solution import Solution
from bayespsy.core.inputs.responses import MAX_CATEGORIES
from bayespsy.core.inputs.responses.sheets import (
    answer_counts,
    as_listed,
    as_table,
    is_too_large,
    refuse_large_table,
)
from bayespsy.core.record import Array, replace
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.patterns import Joint, distinct_units, patterns_of
from bayespsy.irt.estimation.solving.grouped import GroupedSolver
from bayespsy.irt.estimation.solving.solver import MAX_ITER, TOLERANCE, Solver
from bayespsy.irt.spec import Spec


class Estimator:
    """A unit is a distinct pattern of responses, under a distinct prior."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.population = spec, spec.structure.population
        self.responses = data = spec.responses
        self.structure, self.items = spec.structure, spec.structure.items
        self.layout, self.df = spec.structure.layout, spec.structure.layout.size
        members = self.population.members if self.population else None
        self.sheet, self.counts, self.unit, self.members = distinct_units(
            data.sheet, data.weights, members
        )
        #: The groups' names, the reference first; none without ``groups=``.
        self.groups = self.population.levels if self.population else ()
        self.sampled = data.sampled

    @cached_property
    def codes(self) -> Array:
        """Unit by item."""
        return as_table(self.sheet)

    @cached_property
    def solver(self) -> Solver:
        coordinates = Coordinates(self.structure, self.responses.unused)
        patterns = patterns_of(self.sheet, self.structure.categories)
        if self.members is None:
            return Solver(patterns, coordinates)
        return GroupedSolver(patterns, coordinates, self.members)

    @property
    def squares(self) -> Array:
        """The variance of each unit's count: the sum of its squared sampling weights."""
        return np.bincount(self.unit, self.responses.weights**2) if self.sampled else self.counts

    @property
    def persons(self) -> pd.DataFrame:
        data, answered = self.responses, answer_counts(self.sheet) > 0
        unit = np.where(answered[self.unit], self.unit, -1)
        return pd.DataFrame({"unit": unit, "weight": data.weights}, data.persons)

    @property
    def outcomes(self) -> Array:
        """The answers, with the items sorted; or if they are too many, a fingerprint of them."""
        order = np.argsort(self.structure.labels)
        if not is_too_large(self.responses.sheet):
            return self.codes[:, order]
        answers, shape = as_listed(self.sheet), (len(order), MAX_CATEGORIES)
        marks = np.random.default_rng(0).integers(2**63, size=shape, dtype=np.uint64)
        sums = np.zeros(len(answers), np.uint64)
        np.add.at(sums, answers.person, marks[np.argsort(order)[answers.item], answers.code])
        return sums[:, None]

    def refuse_large_graph(self) -> None:
        self.structure.refuse_large("A mode or a posterior")
        refuse_large_table(self.responses.sheet)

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

"""The solver and the derivatives when persons have priors of their own.

The items' part is that of one group. The population's parameters only reweight the grid.
"""

from functools import partial

import numpy as np
from scipy import sparse

from bayespsy.core.inference.em import Step
from bayespsy.core.record import Array
from bayespsy.irt.estimation.coordinates import Coordinates
from bayespsy.irt.estimation.information.derivatives import Derivatives
from bayespsy.irt.estimation.patterns import Joint, Patterns
from bayespsy.irt.estimation.solving.solver import Solver
from bayespsy.irt.population import Grid, Members, Population, covering_grid


class GroupedSolver(Solver):
    def __init__(self, patterns: Patterns, coordinates: Coordinates, members: Members) -> None:
        super().__init__(patterns, coordinates)
        assert self.structure.population is not None
        self.members, self.population = members, self.structure.population
        self.own = slice(coordinates.size - self.population.size, None)
        fixed, held = ~np.isnan(self.structure.values), ~np.isnan(self.population.values)
        placed = fixed[:, coordinates.b].any() or held[1:, 0].any()
        #: Whether the reference's mean, and its sd, are fixed only to give the scale a meaning.
        self.conventional = held[0] & [not placed, not (placed or fixed[:, 0].any())]
        self.conventional[1] &= not held[1:, 1].any()

    def grid(self, x: Array) -> Grid:
        return covering_grid(self.structure.items(x), *self.population.priors(x, self.members))

    def loglik(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            return np.full(len(self.patterns), np.nan)
        grid, coordinates = self.grid(x), self.coordinates
        p = coordinates.curves(coordinates.coefficients(x), coordinates.standardised(grid))[1]
        return Joint(self.patterns, p, grid).loglik()

    def derivatives(self, x: Array) -> Derivatives:
        return GroupedDerivatives(self, x)

    def _em_steps(self, start: Array, counts: Array) -> list[Step]:
        return [partial(self._each_run, counts)]

    def _each_run(self, counts: Array, x: Array, runs: Array) -> tuple[Array, Array]:
        """Each run has a grid of its own."""
        stepped, loglik = zip(*map(self._step, x, (counts[run] for run in runs)), strict=True)
        return np.array(stepped), np.array(loglik)

    def _step(self, x: Array, counts: Array) -> tuple[Array, float]:
        """An EM step in which the reference's mean and sd move too, and the scale follows them.

        That is parameter expansion (Liu, Rubin and Wu 1998).
        """
        coordinates = self.coordinates
        if not ((x >= coordinates.lower) & (x <= coordinates.upper)).all():
            return x * np.nan, np.nan
        grid = self.grid(x)
        z = coordinates.standardised(grid)
        p, changes = coordinates.bands(coordinates.coefficients(x[None]), z)
        expected, loglik, moments = Joint(self.patterns, p[0], grid).expect(counts)
        stepped = self._scoring_step(x[None], *coordinates.scoring(p, changes, expected[None]))[0]
        found = self._regress(x, grid, counts, *moments.T)
        vector = self._rescaled(coordinates.to_vector(stepped), *found)
        return np.clip(
            coordinates.from_vector(vector), coordinates.lower, coordinates.upper
        ), loglik

    def _regress(
        self, x: Array, grid: Grid, counts: Array, first: Array, second: Array
    ) -> tuple[Array, Array, Array]:
        """The means, sds and β that suit the units' posterior moments of ability."""
        means, sds, beta = self.population.split(x)
        group, covariates, n = self.members.group, self.members.x, len(means)
        moving = np.isnan(self.population.values)
        moving[0] |= self.conventional
        weights, residuals = counts / grid.sd**2, first - grid.mean
        weighted = covariates.T * weights
        cross = np.array([np.bincount(group, row, n) for row in weighted]).reshape(-1, n)
        within = np.diag(np.bincount(group, weights, n))
        normal = np.block([[within, cross.T], [cross, weighted @ covariates]])
        sides = np.r_[np.bincount(group, weights * residuals, n), weighted @ residuals]
        free, step = np.r_[moving[:, 0], np.ones(len(beta), bool)], np.zeros(len(sides))
        # A resample may lack a group or a level. The ridge leaves its parameter in place.
        normal += np.diag(1e-12 * np.diag(normal) + 1e-300)
        step[free] = np.linalg.solve(normal[np.ix_(free, free)], sides[free])
        squares = (residuals - step[group] - covariates @ step[n:]) ** 2 + second - first**2
        variances = np.bincount(group, counts * squares, n) / np.bincount(group, counts, n)
        return means + step[:n], np.where(moving[:, 1], np.sqrt(variances), sds), beta + step[n:]

    def _rescaled(
        self, vector: Array, means: Array, sds: Array, beta: Array, sign: int = 1
    ) -> Array:
        """The vector with this population, on the scale that the reference is fixed to."""
        (origin, unit), slices = self.structure.scale, self.structure.layout.slices
        centre = means[0] if self.conventional[0] else origin
        factor = sign * (sds[0] / unit if self.conventional[1] else 1)
        a, b = (slices.get(name, slice(0)) for name in "ab")
        vector[a], vector[b] = vector[a] * factor, origin + (vector[b] - centre) / factor
        moved = np.r_[origin + (means - centre) / factor, sds / abs(factor), beta / factor]
        vector[self.own] = moved[self.population.free]
        return vector

    def _oriented(self, x: Array) -> Array:
        if self.model.has_c or not self.conventional.all():
            return x
        for row in np.flatnonzero(self._reversed(x)):
            means, sds, beta = self.population.split(x[row])
            vector = self._rescaled(self.coordinates.to_vector(x[row]), means, sds, beta, -1)
            x[row] = self.coordinates.from_vector(vector)
        return x


class GroupedDerivatives(Derivatives):
    """With e = (θ - mean) / sd, the complete-data scores of a unit's prior are (e, e² - 1) / sd."""

    def __init__(self, solver: GroupedSolver, x: Array) -> None:
        self.grid, self.members, self.own = solver.grid(x), solver.members, solver.own
        self.population: Population = solver.population
        super().__init__(solver.patterns, solver.coordinates, x, self.grid)

    def scores(self, units: slice) -> Array:
        scores = super().scores(units)
        scores[:, self.own] = (self._of_priors(units)[0][:, None] @ self._chain(units))[:, 0]
        return scores

    def _of_population(self, counts: Array) -> tuple[Array, sparse.csr_array]:
        size, own = self.population.size, self.own
        gradient, cross = np.zeros(self.coordinates.size), np.zeros((self.sums.lift.shape[0], size))
        inner = np.zeros((size, size))
        for rows in self.patterns.blocks():
            scores, within, between = self._of_priors(rows)
            chain = self._chain(rows)
            weighted = chain * counts[rows, None, None]
            flat = weighted.reshape(2 * len(chain), -1)
            gradient[own] += scores.ravel() @ flat
            inner += (within @ chain).reshape(flat.shape).T @ flat
            for k in (0, 1):
                cross += self.sums.means(between[:, k], rows).T @ weighted[:, k]
        cross = self.sums.lift.T @ cross
        cross[own] += inner / 2
        half = sparse.csr_array(cross) @ sparse.eye_array(size, len(gradient), k=own.start)
        return gradient, half + half.T

    def _unit_information(self, units: Array) -> Array:
        information, chain = super()._unit_information(units), self._chain(units)
        _, within, between = self._of_priors(units)
        cross = np.stack([self._means(between[:, k], units) for k in (0, 1)], axis=-1) @ chain
        information[:, self.own, self.own] += chain.mT @ within @ chain
        information[:, :, self.own] += cross
        information[:, self.own] += cross.mT
        return information

    def _chain(self, rows: slice | Array) -> Array:
        """Unit by (mean, sd) of its prior by parameter of the population: the derivative."""
        members = self.members.take(rows)
        group = np.eye(len(self.population.values))[members.group]
        by_mean, by_sd = np.c_[group, 0 * group, members.x], np.c_[0 * group, group, 0 * members.x]
        return np.stack([by_mean, by_sd], axis=1)[..., self.population.free]

    def _of_priors(self, rows: slice | Array) -> tuple[Array, Array, Array]:
        """By unit and (mean, sd): the scores, the information, and weights on the grid.

        With those, the items' scores sum to the information between the prior and the items.
        """
        posteriors, sd = self.joint.posteriors(rows)[0], self.grid.sd[rows, None]
        e = (self.grid.nodes - self.grid.mean[rows, None]) / sd
        powers = np.stack([e, e * e], axis=1)
        means = powers @ posteriors[..., None]
        centred = (powers - means) * posteriors[:, None]
        first, second = means[..., 0].T
        curvature = np.array([[np.ones(len(e)), 2 * first], [2 * first, 3 * second - 1]]).T
        within = (curvature - centred @ powers.mT) / sd[..., None] ** 2
        return (means[..., 0] - [0, 1]) / sd, within, centred / -sd[..., None]

"""Refit to other counts of the clusters, for the jackknife and the bootstrap."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from bayespsy.core.inference.equations import Equations
from bayespsy.core.inputs.formula.matrices import Matrix
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import NotPositiveDefinite
from bayespsy.gee.estimation.problem import ExactFit, Point, Problem
from bayespsy.gee.estimation.solver import solve


class Refits(Equations):
    """Refits for other counts of the units, which are clusters or sets of equal ones.

    With ``one_step``, a refit is one scoring step for the coefficients, and then the scale and α
    at those coefficients. ``kept`` picks the reported parameters.
    """

    def __init__(self, point: Point, units: Array, kept: Array, one_step: bool) -> None:
        self.point, self.units, self.kept = point, units, kept
        self.one_step, self.counts = one_step, np.bincount(units).astype(float)
        self.estimates = point.vector()[kept]

    def refit(self, counts: Array) -> Array:
        refits = np.full((len(counts), len(self.estimates)), np.nan)
        for refit, shares in zip(refits, counts / self.counts, strict=True):
            try:
                own = shares[self.units]
                problem = self.point.problem.recounted(own)
                point = self._refit(replace(self.point, problem=problem, counts=own))
            except (NotPositiveDefinite, ExactFit, np.linalg.LinAlgError):
                continue
            if point is not None:
                refit[:] = point.vector()[self.kept]
        return refits

    def _refit(self, start: Point) -> Point | None:
        if self.one_step:
            step = np.linalg.solve(start.information(weighted=True), start.score())
            moved = start.problem.at(start.beta + step, start.counts)
            return moved and moved.with_nuisance(start)
        point, converged = solve(start)
        if not converged:
            # The whole sample's root was too far: come by way of independence, as a new fit does.
            point, converged = solve(replace(start, alpha=None))
        return point if converged else None


def equal_clusters(problem: Problem) -> Array:
    """A number for each cluster, shared by those that are the same in every row."""
    columns = [*_telling(problem.x), problem.y, problem.weights, problem.offset]
    columns += [] if problem.scale_basis is None else _telling(problem.scale)
    hashes = pd.util.hash_array(np.repeat(problem.clusters.times, problem.clusters.width))
    for column in columns:
        hashes = pd.util.hash_array(hashes ^ np.array(column, dtype=float).view(np.uint64))
    return pd.factorize(problem.clusters.sum(hashes))[0]


def _telling(x: Matrix) -> list[Array]:
    """Columns in which two rows are equal only if they are in the matrix."""
    if not sparse.issparse(x):
        return [*x.T]
    hashes = pd.util.hash_array(pd.util.hash_array(x.indices) ^ x.data.view(np.uint64))
    sums = np.diff(np.cumsum(np.append(np.uint64(0), hashes))[x.indptr])
    return [pd.factorize(sums)[0]]

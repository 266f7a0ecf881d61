"""The root of the estimating equations: arrays in, arrays out.

The scale and α are functions of the coefficients, so the solver iterates on those alone. Fisher
scoring under independence brings it near. From there the information hardly changes, so it is
held, and accelerated steps need only the score, which costs no more than a few vectors.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.em import run_em
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import INDEPENDENCE, Correlation, NotPositiveDefinite, Rows
from bayespsy.gee.families import Family, Link, in_range
from bayespsy.gee.inputs.clusters import Clusters

TOLERANCE, MAX_ITER = 1e-10, 200
_STEPS_PER_ROUND = 12
_RUN = 8192


class ExactFit(Exception):
    """The residuals, or those on which a part of the scale model rests, are all zero."""


@dataclass(frozen=True)
class Problem:
    """The rows and the assumptions, with ``x`` and ``scale`` in well-conditioned coordinates.

    ``scale`` is the design of log φ, or None for one φ, or a fixed φ. ``basis`` and ``scale_basis``
    lead back to the reported coefficients; without a model for it, φ itself is reported.
    """

    x: Array
    y: Array
    weights: Array
    offset: Array
    clusters: Clusters
    family: Family
    link: Link
    scale: Array | float | None
    correlation: Correlation
    basis: Array
    scale_basis: Array | None

    @cached_property
    def magnitude(self) -> float:
        return float(np.abs(self.y).max())

    @cached_property
    def runs(self) -> list[slice]:
        """The rows in runs of whole visits, short enough for temporary arrays to stay in cache."""
        size = _RUN * self.clusters.width
        return [slice(start, start + size) for start in range(0, len(self.y), size)]

    def at(self, beta: Array, counts: Array | None = None) -> "Point | None":
        """The point with these coefficients, or None if a mean is out of range."""
        means, pearson, slope = (np.empty(len(self.y)) for _ in range(3))
        for rows in self.runs:
            eta = self.x[rows] @ beta + self.offset[rows]
            with np.errstate(all="ignore"):
                held = self.link.held(eta)
                means[rows] = mean = self.link.inverse(held, np)
            if not in_range(self.family, self.link, eta, mean):
                return None
            precision = 1 / np.sqrt(self.family.variance(mean))
            np.multiply(self.y[rows] - mean, precision, out=pearson[rows])
            np.multiply(self.link.slope(held, mean), precision, out=slope[rows])
        counts = np.ones(len(self.clusters)) if counts is None else counts
        phi = np.array([self.scale if isinstance(self.scale, float) else 1.0])
        z = pearson if phi[0] == 1 else pearson / np.sqrt(phi)
        return Point(self, counts, beta, means, pearson, slope, phi, z)

    def at_vector(self, vector: Array) -> "Point":
        """The inverse of `Point.vector`."""
        beta, alpha, scale = np.split(vector, np.cumsum([len(self.basis), self.correlation.size]))
        if (point := self.at(np.linalg.solve(self.basis, beta))) is None:
            raise ModelError("These estimates give a mean outside its range. Use another link.")
        basis = self.scale_basis
        gamma = np.log(scale) if basis is None else np.linalg.solve(basis, scale)
        return replace(point.scaled(gamma), alpha=self.correlation.solved(alpha))

    @contextmanager
    def refusals(self) -> Iterator[None]:
        """Say in the user's terms why the solver gave up."""
        try:
            yield
        except NotPositiveDefinite:
            fixed = isinstance(self.scale, float)
            raise ModelError(
                f"The estimated working correlation ({self.correlation.name}) is not positive "
                'definite. Use a simpler one, such as "independence", or a fixed matrix.'
                + (" A scale that is fixed too low causes this too." if fixed else "")
            ) from None
        except ExactFit:
            raise ModelError(
                "The formula fits the outcome exactly, in all rows or in those that determine a "
                "term of the scale, so there is no scale to estimate. Use fewer terms."
            ) from None


@dataclass(frozen=True)
class Point:
    """The rows at one value of the coefficients, with each cluster counted ``counts`` times.

    ``pearson`` is (y - μ)/√v, ``slope`` is (dμ/dη)/√v, and ``z`` is ``pearson``/√φ. The scale
    ``phi`` is one value, or one for each row. γ and α come from `with_nuisance`.
    """

    problem: Problem
    counts: Array
    beta: Array
    mean: Array
    pearson: Array
    slope: Array
    phi: Array
    z: Array
    gamma: Any = None
    alpha: Any = None

    @cached_property
    def counted(self) -> Array:
        """Each row's weight, times its cluster's count."""
        if (self.counts == 1).all():
            return self.problem.weights
        return self.problem.weights * self.problem.clusters.spread(self.counts)

    @cached_property
    def quasi(self) -> float:
        y, quasi = self.problem.y, self.problem.family.quasi
        return float(sum(self.counted[r] @ quasi(y[r], self.mean[r]) for r in self.problem.runs))

    @property
    def rows(self) -> Rows:
        return Rows(self.problem.clusters, self.problem.weights, self.mean, self.z)

    def vector(self) -> Array:
        """The reported parameters: beta, alpha, and the scale."""
        gamma, problem = self.gamma, self.problem
        scale = np.exp(gamma) if problem.scale_basis is None else problem.scale_basis @ gamma
        alpha = problem.correlation.reported(self.alpha)[0]
        return np.concatenate([problem.basis @ self.beta, alpha, scale])

    def scaled(self, gamma: Array) -> "Point":
        if isinstance(scale := self.problem.scale, float):
            return replace(self, gamma=gamma)
        phi = np.exp(gamma if scale is None else scale @ gamma)
        return replace(self, gamma=gamma, phi=phi, z=self.pearson / np.sqrt(phi))

    def with_nuisance(self, near: "Point | None" = None) -> "Point":
        """The point with the scale and α that solve their equations."""
        point = self.scaled(_log_scale(self, near.gamma if near else None))
        start = near.alpha if near else None
        alpha = self.problem.correlation.estimate(point.rows, self.counts, start)
        return replace(point, alpha=alpha)

    def row_scores(self) -> Array:
        """The factor of each row of x in the score, Dᵀ V⁻¹ (y - μ)."""
        root = self._root_weights
        solved = self._solve(self.rows, (root * self.pearson)[:, None])[:, 0]
        solved *= root
        solved *= self.slope
        return solved

    def score(self) -> Array:
        return self.row_scores() @ self.problem.x

    def information(self) -> Array:
        """H = Σ Dᵀ V⁻¹ D."""
        pieces = self.problem.clusters.pieces(len(self.beta))
        return np.sum([self.information_of(some, each=False) for some in pieces], axis=0)

    def information_of(self, some: slice, each: bool) -> Array:
        """The share of H of these clusters: of each, or of all together."""
        index, rows = self.part(some)
        d = self.problem.x[index] * (self._root_weights[index] * self.slope[index])[:, None]
        return rows.clusters.cross(d, self._solve(rows, d), each)

    def part(self, some: slice) -> tuple[slice, Rows]:
        index, clusters = self.problem.clusters.part(some)
        return index, Rows(clusters, *(values[index] for values in self.rows[1:]))

    @cached_property
    def _root_weights(self) -> Array:
        # A count is the same throughout its cluster, so it passes through R⁻¹.
        return np.sqrt(self.counted / self.phi)

    def _solve(self, rows: Rows, values: Array) -> Array:
        if self.alpha is None:
            return INDEPENDENCE.solve(rows, np.empty(0), values)
        return self.problem.correlation.solve(rows, self.alpha, values)


def central_predictor(problem: Problem) -> Array:
    """link(ȳ) less the mean offset, for each cut."""
    cuts = problem.clusters.width
    weights = problem.weights[::cuts] / problem.weights[::cuts].sum()
    with np.errstate(all="ignore"):
        centre = problem.link.of(weights @ problem.y.reshape(-1, cuts))
    if not np.isfinite(centre).all():
        raise ModelError("The outcome's mean is outside the link's range. Use another link.")
    return centre - weights @ problem.offset[::cuts]


def central_coefficients(problem: Problem) -> Array:
    """The coefficients that come nearest to giving every row the `central_predictor`."""
    centre = central_predictor(problem)
    return _regressed(problem.x, np.tile(centre, len(problem.y) // len(centre)))


def starting_point(problem: Problem) -> Point:
    """The `central_coefficients`; or, if those leave the mean's range, others that do not."""
    central = central_coefficients(problem)
    if (point := problem.at(central)) is not None:
        return point
    constant = _regressed(problem.x, np.ones(len(problem.y)))
    spread = problem.offset - np.average(problem.offset, weights=problem.weights)
    shifts = [constant * spread.min(), constant * spread.max(), _regressed(problem.x, spread)]
    for shift in shifts:
        if (point := problem.at(central - shift)) is not None:
            return point
    raise ModelError(
        "No starting values keep every mean inside its range with this link. Add an intercept, "
        "check the offset, or use the family's default link."
    )


def _regressed(x: Array, target: Array) -> Array:
    gram = x.T @ x
    norms = np.sqrt(np.diag(gram))
    return np.linalg.solve(gram / norms / norms[:, None], target @ x / norms) / norms


def solve(start: Point, tol: float = TOLERANCE, max_iter: int = MAX_ITER) -> tuple[Point, bool]:
    """The root, and whether it was reached. The start may be a root for other counts."""
    with np.errstate(all="ignore"):
        if start.alpha is None:
            start, near = _approach(start, max_iter)
            if not near:
                return _unfinished(start), False
        return _finish(start, tol, max_iter)


def _approach(point: Point, max_iter: int) -> tuple[Point, bool]:
    """Fisher scoring on the independence quasi-likelihood, until the information has settled."""
    information = first = point.information()
    for _ in range(max_iter):
        if _collapsed(information, first):
            break
        if _is_exact(point):
            return point, True
        score = point.score()
        step = linalg.cho_solve(linalg.cho_factor(information), score)
        floor = point.quasi - 1e-10 * abs(point.quasi)
        better = (new for new in _shortened(point, step) if new.quasi >= floor)
        if (moved := next(better, None)) is None:
            break
        misfit = point.counted @ point.pearson**2 / point.phi[0]
        if _settled(moved, point, 0.25) and step @ score <= 0.02 * misfit:
            return moved, True
        point, information = moved, moved.information()
    return point, False


def _finish(point: Point, tol: float, max_iter: int) -> tuple[Point, bool]:
    """Rounds of accelerated steps, each with the information held at its start."""
    first, converged = None, False
    start, _, shrunk = _workable(point, point)
    while max_iter > 0 and not converged:
        information = start.information()
        first = information if first is None else first
        if _collapsed(information, first):
            break
        end, converged, steps = _round(start, information, tol, min(max_iter, _STEPS_PER_ROUND))
        # Steps also vanish as coefficients run off, if the information is not kept up to date.
        converged &= _settled(end, start, 0.25)
        start, _, shrunk = _workable(end, start)
        max_iter -= steps
    if shrunk:
        raise NotPositiveDefinite
    return start, converged


def _round(start: Point, information: Array, tol: float, steps: int) -> tuple[Point, bool, int]:
    # In these coordinates one unit moves an average row by one standard deviation.
    total = start.counted.sum()
    root = linalg.cholesky(information / total)
    back = linalg.solve_triangular(root, np.eye(len(root)))

    def visit(x: Array) -> Point | None:
        return start.problem.at(start.beta + back @ x, start.counts)

    def step(x: Array, runs: Array) -> tuple[Array, Array]:
        point = visit(x[0]) if x.any() else start
        if point is None:
            return x, np.array([np.nan])
        move = (point.score() if point is start else _workable(point, start)[1]) @ back / total
        return x + move, -np.linalg.norm(move, keepdims=True)

    rounding = 8 * np.spacing(np.abs(root @ start.beta).max())
    result = run_em(step, np.zeros((1, len(root))), tol=tol + rounding, max_iter=steps)
    end = visit(result.x[0]) or start
    if not result.converged[0]:
        end = _damped(end, start, back @ back.T / total)
    return end, bool(result.converged[0]), int(result.iterations[0])


def _damped(end: Point, start: Point, bread: Array) -> Point:
    """After a round that did not converge: its end, or else a step short enough to help."""

    def distance(point: Point) -> float:
        score = _workable(point, start)[1]
        return score @ bread @ score

    limit = distance(start)
    if distance(end) < limit:
        return end
    return next((p for p in _shortened(start, bread @ start.score()) if distance(p) < limit), end)


def _workable(point: Point, near: Point) -> tuple[Point, Array, bool]:
    """The point with its nuisance parameters, its score, and whether α had to be shrunk.

    On the way to the root, α can pass through values that are not positive definite.
    """
    solved = point.with_nuisance(near)
    for factor in (1, 0.98, 0.9, 0.7, 0.4, 0):
        shrunk = solved if factor == 1 else replace(solved, alpha=factor * solved.alpha)
        with suppress(NotPositiveDefinite):
            return shrunk, shrunk.score(), factor < 1
    raise NotPositiveDefinite


def _shortened(point: Point, step: Array) -> Iterator[Point]:
    """The points at a step, half of it, and so on, whose means are in range."""
    for halvings in range(40):
        moved = point.problem.at(point.beta + step / 2**halvings, point.counts)
        if moved is not None:
            yield moved


def _settled(point: Point, earlier: Point, change: float) -> bool:
    """Whether no row's share of the information has changed by more than this fraction."""
    ratios = (point.slope[rows] / earlier.slope[rows] for rows in point.problem.runs)
    return all(np.abs(ratio - 1).max() < change for ratio in ratios)


def _collapsed(information: Array, first: Array) -> bool:
    """Whether the information has all but vanished, or exploded, in some direction."""
    try:
        roots = linalg.eigvalsh(information, first)
    except (linalg.LinAlgError, ValueError):
        return True
    return not roots[0] > 1e-11 * roots[-1]


def _is_exact(point: Point) -> bool:
    """Whether the residuals are mere rounding."""
    y, rounding = point.problem.y, 1e-14 * point.problem.magnitude
    return all(np.abs(y[rows] - point.mean[rows]).max() <= rounding for rows in point.problem.runs)


def _unfinished(point: Point) -> Point:
    """The last point of a failed search, with whatever nuisance parameters it has."""
    try:
        return point.with_nuisance()
    except (NotPositiveDefinite, ExactFit):
        scale = point.problem.scale
        size = scale.shape[1] if isinstance(scale, np.ndarray) else int(scale is None)
        return replace(point.scaled(np.zeros(size)), alpha=np.zeros(point.problem.correlation.size))


def _log_scale(point: Point, start: Array | None) -> Array:
    """γ, from Σ Z w (r² - φ) = 0 with log φ = Zγ."""
    design, weights, squares = point.problem.scale, point.counted, point.pearson**2
    if isinstance(design, float):
        return np.empty(0)
    overall = weights @ squares / weights.sum()
    if _is_exact(point):
        raise ExactFit
    if design is None:
        return np.log([overall])
    if start is None:
        start = np.linalg.lstsq(design, np.full(len(design), np.log(overall)))[0]
    for _ in range(100):
        phi = np.exp(design @ start)
        information = (design.T * (weights * phi)) @ design
        try:
            step = np.linalg.solve(information, weights * (squares - phi) @ design)
        except np.linalg.LinAlgError:
            break
        largest = np.abs(design @ step).max()
        start = start + step / max(1, largest / 2)
        if largest < 1e-7:
            return start
    raise ExactFit

"""The root of the estimating equations: arrays in, arrays out.

The scale and α are functions of the coefficients, so the solver iterates on those alone. Fisher
scoring under independence brings it near. From there the information hardly changes, so it is
held, and accelerated steps need only the score, which costs no more than a few vectors.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.em import run_em
from bayespsy.core.inputs.formula.matrices import regressed
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import NotPositiveDefinite
from bayespsy.gee.estimation.problem import ExactFit, Point, Problem, is_exact

TOLERANCE, MAX_ITER = 1e-10, 200
_STEPS_PER_ROUND = 12


def central_predictor(problem: Problem) -> Array:
    """link(ȳ) less the mean offset, for each cut."""
    cuts = problem.clusters.width
    weights = problem.shares[::cuts] / problem.shares[::cuts].sum()
    with np.errstate(all="ignore"):
        centre = problem.link.of(weights @ problem.y.reshape(-1, cuts))
    if not np.isfinite(centre).all():
        raise ModelError("The outcome's mean is outside the link's range. Use another link.")
    return centre - weights @ problem.offset[::cuts]


def central_coefficients(problem: Problem) -> Array:
    """The coefficients that come nearest to giving every row the `central_predictor`."""
    centre = central_predictor(problem)
    return regressed(problem.x, np.tile(centre, len(problem.y) // len(centre)))


def starting_point(problem: Problem) -> Point:
    """The `central_coefficients`; or, if those leave the mean's range, others that do not."""
    central = central_coefficients(problem)
    if (point := problem.at(central)) is not None:
        return point
    constant = regressed(problem.x, np.ones(len(problem.y)))
    spread = problem.offset - np.average(problem.offset, weights=problem.weights)
    shifts = [constant * spread.min(), constant * spread.max(), regressed(problem.x, spread)]
    for shift in shifts:
        if (point := problem.at(central - shift)) is not None:
            return point
    raise ModelError(
        "No starting values keep every mean inside its range with this link. Add an intercept, "
        "check the offset, or use a link that keeps them there: the log, or for probabilities the "
        "logit."
    )


def solve(start: Point, tol: float = TOLERANCE, max_iter: int = MAX_ITER) -> tuple[Point, bool]:
    """The root, and whether it was reached. The start may be a root for other counts."""
    with np.errstate(all="ignore"):
        if start.alpha is None:
            start, near = _approach(start, max_iter)
            if not near:
                return _unfinished(start), False
        try:
            return _finish(start, tol, max_iter)
        except NotPositiveDefinite:
            problem = start.problem
            plain = replace(problem, correlation=problem.independence)
            found, converged = solve(replace(start, problem=plain, alpha=None))
            found = replace(found, problem=problem)
            if not converged:
                return _unfinished(found), False
            return _finish(_mended(found), tol, max_iter)


def _mended(independent: Point) -> Point:
    """The point of a problem whose α is held, at a value that the independence fit suggests."""
    problem, found = independent.problem, independent.with_nuisance()
    alpha = problem.correlation.mended(found.rows, found.alpha)
    return replace(found, problem=replace(problem, held_alpha=alpha), alpha=alpha)


def _approach(point: Point, max_iter: int) -> tuple[Point, bool]:
    """Fisher scoring on the independence quasi-likelihood, until the information has settled."""
    information = first = point.information()
    for _ in range(max_iter):
        if _collapsed(information, first):
            break
        if is_exact(point):
            return point, True
        score = point.score()
        step = linalg.cho_solve(linalg.cho_factor(information), score)
        floor = point.quasi - 1e-10 * abs(point.quasi)
        better = (new for new in _shortened(point, step) if new.quasi >= floor)
        if (moved := next(better, None)) is None:
            break
        if _settled(moved, point, 0.25) and step @ score <= 0.02 * point.misfit / point.phi[0]:
            return moved, True
        point, information = moved, moved.information()
    return point, False


def _finish(point: Point, tol: float, max_iter: int) -> tuple[Point, bool]:
    """Rounds of accelerated steps, each with the information held at its start."""
    first, converged = None, False
    start, _, shrunk = _workable(point, point)
    ever_shrunk = shrunk
    while max_iter > 0 and not converged:
        information = start.information()
        first = information if first is None else first
        # The first is from near the root, so it cannot be far too large in all directions.
        if _collapsed(information, first) or np.trace(information) < 1e-11 * np.trace(first):
            break
        end, converged, steps = _round(start, information, tol, min(max_iter, _STEPS_PER_ROUND))
        # Steps also vanish as coefficients run off, if the information is not kept up to date.
        converged &= _settled(end, start, 0.25)
        start, _, shrunk = _workable(end, start)
        max_iter -= steps
        ever_shrunk |= shrunk
    if shrunk or (ever_shrunk and not converged):
        raise NotPositiveDefinite
    return start, converged


def _round(start: Point, information: Array, tol: float, steps: int) -> tuple[Point, bool, int]:
    # In these coordinates one unit moves an average row by one standard deviation.
    total = start.counted.sum()
    root = linalg.cholesky(information / total)
    back = linalg.solve_triangular(root, np.eye(len(root)))

    # With weights for dropout, the score's own derivative is not quite the information.
    ahead = back / total
    if start.problem.staying is not None:
        ahead = np.linalg.solve(start.information(weighted=True).T, root.T)

    def visit(x: Array) -> Point | None:
        return start.problem.at(start.beta + back @ x, start.counts)

    def step(x: Array, runs: Array) -> tuple[Array, Array]:
        point = visit(x[0]) if x.any() else start
        if point is None:
            return x, np.array([np.nan])
        move = (point.score() if point is start else _workable(point, start)[1]) @ ahead
        return x + move, -np.linalg.norm(move, keepdims=True)

    rounding = 8 * np.spacing(np.abs(root @ start.beta).max())
    result = run_em(step, np.zeros((1, len(root))), tol=tol + rounding, max_iter=steps)
    end = visit(result.x[0]) or start
    if not result.converged[0]:
        end = _damped(end, start, back @ back.T / total, back @ ahead.T)
    return end, bool(result.converged[0]), int(result.iterations[0])


def _damped(end: Point, start: Point, bread: Array, newton: Array) -> Point:
    """After a round that did not converge: its end, or else a step short enough to help."""

    def distance(point: Point) -> float:
        score = _workable(point, start)[1]
        return score @ bread @ score

    limit = distance(start)
    if distance(end) < limit:
        return end
    return next((p for p in _shortened(start, newton @ start.score()) if distance(p) < limit), end)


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
    of = point.problem.family.informing
    ratios = (
        of(point.mean[rows], point.slope[rows]) / of(earlier.mean[rows], earlier.slope[rows])
        for rows in point.problem.runs
    )
    return all(np.abs(ratio - 1).max() < change for ratio in ratios)


def _collapsed(information: Array, first: Array) -> bool:
    """Whether the information has all but vanished, or exploded, in some direction."""
    try:
        roots = linalg.eigvalsh(information, first)
    except (linalg.LinAlgError, ValueError):
        return True
    return not roots[0] > 1e-11 * roots[-1]


def _unfinished(point: Point) -> Point:
    """The last point of a failed search, with whatever nuisance parameters it has."""
    try:
        return point.with_nuisance()
    except (NotPositiveDefinite, ExactFit):
        scale, basis = point.problem.scale, point.problem.scale_basis
        size = int(scale is None) if basis is None else len(basis)
        return replace(point.scaled(np.zeros(size)), alpha=np.zeros(point.problem.correlation.size))

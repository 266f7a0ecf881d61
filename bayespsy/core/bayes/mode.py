"""MAP fits: the mode of a model's graph, its Laplace errors, and its refits."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import null_space

from bayespsy.core.bayes.builder import RAW, build, is_nested
from bayespsy.core.bayes.engine.density import Density
from bayespsy.core.bayes.engine.peak import Peak, climb, find_peak
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.inference.equations import Equations, invert
from bayespsy.core.inference.parameters import Layout, element_name
from bayespsy.core.inference.solution import Mode, Solution
from bayespsy.core.inputs.options import listing
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array, replace

SolutionT = TypeVar("SolutionT", bound=Solution)

#: With more cells of data than this, compiling the likelihood's loops repays its time.
_COMPILE_ABOVE = 1_000_000


def search(
    graph: Graph,
    vector: Array,
    *,
    sampling: bool = False,
    compiled: bool = False,
    progress: bool | None = None,
) -> tuple[Density, Peak, list[str]]:
    """Climb a model's graph from a vector. Also returns what the priors rule out of that vector."""
    choose_stride = graph.stride if sampling and graph.stride else lambda vector: 1
    stride = choose_stride(vector)
    with progress_bar("Finding the mode", None, progress, patient=not compiled) as advance:
        while True:
            builder = build(graph, vector, stride=stride)
            scales = builder.scales if sampling else None
            density = Density(
                builder.graph, builder.starts, jacobian=sampling, scales=scales, compiled=compiled
            )
            peak = find_peak(partial(_counted, density, advance), density.start, density.bounded)
            # The priors may have moved the mode to where the grid is too coarse.
            mode = _vectors(graph.layout, vector, density, peak.x[None])[0]
            if stride == 1 or (needed := choose_stride(mode)) >= stride:
                break
            stride = needed
    return density, peak, [_ruled_out(graph.layout, *pair) for pair in density.outside.items()]


def _counted(density: Density, advance: Callable[[int], None], x: Array) -> tuple[float, Array]:
    advance(1)
    return density(x)


def find_mode(graph: Graph, point: SolutionT) -> SolutionT:
    """The solution at the mode of the graph, on the parameters' natural scale."""
    density, peak, problems = search(graph, point.vector, compiled=graph.cells > _COMPILE_ABOVE)
    layout, vectors_at = graph.layout, partial(_vectors, graph.layout, point.vector, density)
    vector = vectors_at(peak.x[None])[0]
    ordered = graph.labelling.ordered(vector)
    relabel = graph.labelling.matching(vector, layout.split(ordered))

    def derivative(directions: Array) -> Array:
        ahead, behind = (vectors_at(peak.x + s * directions.T) for s in (1e-4, -1e-4))
        return relabel((ahead - behind) / 2e-4).T

    covariance = np.full((layout.size, layout.size), np.nan)
    withheld = np.zeros(layout.size, bool)
    if peak.converged:
        covariance = _laplace(peak, derivative(peak.basis))
    else:
        problems.append(
            "The search for the posterior mode did not converge, so its estimates should not be "
            "used. With flat or nested priors there may be no mode: use firmer ones, or sample()."
        )
    if peak.converged and peak.running.any():
        withheld = derivative(np.eye(len(peak.x))[:, peak.running]).any(axis=1)
        inside = vectors_at(np.where(peak.running, 0, peak.x)[None])[0]
        problems.append(
            _on_boundary(layout, withheld, ~np.isclose(inside, vectors_at(peak.x[None])[0]))
        )
    learnt = density.values(peak.x[None]).items()
    hyperparameters = {
        name: x.item() for name, x in learnt if x.size == 1 and is_nested(name, layout)
    }
    mode = Mode(covariance, withheld, hyperparameters, tuple(problems))
    return replace(point, vector=ordered, converged=peak.converged, mode=mode)


class ModeEquations(Equations):
    """The solver's equations at a mode, with the priors' curvature added, refitted on the graph."""

    def __init__(self, graph: Graph, mode: Array, laplace: Array, likelihood: Equations) -> None:
        self.graph, self.estimates, self.laplace, self.likelihood = graph, mode, laplace, likelihood
        self.jacobian, self.counts = likelihood.jacobian, likelihood.counts

    @cached_property
    def information(self) -> Array:  # type: ignore[override]
        back = np.linalg.pinv(self.jacobian)
        return invert(back @ self.laplace @ back.T)

    def scores(self, units: slice) -> Array:
        return self.likelihood.scores(units)

    def unit_information(self, units: slice) -> Array:
        return self.likelihood.unit_information(units)

    def refit(self, counts: Array) -> Array:
        return np.array([self._refit(row) for row in counts])

    @cached_property
    def _found(self) -> tuple[Density, Peak]:
        compiled = self.graph.cells > _COMPILE_ABOVE
        return search(self.graph, self.estimates, compiled=compiled, progress=False)[:2]

    def _refit(self, counts: Array) -> Array:
        density, peak = self._found
        density.graph["weight"].set_value(counts[list(density.graph.coords["unit"])].astype(float))
        x = climb(density, peak.x, peak.basis)
        vector = _vectors(self.graph.layout, self.estimates, density, x[None])[0]
        if np.abs(peak.basis.T @ density(x)[1]).max() > 1e-3:
            return vector * np.nan
        return self.graph.labelling.matching(vector, self.graph.layout.split(self.estimates))(
            vector
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_found"}


def _vectors(layout: Layout, estimate: Array, density: Density, points: Array) -> Array:
    """The model's vector at each point. What the graph lacks stays at the estimate."""
    return layout.join(layout.split(np.tile(estimate, (len(points), 1))) | density.values(points))


def _laplace(peak: Peak, derivative: Array) -> Array:
    """The delta method on the inverse curvature, with coordinates on a boundary held fixed."""
    free = null_space(peak.basis[peak.running]) if peak.running.any() else np.eye(len(peak.x))
    return derivative @ free @ invert(free.T @ peak.curvature @ free) @ free.T @ derivative.T


def _on_boundary(layout: Layout, withheld: Array, moved: Array) -> str:
    """``moved`` marks what depends on the coordinates that ran off, however little by now."""
    if moved.any() and not withheld.any():
        first = moved & ~np.r_[False, moved[:-1]]
        return (
            f"The mode puts {listing(map(element_name, layout.index[first]))} on a boundary, as "
            "when two thresholds meet because no one chose the category between them. The errors "
            "hold it there. sample() keeps it inside."
        )
    names = listing(map(element_name, layout.index[withheld])) or "a nested prior"
    return (
        f"The mode is on the boundary of the prior's support for {names}, so the errors hold "
        "that fixed. Use a prior whose density falls to zero there, or sample()."
    )


def _ruled_out(layout: Layout, variable: str, mask: Array) -> str:
    name = variable.removesuffix(RAW)
    where = repr(name)
    if name in layout and layout[name].size == mask.size > 1:
        where += f" for {listing(np.array(layout[name].labels)[mask.ravel()])}"
    return (
        f"The prior rules out the point estimate of {where}, so the result there is the prior's "
        "doing. If that estimate makes sense, as a negative slope does for a reverse-keyed item, "
        "recode the data or use a prior that allows it."
    )

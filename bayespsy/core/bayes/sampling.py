"""A model's draws: from its posterior, and from its priors."""

from typing import Any

import numpy as np
import pymc as pm

from bayespsy.core.bayes.builder import build
from bayespsy.core.bayes.engine.evaluation import INTERPRETED
from bayespsy.core.bayes.engine.nuts import check_arguments, run_nuts
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.mode import search
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.protocols import Estimator
from bayespsy.core.inference.solution import Draws, Solution
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import seed_sequence, whole_number
from bayespsy.core.record import Array


def draw_posterior(
    graph: Graph, estimator: Estimator, seed: Any, progress: bool | None, passed: dict[str, Any]
) -> tuple[Solution, Draws]:
    """The point estimate, and draws whose classes are matched to its own."""
    seed, progress = passed.pop("random_seed", seed), passed.pop("progressbar", progress)
    arguments = check_arguments(passed)
    if "step" not in arguments and "target_accept" not in arguments.get("nuts", {}):
        arguments.setdefault("target_accept", graph.target_accept)
    start_seed, chain_seed = seed_sequence(seed).spawn(2)
    with limited_threads():
        start = estimator.start(start_seed)
        density, peak, problems = search(graph, start.vector, sampling=True, progress=progress)
        points, stats = run_nuts(
            density, peak, int(chain_seed.generate_state(1)[0]), progress, arguments
        )
    layout = density.layout(graph.layout)
    flat = layout.join(density.values(points.reshape(-1, points.shape[-1])))
    if layout.parameters[: len(graph.layout.parameters)] == graph.layout.parameters:
        reference, own = graph.layout.split(start.vector), flat[:, : graph.layout.size]
        matched = np.array([graph.labelling.matching(row, reference)(row) for row in own])
        problems += graph.labelling.problems(1 - np.isclose(matched, own).all(axis=1).mean())
        own[:] = matched
    shaped = flat.reshape(*points.shape[:2], -1)
    return start, Draws(layout, shaped, stats, tuple(problems))


def draw_priors(recipe: Graph, estimator: Estimator, draws: int, rng: np.random.Generator) -> Array:
    """Vectors from the priors. What the graph lacks is at its point estimate."""
    draws, graph, layout = whole_number(draws, "draws", 2), build(recipe).graph, recipe.layout
    held = [parameter.name for parameter in layout if parameter.name in graph.named_vars]
    try:
        drawn = pm.draw([graph[name] for name in held], draws, random_seed=rng, mode=INTERPRETED)
    except NotImplementedError:
        raise ModelError("A flat prior cannot be drawn from. Give proper priors.") from None
    values = dict(zip(held, drawn, strict=True))
    if len(held) < len(layout.parameters):
        values = layout.split(np.tile(estimator.start(None).vector, (draws, 1))) | values
    return layout.join(values)

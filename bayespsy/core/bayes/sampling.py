"""A model's draws: from its posterior, and from its priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.compile.mode import Mode

from bayespsy.core.bayes.builder import RAW, build, is_nested
from bayespsy.core.bayes.compat import double_precision, pm
from bayespsy.core.bayes.engine.importance import run_importance
from bayespsy.core.bayes.engine.nuts import check_arguments, run_nuts
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.mode import search
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.inference.protocols import Estimator
from bayespsy.core.inference.solution import Draws, Solution
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, listing, seed_sequence, whole_number
from bayespsy.core.record import Array, replace

#: PyTensor's own interpreter, which compiles nothing.
_INTERPRETED = Mode(linker="py", optimizer="fast_compile")
#: Tuning steps where whitening at the mode says little about the rest of the posterior.
_LONG_TUNING = 1000


def draw_posterior(
    graph: Graph,
    estimator: Estimator,
    method: str,
    seed: Any,
    progress: bool | None,
    passed: dict[str, Any],
) -> tuple[Solution, Draws]:
    """The point estimate, and draws whose classes are matched to its own."""
    nuts = choose(method, ("nuts", "importance"), "method") == "nuts"
    seed, progress = passed.pop("random_seed", seed), passed.pop("progressbar", progress)
    # These concern only the display, and must not change the way to the draws.
    progress = False if passed.pop("quiet", False) else progress
    passed.pop("progressbar_theme", None)
    arguments = check_arguments(passed)
    if not nuts and (unused := arguments.keys() - {"draws", "chains"}):
        raise ModelError(f'method="importance" has no use for {listing(sorted(unused))}. Drop it.')
    start_seed, chain_seed = seed_sequence(seed).spawn(2)
    shape, weighting = (arguments["chains"], arguments["draws"]), None
    stats: dict[str, Array] = {}
    with limited_threads():
        start = estimator.start(start_seed)
        density, peak, problems = search(
            graph, start.vector, sampling=True, compiled=nuts, progress=progress
        )
        if nuts:
            nested = any(is_nested(v.name, graph.layout) for v in density.graph.free_RVs)
            regular = peak.converged and not nested and "step" not in arguments
            arguments.setdefault("tune", graph.tune if regular else _LONG_TUNING)
            if "step" not in arguments and "target_accept" not in arguments.get("nuts", {}):
                arguments.setdefault("target_accept", graph.target_accept)
            number = int(chain_seed.generate_state(1)[0])
            points, stats = run_nuts(density, peak, number, progress, arguments)
        else:
            rng = np.random.default_rng(chain_seed)
            points, weighting = run_importance(density, peak, shape[0] * shape[1], rng, progress)
    values = density.values(points.reshape(-1, points.shape[-1]))
    draws, relabelled = gather(graph, values, shape, stats, start.vector)
    problems += graph.labelling.problems(relabelled)
    return start, replace(draws, problems=tuple(problems), weighting=weighting)


def gather(
    graph: Graph,
    values: Mapping[str, Array],
    shape: tuple[int, ...],
    stats: dict[str, Array],
    reference: Array,
) -> tuple[Draws, float]:
    """The variables' values, one row a draw, with the classes of the ``reference`` vector.

    Also returns the share of the draws whose classes changed their numbers.
    """
    nested = [
        Parameter(name, {f"{name}_dim_{i}": tuple(range(n)) for i, n in enumerate(x.shape[1:])})
        for name, x in values.items()
        if is_nested(name, graph.layout)
    ]
    held = [parameter for parameter in graph.layout if parameter.name in values]
    layout, relabelled = Layout((*held, *nested)), 0.0
    flat = layout.join(values)
    if len(held) == len(graph.layout.parameters):
        classes, own = graph.layout.split(reference), flat[:, : graph.layout.size]
        matched = np.array([graph.labelling.matching(row, classes)(row) for row in own])
        relabelled = float(1 - np.isclose(matched, own).all(axis=1).mean())
        own[:] = matched
    coordinates = {name: x for name, x in values.items() if name.endswith(RAW)}
    return Draws(layout, flat.reshape(*shape, -1), stats, (), coordinates), relabelled


def draw_priors(recipe: Graph, estimator: Estimator, draws: int, rng: np.random.Generator) -> Array:
    """Vectors from the priors. What the graph lacks is at its point estimate."""
    draws, graph, layout = whole_number(draws, "draws", 2), build(recipe).graph, recipe.layout
    held = [parameter.name for parameter in layout if parameter.name in graph.named_vars]
    try:
        with double_precision():
            drawn = pm.draw([graph[n] for n in held], draws, random_seed=rng, mode=_INTERPRETED)
    except NotImplementedError:
        raise ModelError("A flat prior cannot be drawn from. Give proper priors.") from None
    values = dict(zip(held, drawn, strict=True))
    if len(held) < len(layout.parameters):
        values = layout.split(np.tile(estimator.start(None).vector, (draws, 1))) | values
    return layout.join(values)

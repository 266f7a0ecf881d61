"""A posterior with all the groups that ArviZ's tools ask for."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayespsy.core.bayes.builder import RAW, build
from bayespsy.core.bayes.compat import double_precision, pm, substitute, to_idata
from bayespsy.core.bayes.engine.program import program
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.observed import person_rows
from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inference.protocols import Likelihood
from bayespsy.core.inference.solution import Draws
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array

_MOST_BYTES = 4e9


def to_arviz(
    graph: Graph,
    likelihood: Likelihood | None,
    draws: Draws,
    vectors: Array,
    rng: np.random.Generator,
    progress: bool | None,
) -> Any:
    """``vectors`` holds the draws as vectors of the model, one row each."""
    shape, observations = draws.values.shape[:2], graph.observations
    groups = {"sample_stats": draws.copied_stats(), "log_prior": _log_prior(graph, draws, vectors)}
    if observations is None or likelihood is None:
        warn(
            DataWarning(
                "A GEE has no likelihood and no distribution to draw from, so observed_data, "
                "log_likelihood and posterior_predictive are left out. Compare models by QIC, and "
                "check one with predictive_check()."
            )
        )
        return to_idata(draws.layout, draws.values, groups)
    persons, weighted = person_rows(observations)
    units = persons["unit"].to_numpy()
    observed = observations.values[units]
    if (size := len(vectors) * (observed.nbytes + 8 * len(units))) > _MOST_BYTES:
        raise ModelError(
            f"A copy of the data for each of {len(vectors):,} draws would take {size / 1e9:,.0f} "
            f"GB, and the limit is {_MOST_BYTES / 1e9:.0f}. Use loo() and predictive_check(), "
            "which need no copies, or sample fewer draws."
        )
    drawn = np.empty((len(vectors), *observed.shape), observed.dtype)
    terms = np.empty((len(vectors), 0 if weighted else len(units)))
    with progress_bar("Simulating", len(vectors), progress) as advance, limited_threads():
        for row, vector in enumerate(vectors):
            drawn[row] = observations.draw(vector, units, rng)
            if not weighted:
                terms[row] = likelihood.unit_loglik(vector)[units]
            advance(1)
    groups["observed_data"] = {"responses": observed}
    groups["posterior_predictive"] = {"responses": drawn.reshape(shape + observed.shape)}
    if weighted:
        warn(
            DataWarning(
                f"log_likelihood is left out, because {weighted}, and ArviZ would count each row "
                "once. Its predictive plots do that too."
            )
        )
    else:
        # ArviZ 1.x's LOO stops at a term that no parameter moves, as an extreme scorer's in a
        # mixture. A tilt in the tenth decimal gives it a tail to fit.
        terms[:, np.ptp(terms, axis=0) == 0] += np.linspace(-1e-10, 1e-10, len(terms))[:, None]
        groups["log_likelihood"] = {"responses": terms.reshape(*shape, -1)}
    coords = {"person": persons.index} | {n: list(x) for n, x in observations.columns.items()}
    return to_idata(draws.layout, draws.values, groups, coords)


def _log_prior(graph: Graph, draws: Draws, vectors: Array) -> dict[str, Array]:
    """For each variable that has the model's prior. The graph's own coordinates are summed."""
    means = graph.layout.split(vectors.mean(axis=0))
    variables = build(graph, given={name: means[name] for name in draws.given}).graph.free_RVs
    values = draws.layout.split(draws.flat) | (draws.coordinates or {})
    if any(variable.name not in values for variable in variables):
        warn(
            DataWarning(
                "log_prior is left out, because the release that saved this posterior did not keep "
                "the variables that the priors are on. Sample again to get it."
            )
        )
        return {}
    if not variables:
        return {}
    with double_precision():
        places = {v: pt.tensor(dtype=v.dtype, shape=v.type.shape) for v in variables}
        terms = substitute([pm.logp(v, x) for v, x in places.items()], places)
        function = program({x: values[v.name][0] for v, x in places.items()}, terms)
    rows = map(function, *(values[variable.name] for variable in variables))
    found = {}
    for variable, column in zip(variables, zip(*rows, strict=True), strict=True):
        logp = np.reshape(column, draws.values.shape[:2] + np.shape(column[0]))
        if variable.name.endswith(RAW):
            logp = logp.reshape(*logp.shape[:2], -1).sum(axis=2)
        found[variable.name.removesuffix(RAW)] = logp
    return found

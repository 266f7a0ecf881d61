"""Build a model inside a user's graph, and read its draws back."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayespsy.core.bayes.builder import RAW, Builder
from bayespsy.core.bayes.compat import pm
from bayespsy.core.bayes.distributions import RANGES
from bayespsy.core.bayes.engine.kernel import teach_numba_backend
from bayespsy.core.bayes.engine.nuts import sample_stats
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.observed import Loglik, observe_responses, person_rows
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.bayes.sampling import gather
from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inference.parameters import Parameter
from bayespsy.core.inference.solution import Draws
from bayespsy.core.inputs.options import listing, quote
from bayespsy.core.record import Array, replace


class Attacher(Builder):
    """Builds in a user's graph, whose tools need a term for each person, and a start."""

    def __init__(
        self, recipe: Graph, graph: Any, vector: Array | None, given: Mapping[str, Any], prefix: str
    ) -> None:
        super().__init__(recipe, graph, vector, given, 1)
        self.prefix = prefix
        self._refuse_clashes()

    def observe(self, loglik: Loglik) -> None:
        assert self.observations is not None
        persons, weighted = person_rows(self.observations)
        dims = self._dims({"person": persons.index, **self.observations.columns})
        vector = pt.concatenate([self.parameters[p.name].ravel() for p in self.layout])
        name = self.prefix + "responses"
        observe_responses(name, dims or (), vector, self.layout, self.observations, loglik, persons)
        if weighted:
            warn(
                DataWarning(
                    f"Because {weighted}, they enter the graph as a Potential. Sampling is right, "
                    "but pm.compute_log_likelihood and ArviZ's LOO ignore them: do not use those."
                )
            )

    def _variable(
        self, name: str, stem: str, prior: Prior, support: str, start: Array | None, **kwargs: Any
    ) -> Any:
        return super()._variable(name, stem, prior, support, start, centre=start, **kwargs)

    def _refuse_clashes(self) -> None:
        """Refuse before anything is added, so that the user's graph stays usable."""
        remedy = 'Give this part a name, as in attach("p"), which then prefixes its own.'
        own = [name for name in self.defaults if name not in self.given]
        for name in [*own, *(name + RAW for name in own), "responses", "quasi_likelihood"]:
            if self.prefix + name in self.graph:
                passed = f" If yours is meant as this model's, pass it as {name}=."
                raise ModelError(
                    f"The graph already has a variable {self.prefix + name!r}. {remedy}"
                    + (passed if name in own else "")
                )
        coords: dict[str, Any] = {}
        for name in self.defaults:
            coords |= self.layout[name].coords
        if self.observations is not None:
            coords |= {"person": person_rows(self.observations)[0].index}
            coords |= self.observations.columns
        for name, labels in coords.items():
            known = self.graph.coords.get(self.prefix + name, tuple(labels))
            if tuple(known or ()) != tuple(labels):
                raise ModelError(
                    f"The graph already has a dimension {self.prefix + name!r} with other labels. "
                    + remedy
                )


def attach(
    recipe: Graph, vector: Array | None, name: str | None, given: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Add a model to the current graph.

    Returns its parameters' tensors, and the graph's name for each of its variables.
    """
    if (graph := pm.Model.get_context(error_if_none=False)) is None:
        raise ModelError("attach() needs a graph: call it inside `with pm.Model():`.")
    if name is not None and not (isinstance(name, str) and name):
        raise ModelError(f"name must be text, not {quote(name)}. Pass parameters by keyword.")
    teach_numba_backend()
    prefix, before = f"{name}_" if name else "", len(graph.free_RVs)
    builder = Attacher(recipe, graph, vector, given, prefix)
    recipe.build(builder)
    whole_prefix = graph.name_for(prefix + "?")[:-1]
    names = {v.name.removeprefix(whole_prefix): v.name for v in graph.free_RVs[before:]}
    return builder.parameters, names | {n: x.name for n, x in builder.parameters.items()}


def read_draws(
    recipe: Graph, names: Mapping[str, str], given: tuple[str, ...], start: Array, idata: Any
) -> Draws:
    """An attached model's draws. ``start`` is its point estimate."""
    try:
        posterior = idata["posterior"].data_vars
    except (KeyError, TypeError, IndexError, AttributeError):
        raise ModelError(
            f"posterior() takes what pm.sample returned, with its group 'posterior', not this "
            f"{type(idata).__name__}."
        ) from None
    if absent := [x for n, x in names.items() if x not in posterior and n in recipe.layout]:
        raise ModelError(
            f"These draws lack {listing(absent)}. Sample the graph that this part is attached "
            "to, and keep those variables if you pass var_names=."
        )
    arrays = {
        name: np.array(posterior[label].transpose("chain", "draw", ...), dtype=float)
        for name, label in names.items()
        if label in posterior
    }
    for parameter in recipe.layout:
        if parameter.name in arrays:
            _refuse_unsuited(parameter, names[parameter.name], arrays[parameter.name])
    shape = next(iter(arrays.values())).shape[:2]
    values = {name: x.reshape(-1, *x.shape[2:]) for name, x in arrays.items()}
    # Classes that the user's own tensors tell apart keep the first chain's numbers.
    first = {name: np.median(arrays[name][0], axis=0) for name in arrays if given}
    reference = recipe.layout.join(recipe.layout.split(start) | first)
    stats = sample_stats(idata, shape)
    draws, relabelled = gather(recipe, values, shape, stats, reference)
    problems = () if given else tuple(recipe.labelling.problems(relabelled))
    # The sampler's statistics tell a run, even after variables are added to its draws or dropped.
    run = stats or {str(name): np.asarray(x) for name, x in posterior.items()}
    origin = hashlib.sha256(b"".join(run[name].tobytes() for name in sorted(run))).hexdigest()
    return replace(draws, problems=problems, given=given, origin=origin)


def _refuse_unsuited(parameter: Parameter, label: str, values: Array) -> None:
    if values.shape[2:] != parameter.shape:
        raise ModelError(
            f"{label!r} has the shape {values.shape[2:]} in these draws, and {parameter.shape} in "
            "this part. Sample the graph that this part is attached to."
        )
    low, high = RANGES[parameter.support]
    if not ((low <= values) & (values <= high)).all():
        raise ModelError(
            f"{label!r} must lie between {low:g} and {high:g}, but some draws are outside or "
            "missing. Give it a prior that keeps it there, and sample again."
        )

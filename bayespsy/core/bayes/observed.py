"""The variable ``responses`` of a graph that users get: a row and a term for each person."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayespsy.core.bayes.compat import pm
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inference.protocols import Observations
from bayespsy.core.record import Array

#: ``loglik(parameters, values, units, weights)``: from the parameters' tensors by name, a term for
#: each row of ``values``. ``units`` says whose covariates a row has; ``weights`` is for a `Kernel`.
Loglik = Callable[[dict[str, Any], Array, Array, Any], Any]

#: With more responses than this, a weighted row is not repeated.
_MOST_CELLS = 20_000_000


def person_rows(observations: Observations) -> tuple[pd.DataFrame, str | None]:
    """A ``unit`` and ``weight`` for each person; and why, if so, the weights are not all one.

    A row of whole weight w appears w times.
    """
    persons = observations.persons
    persons = persons[(persons["unit"] >= 0) & (persons["weight"] > 0)]
    weights, reason = persons["weight"].to_numpy(float), None
    if not np.allclose(weights, weights.round(), rtol=1e-9, atol=0):
        reason = "the weights are not whole numbers of persons"
    elif weights.max() > 1 and weights.sum() * observations.values[0].size > _MOST_CELLS:
        reason = f"the weights count {weights.sum():,.0f} persons, too many to list"
    else:
        rows = np.repeat(np.arange(len(persons)), weights.round().astype(int))
        persons = persons.iloc[rows].assign(weight=1.0)
    labelled = persons.index.is_unique and persons.index.nlevels == 1
    return persons if labelled else persons.reset_index(drop=True), reason


def observe_responses(
    name: str,
    dims: tuple[str, ...],
    vector: Any,
    layout: Layout,
    observations: Observations,
    loglik: Loglik,
    persons: pd.DataFrame,
) -> None:
    """Add the variable to the current graph, as a distribution of one vector of parameters."""
    units = persons["unit"].to_numpy()
    values = observations.values[units]
    values = values.astype(np.promote_types(values.dtype, np.int64))
    logp = partial(_logp, layout, loglik, values, units)
    shape = ",".join("i" * (values.ndim - 1))
    pm.CustomDist(
        name,
        vector,
        values,
        logp=logp,
        random=partial(_draw, observations, units),
        support_point=lambda rv, size, vector, template: template,
        signature=f"(p),({shape})->({shape})",
        dtype=values.dtype.name,
        observed=values,
        dims=dims,
    )
    if (extra := persons["weight"].to_numpy(float) - 1).any():
        pm.Potential(f"{name}_weights", pt.dot(extra, logp(pt.as_tensor(values), vector)))


def _logp(
    layout: Layout, loglik: Loglik, values: Array, units: Array, value: Any, vector: Any, *_: Any
) -> Any:
    given = value.data if isinstance(value, pt.TensorConstant) else np.empty(0)
    if given.shape != values.shape:
        raise ModelError(
            f"The log-probability of responses needs a fixed array of the shape {values.shape}. "
            "For other persons, build another model."
        )
    first, row = np.unique(np.c_[units, given], True, True, axis=0)[1:]
    vector, row = vector.ravel(), row.ravel()
    parameters = {p.name: vector[layout.slices[p.name]].reshape(p.shape) for p in layout}
    counts = pt.as_tensor(np.bincount(row).astype(float))
    return loglik(parameters, given[first].astype(values.dtype), units[first], counts)[row]


def _draw(
    observations: Observations, units: Array, vector: Array, template: Array, rng: Any, size: Any
) -> Array:
    batch = tuple(size[:-1]) if size is not None else vector.shape[:-2]
    vectors = np.broadcast_to(vector, (*batch, 1, vector.shape[-1])).reshape(-1, vector.shape[-1])
    drawn = np.array([observations.draw(row.astype(float), units, rng) for row in vectors])
    return drawn.reshape(batch + drawn.shape[1:])

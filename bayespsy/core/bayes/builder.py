"""The tool with which a model builds its graph: priors in, named variables out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import Elemwise

from bayespsy.core.bayes.compat import double_precision, pm, substitute, support_point
from bayespsy.core.bayes.distributions import RANGES, variable
from bayespsy.core.bayes.engine.program import evaluate
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.observed import Loglik
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.inputs.options import listing, quote, suggest
from bayespsy.core.record import Array

#: Variables whose names end so are the graph's own coordinates, and are not reported.
RAW = "_raw"


class Builder:
    """A graph under construction, for our own search and samplers.

    Attributes
    ----------
    estimates
        The point estimate by parameter, shaped. It is empty when no start is wanted.
    given
        The parameters that come from elsewhere, and get no prior.
    stride
        As `Graph.stride` chose it; 1 for the model's whole grid.
    parameters
        Each parameter's tensor, once it is made.
    starts, scales
        For `Density`: where each free variable starts, and what its coordinate is multiplied by.
    """

    prefix = ""

    def __init__(
        self, recipe: Graph, graph: Any, vector: Array | None, given: Mapping[str, Any], stride: int
    ) -> None:
        self.layout, self.priors, self.graph = recipe.layout, recipe.priors, graph
        self.observations, self.defaults = recipe.observations, recipe.default_priors()
        self.estimates = {} if vector is None else recipe.layout.split(vector)
        self.given = {name: self._read_given(name, value) for name, value in given.items()}
        self.stride = stride
        self.parameters: dict[str, Any] = {}
        self.starts: dict[str, Array] = {}
        self.scales: dict[str, Any] = {}

    def parameter(
        self, name: str, *, start: Array | None = None, scale: Any = None, **kwargs: Any
    ) -> Any:
        """The named parameter, drawn from its prior. It starts at ``start``, or its estimate.

        If it is unbounded, samplers move in its product with ``scale``.
        """
        start = self.estimates.get(name) if start is None else start
        own = [given for given in self.priors if given.parameter == name]
        if name in self.given or any(given.labels is not None for given in own):
            return self.derived(name, lambda: self.draw(name, start, **kwargs))
        parameter, prior = self.layout[name], own[-1].prior if own else self.defaults[name]
        dims = self._dims(parameter.coords)
        made = self._variable(name, name, prior, parameter.support, start, dims=dims, **kwargs)
        if scale is not None and self.graph.rvs_to_transforms[made] is kwargs.get("transform"):
            self.scales[made.name] = scale
        self.parameters[name] = made
        return made

    def derived(
        self, name: str, make: Callable[[], Any], tidy: Callable[[Any], Any] = lambda given: given
    ) -> Any:
        """The named parameter, as ``make`` computes it; or if it is given, that after ``tidy``."""
        value, label = tidy(self.given[name]) if name in self.given else make(), self.prefix + name
        if label not in self.graph or self.graph[label] is not value:
            while label in self.graph:
                label += "_"
            value = pm.Deterministic(label, value, dims=self._dims(self.layout[name].coords))
        self.parameters[name] = value
        return value

    def draw(self, name: str, start: Array | None, **kwargs: Any) -> Any:
        """Values from the named parameter's prior, for the model to transform."""
        parameter = self.layout[name]
        values = pt.zeros(parameter.size)
        for number, (elements, prior) in enumerate(self._pieces(name)):
            stem = f"{name}_{number}" if number else name
            own = None if start is None else np.ravel(start)[elements]
            options = kwargs | {"shape": (len(elements),)}
            piece = self._variable(stem + RAW, stem, prior, parameter.support, own, **options)
            values = values[elements].set(piece)
        return values.reshape(parameter.shape)

    def raw(self, name: str, prior: Prior, start: Array | None, **kwargs: Any) -> Any:
        """A free variable in the model's own coordinates; ``kwargs`` gives its shape."""
        return self._variable(name + RAW, name, prior, "real", start, **kwargs)

    def is_positive(self, name: str) -> bool:
        """Whether a parameter that has been made is sampled as its logarithm."""
        transform = self.graph.rvs_to_transforms.get(self.parameters[name])
        return transform is not None and transform.name == "log"

    def potential(self, name: str, value: Any) -> None:
        pm.Potential(self.prefix + name, value)

    def observe(self, loglik: Loglik) -> None:
        """Add the likelihood, once the parameters are made. Equal persons are one term."""
        assert self.observations is not None
        persons = self.observations.persons.query("unit >= 0")
        counts = np.bincount(persons["unit"], persons["weight"])
        units = np.flatnonzero(counts)
        self.graph.add_coord("unit", units)
        weights = pm.Data("weight", counts[units], dims="unit")
        terms = loglik(self.parameters, self.observations.values[units], units, weights)
        self.potential("likelihood", pt.sum(weights * terms))

    def user_priors(self, name: str) -> list[Prior | None]:
        """For each element of a parameter, flat: the user's prior, or None for the default."""
        labels = self.layout[name].labels
        priors: list[Prior | None] = [None] * len(labels)
        for given in self.priors:
            if given.parameter == name:
                for i, label in enumerate(labels):
                    if given.labels is None or label in given.labels:
                        priors[i] = given.prior
        return priors

    def _pieces(self, name: str) -> list[tuple[Array, Prior]]:
        """The flat elements of a parameter that each prior covers, with its arrays cut to them."""
        parameter = self.layout[name]
        place = {label: i for i, label in enumerate(parameter.labels)}
        claims = [(np.arange(parameter.size), self.defaults[name], parameter.shape)]
        for given in self.priors:
            if given.parameter == name and given.labels is None:
                claims[0] = (claims[0][0], given.prior, parameter.shape)
            elif given.parameter == name and given.labels is not None:
                elements = np.array([place[label] for label in given.labels])
                claims.append((elements, given.prior, elements.shape))
        owner = np.zeros(parameter.size, int)
        for number, (elements, _, _) in enumerate(claims):
            owner[elements] = number
        return [
            (elements[kept], _cut(prior, shape, kept))
            for number, (elements, prior, shape) in enumerate(claims)
            if (kept := owner[elements] == number).any()
        ]

    def _variable(
        self, name: str, stem: str, prior: Prior, support: str, start: Array | None, **kwargs: Any
    ) -> Any:
        if start is not None:
            self.starts[self.prefix + name] = np.asarray(start, dtype=float)
        return variable(self.prefix + name, prior, support, stem=self.prefix + stem, **kwargs)

    def _dims(self, coords: Mapping[str, Sequence[Any]]) -> tuple[str, ...] | None:
        """The names of these dimensions in the graph, to which they are added."""
        for name, labels in coords.items():
            if self.prefix + name not in self.graph.dim_lengths:
                self.graph.add_coord(self.prefix + name, labels)
        return tuple(self.prefix + name for name in coords) or None

    def _read_given(self, name: str, value: Any) -> Any:
        if name not in self.defaults:
            raise ModelError(
                f"The graph has no parameter {quote(name)}. {suggest(name, self.defaults)}"
            )
        return _as_parameter(value, self.layout[name], self.graph)


def build(
    recipe: Graph,
    vector: Array | None = None,
    *,
    given: Mapping[str, Any] | None = None,
    stride: int = 1,
) -> Builder:
    """A model's graph, with starting values from ``vector`` if one is given."""
    with double_precision(), pm.Model(model=None) as graph:
        builder = Builder(recipe, graph, vector, given or {}, stride)
        recipe.build(builder)
    return builder


def is_nested(name: str, layout: Layout) -> bool:
    """Whether a variable of the graph is one that a nested prior added."""
    return name not in layout and not name.endswith(RAW)


def _cut(prior: Prior, shape: tuple[int, ...], kept: Array) -> Prior:
    arguments = {
        key: np.broadcast_to(value, shape).ravel()[kept] if isinstance(value, np.ndarray) else value
        for key, value in prior.arguments.items()
    }
    return Prior(prior.distribution, **arguments)


def _as_parameter(value: Any, parameter: Parameter, graph: Any) -> Any:
    """A user's tensor or numbers, matched by label if they have any. One value serves all."""
    value = pd.Series(value) if isinstance(value, Mapping) else value
    if isinstance(value, pd.Series | pd.DataFrame) and value.ndim == len(parameter.shape):
        value = _by_label(value, parameter)
    tensor = _as_tensor(value, parameter)
    shape = _shape(tensor, graph)
    if shape not in ((), parameter.shape):
        raise ModelError(
            f"{parameter.name}= has the shape {shape}, and the model needs {parameter.shape}: "
            f"{' by '.join(parameter.coords) or 'one number'}."
        )
    if shape != parameter.shape:
        return pt.broadcast_to(tensor, parameter.shape)
    for axis, labels in enumerate(parameter.coords.values()):
        orders = {tuple(p) for x in _labels(tensor, axis, graph) if (p := _places(x, labels))}
        if len(orders) == 1 and (order := list(orders.pop())) != sorted(order):
            tensor = pt.take(tensor, order, axis)
    return tensor


def _by_label(table: Any, parameter: Parameter) -> Array:
    """The values of a Series or a frame. An axis that is only numbered from 0 keeps its order."""
    values = table.to_numpy()
    for axis, (dimension, labels) in enumerate(parameter.coords.items()):
        own = table.axes[axis]
        if places := _places(own, labels):
            values = values.take(places, axis)
        elif not own.equals(pd.RangeIndex(len(own))):
            raise ModelError(
                f"{parameter.name}= has the labels {listing(own)}, and the model needs each "
                f"{dimension} once: {listing(labels)}. Label them alike; or, if they are in the "
                "model's order, pass .to_numpy()."
            )
    return values


def _places(own: Sequence[Any], labels: Sequence[Any]) -> list[int] | None:
    """Where each of the model's labels is among the user's, if each is there once."""
    names = pd.Index([str(label) for label in own])
    if not names.is_unique:
        return None
    places = names.get_indexer([str(label) for label in labels])
    return places.tolist() if (places >= 0).all() else None


def _as_tensor(value: Any, parameter: Parameter) -> Any:
    try:
        cells = [value] if hasattr(value, "owner") else np.asarray(value, dtype=object).flat
        if any(hasattr(cell, "owner") for cell in cells):
            return pt.as_tensor(value.tolist() if isinstance(value, np.ndarray) else value)
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError, NotImplementedError):
        raise ModelError(
            f"{parameter.name}= takes a tensor or numbers, not {quote(value)}. A bp.Prior belongs "
            "in the model's priors=."
        ) from None
    low, high = RANGES[parameter.support]
    if (bad := ~np.isfinite(numbers) | (numbers < low) | (numbers > high)).any():
        raise ModelError(
            f"{parameter.name}= has the value {numbers[bad][0]:g}, and needs finite numbers from "
            f"{low:g} to {high:g}. Correct it, or leave {parameter.name}= out to keep its prior."
        )
    return pt.as_tensor(numbers)


def _shape(tensor: Any, graph: Any) -> tuple[int, ...]:
    if None not in tensor.type.shape:
        return tensor.type.shape
    # Some variables, such as flat ones, cannot be drawn from.
    shape = tensor.shape
    for rv in reversed(graph.free_RVs):
        if rv in ancestors([shape]):
            shape = substitute([shape], {rv: support_point(rv).astype(rv.dtype)})[0]
    return tuple(map(int, evaluate([shape])[0]))


def _labels(tensor: Any, axis: int, graph: Any) -> list[Sequence[Any]]:
    """The graph's labels for an axis of a tensor, or of what it is made from element by element."""
    dims = graph.named_vars_to_dims.get(tensor.name, ())
    if len(dims) == tensor.ndim and (labels := graph.coords.get(dims[axis])):
        return [labels]
    if tensor.owner is None or not isinstance(tensor.owner.op, Elemwise):
        return []
    return [labels for source in tensor.owner.inputs for labels in _labels(source, axis, graph)]

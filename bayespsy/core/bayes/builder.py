"""The tool with which a model builds its graph: priors in, named variables out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayespsy.core.bayes.distributions import variable
from bayespsy.core.bayes.engine.density import RAW
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.record import Array


class Builder:
    """A graph under construction.

    Attributes
    ----------
    estimates
        The point estimate by parameter, shaped. It is empty when no start is wanted.
    starts
        Where each free variable starts. These are kept beside the graph, because PyMC's model
        transformations refuse a graph with initial values of its own.
    """

    def __init__(self, recipe: Graph, estimates: Mapping[str, Array]) -> None:
        self.layout, self.priors, self.estimates = recipe.layout, recipe.priors, estimates
        self.starts: dict[str, Array] = {}
        self.defaults = recipe.default_priors()
        held = [parameter for parameter in self.layout if parameter.name in self.defaults]
        coords = {dim: labels for parameter in held for dim, labels in parameter.coords.items()}
        self.graph = pm.Model(coords=coords, model=None)

    def parameter(self, name: str, *, start: Array | None = None, **kwargs: Any) -> Any:
        """The named parameter, drawn from its prior. It starts at ``start``, or its estimate."""
        start = self.estimates.get(name) if start is None else start
        own = [given for given in self.priors if given.parameter == name]
        if any(given.labels is not None for given in own):
            return self.report(name, self.draw(name, start, **kwargs))
        parameter = self.layout[name]
        self._start(name, start)
        prior = own[-1].prior if own else self.defaults[name]
        dims = tuple(parameter.coords) or None
        return variable(name, prior, parameter.support, dims=dims, **kwargs)

    def draw(self, name: str, start: Array | None, **kwargs: Any) -> Any:
        """Values from the named parameter's prior, for the model to transform and `report`."""
        parameter, pieces = self.layout[name], self._pieces(name)
        values = pt.zeros(parameter.size)
        for number, (elements, prior) in enumerate(pieces):
            stem = f"{name}_{number}" if number else name
            self._start(stem + RAW, None if start is None else np.ravel(start)[elements])
            shape = (len(elements),)
            piece = variable(stem + RAW, prior, parameter.support, stem=stem, shape=shape, **kwargs)
            values = values[elements].set(piece)
        return values.reshape(parameter.shape)

    def raw(self, name: str, prior: Prior, start: Array | None, **kwargs: Any) -> Any:
        """A free variable in the model's own coordinates; ``kwargs`` gives its shape."""
        self._start(name + RAW, start)
        return variable(name + RAW, prior, stem=name, **kwargs)

    def report(self, name: str, value: Any) -> Any:
        """Name a computed value as one of the model's parameters."""
        return pm.Deterministic(name, value, dims=tuple(self.layout[name].coords) or None)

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

    def observe(self, unit_loglik: Any, persons: pd.DataFrame) -> None:
        """Add a likelihood model's terms, one for each person, from those of its units.

        The observed value of a person's term is that person's weight.
        """
        persons = persons[(persons["unit"] >= 0) & (persons["weight"] > 0)]
        labelled = persons.index.is_unique and persons.index.nlevels == 1
        self.graph.add_coord("person", persons.index if labelled else range(len(persons)))
        weights = pm.Data("weight", persons["weight"].to_numpy(dtype=float), dims="person")
        terms = unit_loglik[self.data("unit", persons["unit"].to_numpy())]
        pm.CustomDist("likelihood", terms, logp=_weighted, observed=weights, dims="person")

    def data(self, name: str, values: Array) -> Any:
        """Data as a shared variable, so that compiled code is reused for other data."""
        return pm.Data(name, np.array(values, order="C"))

    def _start(self, name: str, value: Array | None) -> None:
        if value is not None:
            self.starts[name] = np.asarray(value, dtype=float)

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


def build(recipe: Graph, vector: Array | None = None) -> Builder:
    """A model's graph, with starting values from ``vector`` if one is given."""
    builder = Builder(recipe, {} if vector is None else recipe.layout.split(vector))
    with builder.graph:
        recipe.build(builder)
    return builder


def _cut(prior: Prior, shape: tuple[int, ...], kept: Array) -> Prior:
    arguments = {
        key: np.broadcast_to(value, shape).ravel()[kept] if isinstance(value, np.ndarray) else value
        for key, value in prior.arguments.items()
    }
    return Prior(prior.distribution, **arguments)


def _weighted(weight: Any, loglik: Any) -> Any:
    return weight * loglik

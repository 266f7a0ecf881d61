"""Any PyMC graph as a function of one flat, unconstrained vector."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph import rewrite_graph, vectorize_graph
from pytensor.graph.replace import graph_replace

from bayespsy.core.bayes.engine.evaluation import (
    INTERPRETED,
    compile_with_numba,
    interpret,
    with_shared_constants,
)
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.record import Array

#: Variables whose names end so are the graph's own coordinates, and are not reported.
RAW = "_raw"

#: How far inside its bound, on the log or logit scale, a start on the bound is put.
_EDGE = 4.0


class Density:
    """A graph's log density and reported variables, in the coordinates that PyMC samples.

    Parameters
    ----------
    graph
        The PyMC model.
    starts
        Values of its free variables. Those that lack one start at their prior's centre.
    jacobian
        True for the density of the unconstrained coordinates, which is what a sampler needs.
        False for that of the variables on their natural scale, whose mode is the MAP estimate.
    compiled
        Whether to compile with numba, which pays only for sampling or for large data.

    Attributes
    ----------
    start
        The flat starting point.
    bounded
        A mask of the coordinates that are logs or logits of bounded variables.
    outside
        For each variable whose start its prior rules out, a mask of those elements.
    """

    def __init__(
        self,
        graph: pm.Model,
        starts: Mapping[str, Array],
        *,
        jacobian: bool,
        compiled: bool = False,
    ) -> None:
        self.graph, self.jacobian, self.compiled = graph, jacobian, compiled
        self.outside: dict[str, Array] = {}
        self._pieces = self._unconstrain(starts)
        self.start = np.concatenate([piece.ravel() for piece in self._pieces])
        bounded = [graph.rvs_to_transforms[rv] is not None for rv in graph.free_RVs]
        self.bounded = np.repeat(bounded, [piece.size for piece in self._pieces])
        self._x = pt.tensor("x", shape=self.start.shape)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log density and its gradient. Out of range, the density is minus infinity."""
        value, gradient = self._value_and_gradient(x)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient
        return -np.inf, np.zeros_like(x)

    def logp(self, x: Any) -> Any:
        """The log density at a symbolic vector."""
        return self.at(x, [self.graph.logp(jacobian=self.jacobian)])[0]

    def at(self, x: Any, expressions: list[Any]) -> list[Any]:
        """Expressions in the graph's value variables, rewritten in a symbolic flat vector."""
        replacements, end = {}, 0
        for rv, piece in zip(self.graph.free_RVs, self._pieces, strict=True):
            value, end = self.graph.rvs_to_values[rv], end + piece.size
            part = x[end - piece.size : end].reshape(piece.shape)
            replacements[value] = value.type.filter_variable(part)
        return graph_replace(expressions, replacements, strict=False)

    def values(self, points: Array) -> dict[str, Array]:
        """The reported variables at each row of ``points``."""
        return dict(zip(self._reported, self._values(points), strict=True))

    def layout(self, known: Layout) -> Layout:
        """The reported variables: those in ``known``, in its order, and then the others."""
        shapes = {name: value.shape[1:] for name, value in self.values(self.start[None]).items()}
        others = [
            Parameter(name, {f"{name}_dim_{i}": tuple(range(n)) for i, n in enumerate(shape)})
            for name, shape in shapes.items()
            if name not in known
        ]
        return Layout((*(parameter for parameter in known if parameter.name in shapes), *others))

    @cached_property
    def _reported(self) -> dict[str, Any]:
        variables = [*self.graph.free_RVs, *self.graph.deterministics]
        return {v.name: v for v in variables if not v.name.endswith(RAW)}

    @cached_property
    def _values(self) -> Any:
        outputs = self.at(self._x, self.graph.replace_rvs_by_values(list(self._reported.values())))
        points = pt.tensor("points", shape=(None, self.start.size))
        batched = vectorize_graph(rewrite_graph(outputs), {self._x: points})
        return interpret(points, batched)

    @cached_property
    def _value_and_gradient(self) -> Any:
        logp = with_shared_constants(self.logp(self._x)) if self.compiled else self.logp(self._x)
        logp = rewrite_graph(logp, include=("canonicalize", "stabilize"))
        make = compile_with_numba if self.compiled else interpret
        return make(self._x, [logp, pt.grad(logp, self._x)])

    def _unconstrain(self, starts: Mapping[str, Array]) -> list[Array]:
        """Each free variable's start, transformed. Its range may depend on earlier ones."""
        pieces = []
        earlier: dict[Any, Any] = {}
        for rv in self.graph.free_RVs:
            natural = centre = support_point(rv)
            if rv.name in starts:
                natural = pt.as_tensor(starts[rv.name]).reshape(centre.shape, ndim=rv.ndim)
            outputs = [natural, centre]
            if (transform := self.graph.rvs_to_transforms[rv]) is not None:
                outputs += [transform.forward(x, *rv.owner.inputs) for x in (natural, centre)]
            outputs = graph_replace(outputs, earlier, strict=False) if earlier else outputs
            with np.errstate(all="ignore"):
                results = pytensor.function([], outputs, mode=INTERPRETED)()
            given, fallback = results[-2:]
            if (outside := np.isnan(given) & ~np.isnan(results[0]).any()).any():
                self.outside[rv.name] = outside
            piece = np.where(np.isnan(given), fallback, given)
            pieces.append(np.nan_to_num(piece, posinf=_EDGE, neginf=-_EDGE))
            earlier[rv] = rv.type.filter_variable(pt.as_tensor(results[0]))
        return pieces

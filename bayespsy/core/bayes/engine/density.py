"""Any PyMC graph as a function of one flat, unconstrained vector."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import rewrite_graph

from bayespsy.core.bayes.compat import double_precision, substitute, support_point
from bayespsy.core.bayes.engine.program import evaluate, program
from bayespsy.core.record import Array

#: How far inside its bound, on the log or logit scale, a start on the bound is put.
_EDGE = 4.0


class Density:
    """A graph's log density and named variables, in unconstrained coordinates.

    Parameters
    ----------
    graph
        The PyMC model.
    starts
        Values of its free variables. Those that lack one start at their prior's centre.
    jacobian
        True for the density of the unconstrained coordinates, which is what a sampler needs.
        False for that of the variables on their natural scale, whose mode is the MAP estimate.
    scales
        For some free variables, a positive expression in the others. The coordinate is then the
        product of the two, which may be nearer to normal than the variable itself.
    compiled
        Whether to compile the likelihood's loops, which pays only for NUTS or for large data.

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
        graph: Any,
        starts: Mapping[str, Array],
        *,
        jacobian: bool,
        scales: Mapping[str, Any] | None = None,
        compiled: bool = False,
    ) -> None:
        self.graph, self.jacobian, self.compiled = graph, jacobian, compiled
        self.scales = scales or {}
        with double_precision():
            self._pieces, self.outside = _unconstrain(graph, starts, self.scales)
        self.start = np.concatenate([piece.ravel() for piece in self._pieces])
        bounded = [graph.rvs_to_transforms[rv] is not None for rv in graph.free_RVs]
        self.bounded = np.repeat(bounded, [piece.size for piece in self._pieces])
        self._x = pt.tensor("x", shape=self.start.shape, dtype="float64")

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The log density and its gradient. Out of range, the density is minus infinity."""
        value, gradient = self._value_and_gradient(x)
        if math.isfinite(value + gradient.dot(gradient)):
            return float(value), gradient
        return -np.inf, np.zeros_like(x)

    def heights(self, points: Array) -> Array:
        """The log density at each row of ``points``, to less precision."""
        values = np.array([self._value(x)[0] for x in points])
        return np.where(np.isfinite(values), values, -np.inf)

    def values(self, points: Array) -> dict[str, Array]:
        """The free and the deterministic variables at each row of ``points``."""
        columns = zip(*map(self._values, points), strict=True)
        return {v.name: np.array(column) for v, column in zip(self._named, columns, strict=True)}

    def logp(self, x: Any) -> Any:
        """The log density at a symbolic vector."""
        logp = self.graph.logp(jacobian=self.jacobian)
        for scale in self._scales.values() if self.jacobian else ():
            logp -= pt.log(scale).sum()
        return self.at(x, [logp])[0]

    def at(self, x: Any, expressions: list[Any]) -> list[Any]:
        """Expressions in the graph's value variables, rewritten in a symbolic flat vector."""
        replacements: dict[Any, Any] = {}
        end = 0
        for rv, piece in zip(self.graph.free_RVs, self._pieces, strict=True):
            value, end = self.graph.rvs_to_values[rv], end + piece.size
            part = x[end - piece.size : end].reshape(piece.shape)
            if rv.name in self._scales:
                part /= substitute([self._scales[rv.name]], replacements)[0]
            replacements[value] = value.type.filter_variable(part)
        return substitute(expressions, replacements)

    @cached_property
    def _scales(self) -> dict[str, Any]:
        in_values = self.graph.replace_rvs_by_values(list(self.scales.values()))
        return dict(zip(self.scales, in_values, strict=True))

    @property
    def _named(self) -> list[Any]:
        return [*self.graph.free_RVs, *self.graph.deterministics]

    @cached_property
    def _values(self) -> Any:
        with double_precision():
            outputs = self.at(self._x, self.graph.replace_rvs_by_values(self._named))
            return program({self._x: self.start}, outputs)

    @cached_property
    def _stable_logp(self) -> Any:
        with double_precision():
            return rewrite_graph(self.logp(self._x), include=("canonicalize", "stabilize"))

    @cached_property
    def _value(self) -> Any:
        return program({self._x: self.start}, [self._stable_logp], rough=True)

    @cached_property
    def _value_and_gradient(self) -> Any:
        with double_precision():
            outputs = [self._stable_logp, pt.grad(self._stable_logp, self._x)]
            return program({self._x: self.start}, outputs, compiled=self.compiled, finite=True)


def _unconstrain(
    graph: Any, starts: Mapping[str, Array], scales: Mapping[str, Any]
) -> tuple[list[Array], dict[str, Array]]:
    """Each free variable's start, transformed; and the elements that their priors rule out."""
    pieces, ruled_out = [], {}
    earlier: dict[Any, Any] = {}
    for rv in graph.free_RVs:
        natural = centre = support_point(rv)
        if rv.name in starts:
            natural = pt.as_tensor(starts[rv.name]).reshape(centre.shape, ndim=rv.ndim)
        outputs = [pt.as_tensor(scales.get(rv.name, 1.0)), natural, centre]
        if (transform := graph.rvs_to_transforms[rv]) is not None:
            outputs += [transform.forward(x, *rv.owner.inputs) for x in (natural, centre)]
        # A variable's range may depend on earlier ones.
        scale, *results = evaluate(substitute(outputs, earlier))
        given, fallback = results[-2:]
        if (outside := np.isnan(given) & ~np.isnan(results[0]).any()).any():
            ruled_out[rv.name] = outside
        piece = np.nan_to_num(
            np.where(np.isnan(given), fallback, given), posinf=_EDGE, neginf=-_EDGE
        )
        pieces.append(np.asarray(piece * scale))
        used = transform.backward(pt.as_tensor(piece), *rv.owner.inputs) if transform else piece
        used = evaluate(substitute([pt.as_tensor(used)], earlier))[0]
        earlier[rv] = rv.type.filter_variable(pt.as_tensor(used))
    return pieces, ruled_out

"""A PyTensor graph as a short list of NumPy calls, ready at once.

Compiling a graph takes many seconds, and PyTensor's own interpreter is too slow to sample with.
So the graph is traced once, at an example. Whatever does not depend on the input is then a
constant, every shape included, and most of the nodes fall away.
"""

import operator
from collections.abc import Callable, Hashable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise

from bayespsy.core.bayes.compat import CheckParameterValue, numpy_function
from bayespsy.core.bayes.engine.kernel import Kernel
from bayespsy.core.bayes.engine.steps import Step, Steps, Value, as_function, fused
from bayespsy.core.record import Array

#: Operations that pass on their first input.
_UNCHANGED = {"SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "Identity", "ViewOp"}
_UNCHANGED |= {"ZeroGrad", "DisconnectedGrad", "SpecifyAssumptions"}
#: Operations each of whose elements is one of their first input's.
_SELECTING = {"DimShuffle", "Reshape", "Alloc", "Subtensor", "AdvancedSubtensor"}
_SELECTING |= {"AdvancedSubtensor1", "Split"}
#: Operations that only move and add numbers.
_MOVING = {"Join", "MakeVector", "IncSubtensor", "AdvancedIncSubtensor"}
_MOVING |= {"AdvancedIncSubtensor1"}
_ELEMENTWISE = {"Softplus": partial(np.logaddexp, 0.0), "Clip": np.clip}
#: The operand that leaves the other as it is.
_NEUTRAL = {np.add: 0, np.subtract: 0, np.multiply: 1, np.divide: 1, np.power: 1}


def program(
    inputs: dict[Any, Array],
    outputs: Sequence[Any],
    *,
    compiled: bool = False,
    rough: bool = False,
    finite: bool = False,
) -> Callable[..., tuple[Any, ...]]:
    """A function of these inputs, given with an example each, that threads can call at once.

    Its results may be views of its inputs. A `Kernel` runs its loops if ``compiled``; and if
    ``rough``, gives its terms alone, in single precision. If only ``finite`` results matter, the
    steps are `fused`.
    """
    tracer = _Tracer(compiled, rough)
    known = {x: Value(f"x{i}", value, False) for i, (x, value) in enumerate(inputs.items())}
    with np.errstate(all="ignore"):
        results = tracer.trace(outputs, dict(known))
        steps = fused(tracer.steps, results) if finite else tracer.steps
    return as_function(steps, list(known.values()), results)


def evaluate(outputs: Sequence[Any]) -> tuple[Any, ...]:
    """The values of expressions that have no input."""
    return program({}, outputs)()


class _Tracer:
    def __init__(self, compiled: bool, rough: bool) -> None:
        self.compiled, self.rough = compiled, rough
        self.steps: Steps = {}
        self.seen: dict[Hashable, Value] = {}

    def trace(self, outputs: Sequence[Any], known: dict[Any, Value]) -> list[Value]:
        def value(variable: Any) -> Value:
            if variable not in known:
                shared = hasattr(variable, "get_value")
                known[variable] = self.read(variable) if shared else self.constant(variable.data)
            return known[variable]

        for node in toposort(outputs, blockers=list(known)):
            results = self.node(node, [value(variable) for variable in node.inputs])
            known.update(zip(node.outputs, results, strict=True))
        return [value(variable) for variable in outputs]

    def constant(self, data: Any) -> Value:
        numeric = isinstance(data, np.ndarray | np.generic) and data.size < 10_000
        key = (data.dtype, data.shape, data.tobytes()) if numeric else id(data)
        return self.seen.setdefault(key, Value(f"c{len(self.seen)}", data, True))

    def read(self, shared: Any) -> Value:
        """A shared variable, which may change between calls."""
        return self.step(shared, Step(partial(shared.get_value, borrow=True), ()))

    def call(
        self, function: Any, *arguments: Value, same: Hashable = None, affine: bool = False
    ) -> Value:
        """A step, unless it is constant. ``same`` identifies a function that is made anew."""
        if all(argument.fixed for argument in arguments):
            return self.constant(function(*(argument.example for argument in arguments)))
        return self.step((same or function, *arguments), Step(function, arguments, affine))

    def step(self, key: Hashable, step: Step) -> Value:
        if key not in self.seen:
            example = step.function(*(argument.example for argument in step.arguments))
            self.seen[key] = Value(f"v{len(self.steps)}", example, False)
            self.steps[self.seen[key]] = step
        return self.seen[key]

    def node(self, node: Any, given: list[Value]) -> list[Value]:
        op, kind = node.op, type(node.op).__name__
        first, rest_fixed = given[0] if given else None, all(x.fixed for x in given[1:])
        if isinstance(op, OpFromGraph):
            return self.trace(op.inner_outputs, dict(zip(op.inner_inputs, given, strict=True)))
        if isinstance(op, Kernel):
            return self.kernel(op, *given)
        if isinstance(op, CheckParameterValue):
            if rest_fixed and all(x.example for x in given[1:]):
                return given[:1]
            return [self.call(_checked, *given)]
        if first and kind in _UNCHANGED:
            return [first]
        if kind in ("Shape", "Shape_i"):
            return [self.constant(_perform(node, first.example)[0])]  # type: ignore[union-attr]
        if isinstance(op, Elemwise) and (result := self.elementwise(node, given)):
            return [result]
        if first and not first.fixed and rest_fixed and kind in _SELECTING:
            places = np.arange(first.size).reshape(first.shape)
            chosen = _perform(node, places, *(x.example for x in given[1:]))
            return [self.select(first, each) for each in chosen]
        if first and kind == "Sum":
            return [self.sum(first, op.axis, node.outputs[0].dtype)]
        if kind == "Dot" or (kind == "Blockwise" and type(op.core_op).__name__ == "Dot"):
            product = np.dot if kind == "Dot" else np.matmul
            return [self.call(product, *given, affine=given[0].fixed or given[1].fixed)]
        if "IncSubtensor" in kind and (result := self.increment(node, given)):
            return [result]
        affine = kind in _MOVING or (kind == "CumOp" and op.mode == "add")
        return self.each(self.call(partial(_perform, node), *given, same=op, affine=affine))

    def each(self, results: Value) -> list[Value]:
        affine = results in self.steps and self.steps[results].affine
        places = [self.constant(np.int64(i)) for i in range(len(results.example))]
        return [self.call(operator.getitem, results, i, affine=affine) for i in places]

    def kernel(self, op: Kernel, coefficients: Value, weights: Value) -> list[Value]:
        if self.compiled:
            return self.each(self.call(op.compiled, coefficients, weights))
        wanted = self.constant(None) if self.rough else weights
        return self.each(self.call(op.terms, coefficients, wanted))

    def select(self, source: Value, places: Array) -> Value:
        """The elements at these flat places."""
        places = np.array(places, np.intp)
        if not np.array_equal(places.ravel(), np.arange(source.size)):
            return self.call(_take, source, self.constant(places), affine=True)
        if places.shape == source.shape:
            return source
        reshape = operator.methodcaller("reshape", places.shape)
        return self.call(reshape, source, same=("reshape", places.shape), affine=True)

    def sum(self, source: Value, axes: tuple[int, ...] | None, dtype: str) -> Value:
        shape = np.sum(source.example, axes).shape
        if np.prod(shape) == source.size and source.example.dtype == dtype:
            return self.select(source, np.arange(source.size).reshape(shape))
        total = partial(np.add.reduce, axis=axes, dtype=dtype)
        return self.call(total, source, same=("sum", axes, dtype), affine=True)

    def increment(self, node: Any, given: list[Value]) -> Value | None:
        """Adding to some elements, which is the gradient of selecting them."""
        base, added, *index = given
        if node.op.set_instead_of_inc or not all(x.fixed for x in index) or added.fixed:
            return None
        # Ones at distinct places leave a trace of where each element goes.
        size, where = added.size, [x.example for x in index]
        numbered = np.arange(1.0, size + 1).reshape(added.shape)
        landed = _perform(node, np.zeros(base.shape), numbered, *where)[0].ravel()
        places = np.argsort(landed)[landed.size - size :]
        if np.count_nonzero(landed) != size or not np.array_equal(landed[places], numbered.ravel()):
            return None
        return self.call(_added_at, base, self.constant(places), added, affine=True)

    def elementwise(self, node: Any, given: list[Value]) -> Value | None:
        kind, dtype = type(node.op.scalar_op).__name__, node.outputs[0].dtype
        shape = np.broadcast_shapes(*(x.shape for x in given))
        if kind == "Switch" and given[0].fixed and np.ptp(np.bool_(given[0].example) + 0) == 0:
            kind, given = "Identity", [given[1] if np.all(given[0].example) else given[2]]
        if dtype.startswith("float") and kind != "Switch":
            # NumPy takes the log of a small integer in half precision, and its reciprocal as 0.
            given = [x if x.example.dtype.kind == "f" else self.cast(x, dtype) for x in given]
        if kind in ("Second", "Identity", "Cast"):
            result = given[-1]
        elif kind in ("Add", "Mul"):
            result = reduce(partial(self.binary, np.add if kind == "Add" else np.multiply), given)
        elif function := _ELEMENTWISE.get(kind) or numpy_function(node.op.scalar_op):
            if function in _NEUTRAL:
                result = self.binary(function, *given)
            else:
                result = self.call(function, *given, affine=function is np.negative)
        else:
            return None
        if result.example.dtype != dtype:
            result = self.cast(result, dtype)
        if result.shape == shape:
            return result
        places = np.arange(result.size).reshape(result.shape)
        return self.select(result, np.broadcast_to(places, shape))

    def cast(self, value: Value, dtype: str) -> Value:
        return self.call(operator.methodcaller("astype", dtype), value, same=dtype)

    def binary(self, function: Any, left: Value, right: Value) -> Value:
        """An arithmetic step, unless one operand changes nothing. The caller broadcasts."""
        if right.fixed and np.all(right.example == _NEUTRAL[function]):
            return left
        commutes = function in (np.add, np.multiply)
        if commutes and left.fixed and np.all(left.example == _NEUTRAL[function]):
            return right
        if function is np.power and right.fixed and np.all(right.example == 2):
            return self.call(np.square, left)
        scales = right.fixed if function is np.divide else left.fixed or right.fixed
        affine = function in (np.add, np.subtract) or (scales and function is not np.power)
        return self.call(function, left, right, affine=affine)


def _perform(node: Any, *inputs: Any) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    arrays = [np.asarray(x) if isinstance(x, np.generic) else x for x in inputs]
    node.op.perform(node, arrays, cells)
    return [cell[0] for cell in cells]


def _take(source: Array, places: Array) -> Array:
    return source.take(places)


def _added_at(base: Array, places: Array, added: Array) -> Array:
    result = base.flatten()
    result[places] += added.ravel()
    return result.reshape(base.shape)


def _checked(logp: Array, *conditions: Array) -> Array:
    return logp if all(conditions) else np.full_like(logp, -np.inf)

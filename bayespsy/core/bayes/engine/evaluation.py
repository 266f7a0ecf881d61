"""Two ways to turn a PyTensor graph into a function: at once with NumPy, or fast with numba."""

import inspect
import warnings
import zlib
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from numba import NumbaWarning
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.variable import TensorConstant

from bayespsy.core.record import Array

Function = Callable[[Array], Any]

#: PyTensor's own interpreter, which compiles nothing.
INTERPRETED = Mode(linker="py", optimizer="fast_compile")

#: The operations that PyTensor's interpreter would apply one element at a time.
_WHOLE_ARRAY: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Second": lambda like, value: np.full(np.broadcast(like, value).shape, value),
    "Softplus": lambda x: np.logaddexp(0.0, x),
    "Clip": np.clip,
    "Cast": np.copy,
    "Identity": np.copy,
}


def interpret(x: Any, outputs: list[Any]) -> Function:
    """A function of ``x`` that is ready at once. It reads shared variables at each call."""
    function = pm.pytensorf.compile([x], outputs, mode=get_mode(INTERPRETED).excluding("inplace"))
    graph = function.maker.fgraph
    steps = [(node, _performer(node)) for node in graph.toposort()]
    used = [*graph.outputs, *(variable for node, _ in steps for variable in node.inputs)]
    constants = {variable: variable.data for variable in used if hasattr(variable, "data")}

    def evaluate(value: Array) -> list[Array]:
        given = [value, *(cell.storage[0] for cell in function.input_storage[1:])]
        known = constants | dict(zip(graph.inputs, given, strict=True))
        with np.errstate(all="ignore"):
            for node, perform in steps:
                results = perform([known[variable] for variable in node.inputs])
                known.update(zip(node.outputs, results, strict=True))
        return [np.array(known[variable]) for variable in graph.outputs]

    return evaluate


def compile_with_numba(x: Any, outputs: list[Any]) -> Function:
    """A function of ``x`` that threads can call at the same time.

    The machine code is cached on disk, and serves other data of the same model.
    """
    # PyTensor hides these once, on import. A study resets the filters, and would count them.
    noise = ".*(is faster on contiguous arrays|Cannot cache compiled function)"
    warnings.filterwarnings("ignore", noise, NumbaWarning)
    # Merely trying this rewrite warns where there is no system BLAS, which numba does not need.
    function = pm.pytensorf.compile([x], outputs, mode=get_mode("NUMBA").excluding("local_usmm"))
    compiled, cells = function.vm.jit_fn, function.input_storage[1:]
    compiled.targetoptions["nogil"] = True
    return lambda value: compiled(value, *(cell.storage[0] for cell in cells))


def compiles_to(op: type, function: Any) -> None:
    """Name the numba function that stands for an Op in a compiled graph."""
    # PyTensor keeps compiled graphs on disk, and must not reuse one after the function has changed.
    version = zlib.crc32(Path(inspect.getfile(function.py_func)).read_bytes())
    register_funcify_default_op_cache_key(op)(lambda op, **_: (function, version))


def with_shared_constants(output: Any) -> Any:
    """The graph with its tables of numbers as shared variables.

    The cache of machine code is keyed by a graph's constants, so a prior that follows the data's
    scale would otherwise mean compiling again for each data set.
    """
    tables = {
        constant: pytensor.shared(constant.data, shape=constant.type.shape)
        for constant in ancestors([output])
        if isinstance(constant, TensorConstant)
        and constant.dtype == "float64"
        and len(np.unique(constant.data)) > 1
    }
    return graph_replace(output, tables) if tables else output


def _performer(node: Any) -> Callable[[list[Any]], list[Any]]:
    if isinstance(node.op, Elemwise) and type(node.op.scalar_op).__name__ in _WHOLE_ARRAY:
        operation, dtype = _WHOLE_ARRAY[type(node.op.scalar_op).__name__], node.outputs[0].dtype
        return lambda inputs: [np.asarray(operation(*inputs), dtype)]

    def perform(inputs: list[Any]) -> list[Any]:
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(node, inputs, cells)
        return [cell[0] for cell in cells]

    return perform

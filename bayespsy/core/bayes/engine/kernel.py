"""A likelihood's inner loops, as one PyTensor Op.

Only these loops are ever compiled, once in a process for every shape and prior. Nothing is kept on
disk, so no cache can go stale or be damaged.
"""

from collections.abc import Callable
from functools import cache, cached_property
from types import FunctionType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

from bayespsy.core.record import Array

#: From a matrix of coefficients and the units' weights, to each unit's log-likelihood and the
#: gradient of their weighted sum. Without weights no gradient is wanted, and float32 will do.
Terms = Callable[[Array, Array | None], tuple[Array, Array | None]]


class Kernel(Op):
    """Each unit's log-likelihood, from a matrix of coefficients and the units' weights.

    The weights do not change the terms. With them, the pass that gives the terms also gives the
    gradient that will be asked for.

    Parameters
    ----------
    loops, data
        ``loops(coefficients, weights, loglik, gradient, *data)`` is for numba. It adds to the two
        outputs, which start at zero. It may call plain functions of its own module.
    arrays
        Gives the same `Terms` in NumPy, for work too short to repay compiling.
    """

    default_output = 0

    def __init__(
        self, loops: Callable[..., None], data: tuple[Array, ...], arrays: Callable[[], Terms]
    ) -> None:
        self.loops, self.arrays = loops, arrays
        self.data = tuple(np.array(values, order="C") for values in data)

    @cached_property
    def terms(self) -> Terms:
        return self.arrays()

    def compiled(self, coefficients: Array, weights: Array) -> tuple[Array, Array]:
        loglik, gradient = np.zeros(len(weights)), np.zeros(coefficients.shape)
        _compile(self.loops)(coefficients.copy(), weights.copy(), loglik, gradient, *self.data)
        return loglik, gradient

    def make_node(self, *inputs: Any) -> Any:
        coefficients, weights = (pt.cast(x, "float64") for x in inputs)
        return Apply(self, [coefficients, weights], [weights.type(), coefficients.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = self.compiled(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        return arguments[-1][::-1]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True], [False, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("This likelihood has no second derivatives.")
        return [self.make_node(inputs[0], cotangents[0]).outputs[1], DisconnectedType()()]

    L_op = pullback


@cache
def teach_numba_backend() -> None:
    """Let PyMC's own samplers compile a graph that holds a `Kernel`."""
    import numba
    from pytensor.link.numba.dispatch import numba_funcify

    @numba_funcify.register(Kernel)
    def translate(op: Kernel, **_: Any) -> Any:
        loops, data = _compile(op.loops), op.data

        @numba.njit
        def terms(coefficients: Array, weights: Array) -> tuple[Array, Array]:
            loglik, gradient = np.zeros(len(weights)), np.zeros(coefficients.shape)
            loops(coefficients.copy(), weights.copy(), loglik, gradient, *data)
            return loglik, gradient

        return terms


@cache
def _compile(loops: Callable[..., None]) -> Any:
    import numba

    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    options["no_cfunc_wrapper"] = True
    # The functions that the loops call stay plain in their module, which does not import numba.
    names = dict(loops.__globals__)
    for name in loops.__code__.co_names:
        if isinstance(names.get(name), FunctionType):
            names[name] = numba.njit(names[name], no_cpython_wrapper=True, **options)
    linked = FunctionType(loops.__code__, names, closure=loops.__closure__)
    return numba.njit(linked, nogil=True, **options)

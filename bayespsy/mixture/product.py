"""A matrix product in plain loops, as a PyTensor Op.

A mixture's products are small, and PyTensor's own would take longer to compile than all the rest.
"""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayespsy.core.bayes.engine.evaluation import compiles_to
from bayespsy.core.record import Array


class Product(Op):
    __props__ = ()
    gufunc_signature = "(n,m),(m,k)->(n,k)"

    def make_node(self, *inputs: Any) -> Any:
        left, right = map(pt.as_tensor, inputs)
        shape = left.type.shape[0], right.type.shape[1]
        return Apply(self, [left, right], [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = inputs[0] @ inputs[1]

    def infer_shape(self, *arguments: Any) -> Any:
        (n, _), (_, k) = arguments[-1]
        return [(n, k)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [self(cotangents[0], inputs[1].T), self(inputs[0].T, cotangents[0])]

    L_op = pullback


@numba.njit(cache=True)
def _product(left: Array, right: Array) -> Array:
    result = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for j in range(len(right)):
            for c in range(right.shape[1]):
                result[i, c] += left[i, j] * right[j, c]
    return result


compiles_to(Product, _product)
product = Product()

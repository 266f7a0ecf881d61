"""PyTensor Ops in compiled loops: the likelihood with the class summed out, and a matrix product.

Plain loops compile in a fraction of the time that a scan and its gradient take. The likelihood's
inputs are the difficulties, item by class; the scores' logits, class by score; the classes' logits,
pattern by class; the patterns; and their score levels. Logits with a single row hold for all rows.
"""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

from bayespsy.core.bayes.engine.evaluation import compiles_to
from bayespsy.core.record import Array

_compile = numba.njit(cache=True, error_model="numpy")


@_compile
def _given_score(difficulty: Array) -> tuple[Array, Array]:
    """`symmetric.given_score` in loops, with the class as the last axis."""
    m, k = difficulty.shape
    norms, solved = np.empty((m - 1, k)), np.empty((m - 1, m, k))
    easiness, ratios = np.empty(m), np.empty(m)
    for c in range(k):
        for j in range(m):
            easiness[j], ratios[j] = np.exp(-difficulty[j, c]), 0.0
            for r in range(j, 0, -1):
                ratios[r] = (
                    ratios[r - 1] / (ratios[r - 1] + easiness[j]) * (ratios[r] + easiness[j])
                )
            ratios[0] += easiness[j]
        total = 0.0
        for r in range(m - 1):
            total += np.log(ratios[r])
            norms[r, c] = total
        for j in range(m):
            turn, chance, failure = 0, 0.0, 0.0
            while turn < m - 1 and easiness[j] <= ratios[turn]:
                chance = easiness[j] / ratios[turn] * (1 - chance)
                solved[turn, j, c], turn = chance, turn + 1
            for r in range(m - 2, turn - 1, -1):
                failure = ratios[r + 1] / easiness[j] * (1 - failure)
                solved[r, j, c] = 1 - failure
    return norms, solved


@_compile
def _softmax(logits: Array) -> tuple[Array, Array]:
    """Each row's probabilities, and the log of its sum of exponentials."""
    n, k = logits.shape
    shares, totals = np.empty((n, k)), np.empty(n)
    for i in range(n):
        top, total = logits[i, 0], 0.0
        for c in range(1, k):
            top = max(top, logits[i, c])
        for c in range(k):
            shares[i, c] = np.exp(logits[i, c] - top)
            total += shares[i, c]
        for c in range(k):
            shares[i, c] /= total
        totals[i] = top + np.log(total)
    return shares, totals


@_compile
def _forward(
    difficulty: Array, scores: Array, classes: Array, patterns: Array, levels: Array
) -> tuple[Array, Array]:
    """Each pattern's memberships and log-likelihood."""
    (n, m), k = patterns.shape, difficulty.shape[1]
    norms, joint = _given_score(difficulty)[0], np.empty((n, k))
    score_norms, class_norms = _softmax(scores)[1], _softmax(classes)[1]
    for i in range(n):
        r, stratum = levels[i], min(i, len(classes) - 1)
        for c in range(k):
            own, total = min(c, len(scores) - 1), classes[stratum, c] - class_norms[stratum]
            for j in range(m):
                total -= patterns[i, j] * difficulty[j, c]
            joint[i, c] = total + scores[own, r] - score_norms[own] - norms[r, c]
    return _softmax(joint)


@_compile
def _backward(
    difficulty: Array,
    scores: Array,
    classes: Array,
    patterns: Array,
    levels: Array,
    membership: Array,
    counts: Array,
) -> tuple[Array, Array, Array]:
    """The gradients of the weighted sum: each is what was observed less what is expected."""
    (n, m), k = patterns.shape, difficulty.shape[1]
    solved, chances, prior = _given_score(difficulty)[1], _softmax(scores)[0], _softmax(classes)[0]
    by_item, by_score, by_class = np.zeros((m, k)), np.zeros(scores.shape), np.zeros(classes.shape)
    persons = np.zeros((m - 1, k))
    for i in range(n):
        stratum = min(i, len(classes) - 1)
        for c in range(k):
            share = counts[i] * membership[i, c]
            persons[levels[i], c] += share
            by_class[stratum, c] += share - counts[i] * prior[stratum, c]
            for j in range(m):
                by_item[j, c] -= share * patterns[i, j]
    for c in range(k):
        own, size = min(c, len(scores) - 1), 0.0
        for r in range(m - 1):
            size += persons[r, c]
        for r in range(m - 1):
            by_score[own, r] += persons[r, c] - size * chances[own, r]
            for j in range(m):
                by_item[j, c] += persons[r, c] * solved[r, j, c]
    return by_item, by_score, by_class


class MixtureLoglik(Op):
    """`_forward`. Calling it gives the log-likelihoods."""

    __props__ = ()
    default_output = 1

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dmatrix(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = _forward(*map(np.ascontiguousarray, inputs))

    def infer_shape(self, *arguments: Any) -> Any:
        (_, k), *_, (units,) = arguments[-1]
        return [(units, k), (units,)]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[False, True]] * 3 + [[False, False]] * 2

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = _Gradient().make_node(*inputs, outputs[0], cotangents[1]).outputs
        return [*gradients, DisconnectedType()(), DisconnectedType()()]

    L_op = pullback


class _Gradient(Op):
    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [x.type() for x in inputs[:3]])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        gradients = _backward(*map(np.ascontiguousarray, inputs))
        for output, gradient in zip(outputs, gradients, strict=True):
            output[0] = gradient


class Product(Op):
    """The products are small, and PyTensor's own would take longer to compile than all the rest."""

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


@_compile
def _product(left: Array, right: Array) -> Array:
    result = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for j in range(len(right)):
            for c in range(right.shape[1]):
                result[i, c] += left[i, j] * right[j, c]
    return result


compiles_to(MixtureLoglik, _forward)
compiles_to(_Gradient, _backward)
compiles_to(Product, _product)
product = Product()

"""The PyMC graph: item parameters from their priors, and ability summed out by a compiled Op.

The Op takes items in small blocks. A block has few distinct sub-patterns, so their probabilities
are tabled once, and a person's likelihood is the product of one row for each block. That needs no
exponential, which is what a sampler would otherwise spend its time on.
"""

from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

from bayespsy.core.bayes.builder import Builder
from bayespsy.core.bayes.engine.evaluation import compiles_to
from bayespsy.core.inputs.responses import MISSING, distinct_patterns
from bayespsy.core.record import Array
from bayespsy.irt.calibration import NODES, WEIGHTS
from bayespsy.irt.estimation.estimator import Estimator
from bayespsy.irt.items.base import padding

_NODES = len(WEIGHTS)
_compile = numba.njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")
#: What an item model may use of SciPy's special functions.
_SPECIAL = SimpleNamespace(expit=pt.sigmoid, erfc=pt.erfc, softmax=pt.special.softmax)


def build(estimator: Estimator, builder: Builder) -> None:
    """Add the model's variables and its likelihood to the builder's graph."""
    structure, size = estimator.structure, int(estimator.structure.categories.max())
    slots = {name: _slots(name, estimator, builder) for name in structure.columns}
    theta = slots["ability_mean"][0] + slots["ability_sd"][0] * NODES
    eta = slots["a"][..., None] * (theta - slots["b"][..., None])
    eta += padding(structure.categories)[..., None]
    guessing = slots["c"][:, 0] if "c" in slots else None
    p = structure.model.probabilities(eta, guessing, pt, _SPECIAL)
    cells, rows = in_blocks(estimator.codes, size)
    data = builder.data("block_cells", cells), builder.data("pattern_blocks", rows)
    loglik, _ = MarginalLoglik()(p.reshape((len(structure.labels) * size, len(NODES))), *data)
    builder.observe(loglik, estimator.persons)


def _slots(name: str, estimator: Estimator, builder: Builder) -> Any:
    """A parameter's columns of the table of slots."""
    structure, at = estimator.structure, estimator.structure.columns[name]
    known, free = np.nan_to_num(structure.values[:, at]), structure.free[:, at]
    if name not in structure.layout:
        return known
    ordered = name == "b" and structure.model.ordered
    variable = builder.parameter(name, **(_ordering(estimator, builder) if ordered else {}))
    if structure.own[:, at].all():
        return variable.reshape(known.shape)
    place = np.where(free, structure.source[:, at] - structure.layout.slices[name].start, 0)
    return variable.ravel()[place.ravel()].reshape(known.shape) * free.astype(float) + known


def _ordering(estimator: Estimator, builder: Builder) -> dict[str, Any]:
    """The transform that keeps thresholds in order. Without it the likelihood alone does."""
    if any(given.parameter == "b" and given.labels is not None for given in builder.priors):
        return {}
    structure, at = estimator.structure, estimator.structure.columns["b"]
    signs = np.sign(np.nan_to_num(structure.values[:, 0], nan=1))
    if "a" in structure.layout and any(chosen := builder.user_priors("a")):
        estimates = builder.estimates or structure.layout.split(estimator.start(None).vector)
        reversed_ = (np.ravel(estimates["a"]) < 0) & [prior is not None for prior in chosen]
        signs[structure.free[:, 0] & reversed_[structure.source[:, 0]]] = -1
    place = structure.source[:, at] - structure.layout.slices["b"].start
    follows = structure.free[:, at][:, :-1] & (np.diff(place) == 1)
    direction = np.zeros(structure.layout["b"].size)
    direction[place[:, 1:][follows]] = signs[np.nonzero(follows)[0]]
    return {"transform": _Gaps(direction)} if direction.any() else {}


class _Gaps(Transform):
    """Samples the log of the gap to the element before, wherever ``direction`` is 1 or -1."""

    name, ndim_supp = "gaps", 0

    def __init__(self, direction: Array) -> None:
        self.direction, self.later = direction, direction != 0
        self.first = np.maximum.accumulate(np.where(self.later, 0, np.arange(len(direction))))

    def forward(self, value: Any, *inputs: Any) -> Any:
        flat = value.ravel()
        gaps = pt.abs(flat - pt.roll(flat, 1))
        # A prior's centre has no gaps at all, and is no place to start.
        logs = pt.log(pt.switch(gaps > 0, gaps, 1))
        return pt.switch(self.later, logs, flat).reshape(value.shape)

    def backward(self, value: Any, *inputs: Any) -> Any:
        flat = value.ravel()
        risen = pt.cumsum(self.direction * pt.exp(flat * self.later))
        return (risen + (flat - risen)[self.first]).reshape(value.shape)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return (value.ravel() * self.later).reshape(value.shape)


def in_blocks(codes: Array, size: int) -> tuple[Array, Array]:
    """Each sub-pattern's cells, item · size + category or -1; and each pattern's sub-patterns."""
    width = int(np.clip(np.log(len(codes) / 20) / np.log(size + (codes.min() == MISSING)), 1, 8))
    # The passes take three blocks at a time, so the last are filled up with unanswered items.
    gap = -codes.shape[1] % (3 * width)
    codes = np.pad(codes, [(0, 0), (0, gap)], constant_values=MISSING)
    cells, rows, used = [], [], 0
    for start in range(0, codes.shape[1], width):
        distinct, _, row = distinct_patterns(codes[:, start : start + width], np.ones(len(codes)))
        first = size * np.arange(start, start + width)
        cells.append(np.where(distinct == MISSING, MISSING, first + distinct))
        rows.append(used + row)
        used += len(distinct)
    return np.concatenate(cells), np.column_stack(rows)


@_compile
def _forward(p: Array, cells: Array, rows: Array) -> tuple[Array, Array]:
    """Each pattern's log-likelihood and posterior."""
    table = np.ones((len(cells), _NODES))
    for row in range(len(cells)):
        for cell in cells[row]:
            if cell >= 0:
                for q in range(_NODES):
                    table[row, q] *= p[cell, q]
    loglik, posterior, joint = np.zeros(len(rows)), np.empty((len(rows), _NODES)), np.empty(_NODES)
    for unit in range(len(rows)):
        scale = 1.0
        for q in range(_NODES):
            joint[q] = WEIGHTS[q]
        for block in range(0, rows.shape[1], 3):
            i, j, k, total = rows[unit, block], rows[unit, block + 1], rows[unit, block + 2], 0.0
            for q in range(_NODES):
                joint[q] *= scale * table[i, q] * table[j, q] * table[k, q]
                total += joint[q]
            # Rescaling as it goes keeps a long test's product from underflowing.
            scale = 1 / total if total > 1e-300 else 0.0
            loglik[unit] += np.log(total)
        for q in range(_NODES):
            posterior[unit, q] = scale * joint[q]
    for cell in range(len(p)):
        # Thresholds out of order give a negative probability.
        if not p[cell, _NODES // 2] >= 0:
            for unit in range(len(rows)):
                loglik[unit] = -np.inf
    return loglik, posterior


@_compile
def _backward(p: Array, cells: Array, rows: Array, posterior: Array, counts: Array) -> Array:
    """The gradient of the weighted sum: each cell's expected persons over its probability."""
    by_row, gradient = np.zeros((len(cells), _NODES)), np.zeros((len(p), _NODES))
    for unit in range(len(rows)):
        share = counts[unit]
        for block in range(rows.shape[1]):
            row = rows[unit, block]
            for q in range(_NODES):
                by_row[row, q] += share * posterior[unit, q]
    for row in range(len(cells)):
        for cell in cells[row]:
            if cell >= 0:
                for q in range(_NODES):
                    gradient[cell, q] += by_row[row, q]
    for cell in range(len(p)):
        for q in range(_NODES):
            gradient[cell, q] /= p[cell, q] + 1e-300
    return gradient


class MarginalLoglik(Op):
    """`_forward`, on probabilities by (cell, ability) and `in_blocks`."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = _forward(*map(np.ascontiguousarray, inputs))

    def infer_shape(self, *arguments: Any) -> Any:
        units = arguments[-1][2][0]
        return [(units,), (units, _NODES)]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, False], [False, False], [False, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradient = _Gradient()(*inputs, outputs[1], cotangents[0])
        return [gradient, DisconnectedType()(), DisconnectedType()()]

    L_op = pullback


class _Gradient(Op):
    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [inputs[0].type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _backward(*map(np.ascontiguousarray, inputs))


compiles_to(MarginalLoglik, _forward)
compiles_to(_Gradient, _backward)

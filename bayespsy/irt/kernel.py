"""The likelihood with ability summed out, as a `Kernel` of the probabilities by (cell, ability).

Its loops take items in small blocks. A block has few distinct sub-patterns, so their probabilities
are tabled once, and a person's likelihood is the product of one row for each block. That needs no
exponential, which is what a sampler would otherwise spend its time on.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from bayespsy.core.bayes.engine.kernel import Kernel, Terms
from bayespsy.core.inputs.responses import MISSING, distinct_patterns
from bayespsy.core.record import Array
from bayespsy.irt.items.base import TINY

#: With more responses than this, single precision would blur the ratios of the likelihood.
_MOST_FOR_SINGLE = 1_000_000
_BLOCK = 1024


def marginal_kernel(codes: Array, size: int, prior: Array, own: Array | None = None) -> Kernel:
    """For patterns of items with ``size`` cells each, and these weights of the grid's nodes.

    Patterns may have further weights, in rows after those of the cells. ``own`` numbers them.
    """
    cells, rows = in_blocks(codes, size)
    if own is not None:
        # To the loops a prior is one more answer, in a block of its own beside two empty ones.
        priors = np.full((own.max() + 2, cells.shape[1]), MISSING)
        priors[1:, 0] = codes.shape[1] * size + np.arange(own.max() + 1)
        rows = np.c_[rows, len(cells) + np.outer(own + 1, [1, 0, 0])]
        cells = np.concatenate([cells, priors])
    data = cells, rows, prior
    return Kernel(_loops_for(len(prior)), data, partial(_in_numpy, codes, size, prior, own))


def in_blocks(codes: Array, size: int) -> tuple[Array, Array]:
    """Each sub-pattern's cells, item · size + category or -1; and each pattern's sub-patterns."""
    width = int(np.clip(np.log(len(codes) / 20) / np.log(size + (codes.min() == MISSING)), 1, 8))
    # The loops take three blocks at a time, so the last are filled up with unanswered items.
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


def _in_numpy(codes: Array, size: int, prior: Array, own: Array | None) -> Terms:
    chosen = (codes[..., None] == np.arange(size)).reshape(len(codes), -1)
    # The last indicator is always one, and carries the prior.
    chosen = np.c_[chosen, np.ones(len(codes), bool)].T.astype(np.float32, order="C")
    rough = np.float32 if codes.size <= _MOST_FOR_SINGLE else np.float64

    def terms(p: Array, weights: Array | None) -> tuple[Array, Array | None]:
        n, dtype = len(chosen) - 1, rough if weights is None else float
        logs = np.log(np.vstack([p[:n] + TINY, prior])).T.astype(dtype)
        priors, persons = np.log(p[n:] + TINY).astype(dtype), np.zeros(p[n:].shape)
        loglik, expected = np.empty(len(codes)), np.zeros(logs.shape)
        for start in range(0, len(codes), _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = chosen[:, rows].astype(logs.dtype, copy=False)
            joint = logs @ block
            if own is not None:
                joint += priors[own[rows]].T
            joint -= (top := joint.max(axis=0))
            # The floor keeps out subnormal numbers, which are slow.
            total = np.exp(np.maximum(joint, -60, out=joint), out=joint).sum(axis=0)
            loglik[rows] = np.log(total) + top
            if weights is not None:
                joint *= weights[rows] / total
                expected += joint @ block.T
                if own is not None:
                    np.add.at(persons, own[rows], joint.T)
        if weights is None:
            return loglik, None
        return loglik, np.vstack([expected.T[:-1], persons]) / (p + TINY)

    return terms


@cache
def _loops_for(nodes: int) -> Callable[..., None]:
    """The loops run twice as fast when the compiler knows the number of nodes."""

    def loops(
        p: Array,
        weights: Array,
        loglik: Array,
        gradient: Array,
        cells: Array,
        rows: Array,
        prior: Array,
    ) -> None:
        table, persons = np.zeros((len(cells), nodes)), np.zeros((len(cells), nodes))
        joint = np.zeros((1, nodes))[0]
        for row in range(len(cells)):
            for q in range(nodes):
                table[row, q] = 1.0
            for place in range(cells.shape[1]):
                cell = cells[row, place]
                if cell >= 0:
                    for q in range(nodes):
                        table[row, q] *= p[cell, q]
        for unit in range(len(rows)):
            scale, likelihood = 1.0, 1.0
            for q in range(nodes):
                joint[q] = prior[q]
            for block in range(0, rows.shape[1], 3):
                i, j, k = rows[unit, block], rows[unit, block + 1], rows[unit, block + 2]
                total = 0.0
                for q in range(nodes):
                    joint[q] *= scale * table[i, q] * table[j, q] * table[k, q]
                    total += joint[q]
                # Rescaling as it goes keeps a long test's product from underflowing.
                scale = 1 / total if total > 1e-300 else 0.0
                if likelihood * total < 1e-200:
                    loglik[unit] += np.log(likelihood)
                    likelihood = 1.0
                likelihood *= total
            loglik[unit] += np.log(likelihood)
            scale *= weights[unit]
            for block in range(0, rows.shape[1], 3):
                i, j, k = rows[unit, block], rows[unit, block + 1], rows[unit, block + 2]
                for q in range(nodes):
                    share = scale * joint[q]
                    persons[i, q] += share
                    persons[j, q] += share
                    persons[k, q] += share
        # A cell's gradient is its expected persons over its probability.
        for row in range(len(cells)):
            for place in range(cells.shape[1]):
                cell = cells[row, place]
                if cell >= 0:
                    for q in range(nodes):
                        gradient[cell, q] += persons[row, q]
        for cell in range(len(p)):
            for q in range(nodes):
                gradient[cell, q] /= p[cell, q] + TINY
            # Thresholds out of order give a negative probability.
            if not p[cell, nodes // 2] >= 0:
                for unit in range(len(rows)):
                    loglik[unit] = -np.inf

    return loops

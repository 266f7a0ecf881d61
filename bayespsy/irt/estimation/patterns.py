"""The E step: matrix products on the distinct response patterns."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.inputs.responses.sheets import Listed, Sheet, as_table, find_patterns
from bayespsy.core.record import Array
from bayespsy.irt.calibration import NODES, WEIGHTS
from bayespsy.irt.items.base import TINY
from bayespsy.irt.population import Grid, Members

#: This many patterns' posteriors stay in the processor's cache.
_BLOCK = 512
#: The spacing of the weighted scores between which posteriors are interpolated, to about 1e-10.
_SPACING = 0.02
#: Up to this range of the weighted score, powers of exp(score) over the grid do not overflow.
_POWERS_REACH = 70


class Patterns:
    """Response patterns as indicators, so that a sum over their items is a matrix product.

    The first indicator is always one. Each other marks a *cell*: an item with a category above
    zero, or with no answer. A *table* holds values by (item, category, ...), and a pattern's sum
    of them is the sum for category zero plus the contrasts of its cells.
    """

    def __init__(self, codes: Array, categories: Array) -> None:
        self.sheet: Sheet = codes
        self.shape = (len(categories), int(categories.max()))
        cells = [(j, k) for j, size in enumerate(categories) for k in range(1, size)]
        cells += [(int(j), MISSING) for j in np.flatnonzero(codes.min(axis=0) == MISSING)]
        self.item, self.category = np.array(cells).T
        self.complete = not (self.category == MISSING).any()
        self.indicators: Any = np.ones((len(codes), len(cells) + 1), np.uint8)
        for rows in self.blocks():
            self.indicators[rows, 1:] = codes[rows][:, self.item] == self.category

    def __len__(self) -> int:
        return len(self.sheet)

    @property
    def width(self) -> int:
        """How many indicators are held for a pattern."""
        return int(self.indicators.size // len(self))

    @cached_property
    def codes(self) -> Array:
        """Pattern by item."""
        return as_table(self.sheet)

    def blocks(self, size: int = _BLOCK) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self), size))

    def block(self, rows: slice | Array, beside: Array | None = None) -> Any:
        """These patterns' indicators as floats, with any columns ``beside`` them."""
        if beside is None:
            return self.indicators[rows].astype(float)
        return np.concatenate([self.indicators[rows], beside], axis=1)

    def contrasts(self, table: Array) -> Array:
        """What each indicator adds to a pattern's sum of a table."""
        values = table[self.item, self.category]
        values[self.category == MISSING] = 0
        return np.concatenate([table[:, 0].sum(axis=0)[None], values - table[self.item, 0]])

    def log_terms(self, probabilities: Array) -> Array:
        """What each indicator adds to the log of prior times likelihood, on the grid.

        The probabilities may be those at every second or third node, as a coarser grid.
        """
        stride = (len(WEIGHTS) - 1) // (probabilities.shape[-1] - 1)
        terms = self.contrasts(np.log(probabilities + TINY))
        terms[0] += np.log(stride * WEIGHTS[::stride])
        return terms

    def posteriors(self, terms: Array, rows: slice | Array) -> tuple[Array, Array]:
        """These patterns' posteriors on the grid, and their log-likelihoods."""
        joint, total, loglik = _joint(self.block(rows), terms)
        return joint / total[:, None], loglik

    def loglik(self, probabilities: Array) -> Array:
        """Each pattern's log-likelihood."""
        terms = self.log_terms(probabilities)
        return np.concatenate([_joint(self.block(rows), terms)[2] for rows in self.blocks()])

    def expect(self, probabilities: Array, counts: Array) -> tuple[Array, float]:
        """The expected persons by (item, category, ability), and the log-likelihood."""
        terms = self.log_terms(probabilities)
        route = self._by_score if self._score_suffices(terms) else self._by_pattern
        sums, loglik = route(terms, counts)
        return self.by_category(sums), loglik

    def tally(self, counts: Array) -> Array:
        """The persons by (item, category), for each row of ``counts``."""
        sums = sum(counts[:, rows] @ self.block(rows) for rows in self.blocks())
        return self.by_category(np.transpose(sums)).transpose(2, 0, 1)

    def by_category(self, sums: Array) -> Array:
        """Sums by indicator, as a table."""
        table = np.zeros((self.shape[0], self.shape[1] + 1, sums.shape[1]))
        table[self.item, self.category] = sums[1:]
        rest = sums[0] - table.sum(axis=1)
        # What is left of rounding would be magnified where it is divided by a probability.
        table[:, 0] = np.where(rest > 1e-14 * sums[0], rest, 0)
        return table[:, :-1]

    def _by_pattern(self, terms: Array, counts: Array) -> tuple[Array, float]:
        """The expected persons by (indicator, ability), and the log-likelihood."""
        sums, loglik = np.zeros_like(terms), 0.0
        for rows in self.blocks(_BLOCK * len(NODES) // terms.shape[1]):
            block = self.block(rows)
            joint, total, logliks = _joint(block, terms)
            sums += _weighted_product(block, joint, counts[rows] / total)
            loglik += counts[rows] @ logliks
        return sums, loglik

    def _score_suffices(self, terms: Array) -> bool:
        """Whether every cell's term is linear in ability, and `_by_score` has less to do."""
        return 4 * _score_range(terms) / _SPACING < len(self)

    def _by_score(self, terms: Array, counts: Array) -> tuple[Array, float]:
        """The same as `_by_pattern`, where a posterior depends on the weighted score alone.

        Each pattern is shared among four nearby scores, with the weights of cubic interpolation.
        """
        z = np.linspace(NODES[0], NODES[-1], terms.shape[1])
        slopes, intercepts = _lines(terms) / [[_SPACING], [1]]
        first, last = int(slopes[slopes < 0].sum()) - 3, int(slopes[slopes > 0].sum()) + 3
        scores = np.arange(first, last + 1) * _SPACING
        shared = np.zeros((len(scores), len(terms)))
        for rows in self.blocks(4 * len(scores)):
            block = self.block(rows)
            shared += _cubic_weights(block @ slopes - first, counts[rows], len(scores)) @ block
        joint = scores[:, None] * z + terms[0]
        logliks = special.logsumexp(joint, axis=1)
        loglik = shared[:, 0] @ logliks + shared.sum(axis=0) @ intercepts
        return shared.T @ np.exp(joint - logliks[:, None]), loglik


class ListedPatterns(Patterns):
    """Patterns with few of the items. Each answer is a cell, and the indicators are sparse."""

    def __init__(self, answers: Listed, categories: Array) -> None:
        self.sheet, self.complete = answers, False
        self.shape = len(categories), int(categories.max())
        cells = np.insert(answers.item * self.shape[1] + answers.code + 1, answers.starts[:-1], 0)
        starts = answers.starts + np.arange(len(answers) + 1)
        entries = (
            np.ones(len(cells), np.uint8),
            cells,
            starts.astype(np.min_scalar_type(-len(cells) - 1)),
        )
        self.indicators = sparse.csr_array(entries, (len(answers), np.prod(self.shape) + 1))

    def blocks(self, size: int = _BLOCK) -> Iterator[slice]:
        """A block pays once for each cell, so it has several answers for each."""
        least = 8 * self.indicators.shape[1] * len(self) // self.indicators.nnz
        return super().blocks(max(size, min(least, 40 * _BLOCK)))

    def block(self, rows: slice | Array, beside: Array | None = None) -> Any:
        own = self.indicators[rows]
        # Unlike astype, this does not sort.
        own.data = np.ones(own.nnz)
        return own if beside is None else sparse.hstack([own, sparse.csr_array(beside)], "csr")

    def contrasts(self, table: Array) -> Array:
        cells = table.reshape(-1, *table.shape[2:])
        return np.concatenate([np.zeros_like(cells[:1]), cells])

    def by_category(self, sums: Array) -> Array:
        return sums[1:].reshape(*self.shape, -1)

    def _score_suffices(self, terms: Array) -> bool:
        return False


def patterns_of(sheet: Sheet, categories: Array) -> Patterns:
    if isinstance(sheet, Listed):
        return ListedPatterns(sheet, categories)
    return Patterns(sheet, categories)


class Joint:
    """Prior times likelihood on a grid, for the probabilities ``p`` at its nodes."""

    def __init__(self, patterns: Patterns, p: Array, grid: Grid) -> None:
        self.patterns, self.p, self.grid = patterns, p, grid
        if grid.shared:
            self.terms = patterns.log_terms(p)
        else:
            powers = np.vander(grid.nodes, 3, increasing=True).T
            self.terms = np.vstack([patterns.contrasts(np.log(p + TINY)), powers])

    def posteriors(self, rows: slice | Array) -> tuple[Array, Array]:
        """These patterns' posteriors, and their log-likelihoods."""
        if self.grid.shared:
            return self.patterns.posteriors(self.terms, rows)
        _, joint, total, loglik = self._block(rows)
        return joint / total[:, None], loglik

    def loglik(self) -> Array:
        """Each pattern's log-likelihood."""
        if self.grid.shared:
            return self.patterns.loglik(self.p)
        return np.concatenate([self._block(rows)[3] for rows in self.patterns.blocks()])

    def expect(self, counts: Array) -> tuple[Array, float, Array]:
        """As `Patterns.expect`; and by pattern, the posterior means of ability and its square."""
        sums, loglik = np.zeros((self.patterns.indicators.shape[1], self.p.shape[-1])), 0.0
        powers, moments = np.c_[self.grid.nodes, self.grid.nodes**2], np.empty((len(counts), 2))
        for rows in self.patterns.blocks():
            block, joint, total, logliks = self._block(rows)
            moments[rows] = joint @ powers / total[:, None]
            sums += _weighted_product(block, joint, counts[rows] / total)[: len(sums)]
            loglik += counts[rows] @ logliks
        return self.patterns.by_category(sums), loglik, moments

    def _block(self, rows: slice | Array) -> tuple[Array, Array, Array, Array]:
        """The indicators, and after them any coefficients of the priors; and `_joint` of those."""
        if self.grid.shared:
            block = self.patterns.block(rows)
            return block, *_joint(block, self.terms)
        block = self.patterns.block(rows, self.grid.log_weights(rows))
        return block, *_exponentials(block @ self.terms)


def distinct_units(
    sheet: Sheet, weights: Array, members: Members | None
) -> tuple[Sheet, Array, Array, Members | None]:
    """As `distinct_patterns`, with persons of different priors kept apart; and those priors."""
    examples, unit = find_patterns(sheet)
    if members is None:
        return sheet[examples], np.bincount(unit, weights), unit, None
    priors, prior = members.distinct()
    pairs, unit = np.unique(prior * len(examples) + unit, return_inverse=True)
    prior, pattern = np.divmod(pairs, len(examples))
    return sheet[examples[pattern]], np.bincount(unit, weights), unit, priors.take(prior)


def _weighted_product(block: Any, joint: Array, weights: Array) -> Array:
    """Σ weight · indicators · jointᵀ. The narrower of the two is weighted, in place."""
    narrow = isinstance(block, np.ndarray) and block.shape[1] < joint.shape[1]
    weighted = block if narrow else joint
    weighted *= weights[:, None]
    return block.T @ joint


def _cubic_weights(places: Array, counts: Array, size: int) -> sparse.csc_array:
    """Whole number by place: Lagrange's weights on the four nearest, times the place's count."""
    below = places.astype(int)
    a, b, c, d = places - below + np.array([[1], [0], [-1], [-2]])
    weights = np.array([-b * c * d, 3 * a * c * d, -3 * a * b * d, a * b * c]) * (counts / 6)
    entries = weights.T.ravel(), (below[:, None] + np.arange(-1, 3)).ravel()
    return sparse.csc_array((*entries, 4 * np.arange(len(places) + 1)), (size, len(places)))


def _joint(indicators: Array, terms: Array) -> tuple[Array, Array, Array]:
    """Prior times likelihood up to a factor for each pattern, its sum, and the log-likelihood."""
    if (
        isinstance(indicators, np.ndarray)
        and _score_range(terms) < _POWERS_REACH
        and terms[0].min() > -600
    ):
        return _joint_by_powers(indicators, terms)
    return _exponentials(indicators @ terms)


def _exponentials(joint: Array) -> tuple[Array, Array, Array]:
    """`_joint`, from its logarithm."""
    # Only a long test or an extreme item can underflow, and the others are spared two passes.
    peak = np.zeros(len(joint))
    if joint[:, joint.shape[1] // 2].min() < -500:
        peak = joint.max(axis=1)
        joint -= peak[:, None]
    total = np.exp(joint, out=joint) @ np.ones(joint.shape[1])
    return joint, total, np.log(total) + peak


def _joint_by_powers(indicators: Array, terms: Array) -> tuple[Array, Array, Array]:
    """`_joint` without its exponentials: along the grid, exp(score × ability) is geometric."""
    (scores, constants), n = _lines(terms) @ indicators.T, terms.shape[1]
    joint, done = np.empty((n, len(scores))), 1
    joint[0] = np.exp(scores * NODES[0])
    ratio = np.exp(scores * (NODES[-1] - NODES[0]) / (n - 1))
    while done < n:
        ratio = ratio if done == 1 else ratio * ratio
        np.multiply(joint[: min(done, n - done)], ratio, out=joint[done : 2 * done])
        done *= 2
    joint *= np.exp(terms[0])[:, None]
    total = np.ones(n) @ joint
    return joint.T, total, np.log(total) + constants


def _lines(terms: Array) -> Array:
    """Each cell's slope and intercept in ability, with zeros for the first indicator."""
    lines = np.array([(terms[:, -1] - terms[:, 0]) / NODES[-1], terms[:, -1] + terms[:, 0]]) / 2
    lines[:, 0] = 0
    return lines


def _score_range(terms: Array) -> float:
    """The range of the weighted score; infinite unless every cell's term is linear in ability."""
    # One cell is enough to rule most models out.
    if abs(terms[1, 0] + terms[1, -1] - 2 * terms[1, terms.shape[1] // 2]) > 1e-6:
        return np.inf
    steps = terms[1:, 1:] - terms[1:, :-1]
    if not np.abs(steps - steps[:, :1]).max() < 1e-12:
        return np.inf
    return float(np.abs(steps.sum(axis=1)).sum() / (NODES[-1] - NODES[0]))

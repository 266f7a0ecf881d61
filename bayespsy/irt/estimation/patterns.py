"""The E step: matrix products on the distinct response patterns."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array
from bayespsy.irt.calibration import NODES, WEIGHTS
from bayespsy.irt.items.base import TINY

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
        self.codes, self.shape = codes, (len(categories), int(categories.max()))
        cells = [(j, k) for j, size in enumerate(categories) for k in range(1, size)]
        cells += [(int(j), MISSING) for j in np.flatnonzero(codes.min(axis=0) == MISSING)]
        self.item, self.category = np.array(cells).T
        self.complete = not (self.category == MISSING).any()
        self.indicators = np.ones((len(codes), len(cells) + 1), np.uint8)
        for rows in self.blocks():
            self.indicators[rows, 1:] = codes[rows][:, self.item] == self.category

    def blocks(self, size: int = _BLOCK) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self.codes), size))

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
        joint, total, loglik = _joint(self.indicators[rows].astype(float), terms)
        return joint / total[:, None], loglik

    def loglik(self, probabilities: Array) -> Array:
        """Each pattern's log-likelihood."""
        terms = self.log_terms(probabilities)
        blocks = (self.indicators[rows].astype(float) for rows in self.blocks())
        return np.concatenate([_joint(block, terms)[2] for block in blocks])

    def expect(self, probabilities: Array, counts: Array) -> tuple[Array, float]:
        """The expected persons by (item, category, ability), and the log-likelihood."""
        terms = self.log_terms(probabilities)
        route = self._by_score if self._score_suffices(terms) else self._by_pattern
        sums, loglik = route(terms, counts)
        return self.by_category(sums), loglik

    def tally(self, counts: Array) -> Array:
        """The persons by (item, category), for each row of ``counts``."""
        sums = sum(counts[:, rows] @ self.indicators[rows].astype(float) for rows in self.blocks())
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
            block = self.indicators[rows].astype(float)
            joint, total, logliks = _joint(block, terms)
            block *= (counts[rows] / total)[:, None]
            sums += block.T @ joint
            loglik += counts[rows] @ logliks
        return sums, loglik

    def _score_suffices(self, terms: Array) -> bool:
        """Whether every cell's term is linear in ability, and `_by_score` has less to do."""
        return 4 * _score_range(terms) / _SPACING < len(self.codes)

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
            block = self.indicators[rows].astype(float)
            shared += _cubic_weights(block @ slopes - first, counts[rows], len(scores)) @ block
        joint = scores[:, None] * z + terms[0]
        logliks = special.logsumexp(joint, axis=1)
        loglik = shared[:, 0] @ logliks + shared.sum(axis=0) @ intercepts
        return shared.T @ np.exp(joint - logliks[:, None]), loglik


def _cubic_weights(places: Array, counts: Array, size: int) -> sparse.csc_array:
    """Whole number by place: Lagrange's weights on the four nearest, times the place's count."""
    below = places.astype(int)
    a, b, c, d = places - below + np.array([[1], [0], [-1], [-2]])
    weights = np.array([-b * c * d, 3 * a * c * d, -3 * a * b * d, a * b * c]) * (counts / 6)
    entries = weights.T.ravel(), (below[:, None] + np.arange(-1, 3)).ravel()
    return sparse.csc_array((*entries, 4 * np.arange(len(places) + 1)), (size, len(places)))


def _joint(indicators: Array, terms: Array) -> tuple[Array, Array, Array]:
    """Prior times likelihood up to a factor for each pattern, its sum, and the log-likelihood."""
    if _score_range(terms) < _POWERS_REACH and terms[0].min() > -600:
        return _joint_by_powers(indicators, terms)
    joint = indicators @ terms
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
    steps = terms[1:, 1:] - terms[1:, :-1]
    if not np.abs(steps - steps[:, :1]).max() < 1e-12:
        return np.inf
    return float(np.abs(steps.sum(axis=1)).sum() / (NODES[-1] - NODES[0]))

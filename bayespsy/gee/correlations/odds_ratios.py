"""Association between ordinal outcomes, by global odds ratios (Heagerty and Zeger 1996).

A visit is one binary row, Y ≤ c, for each cut c. The rows of one visit have the correlations that
the multinomial implies. Any cut of one visit and any cut of another form a 2 × 2 table, and all
such tables of a pair of visits have the same odds ratio, exp(design α).
"""

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import (
    HIGHEST,
    MOST_STACKED,
    SHRUNK,
    Correlation,
    Rows,
    refuse_many,
    shrunk,
)
from bayespsy.gee.correlations.pairwise import Pairwise, invert_correlations
from bayespsy.gee.inputs.clusters import Block
from bayespsy.gee.inputs.panel import Panel


class OddsRatios(Pairwise):
    """α solves the summed scores of the 2 × 2 tables, with their margins at the fitted means."""

    linear, mending = False, SHRUNK

    def __init__(self, like: Correlation) -> None:
        if not like.takes_ordinal:
            raise ModelError(
                'An ordinal outcome has odds ratios in place of correlations. Use "independence", '
                '"exchangeable", "nested", "toeplitz", "unstructured", or a design with the '
                "identity link."
            )
        refuse_many(like.size, MOST_STACKED, "odds ratios", "ordinal")
        self.name, self.size, self.labels = like.name, like.size, like.labels
        self.needs_subgroups = like.needs_subgroups
        self.design, self.follows_time, self.merges = like.design, like.follows_time, like.merges

    def mended(self, rows: Rows, alpha: Array) -> Array:
        return np.zeros(self.size) if self.size == 1 and alpha[0] < 0 else shrunk(self, rows, alpha)

    def notes(self, panel: Panel) -> list[str]:
        return [*super().notes(panel), "alpha is on the scale of log global odds ratios."]

    def _terms(self, rows: Rows, first: Array, second: Array, predictor: Array) -> list[Array]:
        scores, information = table_terms(*_margins(rows, first, second), predictor)
        return [scores.sum(axis=(1, 2)), information.sum(axis=(1, 2))]

    def _slopes(self, rows: Rows, first: Array, second: Array, predictor: Array) -> list[Array]:
        a, b, in_a, in_b = _margins(rows, first, second)

        def moved(a_step: float, b_step: float) -> Array:
            shifted = (a + a_step * a * (1 - a), b + b_step * b * (1 - b))
            return table_terms(*shifted, in_a, in_b, predictor)[0]

        # These are differences in logit μ, and a binary row's z has the derivative -z/2 in it
        # if the event happened, and z/2 if not.
        z_slopes = -np.abs(_by_visit(rows, rows.z)) / 2
        by_first = (moved(1e-5, 0) - moved(-1e-5, 0)).sum(axis=2) / 2e-5
        by_second = (moved(0, 1e-5) - moved(0, -1e-5)).sum(axis=1) / 2e-5
        return [by_first / z_slopes[first], by_second / z_slopes[second]]

    def _correlations(self, rows: Rows, first: Array, second: Array, predictor: Array) -> Array:
        """The correlation of the two visits' category numbers."""
        a, b, *_ = _margins(rows, first, second)
        sd = np.sqrt(score_variance(_by_visit(rows, rows.mean)))
        return (joint(a, b, predictor) - a * b).sum(axis=(1, 2)) / sd[first] / sd[second]

    def _inverses(self, rows: Rows, alpha: Array, block: Block) -> Array:
        (n, size), cuts, (s, t) = block.visits.shape, rows.clusters.width, block.upper
        a, b, *_ = _margins(rows, *block.ends())
        between = joint(a, b, self.design.at(block) @ alpha) - a * b
        between = (between / np.sqrt(a * (1 - a) * b * (1 - b))).reshape(n, len(s), cuts, cuts)
        within = within_visits(_by_visit(rows, rows.mean)[block.visits])
        matrices = np.empty((n, size, size, cuts, cuts))
        matrices[:, s, t], matrices[:, t, s] = between, between.swapaxes(2, 3)
        matrices[:, range(size), range(size)] = within
        return invert_correlations(matrices.swapaxes(2, 3).reshape(n, size * cuts, size * cuts))


def within_visits(cumulative: Array) -> Array:
    """The correlations between the cuts of a visit, whose P(Y ≤ c) lie along the last axis."""
    root_odds = np.sqrt(cumulative / (1 - cumulative))
    ratios = root_odds[..., :, None] / root_odds[..., None, :]
    return np.minimum(ratios, 1 / ratios) * HIGHEST + (1 - HIGHEST) * np.eye(ratios.shape[-1])


def score_variance(cumulative: Array) -> Array:
    """The variance of the category number, from each visit's P(Y ≤ c)."""
    later = np.cumsum((1 - cumulative)[:, ::-1], axis=1)[:, ::-1]
    return np.sum(cumulative * (2 * later - (1 - cumulative)), axis=1)


def _by_visit(rows: Rows, values: Array) -> Array:
    return values.reshape(-1, rows.clusters.width)


def _margins(rows: Rows, first: Array, second: Array) -> tuple[Array, Array, Array, Array]:
    """Each table's two probabilities, and whether each event happened: pair by cut by cut."""
    mean, happened = _by_visit(rows, rows.mean), _by_visit(rows, rows.z > 0)
    earlier, later = np.s_[first, :, None], np.s_[second, None]
    return mean[earlier], mean[later], happened[earlier], happened[later]


def joint(a: Array, b: Array, log_odds_ratio: Array) -> Array:
    """P(both events) from their probabilities and the odds ratio ψ (Plackett 1965)."""
    psi = np.exp(np.clip(log_odds_ratio, -30, 30))[:, None, None]
    middle = 1 + (a + b) * (psi - 1)
    root = np.sqrt(np.maximum(middle**2 - 4 * psi * (psi - 1) * a * b, 0))
    return 2 * psi * a * b / (middle + root)


def table_terms(
    a: Array, b: Array, in_a: Array, in_b: Array, log_odds_ratio: Array
) -> tuple[Array, Array]:
    """Each table's score for its log odds ratio, and the information 1/Σ(1/cell)."""
    both = joint(a, b, log_odds_ratio)
    cells = np.maximum([1 - a - b + both, b - both, a - both, both], 1e-30)
    information = 1 / np.sum(1 / cells, axis=0)
    observed = np.choose(2 * in_a + in_b, cells)
    return np.where(in_a == in_b, information, -information) / observed, information

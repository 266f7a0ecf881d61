"""Elementary symmetric functions, and the responses of a person whose raw score is given.

With the easiness εⱼ = exp(-βⱼ), γᵣ is the sum of all products of r different ε. Everything here
works on the ratios γᵣ/γᵣ₋₁, which stay in range on tests where γ itself would overflow.
"""

from collections.abc import Iterator

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array

#: The closed form for two items divides by the gap between them, and loses digits below this.
_TIED = 0.01


def log_gamma(difficulty: Array) -> Array:
    """log γᵣ for r = 1 … m - 1, with items and scores along the last axis."""
    *_, ratios = _growing_ratios(_easiness(difficulty))
    return _log_products(ratios, difficulty.shape)


def given_score(difficulty: Array) -> tuple[Array, Array]:
    """`log_gamma`, and the probability of solving each item: score by item."""
    easiness = _easiness(difficulty)
    *_, ratios = _growing_ratios(easiness)
    solved = _with_item(easiness / ratios[:, None], np.ones((len(ratios) + 1, 1, 1)))[1:-1]
    solved = np.ascontiguousarray(solved.transpose(2, 0, 1))
    solved = solved.reshape(difficulty.shape[:-1] + solved.shape[1:])
    return _log_products(ratios, difficulty.shape), solved


def response_covariance(difficulty: Array, solved: Array, score_counts: Array) -> Array:
    """Σᵣ nᵣ Cov(y | r) in one class: the conditional information about its difficulties."""
    totals = score_counts @ solved
    gaps = difficulty[:, None] - difficulty
    tied = np.abs(gaps) < _TIED
    # P(1, 0 | r) / P(0, 1 | r) = εᵢ/εⱼ at every score, which gives P(1, 1 | r) from the margins.
    growth = np.expm1(np.where(tied, 1, np.minimum(gaps, 700)))
    both = totals[:, None] + (totals[:, None] - totals) / growth
    first, second = np.nonzero(np.triu(tied, 1))
    for pairs in chunks(len(first), len(totals)):
        i, j = first[pairs], second[pairs]
        both[i, j] = both[j, i] = score_counts @ _both_solved(difficulty, solved[:, i], j)
    np.fill_diagonal(both, totals)
    return both - (solved.T * score_counts) @ solved


def draw_responses(difficulty: Array, scores: Array, rng: np.random.Generator) -> Array:
    """One class's response patterns with the given raw scores, drawn from the last item back."""
    easiness = np.exp(-difficulty)
    stages = [ratios.copy() for ratios in _growing_ratios(easiness)]
    patterns, left = np.zeros((len(scores), len(easiness)), np.int8), scores.copy()
    for j in reversed(range(len(easiness))):
        chance = np.append(0, easiness[j] / (easiness[j] + stages[j]))
        patterns[:, j] = rng.random(len(left)) < chance[left]
        left -= patterns[:, j]
    return patterns


def _easiness(difficulty: Array) -> Array:
    """Item by profile: the recursions run down the first axis, over all profiles at once."""
    return np.exp(-difficulty.reshape(-1, difficulty.shape[-1]).T, order="C")


def _growing_ratios(easiness: Array) -> Iterator[Array]:
    """γᵣ/γᵣ₋₁ for r = 1 … m, of the first 0, 1, … m items. One array is updated in place."""
    ratios = np.zeros_like(easiness)
    yield ratios
    for j, item in enumerate(easiness):
        sums = ratios[: j + 1] + item
        ratios[1 : j + 1] = ratios[:j] / sums[:j] * sums[1:]
        ratios[0] = sums[0]
        yield ratios


def _log_products(ratios: Array, shape: tuple[int, ...]) -> Array:
    return np.log(ratios[:-1]).cumsum(axis=0).T.reshape(*shape[:-1], -1)


def _with_item(odds: Array, event: Array) -> Array:
    """P(an event and yⱼ = 1 | r) for r = 0 … m, from P(event | r) and odds = εⱼ γᵣ₋₁/γᵣ.

    P(event, yⱼ = 1 | r) = odds · P(event, yⱼ = 0 | r - 1). Rounding errors shrink if this is run
    upward while the odds are below one, and downward from the top score where they are above.
    """
    up, down = np.minimum(odds, 1), 1 / np.maximum(odds, 1)
    solved, failed = np.zeros((2, len(odds) + 1, *odds.shape[1:]))
    for r in range(len(odds)):
        np.multiply(up[r], event[r] - solved[r], out=solved[r + 1])
        np.multiply(down[-1 - r], event[-1 - r] - failed[-1 - r], out=failed[-2 - r])
    np.copyto(solved[1:], event[1:] - failed[1:], where=odds > 1)
    return solved


def _both_solved(difficulty: Array, solved: Array, others: Array) -> Array:
    """By score, the chance of solving each column's item together with one of ``others``."""
    easiness = np.exp(-difficulty)
    *_, ratios = _growing_ratios(easiness)
    event = np.vstack([np.zeros(len(others)), solved, np.ones(len(others))])
    return _with_item(easiness[others] / ratios[:, None], event)[1:-1]

"""Elementary symmetric functions, and the responses of a person whose raw score is given.

γᵣ is the coefficient of zʳ in Πⱼ Σₖ exp(-βⱼ₁ - … - βⱼₖ) zᵏ. Items are added one by one to the
ratios γᵣ₋₁/γᵣ, which stay in range on tests where γ itself would overflow. Nothing is subtracted,
so no digits are lost.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayespsy.core.record import Array
from bayespsy.mixture.steps import Steps


class _Stage(NamedTuple):
    """An item's addition to those before it, whose highest score is ``top``.

    If they and it sum to s + k, its category is k with the chance weights[k - 1][s] / total[s + k].
    Category 0 has the weight one.
    """

    top: int
    weights: list[Array]
    total: Array


class Symmetric:
    """The functions of profiles of thresholds, which lie along the last axis of ``difficulty``.

    Scores run over 1 … top - 1, since an extreme score leaves one pattern.
    """

    def __init__(self, steps: Steps, difficulty: Array) -> None:
        self.steps, self.shape = steps, difficulty.shape[:-1]
        # The recursions run down the first axis, over all profiles at once.
        easiness = np.exp(-difficulty.reshape(-1, steps.size).T, order="C")
        ratios, top = np.ones((steps.size + 1, easiness.shape[1])), 0
        self.stages: list[_Stage] = []
        for size in steps.tops.tolist():
            total = np.zeros((top + size + 1, easiness.shape[1]))
            total[: top + 1] = 1
            weights: list[Array] = []
            for k in range(1, size + 1):
                weight = easiness[top + k - 1] * ratios[k : k + top + 1]
                weights.append(weight * weights[-1] if weights else weight)
                total[k : k + top + 1] += weights[-1]
            ratios[1 : len(total)] *= total[:-1] / total[1:]
            self.stages.append(_Stage(top, weights, total))
            top += size
        #: log γᵣ for r = 0 … top.
        self.log_gamma = -np.log(ratios).cumsum(axis=0).T.reshape(*self.shape, -1)

    def passed(self, counts: Array) -> Array:
        """How many persons are expected to pass each threshold, given how many have each score."""
        passed = np.array([flow.sum(axis=0) for flow in self._flows(counts)])
        return passed[::-1].T.reshape(*self.shape, -1)

    def moments(self, counts: Array) -> tuple[Array, Array]:
        """For a list of profiles: the chance of passing, score by threshold; and Σᵣ nᵣ Cov(u | r).

        u marks the thresholds that are passed, so this sum is the information about them.
        """
        flows, size = list(self._flows(counts))[::-1], self.steps.size
        passing, both = np.zeros((len(counts), 1, 0)), np.zeros((len(counts), size, size))
        for top, weights, total in self.stages:
            end = top + len(weights)
            both[:, top:end, :top] = np.array(flows[top:end]).transpose(2, 0, 1) @ passing
            before, passing = passing, np.zeros((len(counts), end + 1, end))
            np.multiply(before, 1 / total[: top + 1].T[..., None], out=passing[:, : top + 1, :top])
            for k, weight in enumerate(weights, 1):
                chance = (weight / total[k : k + top + 1]).T[..., None]
                passing[:, k : k + top + 1, :top] += chance * before
                passing[:, k : k + top + 1, top : top + k] += chance
        passing, both = passing[:, 1:-1], both + both.swapaxes(1, 2)
        weighted, (first, second) = passing * counts[..., None], self.steps.pairs
        both[:, first, second] = weighted.sum(axis=1)[:, np.maximum(first, second)]
        return passing, both - weighted.swapaxes(1, 2) @ passing

    def draw(self, scores: Array, rng: np.random.Generator) -> Array:
        """For one profile, response patterns with these raw scores, from the last item back."""
        patterns, left = np.zeros((len(scores), len(self.stages)), np.int8), scores.copy()
        for j, (top, weights, total) in reversed(list(enumerate(self.stages))):
            chance, passing = rng.random(len(left)), np.zeros(len(total))
            for k in range(len(weights), 0, -1):
                passing[k : k + top + 1] += weights[k - 1][:, 0]
                patterns[:, j] += chance < (passing / total[:, 0])[left]
            left -= patterns[:, j]
        return patterns

    def _flows(self, counts: Array) -> Iterator[Array]:
        """From the last threshold back: those who pass it, by their score on the earlier items."""
        persons = np.zeros_like(self.stages[-1].total)
        persons[1:-1] = counts.reshape(-1, counts.shape[-1]).T
        for top, weights, total in reversed(self.stages):
            scaled = persons / total
            flow = weights[-1] * scaled[len(weights) :]
            yield flow
            for k in range(len(weights) - 1, 0, -1):
                flow = flow + weights[k - 1] * scaled[k : k + top + 1]
                yield flow
            persons = scaled[: top + 1] + flow

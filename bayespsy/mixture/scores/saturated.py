"""A probability for each raw score."""

import numpy as np

from bayespsy.core.record import Array
from bayespsy.mixture.scores.base import ScoreModel, contrasts
from bayespsy.mixture.scores.within import Within
from bayespsy.mixture.steps import normalise


class Saturated(ScoreModel):
    """Log odds against the commonest score: a rare one can have the probability zero in a class."""

    advice = ('scores="meanvar" has fewer parameters that a small class leaves open.',)

    def make_terms(self) -> Array:
        base = int(self.frequencies.argmax()) + 1
        self.names = tuple(str(r) for r in self.raw_scores if r != base)
        self.remark = f", as log odds against {base}"
        return np.delete(np.eye(self.top - 1), base - 1, axis=1)

    def make_basis(self, terms: Array) -> Array:
        return contrasts(self.top - 1)

    def closed_form(self, counts: Array) -> Array:
        return np.log(counts) @ self.basis

    def holds(self, other: Within) -> bool:
        return True

    def unseen(self, levels: Array, score: Array) -> Array:
        logits = score @ self.basis.T
        return ((logits - normalise(logits, -1)[1]) * (self.frequencies == 0))[..., levels]

    def worrying(self, undetermined: Array) -> Array:
        return np.zeros_like(undetermined)

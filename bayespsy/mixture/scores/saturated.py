"""A probability for each raw score."""

import numpy as np

from bayespsy.core.record import Array
from bayespsy.mixture.scores.base import ScoreModel, contrasts


class Saturated(ScoreModel):
    """Log odds against the commonest score: a rare one can have the probability zero in a class."""

    advice = ('scores="meanvar" has fewer parameters that a small class leaves open.',)

    def __init__(self, frequencies: Array) -> None:
        self.base = int(frequencies.argmax()) + 1
        self.names = tuple(str(r) for r in range(1, len(frequencies) + 1) if r != self.base)
        self.remark = f", as log odds against {self.base}"
        super().__init__(frequencies)

    def make_terms(self) -> Array:
        return np.delete(np.eye(self.top - 1), self.base - 1, axis=1)

    def make_basis(self) -> Array:
        return contrasts(self.top - 1)

    def closed_form(self, frequencies: Array) -> Array:
        return np.log(frequencies) @ self.basis

    def holds(self, other: ScoreModel) -> bool:
        return True

    def ruled_out(self) -> Array:
        return self.frequencies == 0

    def worrying(self, undetermined: Array) -> Array:
        return np.zeros_like(undetermined)

"""What a mixture asks of a model of the raw scores."""

import numpy as np
from scipy import linalg

from bayespsy.core.record import Array


class ScoreModel:
    """Distributions of the raw scores 1 … top - 1, whose logits are linear in some terms.

    It is made from the observed frequencies. A subclass needs only `names` and `make_terms`.
    """

    names: tuple[str, ...]
    #: Words to print after the model's name, and for a posterior that is not ok.
    remark = ""
    advice: tuple[str, ...] = ()

    def __init__(self, frequencies: Array) -> None:
        self.frequencies, self.top = frequencies, len(frequencies) + 1
        self.terms = self.make_terms()
        self.basis = self.make_basis()
        with_constant = np.c_[self.basis, np.ones(len(frequencies))]
        self.to_basis = np.linalg.lstsq(with_constant, self.terms)[0][:-1]
        self.from_basis = np.linalg.inv(self.to_basis)

    def make_terms(self) -> Array:
        """Raw score by reported term; or a ModelError if the frequencies cannot identify them."""
        raise NotImplementedError

    def make_basis(self) -> Array:
        """Well-conditioned columns that give the same distributions, for the solver."""
        centred = self.terms - np.average(self.terms, axis=0, weights=self.frequencies)
        return centred @ np.linalg.inv(root_of_squares(centred, self.frequencies))

    def closed_form(self, frequencies: Array) -> Array | None:
        """The coefficients of the basis that fit these frequencies, if they need no search."""
        return None

    def holds(self, other: "ScoreModel") -> bool:
        """Whether the other model is a special case of this one."""
        return set(other.names) <= set(self.names)

    def ruled_out(self) -> Array:
        """A mask of the raw scores that the maximum gives the probability zero in all classes."""
        return np.zeros(len(self.frequencies), bool)

    def worrying(self, undetermined: Array) -> Array:
        """Of a mask of the score parameters that have run off, those to warn of."""
        return undetermined


def contrasts(n: int) -> Array:
    """n by n - 1: orthonormal columns that each sum to zero."""
    return linalg.helmert(n).T


def root_of_squares(columns: Array, weights: Array) -> Array:
    """The triangular R for which RᵀR is the weighted mean of the columns' products."""
    return np.linalg.qr(columns * np.sqrt(weights / weights.sum())[:, None], mode="r")

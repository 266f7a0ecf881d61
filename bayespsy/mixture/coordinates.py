"""The linear maps between the parameters that users see and the solver's points."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import linalg

from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.record import Array
from bayespsy.mixture.likelihood import Sample, normalise
from bayespsy.mixture.persons import Persons


class Coordinates:
    """A mixture's parameters, reported with class 1 as the base and solved on whitened columns.

    Attributes
    ----------
    score_terms
        Raw score by reported term: the score logits are linear in these columns.
    base_score
        The commonest raw score. Saturated score parameters are log odds against it, since a
        rare score can have the probability zero in a class.
    colouring
        The triangular matrix that takes whitened covariates back to the user's.
    """

    def __init__(self, persons: Persons, k: int, saturated: bool, restricted: bool) -> None:
        self.k, self.saturated, self.restricted = k, saturated, restricted
        self.m, weights = len(persons.responses.items), persons.weights[persons.members]
        self.frequencies = np.bincount(persons.scores[persons.members] - 1, weights, self.m - 1)
        self.base_score = int(self.frequencies.argmax()) + 1
        self.colouring = _root_of_squares(persons.covariates, weights)
        form = self._saturated if saturated else self._meanvar
        self.score_names, self.score_terms, self.basis = form()
        with_constant = np.c_[self.basis, np.ones(self.m - 1)]
        self._to_basis = np.linalg.lstsq(with_constant, self.score_terms)[0][:-1].T
        self._from_basis = np.linalg.inv(self._to_basis)
        self.whitening = linalg.solve_triangular(self.colouring, np.eye(len(self.colouring)))
        classes = {"class": tuple(range(1, k + 1))}
        parameters = (
            Parameter("difficulty", {"item": persons.responses.labels, **classes}),
            Parameter("score", {"score_term": self.score_names, **({} if restricted else classes)}),
            Parameter("concomitant", {"term": persons.terms, "other_class": classes["class"][1:]}),
        )
        self._all = Layout(parameters)
        self.layout = Layout(tuple(parameter for parameter in parameters if parameter.size))

    def sample(self, patterns: Array, covariates: Array, counts: Array) -> Sample:
        whitened = covariates @ self.whitening
        return Sample(patterns, whitened, counts, self.basis, self.saturated, self.restricted)

    def by_class(self, vectors: Array) -> tuple[Array, Array, Array]:
        """The difficulties, score parameters and concomitant coefficients, a column a class."""
        difficulty, score, concomitant = self._all.split(vectors).values()
        if self.restricted:
            score = np.repeat(score[..., None], self.k, axis=-1)
        base = np.zeros((*concomitant.shape[:-1], 1))
        return difficulty, score, np.concatenate([base, concomitant], axis=-1)

    def join(self, difficulty: Array, score: Array, concomitant: Array) -> Array:
        """The inverse of `by_class`, which also makes the first column the base."""
        parts = {
            "difficulty": difficulty,
            "score": score[..., 0] if self.restricted else score,
            "concomitant": concomitant[..., 1:] - concomitant[..., :1],
        }
        return self.layout.join(parts)

    def point(self, vectors: Array) -> Array:
        difficulty, score, concomitant = self.by_class(vectors)
        logit = self.colouring @ (concomitant - concomitant.mean(axis=-1, keepdims=True))
        parts = [difficulty, self._to_basis.T @ score, logit]
        return np.ascontiguousarray(np.concatenate(parts, axis=-2).swapaxes(-1, -2))

    def vector(self, x: Array) -> Array:
        ends = [self.m, self.m + self.basis.shape[1]]
        difficulty, score, logit = np.split(x.swapaxes(-1, -2), ends, axis=-2)
        return self.join(difficulty, self._from_basis.T @ score, self.whitening @ logit)

    def score_probabilities(self, score: Array) -> Array:
        """Raw score by class, from the score parameters by class."""
        return normalise(self.score_terms @ score, -2)[0]

    def reordered(self, vectors: Array, order: Array) -> Array:
        return self.join(*(part[..., order] for part in self.by_class(vectors)))

    def relabelling(
        self, vector: Array, reference: Mapping[str, Array]
    ) -> Callable[[Array], Array]:
        """The map that gives a vector the reference's classes; the identity if it has others."""
        order = self._matching_order(vector, reference)
        if order is None or (order == np.arange(self.k)).all():
            return lambda vectors: vectors
        return lambda vectors: self.reordered(vectors, order)

    def _matching_order(self, vector: Array, reference: Mapping[str, Array]) -> Array | None:
        from scipy.optimize import linear_sum_assignment

        (difficulty, score, _), theirs = self.by_class(vector), self._like(reference, "difficulty")
        if theirs is None or not (known := np.isfinite(theirs + difficulty).all(axis=1)).any():
            return None
        # Clipping, and a variance in place of a mean square, keep one difficulty that has run
        # off from deciding the match.
        gaps = np.clip(theirs[known, :, None], -6, 6) - np.clip(difficulty[known, None], -6, 6)
        cost = gaps.var(axis=0)
        if not self.restricted and (their_score := self._like(reference, "score")) is not None:
            cost += (
                np.nan_to_num(self._ability(their_score)[:, None] - self._ability(score)) ** 2 / 2
            )
        return linear_sum_assignment(cost)[1]

    def _like(self, reference: Mapping[str, Array], name: str) -> Array | None:
        """The reference's values of a parameter in this model's shape, if they have it."""
        values, own = np.asarray(reference.get(name, []), dtype=float), self._all[name]
        return values.reshape(own.shape) if values.shape in (own.shape, (own.size,)) else None

    def _ability(self, score: Array) -> Array:
        """The logit of each class's mean share of items solved."""
        mean = np.arange(1, self.m) @ self.score_probabilities(score)
        return np.log(mean / (self.m - mean))

    def _saturated(self) -> tuple[tuple[str, ...], Array, Array]:
        others = np.delete(np.arange(1, self.m), self.base_score - 1)
        return tuple(map(str, others)), np.eye(self.m - 1)[:, others - 1], contrasts(self.m - 1)

    def _meanvar(self) -> tuple[tuple[str, ...], Array, Array]:
        share = np.arange(1, self.m) / self.m
        terms = np.c_[share, 4 * share * (1 - share)]
        centred = terms - np.average(terms, axis=0, weights=self.frequencies)
        basis = centred @ np.linalg.inv(_root_of_squares(centred, self.frequencies))
        return ("location", "dispersion"), terms, basis


def contrasts(n: int) -> Array:
    """n by n - 1: orthonormal columns that each sum to zero."""
    return linalg.helmert(n).T


def _root_of_squares(columns: Array, weights: Array) -> Array:
    """The triangular R for which RᵀR is the weighted mean of the columns' products."""
    return np.linalg.qr(columns * np.sqrt(weights / weights.sum())[:, None], mode="r")

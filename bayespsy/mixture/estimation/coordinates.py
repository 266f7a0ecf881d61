"""The linear maps between the parameters that users see and the solver's points."""

from functools import cached_property

import numpy as np
from scipy import linalg

from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.record import Array
from bayespsy.mixture.estimation.likelihood import Expectation, Sample, expect, normalise
from bayespsy.mixture.persons import Persons
from bayespsy.mixture.scores import SCORE_MODELS
from bayespsy.mixture.scores.base import root_of_squares
from bayespsy.mixture.spec import Spec


class Coordinates:
    """A mixture's parameters, reported with class 1 as the base and solved on whitened columns."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.data, self.k, self.restricted = spec, spec.data, spec.k, spec.restricted
        data, self.m = spec.data, len(spec.data.responses.items)
        weights = data.weights[data.members]
        frequencies = np.bincount(data.scores[data.members] - 1, weights, self.m - 1)
        self.scores = SCORE_MODELS[spec.scores](frequencies)
        spec.refuse_unidentified(len(self.scores.names))
        #: The triangular matrix that takes whitened covariates back to the user's.
        self.colouring = root_of_squares(data.covariates, weights)
        self.whitening = linalg.solve_triangular(self.colouring, np.eye(len(self.colouring)))
        classes = {"class": tuple(range(1, spec.k + 1))}
        owners = {} if spec.restricted else classes
        parameters = (
            Parameter("difficulty", {"item": data.responses.labels, **classes}),
            Parameter("score", {"score_term": self.scores.names, **owners}),
            Parameter("concomitant", {"term": data.terms, "other_class": classes["class"][1:]}),
        )
        self.with_empty = Layout(parameters)
        self.layout = Layout(tuple(parameter for parameter in parameters if parameter.size))

    @cached_property
    def sample(self) -> Sample:
        """The units of the classes' members."""
        _, counts, example = self.data.units
        inside = self.data.members[example]
        return self.sample_of(self.data, example[inside], counts[inside])

    def sample_of(self, persons: Persons, rows: Array, counts: Array) -> Sample:
        """The members in these rows, each counted so many times."""
        whitened = persons.covariates[np.cumsum(persons.members)[rows] - 1] @ self.whitening
        return Sample(persons.responses.codes[rows], whitened, counts, self.scores, self.restricted)

    def expectation(self, vectors: Array) -> Expectation:
        return expect(self.sample, self.point(vectors), derivatives=False)

    def by_class(self, vectors: Array) -> tuple[Array, Array, Array]:
        """The difficulties, score parameters and concomitant coefficients, a column a class."""
        difficulty, score, concomitant = self.with_empty.split(vectors).values()
        if self.restricted:
            score = np.repeat(score[..., None], self.k, axis=-1)
        base = np.zeros((*concomitant.shape[:-1], 1))
        return difficulty, score, np.concatenate([base, concomitant], axis=-1)

    def join(self, difficulty: Array, score: Array, concomitant: Array) -> Array:
        """The inverse of `by_class`, which also makes the first column the base."""
        score = score[..., 0] if self.restricted else score
        against = concomitant[..., 1:] - concomitant[..., :1]
        return self.layout.join({"difficulty": difficulty, "score": score, "concomitant": against})

    def point(self, vectors: Array) -> Array:
        difficulty, score, concomitant = self.by_class(vectors)
        logit = self.colouring @ (concomitant - concomitant.mean(axis=-1, keepdims=True))
        parts = [difficulty, self.scores.to_basis @ score, logit]
        return np.ascontiguousarray(np.concatenate(parts, axis=-2).swapaxes(-1, -2))

    def vector(self, x: Array) -> Array:
        difficulty, score, logit = (part.swapaxes(-1, -2) for part in self.sample.split(x))
        return self.join(difficulty, self.scores.from_basis @ score, self.whitening @ logit)

    def score_probabilities(self, score: Array) -> Array:
        """Raw score by class, from the score parameters by class."""
        return normalise(self.scores.terms @ score, -2)[0]

"""The linear maps between the parameters that users see and the solver's points."""

from functools import cached_property

import numpy as np
from scipy import linalg

from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.record import Array
from bayespsy.mixture.estimation.likelihood import Expectation, Sample, expect
from bayespsy.mixture.persons import Persons
from bayespsy.mixture.scores import SCORE_MODELS
from bayespsy.mixture.scores.base import root_of_squares
from bayespsy.mixture.scores.within import Coords
from bayespsy.mixture.spec import Spec


class Coordinates:
    """A mixture's parameters, reported with class 1 as the base and solved on whitened columns."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.data, self.k, self.restricted = spec, spec.data, spec.k, spec.restricted
        data, self.steps = spec.data, spec.data.steps
        weights = data.weights[data.members]
        self.scores = SCORE_MODELS[spec.scores](
            self.steps, data.responses.codes[data.members], weights
        )
        spec.refuse_unidentified(len(self.scores.names))
        #: The triangular matrix that takes whitened covariates back to the user's.
        self.colouring = root_of_squares(data.covariates, weights)
        self.whitening = linalg.solve_triangular(self.colouring, np.eye(len(self.colouring)))
        classes: Coords = {"class": tuple(range(1, spec.k + 1))}
        owners = {} if spec.restricted else classes
        dimension = "item" if self.steps.binary else "item_threshold"
        difficulty = Parameter("difficulty", {dimension: data.threshold_labels, **classes})
        score = Parameter("score", {"score_term": self.scores.names, **owners})
        logits = Parameter("concomitant", {"term": data.terms, "other_class": classes["class"][1:]})
        #: The same vector as `layout`, always in three blocks.
        self.blocks = Layout((difficulty, score, logits))
        parameters = difficulty, *self.scores.parameters(owners), logits
        self.layout = Layout(tuple(parameter for parameter in parameters if parameter.size))
        self.score_names = [p.name for p in parameters[1:-1] if p.size]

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
        return expect(self.sample, self.point(vectors))

    def by_class(self, vectors: Array) -> tuple[Array, Array, Array]:
        """The difficulties, score parameters and concomitant coefficients, a column a class."""
        difficulty, score, concomitant = self.blocks.split(vectors).values()
        if self.restricted:
            score = np.repeat(score[..., None], self.k, axis=-1)
        base = np.zeros((*concomitant.shape[:-1], 1))
        return difficulty, score, np.concatenate([base, concomitant], axis=-1)

    def join(self, difficulty: Array, score: Array, concomitant: Array) -> Array:
        """The inverse of `by_class`, which also makes the first column the base."""
        score = score[..., 0] if self.restricted else score
        against = concomitant[..., 1:] - concomitant[..., :1]
        return self.blocks.join({"difficulty": difficulty, "score": score, "concomitant": against})

    def point(self, vectors: Array) -> Array:
        difficulty, score, concomitant = self.by_class(vectors)
        logit = self.colouring @ (concomitant - concomitant.mean(axis=-1, keepdims=True))
        parts = [difficulty, self.scores.to_basis @ score, logit]
        return np.ascontiguousarray(np.concatenate(parts, axis=-2).swapaxes(-1, -2))

    def vector(self, x: Array) -> Array:
        difficulty, score, logit = (part.swapaxes(-1, -2) for part in self.sample.split(x))
        return self.join(difficulty, self.scores.from_basis @ score, self.whitening @ logit)

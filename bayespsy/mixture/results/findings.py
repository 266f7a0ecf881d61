"""The internals that a mixture's fit and posterior share."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array
from bayespsy.core.results.estimate import Findings
from bayespsy.mixture.estimation import abilities
from bayespsy.mixture.estimation.estimator import Estimator
from bayespsy.mixture.estimation.likelihood import Sample, expect
from bayespsy.mixture.persons import Persons
from bayespsy.mixture.scores.normal import answered_and_scored


class ClassFindings(Findings[Estimator]):
    """The classes' quantities, as means over `vectors`."""

    @property
    def data(self) -> Persons:
        return self.estimator.data

    @property
    def at_maximum(self) -> bool:
        """Whether `vectors` is the maximum of the likelihood, which no prior holds finite."""
        return False

    def mean(self, function: Callable[[Array], Array], rows: int) -> Array:
        """The mean of a function of the vectors, which takes memory for so many rows by class."""
        vectors = self.vectors
        parts = chunks(len(vectors), 4 * (rows * self.estimator.k + vectors.shape[1]))
        with limited_threads():
            return np.sum([function(vectors[i]).sum(axis=0) for i in parts], axis=0) / len(vectors)

    @cached_property
    def means(self) -> tuple[Array, Array, Array]:
        return self.estimator.by_class(self.centre)

    @cached_property
    def unit_membership(self) -> Array:
        """Class by unit of the sample."""
        cells = self.estimator.sample.cells
        return self.mean(lambda vectors: self.estimator.expectation(vectors).membership, cells)

    @cached_property
    def sizes(self) -> Array:
        return np.average(self.unit_membership, axis=1, weights=self.estimator.sample.counts)

    @cached_property
    def own_membership(self) -> Array:
        return self.membership(self.data)

    def membership(self, persons: Persons) -> Array:
        result = np.full((len(persons.members), self.estimator.k), np.nan)
        if persons.members.any():
            sample = self.members_of(persons)
            result[persons.members] = self.mean(partial(self.classify, sample), sample.cells).T
        return result

    def members_of(self, persons: Persons) -> Sample:
        rows = np.flatnonzero(persons.members)
        return self.estimator.sample_of(persons, rows, persons.weights[rows])

    def classify(self, sample: Sample, vectors: Array) -> Array:
        """The class probabilities, vector by class by unit."""
        x = self.estimator.point(vectors)
        if not self.at_maximum:
            return expect(sample, x).membership
        # A fitted probability of zero in all classes says nothing about the class.
        unseen = sample.scores.unseen(sample.levels.of_unit, sample.split(x)[1])
        return expect(sample, x, unseen).membership

    def abilities(self, method: str, codes: Array, vectors: Array, progress: bool | None) -> Array:
        """Person by class by (ability, se), with the spread over the vectors added to the error."""
        own, answered = self.estimator, (codes != MISSING).any(axis=1)
        estimate = abilities.METHODS[choose(method, abilities.METHODS, "method")]
        if estimate is abilities.posterior_mean and own.scores.conditional:
            raise ModelError(
                'method="eap" needs a distribution of ability, and this model conditions it out. '
                'Use "wle", or fit with scores="normal".'
            )
        level, table = answered_and_scored(codes)
        first, second = np.zeros((2, len(table), own.k))
        with progress_bar("Abilities", len(vectors), progress) as advance, limited_threads():
            for x in own.point(vectors):
                for c, (difficulty, score, _) in enumerate(map(own.sample.split, x)):
                    ability, error = estimate(own.scores, table, difficulty, score)
                    first[:, c] += ability / len(vectors)
                    second[:, c] += (ability**2 + error**2) / len(vectors)
                advance(1)
        result = np.stack([first, np.sqrt(np.maximum(second - first**2, 0))], axis=-1)[level]
        if estimate is abilities.weighted_likelihood:
            result[~answered] = np.nan
        return result

"""Responses drawn from a mixture's parameters."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayespsy.core.inference import response_statistics as statistics
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array, Record
from bayespsy.mixture.estimation.estimator import Estimator
from bayespsy.mixture.estimation.likelihood import Sample
from bayespsy.mixture.steps import normalise


class Simulator(Record):
    """The observations, and what predictive checks look at. Extreme scorers stay as they are."""

    estimator: Estimator

    @cached_property
    def values(self) -> Array:
        return self.estimator.data.responses.codes[self.estimator.data.units.example]

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        return {"item": self.estimator.data.responses.labels}

    @property
    def persons(self) -> pd.DataFrame:
        return self.estimator.persons

    def draw(self, vector: Array, units: Array, rng: np.random.Generator) -> Array:
        codes, sample = self.values[units], self.estimator.sample
        members = units < len(sample.counts)
        codes[members] = draw_members(sample, self.estimator.point(vector), units[members], rng)
        return codes

    def observed(self) -> pd.Series:
        responses, (_, counts, rows) = self.estimator.data.responses, self.estimator.data.units
        values = statistics.response_statistics(responses.codes[rows], counts, responses.categories)
        return statistics.label_statistics(values, responses.labels, responses.categories)

    def replicated(self, vector: Array, rng: np.random.Generator) -> Array:
        data, sample = self.estimator.data, self.estimator.sample
        patterns, _ = draw_patterns(sample, self.estimator.point(vector), rng)
        codes = np.vstack([patterns, self.values[len(sample.counts) :]])
        weights = np.append(np.ones(len(patterns)), self.estimator.extreme_counts)
        return statistics.response_statistics(codes, weights, data.responses.categories)


def draw_patterns(sample: Sample, x: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Responses at a point, for as many persons as the units stand for; and each one's unit."""
    units = statistics.one_row_each(sample.counts, rng)
    return draw_members(sample, x, units, rng), units


def draw_members(sample: Sample, x: Array, units: Array, rng: np.random.Generator) -> Array:
    """Responses at a point, for one person of each of these units, with the same blanks."""
    difficulty, score, logit = sample.split(x)
    classes = draw_rows(normalise(logit @ sample.covariates[units].T, 0)[0], rng)
    patterns = np.empty((len(units), sample.patterns.shape[1]), np.int8)
    for c in range(len(x)):
        own = classes == c
        patterns[own] = sample.scores.draw(difficulty[c], score[c], int(own.sum()), rng)
    patterns[sample.patterns[units] == MISSING] = MISSING
    return patterns


def draw_rows(probabilities: Array, rng: np.random.Generator) -> Array:
    """For each column of probabilities, the number of one row."""
    return (probabilities.cumsum(axis=0)[:-1] <= rng.random(probabilities.shape[1])).sum(axis=0)

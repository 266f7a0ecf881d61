"""What `core` asks of a model's numerics, one protocol for each job.

A "vector" is one value for each element of the model's layout.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inference.solution import Solution
from bayespsy.core.record import Array


class Estimator(Protocol):
    """Finds the point estimate."""

    @property
    def layout(self) -> Layout: ...

    def start(self, seed: Any) -> Solution:
        """The default solution, from which sampling starts. It does not warn."""


class Likelihood(Protocol):
    """A log-likelihood that is a sum over persons, with equal persons merged into units."""

    @property
    def counts(self) -> Array:
        """How many persons each unit stands for: the sum of their weights."""

    @property
    def sampled(self) -> bool:
        """Whether the weights are sampling weights, with the mean one, and not counts."""

    @property
    def persons(self) -> pd.DataFrame:
        """For each of the user's rows, by its index: its ``unit`` (-1 if none) and ``weight``."""

    @property
    def outcomes(self) -> Array:
        """What the likelihood is of, unit by column. Models compare only if these agree."""

    @property
    def df(self) -> int:
        """The number of free parameters."""

    def unit_loglik(self, vector: Array) -> Array:
        """The log-likelihood of one person of each unit."""


class Observations(Protocol):
    """The data as a graph observes them, and draws them anew."""

    @property
    def values(self) -> Array:
        """Whole numbers, unit by column; -1 is a blank."""

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The name and labels of the columns' dimension; empty if `values` is a vector."""

    @property
    def persons(self) -> pd.DataFrame:
        """As in `Likelihood`."""

    def draw(self, vector: Array, units: Array, rng: np.random.Generator) -> Array:
        """New values for one person of each of these units, with the same blanks."""


class Simulator(Protocol):
    """Gives the statistics that a predictive check looks at."""

    def observed(self) -> pd.Series:
        """Those of the data, indexed by (statistic, label)."""

    def replicated(self, vector: Array, rng: np.random.Generator) -> Array:
        """Those of data simulated with these parameters."""


class Labelling:
    """Numbers a model's latent classes. This base serves the models that have none."""

    def ordered(self, vector: Array) -> Array:
        """The vector with its classes in the order in which a fit reports them."""
        return vector

    def matching(self, vector: Array, reference: Mapping[str, Array]) -> Callable[[Array], Array]:
        """The linear map, along the last axis, that gives a vector the reference's classes.

        The reference holds this model's arrays by parameter name, with NaN for what is unknown.
        """
        return lambda vectors: vectors

    def problems(self, share: float) -> list[str]:
        """What is wrong, if anything, when this share of a posterior's draws was relabelled."""
        return []


def same_outcomes(first: Likelihood, second: Likelihood) -> bool:
    """Whether two likelihoods are of the same outcomes, in any order of the persons."""
    tallies = []
    for likelihood in (first, second):
        present = likelihood.counts > 0
        rows, row = np.unique(likelihood.outcomes[present], axis=0, return_inverse=True)
        tallies.append((rows, np.bincount(row.ravel(), likelihood.counts[present])))
    (rows, counts), (other_rows, other_counts) = tallies
    return np.array_equal(rows, other_rows) and np.allclose(counts, other_counts)

"""Each person's prior of ability, when there are groups or a latent regression."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.inputs.formula import Design
from bayespsy.core.inputs.options import quote, suggest
from bayespsy.core.record import Array, Record, saved
from bayespsy.irt.calibration import WEIGHTS, Items

#: A grid reaches this many standard deviations beyond every person's mean.
REACH = 7.0
_MOST_NODES = 1500
MOMENTS = ("ability_mean", "ability_sd")


class Members(Record):
    """What decides the priors of some persons: each one's group, and centred covariates."""

    group: Array
    x: Array

    def take(self, rows: Any) -> "Members":
        return Members(self.group[rows], self.x[rows])

    def distinct(self) -> tuple["Members", Array]:
        """The different priors, in the order of the groups, and each person's."""
        place = self.group
        for column in self.x.T:
            codes, values = pd.factorize(column)
            place = np.unique(place * len(values) + codes, return_inverse=True)[1]
        _, first, place = np.unique(place, return_index=True, return_inverse=True)
        return self.take(first), place


class Grid(Record):
    """Evenly spaced abilities, and the normal priors on them.

    ``mean`` and ``sd`` are by unit. If all units share them they are numbers, and the nodes are
    those that `WEIGHTS` belongs to.
    """

    nodes: Array
    mean: Array
    sd: Array

    @property
    def shared(self) -> bool:
        return np.ndim(self.mean) == 0

    def log_weights(self, rows: Any) -> Array:
        """Unit by power of ability, from 0 to 2: the coefficients of a prior's log weights."""
        step = self.nodes[1] - self.nodes[0]
        # A narrower prior would fall between the nodes, or have a spike on one.
        mean, precision = self.mean[rows], np.maximum(self.sd[rows], step) ** -2.0
        constant = np.log(step**2 * precision / (2 * np.pi)) - precision * mean**2
        return np.column_stack([constant / 2, precision * mean, -precision / 2])

    def average(self, counts: Array) -> Array:
        """The weight of each node, among so many persons of each unit."""
        if self.shared:
            return WEIGHTS
        powers, present = np.vander(self.nodes, 3, True).T, np.flatnonzero(counts)
        parts = np.array_split(present, len(present) // 4096 + 1)
        return sum(counts[x] @ np.exp(self.log_weights(x) @ powers) for x in parts) / counts.sum()


def own_grid(items: Items) -> Grid:
    """The grid of persons who all belong to the items' group."""
    return Grid(items.grid, items.mean, items.sd)


def covering_grid(items: Items, mean: Array, sd: Array, fineness: float = 1.0) -> Grid:
    """One grid for all these priors, on which a likelihood is right to about ten digits.

    The error of the sum falls as exp(-2π² (posterior sd / spacing)²), and as exp(-2π² / (slope ·
    spacing)). As in one group, the items never ask for a spacing below a tenth of the prior's sd.
    """
    slopes, narrowest = np.abs(items.a) * (items.categories - 1), sd.min()
    sharpness = max(np.sqrt(narrowest**-2 + slopes @ slopes / 4), slopes.max())
    spacing = min(max(0.9 / sharpness, 0.1 * np.median(sd)), 0.8 * narrowest)
    low, high = (mean - REACH * sd).min(), (mean + REACH * sd).max()
    # Whole steps of a ladder keep the nodes in place while the parameters move a little.
    spacing = 2 ** (np.floor(8 * np.log2(max(spacing / fineness, (high - low) / _MOST_NODES))) / 8)
    return Grid(spacing * np.arange(np.floor(low / spacing), np.ceil(high / spacing) + 1), mean, sd)


class Population(Record, tag="irt-population"):
    """A person of group g with the covariates x has the ability N(mean_g + xᵀβ, sd_g²)."""

    #: The groups, the reference first. Without groups it is empty, and all are in group 0.
    levels: tuple[Hashable, ...] = saved("levels")
    #: The column that held the groups, if they were given by name.
    column: Hashable = saved("column")
    group: Array = saved("group")
    weights: Array = saved("weights")
    #: The regression's design, whose first column is an intercept that is no parameter.
    design: Design | None = saved("design")
    centres: Array = saved("centres")
    #: Group by (mean, sd): the fixed values, and NaN for the others.
    values: Array = saved("values")

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.levels))

    @property
    def terms(self) -> tuple[str, ...]:
        return self.design.columns[1:] if self.design else ()

    @cached_property
    def members(self) -> Members:
        x = self.design.matrix[:, 1:] if self.design else np.empty((len(self.group), 0))
        return Members(self.group, x - self.centres)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        found = []
        for name, free in zip(MOMENTS, np.isnan(self.values.T), strict=True):
            labels = tuple(label for label, x in zip(self.labels, free, strict=False) if x)
            coords: dict[str, Any] = {f"{name}_group": labels} if labels else {}
            if free.any():
                found.append(Parameter(name, coords, "real" if name == MOMENTS[0] else "positive"))
        if self.terms:
            found.append(Parameter("regression", {"term": self.terms}))
        return tuple(found)

    @cached_property
    def size(self) -> int:
        return Layout(self.parameters).size

    @cached_property
    def free(self) -> Array:
        """A mask of the parameters among the groups' means, their sds, and β."""
        return np.r_[np.isnan(self.values.T.ravel()), np.ones(len(self.terms), bool)]

    def split(self, vectors: Array) -> list[Array]:
        """The groups' means, their sds, and β, from vectors that end with `parameters`."""
        known = np.r_[self.values.T.ravel(), np.zeros(len(self.terms))]
        full = np.tile(known, (*vectors.shape[:-1], 1))
        full[..., self.free] = vectors[..., vectors.shape[-1] - self.size :]
        return np.split(full, [len(self.values), self.values.size], axis=-1)

    def priors(self, vector: Array, members: Members) -> tuple[Array, Array]:
        """Each member's mean and sd."""
        means, sds, beta = self.split(vector)
        return means[members.group] + members.x @ beta, sds[members.group]

    def spread(self, vectors: Array, group: int | None) -> tuple[Array, Array]:
        """The mean and sd of ability in a group or, for None, in all, over their covariates."""
        means, sds, beta = self.split(vectors)
        persons, centres, covariances = self._moments
        shares = persons / persons.sum() if group is None else np.eye(len(persons))[group]
        means = means + beta @ centres.T
        variances = sds**2 + np.einsum("...k,gkl,...l->...g", beta, covariances, beta)
        mean = means @ shares
        return mean, np.sqrt((variances + (means - mean[..., None]) ** 2) @ shares)

    def can_give(self, mean: Array, sd: Array) -> bool:
        """Whether some parameters give the persons these priors, on some scale of ability."""
        groups, used = np.eye(len(self.values))[self.group], self.weights > 0
        for values, known, x in zip(
            (mean, sd), self.values.T, (self.members.x, 0 * sd), strict=True
        ):
            free = np.isnan(known)
            basis = np.c_[groups[:, free], groups @ np.nan_to_num(known), x, np.ones(len(sd))][used]
            if np.abs(basis @ np.linalg.lstsq(basis, values[used])[0] - values[used]).max() > 1e-6:
                return False
        return True

    def number(self, group: Any) -> int:
        """A group's place among the levels."""
        if group in self.levels:
            return self.levels.index(group)
        if str(group) not in self.labels:
            choices = suggest(group, self.levels) if self.levels else "The model has no groups=."
            raise ModelError(f"There is no group {quote(group)}. {choices}")
        return self.labels.index(str(group))

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """By group: the persons, and the mean and covariance of their covariates."""
        found = []
        for group in range(len(self.values)):
            weights, x = self.weights[self.group == group], self.members.x[self.group == group]
            centre = weights @ x / weights.sum()
            products = ((x - centre).T * weights) @ (x - centre)
            found.append((weights.sum(), centre, products / weights.sum()))
        persons, centres, covariances = map(np.array, zip(*found, strict=True))
        return persons, centres, covariances

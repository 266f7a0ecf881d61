"""What a mixture asks of the model that holds within a class.

A response pattern has the log-probability -u·β + h. u marks the thresholds β that it passes. h
depends on it only through its level: its raw score, and which items it answers. A class's own
coefficients are β and then the score coefficients, which describe its persons.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from bayespsy.core.inference.parameters import Parameter
from bayespsy.core.record import Array
from bayespsy.mixture.steps import Steps

Coords = dict[str, tuple[str | int, ...]]


class Levels(NamedTuple):
    of_unit: Array
    table: Array  # one row for each level


class Expected(NamedTuple):
    """Sums over a class's persons."""

    passed: Array  # by threshold
    asked: Array  # by threshold: those who answer its item
    score_gradient: Array
    #: Gives the information about the score coefficients, or something near it.
    score_information: Callable[[], Array]


class Terms(Protocol):
    """h at some coefficients. ``counts`` says how many persons of a class are at each level."""

    @property
    def values(self) -> Array:
        """Class by level."""

    def expected(self, counts: Array) -> Expected: ...

    def derivatives(self, counts: Array) -> tuple[Array, Array]:
        """At a single point, by class: each level's gradient, and minus the summed Hessians."""


class Within:
    """It is made from the members' response patterns and their weights."""

    #: Whether ability is conditioned out. Members then have all answers, and no extreme score.
    conditional: ClassVar[bool]
    names: tuple[str, ...]
    #: Words to print after the model's name, and for a posterior that is not ok.
    remark = ""
    advice: tuple[str, ...] = ()
    #: Between the reported score parameters and the solver's coefficients.
    to_basis: Array
    from_basis: Array
    raw_scores: range
    #: The coefficients that raise a class's abilities by about one standard deviation.
    tilt: Array
    #: The numbers that `terms` holds for each level and class.
    depth = 1

    def __init__(self, steps: Steps, patterns: Array, weights: Array) -> None:
        self.steps = steps

    def parameters(self, owners: Coords) -> tuple[Parameter, ...]:
        """The reported parameters, which lie in the order of `names`."""
        raise NotImplementedError

    def levels(self, patterns: Array) -> Levels:
        raise NotImplementedError

    def terms(self, table: Array, difficulty: Array, score: Array) -> Terms:
        raise NotImplementedError

    def start(self, counts: Array, origin: float) -> Array:
        """Rough coefficients for one class, from whose thresholds ``origin`` was subtracted."""
        raise NotImplementedError

    def probabilities(self, difficulty: Array, score: Array) -> Array:
        """The distribution over `raw_scores`."""
        raise NotImplementedError

    def draw(self, difficulty: Array, score: Array, n: int, rng: np.random.Generator) -> Array:
        """One class's response patterns, without blanks."""
        raise NotImplementedError

    def mean_ability(self, score: Array) -> Array:
        """Roughly, in logits. It helps to tell the classes apart."""
        raise NotImplementedError

    def closed_form(self, counts: Array) -> Array | None:
        """The coefficients that fit these counts by level, if they need no search."""
        return None

    def canonical(self, score: Array) -> Array:
        """Of the coefficients that give the same model, those to report."""
        return score

    def collapsed(self, score: Array) -> Array:
        """A mask of the coefficients that are at the finite end of their range."""
        return np.zeros(score.shape, bool)

    def regridded(self, stride: float | None = None) -> Self:
        """With its grid's spacing times ``stride``; by default as wide as screening allows."""
        return self

    def holds(self, other: "Within") -> bool:
        """Whether the other model is a special case of this one."""
        return set(other.names) <= set(self.names)

    def unseen(self, levels: Array, score: Array) -> Array | float:
        """The part of h that rules out a level at the maximum only because no one was at it."""
        return 0.0

    def worrying(self, undetermined: Array) -> Array:
        """Of a mask of the score parameters that have run off, those to warn of."""
        return undetermined

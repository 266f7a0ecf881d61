"""What the package asks of a working correlation, and the simplest one: independence.

With standardised residuals z and weights w, α solves U = Σ wₛ wₜ ρ′ₛₜ (zₛ zₜ - ρₛₜ) = 0, over
all pairs s < t within clusters. Under dropout, wₜ also holds the later row's inverse probability.
"""

from typing import Any, NamedTuple

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array
from bayespsy.gee.inputs.clusters import Clusters
from bayespsy.gee.inputs.panel import Panel, Subgroups

#: A matrix counts as singular when a visit has less than this share of variance of its own.
SINGULAR = 1e-10
#: The stacked sandwich is a dense matrix. With more parameters than this, α is left out of it.
MOST_STACKED = 1000
#: Two cuts whose means have both saturated are equal, but must not make the matrix singular.
HIGHEST = 1 - 1e-8
_UNTIMED = "Without time=, a cluster's rows count as consecutive visits, in the frame's order."


class NotPositiveDefinite(Exception):
    """Some cluster's working correlation has no inverse."""


class Rows(NamedTuple):
    """What a working correlation sees of the rows, at one value of the coefficients.

    A pair's weight is its earlier row's ``weights`` times its later row's ``later``. They are one
    array unless there is a model for dropout.
    """

    clusters: Clusters
    weights: Array
    later: Array
    mean: Array
    z: Array

    def part(self, some: slice) -> tuple[slice, "Rows"]:
        """Where the rows of some consecutive clusters lie, and those rows."""
        index, clusters = self.clusters.part(some)
        weights = self.weights[index]
        later = weights if self.later is self.weights else self.later[index]
        return index, Rows(clusters, weights, later, self.mean[index], self.z[index])


class Linearised(NamedTuple):
    """U by cluster, minus its expected derivative in α, and by row its derivative in z.

    Under dropout, ``by_later`` has U by visit, with each pair at its later visit.
    """

    scores: Array
    information: Array
    slopes: Array
    by_later: Array | None = None

    @classmethod
    def of_one(
        cls,
        scores: Array,
        information: Array,
        slopes: Array,
        each: bool,
        by_later: Array | None = None,
    ) -> "Linearised":
        blocks = information[:, None, None]
        by_later = None if by_later is None else by_later[:, None]
        return cls(scores[:, None], blocks if each else blocks.sum(0), slopes[:, None], by_later)


class Correlation:
    """A working correlation with ``size`` parameters. It refuses a panel that it cannot serve."""

    size = 0
    #: One for each parameter, unless there is just the one.
    labels: tuple[str, ...] = ()
    #: Whether it depends on the order of a cluster's rows.
    follows_time = True
    #: Whether clusters with equal rows have equal matrices, so that a jackknife may merge them.
    merges = True
    #: Whether it inverts a matrix for each cluster, which limits their size.
    holds_matrix = False
    #: Whether it serves an ordinal outcome: as it is if `independent`, or else by its ``design``.
    takes_ordinal = independent = False
    #: What `mended` does, in words.
    mending = ""
    #: Whether it depends on the subgroups within clusters.
    needs_subgroups = False
    design: Any

    def __init__(self, name: str, panel: Panel | None = None) -> None:
        self.name = name

    @classmethod
    def of(cls, name: str, panel: Panel, subgroups: Subgroups | None) -> "Correlation":
        return cls(name, panel)

    def estimate(self, rows: Rows, counts: Array, start: Array | None) -> Array:
        """α, with each cluster counted so many times. ``start`` is a value nearby."""
        return np.empty(0)

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        """R⁻¹ times a matrix that has a row for each of the rows."""
        raise NotImplementedError

    def mended(self, rows: Rows, alpha: Array) -> Array:
        """A value to hold α at, when the equations have no root with a positive definite matrix."""
        raise NotPositiveDefinite

    def around(self, rows: Rows) -> "Correlation":
        """One that has learnt from all rows whatever it needs to `linearise` some of them."""
        return self

    def linearise(self, rows: Rows, alpha: Array, each: bool) -> Linearised:
        """The equation for α. Its information is for each cluster, or else summed."""
        raise NotImplementedError

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        """The correlations between the distinct times with these numbers."""
        raise NotImplementedError

    def has_errors(self, clusters: Clusters, alpha: Array) -> bool:
        """Whether α is inside its range, and no element of it rests on one cluster."""
        return self.size > 0 and int(np.count_nonzero(clusters.sizes > 1)) > 1

    def reported(self, alpha: Array) -> tuple[Array, Array]:
        """α as it is reported, and the derivative of that."""
        return alpha, np.ones(self.size)

    def solved(self, reported: Array) -> Array:
        """The inverse of `reported`."""
        return reported

    def refuse_unless_reportable(self, alpha: Array) -> None:
        """Raise a ModelError if `reported` would lose this estimate."""

    def notes(self, panel: Panel) -> list[str]:
        """What a model and its results print about it."""
        ordered = self.follows_time and panel.paired
        if ordered and panel.time_name is None:
            return [_UNTIMED]
        if ordered and panel.time_labels.dtype.kind not in "ifmM":
            return [f"Lags count steps along {listing(panel.time_labels[:9])}."]
        return []

    def estimate_notes(self, reported: Array) -> list[str]:
        """What a fit prints about this value of α."""
        return []


class Independence(Correlation):
    """Independence between visits. The cuts of one ordinal visit form a Markov chain."""

    follows_time, takes_ordinal, independent = False, True, True

    def solve(self, rows: Rows, alpha: Array, values: Array) -> Array:
        if rows.clusters.width == 1:
            return values
        root_odds = np.sqrt(rows.mean / (1 - rows.mean)).reshape(-1, rows.clusters.width)
        r = np.zeros_like(root_odds)
        r[:, 1:] = np.minimum(root_odds[:, :-1] / root_odds[:, 1:], HIGHEST)
        return solve_markov(r.ravel(), values)

    def matrix(self, rows: Rows, alpha: Array, times: Array) -> Array:
        return np.eye(len(times))


INDEPENDENCE = Independence("independence")


SHRUNK = "it is shrunk toward zero until it is"


def shrunk(correlation: Correlation, rows: Rows, alpha: Array) -> Array:
    """α times the largest factor that leaves a twentieth of the way to a singular matrix."""
    factor = 0.0
    for step in 0.5 ** np.arange(1, 13):
        if is_definite(correlation, rows, (factor + step) / 0.95 * alpha):
            factor += step
    return factor * alpha


def is_definite(correlation: Correlation, rows: Rows, alpha: Array) -> bool:
    try:
        correlation.solve(rows, alpha, rows.z[:, None])
    except NotPositiveDefinite:
        return False
    return True


def refuse_many(n: int, most: int, what: str, name: str) -> None:
    if n > most:
        raise ModelError(
            f"There are {n:,} {what}; the limit for the {name} correlation is {most:,}. Give the "
            "visit's number as time=, or use a correlation with fewer parameters."
        )


def solve_markov(r: Array, values: Array) -> Array:
    """R⁻¹ values for a chain in which each row has the correlation r with the one before it."""
    own = 1 - r * r
    if not own.min() > SINGULAR:
        raise NotPositiveDefinite
    innovations = values.copy()
    innovations[1:] -= r[1:, None] * values[:-1]
    innovations /= own[:, None]
    innovations[:-1] -= r[1:, None] * innovations[1:]
    return innovations

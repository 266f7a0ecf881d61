"""What a method is: from what a design gives, a continuous function of the score on X.

A method works on positions, which count the steps up a score scale. Each array is a batch, with
one row for the estimate or for each replicate.
"""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array, Record, saved
from bayespsy.equating.designs.design import Design, Probabilities
from bayespsy.equating.margins import Margins
from bayespsy.equating.methods.distributions import Distribution
from bayespsy.loglinear.scale import ScoreScale

#: The design's distributions, and a method's `extras`.
Given = dict[str, Array]

#: A fall of the function that is smaller than this is not real.
ROUNDING = 1e-4
_LEAST_VARIANCE = 1e-10
#: The step of central differences, in standard errors.
_STEP = 1e-4


class Method(Record):
    """A subclass brings `at`, `title` and `linear`. Its standard errors follow."""

    #: Whether the function rests on whole distributions, and not only on moments or on items.
    reads_distributions: ClassVar[bool] = False
    #: Why the function may fall, or have no value at the estimates, and what to do.
    failure: ClassVar[str] = "Check the estimates, or use another method."

    #: Names each distribution, with its number of persons.
    sizes: dict[str, float | None] = saved("sizes")
    scales: dict[str, ScoreScale] | None = saved("scales", default=None, kw_only=True)

    def at(self, given: Given, x: Array) -> Array:
        """Row by point: the positions on Y that match these on X, which need not be whole."""
        raise NotImplementedError

    def title(self) -> str:
        raise NotImplementedError

    def linear(self) -> "Method":
        """Its linear counterpart."""
        raise NotImplementedError

    def extras(self, groups: Margins) -> Given:
        """What `at` needs of the groups besides the design's distributions."""
        return {}

    def tuned(self, given: Given) -> Self:
        """The method with whatever it chooses from the data fixed at this one row."""
        return self

    def facts(self) -> dict[str, str]:
        return {}

    def cautions(self, sparse: Sequence[Any]) -> list[str]:
        """Where intervals cover too seldom. ``sparse`` are the unsmoothed scores that few have."""
        return []

    def unsupported(self, given: Given) -> Array:
        """A mask of X's scores at which an error of zero would only mean that data are lacking."""
        return (given["x"][0] < 1e-250) & self.reads_distributions

    def score_scale(self, name: str) -> ScoreScale:
        return (self.scales or {}).get(name, ScoreScale())

    def gather(self, design: Design, values: list[Any], linear: bool) -> Given:
        groups = design.margins(values, linear)
        return design.distributions(groups) | self.extras(groups)

    def distributions(self, given: Given) -> Probabilities:
        return {name: given[name] for name in self.sizes}

    def stages(self, given: Given) -> Iterator[tuple[str, str, Array]]:
        """Each distribution that is mapped, its target, and where its scores go."""
        yield "x", "y", self.at(given, positions(given["x"]))

    def carry(self, given: Given, changes: Given, x: Array, moved: Array) -> tuple[Array, Array]:
        """At one row: `at`, and its change with each row of ``changes`` and of x, ``moved``."""
        above, below = (
            self.at({name: given[name] + h * changes[name] for name in given}, x + h * moved)
            for h in (_STEP, -_STEP)
        )
        return self.at(given, x), (above - below) / (2 * _STEP)

    def differentiate(self, given: Given, changes: Given) -> Array:
        """At one row: the equated scores' change for each row of ``changes``."""
        if not len(changes["x"]):
            return changes["x"]
        return self.carry(given, changes, positions(given["x"]), np.zeros_like(changes["x"]))[1]

    def equate(self, given: Given, progress: bool | None = None) -> Array:
        """The equated scores for each row; NaN for a row that is unusable."""
        distributions = self.distributions(given).values()
        usable = np.flatnonzero(np.all([varies(r) for r in distributions], axis=0))
        equated, longest = np.full(given["x"].shape, np.nan), max(r.shape[1] for r in distributions)
        with progress_bar("Equating", len(usable), progress) as advance:
            for block in chunks(len(usable), 8 * longest**2):
                chosen = {name: values[usable[block]] for name, values in given.items()}
                y = self.at(chosen, positions(chosen["x"]))
                # Where the function is all but flat, rounding could make it fall.
                held = np.maximum.accumulate(y, axis=1)
                equated[usable[block]] = np.where(held - y > ROUNDING, y, held)
                advance(len(y))
        return equated


def positions(probabilities: Array) -> Array:
    """0, 1, ..., in each row."""
    return np.tile(np.arange(probabilities.shape[1], dtype=float), (len(probabilities), 1))


def varies(probabilities: Array) -> Array:
    """Whether each row is a distribution with some spread."""
    return Distribution(probabilities, None).variance[:, 0] > _LEAST_VARIANCE

"""Checked total scores, as a table of frequencies."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.options import count, quote
from bayespsy.core.inputs.responses.weights import describe_sampled
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.loglinear.scale import ScoreScale

MAX_SCORE = 5000


class Scores(Record, tag="scores"):
    """Checked total scores on one form or two.

    ``cells`` is each row's place in the flattened table of scores, or -1 if it lacks a score.
    The table has an axis for each score, and then one for the ``strata`` if there are covariates.
    """

    names: tuple[str, ...] = saved("names")
    shape: tuple[int, ...] = saved("shape")
    cells: Array = saved("cells")
    weights: Array = saved("weights")
    persons: pd.Index = saved("persons")
    #: Whether the weights are sampling weights, with the mean one, and not counts.
    sampled: bool = saved("sampled", default=False)
    stated_scales: tuple[ScoreScale, ...] = saved("scales", default=())
    #: The combinations of the covariates that anyone has.
    strata: pd.DataFrame | None = saved("strata", default=None)

    @property
    def scales(self) -> tuple[ScoreScale, ...]:
        return self.stated_scales or (ScoreScale(),) * len(self.names)

    @property
    def spans(self) -> tuple[str, ...]:
        return tuple(scale.span(size) for scale, size in zip(self.scales, self.shape, strict=False))

    @property
    def axes(self) -> list[pd.Index]:
        """The labels of the table."""
        sizes = zip(self.scales, self.shape, self.names, strict=False)
        axes = [scale.index(size, name) for scale, size, name in sizes]
        return (
            axes if self.strata is None else [*axes, self.strata.set_index(list(self.strata)).index]
        )

    @property
    def margins(self) -> list[Array]:
        """The frequencies along each axis."""
        return margins(self.frequencies, len(self.shape))

    @property
    def units(self) -> pd.DataFrame:
        """For each of the user's rows: its place in `occupied` or -1, and its weight."""
        unit = np.where(self.weights > 0, np.searchsorted(self.occupied, self.cells), -1)
        return pd.DataFrame({"unit": unit, "weight": self.weights}, self.persons)

    @cached_property
    def frequencies(self) -> Array:
        """The number of persons with each score, or each pair of scores."""
        used = self.cells >= 0
        counts = np.bincount(self.cells[used], self.weights[used], int(np.prod(self.shape)))
        return counts.reshape(self.shape)

    @cached_property
    def occupied(self) -> Array:
        """The flat places of the cells that hold anyone. They are the units of the likelihood."""
        return np.flatnonzero(self.frequencies)

    @property
    def counts(self) -> Array:
        return self.frequencies.ravel()[self.occupied]

    @property
    def outcomes(self) -> Array:
        """The scores of each occupied cell."""
        return np.column_stack(np.unravel_index(self.occupied, self.shape))

    def design_effects(self) -> list[Array]:
        """For each score of each form, the variance of its frequency over its mean."""
        if not self.sampled:
            return [np.ones(size) for size in self.shape]
        squares = replace(self, weights=self.weights**2).frequencies
        overall, forms = squares.sum() / self.weights.sum(), len(self.shape)
        pairs = zip(margins(squares, forms), self.margins, strict=True)
        # One person's worth of the overall effect steadies rare scores, and serves empty ones.
        return [(squared + overall) / (plain + 1) for squared, plain in pairs]

    def possible(self, internal: bool) -> Array:
        """A mask of the table. An internal anchor is part of the total, which rules cells out."""
        if not internal:
            return np.ones(self.shape, bool)
        total, anchor = np.indices(self.shape)
        return (anchor <= total) & (total - anchor <= self.shape[0] - self.shape[1])

    def refuse_unless_internal(self) -> None:
        """Check that the second score can be a part of the first."""
        if len(self.names) == 1 or self.shape[1] >= self.shape[0]:
            raise ModelError(
                "An internal anchor needs two columns: the total, anchor included, and then the "
                f"shorter anchor. Here the scores are {self.ranges()}."
            )
        if self.scales[0].step != self.scales[1].step:
            raise ModelError(
                "An internal anchor must rise in the same steps as its total, but the scores are "
                f"{self.ranges()}. Give both the smaller step."
            )
        bad = ~self.possible(True).ravel()[self.cells] & (self.weights > 0)
        if bad.any():
            places = np.unravel_index(self.cells[bad][0], self.shape)
            total, anchor = (quote(axis[k]) for axis, k in zip(self.axes, places, strict=True))
            raise DataError(
                f"{self.names[0]!r} is {total} and {self.names[1]!r} is {anchor} in row "
                f"{quote(self.persons[int(bad.argmax())])}, which is impossible with an internal "
                f"anchor ({count(int(bad.sum()), 'such row')}). If the anchor counts toward the "
                "score, add it to the total; if it does not, drop internal=True."
            )

    def ranges(self) -> str:
        spans = zip(self.names, self.spans, strict=True)
        return " and ".join(f"{name} ({span})" for name, span in spans)

    def facts(self) -> dict[str, str]:
        persons = describe_sampled(self.weights) if self.sampled else f"{self.counts.sum():,.10g}"
        facts = {"persons": persons, "scores": self.ranges()}
        if self.strata is not None:
            facts["covariates"] = f"{', '.join(self.strata)}; {len(self.strata)} combinations"
        return facts

    def notes(self) -> list[str]:
        absent = int(np.sum(self.cells < 0))
        lacking = "a score" if self.strata is None else "a score or a covariate"
        return [f"Left out for lack of {lacking}: {count(absent, 'row')}."] if absent else []


def margins(tables: Array, dimensions: int) -> list[Array]:
    """Each score's own distribution, from tables that lie along the last one or two axes."""
    return [tables] if dimensions == 1 else [tables.sum(axis=-1), tables.sum(axis=-2)]


def as_tuple(value: Any) -> tuple[Any, ...]:
    """One setting or several, as a tuple."""
    several = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
    return tuple(value) if several else (value,)

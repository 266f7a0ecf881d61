"""Read total scores, from a row for each person or from a frequency table."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_numbers, locate
from bayespsy.core.inputs.frames import as_frame, is_unnamed
from bayespsy.core.inputs.options import count, listing, quote, whole_number
from bayespsy.core.inputs.responses.weights import describe_sampled, read_weighting
from bayespsy.core.record import Array, Record, replace, saved

MAX_SCORE = 5000
MAX_CELLS = 1_000_000


class Scores(Record, tag="scores"):
    """Checked total scores on one form or two.

    ``cells`` is each row's place in the flattened table of scores, or -1 if it lacks a score.
    """

    names: tuple[str, ...] = saved("names")
    shape: tuple[int, ...] = saved("shape")
    cells: Array = saved("cells")
    weights: Array = saved("weights")
    persons: pd.Index = saved("persons")
    #: Whether the weights are sampling weights, with the mean one, and not counts.
    sampled: bool = saved("sampled", default=False)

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
        pairs = zip(margins(squares, forms), margins(self.frequencies, forms), strict=True)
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
        if len(self.shape) == 1 or self.shape[1] >= self.shape[0]:
            raise ModelError(
                "An internal anchor needs two columns: the total, anchor included, and then the "
                f"shorter anchor. Here the scores are {self.ranges()}."
            )
        bad = ~self.possible(True).ravel()[self.cells] & (self.weights > 0)
        if bad.any():
            total, anchor = np.unravel_index(self.cells[bad][0], self.shape)
            raise DataError(
                f"{self.names[0]!r} is {total} and {self.names[1]!r} is {anchor} in row "
                f"{quote(self.persons[int(bad.argmax())])}, which is impossible with an internal "
                f"anchor ({count(int(bad.sum()), 'such row')}). Add the anchor to the total, "
                "or drop internal=True."
            )

    def ranges(self) -> str:
        sizes = zip(self.names, self.shape, strict=True)
        return " and ".join(f"{name} (0 to {size - 1})" for name, size in sizes)

    def facts(self) -> dict[str, str]:
        persons = describe_sampled(self.weights) if self.sampled else f"{self.counts.sum():,.10g}"
        return {"persons": persons, "scores": self.ranges()}

    def notes(self) -> list[str]:
        absent = int(np.sum(self.cells < 0))
        return [f"Left out for lack of a score: {count(absent, 'row')}."] if absent else []


def read_scores(data: Any, max_score: Any, weights: Any, sampling_weights: Any = None) -> Scores:
    """Check one or two columns of totals, with a weight or a frequency for each row."""
    frame = as_frame(data, "scores", prefix="score")
    weighting = read_weighting(weights, sampling_weights)
    totals = weighting.other_columns(frame)
    shape = _read_shape(totals, max_score)
    columns = zip(totals.items(), shape, strict=True)
    values = np.array([whole_scores(column, size - 1) for (_, column), size in columns])
    used = ~np.isnan(values).any(axis=0)
    if not used.any():
        raise DataError("No row of scores is complete. Check the file and any filter on it.")
    if (partial := ~used & ~np.isnan(values).all(axis=0)).any():
        first = quote(frame.index[int(partial.argmax())])
        rows = f"{count(int(partial.sum()), 'row')} (first: row {first})"
        warn(DataWarning(f"One of the two scores is missing in {rows}. Such rows are left out."))
    cells = np.ravel_multi_index(tuple(np.nan_to_num(values).astype(int)), shape)
    tabulated = bool(np.bincount(cells[used]).max() == 1)
    person_weights = weighting.read(frame, used, tabulated=tabulated)
    names = tuple(map(str, totals))
    scores = Scores(
        names, shape, np.where(used, cells, -1), person_weights, frame.index, weighting.sampled
    )
    for name, margin in zip(names, margins(scores.frequencies, len(shape)), strict=True):
        if np.count_nonzero(margin) < 2:
            raise DataError(
                f"Everyone has the score {margin.argmax()} on {name!r}. The scores must vary."
            )
    return scores


def whole_scores(column: pd.Series, max_score: int) -> Array:
    """A column as whole numbers from 0 to ``max_score``, with NaN where it is missing."""
    values = as_numbers(column, "Score")
    if (bad := (values < 0) | (values > max_score)).any():
        raise DataError(
            f"Score {quote(column.name)} {locate(column, bad)}, outside 0 to max_score, which is "
            f'{max_score}. Correct it or max_score; if it means "missing", replace it with NaN.'
        )
    if (bad := np.abs(values - values.round()) > 1e-9).any():
        raise DataError(
            f"Score {quote(column.name)} {locate(column, bad)}, which is not a whole number. Use "
            "raw totals; if the test gives half points, double them."
        )
    return values.round()


def margins(tables: Array, dimensions: int) -> list[Array]:
    """Each score's own distribution, from tables that lie along the last one or two axes."""
    return [tables] if dimensions == 1 else [tables.sum(axis=-1), tables.sum(axis=-2)]


def as_tuple(value: Any) -> tuple[Any, ...]:
    """One setting or several, as a tuple."""
    several = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
    return tuple(value) if several else (value,)


def _read_shape(totals: pd.DataFrame, max_score: Any) -> tuple[int, ...]:
    for name in filter(is_unnamed, totals):
        raise DataError(
            f"Column {quote(name)} is a saved row index, not a score. Drop it, or read the file "
            "with index_col=0."
        )
    hint = "If a column holds frequencies, name it in weights=."
    if totals.shape[1] not in (1, 2):
        raise DataError(
            f"scores must be one column of totals or two, not {totals.shape[1]} "
            f"({listing(totals)}). Select the columns, or sum the items first. {hint}"
        )
    tops = as_tuple(max_score)
    if len(tops) != totals.shape[1]:
        raise ModelError(
            f"max_score needs one number for each column of scores ({listing(totals)}), not "
            f"{quote(max_score)}. {hint}"
        )
    shape = tuple(whole_number(top, "max_score", 1, MAX_SCORE) + 1 for top in tops)
    if np.prod(shape) > MAX_CELLS:
        raise ModelError(
            f"There are {np.prod(shape):,} pairs of scores, and the limit is {MAX_CELLS:,}. Check "
            "max_score, or group the scores."
        )
    return shape

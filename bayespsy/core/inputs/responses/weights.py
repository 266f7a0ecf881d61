"""Read the two kinds of weight: counts of persons, and inverse probabilities of selection."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_weights
from bayespsy.core.inputs.frames import clean_name, column_or_values, get_column
from bayespsy.core.inputs.options import quote
from bayespsy.core.record import Array, Record


class Weighting(Record):
    """The user's ``weights`` or ``sampling_weights``: a column's name, values, or None."""

    given: Any
    sampled: bool

    @property
    def argument(self) -> str:
        return "sampling_weights" if self.sampled else "weights"

    @property
    def named(self) -> bool:
        return isinstance(self.given, str | int | np.integer)

    def other_columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame without the column that holds the weights."""
        if not self.named:
            return frame
        get_column(frame, self.given, self.argument)
        return frame.drop(columns=clean_name(self.given))

    def read(self, frame: pd.DataFrame, used: Array, *, tabulated: bool = False) -> Array:
        """One weight for each row, and zero outside ``used``. Sampling weights get the mean one.

        In a ``tabulated`` frame a row is a score and no person, so a count may be fractional.
        """
        if self.given is None:
            return used.astype(float)
        weights = as_weights(frame, column_or_values(frame, self.given, self.argument), used=used)
        if self.sampled:
            return with_mean_one(weights)
        fractional = np.abs(weights - weights.round()) > 1e-8
        if fractional.any() and not tabulated:
            first = int(fractional.argmax())
            warn(
                DataWarning(
                    f"weights counts persons, but row {quote(frame.index[first])} has "
                    f"{weights[first]:.4g}. If these are survey weights, pass them as "
                    "sampling_weights= instead: taken as counts, they give wrong errors and tests."
                )
            )
        return weights


def read_weighting(weights: Any, sampling_weights: Any) -> Weighting:
    """Whichever of the two arguments was given."""
    if sampling_weights is None:
        return Weighting(weights, sampled=False)
    if weights is not None:
        raise ModelError(
            "Give weights or sampling_weights, not both. Sampling weights need one row a person: "
            "repeat each row by its count, as in data.loc[data.index.repeat(counts)]."
        )
    return Weighting(sampling_weights, sampled=True)


def with_mean_one(weights: Array) -> Array:
    """The weights, scaled to sum to the number of persons who have any."""
    return weights / weights[weights > 0].mean() if weights.any() else weights


def describe_sampled(weights: Array) -> str:
    """The persons of a weighted sample, with Kish's effective number."""
    effective = weights.sum() ** 2 / (weights @ weights)
    return f"{np.count_nonzero(weights):,}, with sampling weights (as good as {effective:,.0f})"

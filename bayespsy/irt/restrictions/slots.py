"""The table of a model's parameters, while they are fixed and tied."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import (
    count,
    listing,
    quote,
    real_number,
    suggest,
)
from bayespsy.core.record import Array
from bayespsy.irt.calibration import refuse_disorder
from bayespsy.irt.formats import Formats
from bayespsy.irt.items.base import padding
from bayespsy.irt.population import MOMENTS
from bayespsy.irt.spec import slot_columns


class Slots:
    """The table of a `Structure` while it is filled in. Tied slots have the same ``group``."""

    def __init__(self, model: Formats, labels: tuple[str, ...], categories: Array) -> None:
        self.model, self.categories, self.labels = model, categories, labels
        self.rows = {label: j for j, label in enumerate(labels)}
        self.columns = slot_columns(model, categories)
        shape = len(labels), self.columns["ability_sd"].stop
        self.group = np.arange(np.prod(shape)).reshape(shape)
        #: Each group's fixed value, or NaN.
        self.known = np.full(self.group.size, np.nan)
        self.group[:, -2:] = self.group[0, -2:]
        self.exists = np.ones(shape, bool)
        self.exists[:, self.columns["b"]] = padding(categories) == 0
        if model.has_c:
            self.exists[:, -3], self.known[self.group[~model.guessing, -3]] = model.guessing, 0
        self.group[model.equal_slopes, 0] = self.group[model.equal_slopes.argmax(), 0]
        self.group[model.equal_steps, self.columns["b"]] = self.group[model.equal_steps, 1:2]

    @property
    def values(self) -> Array:
        return self.known[self.group]

    def find(self, name: Any, label: Any) -> Array:
        """The groups of a parameter's slots: all, an item's, or one threshold's."""
        if name not in self.columns:
            raise ModelError(
                f"A {self.model.name.upper()} model has no parameter {quote(name)} to fix or tie. "
                + suggest(name, self.columns)
            )
        group, exists = self.group[:, self.columns[name]], self.exists[:, self.columns[name]]
        if label is None or label == "":
            return np.unique(group[exists])
        if name not in MOMENTS and str(label) in self.rows:
            return pd.unique(group[self.rows[str(label)]][exists[self.rows[str(label)]]])
        item, _, number = str(label).rpartition(", ")
        if name != "b" or item not in self.rows or not number.isdecimal():
            hint = "Give one number." if name in MOMENTS else suggest(label, self.rows)
            raise ModelError(f"{name!r} has no label {quote(label)} to fix or tie. {hint}")
        if not 0 < int(number) < self.categories[self.rows[item]]:
            raise ModelError(
                f"Item {item!r} has no threshold {number}: it has "
                f"{self.categories[self.rows[item]]} categories here. If it has more, use a model "
                "for ratings and list them all in categories=."
            )
        return group[self.rows[item], int(number) - 1, None]

    def tie(self, name: Any, labels: Iterable[Any]) -> None:
        members = [self.find(name, label) for label in labels]
        members = [slots for slots in members if len(slots)]
        if len(members) < 2 or len({len(m) for m in members}) > 1:
            raise ModelError(
                f"To tie {name!r}, list two or more items with equally many categories, not "
                f"{listing(labels)}."
            )
        for together in np.transpose(members):
            self.group[np.isin(self.group, together)] = together.min()
        if (np.diff(np.sort(self.group[self.model.ordered], axis=1)) == 0).any():
            raise ModelError("Two thresholds of one graded item cannot be tied. Merge categories.")

    def fix(self, name: Any, label: Any, value: Any) -> None:
        if name == "c" and name not in self.columns and np.all(value == 0):
            return
        groups = self.find(name, label)
        what = f"The fixed {name}" + (f" of {quote(label)}" if label not in (None, "") else "")
        given = np.ravel(np.array(value, dtype=object))
        given = given[: len(groups)] if pd.isna(given[len(groups) :]).all() else given
        if not len(groups) and np.any(np.array(value, dtype=object) != 0) and len(given):
            raise ModelError(f"{what} has no place: only a 3PL item has c. Give it that model.")
        for_all = len(given) == 1 and (name != "b" or not self.model.ratings)
        if len(given) != len(groups) and not for_all:
            raise ModelError(f"{what} takes {count(len(groups), 'value')}, not {len(given)}.")
        for group, number in zip(groups, np.resize(given, len(groups)), strict=True):
            if pd.isna(number):
                continue
            number, earlier = checked_value(name, number, what), self.known[group]
            if abs(earlier - number) > 1e-12:
                raise ModelError(
                    f"{what} is {number:g}, but the model or another restriction makes it "
                    f"{earlier:g}. Rasch slopes are 1, 1PL slopes are equal, and tied parameters "
                    "take one value."
                )
            self.known[group] = number

    def set_scale(self) -> None:
        """Give abilities the mean 0 and sd 1, unless the fixed parameters set the scale."""
        a, b = self.values[:, 0], self.values[:, self.columns["b"]]
        refuse_disorder(self.labels, a, b, self.model.ordered)
        slopes, places = ~np.isnan(a), len(np.unique(b[~np.isnan(b)]))
        anchored = places > 1 or (places == 1 and slopes.any())
        if not anchored and np.isnan(self.values[0, -2]):
            self.known[self.group[0, -2]] = 0
        has_unit = slopes.all() or self.model.unit_slopes.any()
        if not anchored and not has_unit and np.isnan(self.values[0, -1]):
            self.known[self.group[0, -1]] = 1


def checked_value(name: str, value: Any, what: str) -> float:
    number = real_number(value, what, 0 if name == "ability_sd" else -np.inf)
    if name == "c" and not 0 <= number < 1:
        raise ModelError(f"{what} is a probability, from 0 to below 1, not {number:g}.")
    if name == "a" and number == 0:
        raise ModelError(f"{what} cannot be 0, which leaves b without meaning. Drop the item.")
    return number

"""Read the arguments ``fixed`` and ``tied``."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.options import (
    as_array,
    choose,
    count,
    listing,
    quote,
    real_number,
    suggest,
)
from bayespsy.core.inputs.responses import MAX_CATEGORIES, Responses
from bayespsy.core.record import Array, replace
from bayespsy.irt.calibration import common_steps, near_names, refuse_disorder
from bayespsy.irt.formats import Formats
from bayespsy.irt.items import ITEM_MODELS
from bayespsy.irt.items.base import padding
from bayespsy.irt.population import MOMENTS, Population
from bayespsy.irt.spec import FIXED, Structure, numbered, slot_columns

#: A fixed parameter's name, its label or None, and its value.
Entry = tuple[Any, Any, Any]

_THRESHOLD = re.compile(r"b(\d+)")
_PARAMETER = re.compile(r"[ac]|b\d*")


def read_structure(
    model: Formats, data: Responses, fixed: Any, tied: Any, population: Population | None
) -> Structure:
    """The model's slots under the user's restrictions, if these leave it identified."""
    slots = _Slots(model, data.labels, data.categories)
    for name, group in _ties(tied, slots.labels):
        slots.tie(name, group)
    for label in np.array(slots.labels)[model.unit_slopes]:
        slots.fix("a", label, 1.0)
    entries, tau = _take_steps(list(_entries(fixed, slots)), slots)
    by_group = np.full((len(population.values) if population else 1, 2), np.nan)
    for name, label, value in entries:
        if population and name in MOMENTS and label not in (None, ""):
            if place := population.number(label):
                by_group[place, MOMENTS.index(name)] = _checked(name, value, f"The fixed {name}")
                continue
            label = None
        slots.fix(name, label, value)
    slots.set_scale()
    kinds = model.kinds if model.mixed else ()
    table = (
        numbered(slots.group, slots.exists & np.isnan(slots.values), slots.columns),
        slots.values,
    )
    structure = Structure(model.name, slots.labels, data.categories, *table, kinds, tau)
    if population:
        by_group[0], values = slots.values[0, -2:], slots.values.copy()
        values[:, -2:] = structure.scale
        source = np.where(np.isnan(values), structure.source, FIXED)
        population = replace(population, values=by_group)
        structure = replace(structure, source=source, values=values, population=population)
    _refuse_unidentified(structure)
    return structure


def with_sizes_of(model: Formats, data: Responses) -> Responses:
    """The responses, if each item's categories suit its model. RSM items get the scale's."""
    for label, own, size in zip(data.labels, model.models, data.categories, strict=True):
        if size > 2 and not own.ratings:
            raise DataError(
                f"Item {label!r} has {size} categories, but a {own.adjective} item has two. For "
                'partial credit or ratings, give it "gpcm", "pcm" or "grm".'
            )
    most = data.categories[model.equal_steps].max(initial=2)
    short = model.equal_steps & (data.categories < most)
    if not short.any():
        return data
    declared = [bool(answers) for answers in data.declared or [None] * len(short)]
    names = listing(np.array(data.labels)[short])
    if (short & (declared | (data.categories < max(most - 1, 3)))).any():
        raise DataError(
            f"RSM items share one scale, but {names} have fewer than its {most} categories. If "
            'those were offered, list them in categories=. If the scales differ, use "pcm".'
        )
    warn(
        DataWarning(
            f"No one chose the highest category on {names}. The RSM gives them all {most} "
            'categories of the scale: if they have fewer, use "pcm".'
        )
    )
    return replace(data, categories=np.where(short, most, data.categories))


def fixed_sizes(fixed: Any) -> dict[str, int]:
    """By label, how many categories the thresholds in ``fixed`` give an item at least."""
    sizes: dict[str, int] = {}
    given = fixed.to_dict() if isinstance(fixed, pd.DataFrame) else fixed
    if not isinstance(given, Mapping | pd.Series):
        return sizes
    by_item = [key for key, _ in given.items() if not _PARAMETER.fullmatch(str(key))]
    for name, label, value in _nested_entries(given, by_item):
        known = np.flatnonzero(pd.notna(np.ravel(np.array(value, dtype=object))))
        if name == "b" and label is not None and known.size:
            item, _, number = str(label).rpartition(", ")
            if not item or not number.isdecimal():
                item, number = str(label), known[-1] + 1
            sizes[item] = min(max(sizes.get(item, 2), int(number) + 1), MAX_CATEGORIES)
    return sizes


class _Slots:
    """The table of a `Structure` while it is filled in. Tied slots have the same ``group``."""

    def __init__(self, model: Formats, labels: tuple[str, ...], categories: Array) -> None:
        self.model, self.categories, self.labels = model, categories, labels
        self.rows = {label: j for j, label in enumerate(labels)}
        self.columns = slot_columns(model, categories)
        self.values = np.full((len(labels), self.columns["ability_sd"].stop), np.nan)
        self.group = np.arange(self.values.size).reshape(self.values.shape)
        self.group[:, -2:] = self.group[0, -2:]
        self.exists = np.ones(self.values.shape, bool)
        self.exists[:, self.columns["b"]] = padding(categories) == 0
        if model.has_c:
            self.exists[:, -3], self.values[~model.guessing, -3] = model.guessing, 0
        self.group[model.equal_slopes, 0] = self.group[model.equal_slopes.argmax(), 0]
        self.group[model.equal_steps, self.columns["b"]] = self.group[model.equal_steps, 1:2]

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
            number, earlier = _checked(name, number, what), self.values[self.group == group][0]
            if abs(earlier - number) > 1e-12:
                raise ModelError(
                    f"{what} is {number:g}, but the model or another restriction makes it "
                    f"{earlier:g}. Rasch slopes are 1, 1PL slopes are equal, and tied parameters "
                    "take one value."
                )
            self.values[self.group == group] = number

    def set_scale(self) -> None:
        """Give abilities the mean 0 and sd 1, unless the fixed parameters set the scale."""
        a, b = self.values[:, 0], self.values[:, self.columns["b"]]
        refuse_disorder(self.labels, a, b, self.model.ordered)
        slopes, places = ~np.isnan(a), len(np.unique(b[~np.isnan(b)]))
        anchored = places > 1 or (places == 1 and slopes.any())
        if not anchored and np.isnan(self.values[0, -2]):
            self.values[:, -2] = 0
        has_unit = slopes.all() or self.model.unit_slopes.any()
        if not anchored and not has_unit and np.isnan(self.values[0, -1]):
            self.values[:, -1] = 1


def _take_steps(entries: list[Entry], slots: _Slots) -> tuple[list[Entry], Array | None]:
    """Turn the fixed thresholds of RSM items into their locations, and the steps they share."""
    rated = np.array(slots.labels)[slots.model.equal_steps].tolist()
    if not rated:
        return entries, None
    n = slots.categories[slots.model.equal_steps].max() - 1
    others, known = [], dict[str, Array]()
    for name, label, value in entries:
        item, _, number = str(label).rpartition(", ")
        values = as_array(value).ravel()
        if name == "b" and item in rated and number in map(str, range(1, n + 1)):
            known.setdefault(item, np.full(n, np.nan))[int(number) - 1] = real_number(value, "b")
        elif name == "b" and str(label) in rated and len(values) == n > 1:
            known[str(label)] = values
        elif name == "tau" and len(values) == n and abs(values.sum()) < 0.02:
            known[""] = values
        elif name == "tau":
            raise ModelError(f"The fixed tau takes all {n} steps, as a list that sums to zero.")
        else:
            others.append((name, label, value))
    if partly := [item for item, b in known.items() if np.isnan(b).any()]:
        raise ModelError(
            f"Fix all thresholds of the RSM item {partly[0]!r}, or its one location b."
        )
    others += [("b", item, b.mean()) for item, b in known.items() if item]
    return others, common_steps(np.array(list(known.values())))[:-1] if known else None


def _checked(name: str, value: Any, what: str) -> float:
    number = real_number(value, what, 0 if name == "ability_sd" else -np.inf)
    if name == "c" and not 0 <= number < 1:
        raise ModelError(f"{what} is a probability, from 0 to below 1, not {number:g}.")
    if name == "a" and number == 0:
        raise ModelError(f"{what} cannot be 0, which leaves b without meaning. Drop the item.")
    return number


def _entries(fixed: Any, slots: _Slots) -> Iterator[Entry]:
    """Each (parameter, label or None, value) in any of the forms that ``fixed`` takes."""
    if isinstance(fixed, pd.DataFrame):
        fixed = _table_entries(fixed, slots)
    if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
        raise ModelError(
            "fixed takes rows of an earlier fit's items, or a dict such as {'c': 0.2} or "
            f"{{'b': {{'item1': 0.5}}}}, not {quote(fixed)}."
        )
    given = {} if fixed is None else fixed
    by_item = [
        key for key, _ in given.items() if key not in slots.columns and str(key) in slots.rows
    ]
    return _nested_entries(given, by_item)


def _nested_entries(fixed: Any, by_item: list[Any]) -> Iterator[Entry]:
    """The entries of a mapping whose keys are parameters, except those in ``by_item``."""
    for key, value in fixed.items():
        nested = isinstance(value, Mapping | pd.Series)
        if isinstance(key, tuple) and len(key) == 2:
            yield _entry(key[0], key[1], value)
        elif nested and key in by_item:
            yield from (_entry(name, key, number) for name, number in value.items())
        elif nested:
            yield from (_entry(key, label, number) for label, number in value.items())
        else:
            yield key, None, value


def _table_entries(fixed: pd.DataFrame, slots: _Slots) -> dict[tuple[Any, Any], Any]:
    shared = fixed[fixed.index.map(str).isin(slots.rows)]
    _warn_of_near_names(fixed.index, slots.labels)
    if shared.empty:
        raise ModelError(
            f"No row of fixed names one of the items, {listing(slots.rows, 3)}. Index it by "
            "item, as a fit's items are."
        )
    if shared.index.has_duplicates:
        twice = shared.index[shared.index.duplicated()]
        raise ModelError(f"fixed has several rows for {listing(twice)}. Keep one for each item.")
    # An item that had fewer categories in the earlier calibration is another item.
    places = shared[[name for name in shared if _THRESHOLD.fullmatch(str(name))]]
    for label, n in places.notna().sum(axis=1).items():
        if 0 < n < slots.categories[slots.rows[str(label)]] - 1:
            raise ModelError(
                f"Item {quote(label)} has fewer thresholds in fixed than these responses need. "
                "Score it as in the earlier calibration, or leave it out of fixed."
            )
    _warn_of_other_models(shared.get("model", fixed.attrs.get("model")), shared.index, slots)
    columns = shared.drop(columns="model", errors="ignore").dropna(axis=1, how="all").items()
    return {(name, label): x for name, column in columns for label, x in column.items()}


def _warn_of_near_names(rows: pd.Index, labels: tuple[str, ...]) -> None:
    if pairs := near_names(list(rows.map(str)), labels):
        warn(
            DataWarning(
                f"The rows {listing(pairs)} of fixed are not used, because the items "
                f"{listing(pairs.values())} differ from them in case or spaces. If they are the "
                "same items, rename them."
            )
        )


def _warn_of_other_models(stated: Any, rows: pd.Index, slots: _Slots) -> None:
    """A graded item's thresholds are not a partial credit item's, though they look alike."""
    unlike = {}
    for label, kind in pd.Series(stated, rows, dtype=object).dropna().items():
        j, theirs = slots.rows[str(label)], ITEM_MODELS[choose(kind, ITEM_MODELS, "model")]
        ours = slots.model.models[j]
        if not ours.has_curves_of(theirs, slots.categories[j]):
            unlike[label] = theirs, ours
    if unlike:
        theirs, ours = next(iter(unlike.values()))
        warn(
            DataWarning(
                f"The fixed items {listing(unlike)} were calibrated as {theirs.adjective} items, "
                f"and are {ours.adjective} items here, where the same numbers give other curves. "
                f'That puts the scale wrong: give them the model "{theirs.name}".'
            )
        )


def _entry(name: Any, label: Any, value: Any) -> Entry:
    """A column such as b2 stands for the second threshold, and is NaN where there is none."""
    label = ", ".join(map(str, label)) if isinstance(label, tuple) else label
    if threshold := _THRESHOLD.fullmatch(str(name)):
        absent = np.ndim(value) == 0 and pd.isna(value)
        return ("a", label, np.nan) if absent else ("b", f"{label}, {threshold[1]}", value)
    return name, label, value


def _ties(tied: Any, labels: tuple[str, ...]) -> Iterator[tuple[Any, list[Any]]]:
    """Each (parameter, labels that share one value)."""
    if tied is None:
        return
    if not isinstance(tied, Mapping):
        names = tied if is_list_like(tied) else [tied]
        tied = {str(name): labels for name in names}
    for name, groups in tied.items():
        if name in MOMENTS or not is_list_like(groups):
            raise ModelError(
                "tied takes an item parameter, such as 'c', or lists of the items that share one, "
                "such as {'a': [['item1', 'item2'], ['item3', 'item4']]}."
            )
        groups = list(groups)
        for group in groups if groups and all(map(is_list_like, groups)) else [groups]:
            yield name, list(group)


def _refuse_unidentified(structure: Structure) -> None:
    size, items = structure.layout.size, len(structure.labels)
    if size == 0:
        raise ModelError("Every parameter is fixed. Leave ability_mean or ability_sd to estimate.")
    if structure.population:
        # Each further mean and sd brings data of its own.
        size -= structure.population.size - np.isnan(structure.population.values[0]).sum()
    # One or two items show no more than the strength of the association within their one pair.
    spreads = len(set(structure.source[:, [0, -1]].ravel()) - {FIXED})
    loose = structure.free[:, structure.columns["b"]].any(axis=1).all() and spreads >= items
    if np.log(size + 1) > np.log(structure.categories).sum() + 1e-9 or (items < 3 and loose):
        raise ModelError(
            f"{count(items, 'item')} cannot identify a {structure.kind.upper()} model with "
            f"{count(size, 'parameter')}. Add items, or choose a simpler model: the Rasch model "
            "and the 1PL need two items, the 3PL four, and the others three."
        )

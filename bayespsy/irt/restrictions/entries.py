"""The forms that the arguments ``fixed`` and ``tied`` take."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inputs.options import (
    as_array,
    choose,
    listing,
    quote,
    real_number,
)
from bayespsy.core.inputs.responses import MAX_CATEGORIES
from bayespsy.core.record import Array
from bayespsy.irt.calibration import common_steps, near_names
from bayespsy.irt.items import ITEM_MODELS
from bayespsy.irt.population import MOMENTS
from bayespsy.irt.restrictions.slots import Slots

#: A fixed parameter's name, its label or None, and its value.
Entry = tuple[Any, Any, Any]

_THRESHOLD = re.compile(r"b(\d+)")
_PARAMETER = re.compile(r"[ac]|b\d*")


def fixed_sizes(fixed: Any) -> dict[str, int]:
    """By label, how many categories the thresholds in ``fixed`` give an item at least."""
    sizes: dict[str, int] = {}
    given = fixed.to_dict() if isinstance(fixed, pd.DataFrame) else fixed
    if not isinstance(given, Mapping | pd.Series):
        return sizes
    by_item = {key for key, _ in given.items() if not _PARAMETER.fullmatch(str(key))}
    for name, label, value in _nested_entries(given, by_item):
        known = np.flatnonzero(pd.notna(np.ravel(np.array(value, dtype=object))))
        if name == "b" and label is not None and known.size:
            item, _, number = str(label).rpartition(", ")
            if not item or not number.isdecimal():
                item, number = str(label), known[-1] + 1
            sizes[item] = min(max(sizes.get(item, 2), int(number) + 1), MAX_CATEGORIES)
    return sizes


def take_steps(entries: list[Entry], slots: Slots) -> tuple[list[Entry], Array | None]:
    """Turn the fixed thresholds of RSM items into their locations, and the steps they share."""
    rated = set(np.array(slots.labels)[slots.model.equal_steps].tolist())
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


def read_entries(fixed: Any, slots: Slots) -> Iterator[Entry]:
    """Each (parameter, label or None, value) in any of the forms that ``fixed`` takes."""
    if isinstance(fixed, pd.DataFrame):
        fixed = _table_entries(fixed, slots)
    if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
        raise ModelError(
            "fixed takes rows of an earlier fit's items, or a dict such as {'c': 0.2} or "
            f"{{'b': {{'item1': 0.5}}}}, not {quote(fixed)}."
        )
    given = {} if fixed is None else fixed
    by_item = {
        key for key, _ in given.items() if key not in slots.columns and str(key) in slots.rows
    }
    return _nested_entries(given, by_item)


def _nested_entries(fixed: Any, by_item: set[Any]) -> Iterator[Entry]:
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


def _table_entries(fixed: pd.DataFrame, slots: Slots) -> dict[tuple[Any, Any], Any]:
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


def _warn_of_other_models(stated: Any, rows: pd.Index, slots: Slots) -> None:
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


def read_ties(tied: Any, labels: tuple[str, ...]) -> Iterator[tuple[Any, list[Any]]]:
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

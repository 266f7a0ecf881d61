"""Which of a model's parameters are free, and where each lies in its vector."""

from functools import cached_property
from typing import Any

import numpy as np

from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.record import Array, Record
from bayespsy.irt.curves import RATINGS
from bayespsy.irt.items import Items

FIXED = -1
_SUPPORT: dict[str, Any] = {"c": "unit", "ability_sd": "positive"}


class Structure(Record, tag="irt-structure"):
    """A table of *slots*, one row an item, and what fills each.

    The columns are a, each b, c in the 3PL, and the group's mean and sd, which all rows share.
    ``source`` is a slot's place in the vector of free parameters, or `FIXED`; tied slots have the
    same place. ``values`` holds the fixed values, and NaN elsewhere.
    """

    kind: str
    labels: tuple[str, ...]
    categories: Array
    source: Array
    values: Array

    @cached_property
    def columns(self) -> dict[str, slice]:
        return slot_columns(self.kind, self.categories)

    @cached_property
    def free(self) -> Array:
        return self.source != FIXED

    @cached_property
    def own(self) -> Array:
        """The free slots that are tied to no other, and belong to the item."""
        uses = np.bincount(self.source[self.free])
        return self.free & (uses[self.source] == 1) & (np.arange(self.source.shape[1])[::-1] > 1)

    @cached_property
    def scale(self) -> tuple[float, float]:
        """A rough origin and unit of ability, read off the fixed values, for starts and priors."""
        a, b, (mean, sd) = self.values[:, 0], self.values[:, self.columns["b"]], self.values[0, -2:]
        a, b = a[~np.isnan(a)], b[~np.isnan(b)]
        if np.isnan(sd):
            sd = 1 / np.median(np.abs(a)) if a.size else max(b.std(), 1)
        return float(np.median(b) if np.isnan(mean) else mean), float(sd)

    def central_slots(self) -> Array:
        """The slots with the fixed values, and unremarkable ones for the rest."""
        origin, unit = self.scale
        typical = {"a": 1 / unit, "c": 0.1, "ability_sd": unit}
        row = [
            typical.get(n, origin)
            for n, at in self.columns.items()
            for _ in range(at.start, at.stop)
        ]
        return np.where(np.isnan(self.values), row, self.values)

    def slots(self, vectors: Array) -> Array:
        """(..., item, slot), from vectors of the free parameters."""
        return np.where(self.free, vectors[..., self.source], self.values)

    def items(self, vectors: Array) -> Items:
        slots = self.slots(vectors)
        a, b = slots[..., 0], slots[..., self.columns["b"]]
        c = slots[..., 2] if self.kind == "3pl" else np.zeros_like(a)
        mean, sd = slots[..., 0, -2], slots[..., 0, -1]
        return Items(self.kind, self.labels, self.categories, a, b, c, mean, sd)

    def layout(self) -> Layout:
        names = [name for name, columns in self.columns.items() if self.free[:, columns].any()]
        parameters = (Parameter(n, self._coords(n), _SUPPORT.get(n, "real")) for n in names)
        return Layout(tuple(parameters))

    def slot_label(self, name: str, item: int, column: int) -> str:
        """The label of a slot, whose ``column`` counts within the parameter."""
        rated = name == "b" and self.kind in RATINGS
        return f"{self.labels[item]}, {column + 1}" if rated else self.labels[item]

    def _coords(self, name: str) -> dict[str, tuple[str | int, ...]]:
        source, own = self.source[:, self.columns[name]], self.own[:, self.columns[name]]
        if own.all() and name == "b" and self.kind in RATINGS:
            return {"item": self.labels, "threshold": tuple(range(1, source.shape[1] + 1))}
        if own.all():
            return {"item": self.labels}
        if (source == source[0, 0]).all():
            return {}
        groups: dict[int, list[str]] = {}
        for j, k in np.argwhere(source != FIXED).tolist():
            groups.setdefault(source[j, k], []).append(self.slot_label(name, j, k))
        return {f"{name}_label": tuple(" = ".join(groups[place]) for place in sorted(groups))}


def slot_columns(kind: str, categories: Array) -> dict[str, slice]:
    """Each parameter's columns in the table of slots."""
    widths = {"a": 1, "b": int(categories.max()) - 1, "c": int(kind == "3pl")}
    widths |= {"ability_mean": 1, "ability_sd": 1}
    ends = np.cumsum(list(widths.values())).tolist()
    return {n: slice(end - w, end) for (n, w), end in zip(widths.items(), ends, strict=True) if w}

"""The checked responses, and which parameters are free, fixed or tied."""

from functools import cached_property
from typing import Any

import numpy as np

from bayespsy.core.bayes.priors import Assignment
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.inputs.options import count
from bayespsy.core.inputs.responses import MISSING, Responses
from bayespsy.core.inputs.responses.weights import describe_sampled
from bayespsy.core.record import Array, Record, saved
from bayespsy.irt.calibration import Items
from bayespsy.irt.items import ITEM_MODELS
from bayespsy.irt.items.base import ItemModel

FIXED = -1
_SUPPORT: dict[str, Any] = {"c": "unit", "ability_sd": "positive"}


class Structure(Record, tag="irt-structure"):
    """A table of *slots*, one row an item, and what fills each.

    The columns are a, each b, c in the 3PL, and the group's mean and sd, which all rows share.
    ``source`` is a slot's place in the vector of free parameters, or `FIXED`; tied slots have the
    same place. ``values`` holds the fixed values, and NaN elsewhere.
    """

    kind: str = saved("kind")
    labels: tuple[str, ...] = saved("labels")
    categories: Array = saved("categories")
    source: Array = saved("source")
    values: Array = saved("values")

    @property
    def model(self) -> ItemModel:
        return ITEM_MODELS[self.kind]

    @cached_property
    def columns(self) -> dict[str, slice]:
        return slot_columns(self.model, self.categories)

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
        widths = [at.stop - at.start for at in self.columns.values()]
        row = np.repeat([typical.get(name, origin) for name in self.columns], widths)
        return np.where(np.isnan(self.values), row, self.values)

    def slots(self, vectors: Array) -> Array:
        """(..., item, slot), from vectors of the free parameters."""
        return np.where(self.free, vectors[..., self.source], self.values)

    def items(self, vectors: Array) -> Items:
        """The items for vectors in the layout, with fixed and tied parameters filled in."""
        slots = self.slots(vectors)
        a, b = slots[..., 0], slots[..., self.columns["b"]]
        c = slots[..., 2] if self.model.guessing else np.zeros_like(a)
        mean, sd = slots[..., 0, -2], slots[..., 0, -1]
        return Items(self.kind, self.labels, self.categories, a, b, c, mean, sd)

    @cached_property
    def layout(self) -> Layout:
        names = [name for name, columns in self.columns.items() if self.free[:, columns].any()]
        return Layout(tuple(Parameter(n, self._coords(n), _SUPPORT.get(n, "real")) for n in names))

    def _coords(self, name: str) -> dict[str, tuple[str | int, ...]]:
        source, own = self.source[:, self.columns[name]], self.own[:, self.columns[name]]
        rated = name == "b" and self.model.ratings
        if own.all() and rated:
            return {"item": self.labels, "threshold": tuple(range(1, source.shape[1] + 1))}
        if own.all():
            return {"item": self.labels}
        if (source == source[0, 0]).all():
            return {}
        groups: dict[int, list[str]] = {}
        for j, k in np.argwhere(source != FIXED).tolist():
            label = f"{self.labels[j]}, {k + 1}" if rated else self.labels[j]
            groups.setdefault(source[j, k], []).append(label)
        return {f"{name}_label": tuple(" = ".join(groups[place]) for place in sorted(groups))}


class Spec(Record, tag="irt-spec"):
    """Responses, the model's parameters, and the user's priors for them."""

    responses: Responses = saved("responses")
    structure: Structure = saved("structure")
    priors: tuple[Assignment, ...] = saved("priors")

    def title(self) -> str:
        return self.structure.model.title

    def facts(self) -> dict[str, str]:
        data, structure = self.responses, self.structure
        used, total = int(np.count_nonzero(data.weights)), data.weights.sum()
        persons = f"{used:,}" + (f", with the total weight {total:,.10g}" if total != used else "")
        if data.sampled:
            persons = describe_sampled(data.weights)
        if used < len(data.weights):
            persons += f" (and {len(data.weights) - used:,} without answers or weight)"
        span = " to ".join(map(str, sorted({data.categories.min(), data.categories.max()})))
        facts = {"persons": persons, "items": f"{len(data.items):,}, with {span} categories"}
        if gaps := (data.codes == MISSING).mean(axis=1) @ data.weights / total:
            facts["missing"] = f"{gaps:.1%} of responses"
        mean, sd = ("estimated" if np.isnan(x) else f"{x:.4g}" for x in structure.values[0, -2:])
        facts["ability"] = f"normal, mean {mean}, sd {sd}"
        masks = {"fixed": ~np.isnan(structure.values), "tied": structure.free & ~structure.own}
        names = "bc" if structure.model.unit_slopes or structure.model.equal_slopes else "abc"
        for title, mask in masks.items():
            sizes = {n: int(mask[:, at].any(axis=1).sum()) for n, at in structure.columns.items()}
            if parts := [f"{n} of {count(sizes[n], 'item')}" for n in names if sizes.get(n)]:
                facts[title] = ", ".join(parts)
        return facts

    def notes(self) -> list[str]:
        return self.responses.notes()


def slot_columns(model: ItemModel, categories: Array) -> dict[str, slice]:
    """Each parameter's columns in the table of slots."""
    widths = {"a": 1, "b": int(categories.max()) - 1, "c": int(model.guessing)}
    widths |= {"ability_mean": 1, "ability_sd": 1}
    ends = np.cumsum(list(widths.values())).tolist()
    return {n: slice(end - w, end) for (n, w), end in zip(widths.items(), ends, strict=True) if w}

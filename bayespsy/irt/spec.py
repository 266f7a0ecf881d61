"""The checked responses, and which parameters are free, fixed or tied."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.bayes.priors import Assignment
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.inputs.responses import MAX_ITEMS, Responses
from bayespsy.core.inputs.responses.sheets import answer_counts
from bayespsy.core.inputs.responses.weights import describe_sampled
from bayespsy.core.record import Array, Record, saved
from bayespsy.irt.calibration import Items
from bayespsy.irt.formats import Formats, formats_of
from bayespsy.irt.population import Grid, Members, Population, covering_grid, own_grid

FIXED = -1
#: Beyond so many parameters, fitting and the usual errors do without a dense matrix.
MAX_DENSE = 5000
#: Up to so many items times categories of the longest, such a matrix is still made on request.
_MOST_CELLS = 10_000
_SUPPORT: dict[str, Any] = {"c": "unit", "ability_sd": "positive"}


class Structure(Record, tag="irt-structure"):
    """A table of *slots*, one row an item, and what fills each.

    The columns are a, each b, c in the 3PL, and the group's mean and sd, which all rows share.
    ``source`` is a slot's place in the vector of free parameters, or `FIXED`; tied slots have the
    same place. ``values`` holds the fixed values, and NaN elsewhere.

    A rating scale item's slots b all hold its location, and `slots` adds the steps ``tau``. Those
    sum to zero, so the last is no parameter.

    With a ``population``, the means and sds are its parameters, which come last in the vector. The
    last two columns then hold a fixed origin and unit.
    """

    kind: str = saved("kind")
    labels: tuple[str, ...] = saved("labels")
    categories: Array = saved("categories")
    source: Array = saved("source")
    values: Array = saved("values")
    #: In a mixed test, the name of each item's model.
    kinds: tuple[str, ...] = saved("kinds", default=())
    #: The rating scale's steps, if they are fixed.
    tau: Array | None = saved("tau", default=None)
    population: Population | None = saved("population", default=None)

    @cached_property
    def model(self) -> Formats:
        return formats_of(self.kinds or (self.kind,) * len(self.labels))

    @cached_property
    def steps(self) -> Array:
        """(item, slot, element of ``tau``): what each adds to the slots."""
        rated = np.flatnonzero(self.model.equal_steps)
        n = self.categories[rated].max(initial=2) - 2
        steps = np.zeros((*self.source.shape, n))
        steps[rated, 1 : n + 2] = np.vstack([np.eye(n), -np.ones(n)])
        return steps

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

    @property
    def given(self) -> Array:
        """The slots that the user fixed, and not the item's model."""
        given = ~np.isnan(self.values)
        given[:, 0] &= ~self.model.unit_slopes
        if self.model.has_c:
            given[:, -3] &= self.model.guessing
        return given

    @property
    def tied(self) -> Array:
        """The slots that the user tied, and not the item's model."""
        tied, first = self.free & ~self.own, self.source[:, 1]
        tied[:, 0] &= ~self.model.equal_slopes
        alone = np.bincount(first - FIXED)[first - FIXED] == 1
        tied[self.model.equal_steps & alone, self.columns["b"]] = False
        return tied

    @cached_property
    def scale(self) -> tuple[float, float]:
        """A rough origin and unit of ability, read off the fixed values, for starts and priors."""
        a, b, (mean, sd) = self.values[:, 0], self.values[:, self.columns["b"]], self.values[0, -2:]
        a, b = a[~np.isnan(a)], b[~np.isnan(b)]
        if np.isnan(sd):
            sd = 1 / np.median(np.abs(a)) if a.size else max(b.std(), 1)
        return float(np.median(b) if np.isnan(mean) else mean), float(sd)

    def refuse_large(self, what: str) -> None:
        """Refuse what needs a matrix of all parameters, if a bank has too many for that."""
        items = len(self.labels)
        bank = items > MAX_ITEMS or items * self.categories.max() > _MOST_CELLS
        if bank and self.layout.size > MAX_DENSE:
            raise ModelError(
                f"{what} needs a matrix of all {self.layout.size:,} parameters, and in a bank the "
                f"limit is {MAX_DENSE:,}. fit() and its se() have no such limit. For the rest, fit "
                "some of the items, with others held at their estimates by fixed=."
            )

    def central_slots(self) -> Array:
        """The slots with the fixed values, and unremarkable ones for the rest."""
        origin, unit = self.scale
        typical = {"a": 1 / unit, "c": 0.1, "ability_sd": unit}
        widths = [at.stop - at.start for at in self.columns.values()]
        row = np.repeat([typical.get(name, origin) for name in self.columns], widths)
        return np.where(np.isnan(self.values), row, self.values)

    def slots(self, vectors: Array) -> Array:
        """(..., item, slot), from vectors of the free parameters."""
        slots = np.where(self.free, vectors[..., self.source], self.values)
        if not self.steps.size:
            return slots
        tau = vectors[..., self.layout.slices["tau"]] if self.tau is None else self.tau
        return slots + np.tensordot(tau, self.steps, (-1, -1))

    def items(self, vectors: Array, group: int | None = 0) -> Items:
        """The items for vectors in the layout, with a group's abilities; all persons' for None."""
        slots = self.slots(vectors)
        a, b = slots[..., 0], slots[..., self.columns["b"]]
        c = slots[..., -3] if self.model.has_c else np.zeros_like(a)
        mean, sd = slots[..., 0, -2], slots[..., 0, -1]
        if self.population:
            mean, sd = self.population.spread(vectors, group)
        return Items(self.kind, self.labels, self.categories, a, b, c, mean, sd, self.kinds)

    def grid(self, vector: Array, members: Members | None, fineness: float = 1.0) -> Grid:
        """The grid, with the priors of these members of the population."""
        if self.population is None or members is None:
            return own_grid(self.items(vector))
        return covering_grid(self.items(vector), *self.population.priors(vector, members), fineness)

    @cached_property
    def layout(self) -> Layout:
        names = [name for name, columns in self.columns.items() if self.free[:, columns].any()]
        parameters = [Parameter(n, self._coords(n), _SUPPORT.get(n, "real")) for n in names]
        if self.steps.size and self.tau is None:
            parameters.append(Parameter("tau", {"step": tuple(range(1, self.steps.shape[2] + 1))}))
        return Layout((*parameters, *(self.population.parameters if self.population else ())))

    def _coords(self, name: str) -> dict[str, tuple[str | int, ...]]:
        source, own = self.source[:, self.columns[name]], self.own[:, self.columns[name]]
        rated = name == "b" and self.model.ratings
        if own.all() and rated:
            return {"item": self.labels, "threshold": tuple(range(1, source.shape[1] + 1))}
        if own.all():
            return {"item": self.labels}
        having = source[self.model.guessing] if name == "c" else source
        if (having == having[0, 0]).all() and (len(having) > 1 or not own.any()):
            return {}
        groups: dict[int, list[str]] = {}
        for j, k in np.argwhere(source != FIXED).tolist():
            numbered = rated and not self.model.equal_steps[j]
            if numbered or k == 0:
                label = f"{self.labels[j]}, {k + 1}" if numbered else self.labels[j]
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
        if gaps := (1 - answer_counts(data.sheet) / len(data.items)) @ data.weights / total:
            facts["missing"] = f"{gaps:.1%} of responses"
        facts |= _describe_abilities(structure)
        if structure.model.mixed:
            parts = structure.model.parts.items()
            facts["items"] += f" ({', '.join(f'{len(js)} {m.adjective}' for m, js in parts)})"
        masks = {"fixed": structure.given, "tied": structure.tied}
        for title, mask in masks.items():
            sizes = {n: int(mask[:, at].any(axis=1).sum()) for n, at in structure.columns.items()}
            if said := [f"{n} of {count(sizes[n], 'item')}" for n in "abc" if sizes.get(n)]:
                facts[title] = ", ".join(said)
        return facts

    def notes(self) -> list[str]:
        return self.responses.notes()


def _describe_abilities(structure: Structure) -> dict[str, str]:
    population = structure.population
    values = population.values[0] if population else structure.values[0, -2:]
    mean, sd = ("estimated" if np.isnan(x) else f"{x:.4g}" for x in values)
    facts = {"ability": f"normal, mean {mean}, sd {sd}"}
    if population and population.levels:
        facts["ability"] += f" in the reference group, {quote(population.levels[0])}"
        facts["groups"] = listing(population.levels)
    if population and population.design:
        centred = " (numbers centred)" if population.centres.any() else ""
        facts["regression"] = f"{population.design.formula}{centred}; the sd is the residual's"
    return facts


def numbered(ties: Array, free: Array, columns: dict[str, slice]) -> Array:
    """Each free slot's place in the vector: by parameter, and then item by item.

    Slots that have the same number in ``ties`` get the same place.
    """
    source, used = np.full(free.shape, FIXED), 0
    for at in columns.values():
        places, distinct = pd.factorize(ties[:, at][free[:, at]])
        source[:, at][free[:, at]] = used + places
        used += len(distinct)
    return source


def slot_columns(model: Formats, categories: Array) -> dict[str, slice]:
    """Each parameter's columns in the table of slots."""
    widths = {"a": 1, "b": int(categories.max()) - 1, "c": int(model.has_c)}
    widths |= {"ability_mean": 1, "ability_sd": 1}
    ends = np.cumsum(list(widths.values())).tolist()
    return {n: slice(end - w, end) for (n, w), end in zip(widths.items(), ends, strict=True) if w}

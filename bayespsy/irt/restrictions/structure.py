"""Which parameters are free under the user's restrictions, and whether that identifies them."""

from typing import Any

import numpy as np

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.options import (
    count,
    listing,
)
from bayespsy.core.inputs.responses import Responses
from bayespsy.core.record import replace
from bayespsy.irt.formats import Formats
from bayespsy.irt.population import MOMENTS, Population
from bayespsy.irt.restrictions.entries import read_entries, read_ties, take_steps
from bayespsy.irt.restrictions.slots import Slots, checked_value
from bayespsy.irt.spec import FIXED, Structure, numbered


def read_structure(
    model: Formats, data: Responses, fixed: Any, tied: Any, population: Population | None
) -> Structure:
    """The model's slots under the user's restrictions, if these leave it identified."""
    slots = Slots(model, data.labels, data.categories)
    for name, group in read_ties(tied, slots.labels):
        slots.tie(name, group)
    for label in np.array(slots.labels)[model.unit_slopes]:
        slots.fix("a", label, 1.0)
    entries, tau = take_steps(list(read_entries(fixed, slots)), slots)
    by_group = np.full((len(population.values) if population else 1, 2), np.nan)
    for name, label, value in entries:
        if population and name in MOMENTS and label not in (None, ""):
            if place := population.number(label):
                by_group[place, MOMENTS.index(name)] = checked_value(
                    name, value, f"The fixed {name}"
                )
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

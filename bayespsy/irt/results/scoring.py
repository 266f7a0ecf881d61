"""Abilities as tables: of a calibration's persons, or of anyone from known items."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import choose, count, listing
from bayespsy.core.inputs.responses import Responses, read_categories
from bayespsy.core.record import Array, Record
from bayespsy.core.results.display import table
from bayespsy.irt.calibration import Items, near_names
from bayespsy.irt.estimation import abilities
from bayespsy.irt.estimation.patterns import Patterns, distinct_units, patterns_of
from bayespsy.irt.population import Grid, Members, own_grid

SHRINKAGE = (
    "These abilities shrink toward the mean, so their intervals cover too seldom for persons far "
    'from it. A fit\'s "wle" does not shrink.'
)


class Takers(Record):
    """Persons to be scored: the distinct patterns, each person's one, their index, and priors."""

    patterns: Patterns
    unit: Array
    index: pd.Index
    members: Members | None


def takers_of(data: Responses, members: Members | None = None) -> Takers:
    codes, _, unit, members = distinct_units(data.sheet, data.weights, members)
    return Takers(patterns_of(codes, data.categories), unit, data.persons, members)


def ability_table(takers: Takers, items: Items, grid: Grid, method: str) -> pd.DataFrame:
    """By person: ``ability`` and ``se``."""
    estimator = abilities.METHODS[choose(method, abilities.METHODS, "method")]
    with limited_threads():
        theta, errors = estimator(takers.patterns, items, grid)
    unit, index = takers.unit, takers.index
    if (lost := np.isnan(theta + errors)[unit]).any():
        warn(
            DataWarning(
                f"The ability is missing for {count(lost.sum(), 'person')} (rows "
                f'{listing(index[lost], 3)}), whose answers do not determine one. "eap" gives '
                "everyone an estimate."
            )
        )
    notes = [] if method == "wle" else [SHRINKAGE]
    return table({"ability": theta[unit], "se": errors[unit]}, notes, index=index)


def score_responses(
    items: Items, responses: Any, method: str = "eap", categories: Any = None
) -> pd.DataFrame:
    """The abilities of one person or more, who answered any of these items.

    Answers are scored from 0, unless ``categories`` lists them. The prior is the items' group.
    """
    if responses is None:
        raise ModelError("Give responses=: a table with one row a person and one column an item.")
    if isinstance(responses, Mapping) and not any(map(np.ndim, responses.values())):
        responses = pd.Series(responses)
    if isinstance(responses, pd.Series) and responses.index.map(str).isin(items.labels).any():
        responses = responses.to_frame().T.infer_objects()
    declared = dict(zip(items.labels, read_categories(categories, items.labels), strict=True))
    if hasattr(responses, "columns") or isinstance(responses, Mapping):
        responses = as_frame(responses, "responses", prefix="item")
        items = items.select(_items_among([str(name) for name in responses], items.labels))
    elif np.ndim(responses) == 1 and not isinstance(next(iter(responses), ""), str):
        responses = [list(responses)]
    answers = tuple(declared[label] for label in items.labels)
    for label, own, size in zip(items.labels, answers, items.categories, strict=True):
        if own and len(own) != size:
            raise ModelError(
                f"categories lists {len(own)} answers for {label!r}, which has {size}."
            )
    nobody = np.empty((0, len(answers)), np.int8), np.empty(0), pd.Index([])
    known = Responses(*nobody, items.labels, items.categories, 0, None, answers)
    return ability_table(takers_of(known.like(responses)), items, own_grid(items), method)


def _items_among(columns: list[str], labels: tuple[str, ...]) -> list[str]:
    """The items that the responses have. One unknown column may hold strings of answers."""
    known, near = set(labels), near_names(columns, labels)
    present, others = [x for x in columns if x in known], [x for x in columns if x not in known]
    remedy = "If they are items, give them the names that the items have."
    if near:
        remedy = f"They differ only in case or spaces from {listing(near.values())}: rename them."
    if not present and len(columns) > 1:
        raise DataError(f"None of the columns {listing(columns, 3)} is among the items. {remedy}")
    if present and others:
        warn(DataWarning(f"The columns {listing(others)} are no items, and do not count. {remedy}"))
    return present or list(labels)

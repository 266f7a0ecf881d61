"""Simulate responses."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.equations import chunks
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import choose, generator, listing, real_number, whole_number
from bayespsy.core.record import Array
from bayespsy.irt.curves import KINDS, RATINGS
from bayespsy.irt.items import Items, read_abilities
from bayespsy.irt.restrictions import refuse_disorder


def simulate_irt(
    items: Any,
    n: int | None = None,
    model: str | None = None,
    *,
    ability: Any = None,
    mean: float = 0.0,
    sd: float = 1.0,
    seed: Any = None,
) -> pd.DataFrame:
    """Simulate responses to items with known parameters.

    Parameters
    ----------
    items
        A table like a fit's ``items``, or a dict of its columns: ``a`` (1 by default), ``b`` and
        perhaps ``c``. Ratings have ``b1``, ``b2``, ..., with NaN beyond an item's categories.
    n
        The number of persons, whose abilities are drawn from a normal distribution.
    model
        As in `IRT`. It is needed only for ratings, to choose ``"grm"`` or ``"gpcm"``.
    ability
        The persons' abilities, in place of ``n``.
    mean, sd
        The distribution of the abilities that are drawn.
    seed
        Makes the responses repeatable.

    Returns
    -------
    DataFrame
        One row a person and one column an item, scored from 0.

    Examples
    --------
    >>> bp.simulate_irt({"a": [1.0, 1.5, 0.8], "b": [-1, 0, 1]}, 500, seed=1).shape
    (500, 3)
    """
    parameters, rng = read_items(items, model), generator(seed)
    if (n is None) == (ability is None):
        raise ModelError("Give either n, the number of persons, or each person's ability.")
    if ability is None:
        theta = rng.normal(
            real_number(mean, "mean"), real_number(sd, "sd", 0), whole_number(n, "n")
        )
    else:
        theta = read_abilities(ability)
    index = ability.index if isinstance(ability, pd.Series) else None
    return pd.DataFrame(draw_responses(parameters, theta, rng), index, list(parameters.labels), int)


def draw_responses(items: Items, theta: Array, rng: np.random.Generator) -> Array:
    """One row of categories for each ability."""
    codes = np.empty((len(theta), len(items.labels)), np.int8)
    for rows in chunks(len(theta), 4 * items.b.size):
        below = np.cumsum(items.probabilities(theta[rows])[:, :-1], axis=1)
        codes[rows] = (rng.random(codes[rows].shape).T[:, None] >= below).sum(axis=1).T
    return np.minimum(codes, (items.categories - 1).astype(np.int8))


def read_items(given: Any, model: str | None) -> Items:
    if isinstance(given, Mapping) and np.ndim(given.get("b", 0)) == 2:
        columns = {f"b{k + 1}": column for k, column in enumerate(np.transpose(given["b"]))}
        given = {name: x for name, x in given.items() if name != "b"} | columns
    frame = as_frame(given, "items")
    numbered = sum(bool(re.fullmatch(r"b\d+", str(name))) for name in frame)
    places = [f"b{k + 1}" for k in range(numbered)] or ["b"]
    if not set(places) <= set(frame) <= {"a", "c", *places}:
        raise ModelError(
            f"items has the columns {listing(frame)}. It takes a, b and c, or a, b1, b2, ..."
        )
    frame = frame.assign(a=frame.get("a", 1.0), c=frame.get("c", 0.0))
    a, c, *thresholds = (as_numbers(frame[name]).copy() for name in ("a", "c", *places))
    b, unnamed = np.column_stack(thresholds), frame.index.equals(pd.RangeIndex(len(frame)))
    labels = tuple(f"item{j + 1}" if unnamed else str(j) for j in frame.index)
    known = ~np.isnan(b)
    bad = np.isnan(a) | ~((c >= 0) & (c < 1)) | ~known[:, 0] | (known[:, 1:] > known[:, :-1]).any(1)
    if bad.any():
        raise ModelError(
            f"Item {labels[bad.argmax()]!r} lacks a parameter, or has a c outside 0 to 1. Correct "
            "its row of items."
        )
    kind = _kind(model, a, b, c)
    if kind == "grm":
        refuse_disorder(labels, a, b)
    return Items(kind, labels, known.sum(axis=1) + 1, a, b, c, np.array(0.0), np.array(1.0))


def _kind(model: str | None, a: Array, b: Array, c: Array) -> str:
    kind = "3pl" if model is None else choose(model, KINDS, "model")
    if b.shape[1] > 1 and kind not in RATINGS:
        raise ModelError('Items with several thresholds need model="grm" or model="gpcm".')
    slopes = {"rasch": 1, "1pl": a[0]}.get(kind, a)
    if (c.any() and kind != "3pl") or (a != slopes).any():
        raise ModelError(
            f"These are not {kind.upper()} items: only the 3PL has c, 1PL slopes are equal, and "
            "Rasch slopes are 1. Choose another model."
        )
    return kind

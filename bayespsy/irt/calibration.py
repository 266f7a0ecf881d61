"""Calibrated items as arrays and as tables, the grid of abilities, and the total score."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import as_array, choose, listing
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.core.results.display import table
from bayespsy.irt.items import ITEM_MODELS
from bayespsy.irt.items.base import TINY, ItemModel, padding

#: The standard normal distribution on a grid.
NODES = np.linspace(-6, 6, 121)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
NODES.flags.writeable = WEIGHTS.flags.writeable = False


class Items(Record, tag="items"):
    """Calibrated items, and the normal distribution of ability in their group.

    Leading axes are a batch, such as posterior draws.
    """

    kind: str = saved("kind")  #: The name of the item model.
    labels: tuple[str, ...] = saved("labels")
    categories: Array = saved("categories")  #: How many each item has.
    a: Array = saved("a")  #: (..., item): slopes.
    b: Array = saved("b")  #: (..., item, threshold): difficulties, NaN beyond an item's categories.
    c: Array = saved("c")  #: (..., item): guessing parameters, zero in a model without them.
    mean: Array = saved("mean")  #: (...): the group's mean.
    sd: Array = saved("sd")  #: (...): the group's standard deviation.

    @property
    def model(self) -> ItemModel:
        return ITEM_MODELS[self.kind]

    @property
    def grid(self) -> Array:
        """(..., ability): the group's abilities that `WEIGHTS` belongs to."""
        return np.asarray(self.mean)[..., None] + np.asarray(self.sd)[..., None] * NODES

    def probabilities(self, theta: Array) -> Array:
        """(..., item, category, ability), for ``theta`` by (ability) or (..., ability)."""
        return self.model.probabilities(self._predictors(theta), self.c, np, special)

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The probabilities and their derivatives in ability."""
        eta = self._predictors(theta)
        p = self.model.probabilities(eta, self.c, np, special)
        changes = self.model.derivatives(eta, self.c, p)[..., : eta.shape[-2], :]
        return p, self.a[..., None, None] * changes.sum(axis=-2)

    def information(self, theta: Array) -> Array:
        """(..., item, ability): Fisher's information about ability."""
        p, slopes = self.derivatives(theta)
        return (slopes**2 / (p + TINY)).sum(axis=-2)

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """One row of categories for each ability."""
        codes = np.empty((len(theta), len(self.labels)), np.int8)
        for rows in chunks(len(theta), 4 * self.b.size):
            below = np.cumsum(self.probabilities(theta[rows])[:, :-1], axis=1)
            codes[rows] = (rng.random(codes[rows].shape).T[:, None] >= below).sum(axis=1).T
        return np.minimum(codes, (self.categories - 1).astype(np.int8))

    def select(self, labels: Sequence[str]) -> "Items":
        """These items, in this order."""
        place = {label: j for j, label in enumerate(self.labels)}
        chosen = np.array([place[label] for label in labels], dtype=int)
        categories = self.categories[chosen]
        b = self.b[..., chosen, : categories.max(initial=2) - 1]
        a, c = self.a[..., chosen], self.c[..., chosen]
        return replace(self, labels=tuple(labels), categories=categories, a=a, b=b, c=c)

    def named(self, mask: Array) -> str:
        """The items that a mask marks, listed for a message."""
        return listing(np.array(self.labels)[mask])

    def table(self, index: pd.Index) -> pd.DataFrame:
        """Item by parameter. The group's mean and sd are attached, for `attached_group`."""
        b = {f"b{k + 1}" if self.model.ratings else "b": x for k, x in enumerate(self.b.T)}
        c = {"c": self.c} if self.model.guessing else {}
        rows = table({"a": self.a} | b | c, index=index)
        group = float(self.mean), float(self.sd)
        rows.attrs["ability"] = (*group, {} if group == (0, 1) else self._places())
        return rows

    def attached_group(self, rows: Any) -> tuple[float | None, float | None]:
        """The mean and sd that came with the table from which these items were read, if any."""
        mean, sd, places = getattr(rows, "attrs", {}).get("ability", (None, None, {}))
        for label, place in self._places().items() if places else ():
            # Rounding a table keeps its scale; other edits may not.
            if not np.allclose(place, places.get(label, place), rtol=0, atol=0.006):
                raise ModelError(
                    f"This table is from a group with mean {mean:.4g} and sd {sd:.4g}, but item "
                    f"{label!r} was changed since. Give its ability_mean= and ability_sd=."
                )
        return mean, sd

    def _places(self) -> dict[str, list[float]]:
        return dict(zip(self.labels, np.c_[self.a, self.b[:, 0]].tolist(), strict=True))

    def _predictors(self, theta: Array) -> Array:
        absent = padding(np.append(self.categories, self.b.shape[-1] + 1))[:-1]
        intercepts = np.where(absent < 0, absent, -self.a[..., None] * self.b)[..., None]
        return self.a[..., None, None] * np.asarray(theta)[..., None, None, :] + intercepts


def score_distribution(p: Array, categories: Array, start: Array | None = None) -> Array:
    """(..., score, ability): the total score's distribution, by Lord and Wingersky's recursion.

    ``p`` is as from `Items.probabilities`, and is added to ``start``, the score on other items.
    """
    *batch, _, _, nodes = p.shape
    total = np.ones((*batch, 1, nodes)) if start is None else start
    for j, size in enumerate(categories):
        scores = total.shape[-2]
        longer = np.zeros((*batch, scores + size - 1, nodes))
        for k in range(size):
            longer[..., k : k + scores, :] += total * p[..., j, k, None, :]
        total = longer
    return total


def read_abilities(ability: Any) -> Array:
    """One ability or several, as a vector."""
    theta = np.atleast_1d(as_array(ability))
    if theta.ndim != 1 or not theta.size or not np.isfinite(theta).all():
        raise ModelError("ability must be a finite number, or a list of them.")
    return theta


def read_items(given: Any, model: str | None) -> Items:
    """The items in a table like a fit's, or in a dict of its columns."""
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
    kind = "3pl" if model is None else choose(model, ITEM_MODELS, "model")
    chosen = ITEM_MODELS[kind]
    if b.shape[1] > 1 and not chosen.ratings:
        raise ModelError('Items with several thresholds need model="grm" or model="gpcm".')
    wrong_slopes = (chosen.unit_slopes and any(a != 1)) or (chosen.equal_slopes and any(a != a[0]))
    if wrong_slopes or (c.any() and not chosen.guessing):
        raise ModelError(
            f"These are not {kind.upper()} items: only the 3PL has c, 1PL slopes are equal, and "
            "Rasch slopes are 1. Choose another model."
        )
    if chosen.ordered:
        refuse_disorder(labels, a, b)
    return Items(kind, labels, known.sum(axis=1) + 1, a, b, c, np.array(0.0), np.array(1.0))


def refuse_disorder(labels: tuple[str, ...], a: Array, b: Array) -> None:
    """Refuse known thresholds of graded items that would give a category no probability."""
    for j in np.flatnonzero((~np.isnan(b)).sum(axis=1) > 1):
        gaps = np.diff(b[j][~np.isnan(b[j])])
        if not (gaps * np.sign(gaps[0] if np.isnan(a[j]) else a[j]) > 0).all():
            raise ModelError(
                f"The thresholds of the graded item {labels[j]!r} are out of order. They must "
                "rise, or fall if its slope is negative."
            )

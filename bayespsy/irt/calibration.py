"""Calibrated items as arrays and as tables, the grid of abilities, and the total score."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import as_array, listing
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.core.results.display import table
from bayespsy.irt.formats import Formats, formats_of, read_model
from bayespsy.irt.items.base import TINY, padding

#: The standard normal distribution on a grid.
NODES = np.linspace(-6, 6, 121)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
NODES.flags.writeable = WEIGHTS.flags.writeable = False


class Items(Record, tag="items"):
    """Calibrated items, and the normal distribution of ability in their group.

    Leading axes are a batch, such as posterior draws.
    """

    kind: str = saved("kind")  #: The name of the item model, or such as "3pl+gpcm".
    labels: tuple[str, ...] = saved("labels")
    categories: Array = saved("categories")  #: How many each item has.
    a: Array = saved("a")  #: (..., item): slopes.
    b: Array = saved("b")  #: (..., item, threshold): difficulties, NaN beyond an item's categories.
    c: Array = saved("c")  #: (..., item): guessing parameters, zero in a model without them.
    mean: Array = saved("mean")  #: (...): the group's mean.
    sd: Array = saved("sd")  #: (...): the group's standard deviation.
    #: In a mixed test, the name of each item's model. `model` has them for any test.
    kinds: tuple[str, ...] = saved("kinds", default=())

    @cached_property
    def model(self) -> Formats:
        return formats_of(self.kinds or (self.kind,) * len(self.labels))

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
        changes = self.model.band_derivatives(eta, self.c, p)
        in_eta = changes[..., : changes.shape[-2] - self.model.has_c, :]
        return p, self.a[..., None, None] * in_eta.sum(axis=-2)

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
        labels = tuple(labels)
        chosen = np.array([self._rows[label] for label in labels], dtype=int)
        categories = self.categories[chosen]
        b = self.b[..., chosen, : categories.max(initial=2) - 1]
        a, c = self.a[..., chosen], self.c[..., chosen]
        some = replace(self, labels=labels, categories=categories, a=a, b=b, c=c)
        if not self.kinds or not labels:
            return some
        model = formats_of([self.kinds[j] for j in chosen])
        return replace(some, kind=model.name, kinds=model.kinds if model.mixed else ())

    def named(self, mask: Array) -> str:
        """The items that a mask marks, listed for a message."""
        return listing(np.array(self.labels)[mask])

    def table(self, index: pd.Index) -> pd.DataFrame:
        """Item by parameter. The group's mean and sd are attached, for `attached_group`."""
        b = {f"b{k + 1}" if self.model.ratings else "b": x for k, x in enumerate(self.b.T)}
        c = {"c": np.where(self.model.guessing, self.c, np.nan)}
        if self.model.mixed:
            rows = table({"model": list(self.kinds), "a": self.a} | b | c, index=index)
        else:
            rows = table({"a": self.a} | b | (c if self.model.has_c else {}), index=index)
            rows.attrs["model"] = self.kind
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

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {label: j for j, label in enumerate(self.labels)}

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


def near_names(given: Sequence[str], labels: Sequence[str]) -> dict[str, str]:
    """The given names that would be otherwise unmatched labels, but for case or spaces."""
    exact = set(given) & set(labels)
    plain = {name: "".join(name.split()).casefold() for name in {*given, *labels} - exact}
    known = {plain[label]: label for label in labels if label not in exact}
    return {name: known[plain[name]] for name in given if plain.get(name) in known}


def read_abilities(ability: Any) -> Array:
    """One ability or several, as a vector."""
    theta = np.atleast_1d(as_array(ability))
    if theta.ndim != 1 or not theta.size or not np.isfinite(theta).all():
        raise ModelError("ability must be a finite number, or a list of them.")
    return theta


def read_items(given: Any, model: Any) -> Items:
    """The items in a table like a fit's, or in a dict of its columns. ``model`` is as in `IRT`."""
    if isinstance(given, Mapping) and np.ndim(given.get("b", 0)) == 2:
        columns = {f"b{k + 1}": column for k, column in enumerate(np.transpose(given["b"]))}
        given = {name: x for name, x in given.items() if name != "b"} | columns
    frame = as_frame(given, "items")
    if "item" in frame and frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.set_index("item")
    numbered = sum(bool(re.fullmatch(r"b\d+", str(name))) for name in frame)
    places = [f"b{k + 1}" for k in range(numbered)] or ["b"]
    if not set(places) <= set(frame) <= {"model", "a", "c", *places}:
        raise ModelError(
            f"items has the columns {listing(frame)}. It takes a, b and c, or a, b1, b2, ...; "
            "and in a mixed test also model."
        )
    frame = frame.assign(a=frame.get("a", 1.0), c=frame.get("c", 0.0))
    a, c, *thresholds = (as_numbers(frame[name]).copy() for name in ("a", "c", *places))
    b, unnamed = np.column_stack(thresholds), frame.index.equals(pd.RangeIndex(len(frame)))
    labels = tuple(f"item{j + 1}" if unnamed else str(j) for j in frame.index)
    known = ~np.isnan(b)
    categories = known.sum(axis=1) + 1
    formats = _stated_formats(frame, model, labels, categories)
    if "model" in frame or formats.mixed:
        a[np.isnan(a) & formats.unit_slopes] = 1
        c[np.isnan(c) & ~formats.guessing] = 0
    bad = np.isnan(a) | ~((c >= 0) & (c < 1)) | ~known[:, 0] | (known[:, 1:] > known[:, :-1]).any(1)
    if bad.any():
        raise ModelError(
            f"Item {labels[bad.argmax()]!r} lacks a parameter, or has a c outside 0 to 1. Correct "
            "its row of items."
        )
    _refuse_other_models(formats, labels, categories, a, b, c)
    refuse_disorder(labels, a, b, formats.ordered)
    b = b if formats.ratings else b[:, :1]
    kinds = formats.kinds if formats.mixed else ()
    return Items(formats.name, labels, categories, a, b, c, np.array(0.0), np.array(1.0), kinds)


def _stated_formats(
    frame: pd.DataFrame, model: Any, labels: tuple[str, ...], categories: Array
) -> Formats:
    """The models in the table's own column, or else in the argument."""
    asked = read_model("3pl" if model is None else model).formats(labels, categories)
    if "model" not in frame:
        return asked
    stated = read_model(dict(zip(labels, frame["model"], strict=True))).formats(labels, categories)
    differs = np.not_equal(asked.kinds, stated.kinds)
    if model is not None and differs.any():
        raise ModelError(
            f"The column 'model' and model= disagree on {listing(np.array(labels)[differs])}"
            ". Leave model= out."
        )
    return stated


def _refuse_other_models(
    formats: Formats, labels: tuple[str, ...], categories: Array, a: Array, b: Array, c: Array
) -> None:
    if ((categories > 2) & [not model.ratings for model in formats.models]).any():
        raise ModelError(
            'Items with several thresholds need model="grm" or model="gpcm"; or in a mixed test a '
            'pair, such as "3pl+gpcm".'
        )
    wrong = (formats.unit_slopes & (a != 1)) | ((c != 0) & ~formats.guessing)
    wrong |= formats.equal_slopes & (a != a[formats.equal_slopes.argmax()])
    if wrong.any():
        raise ModelError(
            f"These are not {formats.kinds[wrong.argmax()].upper()} items: only the 3PL has c, 1PL "
            "slopes are equal, and Rasch slopes are 1, as are the PCM's and the RSM's. Choose "
            f"another model for {listing(np.array(labels)[wrong], 3)}."
        )
    if formats.equal_steps.any():
        common_steps(b[formats.equal_steps])


def common_steps(b: Array) -> Array:
    """The steps about their locations that rating scale items share, to within rounding."""
    b = b[:, ~np.isnan(b).all(axis=0)]
    steps = b - b.mean(axis=1, keepdims=True)
    if not np.abs(steps - steps.mean(axis=0)).max() < 0.02:
        raise ModelError(
            "The thresholds of RSM items must be equally spaced in every item, and these are not. "
            'If the items were calibrated as partial credit items, use "pcm".'
        )
    return steps.mean(axis=0)


def refuse_disorder(labels: tuple[str, ...], a: Array, b: Array, graded: Array) -> None:
    """Refuse known thresholds of graded items that would give a category no probability."""
    for j in np.flatnonzero(graded & ((~np.isnan(b)).sum(axis=1) > 1)):
        gaps = np.diff(b[j][~np.isnan(b[j])])
        if not (gaps * np.sign(gaps[0] if np.isnan(a[j]) else a[j]) > 0).all():
            raise ModelError(
                f"The thresholds of the graded item {labels[j]!r} are out of order. They must "
                "rise, or fall if its slope is negative."
            )

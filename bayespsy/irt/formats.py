"""The item models of a whole test, which may differ from item to item."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.frames import clean_name
from bayespsy.core.inputs.options import choose, listing, suggest
from bayespsy.core.record import Array, Record
from bayespsy.irt.items import ITEM_MODELS
from bayespsy.irt.items.base import ItemModel, Library, Tensor


class Formats:
    """Each item's model. It has an `ItemModel`'s functions, and its traits as masks by item."""

    def __init__(self, models: tuple[ItemModel, ...]) -> None:
        self.models, self.kinds = models, tuple(model.name for model in models)
        distinct = sorted(dict.fromkeys(models), key=lambda model: model.ratings)
        self.parts = {model: np.flatnonzero([m is model for m in models]) for model in distinct}
        self.mixed, self.name = len(distinct) > 1, "+".join(model.name for model in distinct)
        self.title = distinct[0].title
        if self.mixed:
            self.title = " and ".join(model.adjective for model in distinct) + " model"
        self.guessing = np.array([model.guessing for model in models], bool)
        self.ordered = np.array([model.ordered for model in models], bool)
        self.equal_slopes = np.array([model.equal_slopes for model in models], bool)
        self.unit_slopes = np.array([model.unit_slopes for model in models], bool)
        self.equal_steps = np.array([model.equal_steps for model in models], bool)
        #: Whether any item has c, and whether any may have several thresholds.
        self.has_c, self.ratings = bool(self.guessing.any()), distinct[-1].ratings
        self.exponential_family = all(model.exponential_family for model in distinct)

    def probabilities(self, eta: Tensor, c: Tensor, xp: Library, special: Library) -> Tensor:
        if not self.mixed:
            return self.models[0].probabilities(eta, c, xp, special)
        pieces = []
        for model, items in self.parts.items():
            own, guessing = eta[..., items, :, :], c[..., items] if model.guessing else None
            if model.ratings:
                pieces.append(model.probabilities(own, guessing, xp, special))
            else:
                p = model.probabilities(own[..., :1, :], guessing, xp, special)
                pieces.append(xp.concatenate([p, xp.zeros_like(own[..., 1:, :])], axis=-2))
        order = np.argsort(np.concatenate(list(self.parts.values())))
        return xp.concatenate(pieces, axis=-3)[..., order, :, :]

    def derivatives(self, eta: Array, c: Array, p: Array) -> Array:
        if not self.mixed:
            return self.models[0].derivatives(eta, c, p)
        result = np.zeros((*p.shape[:-1], eta.shape[-2] + self.has_c, p.shape[-1]))
        for model, items in self.parts.items():
            n = eta.shape[-2] if model.ratings else 1
            own = model.derivatives(
                eta[..., items, :n, :], c[..., items], p[..., items, : n + 1, :]
            )
            result[..., items, : n + 1, :n, :] = own[..., :n, :]
            if model.guessing:
                result[..., items, : n + 1, -1:, :] = own[..., -1:, :]
        return result

    def band(self, categories: int) -> Array:
        if not self.mixed:
            return self.models[0].band(categories)
        return np.tile(np.arange(categories - 1 + self.has_c), (categories, 1))

    def band_derivatives(self, eta: Array, c: Array, p: Array) -> Array:
        if not self.mixed:
            return self.models[0].band_derivatives(eta, c, p)
        return self.derivatives(eta, c, p)


def formats_of(kinds: Sequence[str]) -> Formats:
    """The formats of items with these names of models."""
    return _formats(tuple(map(ITEM_MODELS.__getitem__, kinds)))


_formats = lru_cache(maxsize=64)(Formats)


class Choice(Record):
    """The argument ``model``: one for binary items and one for the others, or one for each item."""

    pair: tuple[str, ...]
    by_item: dict[str, str]

    @property
    def widest(self) -> ItemModel:
        """The model that decides how many categories the responses may have."""
        models = [ITEM_MODELS[kind] for kind in (*self.by_item.values(), *self.pair[-1:])]
        return max(models, key=lambda model: model.ratings)

    def formats(self, labels: Sequence[str], categories: Array) -> Formats:
        if self.pair:
            return formats_of([self.pair[0 if size == 2 else -1] for size in categories])
        if absent := [label for label in labels if label not in self.by_item]:
            raise ModelError(
                f"model names no model for {listing(absent)}. Give one for every item, or a pair "
                f'such as "2pl+gpcm". {suggest(absent[0], self.by_item)}'
            )
        return formats_of([self.by_item[label] for label in labels])


def read_model(model: Any) -> Choice:
    """A name, two names joined by ``+``, or a mapping from items to names."""
    if isinstance(model, Mapping | pd.Series) and len(model):
        by_item = {
            str(clean_name(item)): choose(kind, ITEM_MODELS, f"model of item {item!r}:")
            for item, kind in model.items()
        }
        return Choice((), by_item)
    names = model.split("+") if isinstance(model, str) else [model]
    pair = tuple(choose(name, ITEM_MODELS, "model") for name in names)
    if len(pair) > 2 or (len(pair) == 2 and not ITEM_MODELS[pair[1]].ratings):
        raise ModelError(
            f"Cannot read the model {model!r}. Name one for the binary items and then one for "
            'those with more categories, as in "3pl+gpcm"; or give a dict of models by item.'
        )
    return Choice(pair, {})

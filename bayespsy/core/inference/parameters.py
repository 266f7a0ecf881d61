"""The names and shapes of a model's parameters, and the flat vector that holds them all."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayespsy.core.record import Array, Record, saved


class Parameter(Record, tag="parameter"):
    """One variable of the graph.

    ``coords`` maps each dimension to its labels, and is empty for a scalar. A dimension's name
    must differ from every variable's, and mean the same labels throughout a model.
    """

    name: str = saved("name")
    coords: dict[str, tuple[str | int, ...]] = saved("coords")
    support: Literal["real", "positive", "unit"] = saved("support", default="real")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())

    @cached_property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def labels(self) -> list[str]:
        """One label for each element, last dimension fastest: ``"item3, 2"``."""
        return [", ".join(map(str, parts)) for parts in product(*self.coords.values())]


class Layout(Record, tag="layout"):
    """A model's parameters, in the order in which they lie in one flat vector."""

    parameters: tuple[Parameter, ...] = saved("parameters")

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.parameters)

    def __contains__(self, name: object) -> bool:
        return name in self.slices

    def __getitem__(self, name: str) -> Parameter:
        return {parameter.name: parameter for parameter in self}[name]

    @cached_property
    def size(self) -> int:
        return sum(parameter.size for parameter in self)

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([parameter.size for parameter in self]).tolist()
        return {p.name: slice(end - p.size, end) for p, end in zip(self, ends, strict=True)}

    @property
    def index(self) -> pd.MultiIndex:
        """The (parameter, label) of each element."""
        return self._index.copy()

    @cached_property
    def _index(self) -> pd.MultiIndex:
        names = [parameter.name for parameter in self for _ in range(parameter.size)]
        labels = [label for parameter in self for label in parameter.labels]
        return pair_index(names, labels, ("parameter", "label"))

    def split(self, vectors: Array) -> dict[str, Array]:
        """Cut vectors, which lie along the last axis, into one shaped array for each name."""
        batch = vectors.shape[:-1]
        return {p.name: vectors[..., self.slices[p.name]].reshape(batch + p.shape) for p in self}

    def join(self, values: Mapping[str, Array]) -> Array:
        """The inverse of `split`."""
        arrays = [(np.asarray(values[p.name], dtype=float), p) for p in self]
        flat = [a.reshape(*a.shape[: a.ndim - len(p.shape)], p.size) for a, p in arrays]
        return np.concatenate(flat, axis=-1)


def pair_index(outer: list[str], inner: list[str], names: tuple[str, str]) -> pd.MultiIndex:
    """A two-level index that keeps the given order."""
    levels: list[dict[str, int]] = [{}, {}]
    codes = [
        [level.setdefault(value, len(level)) for value in values]
        for level, values in zip(levels, (outer, inner), strict=True)
    ]
    return pd.MultiIndex(
        [list(level) for level in levels], codes, None, names, verify_integrity=False
    )


def element_name(key: Any) -> str:
    """``("a", "X01")`` as ``a[X01]``. A key that is no pair is only made text."""
    if isinstance(key, tuple):
        return f"{key[0]}[{key[1]}]" if key[1] else key[0]
    return str(key)

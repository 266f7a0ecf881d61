"""Items that come as a batch, along one leading axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array, replace
from bayespsy.irt.calibration import NODES, Items


def take(items: Items, rows: Any) -> Items:
    """Some rows of the batch."""
    return replace(items, **{n: getattr(items, n)[rows] for n in ("a", "b", "c", "mean", "sd")})


def blocks(items: Items) -> Iterator[slice]:
    """Slices of the batch whose curves fit in the processor's cache."""
    return chunks(len(items.a), 16 * items.b[0].size * len(NODES))


def rescaled(items: Items, slope: Array, intercept: Array) -> Items:
    """The same items and group, on the scale slope · θ + intercept."""
    return replace(
        items,
        a=items.a / slope[:, None],
        b=slope[:, None, None] * items.b + intercept[:, None, None],
        mean=slope * items.mean + intercept,
        sd=slope * items.sd,
    )


def standardised(items: Items) -> Items:
    """The same items, on the scale on which their group is standard normal."""
    return rescaled(items, 1 / items.sd, -items.mean / items.sd)


def thresholds(items: Items) -> Array:
    """Every b that exists, item by item."""
    return items.b[..., np.arange(items.b.shape[-1]) < items.categories[:, None] - 1]


def as_vectors(items: Items) -> Array:
    """All a, all `thresholds`, all c, and the group's mean and sd, along the last axis."""
    group = np.stack([items.mean, items.sd], axis=-1)
    return np.concatenate([items.a, thresholds(items), items.c, group], axis=-1)


def from_vectors(items: Items, vectors: Array) -> Items:
    """Items like these, which are no batch, with the values of `as_vectors`."""
    size, b = len(items.labels), np.full(vectors.shape[:-1] + items.b.shape, np.nan)
    b[..., ~np.isnan(items.b)] = vectors[..., size : -size - 2]
    a, c = vectors[..., :size], vectors[..., -size - 2 : -2]
    return replace(items, a=a, b=b, c=c, mean=vectors[..., -2], sd=vectors[..., -1])


def parameter_keys(items: Items) -> list[tuple[str, str]]:
    """The (parameter, label) of each a, and then of each of the `thresholds`."""
    rated, sizes = items.model.ratings, zip(items.labels, items.categories, strict=True)
    b = [("b", f"{label}, {k}" if rated else label) for label, n in sizes for k in range(1, n)]
    return [*(("a", label) for label in items.labels), *b]

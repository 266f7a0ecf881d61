"""From item parameters to score probabilities. Items come as a batch, along one leading axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array
from bayespsy.irt.curves import RATINGS
from bayespsy.irt.items import NODES, WEIGHTS, Items, score_distribution

_STEP = 1e-5


def take(items: Items, rows: Any) -> Items:
    """Some rows of the batch."""
    return items._replace(**{n: getattr(items, n)[rows] for n in ("a", "b", "c", "mean", "sd")})


def blocks(items: Items) -> Iterator[slice]:
    """Slices of the batch whose curves fit in the processor's cache."""
    return chunks(len(items.a), 16 * items.b[0].size * len(NODES))


def rescaled(items: Items, slope: Array, intercept: Array) -> Items:
    """The same items and group, on the scale slope · θ + intercept."""
    return items._replace(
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


def parameter_keys(items: Items) -> list[tuple[str, str]]:
    """The (parameter, label) of each a, and then of each of the `thresholds`."""
    rated, sizes = items.kind in RATINGS, zip(items.labels, items.categories, strict=True)
    b = [("b", f"{label}, {k}" if rated else label) for label, n in sizes for k in range(1, n)]
    return [*(("a", label) for label in items.labels), *b]


def score_probabilities(items: Items, abilities: tuple[float, ...], *, linear: bool) -> Array:
    """Batch by score: the distribution in the items' group, or in it at the given abilities.

    If ``linear``, all rows are close to the first, and are taken from the tangent there. That
    costs one Jacobian, however many rows there are.
    """
    if abilities:
        nodes = np.array(abilities)
        standard = (nodes - items.mean[:, None]) / items.sd[:, None]
        weights = special.softmax(-(standard**2) / 2, axis=1)
    else:
        items = standardised(items)
        nodes, weights = NODES, np.broadcast_to(WEIGHTS, (len(items.a), len(NODES)))
    if linear:
        return _on_tangent(items, nodes, weights)
    parts = []
    for rows in blocks(items):
        given_ability = score_distribution(take(items, rows).probabilities(nodes), items.categories)
        parts.append((given_ability @ weights[rows, :, None])[..., 0])
    return np.concatenate(parts)


def _on_tangent(items: Items, nodes: Array, weights: Array) -> Array:
    slots = np.concatenate([items.a[..., None], items.b, items.c[..., None]], axis=-1)

    def curves(x: Array) -> Array:
        return items._replace(a=x[..., 0], b=x[..., 1:-1], c=x[..., -1]).probabilities(nodes)

    # A curve depends on its own item alone, so one step serves all items.
    steps = _STEP * np.eye(slots.shape[-1])[:, None]
    slopes = (curves(slots[0] + steps) - curves(slots[0] - steps)) * weights[0] / (2 * _STEP)
    probabilities = curves(slots[0])
    given_ability = score_distribution(probabilities, items.categories)
    jacobian = np.zeros((*slots.shape[1:], len(given_ability)))
    for j, others in enumerate(_without_each(probabilities, items.categories)):
        for k in range(items.categories[j]):
            jacobian[j, :, k : k + len(others)] += slopes[:, j, k] @ others.T
    offsets = np.where(np.isnan(slots[0]), 0, slots - slots[0])
    return weights @ given_ability.T + np.tensordot(offsets, jacobian, 2)


def _without_each(
    probabilities: Array, categories: Array, outside: Array | None = None
) -> Iterator[Array]:
    """The score distribution without each item in turn. Halving makes it J log J steps, not J²."""
    if len(categories) == 1:
        yield np.ones((1, probabilities.shape[-1])) if outside is None else outside
        return
    first, second = slice(len(categories) // 2), slice(len(categories) // 2, None)
    for own, rest in ((first, second), (second, first)):
        added = score_distribution(probabilities[rest], categories[rest], outside)
        yield from _without_each(probabilities[own], categories[own], added)

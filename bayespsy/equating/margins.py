"""What a design may ask of the groups, answered from tables of scores or from items.

Group 0 is P and group 1 is Q. Every answer is a batch of score probabilities: ``first`` on the
group's form, ``second`` on its anchor or second form, and ``in_other`` those that the other
group would have on this group's form.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayespsy.core.record import Array, Record, replace
from bayespsy.equating.item_batches import blocks, standardised, take
from bayespsy.irt.calibration import NODES, WEIGHTS, Items, score_distribution

_STEP = 1e-5


class TableMargins(Record):
    """Groups known by their probabilities of one score, or of two."""

    tables: list[Array]

    def first(self, group: int) -> Array:
        table = self.tables[group]
        return table.sum(axis=2) if table.ndim == 3 else table

    def second(self, group: int) -> Array:
        return self.tables[group].sum(axis=1)

    def in_other(self, group: int) -> Array:
        """An anchor score that this group lacks borrows from the nearest that it has."""
        anchor = self.second(group)
        scores, far = np.arange(anchor.shape[1]), 2 * anchor.shape[1]
        below = np.maximum.accumulate(np.where(anchor > 0, scores, -far), axis=1)
        above = np.minimum.accumulate(np.where(anchor > 0, scores, far)[:, ::-1], axis=1)[:, ::-1]
        nearest = np.where(scores - below <= above - scores, below, above)
        joint = np.take_along_axis(self.tables[group], nearest[:, None], axis=2)
        conditional = joint / joint.sum(axis=1, keepdims=True)
        return (conditional @ self.second(1 - group)[..., None])[..., 0]


class ItemMargins(Record):
    """Groups known by their items. For `in_other` these must be on one scale."""

    items: list[Items]
    forms: tuple[tuple[str, ...], ...]
    anchor: tuple[str, ...]
    abilities: tuple[float, ...]
    linear: bool

    def first(self, group: int) -> Array:
        return self._scores(self.items[group].select(self.forms[group]))

    def second(self, group: int) -> Array:
        return self._scores(self.items[group].select(self.anchor))

    def in_other(self, group: int) -> Array:
        form, other = self.items[group].select(self.forms[group]), self.items[1 - group]
        return self._scores(replace(form, mean=other.mean, sd=other.sd))

    def _scores(self, items: Items) -> Array:
        """Batch by score: the distribution in the items' group, or in it at the abilities.

        If ``linear``, all rows are close to the first, and are taken from the tangent there. That
        costs one Jacobian, however many rows there are.
        """
        if self.abilities:
            nodes = np.array(self.abilities)
            standard = (nodes - items.mean[:, None]) / items.sd[:, None]
            weights = special.softmax(-(standard**2) / 2, axis=1)
        else:
            items = standardised(items)
            nodes, weights = NODES, np.broadcast_to(WEIGHTS, (len(items.a), len(NODES)))
        if self.linear:
            return _on_tangent(items, nodes, weights)
        parts = []
        for rows in blocks(items):
            given = score_distribution(take(items, rows).probabilities(nodes), items.categories)
            parts.append((given @ weights[rows, :, None])[..., 0])
        return np.concatenate(parts)


Margins = TableMargins | ItemMargins


def _on_tangent(items: Items, nodes: Array, weights: Array) -> Array:
    slots = np.concatenate([items.a[..., None], items.b, items.c[..., None]], axis=-1)

    def curves(x: Array) -> Array:
        return replace(items, a=x[..., 0], b=x[..., 1:-1], c=x[..., -1]).probabilities(nodes)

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

"""What a design may ask of the groups, answered from tables of scores or from items.

Group 0 is P and group 1 is Q. Every answer is a batch of score probabilities: ``first`` on the
group's form, ``second`` on its anchor or second form, and ``in_other`` those that the other
group would have on this group's form. ``product`` is the mean product of the positions of the first
and the second score.
"""

import numpy as np
from scipy import special

from bayespsy.core.record import Array, Record, replace
from bayespsy.equating.cells import Cells
from bayespsy.equating.item_batches import blocks, standardised, take
from bayespsy.equating.totals import Scoring, Total, total_of
from bayespsy.irt.calibration import NODES, WEIGHTS, Items, score_distribution
from bayespsy.irt.items.base import TINY
from bayespsy.irt.rests import with_rest

_STEP = 1e-5


class TableMargins(Record):
    """Groups known by their probabilities of one score, or of two."""

    tables: list[Array | Cells]

    def first(self, group: int) -> Array:
        table = self.tables[group]
        return table.sum(axis=-1) if len(table.shape) == 3 else np.asarray(table)

    def second(self, group: int) -> Array:
        return self.tables[group].sum(axis=-2)

    def product(self, group: int) -> Array:
        first, second = (np.arange(size, dtype=float) for size in self.tables[group].shape[1:])
        return (self.tables[group] @ second[:, None])[..., 0] @ first

    def in_other(self, group: int) -> Array:
        """An anchor score that this group lacks borrows from the nearest that it has."""
        anchor = self.second(group)
        scores, far, had = np.arange(anchor.shape[1]), 2 * anchor.shape[1], anchor > TINY
        below = np.maximum.accumulate(np.where(had, scores, -far), axis=1)
        above = np.minimum.accumulate(np.where(had, scores, far)[:, ::-1], axis=1)[:, ::-1]
        nearest = np.where(scores - below <= above - scores, below, above)
        nearest += len(scores) * np.arange(len(anchor))[:, None]
        wanted = np.bincount(nearest.ravel(), self.second(1 - group).ravel(), anchor.size)
        ratios = wanted.reshape(anchor.shape) / np.maximum(anchor, TINY)
        return (self.tables[group] @ ratios[..., None])[..., 0]


class ItemMargins(Record):
    """Groups known by their items. For `in_other` these must be on one scale."""

    items: list[Items]
    forms: tuple[tuple[str, ...], ...]
    anchor: tuple[str, ...]
    abilities: tuple[float, ...]
    scoring: tuple[Scoring, ...]
    linear: bool

    def form(self, group: int) -> Items:
        return self.items[group].select(self.forms[group])

    def first(self, group: int) -> Array:
        return self._scores(self.form(group), group)

    def second(self, group: int) -> Array:
        return self._scores(self.items[group].select(self.anchor), group)

    def in_other(self, group: int) -> Array:
        other = self.items[1 - group]
        return self._scores(replace(self.form(group), mean=other.mean, sd=other.sd), group)

    def product(self, group: int) -> Array:
        """Given ability, only the items that both scores count make them covary."""
        items, nodes, weights = self._population(self.items[group])
        strides = np.zeros((2, len(items.labels)))
        for row, labels in zip(strides, (self.forms[group], self.anchor), strict=True):
            places = [items.labels.index(label) for label in labels]
            row[places] = total_of(labels, self.scoring[group]).strides
        parts, categories = [], np.arange(items.categories.max())
        for rows in blocks(items):
            probabilities = take(items, rows).probabilities(nodes)
            means = categories @ probabilities
            shared = strides.prod(axis=0) @ (categories**2 @ probabilities - means**2)
            parts.append(np.vecdot((strides @ means).prod(axis=1) + shared, weights[rows]))
        return np.concatenate(parts)

    def _population(self, items: Items) -> tuple[Items, Array, Array]:
        """The items on a scale, and on it the abilities to average over, with their weights."""
        if not self.abilities:
            return standardised(items), NODES, np.broadcast_to(WEIGHTS, (len(items.a), len(NODES)))
        nodes = np.array(self.abilities)
        standard = (nodes - items.mean[:, None]) / items.sd[:, None]
        return items, nodes, special.softmax(-(standard**2) / 2, axis=1)

    def _scores(self, items: Items, group: int) -> Array:
        """Batch by score: the distribution in the items' group, or in it at the abilities.

        If ``linear``, all rows are close to the first, and are taken from the tangent there. That
        costs one Jacobian, however many rows there are.
        """
        items, nodes, weights = self._population(items)
        total = total_of(items.labels, self.scoring[group])
        if self.linear and len(items.a) > 1:
            return _on_tangent(items, total, nodes, weights)
        parts = []
        for rows in blocks(items):
            probabilities = total.spread(take(items, rows).probabilities(nodes))
            given = score_distribution(probabilities, total.sizes(items))
            parts.append((given @ weights[rows, :, None])[..., 0])
        return np.concatenate(parts)


Margins = TableMargins | ItemMargins


def _on_tangent(items: Items, total: Total, nodes: Array, weights: Array) -> Array:
    slots = np.concatenate([items.a[..., None], items.b, items.c[..., None]], axis=-1)

    def curves(x: Array) -> Array:
        changed = replace(items, a=x[..., 0], b=x[..., 1:-1], c=x[..., -1])
        return total.spread(changed.probabilities(nodes))

    # A curve depends on its own item alone, so one step serves all items.
    steps = _STEP * np.eye(slots.shape[-1])[:, None]
    slopes = (curves(slots[0] + steps) - curves(slots[0] - steps)) * weights[0] / (2 * _STEP)
    probabilities, sizes = curves(slots[0]), total.sizes(items)
    given_ability = score_distribution(probabilities, sizes)
    jacobian = np.zeros((*slots.shape[1:], len(given_ability)))
    own = (slopes[:, j, :size] for j, size in enumerate(sizes))
    for j, by_rest in enumerate(with_rest(probabilities, sizes, own)):
        for k in range(sizes[j]):
            jacobian[j, :, k : k + by_rest.shape[-1]] += by_rest[:, k]
    offsets = slots - slots[0]
    moving = np.abs(offsets).max(axis=0) > 0
    return weights @ given_ability.T + offsets[:, moving] @ jacobian[moving]

"""IRT true-score equating: find the ability at which X's test curve is x, and read Y's."""

from typing import Any, Self

import numpy as np

from bayespsy.core.errors import DataError
from bayespsy.core.record import Array, saved
from bayespsy.equating.designs.design import Design
from bayespsy.equating.item_batches import as_vectors, blocks, from_vectors, take
from bayespsy.equating.methods.classical.direct import Direct
from bayespsy.equating.methods.method import Given, Method
from bayespsy.equating.sources.source import Sources
from bayespsy.equating.totals import Total, total_of
from bayespsy.irt.calibration import Items

#: Scores this near to an end of the test curve are at that end.
_EDGE = 1e-9
_MAX_ITER = 200


class TrueScore(Method, tag="true-score-method"):
    """Below the sum of X's guessing parameters the function is a line from zero (Kolen 1981)."""

    #: The counted items of X and of Y at the estimates, and how they are summed.
    forms: tuple[Items, ...] = saved("forms")
    totals: tuple[Total, ...] = saved("totals")

    @classmethod
    def build(cls, design: Design, sources: Sources) -> Self:
        pairs = list(zip(sources, design.forms, strict=True))
        forms = tuple(source.calibration.select(labels) for source, labels in pairs)
        for name, items in zip("pq", forms, strict=True):
            if (falling := items.a <= 0).any():
                raise DataError(
                    f"In {name} the items {items.named(falling)} have slopes that are not "
                    "positive, so a true score need not belong to one ability. Check their keys, "
                    "or equate observed scores with bp.equate."
                )
        totals = tuple(total_of(labels, source.scoring) for source, labels in pairs)
        return cls(design.sizes(sources), forms, totals, scales=design.scales(sources))

    def extras(self, groups: Any) -> Given:
        return {f"items of {name}": as_vectors(groups.form(i)) for i, name in enumerate("xy")}

    def at(self, given: Given, x: Array) -> Array:
        p, q = (
            from_vectors(f, given[f"items of {n}"]) for f, n in zip(self.forms, "xy", strict=True)
        )
        return np.concatenate(
            [self._at(take(p, rows), take(q, rows), x[rows]) for rows in blocks(p)]
        )

    def _at(self, p: Items, q: Items, x: Array) -> Array:
        first, second = self.totals
        x_floor, y_floor = (p.c @ first.strides)[:, None], (q.c @ second.strides)[:, None]
        x_top, y_top = first.size(p) - 1, second.size(q) - 1
        rising = (p.a > 0).all(axis=1, keepdims=True) & (q.a > 0).all(axis=1, keepdims=True)
        inside = (x > x_floor + _EDGE) & (x < x_top - _EDGE) & rising
        goal = np.where(inside, x, np.nan)
        # The first row starts the others, which are near it.
        start = _ability(take(p, slice(1)), first, goal[:1], np.nanmedian(p.b[0]))
        theta = _ability(p, first, goal, start)
        ratio = np.where(x_floor > _EDGE, y_floor / np.maximum(x_floor, _EDGE), y_top / x_top)
        outside = x * np.where(x > x_floor + _EDGE, y_top / x_top, ratio)
        y = np.where(inside, second.expected(q.probabilities(theta)), outside)
        return np.where(rising, y, np.nan)

    def linear(self) -> Method:
        return Direct(self.sizes, "linear", scales=self.scales)

    def title(self) -> str:
        return "IRT true-score equating"


def _ability(items: Items, total: Total, goal: Array, start: Any) -> Array:
    """Where the test curve reaches each goal that is not NaN: Newton's method, in a bracket."""
    # The curve of an item with k thresholds is within 1e-17 of its ends 40 k logits beyond them.
    reach = (40 * items.categories / np.maximum(items.a, 1e-6))[..., None]
    places = np.where(np.isnan(items.b), items.b[..., :1], items.b)
    low = np.min(places - reach, axis=(1, 2))[:, None] + np.zeros_like(goal)
    high = np.max(places + reach, axis=(1, 2))[:, None] + np.zeros_like(goal)
    theta = np.clip(start, low, high)
    stride = 2 / np.median(np.abs(items.a), axis=1, keepdims=True)
    for iteration in range(_MAX_ITER):
        curve, slope = map(total.expected, items.derivatives(theta))
        gap = np.nan_to_num(curve - goal)
        low, high = np.where(gap < 0, theta, low), np.where(gap > 0, theta, high)
        longest = stride * 1.5**iteration
        newton = theta - np.clip(gap / np.maximum(slope, 1e-300), -longest, longest)
        settled = np.abs(gap) < 1e-7 * np.minimum(slope, 1) + 1e-13
        theta = np.where(settled | (low < newton) & (newton < high), newton, (low + high) / 2)
        if settled.all():
            break
    return theta

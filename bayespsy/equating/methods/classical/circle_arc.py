"""Simplified circle-arc equating, for small samples (Livingston and Kim 2009)."""

from typing import Self

import numpy as np

from bayespsy.core.record import Array
from bayespsy.equating.designs.design import Design
from bayespsy.equating.methods.classical.direct import Direct
from bayespsy.equating.methods.method import Given, Method, positions
from bayespsy.equating.sources.source import Sources


class CircleArc(Method, tag="circle-arc-method"):
    """The line through the ends of the scales, plus an arc through them and a middle point.

    That point is X's mean and its linear equivalent: Y's mean, or in a chain the chained one.
    """

    failure = (
        "The means differ so much, for how near they lie to an end of the scale, that no arc "
        'rises through them. Check min_score and max_score, or use "mean" or "linear".'
    )

    @classmethod
    def build(cls, design: Design, sources: Sources) -> Self:
        return cls(design.sizes(sources), scales=design.scales(sources))

    def at(self, given: Given, x: Array) -> Array:
        x_step, y_step = (self.score_scale(name).step for name in "xy")
        length = x_step * (given["x"].shape[1] - 1)
        slope = y_step * (given["y"].shape[1] - 1) / length
        mean = np.vecdot(given["x"], positions(given["x"]))[:, None]
        middle, x = x_step * mean, x_step * x
        height = y_step * self.linear().at(given, mean) - slope * middle
        # The circle is y + bend · y² = bend · x (length - x), which holds for a straight line too.
        room = middle * (length - middle) - height**2
        bend = height / np.where(room > 0, room, np.nan)
        chord = np.maximum(x * (length - x), 0)
        return (slope * x + 2 * bend * chord / (1 + np.sqrt(1 + 4 * bend**2 * chord))) / y_step

    def linear(self) -> Method:
        return Direct(self.sizes, "linear", scales=self.scales)

    def title(self) -> str:
        return "Circle-arc equating"

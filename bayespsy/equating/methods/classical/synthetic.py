"""Linear equating in a synthetic population, from each form's slope γ on the anchor.

The formulas are those of Kolen and Brennan (2014, chapter 4).
"""

from typing import NamedTuple, Self

import numpy as np

from bayespsy.core.record import Array, saved
from bayespsy.equating.designs.design import Design
from bayespsy.equating.margins import Margins
from bayespsy.equating.methods.distributions import Distribution
from bayespsy.equating.methods.method import Given, Method
from bayespsy.equating.sources.source import Sources


class Moments(NamedTuple):
    """Of a group's form and anchor, in the user's units above the lowest score, with n - 1."""

    mean: Array
    variance: Array
    anchor_mean: Array
    anchor_variance: Array
    covariance: Array


class Synthetic(Method):
    """A subclass brings `gamma`."""

    failure = "Check that the anchor's scores vary, and rise with the form's, in both groups."

    #: P's share of the synthetic population.
    weight: float = saved("weight")
    internal: bool = saved("internal")

    def gamma(self, group: Moments) -> Array:
        raise NotImplementedError

    @classmethod
    def build(cls, design: Design, sources: Sources) -> Self:
        scales = design.scales(sources)
        return cls(design.sizes(sources), design.weights[0], design.internal, scales=scales)

    def extras(self, groups: Margins) -> Given:
        return {f"moments of {name}": self._moments(groups, i) for i, name in enumerate("xy")}

    def at(self, given: Given, x: Array) -> Array:
        p, q = (Moments(*given[f"moments of {name}"].T[..., None]) for name in "xy")
        with np.errstate(divide="ignore", invalid="ignore"):
            x_mean, y_mean, slope = self.line(p, q)
        y = y_mean + slope * (self.score_scale("x").step * x - x_mean)
        return np.where(np.isfinite(y) & (slope > 0), y, np.nan) / self.score_scale("y").step

    def line(self, p: Moments, q: Moments) -> tuple[Array, Array, Array]:
        """A point of the equating line, and its slope."""
        w, first, second = self.weight, self.gamma(p), self.gamma(q)
        gap, widening = p.anchor_mean - q.anchor_mean, p.anchor_variance - q.anchor_variance
        between = w * (1 - w) * gap**2
        x_variance = p.variance + first**2 * (between - (1 - w) * widening)
        y_variance = q.variance + second**2 * (between + w * widening)
        slope = np.sqrt(y_variance) / np.sqrt(x_variance)
        return p.mean - (1 - w) * first * gap, q.mean + w * second * gap, slope

    def linear(self) -> Self:
        return self

    def _moments(self, groups: Margins, group: int) -> Array:
        name = "xy"[group]
        n, step, anchor_step = (
            self.sizes[name],
            *(self.score_scale(x).step for x in (name, "anchor_p")),
        )
        form, anchor = Distribution(groups.first(group), n), Distribution(groups.second(group), n)
        covariance = groups.product(group)[:, None] - form.mean * anchor.mean
        covariance *= step * anchor_step * (1 if n is None else n / (n - 1))
        own = [step * form.mean, step**2 * form.variance]
        return np.hstack(
            [*own, anchor_step * anchor.mean, anchor_step**2 * anchor.variance, covariance]
        )

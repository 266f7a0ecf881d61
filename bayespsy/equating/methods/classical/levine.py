"""Levine's methods: the true scores on a form and on the anchor are perfectly correlated."""

import numpy as np

from bayespsy.core.record import Array
from bayespsy.equating.methods.classical.synthetic import Moments, Synthetic


class Levine(Synthetic, tag="levine-method"):
    """γ is the ratio of the effective lengths, under the classical congeneric model."""

    def gamma(self, group: Moments) -> Array:
        covariance = np.where(group.covariance > 0, group.covariance, np.nan)
        if self.internal:
            return group.variance / covariance
        return (group.variance + covariance) / (group.anchor_variance + covariance)

    def title(self) -> str:
        return "Levine observed-score equating"


class LevineTrue(Levine, tag="levine-true-method"):
    """The line between the true scores, which does not depend on the population."""

    def line(self, p: Moments, q: Moments) -> tuple[Array, Array, Array]:
        first, second = self.gamma(p), self.gamma(q)
        return p.mean, q.mean + second * (p.anchor_mean - q.anchor_mean), second / first

    def title(self) -> str:
        return "Levine true-score equating"

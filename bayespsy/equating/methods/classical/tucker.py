"""Tucker's method: each form has the same regression on the anchor in both groups."""

from bayespsy.core.record import Array
from bayespsy.equating.methods.classical.synthetic import Moments, Synthetic


class Tucker(Synthetic, tag="tucker-method"):
    def gamma(self, group: Moments) -> Array:
        return group.covariance / group.anchor_variance

    def title(self) -> str:
        return "Tucker equating"

"""Mean equating: F is the distance from the mean."""

from typing import Any

import numpy as np

from bayespsy.core.record import Array
from bayespsy.equating.methods.distributions import Distribution


class Centred(Distribution):
    def onto(self, target: Any, x: Array) -> Array:
        return (x - self.mean) * self.step / target.step + target.mean

    def gradient(self, x: Array) -> Array:
        return np.full_like(x, self.step)

    def rise(self, x: Array, side: Array, changes: Array) -> Array:
        return -self.moves(x, changes)[0] * self.gradient(x)

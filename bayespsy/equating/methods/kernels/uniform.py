"""The uniform kernel."""

import numpy as np

from bayespsy.core.record import Array
from bayespsy.equating.methods.distributions import Kernel


def _cdf(z: Array) -> Array:
    return np.clip((z + 1) / 2, 0, 1)


def _density(z: Array) -> Array:
    # On an edge it is the mean of its two sides, so that windows that touch count once.
    distance = np.abs(z)
    return 0.25 * (distance < 1 - 1e-7) + 0.25 * (distance < 1 + 1e-7)


KERNEL = Kernel(_cdf, lambda p: 2 * p - 1, _density, np.zeros_like, 1 / 3, scale=0.5, rough=True)

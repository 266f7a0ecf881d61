"""The logistic kernel."""

import numpy as np
from scipy import special

from bayespsy.core.record import Array
from bayespsy.equating.methods.distributions import Kernel


def _density(z: Array) -> Array:
    small = np.exp(-np.abs(z))
    return small / (1 + small) ** 2


KERNEL = Kernel(
    special.expit, special.logit, _density, lambda z: -np.tanh(z / 2) * _density(z), np.pi**2 / 3
)

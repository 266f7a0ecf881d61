"""The normal kernel, with shrinkage and without."""

import numpy as np
from scipy import special

from bayespsy.core.record import Array, replace
from bayespsy.equating.methods.distributions import Kernel


def _density(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


KERNEL = Kernel(special.ndtr, special.ndtri, _density, lambda z: -z * _density(z), variance=1.0)
UNSHRUNK = replace(KERNEL, shrinks=False)

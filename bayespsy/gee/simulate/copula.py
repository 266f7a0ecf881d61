"""The correlations of normal variables that give discrete outcomes the ones asked for."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array
from bayespsy.gee.inputs.pairs import MOST_PAIRS

_MOST_TERMS, _MOST_STEPS = 400, 200


def matched(normals: Array, means: Array, present: Array, margins: Any, target: Array) -> Array:
    """Normals whose correlations give the outcomes the target's (Cario and Nelson 1997)."""
    patterns, pattern = np.unique(np.where(present, means, -1), axis=0, return_inverse=True)
    visits, (first, second) = len(target), np.triu_indices(len(target), 1)
    if len(patterns) * len(first) > MOST_PAIRS:
        raise ModelError(
            f"Past {MOST_PAIRS:,} pairs of distinct means, correlate with latent=True."
        )
    largest = np.abs(target[first, second]).max(initial=0.01)
    terms = int(min(12 / -np.log(np.sqrt(largest)) + 10, _MOST_TERMS))
    for some in chunks(len(patterns), visits * visits + len(first) * terms):
        own = patterns[some]
        distinct, place = np.unique(np.where(own > 0, own, own.max()), return_inverse=True)
        series, place = _hermite(margins, distinct, terms), place.reshape(own.shape)
        wanted = target[first, second] * ((own[:, first] > 0) & (own[:, second] > 0))
        matrices = np.ones((len(own), visits, visits))
        rho = _latent_correlations(series[:, place[:, first]] * series[:, place[:, second]], wanted)
        matrices[:, first, second] = matrices[:, second, first] = rho
        roots = _roots(matrices, rho)
        members = np.flatnonzero((pattern >= some.start) & (pattern < some.stop))
        for run in chunks(len(members), visits * visits):
            rows = members[run]
            own_roots = roots[pattern[rows] - some.start]
            normals[rows] = np.einsum("kst,kt->ks", own_roots, normals[rows])
    return normals


def _hermite(margins: Any, means: Array, terms: int) -> Array:
    """Each standardised outcome's coefficients on the orthonormal Hermite polynomials 1, 2, ….

    An outcome is a sum of steps in its normal variable. By Mehler's formula, two outcomes have the
    correlation Σ aₖ bₖ ρᵏ when their normals have ρ. Wide distributions take coarser steps.
    """
    law = margins(means)
    low, high = law.ppf(1e-9), law.isf(1e-9)
    stride = np.ceil((high - low + 1) / _MOST_STEPS)
    steps = np.arange(max(np.ceil((high - low) / stride).max(), 1))[:, None]
    cuts = -special.ndtri(law.sf(low + stride * steps + stride // 2)).clip(-9, 9)
    earlier, current = np.zeros_like(cuts), np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    series = np.empty((terms, len(means)))
    for k in range(terms):
        series[k] = current.sum(axis=0) / np.sqrt(k + 1)
        earlier, current = current, (cuts * current - np.sqrt(k) * earlier) / np.sqrt(k + 1)
    # Coarse steps are scaled by their own spread, which the series nearly exhausts.
    return series / np.where(stride > 1, np.linalg.norm(series, axis=0), law.std())


def _latent_correlations(products: Array, wanted: Array) -> Array:
    """Solve Σ productsₖ ρᵏ = wanted, which rises with ρ, by bisection."""
    rho = np.zeros_like(wanted)
    for step in 0.5 ** np.arange(1, 21):
        reached = rho * np.polynomial.polynomial.polyval(rho, products, tensor=False)
        rho += step * np.sign(wanted - reached)
    return rho


def _roots(matrices: Array, rho: Array) -> Array:
    if not (np.abs(rho) > 0.999).any():
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrices)
    raise ModelError(
        "Outcomes with these means cannot be given so strong a correlation. Weaken it, bring a "
        "cluster's means closer together, or use latent=True."
    )

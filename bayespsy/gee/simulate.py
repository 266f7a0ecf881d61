"""Correlated panels with given marginal means, from a Gaussian copula."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.options import as_array, choose, flag, generator, real_number
from bayespsy.core.record import Array
from bayespsy.gee.correlations.patterned import checked_correlation
from bayespsy.gee.correlations.registry import LARGEST_MATRIX
from bayespsy.gee.families import FAMILIES
from bayespsy.gee.inputs.pairs import MOST_PAIRS

_FAMILIES = ("gaussian", "binomial", "poisson", "negative-binomial")
_MOST_TERMS, _MOST_STEPS = 400, 200


def simulate_panel(
    means: Any,
    family: str = "gaussian",
    *,
    corr: Any = "exchangeable",
    alpha: float | None = None,
    scale: float | None = None,
    dispersion: float | None = None,
    latent: bool = False,
    seed: Any = None,
) -> pd.DataFrame:
    """Simulate outcomes that have given means, and given correlations within clusters.

    Parameters
    ----------
    means
        One row for each cluster and one column for each visit. NaN is a missed visit.
    family
        ``"gaussian"``, ``"binomial"`` (0 and 1), ``"poisson"`` or ``"negative-binomial"``.
    corr
        ``"independence"``, ``"exchangeable"``, ``"ar1"``, or a matrix over the visits.
    alpha
        The correlation of any two visits if exchangeable, or of neighbours under AR(1).
    scale
        The variance of a Gaussian outcome, 1 by default.
    dispersion
        The k of the negative binomial's variance, μ + k μ².
    latent
        Whether the correlation is that of the normal variables behind the outcomes, whose own is
        then weaker. That is quicker, and suits any means. Otherwise the outcomes have the
        correlation, and one that their means do not allow is refused.
    seed
        Makes the panel repeatable.

    Returns
    -------
    DataFrame
        A row for each visit, by cluster: ``id`` and ``time`` (from 1), ``mean`` and ``y``.

    Examples
    --------
    >>> panel = bp.simulate_panel(np.full((5000, 4), 0.3), "binomial", alpha=0.4, seed=1)
    >>> fit = bp.GEE("y ~ 1", panel, groups="id", family="binomial", corr="exchangeable").fit()
    >>> round(fit.params["alpha"].item(), 1)
    0.4
    """
    family = choose(family, _FAMILIES, "family")
    means, present = _read_means(means, family)
    spread = _read_spread(family, scale, dispersion)
    corr, alpha = _read_correlation(corr, alpha, means.shape[1])
    normals = generator(seed).standard_normal(means.shape)
    margins = None if family == "gaussian" else _distribution(family, spread)
    if margins is None or flag(latent, "latent") or (isinstance(corr, str) and alpha == 0):
        normals = _correlated(normals, corr, alpha)
    else:
        target = _as_matrix(corr, alpha, means.shape[1])
        normals = _matched(normals, means, present, margins, target)
    mean, normals = means[present], normals[present]
    if margins is None:
        y = mean + np.sqrt(spread) * normals
    else:
        y = margins(mean).ppf(special.ndtr(normals).clip(1e-16, 1 - 1e-16)).astype(int)
    cluster, visit = np.nonzero(present)
    return pd.DataFrame({"id": cluster + 1, "time": visit + 1, "mean": mean, "y": y})


def _read_means(given: Any, family: str) -> tuple[Array, Array]:
    """The means, with some allowed value at missed visits, and a mask of the other visits."""
    means = as_array(given)
    present = ~np.isnan(means)
    if means.ndim != 2 or not present.any():
        raise DataError(
            "means must be numbers: a row for each cluster, and a column for each visit."
        )
    low, high = FAMILIES[family].range
    if (bad := present & ~((means > low) & (means < high))).any():
        raise DataError(
            f"A {family} mean lies above {low:g} and below {high:g}, but means has "
            f"{means[bad][0]:g} in row {np.nonzero(bad)[0][0]}. Apply the inverse link first."
        )
    return np.where(present, means, means[present][0]), present


def _read_spread(family: str, scale: Any, dispersion: Any) -> float:
    if scale is not None and family != "gaussian":
        raise ModelError(
            'scale= is the Gaussian variance. For overdispersed counts use "negative-binomial".'
        )
    if (dispersion is None) == (family == "negative-binomial"):
        raise ModelError('family="negative-binomial" needs dispersion=, and no other takes it.')
    if dispersion is not None:
        return real_number(dispersion, "dispersion", 0)
    return 1.0 if scale is None else real_number(scale, "scale", 0)


def _read_correlation(corr: Any, alpha: Any, visits: int) -> tuple[str | Array, float]:
    if isinstance(corr, str):
        corr = choose(corr, ("independence", "exchangeable", "ar1"), "correlation")
        if corr != "independence":
            lowest = -1 / max(visits - 1, 1) if corr == "exchangeable" else -1
            return corr, real_number(alpha, f"alpha, the {corr} correlation,", lowest, 1)
    if alpha:
        raise ModelError('alpha= goes with corr="exchangeable" or "ar1".')
    if isinstance(corr, str):
        return "exchangeable", 0
    if (matrix := as_array(corr)).shape != (visits, visits):
        raise ModelError(f"corr must be a name or a {visits} by {visits} matrix of numbers.")
    return checked_correlation(matrix), 0


def _distribution(family: str, dispersion: float) -> Any:
    """A function from means to SciPy's distribution."""
    from scipy import stats

    if family == "negative-binomial":
        return lambda mean: stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
    return stats.bernoulli if family == "binomial" else stats.poisson


def _correlated(normals: Array, corr: str | Array, alpha: float) -> Array:
    if not isinstance(corr, str):
        return normals @ np.linalg.cholesky(corr).T
    if corr == "ar1":
        from scipy.signal import lfilter

        normals[:, 1:] *= np.sqrt(1 - alpha**2)
        return lfilter([1], [1, -alpha], normals)
    mean = normals.mean(axis=1, keepdims=True)
    shared = np.sqrt(1 + (normals.shape[1] - 1) * alpha)
    return np.sqrt(1 - alpha) * (normals - mean) + shared * mean


def _as_matrix(corr: str | Array, alpha: float, visits: int) -> Array:
    if visits > LARGEST_MATRIX:
        raise ModelError(f"Past {LARGEST_MATRIX:,} visits, correlate with latent=True.")
    lags = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
    return alpha ** (lags if corr == "ar1" else np.sign(lags)) if isinstance(corr, str) else corr


def _matched(normals: Array, means: Array, present: Array, margins: Any, target: Array) -> Array:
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

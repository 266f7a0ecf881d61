"""Correlated panels with given marginal means, from a Gaussian copula."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.options import as_array, choose, flag, generator, real_number
from bayespsy.core.record import Array
from bayespsy.gee.families import FAMILIES
from bayespsy.gee.simulate.copula import matched
from bayespsy.gee.simulate.structures import Structure, read_structure

_FAMILIES = ("gaussian", "binomial", "poisson", "negative-binomial", "ordinal", "multinomial")


def simulate_panel(
    means: Any,
    family: str = "gaussian",
    *,
    corr: Any = "exchangeable",
    alpha: Any = None,
    scale: float | None = None,
    dispersion: float | None = None,
    latent: bool = False,
    seed: Any = None,
    subgroups: Any = None,
    dropout: Callable[[Array], Any] | None = None,
) -> pd.DataFrame:
    """Simulate outcomes that have given means, and given correlations within clusters.

    Parameters
    ----------
    means
        One row for each cluster and one column for each visit. NaN is a missed visit. For an
        outcome in categories, a third axis holds their probabilities.
    family
        ``"gaussian"``, ``"binomial"`` (0 and 1), ``"poisson"``, ``"negative-binomial"``; or
        ``"ordinal"`` or ``"multinomial"``, with categories from 1 and a latent correlation.
    corr
        ``"independence"``, ``"exchangeable"``, ``"ar1"``, ``"nested"``, ``"decay"``, or a matrix
        over the visits.
    alpha
        The correlation of any two visits if exchangeable, or of neighbours under AR(1). If nested,
        those within and between subgroups; under decay, that within and its factor for each lag.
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
    subgroups
        A number for each column of ``means``: its subgroup.
    dropout
        The probability of being seen at a visit, as a function of the outcomes at the visit before,
        which it gets as an array of cluster by visit. After a missed visit, ``y`` is NaN for good.

    Returns
    -------
    DataFrame
        A row for each visit, by cluster: ``id`` and ``time`` (from 1), ``mean``, ``y`` and any
        ``subgroup``. An outcome in categories has no ``mean``.

    Examples
    --------
    >>> panel = bp.simulate_panel(np.full((5000, 4), 0.3), "binomial", alpha=0.4, seed=1)
    >>> fit = bp.GEE("y ~ 1", panel, groups="id", family="binomial", corr="exchangeable").fit()
    >>> round(fit.params["alpha"].item(), 1)
    0.4
    """
    family = choose(family, _FAMILIES, "family")
    spread, rng = _read_spread(family, scale, dispersion), generator(seed)
    if family in ("ordinal", "multinomial"):
        shares, present = _read_shares(means)
        correlation = read_structure(corr, alpha, subgroups, shares.shape[1])
        y, columns = _categories(family, shares, correlation, rng), {}
    else:
        means, present = _read_means(means, family)
        correlation = read_structure(corr, alpha, subgroups, means.shape[1])
        y = _numbers(family, means, present, spread, correlation, flag(latent, "latent"), rng)
        columns = {"mean": means[present]}
    if dropout is not None:
        y = _after_dropout(y, present, dropout, rng)
    cluster, visit = np.nonzero(present)
    columns |= {"y": y[present]}
    if subgroups is not None:
        columns["subgroup"] = np.asarray(subgroups)[visit]
    return pd.DataFrame({"id": cluster + 1, "time": visit + 1} | columns)


def _numbers(
    family: str,
    means: Array,
    present: Array,
    spread: float,
    correlation: Structure,
    latent: bool,
    rng: np.random.Generator,
) -> Array:
    if family == "gaussian":
        return means + np.sqrt(spread) * correlation.normals(means.shape, rng)
    margins = _distribution(family, spread)
    if latent or correlation.independent:
        normals = correlation.normals(means.shape, rng)
    else:
        normals = matched(
            rng.standard_normal(means.shape), means, present, margins, correlation.matrix()
        )
    return margins(means).ppf(special.ndtr(normals).clip(1e-16, 1 - 1e-16)).astype(int)


def _categories(
    family: str, shares: Array, correlation: Structure, rng: np.random.Generator
) -> Array:
    """One latent variable that is cut; or if nominal, the largest of one for each category."""
    shape = shares.shape[:2]
    if family == "ordinal":
        uniforms = special.ndtr(correlation.normals(shape, rng))
        return 1 + np.sum(uniforms[..., None] > shares.cumsum(axis=2)[..., :-1], axis=2)
    normals = np.stack([correlation.normals(shape, rng) for _ in range(shares.shape[2])], axis=2)
    with np.errstate(divide="ignore"):
        return 1 + np.argmax(np.log(shares) - np.log(-special.log_ndtr(normals)), axis=2)


def _after_dropout(y: Array, present: Array, dropout: Any, rng: np.random.Generator) -> Array:
    if not present.all():
        raise ModelError("With dropout=, every visit is planned: means cannot have NaN.")
    previous = y[:, :-1]
    chances = as_array(dropout(previous.copy())) if callable(dropout) else np.empty(0)
    if chances.shape not in ((), previous.shape) or not ((chances >= 0) & (chances <= 1)).all():
        raise ModelError(
            "dropout must be a function that gives the probability of being seen after each "
            "outcome, such as lambda previous: np.where(previous > 0, 0.7, 0.9)."
        )
    stays = np.logical_and.accumulate(rng.random(previous.shape) < chances, axis=1)
    return np.c_[y[:, :1], np.where(stays, y[:, 1:], np.nan)]


def _read_shares(given: Any) -> tuple[Array, Array]:
    shares = as_array(given)
    if shares.ndim == 3:
        present = ~np.isnan(shares).any(axis=2)
        if present.any() and shares[present].min() >= 0 and np.allclose(shares[present].sum(1), 1):
            return np.where(present[..., None], shares, 1 / shares.shape[2]), present
    raise DataError("means must be cluster by visit by category: probabilities that sum to one.")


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


def _distribution(family: str, dispersion: float) -> Any:
    """A function from means to SciPy's distribution."""
    from scipy import stats

    if family == "negative-binomial":
        return lambda mean: stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
    return stats.bernoulli if family == "binomial" else stats.poisson

"""Rubin's rules, on arrays whose first axis is the m fits."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array


class Pooled(NamedTuple):
    estimates: Array
    errors: Array
    df: Array
    missing_information: Array


def combine(estimates: Array, variances: Array, complete_df: Any = None) -> Pooled:
    """With ``complete_df``, the degrees of freedom are Barnard and Rubin's (1999)."""
    m = len(estimates)
    between = (1 + 1 / m) * np.var(estimates - estimates[0], axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    with np.errstate(divide="ignore", invalid="ignore"):
        share = between / total
        df = _limited((m - 1) / share**2, share, complete_df)
        missing = share + (1 - share) * 2 / (df + 3)
    return Pooled(estimates.mean(axis=0), np.sqrt(total), df, missing)


def d1(
    distances: Array, covariances: Array, complete_df: Any = None
) -> tuple[float, int, float, float]:
    """The F ratio of Li, Raghunathan and Rubin (1991), its two degrees of freedom, and p."""
    (m, k), within = distances.shape, covariances.mean(axis=0)
    if np.isnan(within).any():
        return np.nan, k, np.nan, np.nan
    sizes = np.sqrt(np.maximum(np.diag(within), 0)) + 1e-150
    roots, axes = np.linalg.eigh(within / sizes / sizes[:, None])
    if roots[0] < 1e-12:
        raise ModelError("The covariance of these combinations is singular. Test fewer at once.")
    z = distances / sizes @ axes / np.sqrt(roots)
    r, t = (1 + 1 / m) * np.var(z - z[0], axis=0, ddof=1).sum() / k, k * (m - 1)
    statistic = np.sum(z.mean(axis=0) ** 2) / (k * (1 + r))
    with np.errstate(divide="ignore"):
        if t > 4:
            df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        else:
            df = t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
        df = float(_limited(df, r / (1 + r), complete_df))
    p = special.fdtrc(k, df, statistic) if df < 1e10 else special.chdtrc(k, k * statistic)
    return float(statistic), k, df, float(p)


def _limited(df: Any, share: Any, complete_df: Any) -> Any:
    """Degrees of freedom that stay below those that complete data would have."""
    if complete_df is None:
        return df
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    return 1 / (1 / df + 1 / observed)

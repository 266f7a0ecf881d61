"""The tables that results share: Wald intervals, summaries of draws, and tests."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import as_array, choose, real_number
from bayespsy.core.record import Array, Record
from bayespsy.core.results.display import table

TYPE_THREE = (
    "Type III: each effect is averaged over the other factors' levels, with numbers at their means."
)
CORRECTIONS = {
    "holm": "Holm's method",
    "bonferroni": "Bonferroni's method",
    "fdr": "Benjamini and Hochberg's method",
    "none": "no method",
}


def wald_table(estimates: pd.Series, errors: Any, level: float, df: Any = None) -> pd.DataFrame:
    """Wald intervals and tests: normal ones, or Student's t with ``df`` degrees of freedom."""
    tail = (1 + real_number(level, "level", 0, 1)) / 2
    x, se = estimates.to_numpy(dtype=float), np.asarray(errors, dtype=float)
    z = x / np.where(se > 0, se, np.nan)
    if df is None:
        half, p = special.ndtri(tail) * se, 2 * special.ndtr(-np.abs(z))
    else:
        half, p = special.stdtrit(df, tail) * se, 2 * special.stdtr(df, -np.abs(z))
    columns = ["estimate", "se", "lower", "upper", "z" if df is None else "t", "p"]
    return pd.DataFrame(np.c_[x, se, x - half, x + half, z, p], estimates.index, columns)


class Estimand(Record):
    """Estimates on a scale where they are nearly normal, which is where several fits are pooled.

    ``df`` is None, one number, or one for each. ``finish`` makes their `wald_table` the user's.
    """

    estimates: pd.Series
    errors: Array
    df: Any
    finish: Callable[[pd.DataFrame], pd.DataFrame]
    notes: tuple[str, ...]


def corrected(p: Array, correction: str) -> Array:
    """P-values adjusted for the number of tests. Missing ones are not counted."""
    n = int(np.isfinite(p).sum())
    order, ranks, result = np.argsort(p)[:n], np.arange(1, n + 1), p.copy()
    if correction == "holm":
        result[order] = np.maximum.accumulate(p[order] * ranks[::-1])
    elif correction == "fdr":
        result[order] = np.minimum.accumulate((p[order] * n / ranks)[::-1])[::-1]
    elif correction == "bonferroni":
        result *= n
    return np.minimum(result, 1)


def describe_draws(draws: Array, level: float) -> dict[str, Array]:
    """Each column's ``mean`` and ``sd``, and its equal-tailed ``lower`` and ``upper`` limits."""
    tail = (1 - real_number(level, "level", 0, 1)) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    return {"mean": draws.mean(0), "sd": draws.std(0, ddof=1), "lower": lower, "upper": upper}


def chi_square_table(tests: Mapping[str, tuple[float, int]], *notes: str) -> pd.DataFrame:
    """One row for each named (statistic, degrees of freedom)."""
    rows = pd.DataFrame(list(tests.values()), pd.Index(tests, name="term"), ["statistic", "df"])
    p = special.chdtrc(rows["df"].to_numpy(float), np.maximum(rows["statistic"].to_numpy(float), 0))
    return table(rows.assign(p=p), notes)


def null_values(weights: Array, value: Any) -> Array:
    """The user's value for each row of weights. The rows must have full rank."""
    values, n = as_array(value), len(weights)
    if values.shape not in ((), (n,)) or not np.isfinite(values).all():
        raise ModelError(f"value must be one number, or {n}: one for each combination.")
    if np.linalg.matrix_rank(weights / np.abs(weights).max(axis=1, keepdims=True)) < n:
        raise ModelError("Some of these combinations follow from the others. Drop those.")
    return values


def select_parameters(rows: pd.DataFrame, parameters: str | Sequence[str] | None) -> pd.DataFrame:
    """The rows, indexed by (parameter, label), of the named parameters."""
    if parameters is None:
        return rows
    present = rows.index.get_level_values(0)
    names = [parameters] if isinstance(parameters, str) else parameters
    return rows[present.isin([choose(name, present.unique(), "parameter") for name in names])]

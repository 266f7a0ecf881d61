"""Read whatever ``analyse`` returns as rows of estimates beside their true values."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.solution import MAX_PARETO_K
from bayespsy.core.record import Array
from bayespsy.core.results.comparison import matched_summary
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.pooling.pool import Pool
from bayespsy.core.results.posterior import Posterior
from bayespsy.equating.results.equating import Equating

Key = tuple[str, str]

#: Chains with a larger R-hat count as not converged. Milder faults count as warnings.
_MAX_R_HAT = 1.1
_SYNONYMS = (("estimate", "mean", "equated"), ("se", "sd", "see"), ("lower",), ("upper",), ("p",))


def read_truth(truth: Any) -> dict[Key, float]:
    """True values by (parameter, label). They may also be nested, or be single numbers by name."""
    if truth is None:
        return {}
    if not isinstance(truth, Mapping | pd.Series):
        raise ModelError("The truth must be a dict or a Series, keyed by (parameter, label).")
    values: dict[Key, float] = {}
    for key, value in truth.items():
        if isinstance(value, Mapping | pd.Series):
            values |= {(str(key), str(label)): float(x) for label, x in value.items()}
        else:
            values[_key(key)] = float(value)
    return values


def read_result(name: str, result: Any, truth: dict[Key, float], level: float) -> list[list[Any]]:
    """Rows of parameter, label, truth, estimate, se, lower, upper, p and converged."""
    keys, values, converged = _read(result, truth, level)
    if keys == [("value", "")] and (name, "") in truth:
        truth = {keys[0]: truth[name, ""]}
    estimate, se = values[:, 0], values[:, 1]
    half = special.ndtri((1 + level) / 2) * se
    absent = np.isnan(values[:, 2:4]).all(axis=1)
    values[absent, 2:4] = np.c_[estimate - half, estimate + half][absent]
    return [
        [*key, _true_value(key, truth), *row, converged]
        for key, row in zip(keys, values.tolist(), strict=True)
    ]


def _read(result: Any, truth: dict[Key, float], level: float) -> tuple[list[Key], Array, bool]:
    if isinstance(result, Fit | Posterior):
        rows = matched_summary(result, truth, level)
        return *_read_table(rows), _converged(result)
    if isinstance(result, Pool):
        keys, values = _read_table(result.summary(level=level))
        return _with_true_classes(keys, values, truth), values, all(map(_converged, result.fits))
    if isinstance(result, numbers.Real | np.bool_):
        return [("value", "")], np.array([[float(result), *[np.nan] * 4]]), True
    if isinstance(result, pd.Series):
        result = result.to_frame("estimate")
    rows = result.table if isinstance(result, Equating) else result
    if not isinstance(rows, pd.DataFrame):
        raise ModelError(
            f"analyse returned a {type(result).__name__}. It must return a dict of fits, "
            "posteriors, equatings, summary tables or numbers."
        )
    keys, values = _read_table(rows)
    return _with_true_classes(keys, values, truth), values, _converged(result)


def _converged(result: Any) -> bool:
    if isinstance(result, Posterior):
        found = result.diagnose()
        return not (found.r_hat >= _MAX_R_HAT or found.pareto_k > MAX_PARETO_K)
    if isinstance(result, Equating):
        return _converged(result.p) and _converged(result.q)
    return not isinstance(result, Fit) or bool(result.converged)


def _read_table(rows: pd.DataFrame) -> tuple[list[Key], Array]:
    values = np.full((len(rows), len(_SYNONYMS)), np.nan)
    found = [next((name for name in names if name in rows), None) for names in _SYNONYMS]
    if found[0] is None:
        raise ModelError("A table from analyse needs a column 'estimate', 'mean' or 'equated'.")
    for column, name in enumerate(found):
        if name is not None:
            values[:, column] = rows[name].to_numpy(dtype=float, na_value=np.nan)
    equating = found[0] == "equated"
    return [("equated", str(key)) if equating else _key(key) for key in rows.index], values


def _key(key: Any) -> Key:
    if isinstance(key, tuple):
        return str(key[0]), ", ".join(map(str, key[1:]))
    return str(key), ""


def _true_value(key: Key, truth: dict[Key, float]) -> float:
    if key in truth or key[1]:
        return truth.get(key, np.nan)
    # A table indexed by label alone, as fit.coef is.
    candidates = [value for known, value in truth.items() if key[0] in known]
    return candidates[0] if len(candidates) == 1 else np.nan


def _with_true_classes(keys: list[Key], values: Array, truth: dict[Key, float]) -> list[Key]:
    """The keys of a mixture's summary table, with its classes numbered as the truth's are.

    A table lacks the covariances that rebasing needs, so its concomitant rows get no truth.
    """
    cells = {
        tuple(label.rsplit(", ", 1)): estimate
        for (parameter, label), estimate in zip(keys, values[:, 0], strict=True)
        if parameter == "difficulty" and ", " in label
    }
    classes = sorted({number for _, number in cells})
    cost = np.zeros((len(classes), len(classes)))
    for (item, number), estimate in cells.items():
        true = np.array([truth.get(("difficulty", f"{item}, {c}"), np.nan) for c in classes])
        cost[classes.index(number)] += np.nan_to_num((estimate - true) ** 2)
    if not cost.any():
        return keys
    new = dict(zip(classes, np.take(classes, optimize.linear_sum_assignment(cost)[1]), strict=True))
    renamed = []
    for parameter, label in keys:
        stem, comma, number = label.rpartition(", ")
        if parameter == "concomitant":
            renamed.append(("concomitant, classes not matched", label))
        else:
            renamed.append((parameter, f"{stem}, {new.get(number, number)}" if comma else label))
    return renamed

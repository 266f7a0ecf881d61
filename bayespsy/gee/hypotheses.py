"""Wald tests: of linear contrasts, of terms added in order, and of one model against another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inputs.options import as_array, quote, suggest
from bayespsy.core.record import Array
from bayespsy.core.results.tables import chi_square_table

if TYPE_CHECKING:
    from bayespsy.gee.model import GEE
    from bayespsy.gee.results import GEEFit

#: A fit, rows of weights on its coefficients in the solver's coordinates, and their null values.
Hypothesis = tuple["GEEFit", Array, Any]


def read_contrast(model: GEE, contrast: Any) -> pd.DataFrame:
    """Weights, with a labelled row for each combination and a column for each coefficient."""
    names = model._layout["beta"].labels
    if isinstance(contrast, pd.DataFrame) and len(contrast):
        rows = [_weights(names, row.to_dict()) for _, row in contrast.iterrows()]
        return pd.DataFrame(rows, contrast.index)
    several = isinstance(contrast, list | tuple | np.ndarray) and not all(
        isinstance(entry, int | float | np.number) for entry in np.array(contrast, object, ndmin=1)
    )
    rows = []
    for entry in contrast if several else [contrast]:
        if isinstance(entry, str) and entry not in names and entry in model._design.terms:
            rows += [_weights(names, model._design.columns[j]) for j in model._design.terms[entry]]
        else:
            rows.append(_weights(names, entry))
    return pd.DataFrame(rows, [_describe(names, row) for row in rows])


def wald_test(fit: GEEFit, contrast: Any, value: Any, **options: Any) -> pd.DataFrame:
    weights = read_contrast(fit.model, contrast).to_numpy()
    values = _numbers(value)
    if values.shape not in ((), (len(weights),)):
        raise ModelError(f"value must be one number, or {len(weights)}: one for each combination.")
    if np.linalg.matrix_rank(weights / np.abs(weights).max(axis=1, keepdims=True)) < len(weights):
        raise ModelError("Some of these combinations follow from the others. Drop those.")
    return _tests({"contrast": (fit, weights @ fit.model._posed[1].mean, values)}, **options)


def sequential(fit: GEEFit, **options: Any) -> pd.DataFrame:
    """Fit each longer model in turn, and test its last term."""
    model, design = fit.model, fit.model._design
    hypotheses: dict[str, Hypothesis] = {}
    for name, columns in design.terms.items():
        if name == "1" or not columns:
            continue
        end, partial = max(columns) + 1, fit
        if end < len(design.columns):
            shorter = design._replace(matrix=design.matrix[:, :end], columns=design.columns[:end])
            try:
                partial = model._changed(_design=shorter)._solve()
            except ModelError as error:
                raise ModelError(
                    f"The terms up to {name!r} cannot be fitted alone. {error} Or test each term "
                    "in the whole model, with wald_test()."
                ) from None
        if not partial.converged and partial is not fit:
            warn(ConvergenceWarning(f"The fit up to {name!r} did not converge, and has no test."))
        hypotheses[name] = (partial, partial.model._posed[1].mean[-len(columns) :], 0)
    if not hypotheses:
        raise ModelError("The formula has only an intercept, so there is no term to test.")
    return _tests(hypotheses, "Terms are added in order.", **options)


def nested(smaller: GEEFit, larger: GEEFit, **options: Any) -> pd.DataFrame:
    """Test that the larger fit's linear predictor lies in the span of the smaller's design."""
    if len(smaller.coef) > len(larger.coef):
        smaller, larger = larger, smaller
    if (smaller.model.family, smaller.model.link) != (larger.model.family, larger.model.link):
        raise ModelError("The fits differ in family or link, so they are not nested.")
    small, large = _on_the_same_rows(smaller.model, larger.model)
    norms = np.linalg.norm(large, axis=0)
    within = np.linalg.lstsq(large / norms, small)[0]
    left = np.linalg.norm(small - large / norms @ within, axis=0) / np.linalg.norm(small, axis=0)
    if small.shape == large.shape or left.max() > 1e-7:
        raise ModelError(
            "The models are not nested: the larger must hold every term of the smaller, and more. "
            "Compare them by qicu, or their correlations with bp.select_correlation."
        )
    weights = linalg.null_space((within / np.linalg.norm(within, axis=0)).T).T * norms
    return _tests({"larger against smaller": (larger, weights, 0)}, **options)


def _on_the_same_rows(first: GEE, second: GEE) -> list[Array]:
    """The two designs, row for row. The frames may differ in order, if times tell rows apart."""

    def described(model: GEE) -> Array:
        problem, panel, width = model._posed[0], model._panel, max(model._cuts, 1)
        cluster = problem.clusters.spread(np.arange(len(panel.sizes)))
        return np.c_[problem.y, problem.weights, problem.offset, cluster, panel.rows.repeat(width)]

    a, b = described(first), described(second)
    if a.shape == b.shape:
        by_position = [np.argsort(rows[:, -1], kind="stable") for rows in (a, b)]
        for left, right in (by_position, (slice(None), slice(None))):
            if np.allclose(a[left, :-1], b[right, :-1], rtol=1e-12, atol=0):
                return [first._posed[0].x[left], second._posed[0].x[right]]
    raise ModelError(
        f"The fits are not on the same rows ({len(first._panel.rows):,} and "
        f"{len(second._panel.rows):,}), with the same outcomes, clusters, weights and offsets. "
        "Drop the rows that lack any variable of the larger model, and fit both to the rest."
    )


def _tests(
    hypotheses: dict[str, Hypothesis], *notes: str, se: Any = None, df: Any = None, **options: Any
) -> pd.DataFrame:
    fits = [fit for fit, _, _ in hypotheses.values()]
    statistics = {
        name: (_statistic(*hypothesis, se, options), len(hypothesis[1]))
        for name, hypothesis in hypotheses.items()
    }
    test = "Wald test." if df is None else "Wald test; p is that of statistic/df as an F ratio."
    rows = chi_square_table(statistics, test, *notes, *fits[-1]._error_notes(fits[-1]._kind(se)))
    if df is not None:
        below = [fit._degrees_of_freedom(df) for fit in fits]
        rows["p"] = special.fdtrc(rows["df"], below, rows["statistic"] / rows["df"])
    return rows


def _statistic(fit: GEEFit, weights: Array, value: Any, se: Any, options: dict[str, Any]) -> float:
    covariance = fit._solver_covariance(se, **options)
    if np.isnan(covariance).any():
        return np.nan
    # Orthonormal combinations of whitened coefficients keep their digits whatever the units.
    root = linalg.cholesky(fit._mean_equations.information)
    axes, triangle = np.linalg.qr(linalg.solve_triangular(root, weights.T, trans="T"))
    distance = linalg.solve_triangular(triangle, weights @ fit._point.beta - value, trans="T")
    variances, turn = np.linalg.eigh(axes.T @ root @ covariance @ root.T @ axes)
    if variances[0] < 1e-10:
        raise ModelError(
            "The covariance of these combinations is singular: there are too few clusters for so "
            "many, or one rests on a single cluster. Test fewer at once."
        )
    return float(np.sum((distance @ turn) ** 2 / variances))


def _weights(names: list[str], entry: Any) -> Array:
    entry = {entry: 1} if isinstance(entry, str) else entry
    if isinstance(entry, Mapping | pd.Series):
        for name in set(entry.keys()) - set(names):
            raise ModelError(f"There is no coefficient {quote(name)}. {suggest(name, names)}")
        entry = [entry.get(name, 0) for name in names]
    weights = _numbers(entry)
    if weights.shape != (len(names),) or not weights.any():
        raise ModelError(
            f"A contrast needs a weight for each of the {len(names)} coefficients, not all zero; "
            f"or name them, as in {{{names[-1]!r}: 1}}."
        )
    return weights


def _numbers(given: Any) -> Array:
    """Finite numbers as an array; anything else as an array of no useful shape."""
    numbers = as_array(given)
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def _describe(names: list[str], weights: Array) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):g} ' * (abs(weight) != 1)}{name}"
        for name, weight in zip(names, weights.tolist(), strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")

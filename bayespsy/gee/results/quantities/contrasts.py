"""Linear combinations of the coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import as_array, listing, quote, suggest
from bayespsy.core.record import Array, replace
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.families import FAMILIES, LINKS
from bayespsy.gee.results.quantities.base import Quantity
from bayespsy.gee.results.quantities.grid import variables_by_term
from bayespsy.gee.spec import Spec


def combinations(estimator: Estimator, contrast: Any, exponentiate: bool) -> Quantity:
    spec = estimator.spec
    weights = read_contrast(spec, contrast)
    matrix = weights.to_numpy() @ estimator.problem.basis
    notes = spec.outcome.notes() if exponentiate else []
    notes += interaction_notes(spec, weights.to_numpy())
    link = LINKS["log" if exponentiate else "identity"]
    return Quantity(weights.index, lambda b: matrix @ b, lambda _: matrix, link, notes=tuple(notes))


def ratios(estimator: Estimator) -> Quantity:
    spec = estimator.spec
    if (name := FAMILIES[spec.family].ratios.get(spec.link)) is None:
        raise ModelError(
            f"With the {spec.link} link, exp(β) is no ratio. Use marginal_contrast(..., "
            'kind="ratio"), or the log or logit link.'
        )
    quantity = combinations(estimator, spec.beta.labels[spec.cuts :], True)
    outcome = spec.outcome.notes() or [f"Outcome {spec.outcome.name!r}."]
    return replace(quantity, notes=(f"{name}: exp(beta).", *outcome))


def interaction_notes(spec: Spec, weights: Array) -> list[str]:
    """Say so if these weights take a term without an interaction that holds it."""
    variables, touched = variables_by_term(spec.design), weights.any(axis=0)
    taken = [t for t in variables if touched[spec.places(spec.design.terms[t])].any()]
    notes = []
    for term in taken:
        wider = [t for t in variables if variables[t] > variables[term]]
        if wider and not set(wider) & set(taken):
            others = sorted(set().union(*(variables[t] for t in wider)) - variables[term])
            notes.append(
                f"{term!r} is in an interaction, so this is its effect only at the reference "
                f"level, or the zero, of {listing(others)}. For the average effect use "
                "bp.anova(fit, type=3) or mean_differences()."
            )
    return notes


def read_contrast(spec: Spec, contrast: Any) -> pd.DataFrame:
    """Weights, with a labelled row for each combination and a column for each coefficient."""
    names = spec.beta.labels
    if isinstance(contrast, pd.DataFrame) and len(contrast):
        rows = [_weights(names, row.to_dict()) for _, row in contrast.iterrows()]
        return pd.DataFrame(rows, contrast.index)
    several = isinstance(contrast, list | tuple | np.ndarray) and not all(
        isinstance(entry, int | float | np.number) for entry in np.array(contrast, object, ndmin=1)
    )
    rows = []
    for entry in contrast if several else [contrast]:
        if isinstance(entry, str) and entry not in names and spec.design.terms.get(entry):
            rows += [_weights(names, names[j]) for j in spec.places(spec.design.terms[entry])]
        else:
            rows.append(_weights(names, entry))
    return pd.DataFrame(rows, [_describe(names, row) for row in rows])


def _weights(names: list[str], entry: Any) -> Array:
    entry = {entry: 1} if isinstance(entry, str) else entry
    if isinstance(entry, Mapping | pd.Series):
        for name in set(entry.keys()) - set(names):
            raise ModelError(f"There is no coefficient {quote(name)}. {suggest(name, names)}")
        entry = [entry.get(name, 0) for name in names]
    weights = as_array(entry)
    if weights.shape != (len(names),) or not weights.any() or not np.isfinite(weights).all():
        raise ModelError(
            f"A contrast needs a weight for each of the {len(names)} coefficients, not all zero; "
            f"or name them, as in {{{names[-1]!r}: 1}}."
        )
    return weights


def _describe(names: list[str], weights: Array) -> str:
    parts = []
    for place in np.flatnonzero(weights):
        sign, size = "-" if weights[place] < 0 else "+", abs(weights[place])
        parts += [sign, names[place]] if size == 1 else [sign, f"{size:g}", names[place]]
    return " ".join(parts).removeprefix("+ ")

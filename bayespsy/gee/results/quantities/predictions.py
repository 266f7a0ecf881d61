"""Predictions for rows, and their averages with everyone at one value or another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.formula import read_expression
from bayespsy.core.inputs.frames import as_frame, column_or_values
from bayespsy.core.inputs.options import choose
from bayespsy.core.record import Array
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.families import LINKS
from bayespsy.gee.results.quantities.base import (
    Quantity,
    crossed,
    of_rows,
    outcomes,
    predictor,
    through,
)
from bayespsy.gee.results.quantities.grid import refuse_unknown
from bayespsy.gee.spec import Spec

_COMPARISONS = {"difference": "identity", "ratio": "log", "odds-ratio": "logit"}


def predictions(estimator: Estimator, data: Any, offset: Any, on_link: bool) -> Quantity:
    return of_rows(estimator, *_rows(estimator.spec, data, offset), on_link)


def margins(estimator: Estimator, variable: str, values: Any, kind: str) -> Quantity:
    """The mean outcome with everyone at each value, compared with everyone at the first."""
    spec, problem = estimator.spec, estimator.problem
    kind = choose(kind, _COMPARISONS, "kind of contrast")
    values = _compared_values(spec, variable, values)
    if kind == "odds-ratio" and problem.family.range != (0, 1):
        raise ModelError('Only probabilities have odds. Use kind="ratio" or "difference".')
    data, scale = spec.design.data, LINKS[_COMPARISONS[kind]]
    designs = (spec.design.on(data.assign(**{variable: value})) for value in values)
    worlds = [predictor(problem, matrix, spec.offset) for matrix in designs]
    weights = problem.weights[:: problem.clusters.width]
    shares = weights / weights.sum()

    def compared(beta: Array, part: int) -> Array:
        averages = []
        for x, offset in worlds:
            rows = outcomes(problem, x, offset, beta, bool(part))
            by_visit = (r.reshape(len(shares), -1, *r.shape[1:]) for r in rows)
            average = [np.tensordot(shares, r, 1) for r in by_visit]
            averages.append(through(scale, *average)[part])
        return np.concatenate([average - averages[0] for average in averages[1:]])

    index = pd.Index([f"{value} vs {values[0]}" for value in values[1:]], name=variable)
    rows = "the rows used" if spec.dropout is None else "all planned visits"
    note = f"The {kind.replace('-', ' ')} of the mean outcome, averaged over {rows}."
    return Quantity(
        crossed(index, spec.outcome.levels) if spec.outcome.levels else index,
        lambda beta: compared(beta, 0),
        lambda beta: compared(beta, 1),
        LINKS["identity" if kind == "difference" else "log"],
        notes=(note, *([] if spec.outcome.levels else spec.outcome.notes())),
    )


def _rows(spec: Spec, data: Any, offset: Any) -> tuple[pd.Index, Array, Array | None]:
    if data is None:
        if offset is not None:
            raise ModelError("offset= goes with new data. Give the rows to predict as data=.")
        order = spec.user_order
        offset = None if spec.offset is None else spec.offset[order]
        return spec.user_index, spec.design.matrix[order], offset
    frame = as_frame(data, "the new data")
    offset = spec.offset_expression if offset is None else offset
    if isinstance(offset, str):
        spellings = spec.design.r_spellings
        offset = as_numbers(read_expression(offset, frame, "the offset", r_spellings=spellings))
    elif offset is not None:
        offset = np.full(len(frame), offset) if np.isscalar(offset) else offset
        offset = as_numbers(column_or_values(frame, offset, "offset"))
    elif spec.offset is not None:
        raise ModelError("The model's offset cannot be computed for new rows. Give it as offset=.")
    return frame.index, spec.design.on(frame), offset


def _compared_values(spec: Spec, variable: str, values: Sequence[Any] | None) -> list[Any]:
    data = spec.design.data
    refuse_unknown(variable, data)
    if values is not None:
        if np.ndim(values) != 1 or len(values) < 2 or pd.isna(list(values)).any():
            raise ModelError("values must list at least two values, the reference first.")
        return list(values)
    distinct = data[variable].drop_duplicates().sort_values()
    if distinct.dtype.kind in "fmM" and len(distinct) > 2:
        raise ModelError(f"Say which values of {variable!r} to compare, as in values=[20, 40].")
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct]

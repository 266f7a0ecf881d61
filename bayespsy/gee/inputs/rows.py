"""From the user's frame to the fields of the spec that depend on which rows are used."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import as_numbers, as_weights
from bayespsy.core.inputs.formula import (
    build_design,
    read_expression,
    read_mean,
    read_variables,
    refuse_collinear,
    without_outcome,
    works_by_row,
)
from bayespsy.core.inputs.frames import column_or_values
from bayespsy.core.inputs.options import count
from bayespsy.core.record import Array, replace
from bayespsy.gee.inputs.dropout import Plan, plan_visits, read_dropout
from bayespsy.gee.inputs.outcome import Outcome, OutcomeReader, split_formula
from bayespsy.gee.inputs.panel import group_columns, has_time, is_clock, read_panel, read_subgroups


class Roles(NamedTuple):
    """The arguments that name columns, as the user gave them."""

    groups: Any
    time: Any
    subgroups: Any
    weights: Any
    offset: Any
    trials: Any
    scale: float | str | None
    dropout: str | None


class _Columns(NamedTuple):
    """What the model uses: for every row of the frame, or for those of a panel."""

    #: Those of the mean's formula, and then of the scale's if it has one.
    variables: list[pd.DataFrame]
    weights: Array | None
    offset: Array | None


def read_rows(
    formula: str, frame: pd.DataFrame, reader: OutcomeReader, roles: Roles
) -> dict[str, Any]:
    left, terms = split_formula(formula)
    terms, offset = read_mean(left, terms, frame, roles.offset)
    roles = roles._replace(offset=offset)
    if isinstance(roles.scale, str):
        roles = roles._replace(scale=without_outcome(left, roles.scale, frame))
    outcomes = reader.columns(left, frame, roles.trials)
    formulas = [terms, roles.scale] if isinstance(roles.scale, str) else [terms]
    time, subgroups = (
        None if given is None else column_or_values(frame, given, role)
        for given, role in ((roles.time, "time"), (roles.subgroups, "subgroups"))
    )
    if time is None and subgroups is not None and is_clock(subgroups):
        time = subgroups
    present = {str(outcomes[0].name): reader.present(outcomes)}
    present |= {str(x.name): has_time(x) for x in (time, subgroups) if x is not None}
    columns, used = _read_columns(formulas, frame, roles, present)
    groups = group_columns(frame, roles.groups)
    panel = read_panel(groups, time, used)
    outcome = reader.read([column[used] for column in outcomes], np.cumsum(used)[panel.rows] - 1)
    if roles.dropout is None:
        columns, dropout = _at_rows(columns, panel.rows), None
    else:
        _refuse_subgroups(roles)
        plan = plan_visits(panel, groups, time)
        panel, outcome = plan.panel, _planned_outcome(plan, outcome, outcomes)
        columns, dropout = (
            _planned(plan, columns),
            read_dropout(roles.dropout, frame, plan, outcome),
        )
    designs = [build_design(*pair) for pair in zip(formulas, columns.variables, strict=True)]
    for design in designs if dropout else ():
        refuse_collinear(design.matrix[plan.seen.ravel()], design.columns)
    repeatable = isinstance(roles.offset, str) and works_by_row(roles.offset)
    return {
        "panel": panel,
        "outcome": outcome,
        "design": designs[0],
        "weights": columns.weights,
        "offset": columns.offset,
        "offset_expression": roles.offset if repeatable else None,
        "scale": designs[1] if isinstance(roles.scale, str) else roles.scale,
        "subgroups": None if subgroups is None else read_subgroups(subgroups, panel),
        "dropout": dropout,
    }


def _read_columns(
    formulas: list[str], frame: pd.DataFrame, roles: Roles, present: dict[str, Array]
) -> tuple[_Columns, Array]:
    """The columns, and a mask of the rows that have all of them and whatever is ``present``."""
    variables = [read_variables(formula, frame) for formula in formulas]
    present = present | {n: x.notna().to_numpy() for some in variables for n, x in some.items()}
    offset, weights = None, None
    if roles.offset is not None:
        # Under dropout, a row without an outcome still lends its offset and its weight.
        wanted = _complete(present) | (roles.dropout is not None)
        offset = _read_offset(roles.offset, frame, wanted)
        present["offset"] = ~np.isnan(offset)
    used = as_weights(frame, roles.weights, used=_complete(present)) > 0
    if roles.weights is not None:
        weights = as_numbers(column_or_values(frame, roles.weights, "weights"))
    return _Columns(variables, weights, offset), used


def _refuse_subgroups(roles: Roles) -> None:
    if roles.subgroups is not None:
        raise ModelError(
            "dropout= is for clusters with one row a visit, and does not go with subgroups=. "
            "Impute the missing outcomes several times, and combine the fits with bp.pool."
        )


def _at_rows(columns: _Columns, rows: Array) -> _Columns:
    in_order = len(rows) == len(columns.variables[0]) and (np.diff(rows) > 0).all()
    variables = [some if in_order else some.iloc[rows] for some in columns.variables]
    weights, offset = (None if x is None else x[rows] for x in (columns.weights, columns.offset))
    return _Columns(variables, weights, offset)


def _planned(plan: Plan, columns: _Columns) -> _Columns:
    weights, offset = columns.weights, columns.offset
    if weights is not None:
        weights = plan.filled(pd.Series(weights, name="weights").where(weights > 0)).to_numpy()
    if offset is not None:
        offset = plan.filled(pd.Series(offset, name="offset")).to_numpy()
    return _Columns([plan.frame(some) for some in columns.variables], weights, offset)


def _planned_outcome(plan: Plan, outcome: Outcome, columns: list[pd.Series]) -> Outcome:
    outcome = replace(outcome, values=outcome.values[plan.last_seen])
    if outcome.trials is None:
        return outcome
    trials = pd.Series(as_numbers(columns[1]), name=columns[1].name)
    return replace(outcome, trials=plan.filled(trials.where(trials > 0)).to_numpy())


def _read_offset(offset: Any, frame: pd.DataFrame, used: Array) -> Array:
    if not isinstance(offset, str):
        return as_numbers(column_or_values(frame, offset, "offset"))
    values = np.full(len(frame), np.nan)
    values[used] = as_numbers(read_expression(offset, frame[used], "the offset"))
    return values


def _complete(present: dict[str, Array]) -> Array:
    """The rows that have every variable."""
    complete = np.logical_and.reduce(list(present.values()))
    if not complete.any():
        worst = min(present, key=lambda name: present[name].sum())
        raise DataError(
            f"No row has all of the model's variables: {worst!r} is missing in "
            f"{count(np.sum(~present[worst]), 'row')}. Check how that column was read, or drop it "
            "from the model."
        )
    return complete

"""Read what is known of the persons: the arguments ``groups``, ``regression`` and ``data``."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import as_categories
from bayespsy.core.inputs.formula import (
    Design,
    build_design,
    read_variables,
    refuse_collinear,
    variable_names,
)
from bayespsy.core.inputs.frames import as_frame, clean_name, column_or_values
from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.inputs.responses import Responses
from bayespsy.core.inputs.responses.roster import Roster
from bayespsy.core.record import Array
from bayespsy.irt.population import Members, Population

MAX_GROUPS = 200


def without_background(frame: pd.DataFrame, groups: Any, regression: Any) -> pd.DataFrame:
    """The responses without the columns that ``groups`` and ``regression`` name."""
    names = [] if regression is None else variable_names(regression, frame)
    names += [str(clean_name(groups))] if isinstance(groups, str) else []
    return frame.loc[:, ~frame.columns.map(str).isin(names)] if names else frame


def read_data(data: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """``data`` with the rows of the responses' frame; or that frame, if there is none."""
    if data is None:
        return frame
    # A table of row numbers is matched to the responses as a Series of weights would be.
    known = as_frame(data)
    rows = pd.Series(np.arange(len(known)), known.index)
    labelled = isinstance(data, pd.DataFrame | pd.Series)
    order = column_or_values(frame, rows if labelled else rows.to_numpy(), "data")
    known = known.iloc[order.to_numpy()].set_axis(frame.index)
    known.attrs = frame.attrs
    return known


def long_background(roster: Roster, groups: Any, regression: Any) -> tuple[pd.DataFrame, Any]:
    """By person of a long table: the columns that the two arguments name, and the groups."""
    names = [] if regression is None else variable_names(regression, roster.heading)
    known = roster.columns(names, "regression")
    if isinstance(groups, str | int | np.integer):
        known[clean_name(groups)] = roster.values(groups, "groups")
        return known, groups
    return known, roster.values(groups, "groups")


def read_population(
    responses: Responses, known: pd.DataFrame, groups: Any, regression: Any
) -> Population:
    """The persons' groups and covariates, with every group's mean and sd free."""
    levels: tuple[Any, ...] = ()
    weights, group = responses.weights, np.zeros(len(known), np.intp)
    if groups is not None:
        column = column_or_values(known, groups, "groups")
        _refuse_missing(column, weights > 0)
        values = as_categories(column)
        levels, group = tuple(values.categories.tolist()), values.codes.clip(0).astype(np.intp)
        _refuse_unfit_groups(levels, np.bincount(group, weights > 0, len(levels)))
    design, centres = None, np.empty(0)
    if regression is not None:
        design = _read_design(regression, known, weights > 0)
        x, terms = design.matrix[:, 1:], design.columns[1:]
        centres = np.where(list(map(_is_contrast, terms, x.T)), 0, weights @ x / weights.sum())
        names = tuple(f"the group {level}" for level in levels) or ("the mean ability",)
        refuse_collinear(np.c_[np.eye(len(names))[group], x][weights > 0], names + terms)
    name = clean_name(groups) if isinstance(groups, str | int) else None
    free = np.full((max(len(levels), 1), 2), np.nan)
    return Population(levels, name, group, weights, design, centres, free)


def new_members(population: Population, known: pd.DataFrame, groups: Any) -> Members:
    """The groups and covariates of new persons, read as the fitted ones were."""
    group, x = np.zeros(len(known), np.intp), np.empty((len(known), 0))
    if population.levels:
        if groups is None and population.column not in known:
            raise ModelError(
                "A person's prior depends on the group, so give the new persons' groups=: one for "
                'all, or one for each. "wle" needs no prior.'
            )
        groups = population.column if groups is None else groups
        if np.ndim(groups) == 0 and groups not in known:
            groups = [groups] * len(known)
        column = column_or_values(known, groups, "groups")
        _refuse_missing(column, np.ones(len(known), bool))
        values = as_categories(column)
        group = np.array(list(map(population.number, values.categories)))[values.codes]
    if population.design:
        if absent := [name for name in population.design.data if name not in known]:
            raise ModelError(
                f"A person's prior depends on {listing(absent)}, so give the new persons' data=. "
                '"wle" needs no prior.'
            )
        for name in population.design.data:
            _refuse_missing(known[name], np.ones(len(known), bool))
        x = population.design.on(known)[:, 1:]
    return Members(group, x - population.centres)


def long_members(population: Population, roster: Roster, groups: Any) -> Members:
    """The same for the persons of a long table."""
    names = [population.column if groups is None else groups] if np.ndim(groups) == 0 else []
    names += list(population.design.data) if population.design else []
    known = roster.columns([name for name in names if name in roster.heading], "the prior")
    return new_members(
        population, known, roster.values(groups, "groups") if np.ndim(groups) else groups
    )


def _read_design(formula: Any, known: pd.DataFrame, used: Array) -> Design:
    variables = read_variables(formula, known)
    for _, column in variables.items():
        _refuse_missing(column, used)
    # A blank row takes no part in the fit, and borrows the first person's values.
    blank = variables.isna().any(axis=1).to_numpy()
    design = build_design(formula, variables.iloc[np.where(blank, used.argmax(), range(len(used)))])
    if design.columns[0] != "Intercept" or len(design.columns) < 2:
        raise ModelError(
            f"regression={formula!r} must list covariates, as in 'age + sex', without '0 +' or "
            "'- 1'. The mean ability takes the place of an intercept."
        )
    return design


def _is_contrast(term: str, column: Array) -> bool:
    """Whether a column of the design codes factors alone, as ``sex[T.girl]`` does."""
    pieces = term.split("]:")
    factors = term.endswith("]") and all(":" not in x.rpartition("[")[0] for x in pieces)
    return factors and bool(np.isin(column, (-1, 0, 1)).all())


def _refuse_missing(column: pd.Series, used: Array) -> None:
    if (missing := column.isna().to_numpy() & used).any():
        raise DataError(
            f"{quote(column.name)} is missing for {count(missing.sum(), 'person')} (first: row "
            f"{quote(column.index[missing][0])}), who then have no prior of ability. Drop those "
            'rows, fill the values in, or give them a level such as "unknown".'
        )


def _refuse_unfit_groups(levels: tuple[Any, ...], sizes: Array) -> None:
    if not 2 <= len(levels) <= MAX_GROUPS:
        raise DataError(
            f"groups has {count(len(levels), 'level')}, and takes 2 to {MAX_GROUPS}. For one group "
            "leave it out; for a number such as age, use regression=."
        )
    if not sizes.all():
        empty = [level for level, n in zip(levels, sizes, strict=True) if not n]
        raise DataError(
            f"No one in the group {listing(empty)} has answers and weight, so its abilities "
            "cannot be estimated. Drop its rows."
        )

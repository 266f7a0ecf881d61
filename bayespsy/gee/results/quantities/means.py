"""Marginal means, their differences, and the contrasts of them that type III tests take."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.formula import read_expression
from bayespsy.core.inputs.options import choose, listing, real_number
from bayespsy.core.record import Array, replace
from bayespsy.core.results.tables import CORRECTIONS
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.results.quantities.base import Quantity, crossed, of_rows
from bayespsy.gee.results.quantities.grid import (
    Grid,
    distinct,
    is_factor,
    refuse_unknown,
    variables_by_term,
)
from bayespsy.gee.spec import Spec

#: A number with more distinct values than this has no levels of its own.
_MOST_LEVELS = 25


def is_on_link(kind: str) -> bool:
    return choose(kind, ("mean", "link"), "kind of mean") == "link"


def marginal_means(estimator: Estimator, variable: str, by: Any, at: Any, kind: str) -> Quantity:
    spec, on_link = estimator.spec, is_on_link(kind)
    kept = [*([] if by is None else by if isinstance(by, list | tuple) else [by]), variable]
    for name in kept:
        refuse_unknown(name, spec.design.data)
    if len(set(kept)) < len(kept):
        raise ModelError("by= must name other variables than the one whose means are taken.")
    if not isinstance(at := {} if at is None else at, Mapping):
        raise ModelError('at must map variables to values, as in at={"age": 40}.')
    offset, offset_notes = _read_offset(spec, at)
    grid = _read_grid(spec, kept, at)
    matrix = grid.rows(kept)
    offsets = None if offset is None else np.full(len(matrix), offset)
    quantity = of_rows(estimator, grid.index(kept), matrix, offsets, on_link)
    scale = (
        [f"On the scale of the {spec.link} link."] if on_link and spec.link != "identity" else []
    )
    outcome = spec.outcome.notes() if on_link or not spec.outcome.levels else []
    return replace(quantity, notes=(*_grid_notes(grid, kept), *offset_notes, *scale, *outcome))


def mean_differences(
    estimator: Estimator, variable: str, by: Any, at: Any, kind: str, correction: str | None
) -> Quantity:
    means = marginal_means(estimator, variable, by, at, kind)
    correction = choose("none" if correction is None else correction, CORRECTIONS, "correction")
    cells = pd.DataFrame({i: means.index.get_level_values(i) for i in range(means.index.nlevels)})
    categories = cells.iloc[:, -1].unique() if estimator.spec.outcome.levels else []
    if len(categories):
        cells = cells.iloc[:: len(categories), :-1]
    levels = cells.iloc[:, -1].unique()
    if len(levels) < 2:
        raise ModelError(f"A difference needs two values of {variable!r}. List them in at=.")
    earlier, later = np.triu_indices(len(levels), 1)
    place = np.arange(len(means.index)).reshape(-1, len(levels), max(len(categories), 1))
    first, second = place[:, earlier].ravel(), place[:, later].ravel()
    outer = cells.iloc[np.arange(0, len(cells), len(levels)).repeat(len(later)), :-1]
    names = [f"{_plain(b)} - {_plain(a)}" for a, b in combinations(levels, 2)]
    titles = [*means.index.names[: outer.shape[1]], "contrast"]
    index = pd.MultiIndex.from_frame(
        outer.assign(contrast=np.tile(names, len(place))), names=titles
    )
    index = index if index.nlevels > 1 else index.get_level_values(0)

    def differences(beta: Array) -> Array:
        values = means.back(means.at(beta))
        return values[second] - values[first]

    def gradient(beta: Array) -> Array:
        centre = means.at(beta)
        slopes = means.link.slope(means.link.held(centre), means.back(centre))
        own = means.gradient(beta) * slopes[:, None]
        return own[second] - own[first]

    index = crossed(index, list(categories)) if len(categories) else index
    return Quantity(index, differences, gradient, notes=means.notes, correction=correction)


def term_contrasts(estimator: Estimator) -> dict[str, Array]:
    """For each term, weights on the coefficients that are all zero if it has no average effect.

    They span the differences of the marginal means along each of its variables. Terms in the same
    variables, as a number and its square are, form one test.
    """
    design, family = estimator.spec.design, estimator.problem.family
    sizes = np.ptp(design.matrix, axis=0)
    sizes[sizes == 0] = 1
    contrasts = {}
    for name, variables in _effects(estimator.spec).items():
        grid = Grid(
            design, {n: _spread(design.data[n]) for n in variables if not is_factor(design, n)}
        )
        rows = grid.rows(variables).reshape(*(len(grid.values[n]) for n in variables), -1)
        for axis in range(len(variables)):
            rows = np.diff(rows, axis=axis)
        _, roots, axes = np.linalg.svd(rows.reshape(-1, len(sizes)) / sizes, full_matrices=False)
        if len(rows := axes[roots > 1e-8] * sizes):
            weights = family.predictor(rows, None)[0] - family.predictor(0 * rows, None)[0]
            contrasts[name] = weights[:: max(estimator.spec.cuts, 1)]
    return contrasts


def _effects(spec: Spec) -> dict[str, list[str]]:
    """The terms by their variables, after any margins of factors that the formula leaves out."""
    terms: dict[frozenset[str], list[str]] = {}
    for term, variables in variables_by_term(spec.design).items():
        terms.setdefault(variables, []).append(term)
    effects: dict[str, list[str]] = {}
    for variables, names in terms.items():
        own = [name for name in spec.design.data if name in variables]
        if all(is_factor(spec.design, name) for name in own):
            margins = (some for n in range(1, len(own)) for some in combinations(own, n))
            effects |= {
                ":".join(some): list(some) for some in margins if frozenset(some) not in terms
            }
        effects[" + ".join(names)] = own
    return effects


def _spread(column: pd.Series) -> list[Any]:
    """Enough of a number's values to show every function of it that a formula may hold."""
    values = column.drop_duplicates().sort_values()
    return values.iloc[np.unique(np.linspace(0, len(values) - 1, 50).astype(int))].tolist()


def _read_grid(spec: Spec, kept: list[str], at: Mapping[str, Any]) -> Grid:
    design, given = spec.design, {}
    for name, values in at.items():
        if name not in design.data and _sets_offset(spec, name):
            continue
        refuse_unknown(name, design.data)
        given[name] = list(values) if np.ndim(values) == 1 else [values]
        if (
            np.ndim(values) > 1
            or not given[name]
            or not pd.Index(given[name]).is_unique
            or pd.isna(given[name]).any()
        ):
            raise ModelError(f"at[{name!r}] must be a value, or a list of distinct values.")
    for name in kept:
        if name not in given and not is_factor(design, name):
            given[name] = distinct(design.data[name])
            if len(given[name]) > _MOST_LEVELS:
                raise ModelError(
                    f"Say which values of {name!r} to use, as in at={{{name!r}: [20, 40]}}."
                )
    return Grid(design, given)


def _sets_offset(spec: Spec, name: Any) -> bool:
    return spec.offset is not None and (
        name == "offset" or str(name) in (spec.offset_expression or "")
    )


def _read_offset(spec: Spec, at: Mapping[str, Any]) -> tuple[float | None, list[str]]:
    if spec.offset is None:
        return None, []
    own = [name for name in at if _sets_offset(spec, name) and name not in spec.design.data]
    if not own:
        mean = float(spec.offset.mean())
        return mean, [f'The offset is at its mean, {mean:.4g}. Set it with at={{"offset": 0}}.']
    if "offset" in own:
        offset = real_number(at["offset"], 'at["offset"]')
    else:
        values = pd.DataFrame({name: [real_number(at[name], f"at[{name!r}]")] for name in own})
        code, spellings = spec.offset_expression or "", spec.design.r_spellings
        offset = as_numbers(read_expression(code, values, "the offset", r_spellings=spellings))[0]
    return offset, [f"The offset is {offset:.4g}."]


def _grid_notes(grid: Grid, kept: list[str]) -> list[str]:
    others = {name: values for name, values in grid.values.items() if name not in kept}
    averaged = [name for name, values in others.items() if len(values) > 1]
    held = [f"{name} = {_plain(x[0], 4)}" for name, x in others.items() if len(x) == 1]
    notes = [f"Averaged with equal weights over {listing(averaged)}."] if averaged else []
    return notes + ([f"Held at {', '.join(held)}."] if held else [])


def _plain(value: Any, digits: int = 10) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)

"""The design matrix of a formula, for the fitted rows and for new ones."""

import math
import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.formula.matrices import MANY_CELLS, refuse_collinear
from bayespsy.core.inputs.formula.parsing import (
    Parsed,
    evaluate,
    parse,
    parse_as_python,
    variable_names,
    works_by_row,
)
from bayespsy.core.inputs.formula.spelling import expand_dot, quoted, split_offset
from bayespsy.core.inputs.formula.variables import factor_levels, read_like, read_variables
from bayespsy.core.inputs.frames import as_frame, get_column
from bayespsy.core.inputs.options import quote, suggest
from bayespsy.core.record import Array, Record, saved, unsaved

#: A term with this many columns is refused, and so is one with more cells than that.
TOO_MANY_LEVELS = 2000
MAX_CELLS = 500_000_000
_RUN = 170_000


class Design(Record, tag="design"):
    """The right-hand side of a formula, and what was computed from it.

    ``terms`` gives the columns of each term, in order. ``data`` holds the variables that the
    formula uses, from which its levels, centres and knots are learnt again for new data.
    """

    formula: str = saved("formula")
    matrix: Array = saved("matrix")
    columns: tuple[str, ...] = saved("columns")
    terms: dict[str, tuple[int, ...]] = saved("terms")
    data: pd.DataFrame = saved("data")
    #: formulaic's own account of the levels, centres and knots.
    learnt: Any = unsaved()
    #: False in results that were saved when a formula's code was Python alone.
    r_spellings: bool = saved("r_spellings", default=False)

    def on(self, data: Any) -> Array:
        """The matrix for new data, with NaN in rows that lack a variable. Runs the formula."""
        frame = as_frame(data, "the new data")
        frame.columns = frame.columns.map(str)
        new = pd.DataFrame(index=pd.RangeIndex(len(frame)))
        for name, fitted in self.data.items():
            new[name] = read_like(get_column(frame, name, "the formula"), fitted)
        complete = new.notna().all(axis=1).to_numpy()
        matrix = np.full((len(new), len(self.columns)), np.nan)
        if complete.any():
            rows = new[complete].set_axis(frame.index[complete])
            matrix[complete] = self._of_new(rows)
        return matrix

    def _of_new(self, rows: pd.DataFrame) -> Array:
        if works_by_row(self.formula):
            thin = _is_thin(max(map(len, self.terms.values()), default=0), rows)
            return evaluate(self._parsed, rows, self._spec, sparse=thin)[0]
        # A term such as I(x - x.mean()) must not take its statistic from the new rows.
        both = evaluate(self._parsed, pd.concat([self.data, rows]), self._spec)[0]
        moved = np.abs(both[: len(self.data)] - self.matrix).max(axis=0)
        if (changed := moved > 1e-10 * np.abs(self.matrix).max(axis=0)).any():
            raise ModelError(
                f"The term {quote(self.columns[changed.argmax()])} depends on a whole column, so "
                "it would mean something else for other rows. Fit it with center(), scale() or a "
                "plain number, or compute it as a column first."
            )
        return both[len(self.data) :]

    @cached_property
    def _spec(self) -> Any:
        return self.learnt or evaluate(self._parsed, self.data)[1]

    @property
    def _parsed(self) -> Parsed:
        return parse(self.formula, self.data) if self.r_spellings else parse_as_python(self.formula)


def build_design(formula: str, variables: pd.DataFrame, *, full_rank: bool = True) -> Design:
    """The design for complete rows of `read_variables`. Collinear columns are refused."""
    variables = variables.copy(deep=False)
    for name, column in variables.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            variables[name] = column.array.remove_unused_categories()
            if full_rank and len(variables[name].cat.categories) < 2:
                raise DataError(
                    f"Column {quote(name)} has the one level {quote(column.iloc[0])} in the rows "
                    "that are used, so it has no effect to estimate. Drop it from the formula."
                )
    parsed = parse(formula, variables)
    matrix, spec = _learn(parsed, variables)
    columns = tuple(
        re.sub(r"Q\('([01])'\)", r"\1", parsed.label(name)) for name in spec.column_names
    )
    if "Intercept" in variables and "1" in map(str, spec.term_indices):
        raise ModelError("The column 'Intercept' has the name of the formula's own. Rename it.")
    if full_rank:
        refuse_collinear(matrix, columns)
    terms = {parsed.label(term): tuple(indices) for term, indices in spec.term_indices.items()}
    return Design(formula, matrix, columns, terms, variables.reset_index(drop=True), spec, True)


def read_expression(
    expression: str, frame: pd.DataFrame, role: str, *, r_spellings: bool = True
) -> pd.Series:
    """A column by its name, or an expression such as ``np.log(weeks)``, missing where they are."""
    frame, name = frame.set_axis(frame.columns.map(str), axis=1), expression.strip()
    if name in frame or re.fullmatch(r"`[^`]*`|[^\W\d]\w*", name):
        return get_column(frame, name if name in frame else name.strip("`"), role)
    if (unquoted := name[1:-1].replace("\\`", "`")) in frame and name[0] == name[-1] == "`":
        return frame[unquoted]
    formula = f"0 + I(1.0 * ({name}))"
    variables = read_variables(formula, frame)
    complete = variables.notna().all(axis=1).to_numpy()
    values = np.full(len(frame), np.nan)
    if variables.shape[1] == 0:
        raise ModelError(f"{name!r}, given for {role}, uses no column. {suggest(name, frame)}")
    if complete.any():
        parsed = parse(formula, variables) if r_spellings else parse_as_python(formula)
        matrix = evaluate(parsed, variables[complete], term=name)[0]
        if matrix.shape[1] != 1:
            raise ModelError(f"{name!r}, given for {role}, must be one number for each row.")
        values[complete] = matrix[:, 0]
    return pd.Series(values, frame.index, name=name)


def without_outcome(left: str, terms: str, frame: pd.DataFrame) -> str:
    """The terms with ``.`` as all columns but those of the outcome, ``left``."""
    if terms == expand_dot(terms, ()):
        return terms
    outcome = [left] if left in frame else variable_names(f"I({left})", frame)
    return expand_dot(terms, [name for name in frame if str(name) not in outcome])


def read_mean(left: str, terms: str, frame: pd.DataFrame, offset: Any) -> tuple[str, Any]:
    """The terms with ``.`` as all but the outcome, and any offset() added to ``offset``."""
    terms, inside = split_offset(terms)
    terms = without_outcome(left, terms, frame)
    if inside is None or offset is None:
        return terms, offset if inside is None else inside
    if not isinstance(offset, str):
        raise ModelError("There is an offset() and values for offset=. Give their sum as one.")
    return terms, f"({inside}) + ({quoted(offset) if offset in frame else offset})"


def _learn(parsed: Parsed, variables: pd.DataFrame) -> tuple[Array, Any]:
    """`evaluate`, by the way that makes the fewest long temporary columns."""
    thin = _is_thin(_most_levels(parsed, variables), variables)
    if thin or len(variables) <= _RUN or parsed.has_code:
        return evaluate(parsed, variables, sparse=thin)
    # Plain columns carry their levels in their types, so the first rows tell all.
    first, spec = evaluate(parsed, variables.iloc[:1])
    matrix = np.empty((len(variables), first.shape[1]))
    for start in range(0, len(variables), _RUN):
        rows = slice(start, start + _RUN)
        matrix[rows] = evaluate(parsed, variables.iloc[rows], spec)[0]
    return matrix, spec


def _is_thin(columns: int, rows: pd.DataFrame) -> bool:
    """Whether so many columns are quicker to make without their zeros."""
    return columns > 20 and columns * len(rows) > 10 * MANY_CELLS


def _most_levels(parsed: Parsed, variables: pd.DataFrame) -> int:
    """The most columns that a term's factors take. Too many are refused, before any is made."""
    found = 1
    for term in parsed.terms:
        names = Parsed(parsed.text, [term], {}).variables(variables)
        label = parsed.label(term)
        plain = {parsed.label(factor) for factor in term.factors}
        levels = {name: factor_levels(variables[name], label, name in plain) for name in names}
        columns = math.prod(levels.values())
        if columns >= TOO_MANY_LEVELS or columns * len(variables) > MAX_CELLS:
            most = max(levels, key=levels.__getitem__)
            raise DataError(
                f"The term {label!r} has {columns:,} levels in {len(variables):,} rows; the limits "
                f"are {TOO_MANY_LEVELS - 1:,} levels and {MAX_CELLS:,} cells. If {most!r} is an "
                "id, take it out of the formula: a GEE takes it as groups=. If it is a "
                "measurement, give it as plain numbers."
            )
        found = max(found, columns)
    return found

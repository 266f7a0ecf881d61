"""Design matrices from formulas.

A formula sees the frame's columns, ``np`` and formulaic's own transforms, and nothing of the
caller's, so that it means the same in a worker and in a saved result.
"""

import keyword
import re
import warnings
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import ISO_DATE, as_categories, as_numbers, holds_numbers, locate
from bayespsy.core.inputs.frames import as_frame, get_column
from bayespsy.core.inputs.options import listing, quote, suggest
from bayespsy.core.record import Array, Record, saved, unsaved

#: In Python code: a name in backticks, or a bare one that is no call, attribute or keyword.
_NAME = r"`([^`]*)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*\(|=[^=])"
_PYTHON_WORDS = (*keyword.kwlist, "int", "float", "str", "bool")
_R_HABITS = {
    r"\bI\([^)]*\^": "Write a power as **, as in I(age**2).",
    r"\bfactor\(": "Write a factor as C(...).",
    r"\boffset\(": "Give an offset as offset=, outside the formula.",
}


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

    def on(self, data: Any) -> Array:
        """The matrix for new data, with NaN in rows that lack a variable. Runs the formula."""
        frame = as_frame(data, "the new data")
        frame.columns = frame.columns.map(str)
        new = pd.DataFrame(index=pd.RangeIndex(len(frame)))
        for name, fitted in self.data.items():
            new[name] = _like(get_column(frame, name, "the formula"), fitted)
        complete = new.notna().all(axis=1).to_numpy()
        matrix = np.full((len(new), len(self.columns)), np.nan)
        if complete.any():
            rows = new[complete].set_axis(frame.index[complete])
            matrix[complete] = self._of_new(rows)
        return matrix

    def _of_new(self, rows: pd.DataFrame) -> Array:
        if works_by_row(self.formula):
            return _evaluate(self._spec, self.formula, rows)[0]
        # A term such as I(x - x.mean()) must not take its statistic from the new rows.
        both = _evaluate(self._spec, self.formula, pd.concat([self.data, rows]))[0]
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
        return self.learnt or _evaluate(_parse(self.formula), self.formula, self.data)[1]


def works_by_row(code: str) -> bool:
    """Whether all calls in a formula are known to treat new rows like the fitted ones."""
    from formulaic.transforms import TRANSFORMS

    return all(
        name in TRANSFORMS or isinstance(getattr(np, name.removeprefix("np."), None), np.ufunc)
        for name in re.findall(r"([\w.]+)\s*\(", code)
    )


def read_variables(formula: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that a one-sided formula uses, as floats, categories or dates.

    Missing values stay missing: drop their rows before calling `build_design`.
    """
    frame = frame.set_axis(frame.columns.map(str), axis=1)
    variables = {}
    for name in variable_names(formula, frame):
        if name not in frame and (dotted := [x for x in frame if x.startswith(f"{name}.")]):
            hint = f"Inside a call, write a name with a dot in backticks: `{dotted[0]}`."
            raise DataError(f"There is no column {name!r} for the formula {formula!r}. {hint}")
        column = get_column(frame, name, f"the formula {formula.strip()!r}")
        as_factor = re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula) is not None
        if not as_factor and not re.search(rf"{re.escape(name)}`?\.dt\b", formula):
            column = _in_days(column)
        variables[name] = _read_variable(column, as_factor)
    return pd.DataFrame(variables, index=frame.index, copy=False)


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
    matrix, spec = _evaluate(_parse(formula), formula, variables)
    columns = tuple(re.sub(r"Q\('([01])'\)", r"\1", name) for name in spec.column_names)
    if "Intercept" in variables and "1" in map(str, spec.term_indices):
        raise ModelError("The column 'Intercept' has the name of the formula's own. Rename it.")
    if full_rank:
        refuse_collinear(matrix, columns)
    terms = {str(term): tuple(indices) for term, indices in spec.term_indices.items()}
    return Design(formula, matrix, columns, terms, variables.reset_index(drop=True), spec)


def variable_names(formula: str, frame: pd.DataFrame) -> list[str]:
    """The names that a one-sided formula takes for columns."""
    from formulaic.transforms import TRANSFORMS

    # Only these stand without a call. A bare ``center`` or ``lag`` is a column, not the transform.
    reserved = {"np", "contr", *filter(str.istitle, TRANSFORMS), *_PYTHON_WORDS}
    names: list[str] = []
    for factor in (factor for term in _parse(formula) for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            code = re.sub(r"""(`[^`]*`)|'[^']*'|"[^"]*\"""", lambda m: m[1] or "", factor.expr)
            for quoted, bare in re.findall(_NAME, code):
                if quoted or bare in frame or bare not in reserved:
                    names.append(quoted or bare)
            names += re.findall(r"""\bQ\(['"](.*?)['"]\)""", factor.expr)
    return list(dict.fromkeys(names))


def read_expression(expression: str, frame: pd.DataFrame, role: str) -> pd.Series:
    """A column by its name, or an expression such as ``np.log(weeks)``, missing where they are."""
    frame, name = frame.set_axis(frame.columns.map(str), axis=1), expression.strip()
    if name in frame or re.fullmatch(r"`[^`]*`|[^\W\d]\w*", name):
        return get_column(frame, name.strip("`"), role)
    formula = f"0 + I(1.0 * ({name}))"
    variables = read_variables(formula, frame)
    complete = variables.notna().all(axis=1).to_numpy()
    values = np.full(len(frame), np.nan)
    if variables.shape[1] == 0:
        raise ModelError(f"{name!r}, given for {role}, uses no column. {suggest(name, frame)}")
    if complete.any():
        matrix = _evaluate(_parse(formula), name, variables[complete], term=name)[0]
        if matrix.shape[1] != 1:
            raise ModelError(f"{name!r}, given for {role}, must be one number for each row.")
        values[complete] = matrix[:, 0]
    return pd.Series(values, frame.index, name=name)


def refuse_collinear(matrix: Array, columns: tuple[str, ...]) -> None:
    """Refuse a matrix in which a column is a combination of earlier ones, naming them."""
    n, p = matrix.shape
    if p == 0:
        raise ModelError("The formula has no terms. Give at least an intercept, '1'.")
    if n < p:
        raise DataError(f"There are {p} coefficients but only {n} usable rows. Use fewer terms.")
    gram = matrix.T @ matrix
    norms = np.sqrt(np.diag(gram)) + 1e-300
    if linalg.eigvalsh(gram / norms / norms[:, None])[0] > 1e-8:
        return
    # Squaring loses the digits that tell a timestamp from the intercept; QR keeps them.
    r = linalg.qr(matrix / norms, mode="r")[0][:p]
    if (dependent := np.abs(np.diag(r)) < 1e-10).any():
        j = int(dependent.argmax())
        involved = np.abs(linalg.solve_triangular(r[:j, :j], r[:j, j])) > 1e-7 if j else []
        others = [name for name, used in zip(columns, involved, strict=False) if used]
        cause = f"is collinear with {listing(others)}" if others else "is zero in every row"
        raise DataError(
            f"The column {quote(columns[j])} {cause}, so its effect cannot be told apart. "
            "Drop it from the formula."
        )


def _parse(formula: str) -> Any:
    if not isinstance(formula, str):
        raise ModelError(f"A formula must be text, such as 'age + sex', not {quote(formula)}.")
    return _parse_text(formula)


@lru_cache
def _parse_text(formula: str) -> Any:
    from formulaic import Formula, SimpleFormula

    try:
        # formulaic takes the names `0` and `1` for the intercept's signs.
        parsed = Formula(re.sub(r"`([01])`", r"Q('\1')", formula.strip().removeprefix("~")))
    except Exception as error:
        reason = str(error).splitlines()[0]
        raise ModelError(
            f"Cannot read the formula {formula!r}: {reason} Put names with spaces or signs in "
            "backticks."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise ModelError(f"The formula {formula!r} must list terms alone, without '~' or '|'.")
    return parsed


def _read_variable(column: pd.Series, as_factor: bool) -> Any:
    if column.dtype.kind in "mM":
        return column.array
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = as_categories(column)
        if not as_factor and len(values.categories) > 10 and holds_numbers(column):
            warn(
                DataWarning(
                    f"Column {quote(column.name)} is categorical, so each of its "
                    f"{len(values.categories)} numbers gets a coefficient. Convert it with "
                    ".astype(float) for one slope, or write C(...) around it to confirm."
                )
            )
        return values
    if not holds_numbers(column):
        values = as_categories(column)
        if not as_factor and all(re.match(ISO_DATE, str(level)) for level in values.categories):
            warn(
                DataWarning(
                    f"Column {quote(column.name)} has dates as text, so each gets a coefficient. "
                    "Convert it with pd.to_datetime for one slope, or write C(...) to confirm."
                )
            )
        return values
    try:
        numbers = as_numbers(column)
    except DataError as error:
        if column.dtype.kind != "O":
            raise
        if as_factor:
            return as_categories(column)
        raise DataError(f"{error} If the column is a factor, write C(...) around it.") from None
    if as_factor and column.dtype.kind == "O":
        spellings = column[~np.isnan(numbers)].astype(str).str.strip().nunique()
        if spellings > pd.Series(numbers).nunique():
            raise DataError(
                f"Column {quote(column.name)} has codes that are one number but differ as text, "
                "as '1.1' and '1.10' do. Use pd.to_numeric to merge them, or "
                '.astype("category") to keep them apart.'
            )
    if as_factor and np.all((numbers == numbers.round()) | np.isnan(numbers)):
        # Whole levels are named C(center)[T.2], not C(center)[T.2.0].
        return pd.array(numbers, dtype="Int64")
    return numbers.copy()


def _in_days(column: pd.Series) -> pd.Series:
    """Dates as days since 1970, and durations as days. Other columns stay as they are."""
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    return pd.to_timedelta(column) / pd.Timedelta(days=1) if column.dtype.kind == "m" else column


def _like(column: pd.Series, fitted: pd.Series) -> Any:
    """A new column, read as the fitted one was."""
    if fitted.dtype.kind in "mM":
        return column.array
    if not isinstance(fitted.dtype, pd.CategoricalDtype):
        return _read_variable(pd.Series(as_numbers(_in_days(column))), fitted.dtype.kind == "i")
    levels = fitted.cat.categories
    values = np.asarray(as_categories(column), dtype=object)
    codes = levels.get_indexer(values)
    if (unseen := (codes < 0) & pd.notna(values)).any():
        raise DataError(
            f"Column {quote(column.name)} {locate(column, unseen)}, a level that the fit has not "
            f"seen. Use one of {listing(levels)}."
        )
    return pd.Categorical.from_codes(codes, dtype=fitted.dtype)


def _evaluate(
    spec: Any, formula: str, variables: pd.DataFrame, term: str = ""
) -> tuple[Array, Any]:
    from formulaic.errors import DataMismatchWarning

    rows = variables.reset_index(drop=True)
    for name, dtype in rows.dtypes.items():
        if isinstance(dtype, pd.Int64Dtype):
            rows[name] = rows[name].astype("int64")
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            result = spec.get_model_matrix(rows, context={}, output="numpy", na_action="ignore")
        matrix = np.asarray(result.__wrapped__, dtype=float)
    except DataMismatchWarning as error:
        raise DataError(f"The new data do not suit the formula {formula!r}: {error}") from None
    except Exception as error:
        habits = [advice for habit, advice in _R_HABITS.items() if re.search(habit, formula)]
        remedy = " ".join(habits) or (
            "A formula can use the columns, np and formulaic's transforms; compute anything else "
            "as a column first."
        )
        raise ModelError(f"Cannot evaluate the formula {formula!r}: {error} {remedy}") from None
    if len(matrix) != len(rows):
        raise ModelError(f"Each term of the formula {formula!r} must give one value for each row.")
    if not np.isfinite(matrix).all():
        row, j = np.argwhere(~np.isfinite(matrix))[0]
        raise DataError(
            f"The term {quote(term or result.model_spec.column_names[j])} is {matrix[row, j]} in "
            f"row {quote(variables.index[row])}. Change the term, or correct or drop such rows."
        )
    return matrix, result.model_spec

"""Parse a formula, tell which columns it uses, and evaluate it."""

import keyword
import re
import warnings
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.formula.functions import BY_ROW, CONSTANTS, FUNCTIONS, context
from bayespsy.core.inputs.formula.spelling import TICK, as_python, calls, expand_dot, without_ticks
from bayespsy.core.inputs.options import quote
from bayespsy.core.record import Array

#: In Python code: a name in backticks, or a bare one that is no call, attribute or keyword.
_NAME = r"`([^`]*)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*\(|=[^=])"
_PYTHON_WORDS = (*keyword.kwlist, "int", "float", "str", "bool")


class Parsed(NamedTuple):
    """A formula's terms as formulaic has them, and what the user typed for each piece of code."""

    text: str
    terms: Any
    typed: dict[str, str]

    @property
    def has_code(self) -> bool:
        """Whether any term is more than a product of columns."""
        return any(x.eval_method.value == "python" for term in self.terms for x in term.factors)

    def label(self, name: Any) -> str:
        """A term's or a column's name, in the user's spelling."""
        name = str(name)
        if self.typed:
            codes = "|".join(map(re.escape, sorted(self.typed, key=len, reverse=True)))
            name = re.sub(rf"(?:^|(?<=:))(?:{codes})", lambda m: self.typed[m[0]], name)
        return name.replace(TICK, "`")

    def variables(self, names: Iterable[str]) -> list[str]:
        """The names that it takes for columns, in a frame that has these."""
        from formulaic.transforms import TRANSFORMS

        # Only these stand without a call. A bare ``center`` or ``lag`` is a column.
        reserved = {"np", "contr", *filter(str.istitle, TRANSFORMS), *_PYTHON_WORDS, *CONSTANTS}
        reserved -= set(names)
        found: list[str] = []
        for factor in (factor for term in self.terms for factor in term.factors):
            if factor.eval_method.value == "lookup":
                found.append(factor.expr)
            elif factor.eval_method.value == "python":
                code = re.sub(r"""(`[^`]*`)|'[^']*'|"[^"]*\"""", lambda m: m[1] or "", factor.expr)
                found += [a or b for a, b in re.findall(_NAME, code) if a or b not in reserved]
                found += re.findall(r"""\bQ\(['"](.*?)['"]\)""", factor.expr)
        return list(dict.fromkeys(name.replace(TICK, "`") for name in found))


def parse(formula: str, names: Iterable[Any]) -> Parsed:
    """A one-sided formula over columns with these names. R's spellings mean what they do in R."""
    if not isinstance(formula, str):
        raise ModelError(f"A formula must be text, such as 'age + sex', not {quote(formula)}.")
    return _parse(formula, tuple(map(str, names)))


def parse_as_python(formula: str) -> Parsed:
    """A formula as results were saved before R's spellings: ``^`` in code is an exclusive or."""
    return Parsed(formula, _terms(formula, formula), {})


def variable_names(formula: str, frame: pd.DataFrame) -> list[str]:
    """The names that a one-sided formula takes for columns."""
    return parse(formula, frame).variables(frame.columns.map(str))


def works_by_row(code: str) -> bool:
    """Whether all calls in a formula are known to treat new rows like the fitted ones."""
    from formulaic.transforms import TRANSFORMS

    return all(
        name in TRANSFORMS
        or name.replace(".", "_") in BY_ROW
        or isinstance(getattr(np, name.removeprefix("np."), None), np.ufunc)
        for name in re.findall(r"([\w.]+)\s*\(", code)
    )


def evaluate(
    parsed: Parsed,
    variables: pd.DataFrame,
    learnt: Any = None,
    term: str = "",
    sparse: bool = False,
) -> tuple[Array, Any]:
    """The matrix, and the levels, centres and knots: those ``learnt`` before, or else anew.

    It is dense, also if it is made by way of ``sparse`` columns.
    """
    from formulaic.errors import DataMismatchWarning

    rows = variables.reset_index(drop=True).rename(columns=lambda name: name.replace("`", TICK))
    for name, dtype in rows.dtypes.items():
        if isinstance(dtype, pd.Int64Dtype):
            rows[name] = rows[name].astype("int64")
    formula, spec = term or parsed.text, learnt or parsed.terms
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            result = spec.get_model_matrix(
                rows, context=context(), output="sparse" if sparse else "numpy", na_action="ignore"
            )
        made = result.__wrapped__
        matrix = made.astype(float).toarray(order="C") if sparse else np.asarray(made, dtype=float)
    except DataMismatchWarning as error:
        raise DataError(f"The new data do not suit the formula {formula!r}: {error}") from None
    except Exception as error:
        raise _explained(error.__cause__ or error, formula) from None
    if len(matrix) != len(rows):
        raise ModelError(f"Each term of the formula {formula!r} must give one value for each row.")
    if not np.isfinite(made.data if sparse else matrix).all():
        row, j = np.argwhere(~np.isfinite(matrix))[0]
        raise DataError(
            f"The term {quote(term or parsed.label(result.model_spec.column_names[j]))} is "
            f"{matrix[row, j]} in row {quote(variables.index[row])}. Correct that row if it is "
            "wrong; if not, choose a term that is defined there."
        )
    return matrix, result.model_spec


def _explained(error: BaseException, formula: str) -> Exception:
    if isinstance(error, DataError | ModelError):
        return type(error)(f"Cannot evaluate the formula {formula!r}. {error}")
    known = ", ".join(name.replace("_", ".") for name in FUNCTIONS)
    remedy = "Check the term, or compute it as a column first."
    if isinstance(error, NameError):
        remedy = (
            f"A formula can use the columns, np, formulaic's transforms and R's {known}. Compute "
            "anything else as a column first."
        )
    return ModelError(
        f"Cannot evaluate the formula {formula!r}: {str(error).rstrip('.')}. {remedy}"
    )


@lru_cache
def _parse(formula: str, names: tuple[str, ...]) -> Parsed:
    text = without_ticks(expand_dot(without_ticks(formula, names), names), ())
    known, typed = {name.replace("`", TICK) for name in names}, {}
    for start, end in reversed(list(calls(text))):
        call = text[start:end]
        if re.match(r"offset\s*\(", call):
            raise ModelError(
                f"The formula {formula!r} cannot have an offset(). Only a GEE's "
                "mean has one, in its formula or as offset=."
            )
        python = as_python(call, known)
        text = text[:start] + python + text[end:]
        if python != call:
            typed[_as_formulaic_names(python)] = _as_typed(call)
    return Parsed(formula, _terms(text, formula), typed)


def _as_formulaic_names(call: str) -> str:
    return _terms(f"0 + {call}", call)[0].factors[0].expr


def _as_typed(call: str) -> str:
    """What is Python too is named with formulaic's spacing, and what is R alone, as it is."""
    try:
        return call if "^" in call else _as_formulaic_names(call)
    except ModelError:
        return call


def _terms(text: str, formula: str) -> Any:
    from formulaic import Formula, SimpleFormula

    try:
        # formulaic takes the names `0` and `1` for the intercept's signs.
        terms = Formula(re.sub(r"`([01])`", r"Q('\1')", text.strip().removeprefix("~")))
    except Exception as error:
        raise ModelError(
            f"Cannot read the formula {formula!r}: {str(error).splitlines()[0].rstrip('.')}. Check "
            "its brackets, put arithmetic and comparisons in I(...), and names with spaces or "
            "signs in backticks."
        ) from None
    if not isinstance(terms, SimpleFormula):
        raise ModelError(f"The formula {formula!r} must list terms alone, without '~' or '|'.")
    return terms

"""The internals of a pool: its tables and tests."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, DataWarning, ModelError
from bayespsy.core.inputs.options import listing, real_number
from bayespsy.core.record import Array, Record
from bayespsy.core.results.display import table
from bayespsy.core.results.pooling import rubin
from bayespsy.core.results.pooling.members import Regression, combined, matched, parameter_weights
from bayespsy.core.results.tables import TYPE_THREE, null_values, wald_table


class Combination(Record):
    #: The internals of the fits.
    estimates: tuple[Any, ...]

    def summary(self, kind: str | None, level: float, df: Any, options: Any) -> pd.DataFrame:
        first, (values, covariances) = self.estimates[0], self._matched(kind, options)
        if isinstance(first, Regression):
            df = _mean([own.parameter_df(df, kind) for own in self.estimates])
        elif df is not None:
            df = real_number(df, "df", 0)
        index, variances = self.estimates[0].layout.index, np.einsum("mii->mi", covariances)
        rows = _wald_rows(rubin.combine(values, variances, df), index, level)
        shared = _shared([own.summary_notes(own.kind(kind)) for own in self.estimates])
        return table(rows, self._notes(df, shared))

    def intervals(self, name: str, arguments: Any, level: float, options: Any) -> pd.DataFrame:
        self._refuse_without_formula(name)
        parts = [own.named_estimand(name, *arguments, **options) for own in self.estimates]
        index, df = parts[0].estimates.index, _mean([part.df for part in parts])
        if not all(part.estimates.index.equals(index) for part in parts):
            raise ModelError("The data sets differ in these variables' values. List some in at=.")
        values, errors = np.array([[x.estimates, x.errors] for x in parts]).swapaxes(0, 1)
        rows = parts[0].finish(_wald_rows(rubin.combine(values, errors**2, df), index, level))
        notes = _shared([list(part.notes) for part in parts])
        if len(notes) < len(parts[0].notes):
            notes.append("Numbers are held at their means in each data set.")
        return table(rows, self._notes(df, notes))

    def test_contrast(self, contrast: Any, value: Any, **options: Any) -> pd.DataFrame:
        if isinstance(first := self.estimates[0], Regression):
            weights, notes = first.contrast_weights(contrast)
        else:
            weights, notes = parameter_weights(first.layout, contrast), []
        return self._tests({"contrast": weights}, null_values(weights, value), notes, **options)

    def test_average_effects(self, **options: Any) -> pd.DataFrame:
        self._refuse_without_formula("type III tests")
        return self._tests(self.estimates[0].term_weights(), 0, [TYPE_THREE], **options)

    def problems(self) -> list[Warning]:
        problems: list[Warning] = []
        if failed := [n for n, own in enumerate(self.estimates, 1) if not own.solution.converged]:
            problems.append(
                ConvergenceWarning(
                    f"Some fits did not converge (numbers {listing(failed)}), so the pool should "
                    "not be used. Leaving them out would bias it: mend the model, and refit all."
                )
            )
        if all(np.array_equal(own.centre, self.estimates[0].centre) for own in self.estimates):
            problems.append(
                DataWarning(
                    "The fits are all the same, so the pool allows for no missing information. "
                    "Check that each was fitted to its own imputed data set."
                )
            )
        return problems

    def _tests(
        self,
        hypotheses: dict[str, Array],
        value: Any,
        notes: list[str],
        se: str | None = None,
        df: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        (values, covariances), rows = self._matched(se, options), []
        for weights in hypotheses.values():
            if isinstance(self.estimates[0], Regression):
                complete = _mean([own.contrast_df(df, se, weights) for own in self.estimates])
            else:
                complete = None if df is None else real_number(df, "df", 0)
            weights = np.pad(weights, ((0, 0), (0, values.shape[1] - weights.shape[1])))
            spreads = np.array([combined(weights, own) for own in covariances])
            complete = None if complete is None else float(np.mean(complete))
            rows.append(rubin.d1(values @ weights.T - value, spreads, complete))
        columns = ["statistic", "df", "df_denominator", "p"]
        frame = pd.DataFrame(rows, pd.Index(hypotheses, name="term"), columns)
        kind = self.estimates[0].kind(se)
        notes = ["Wald test; the statistic is D1, an F ratio.", *notes, f"Standard errors: {kind}."]
        return table(frame[["statistic", "df", "p", "df_denominator"]], self._notes(df, notes))

    def _matched(self, kind: str | None, options: dict[str, Any]) -> tuple[Array, Array]:
        pairs = [matched(own, self.estimates[0], kind, options) for own in self.estimates]
        return np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])

    def _refuse_without_formula(self, what: str) -> None:
        if not isinstance(self.estimates[0], Regression):
            raise ModelError(f"Only fits of a GEE have {what}. Use summary() or wald_test().")

    def _notes(self, df: Any, notes: list[str]) -> list[str]:
        freedom = "" if df is None else ", with Barnard and Rubin's degrees of freedom"
        rules = f"Pooled over {len(self.estimates)} fits by Rubin's rules{freedom}."
        return [rules, *notes, *map(str, self.problems())]


def _wald_rows(pooled: rubin.Pooled, index: pd.Index, level: float) -> pd.DataFrame:
    rows = wald_table(
        pd.Series(pooled.estimates, index), pooled.errors, level, pooled.df.clip(max=1e15)
    )
    return rows.assign(df=pooled.df, missing_information=pooled.missing_information)


def _mean(degrees: list[Any]) -> Any:
    return None if degrees[0] is None else np.mean(degrees, axis=0)


def _shared(notes: list[list[str]]) -> list[str]:
    return [note for note in notes[0] if all(note in own for own in notes)]

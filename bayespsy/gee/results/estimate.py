"""The internals of a GEE's fit: its covariances, intervals and Wald tests, and its notes."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inputs.options import choose, count, real_number
from bayespsy.core.record import Array, replace
from bayespsy.core.results.display import table
from bayespsy.core.results.estimate import Estimate
from bayespsy.core.results.tables import (
    CORRECTIONS,
    TYPE_THREE,
    Estimand,
    chi_square_table,
    corrected,
    null_values,
    wald_table,
)
from bayespsy.gee.estimation.errors import satterthwaite
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.quasi import UNADJUSTED
from bayespsy.gee.estimation.root import (
    GEE_KINDS,
    JACKKNIFE_FACTORS,
    OF_THE_MEAN_ALONE,
    OF_THE_REPORTED,
)
from bayespsy.gee.families import LINKS
from bayespsy.gee.results import problems
from bayespsy.gee.results.findings import GEEFindings
from bayespsy.gee.results.hypotheses import beyond, wald_statistic
from bayespsy.gee.results.quantities import contrasts, means
from bayespsy.gee.results.quantities.base import Quantity

#: A fit, rows of weights on its coefficients in the solver's coordinates, and their null values.
Hypothesis = tuple["GEEEstimate", Array, Any]
_POOLED: dict[str, Callable[..., Quantity]] = {
    "marginal_means": means.marginal_means,
    "mean_differences": means.mean_differences,
    "ratios": contrasts.ratios,
}
_NO_TERMS = "The formula has only an intercept, so there is no term to test."


class GEEEstimate(GEEFindings, Estimate[Estimator]):
    kinds, default_kind = GEE_KINDS, "sandwich"

    @property
    def covered(self) -> Any:
        return slice(None) if self.solution.mode else self.root.covered

    def solver_equations(self, kind: str) -> Equations:
        return self.root.equations(kind)

    def _without_equations(self, kind: str) -> Array:
        if kind in OF_THE_MEAN_ALONE or self.solution.mode:
            return np.arange(self.layout.size) >= self.spec.beta.size
        return self.root.is_alpha & (not self.root.alpha_has_errors)

    def withheld(self, kind: str) -> Array:
        lone = self.n_clusters == 1 and kind != "model"
        unfounded = self.solution.mode is None and (lone or not self.solution.converged)
        return (self._without_equations(kind) | unfounded)[self.covered]

    def covariance(self, kind: str | None = None, **resampling: Any) -> Array:
        kind = self.kind(kind)
        counted = choose(resampling.pop("jackknife_factor", "all"), JACKKNIFE_FACTORS, "factor")
        if self.solution.mode:
            return super().covariance(kind, **resampling)
        if not self.solution.converged:
            return np.full((self.covered.sum(),) * 2, np.nan)
        return self.root.jackknife_factor(kind, counted) * super().covariance(kind, **resampling)

    def solver_covariance(self, kind: str | None = None, **options: Any) -> Array:
        """The coefficients' covariance in the solver's coordinates."""
        kind, solution = self.kind(kind), self.solution
        founded = solution.mode is None and solution.converged and self.n_clusters > 1
        if founded and kind not in OF_THE_REPORTED and not options:
            return self.root.covariance(kind)
        return self.root.unreported(self.reported_covariance(kind, **options))

    def degrees_of_freedom(self, df: Any, kind: str | None, stack: Array) -> Any:
        """None, a number, or one for each of a stack of contrasts in the solver's coordinates."""
        if not isinstance(df, str):
            return None if df is None else real_number(df, "df", 0)
        if choose(df, ("clusters", "satterthwaite"), "df") == "satterthwaite":
            if not self.solution.converged:
                return np.full(len(stack), np.nan)
            kind = self.spec.posterior_se if self.solution.mode else self.kind(kind)
            return satterthwaite.degrees_of_freedom(self.root.symmetric_equations, kind, stack)
        if self.n_clusters <= self.spec.beta.size:
            raise ModelError(
                'df="clusters" needs more clusters than coefficients, but there are '
                f'{self.n_clusters} for {self.spec.beta.size}. Use df="satterthwaite".'
            )
        return float(self.n_clusters - self.spec.beta.size)

    def parameter_df(self, df: Any, kind: str | None) -> Any:
        """Satterthwaite's are for β; the other parameters then have the clusters less one."""
        own = self.degrees_of_freedom(df, kind, self.root.problem.basis[:, None])
        if not np.ndim(own):
            return own
        return np.append(own, np.full(self.layout.size - len(own), self.n_clusters - 1.0))

    def estimand(
        self, quantity: Quantity, se: Any = None, df: Any = None, **options: Any
    ) -> Estimand:
        """The delta method."""
        beta = self.root.point.beta
        gradient, centre = quantity.gradient(beta), pd.Series(quantity.at(beta), quantity.index)
        df = self.degrees_of_freedom(df, se, gradient[:, None])
        variances = np.sum(gradient @ self.solver_covariance(se, **options) * gradient, axis=1)
        notes = [*quantity.notes, *self.error_notes(self.kind(se))]
        if quantity.correction != "none":
            method = CORRECTIONS[quantity.correction]
            notes.append(f"p is adjusted over the whole table by {method}; the intervals are not.")
        errors = np.sqrt(np.maximum(variances, 0))
        return Estimand(centre, errors, df, partial(_finished, quantity), tuple(notes))

    def intervals(self, quantity: Quantity, level: float, **options: Any) -> pd.DataFrame:
        own = self.estimand(quantity, **options)
        rows = own.finish(wald_rows(own.estimates, own.errors, level, own.df))
        return table(rows, [*own.notes, *t_note(own.df)])

    def named_estimand(self, name: str, *arguments: Any, **options: Any) -> Estimand:
        return self.estimand(_POOLED[name](self.estimator, *arguments), **options)

    def assumptions(self) -> dict[str, Any]:
        spec = self.spec
        return {
            "family": spec.family,
            "link": spec.link,
            "event or categories": spec.outcome.coding,
        }

    def contrast_weights(self, contrast: Any) -> tuple[Array, list[str]]:
        weights = contrasts.read_contrast(self.spec, contrast).to_numpy()
        return weights, contrasts.interaction_notes(self.spec, weights)

    def term_weights(self) -> dict[str, Array]:
        if not (weights := means.term_contrasts(self.estimator)):
            raise ModelError(_NO_TERMS)
        return weights

    def contrast_df(self, df: Any, kind: str | None, weights: Array) -> Any:
        return self.degrees_of_freedom(df, kind, weights[None] @ self.root.problem.basis)

    def test_contrast(self, contrast: Any, value: Any, **options: Any) -> pd.DataFrame:
        weights, notes = self.contrast_weights(contrast)
        hypothesis = self, weights @ self.root.problem.basis, null_values(weights, value)
        return _tests({"contrast": hypothesis}, *notes, **options)

    def test_average_effects(self, **options: Any) -> pd.DataFrame:
        basis = self.root.problem.basis
        hypotheses = {name: (self, x @ basis, 0) for name, x in self.term_weights().items()}
        return _tests(hypotheses, TYPE_THREE, **options)

    def test_terms(self, **options: Any) -> pd.DataFrame:
        """Fit each longer model in turn, and test its last term."""
        hypotheses: dict[str, Hypothesis] = {}
        for name, columns in self.spec.design.terms.items():
            if name != "1" and columns:
                shorter = self._up_to(name, max(columns) + 1)
                hypotheses[name] = (
                    shorter,
                    shorter.root.problem.basis[shorter.spec.places(columns)],
                    0,
                )
        if not hypotheses:
            raise ModelError(_NO_TERMS)
        return _tests(hypotheses, "Terms are added in order.", **options)

    def _up_to(self, name: str, end: int) -> "GEEEstimate":
        """The estimate with the design's first columns. Only its estimator's job is its own."""
        design = self.spec.design
        if end == len(design.columns):
            return self
        shorter = replace(design, matrix=design.matrix[:, :end], columns=design.columns[:end])
        estimator = Estimator(replace(self.spec, design=shorter))
        try:
            solution = estimator.solve()
        except ModelError as error:
            raise ModelError(
                f"The terms up to {name!r} cannot be fitted alone. {error} Or test each term "
                "in the whole model, with type=3."
            ) from None
        if not solution.converged:
            warn(ConvergenceWarning(f"The fit up to {name!r} did not converge, and has no test."))
        return GEEEstimate(replace(self.jobs, estimator=estimator), solution)

    def test_against(self, smaller: Any, **options: Any) -> pd.DataFrame:
        """Test that the larger fit's linear predictor lies in the span of the smaller's design."""
        smaller, larger = sorted([smaller, self], key=lambda estimate: estimate.spec.beta.size)
        weights = beyond(smaller.estimator, larger.estimator)
        return _tests({"larger against smaller": (larger, weights, 0)}, **options)

    def problems(self) -> list[Warning]:
        return list(self._problems)

    @cached_property
    def _problems(self) -> list[Warning]:
        found = problems.of_weights(self.spec, self.estimator.problem.staying)
        if self.solution.mode is not None:
            unadjusted = [] if self.estimator.quasi.adjusted else [ConvergenceWarning(UNADJUSTED)]
            return super().problems() + unadjusted + found
        if not self.solution.converged:
            return [
                ConvergenceWarning(problems.why_not_converged(self.spec, self.root.point)),
                *found,
            ]
        return problems.of_root(self.spec, self.root) + found

    def error_notes(self, kind: str) -> list[str]:
        if self.solution.mode is not None:
            return [f"Standard errors: Laplace, matched to the {self.spec.posterior_se} ones."]
        weights = "" if self.spec.dropout is None else ", allowing for the estimated weights"
        notes = [f"Standard errors: {kind}{weights}."]
        if kind == "sandwich" and self.n_clusters <= 30:
            notes.append(
                f"With only {count(self.n_clusters, 'cluster')} the sandwich is too small. Use a "
                'small-sample correction and t intervals: se="kauermann-carroll" with '
                'df="satterthwaite", or "mancl-derouen".'
            )
        elif kind in ("mancl-derouen", "fay-graubard") and self.n_clusters <= 15:
            notes.append(
                "With so few clusters, this correction's normal intervals can be too narrow and "
                'its t intervals too wide. se="kauermann-carroll" with df="satterthwaite" covers '
                "best."
            )
        return notes

    def summary_notes(self, kind: str) -> list[str]:
        notes, others = self.error_notes(kind), self.layout.size > self.spec.beta.size
        if self.solution.mode is not None and others:
            notes.append("The graph holds beta alone; the rest stay at their estimates.")
        elif kind in OF_THE_MEAN_ALONE and others:
            notes.append("This kind is defined for beta alone.")
        alpha = self.solution.vector[self.layout.slices.get("alpha", slice(0))]
        return notes + super().notes() + self.estimator.correlation.estimate_notes(alpha)

    def notes(self) -> list[str]:
        return self.summary_notes(self.default_kind)


def t_note(df: Any) -> list[str]:
    if np.ndim(df):
        return ["Student's t with Satterthwaite's degrees of freedom."]
    return [] if df is None else [f"Student's t with {df:g} degrees of freedom."]


def wald_rows(estimates: pd.Series, errors: Any, level: float, df: Any) -> pd.DataFrame:
    """A `wald_table`, with the degrees of freedom if each row has its own."""
    rows = wald_table(estimates, errors, level, df)
    return rows.assign(df=df) if np.ndim(df) else rows


def _finished(quantity: Quantity, rows: pd.DataFrame) -> pd.DataFrame:
    """From the table on the scale where a quantity is normal, to that on its own."""
    centre, link = rows["estimate"].to_numpy(), quantity.link
    estimates = quantity.back(centre)
    ends = quantity.back(np.maximum([rows["lower"], rows["upper"]], link.lowest))
    if link is LINKS["inverse"]:
        # An interval that straddles the pole has no end there.
        ends = np.where(ends * centre < 0, np.copysign(np.inf, centre), ends)
    lower, upper = np.sort(ends, axis=0)
    errors = rows["se"].to_numpy() * np.abs(link.slope(link.held(centre), estimates))
    p = corrected(rows["p"].to_numpy(), quantity.correction)
    rows = rows.assign(estimate=estimates, se=errors, lower=lower, upper=upper, p=p)
    return rows if quantity.tested else rows.drop(columns=rows.columns[4:6])


def _tests(
    hypotheses: dict[str, Hypothesis], *notes: str, se: Any = None, df: Any = None, **options: Any
) -> pd.DataFrame:
    fits = [fit for fit, _, _ in hypotheses.values()]
    statistics = {
        name: (
            wald_statistic(fit.root, fit.solver_covariance(se, **options), weights, value),
            len(weights),
        )
        for name, (fit, weights, value) in hypotheses.items()
    }
    notes = (*notes, *fits[-1].error_notes(fits[-1].kind(se)))
    if df is None:
        return chi_square_table(statistics, "Wald test.", *notes)
    below = [
        fit.degrees_of_freedom(df, se, weights[None]) for fit, weights, _ in hypotheses.values()
    ]
    if not np.ndim(below[0]):
        rows = chi_square_table(
            statistics, "Wald test; p is that of statistic/df as an F ratio.", *notes
        )
        return rows.assign(p=special.fdtrc(rows["df"], below, rows["statistic"] / rows["df"]))
    test = "Wald test; p is that of Hotelling's T², with Satterthwaite's degrees of freedom."
    rows, wishart = chi_square_table(statistics, test, *notes), np.concatenate(below)
    rest = np.where(wishart > rows["df"] - 1, wishart - rows["df"] + 1, np.nan)
    p = special.fdtrc(rows["df"], rest, rows["statistic"] / rows["df"] * rest / wishart)
    return rows.assign(p=p, df_denominator=rest)

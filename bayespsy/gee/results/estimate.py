"""The internals of a GEE's fit: its covariances, intervals and Wald tests, and its notes."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayespsy.core.errors import ConvergenceWarning, DataWarning, ModelError, warn
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inputs.options import choose, count, listing, real_number
from bayespsy.core.record import Array, replace
from bayespsy.core.results.display import table
from bayespsy.core.results.estimate import Estimate
from bayespsy.core.results.tables import chi_square_table, wald_table
from bayespsy.gee.correlations.base import MOST_STACKED
from bayespsy.gee.estimation.equations import GEE_KINDS, OF_THE_MEAN_ALONE, OF_THE_REPORTED, Root
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.quasi import UNADJUSTED
from bayespsy.gee.estimation.solver import Point
from bayespsy.gee.families import LINKS
from bayespsy.gee.results.effects import Quantity, finite_numbers, read_contrast
from bayespsy.gee.spec import Spec

#: A fit, rows of weights on its coefficients in the solver's coordinates, and their null values.
Hypothesis = tuple["GEEEstimate", Array, Any]


class GEEEstimate(Estimate[Estimator]):
    kinds, default_kind = GEE_KINDS, "sandwich"

    @property
    def spec(self) -> Spec:
        return self.estimator.spec

    @property
    def n_clusters(self) -> int:
        return len(self.spec.panel.sizes)

    @cached_property
    def root(self) -> Root:
        return self.estimator.root(self.solution)

    @property
    def coefficients(self) -> Array:
        """The coefficients of `vectors`, in the solver's coordinates."""
        return self.root.point.beta[None]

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
        counted = choose(resampling.pop("jackknife_factor", "all"), ("all", "mean"), "factor")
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

    def degrees_of_freedom(self, df: Any) -> float | None:
        if isinstance(df, str):
            choose(df, ("clusters",), "df")
            if (df := self.n_clusters - self.spec.beta.size) < 1:
                raise ModelError(
                    "t intervals need more clusters than coefficients. Use fewer terms."
                )
        return None if df is None else real_number(df, "df", 0)

    def intervals(
        self, quantity: Quantity, level: float, se: Any = None, df: Any = None, **options: Any
    ) -> pd.DataFrame:
        """The delta method."""
        beta, df = self.root.point.beta, self.degrees_of_freedom(df)
        gradient, centre = quantity.gradient(beta), quantity.at(beta)
        variances = np.sum(gradient @ self.solver_covariance(se, **options) * gradient, axis=1)
        errors = np.sqrt(np.maximum(variances, 0))
        rows = wald_table(pd.Series(centre, quantity.index), errors, level, df)
        estimates, link = quantity.back(centre), quantity.link
        ends = quantity.back(np.maximum([rows["lower"], rows["upper"]], link.lowest))
        if link is LINKS["inverse"]:
            # An interval that straddles the pole has no end there.
            ends = np.where(ends * centre < 0, np.copysign(np.inf, centre), ends)
        rows["se"] *= np.abs(link.slope(link.held(centre), estimates))
        rows["estimate"], (rows["lower"], rows["upper"]) = estimates, np.sort(ends, axis=0)
        notes = [*quantity.notes, *self.error_notes(self.kind(se)), *t_note(df)]
        return table(rows if quantity.tested else rows.iloc[:, :4], notes)

    def test_contrast(self, contrast: Any, value: Any, **options: Any) -> pd.DataFrame:
        weights, values = read_contrast(self.spec, contrast).to_numpy(), finite_numbers(value)
        if values.shape not in ((), (n := len(weights),)):
            raise ModelError(f"value must be one number, or {n}: one for each combination.")
        if np.linalg.matrix_rank(weights / np.abs(weights).max(axis=1, keepdims=True)) < n:
            raise ModelError("Some of these combinations follow from the others. Drop those.")
        return _tests({"contrast": (self, weights @ self.root.problem.basis, values)}, **options)

    def test_terms(self, **options: Any) -> pd.DataFrame:
        """Fit each longer model in turn, and test its last term."""
        hypotheses: dict[str, Hypothesis] = {}
        for name, columns in self.spec.design.terms.items():
            if name != "1" and columns:
                partial = self._up_to(name, max(columns) + 1)
                hypotheses[name] = (partial, partial.root.problem.basis[-len(columns) :], 0)
        if not hypotheses:
            raise ModelError("The formula has only an intercept, so there is no term to test.")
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
                "in the whole model, with wald_test()."
            ) from None
        if not solution.converged:
            warn(ConvergenceWarning(f"The fit up to {name!r} did not converge, and has no test."))
        return GEEEstimate(replace(self.jobs, estimator=estimator), solution)

    def test_against(self, smaller: Any, **options: Any) -> pd.DataFrame:
        """Test that the larger fit's linear predictor lies in the span of the smaller's design."""
        smaller, larger = sorted([smaller, self], key=lambda estimate: estimate.spec.beta.size)
        if (smaller.spec.family, smaller.spec.link) != (larger.spec.family, larger.spec.link):
            raise ModelError("The fits differ in family or link, so they are not nested.")
        small, large = _on_the_same_rows(smaller.estimator, larger.estimator)
        norms = np.linalg.norm(large, axis=0)
        within = np.linalg.lstsq(large / norms, small)[0]
        left = np.linalg.norm(small - large / norms @ within, axis=0)
        if small.shape == large.shape or (left / np.linalg.norm(small, axis=0)).max() > 1e-7:
            raise ModelError(
                "The models are not nested: the larger must hold every term of the smaller, and "
                "more. Compare them by qicu, or their correlations with bp.select_correlation."
            )
        weights = linalg.null_space((within / np.linalg.norm(within, axis=0)).T).T * norms
        return _tests({"larger against smaller": (larger, weights, 0)}, **options)

    def problems(self) -> list[Warning]:
        if self.solution.mode is not None:
            unadjusted = [] if self.estimator.quasi.adjusted else [ConvergenceWarning(UNADJUSTED)]
            return super().problems() + unadjusted
        if not self.solution.converged:
            return [ConvergenceWarning(_why_not_converged(self.spec, self.root.point))]
        if (clusters := self.n_clusters) <= (p := self.spec.beta.size):
            problem = (
                f"With {count(clusters, 'cluster')} for {count(p, 'coefficient')}, the sandwich is "
                "singular and its errors are far too small. Check groups=, or use fewer terms."
            )
        elif self._without_equations("sandwich").any():
            problem = (
                "alpha has no standard error: it is on its boundary, or an element rests on "
                f"one cluster, or there are more than {MOST_STACKED:,}. The coefficients' "
                "errors stand. For alpha's, use a simpler correlation."
            )
        else:
            return []
        return [DataWarning(problem)]

    def error_notes(self, kind: str) -> list[str]:
        if self.solution.mode is not None:
            return [f"Standard errors: Laplace, matched to the {self.spec.posterior_se} ones."]
        notes = [f"Standard errors: {kind}."]
        if kind == "sandwich" and self.n_clusters <= 30:
            notes.append(
                f"With only {count(self.n_clusters, 'cluster')} the sandwich is too small. Use a "
                'small-sample correction and t intervals: se="mancl-derouen" or '
                '"kauermann-carroll", with df="clusters".'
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


def t_note(df: float | None) -> list[str]:
    return [] if df is None else [f"Student's t with {df:g} degrees of freedom."]


def _why_not_converged(spec: Spec, point: Point) -> str:
    low, high = point.problem.family.range
    margin = 1e-5 * np.abs(point.problem.y).mean()
    at_edge = (point.mean < low + margin) | (point.mean > high - margin)
    if not at_edge.any():
        return (
            "The fit did not converge, so its estimates should not be used and it has no errors. "
            "Raise max_iter, or use a simpler correlation or another link."
        )
    overshoots = spec.link == "log" and point.mean.max() > high - margin
    if overshoots or not point.problem.link.saturation:
        return (
            f"The fit did not converge: with the {spec.link} link, fitted means reach the edge of "
            "their range. Use the family's default link with marginal_contrast(), or for risk "
            'ratios family="poisson".'
        )
    # The rows that are not at the edge leave the coefficients that run off undetermined.
    x = point.problem.x @ np.linalg.inv(point.problem.basis)
    x = x / np.linalg.norm(x, axis=0)
    roots, axes = np.linalg.eigh(x[~at_edge].T @ x[~at_edge])
    running = pd.Index(spec.beta.labels)[(np.abs(axes[:, roots < 1e-12]) > 1e-4).any(axis=1)]
    named = f": {listing(running)}" if len(running) else ""
    return (
        "The fit did not converge: the outcome is predicted perfectly in some rows (separation), "
        f"so coefficients run off to infinity{named}. Merge sparse levels or drop the term, or "
        'use fit("map") or sample().'
    )


def _on_the_same_rows(first: Estimator, second: Estimator) -> list[Array]:
    """The two designs, row for row. The frames may differ in order, if times tell rows apart."""

    def described(estimator: Estimator) -> Array:
        problem, panel = estimator.problem, estimator.spec.panel
        cluster = problem.clusters.spread(np.arange(len(panel.sizes)))
        position = panel.rows.repeat(problem.clusters.width)
        return np.c_[problem.y, problem.weights, problem.offset, cluster, position]

    a, b = described(first), described(second)
    if a.shape == b.shape:
        by_position = [np.argsort(rows[:, -1], kind="stable") for rows in (a, b)]
        for left, right in (by_position, (slice(None), slice(None))):
            if np.allclose(a[left, :-1], b[right, :-1], rtol=1e-12, atol=0):
                return [first.problem.x[left], second.problem.x[right]]
    raise ModelError(
        f"The fits are not on the same rows ({len(first.spec.panel.rows):,} and "
        f"{len(second.spec.panel.rows):,}), with the same outcomes, clusters, weights and offsets. "
        "Drop the rows that lack any variable of the larger model, and fit both to the rest."
    )


def _tests(
    hypotheses: dict[str, Hypothesis], *notes: str, se: Any = None, df: Any = None, **options: Any
) -> pd.DataFrame:
    fits = [fit for fit, _, _ in hypotheses.values()]
    statistics = {
        name: (_statistic(*hypothesis, se, options), len(hypothesis[1]))
        for name, hypothesis in hypotheses.items()
    }
    test = "Wald test." if df is None else "Wald test; p is that of statistic/df as an F ratio."
    rows = chi_square_table(statistics, test, *notes, *fits[-1].error_notes(fits[-1].kind(se)))
    if df is not None:
        below = [fit.degrees_of_freedom(df) for fit in fits]
        rows["p"] = special.fdtrc(rows["df"], below, rows["statistic"] / rows["df"])
    return rows


def _statistic(fit: GEEEstimate, weights: Array, value: Any, se: Any, options: Any) -> float:
    covariance = fit.solver_covariance(se, **options)
    if np.isnan(covariance).any():
        return np.nan
    # Orthonormal combinations of whitened coefficients keep their digits whatever the units.
    root = linalg.cholesky(fit.root.mean_equations.information)
    axes, triangle = np.linalg.qr(linalg.solve_triangular(root, weights.T, trans="T"))
    distance = linalg.solve_triangular(triangle, weights @ fit.root.point.beta - value, trans="T")
    variances, turn = np.linalg.eigh(axes.T @ root @ covariance @ root.T @ axes)
    if variances[0] < 1e-10:
        raise ModelError(
            "The covariance of these combinations is singular: there are too few clusters for so "
            "many, or one rests on a single cluster. Test fewer at once."
        )
    return float(np.sum((distance @ turn) ** 2 / variances))

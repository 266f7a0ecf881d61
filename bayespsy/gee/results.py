"""A GEE's point estimate, and its covariances."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.inference import covariance
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.results.display import table
from bayespsy.core.errors import ConvergenceWarning, DataWarning, ModelError
from bayespsy.core.inputs.options import choose, count, listing, real_number
from bayespsy.core.record import Array
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.tables import wald_table
from bayespsy.core.inference.threads import limited_threads
from bayespsy.gee import hypotheses, quasi
from bayespsy.gee.correlation import AR1
from bayespsy.gee.diagnostics import Diagnostics
from bayespsy.gee.effects import Effects
from bayespsy.gee.equations import MeanEquations, Refits, StackedEquations, equal_clusters
from bayespsy.gee.families import Count
from bayespsy.gee.pairs import PairDesign
from bayespsy.gee.pairwise import MOST_STACKED
from bayespsy.gee.quantities import Quantity
from bayespsy.gee.solver import Point

from bayespsy.core.results.plotting import Axes

if TYPE_CHECKING:

    from bayespsy.gee.model import GEE

_OF_THE_MEAN_ALONE = ("model", *covariance.SMALL_SAMPLE_KINDS)
#: Past this many clusters × rows, the scale's and α's one-step jackknife is the approximate one.
_MOST_STEPPED = 20_000_000


class GEEFit(Effects, Diagnostics, Fit, tag="gee-fit"):
    """The root of a GEE's estimating equations, or the mode of its graph.

    ``se``, ``cov`` and ``summary`` also take ``jackknife_factor``. With K clusters, every jackknife
    is scaled by (K - m)/K, where m counts ``"all"`` parameters (the default, as in geepack) or
    those of the ``"mean"`` alone.

    Examples
    --------
    >>> fit = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", family="binomial").fit()
    >>> print(fit.se("mancl-derouen")["beta", "smoke"].round(3))
    0.178
    """

    model: GEE

    _kinds = covariance.KINDS + covariance.SMALL_SAMPLE_KINDS
    _default_kind = "sandwich"

    @property
    def coef(self) -> pd.Series:
        """The coefficients of the mean: ``params["beta"]``."""
        terms = pd.Index(self.model._layout["beta"].labels, name="label")
        return pd.Series(self._vector[: len(terms)].copy(), terms, name="estimate")

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.model._panel.rows)

    @property
    def n_clusters(self) -> int:
        """The number of clusters used."""
        return len(self.model._panel.sizes)

    @property
    def quasi_likelihood(self) -> float:
        """Q, the independence quasi-likelihood at the estimates, not divided by the scale."""
        problem = self._point.problem
        if isinstance(problem.family, Count):
            return self._point.quasi + float(problem.weights @ problem.family.normaliser(problem.y))
        return self._point.quasi

    @cached_property
    def cic(self) -> float:
        """The correlation information criterion, lower for a better working correlation."""
        independent = self.model._changed(_corr="independence")._solve()
        if not (independent.converged and self.converged):
            return np.nan
        return float(np.sum(independent._point.information() * self._solver_covariance()))

    @property
    def qic(self) -> float:
        """Pan's quasi-likelihood information criterion, -2Q + 2 CIC."""
        return -2 * self.quasi_likelihood + 2 * self.cic

    @property
    def qicu(self) -> float:
        """-2Q + 2p, for comparing models of the mean."""
        return -2 * self.quasi_likelihood + 2 * len(self.coef)

    def summary(
        self, se: str | None = None, level: float = 0.95, *, df: Any = None, **resampling: Any
    ) -> pd.DataFrame:
        """The estimates with their errors, Wald intervals and tests against zero.

        Parameters
        ----------
        se
            The kind of standard error, as in `se`.
        level
            The coverage of the intervals.
        df
            For Student's t in place of the normal: ``"clusters"`` for the number of clusters less
            that of the coefficients, or a number. The column ``z`` is then ``t``.
        **resampling
            As in `se`.

        Examples
        --------
        >>> fit = bp.GEE("Weight ~ Time", bp.datasets.load("dietox"), groups="Pig").fit()
        >>> list(fit.summary("kauermann-carroll", df="clusters"))
        ['estimate', 'se', 'lower', 'upper', 't', 'p']
        """
        df = self._degrees_of_freedom(df)
        rows = wald_table(self.params, self.se(se, **resampling), level, df)
        return table(rows, self._summary_notes(self._kind(se)) + _t_note(df))

    def wald_test(
        self,
        contrast: Any,
        value: Any = 0,
        *,
        se: str | None = None,
        df: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Test jointly that linear combinations of the coefficients have given values.

        Parameters
        ----------
        contrast
            As in `contrast`; also the name of a term, for all of its coefficients.
        value
            The value of each combination under the hypothesis.
        se, df, **options
            As in `summary`. With ``df``, ``p`` is that of the F test.

        Examples
        --------
        >>> fit = bp.GEE("Weight ~ Time + Cu", bp.datasets.load("dietox"), groups="Pig").fit()
        >>> int(fit.wald_test("Cu")["df"].iloc[0])
        2
        """
        return hypotheses.wald_test(self, contrast, value, se=se, df=df, **options)

    def plot(
        self,
        parameters: str | Sequence[str] | None = "beta",
        *,
        se: str | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the coefficients with their intervals.

        Parameters
        ----------
        parameters
            The names of the parameters to show; None for all.
        se, level
            As in `summary`.
        ax
            The axes to draw on.

        Examples
        --------
        >>> ax = bp.GEE("Weight ~ Time + Cu", bp.datasets.load("dietox"), groups="Pig").fit().plot()
        """
        return super().plot(parameters, se=se, level=level, ax=ax)

    @cached_property
    def _point(self) -> Point:
        problem, reporting = self.model._posed
        point = reporting.point(problem, self._vector)
        if point is None:
            raise ModelError("These estimates give a mean outside its range. Use another link.")
        return point

    @cached_property
    def _mean_equations(self) -> MeanEquations:
        with self.model._refusals(), limited_threads(self.model._layout.size):
            return MeanEquations(self._point, np.eye(len(self._point.beta)))

    @cached_property
    def _alpha_has_errors(self) -> bool:
        problem = self._point.problem
        return problem.correlation.has_errors(problem.clusters, self._point.nuisance[0])

    def _is(self, name: str) -> Array:
        layout = self.model._layout
        return np.repeat([p.name == name for p in layout], [p.size for p in layout])

    @property
    def _covered(self) -> Array:
        alpha = self._is("alpha")
        return ~alpha | (alpha.sum() <= MOST_STACKED or self._mode is not None)

    def _equations(self, kind: str) -> Equations:
        point, reporting = self._point, self.model._posed[1]
        if kind in ("jackknife", "bootstrap"):
            return self._refits(merged=kind == "jackknife")
        if kind == "jackknife-one-step" and self.n_clusters * len(point.mean) <= _MOST_STEPPED:
            # This refuses, as the other one-step kinds do, a coefficient that rests on one cluster.
            self._solver_covariance("mancl-derouen")
            return self._refits(merged=True, one_step=True)
        equations: Equations
        if kind in _OF_THE_MEAN_ALONE:
            equations = MeanEquations(point, reporting.mean)
        else:
            equations = StackedEquations(self._mean_equations, reporting, self._alpha_has_errors)
        jacobian = np.zeros((self._covered.sum(), len(equations.information)))
        jacobian[~self._without_equations(kind)[self._covered]] = equations.jacobian
        equations.jacobian = jacobian
        return equations

    def _refits(self, *, merged: bool, one_step: bool = False) -> Refits:
        merged &= not isinstance(self.model._corr, PairDesign)
        units = equal_clusters(self._point.problem) if merged else np.arange(self.n_clusters)
        return Refits(self._point, self.model._posed[1], units, self._covered, one_step)

    def _without_equations(self, kind: str) -> Array:
        if kind in _OF_THE_MEAN_ALONE or self._mode is not None:
            return ~self._is("beta")
        return self._is("alpha") & (not self._alpha_has_errors)

    def _withheld(self, kind: str) -> Array:
        unfounded = self._mode is None and (
            not self.converged or (self.n_clusters == 1 and kind != "model")
        )
        return (self._without_equations(kind) | unfounded)[self._covered]

    def _covariance(self, kind: str | None = None, **resampling: Any) -> Array:
        kind = self._kind(kind)
        counted = choose(resampling.pop("jackknife_factor", "all"), ("all", "mean"), "factor")
        if self._mode is not None:
            return super()._covariance(kind, **resampling)
        if not self.converged:
            return np.full((self._covered.sum(),) * 2, np.nan)
        return self._jackknife_factor(kind, counted) * super()._covariance(kind, **resampling)

    def _jackknife_factor(self, kind: str, counted: str = "all") -> float:
        if not kind.startswith("jackknife"):
            return 1.0
        parameters = len(self._vector if counted == "all" else self.coef)
        if parameters >= self.n_clusters:
            raise ModelError(
                f"A jackknife needs more clusters than parameters, but there are "
                f"{count(self.n_clusters, 'cluster')} and {count(parameters, 'parameter')}. Use "
                'fewer terms, a simpler correlation, or "mancl-derouen".'
            )
        return 1 - parameters / self.n_clusters

    def _solver_covariance(self, kind: str | None = None, **options: Any) -> Array:
        """The coefficients' covariance in the solver's coordinates, where no digits cancel."""
        kind, p = self._kind(kind), len(self._point.beta)
        direct = kind not in ("jackknife", "bootstrap", "fay-graubard") and not options
        if direct and self._mode is None and self.converged and self.n_clusters > 1:
            factor = self._jackknife_factor(kind)
            return factor * covariance.covariance(self._mean_equations, kind, Resampling())
        back = np.linalg.inv(self.model._posed[1].mean)
        return back @ self._reported_covariance(kind, options)[:p, :p] @ back.T

    def _degrees_of_freedom(self, df: Any) -> float | None:
        if isinstance(df, str):
            choose(df, ("clusters",), "df")
            if (df := self.n_clusters - len(self.coef)) < 1:
                raise ModelError(
                    "t intervals need more clusters than coefficients. Use fewer terms."
                )
        return None if df is None else real_number(df, "df", 0)

    def _values(self, quantity: Quantity) -> Array:
        return quantity.back(quantity.at(self._point.beta))

    def _intervals(
        self,
        quantity: Quantity,
        level: float,
        se: str | None = None,
        df: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The delta method."""
        beta, df = self._point.beta, self._degrees_of_freedom(df)
        gradient, estimates = quantity.gradient(beta), pd.Series(quantity.at(beta), quantity.index)
        variances = np.sum(gradient @ self._solver_covariance(se, **options) * gradient, axis=1)
        rows = wald_table(estimates, np.sqrt(np.maximum(variances, 0)), level, df)
        ends = quantity.interval(
            rows["lower"].to_numpy(), rows["upper"].to_numpy(), estimates.to_numpy()
        )
        rows["se"] *= np.abs(quantity.back_slope(estimates.to_numpy()))
        rows = rows.assign(
            estimate=quantity.back(estimates.to_numpy()), lower=ends[0], upper=ends[1]
        )
        notes = [*quantity.notes, *self._error_notes(self._kind(se)), *_t_note(df)]
        return table(rows if quantity.tested else rows.iloc[:, :4], notes)

    def _anova_of_terms(self, **options: Any) -> pd.DataFrame:
        return hypotheses.sequential(self, **options)

    def _anova_against(self, smaller: Any, **options: Any) -> pd.DataFrame:
        return hypotheses.nested(smaller, self, **options)

    def _problems(self) -> list[Warning]:
        if self._mode is not None:
            unadjusted = (
                [] if self.model._quasi.adjusted else [ConvergenceWarning(quasi.UNADJUSTED)]
            )
            return super()._problems() + unadjusted
        if not self.converged:
            return [ConvergenceWarning(_why_not_converged(self))]
        if self.n_clusters <= len(self.coef):
            return [
                DataWarning(
                    f"With {count(self.n_clusters, 'cluster')} for "
                    f"{count(len(self.coef), 'coefficient')}, the sandwich is singular and its "
                    "errors are far too small. Check groups=, or use fewer terms."
                )
            ]
        if self._without_equations("sandwich").any():
            return [
                DataWarning(
                    "alpha has no standard error: it is on its boundary, or an element rests on "
                    f"one cluster, or there are more than {MOST_STACKED:,}. The coefficients' "
                    "errors stand. For alpha's, use a simpler correlation."
                )
            ]
        return []

    def _error_notes(self, kind: str) -> list[str]:
        if self._mode is not None:
            return [f"Standard errors: Laplace, matched to the {self.model._posterior_se} ones."]
        notes = [f"Standard errors: {kind}."]
        if kind == "sandwich" and self.n_clusters <= 30:
            notes.append(
                f"With only {count(self.n_clusters, 'cluster')} the sandwich is too small. Use a "
                'small-sample correction and t intervals: se="mancl-derouen" or '
                '"kauermann-carroll", with df="clusters".'
            )
        return notes

    def _summary_notes(self, kind: str) -> list[str]:
        notes = self._error_notes(kind)
        if self._mode is not None and not self._is("beta").all():
            notes.append("The graph holds beta alone; the rest stay at their estimates.")
        elif kind in _OF_THE_MEAN_ALONE and not self._is("beta").all():
            notes.append("This kind is defined for beta alone.")
        return notes + super()._notes() + _sign_note(self)

    def _notes(self) -> list[str]:
        return self._summary_notes(self._default_kind)


def _t_note(df: float | None) -> list[str]:
    return [] if df is None else [f"Student's t with {df:g} degrees of freedom."]


def _sign_note(fit: GEEFit) -> list[str]:
    correlation = fit.model._structure[0]
    if isinstance(correlation, AR1) and correlation.unit != 1 and fit._point.nuisance[0][0] < 0:
        return [f"The sign of alpha alternates with each {correlation.unit:g} units of time."]
    return []


def _why_not_converged(fit: GEEFit) -> str:
    point, model = fit._point, fit.model
    low, high = point.problem.family.range
    margin = 1e-5 * np.abs(point.problem.y).mean()
    at_edge = (point.mean < low + margin) | (point.mean > high - margin)
    if not at_edge.any():
        return (
            "The fit did not converge, so its estimates should not be used and it has no errors. "
            "Raise max_iter, or use a simpler correlation or another link."
        )
    if model.link in ("identity", "sqrt", "inverse") or (
        model.link == "log" and point.mean.max() > high - margin
    ):
        return (
            f"The fit did not converge: with the {model.link} link, fitted means reach the edge of "
            "their range. Use the family's default link with marginal_contrast(), or for risk "
            'ratios family="poisson".'
        )
    # The rows that are not at the edge leave the coefficients that run off undetermined.
    x = point.problem.x @ np.linalg.inv(model._posed[1].mean)
    x = x / np.linalg.norm(x, axis=0)
    roots, axes = np.linalg.eigh(x[~at_edge].T @ x[~at_edge])
    running = fit.coef.index[(np.abs(axes[:, roots < 1e-12]) > 1e-4).any(axis=1)]
    return (
        "The fit did not converge: the outcome is predicted perfectly in some rows (separation), "
        f"so coefficients run off to infinity{': ' * bool(len(running))}{listing(running)}. Merge "
        'sparse levels or drop the term, or use fit("map") or sample().'
    )

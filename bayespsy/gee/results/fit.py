"""A GEE's point estimate, with its tests and each cluster's influence."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.options import whole_number
from bayespsy.core.record import replace
from bayespsy.core.results.display import table
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.plotting import Axes
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.results import plots
from bayespsy.gee.results.checks import Checks
from bayespsy.gee.results.effects import Effects
from bayespsy.gee.results.estimate import GEEEstimate, t_note, wald_rows


class GEEFit(Effects, Checks, Fit[GEEEstimate], tag="gee-fit"):
    """The root of a GEE's estimating equations, or the mode of its graph.

    ``se``, ``cov`` and ``summary`` also take ``jackknife_factor``. With K clusters, every jackknife
    is scaled by (K - m)/K, where m counts ``"all"`` parameters (the default, as in geepack) or
    those of the ``"mean"`` alone; or it is 1, for ``"tukey"``, which few clusters need.

    Examples
    --------
    >>> fit = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", family="binomial").fit()
    >>> print(fit.se("mancl-derouen")["beta", "smoke"].round(3))
    0.178
    """

    _inner_type = GEEEstimate

    @property
    def quasi_likelihood(self) -> float:
        """Q, the independence quasi-likelihood at the estimates, not divided by the scale."""
        point, problem = self.inner.root.point, self.inner.root.problem
        return point.quasi + float(problem.shares @ problem.family.normaliser(problem.y))

    @cached_property
    def cic(self) -> float:
        """The correlation information criterion, lower for a better working correlation."""
        independent = Estimator(replace(self.inner.spec, corr="independence")).solve()
        if not (independent.point and independent.converged and self.converged):
            return np.nan
        return float(np.sum(independent.point.information() * self.inner.solver_covariance()))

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
            For Student's t in place of the normal: ``"satterthwaite"``, which adds the column
            ``df``; ``"clusters"`` for the number of clusters less that of the coefficients; or a
            number. The column ``z`` is then ``t``.
        **resampling
            As in `se`.

        Examples
        --------
        >>> fit = bp.GEE("Weight ~ Time", bp.datasets.load("dietox"), groups="Pig").fit()
        >>> list(fit.summary("kauermann-carroll", df="clusters"))
        ['estimate', 'se', 'lower', 'upper', 't', 'p']
        """
        df = self.inner.parameter_df(df, se)
        rows = wald_rows(self.params, self.se(se, **resampling), level, df)
        return table(rows, self.inner.summary_notes(self.inner.kind(se)) + t_note(df))

    def wald_test(
        self, contrast: Any, value: Any = 0, *, se: Any = None, df: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Test jointly that linear combinations of the coefficients have given values.

        Parameters
        ----------
        contrast
            As in `contrast`; also the name of a term, for all of its coefficients. Under an
            interaction that is its effect at the reference level: see `anova` with ``type=3``.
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
        return self.inner.test_contrast(contrast, value, se=se, df=df, **options)

    def plot(
        self,
        parameters: str | Sequence[str] | None = "beta",
        *,
        se: str | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the coefficients with their intervals, as in `Fit.plot`. None shows all.

        Examples
        --------
        >>> ax = bp.GEE("Weight ~ Time + Cu", bp.datasets.load("dietox"), groups="Pig").fit().plot()
        """
        return super().plot(parameters, se=se, level=level, ax=ax)

    def influence(self) -> pd.DataFrame:
        """By cluster: its ``rows``, ``leverage``, ``cooks_distance`` and pull on each coefficient.

        The pull d is the coefficient less its one-step estimate without the cluster, and Cook's
        distance is dᵀ H d over the number of coefficients (Preisser and Qaqish 1996). The leverages
        sum to that number.

        Examples
        --------
        >>> fit = bp.GEE("count ~ post * trt", bp.datasets.load("seizure"), groups="id",
        ...              family="poisson", offset="np.log(weeks)").fit()
        >>> int(fit.influence()["cooks_distance"].idxmax())
        49
        """
        equations, panel = self.inner.root.mean_equations, self.inner.spec.panel
        leverages, n, p = equations.leverages, len(panel.sizes), len(equations.information)
        scores = [equations.scores_for("mancl-derouen", some) for some in chunks(n, p)]
        pulls = np.concatenate(scores) @ leverages.bread.T
        measures = {
            "rows": self.inner.spec.seen_sizes,
            "leverage": leverages.traces(n, equations.shares(slice(0, n))),
            "cooks_distance": np.sum(pulls @ equations.information * pulls, axis=1) / p,
        }
        names = [f"beta[{name}]" for name in self.inner.spec.beta.labels]
        measures |= dict(zip(names, self.inner.root.problem.basis @ pulls.T, strict=True))
        ids = panel.groups
        index = pd.Index(ids.iloc[:, 0]) if ids.shape[1] == 1 else pd.MultiIndex.from_frame(ids)
        return table(measures, index=index)

    def plot_influence(self, named: int = 3, *, ax: Axes | None = None) -> Axes:
        """Plot each cluster's Cook's distance against its leverage, from `influence`.

        Parameters
        ----------
        named
            How many of the most influential clusters to name.
        ax
            The axes to draw on.

        Examples
        --------
        >>> fit = bp.GEE("Weight ~ Time + Cu", bp.datasets.load("dietox"), groups="Pig").fit()
        >>> ax = fit.plot_influence()
        """
        rows, named = self.influence(), whole_number(named, "named", 0)
        return plots.influence(rows, named, ax)

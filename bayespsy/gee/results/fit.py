"""A GEE's point estimate, with checks of its residuals and of each cluster's influence."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.covariance import one_step_changes
from bayespsy.core.inference.equations import chunks, invert
from bayespsy.core.inputs.options import choose, whole_number
from bayespsy.core.record import Array, replace
from bayespsy.core.results import plotting
from bayespsy.core.results.display import table
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.plotting import Axes
from bayespsy.core.results.tables import wald_table
from bayespsy.gee.correlations.odds_ratios import score_variance
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.solver import Point
from bayespsy.gee.families import Ordinal
from bayespsy.gee.inputs.clusters import Clusters
from bayespsy.gee.results.effects import Effects
from bayespsy.gee.results.estimate import GEEEstimate, t_note

_MOST_SHOWN = 1000


class GEEFit(Effects, Fit[GEEEstimate], tag="gee-fit"):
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

    _inner_type = GEEEstimate

    @property
    def coef(self) -> pd.Series:
        """The coefficients of the mean: ``params["beta"]``."""
        terms = pd.Index(self.inner.spec.beta.labels, name="label")
        return pd.Series(self._solution.vector[: len(terms)].copy(), terms, name="estimate")

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.inner.spec.panel.rows)

    @property
    def n_clusters(self) -> int:
        """The number of clusters used."""
        return self.inner.n_clusters

    @property
    def quasi_likelihood(self) -> float:
        """Q, the independence quasi-likelihood at the estimates, not divided by the scale."""
        point, problem = self.inner.root.point, self.inner.root.problem
        return point.quasi + float(problem.weights @ problem.family.normaliser(problem.y))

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
        df = self.inner.degrees_of_freedom(df)
        rows = wald_table(self.params, self.se(se, **resampling), level, df)
        return table(rows, self.inner.summary_notes(self.inner.kind(se)) + t_note(df))

    def wald_test(
        self, contrast: Any, value: Any = 0, *, se: Any = None, df: Any = None, **options: Any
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

    @property
    def working_correlation(self) -> pd.DataFrame:
        """The working correlation between the distinct times.

        Where it differs among clusters, as with a design or an ordinal outcome, this is its mean.
        Past 1,000 distinct times, it is that of the largest cluster's first 1,000.
        """
        point, panel = self.inner.root.point, self.inner.spec.panel
        times = self._shown_times()
        labels = panel.time_labels[times].rename(panel.time_name or "visit")
        matrix = point.problem.correlation.matrix(point.rows, point.alpha, times)
        return table(matrix, index=labels, columns=labels)

    def residuals(self, kind: str = "pearson") -> pd.Series:
        """The residuals of the rows that were used. An ordinal one is of the category's number.

        Parameters
        ----------
        kind
            ``"response"`` for y - μ; ``"pearson"`` for that times √(weight/v(μ));
            ``"standardised"`` for that over √scale; ``"working"`` for (y - μ) dη/dμ.

        Examples
        --------
        >>> fit = bp.GEE("Weight ~ Time", bp.datasets.load("dietox"), groups="Pig").fit()
        >>> print(fit.residuals("standardised").std(ddof=0).round(6))
        1.0
        """
        kind = choose(kind, ("pearson", "response", "standardised", "working"), "kind of residual")
        point, panel = self.inner.root.point, self.inner.spec.panel
        response, pearson, weights = _visit_residuals(point)
        if kind == "working" and self.inner.spec.cuts:
            raise ModelError('An ordinal outcome has no working residual. Use "pearson".')
        if kind in ("response", "working"):
            values = response if kind == "response" else pearson / point.slope
        else:
            values = pearson * np.sqrt(weights / (point.phi if kind == "standardised" else 1))
        return pd.Series(values[panel.user_order], panel.user_index, name=kind)

    def residual_correlation(self) -> pd.DataFrame:
        """By pair of times: the ``observed`` correlation of the residuals, and the ``working`` one.

        The observed one is Pearson's, of standardised residuals, over the ``pairs`` of rows that
        have both times.

        Examples
        --------
        >>> model = bp.GEE("resp ~ age", bp.datasets.load("ohio"), groups="id", time="age",
        ...                family="binomial", corr="ar1")
        >>> model.fit().residual_correlation().loc[(-2, 1)].round(2).to_dict()
        {'observed': 0.33, 'working': 0.12, 'pairs': 537.0}
        """
        point, panel = self.inner.root.point, self.inner.spec.panel
        working, times = self.working_correlation, self._shown_times()
        shown = np.isin(panel.times, times)
        sizes = panel.clusters.sum(shown.astype(int))
        clusters = Clusters(sizes, np.searchsorted(times, panel.times[shown]))
        z = (_visit_residuals(point)[1] / np.sqrt(point.phi))[shown]
        first, second, pairs, observed = _pairwise_correlations(clusters, len(times), z)
        labels = [working.index[first], working.index[second]]
        fitted = working.to_numpy()[first, second]
        columns = {"observed": observed, "working": fitted, "pairs": pairs}
        return table(columns, index=pd.MultiIndex.from_arrays(labels, names=["time_1", "time_2"]))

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
        bread, p = invert(equations.information), len(equations.information)
        runs = list(chunks(len(panel.sizes), p * p))
        pulls = np.concatenate([one_step_changes(equations, some) for some in runs])
        leverage = [np.tensordot(equations.unit_information(some), bread) for some in runs]
        measures = {
            "rows": panel.sizes,
            "leverage": np.concatenate(leverage),
            "cooks_distance": np.sum(pulls @ equations.information * pulls, axis=1) / p,
        }
        names = [f"beta[{name}]" for name in self.inner.spec.beta.labels]
        measures |= dict(zip(names, self.inner.root.problem.basis @ pulls.T, strict=True))
        ids = panel.groups
        index = pd.Index(ids.iloc[:, 0]) if ids.shape[1] == 1 else pd.MultiIndex.from_frame(ids)
        return table(measures, index=index)

    def plot_correlation(self, *, ax: Axes | None = None) -> Axes:
        """Plot the table of `residual_correlation` against the lag.

        Parameters
        ----------
        ax
            The axes to draw on.

        Examples
        --------
        >>> model = bp.GEE("Weight ~ Time", bp.datasets.load("dietox"), groups="Pig", corr="ar1",
        ...                time="Time")
        >>> ax = model.fit().plot_correlation()
        """
        rows, panel = self.residual_correlation(), self.inner.spec.panel
        clock = np.arange(len(panel.time_labels)) if panel.clock is None else panel.clock
        ends = [panel.time_labels.get_indexer(rows.index.get_level_values(i)) for i in (0, 1)]
        lags, ylabel = clock[ends[1]] - clock[ends[0]], "correlation of residuals at two times"
        ax, color = plotting.one_axes(ax), plotting.COLORS[1]
        ax.axhline(0, color=plotting.GREY, linewidth=0.8)
        sizes, style = 8 + 32 * rows["pairs"] / rows["pairs"].max(), plotting.series_style(0)
        ax.scatter(lags, rows["observed"], sizes, alpha=0.6, label="observed", **style)
        working = rows["working"].groupby(lags).agg(["min", "max"])
        if np.allclose(working["min"], working["max"]) and len(working) > 1:
            ax.plot(working["min"], color=color, label="working")
        else:
            ax.plot(lags, rows["working"], "_", markersize=14, color=color, label="working")
        ax.locator_params("x", integer=bool((lags == lags.round()).all()))
        unit = "days" if panel.time_labels.dtype.kind in "mM" else panel.time_name or "visits"
        return plotting.finish(ax, f"lag ({unit})", ylabel, legend=True)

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
        ax, style = plotting.one_axes(ax), plotting.series_style(0)
        ax.scatter(rows["leverage"], rows["cooks_distance"], 18, alpha=0.6, **style)
        above: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
        for key, row in rows.nlargest(named, "cooks_distance").iterrows():
            parts = zip(rows.index.names, key if isinstance(key, tuple) else [key], strict=True)
            name = ", ".join(f"{n} {x}" for n, x in parts)
            ax.annotate(name, (row["leverage"], row["cooks_distance"]), fontsize="small", **above)
        ax.margins(0.12)
        ax.set_ylim(bottom=0)
        return plotting.finish(ax, "leverage of the cluster", "Cook's distance")

    def _shown_times(self) -> Array:
        panel = self.inner.spec.panel
        if len(panel.time_labels) <= _MOST_SHOWN:
            return np.arange(len(panel.time_labels))
        start, stop = panel.clusters.bounds[panel.sizes.argmax() + np.arange(2)]
        return np.unique(panel.times[start:stop])[:_MOST_SHOWN]


def _visit_residuals(point: Point) -> tuple[Array, Array, Array]:
    """Each visit's y - μ, that over √v, and its weight."""
    problem, cuts = point.problem, point.problem.clusters.width
    response = problem.y - point.mean
    if not isinstance(problem.family, Ordinal):
        return response, point.pearson, problem.weights
    response = -response.reshape(-1, cuts).sum(axis=1)
    sd = np.sqrt(score_variance(point.mean.reshape(-1, cuts)))
    return response, response / sd, problem.weights[::cuts]


def _pairwise_correlations(clusters: Clusters, n_times: int, z: Array) -> tuple[Array, ...]:
    """The pairs of times that occur, their numbers of pairs, and z's correlation over those."""
    ones = np.ones(len(z))
    factors = ((ones, ones), (z, ones), (ones, z), (z * z, ones), (ones, z * z), (z, z))
    n, a, b, aa, bb, ab = grids = np.zeros((6, n_times, n_times))
    for grid, (left, right) in zip(grids, factors, strict=True):
        earlier, later, sums = clusters.time_products(left, right)
        grid[earlier, later] = sums
    first, second = np.nonzero(n)
    with np.errstate(all="ignore"):
        correlations = (n * ab - a * b) / np.sqrt((n * aa - a * a) * (n * bb - b * b))
    correlations[(n < 3) | np.isinf(correlations)] = np.nan
    return first, second, n[first, second].astype(int), correlations[first, second]

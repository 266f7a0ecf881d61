"""What a fit and a posterior both say about the rows: residuals, correlations and dropout."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose
from bayespsy.core.record import Array
from bayespsy.core.results.display import table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.results.tables import wald_table
from bayespsy.gee.correlations.odds_ratios import score_variance
from bayespsy.gee.estimation.problem import Point
from bayespsy.gee.estimation.weighting import Staying
from bayespsy.gee.inputs.clusters import Clusters
from bayespsy.gee.results import plots
from bayespsy.gee.results.findings import GEEFindings
from bayespsy.gee.results.quantities.base import crossed
from bayespsy.gee.spec import Spec

_MOST_SHOWN, _MOST_VALUES = 1000, 50_000_000


class Checks:
    """A posterior's values are means over its draws, with α and the scale at their estimates."""

    inner: Any

    @property
    def coef(self) -> pd.Series:
        """The coefficients of the mean: a fit's ``params["beta"]``, or their posterior means."""
        terms = pd.Index(self.inner.spec.beta.labels, name="label")
        return pd.Series(self.inner.centre[: len(terms)].copy(), terms, name="estimate")

    @property
    def nobs(self) -> int:
        """The number of rows whose outcome is used."""
        return int(self.inner.spec.seen_sizes.sum())

    @property
    def n_clusters(self) -> int:
        """The number of clusters used."""
        return self.inner.n_clusters

    @property
    def working_correlation(self) -> pd.DataFrame:
        """The working correlation between the distinct times.

        Where it differs among clusters, as with a design or an ordinal outcome, this is its mean.
        Under subgroups, the diagonal is that of two rows that share a time. Past 1,000 distinct
        times, it is that of the largest cluster's first 1,000.
        """
        point, panel = self.inner.root.point, self.inner.spec.panel
        times = self._shown_times()
        labels = panel.time_labels[times].rename(panel.time_name or "visit")
        matrix = point.problem.correlation.matrix(point.rows, point.alpha, times)
        return table(matrix, index=labels, columns=labels)

    def residuals(self, kind: str = "pearson") -> pd.Series:
        """The residuals of the rows that were used.

        An ordinal one is of the category's number. A nominal outcome has one for each category.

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
        spec, point = self.inner.spec, self.inner.root.point
        if kind == "working" and spec.outcome.levels:
            raise ModelError(f'The {spec.family} family has no working residual. Use "pearson".')
        values = _mean_residuals(self.inner, kind)
        if kind in ("pearson", "standardised"):
            phi = point.phi if kind == "standardised" else 1
            values = (values.T * np.sqrt(point.problem.weights[:: spec.width] / phi)).T
        index = crossed(spec.user_index, spec.outcome.levels) if spec.nominal else spec.user_index
        return pd.Series(values[spec.user_order].ravel(), index, name=kind)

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
        if self.inner.spec.nominal:
            raise ModelError("Nominal outcomes have no one correlation. See residuals().")
        working, times = self.working_correlation, self._shown_times()
        shown = np.isin(panel.times, times) & self.inner.spec.seen
        sizes = panel.clusters.sum(shown.astype(int))
        clusters = Clusters(sizes, np.searchsorted(times, panel.times[shown]))
        z = (_mean_residuals(self.inner, "pearson") / np.sqrt(point.phi))[shown]
        first, second, pairs, observed = _pairwise_correlations(clusters, len(times), z)
        labels = [working.index[first], working.index[second]]
        fitted = working.to_numpy()[first, second]
        columns = {"observed": observed, "working": fitted, "pairs": pairs}
        return table(columns, index=pd.MultiIndex.from_arrays(labels, names=["time_1", "time_2"]))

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
        return plots.correlation(self.residual_correlation(), self.inner.spec.panel, ax)

    def dropout_model(self, level: float = 0.95) -> pd.DataFrame:
        """The logistic model for being seen at a visit, given that the one before was.

        Parameters
        ----------
        level
            The coverage of the intervals.

        Examples
        --------
        >>> trial = bp.simulate_panel(np.zeros((300, 4)), alpha=0.5, seed=1,
        ...                           dropout=lambda previous: np.where(previous > 0, 0.7, 0.9))
        >>> fit = bp.GEE("y ~ time", trial, groups="id", time="time", dropout="previous").fit()
        >>> list(fit.dropout_model().index)
        ['Intercept', 'previous']
        """
        staying, basis = self._staying(), self._staying().basis
        terms = pd.Index(self.inner.spec.dropout.design.columns, name="label")
        errors = np.sqrt(np.maximum(np.diag(basis @ staying.covariance @ basis.T), 0))
        rows = wald_table(pd.Series(basis @ staying.coefficients, terms), errors, level)
        notes = ["The log odds of being seen, given that the visit before was."]
        if staying.chances.max() > 1 - 1e-8:
            notes.append("Where no one leaves, a coefficient is infinite. That does no harm.")
        return table(rows, notes)

    def dropout_weights(self, by: str = "visit") -> pd.DataFrame:
        """The inverse probabilities of being seen.

        Parameters
        ----------
        by
            ``"visit"`` for the number ``seen`` and the weights' ``min``, ``median``, ``max`` and
            ``sum``, which should be near the number of clusters, and the ``effective`` number seen.
            ``"row"`` for each row's ``weight``.

        Examples
        --------
        >>> trial = bp.simulate_panel(np.zeros((300, 4)), alpha=0.5, seed=1,
        ...                           dropout=lambda previous: np.where(previous > 0, 0.7, 0.9))
        >>> fit = bp.GEE("y ~ time", trial, groups="id", time="time", dropout="previous").fit()
        >>> list(fit.dropout_weights())
        ['seen', 'min', 'median', 'max', 'sum', 'effective']
        """
        weights, spec = self._staying().weights, self.inner.spec
        if choose(by, ("visit", "row"), "by") == "row":
            return table({"weight": weights.ravel()[spec.user_order]}, index=spec.user_index)
        times = spec.panel.time_labels.rename(spec.panel.time_name)
        seen = pd.DataFrame(np.where(weights > 0, weights, np.nan), columns=times)
        rows = {"seen": seen.count(), "min": seen.min(), "median": seen.median(), "max": seen.max()}
        return table(rows | {"sum": seen.sum(), "effective": seen.sum() ** 2 / (seen**2).sum()})

    def plot_weights(self, *, ax: Axes | None = None) -> Axes:
        """Plot the weights for dropout: a box for each visit, with far ones as points.

        Parameters
        ----------
        ax
            The axes to draw on.

        Examples
        --------
        >>> trial = bp.simulate_panel(np.zeros((300, 4)), alpha=0.5, seed=1,
        ...                           dropout=lambda previous: np.where(previous > 0, 0.7, 0.9))
        >>> fit = bp.GEE("y ~ time", trial, groups="id", time="time", dropout="previous").fit()
        >>> ax = fit.plot_weights()
        """
        return plots.weights(self._staying().weights, self.inner.spec.panel, ax)

    def _staying(self) -> Staying:
        if (staying := self.inner.estimator.problem.staying) is None:
            raise ModelError('This model has no weights for dropout. Give GEE dropout="previous".')
        return staying

    def _shown_times(self) -> Array:
        panel = self.inner.spec.panel
        if len(panel.time_labels) <= _MOST_SHOWN:
            return np.arange(len(panel.time_labels))
        start, stop = panel.clusters.bounds[panel.sizes.argmax() + np.arange(2)]
        return np.unique(panel.times[start:stop])[:_MOST_SHOWN]


def _mean_residuals(findings: GEEFindings, kind: str) -> Array:
    """By visit, and for a nominal outcome by category, averaged over the coefficients."""
    draws, fitted = findings.coefficients, findings.root.point
    draws = draws[:: max(min(len(draws) * len(fitted.z) // _MOST_VALUES, len(draws) // 200), 1)]
    points = (point for beta in draws if (point := fitted.problem.at(beta)) is not None)
    total, n = np.zeros(1), 0
    for point in points:
        total, n = total + _residuals(findings.spec, point, kind), n + 1
    return total / n


def _residuals(spec: Spec, point: Point, kind: str) -> Array:
    """Before any weight or scale."""
    problem = point.problem
    if kind == "working":
        return point.pearson / point.slope
    if spec.nominal:
        shares = problem.family.outcomes(point.mean)
        response, variance = problem.family.outcomes(problem.y) - shares, shares * (1 - shares)
    elif spec.cuts:
        response = (point.mean - problem.y).reshape(-1, spec.cuts).sum(axis=1)
        variance = score_variance(point.mean.reshape(-1, spec.cuts))
    else:
        response, variance = problem.y - point.mean, problem.family.variance(point.mean)
    return response if kind == "response" else response / np.sqrt(variance)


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

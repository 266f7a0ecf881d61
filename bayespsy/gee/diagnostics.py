"""Checks on a fit: residuals, their correlation, and each cluster's influence."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespsy.core.inference import covariance
from bayespsy.core.results.display import table
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose, whole_number
from bayespsy.core.record import Array
from bayespsy.gee import plots
from bayespsy.gee.clusters import Clusters
from bayespsy.gee.families import Ordinal
from bayespsy.gee.ordinal import score_variance

from bayespsy.core.results.plotting import Axes

if TYPE_CHECKING:

    from bayespsy.gee.equations import MeanEquations
    from bayespsy.gee.model import GEE
    from bayespsy.gee.solver import Point

_MOST_SHOWN = 1000


class Diagnostics:
    """The methods of a fit that look at its rows and clusters."""

    from bayespsy.core.results.plotting import Axes

if TYPE_CHECKING:
        model: GEE

        @property
        def _point(self) -> Point: ...

        @property
        def _mean_equations(self) -> MeanEquations: ...

    @property
    def working_correlation(self) -> pd.DataFrame:
        """The working correlation between the distinct times.

        Where it differs among clusters, as with a design or an ordinal outcome, this is its mean.
        Past 1,000 distinct times, it is that of the largest cluster's first 1,000.
        """
        point, panel = self._point, self.model._panel
        times = self._shown_times()
        labels = panel.time_labels[times].rename(panel.time_name or "visit")
        matrix = point.problem.correlation.matrix(point.rows, point.nuisance[0], times)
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
        point, panel = self._point, self.model._panel
        response, pearson, weights = visit_residuals(point)
        if kind == "working" and self.model._cuts:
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
        point, panel, working = self._point, self.model._panel, self.working_correlation
        times, shown = self._shown_times(), np.isin(panel.times, self._shown_times())
        sizes = panel.clusters.sum(shown.astype(int))
        clusters = Clusters(sizes, np.searchsorted(times, panel.times[shown]))
        z = (visit_residuals(point)[1] / np.sqrt(point.phi))[shown]
        first, second, pairs, observed = _pairwise_correlations(clusters, len(times), z)
        labels = [working.index[first], working.index[second]]
        columns = {
            "observed": observed,
            "working": working.to_numpy()[first, second],
            "pairs": pairs,
        }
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
        equations, panel = self._mean_equations, self.model._panel
        bread, p = covariance.invert(equations.information), len(equations.information)
        runs = list(covariance.chunks(len(panel.sizes), p * p))
        pulls = np.concatenate([covariance.one_step_changes(equations, some) for some in runs])
        leverage = [np.tensordot(equations.unit_information(some), bread) for some in runs]
        measures = {
            "rows": panel.sizes,
            "leverage": np.concatenate(leverage),
            "cooks_distance": np.sum(pulls @ equations.information * pulls, axis=1) / p,
        }
        names = [f"beta[{name}]" for name in self.model._layout["beta"].labels]
        measures |= dict(zip(names, self.model._posed[1].mean @ pulls.T, strict=True))
        return table(measures, index=panel.cluster_index)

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
        rows, panel = self.residual_correlation(), self.model._panel
        clock = np.arange(len(panel.time_labels)) if panel.clock is None else panel.clock
        first, second = (
            panel.time_labels.get_indexer(rows.index.get_level_values(i)) for i in (0, 1)
        )
        unit = "days" if panel.time_labels.dtype.kind in "mM" else panel.time_name or "visits"
        return plots.correlation(rows, clock[second] - clock[first], f"lag ({unit})", ax)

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
        return plots.influence(self.influence(), whole_number(named, "named", 0), ax)

    def _shown_times(self) -> Array:
        panel = self.model._panel
        if len(panel.time_labels) <= _MOST_SHOWN:
            return np.arange(len(panel.time_labels))
        start, stop = panel.clusters.bounds[panel.sizes.argmax() + np.arange(2)]
        return np.unique(panel.times[start:stop])[:_MOST_SHOWN]


def visit_residuals(point: Point) -> tuple[Array, Array, Array]:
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

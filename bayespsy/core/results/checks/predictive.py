"""Predictive checks: statistics of simulated data beside those of the observed data."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, count
from bayespsy.core.jobs import Jobs
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array, saved
from bayespsy.core.results import plotting
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.storage.files import Saved

#: With more labels than this, a statistic is plotted as observed against expected.
_MOST_TICKS = 61


class PredictiveCheck(Displayed, Saved, tag="predictive-check"):
    """Statistics of the data, and of data sets simulated from a prior or a posterior.

    Examples
    --------
    >>> model = bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:, :5])
    >>> list(model.prior_predictive(draws=20, seed=1).table)
    ['observed', 'expected', 'lower', 'upper', 'p']
    """

    _source: str = saved("source")
    _observed: pd.Series = saved("observed")
    _replicates: Array = saved("replicates")
    _parameters: pd.DataFrame = saved("parameters")

    @property
    def table(self) -> pd.DataFrame:
        """By (statistic, label): the observed value, the simulated mean and 95% range, and ``p``.

        ``p`` is the share of simulated values above the observed one, ties counting half.
        """
        observed, simulated = self._observed.to_numpy(), pd.DataFrame(self._replicates)
        above = (self._replicates > observed) + 0.5 * (self._replicates == observed)
        columns = {
            "observed": observed,
            "expected": simulated.mean().to_numpy(),
            "lower": simulated.quantile(0.025).to_numpy(),
            "upper": simulated.quantile(0.975).to_numpy(),
            "p": pd.DataFrame(above).mask(simulated.isna()).mean().to_numpy(),
        }
        return table(columns, index=self._observed.index)

    @property
    def replicates(self) -> pd.DataFrame:
        """The simulated statistics, one row a draw."""
        return table(self._replicates, columns=self._observed.index)

    @property
    def parameters(self) -> pd.DataFrame:
        """The parameters from which each row of `replicates` was simulated."""
        return table(self._parameters)

    def plot(self, statistic: str | None = None, *, ax: Any = None) -> Any:
        """Plot the observed statistics against the simulated ranges.

        Parameters
        ----------
        statistic
            The one statistic to show, on one axes. By default each gets a panel.
        ax
            The axes to draw on, one for each panel.

        Examples
        --------
        >>> model = bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:, :5])
        >>> axes = model.prior_predictive(draws=20, seed=1).plot()
        """
        rows = self.table
        names = list(rows.index.unique(0))
        names = names if statistic is None else [choose(statistic, names, "statistic")]
        axes = plotting.panels(ax, len(names), columns=1, size=(7.5, 3.2))
        for name, panel in zip(names, axes, strict=True):
            _plot_statistic(panel, name, rows.xs(name), legend=panel is axes[0])
        return axes if len(axes) > 1 else axes[0]

    def _title(self) -> str:
        return f"{self._source} predictive check, {count(len(self._replicates), 'data set')}"

    def _shown(self) -> pd.DataFrame:
        rows = self.table
        outside = (rows["observed"] < rows["lower"]) | (rows["observed"] > rows["upper"])
        groups = outside.groupby(level=0, sort=False)
        return pd.DataFrame({"values": groups.size(), "outside the 95% range": groups.sum()})

    def _notes(self) -> list[str]:
        return ["Each value is in .table, and .plot() shows them."]


def check_predictions(
    source: str,
    jobs: Jobs[Any],
    vectors: Array,
    rng: np.random.Generator,
    progress: bool | None = None,
) -> PredictiveCheck:
    """Simulate one data set for each vector of parameters."""
    replicates = []
    with progress_bar("Simulating", len(vectors), progress) as advance, limited_threads():
        for vector in vectors:
            replicates.append(jobs.simulator.replicated(vector, rng))
            advance(1)
    parameters = pd.DataFrame(vectors, columns=jobs.estimator.layout.index)
    return PredictiveCheck(source, jobs.simulator.observed(), np.array(replicates), parameters)


def _plot_statistic(ax: Any, name: str, rows: pd.DataFrame, legend: bool) -> None:
    many = len(rows) > _MOST_TICKS
    x = rows["expected"] if many else np.arange(len(rows))
    band = {"color": plotting.COLORS[5], "linewidth": 1 if many else 4, "alpha": 0.6}
    ax.vlines(x, rows["lower"], rows["upper"], label="95% of simulated", **band)
    dots = {"color": plotting.COLORS[1], "markersize": 2 if many else 4}
    ax.plot(x, rows["observed"], "o", label="observed", **dots)
    if not many:
        plotting.name_ticks(ax, "x", list(rows.index))
    xlabel = f"expected {name}" if many else name
    plotting.finish(ax, xlabel, "observed and simulated", legend=legend)

"""Point estimates and posteriors side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.results import plotting
from bayespsy.core.results.display import Table
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.plotting import Axes
from bayespsy.core.results.posterior import Posterior
from bayespsy.core.results.tables import describe_draws, select_parameters, wald_table


class Comparison(Table):
    """The DataFrame that `compare` returns. Its ``plot`` is a forest plot."""

    _metadata = ["_intervals"]

    def __init__(self, rows: pd.DataFrame, intervals: dict[str, pd.DataFrame]) -> None:
        super().__init__(rows)
        self._intervals = intervals

    def plot(
        self, parameters: str | Sequence[str] | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Plot each result's estimates and 95% intervals.

        Parameters
        ----------
        parameters
            The names of the parameters to show; by default all that the results share.
        ax
            The axes to draw on.

        Examples
        --------
        >>> ax = bp.compare(ml=posterior.model.fit(), bayes=posterior).plot("a")
        """
        known = self.xs("se", axis=1, level=1).notna().all(axis=1)
        shown = select_parameters(
            self[known] if parameters is None and known.any() else self, parameters
        )
        intervals = {name: rows.reindex(shown.index) for name, rows in self._intervals.items()}
        return plotting.forest(intervals, ax, "estimate and 95% interval")


def compare(
    named: Mapping[str, Fit | Posterior] | None = None, /, **results: Fit | Posterior
) -> Comparison:
    """Lay any mix of fits and posteriors side by side, with classes matched to the first's.

    Parameters
    ----------
    named, **results
        The results by name, as keywords or in one dict. The first is the baseline.

    Returns
    -------
    DataFrame
        By (parameter, label). Each result has the columns ``(name, "estimate")`` and
        ``(name, "se")``, which for a posterior are its mean and sd. Each but the first also has
        ``"shift"``, its distance from the first in the first's standard errors, and ``"ratio"``,
        its error over the first's. ``.plot()`` draws a forest plot.

    Examples
    --------
    >>> both = bp.compare(ml=posterior.model.fit(), bayes=posterior)
    >>> list(both["bayes"])
    ['estimate', 'se', 'shift', 'ratio']
    """
    given = dict(results)
    if named is not None:
        given = {**named, **results} if isinstance(named, Mapping) else {}
    if not given or not all(isinstance(result, Fit | Posterior) for result in given.values()):
        raise ModelError(
            "compare takes fits and posteriors by name, as in bp.compare(ml=fit, bayes=post). For "
            "equatings, use bp.compare_equatings."
        )
    first = next(iter(given.values()))
    reference = dict(zip(first.inner.layout.index, first.inner.centre, strict=True))
    intervals = {name: matched_summary(result, reference) for name, result in given.items()}
    keys = list(dict.fromkeys(key for rows in intervals.values() for key in rows.index))
    order = list(dict.fromkeys(name for name, _ in keys))
    keys.sort(key=lambda key: order.index(key[0]))
    index = pd.MultiIndex.from_tuples(keys, names=["parameter", "label"])
    base, *others = (rows[["estimate", "se"]].reindex(index) for rows in intervals.values())
    if others and not any((base["estimate"] + rows["estimate"]).notna().any() for rows in others):
        raise ModelError("The results have no parameter in common, so there is nothing to compare.")
    for rows in others:
        rows["shift"] = (rows["estimate"] - base["estimate"]) / base["se"]
        rows["ratio"] = rows["se"] / base["se"]
    comparison = Comparison(pd.concat([base, *others], axis=1, keys=list(given)), intervals)
    comparison.attrs["notes"] = [
        f"{n}: {text}" for n, x in given.items() for text in x.inner.problems()
    ]
    return comparison


def matched_summary(
    result: Fit | Posterior, reference: Mapping[tuple[str, str], float], level: float = 0.95
) -> pd.DataFrame:
    """``estimate``, ``se``, ``lower`` and ``upper``, with the classes of the labelled values."""
    inner, layout = result.inner, result.inner.layout
    known = np.array([reference.get(key, np.nan) for key in layout.index])
    relabel = inner.jobs.graph.labelling.matching(inner.centre, layout.split(known))
    if isinstance(result, Posterior):
        draws, held = inner.draws.flat.copy(), inner.draws.layout
        if held.index[: layout.size].equals(layout.index):
            draws[:, : layout.size] = relabel(inner.vectors)
        rows = pd.DataFrame(describe_draws(draws, level), held.index)
        return rows.rename(columns={"mean": "estimate", "sd": "se"})
    estimates, errors = relabel(inner.centre), result.se().to_numpy()
    if not np.array_equal(estimates, inner.centre):
        mixing = relabel(np.eye(layout.size))
        variances = np.diag(mixing.T @ np.nan_to_num(inner.covariance()) @ mixing)
        unknown = np.isnan(errors) @ np.abs(mixing) > 0
        errors = np.where(unknown, np.nan, np.sqrt(np.maximum(variances, 0)))
    return wald_table(pd.Series(estimates, layout.index), errors, level).iloc[:, :4]

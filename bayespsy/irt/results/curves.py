"""Curves, information and reliability: functions of a parameter vector, for fits and posteriors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array
from bayespsy.core.results.display import table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.results.tables import describe_draws
from bayespsy.irt.calibration import NODES, read_abilities
from bayespsy.irt.estimation import abilities, item_fit
from bayespsy.irt.estimation.estimator import Estimator
from bayespsy.irt.results import plots

#: A posterior's quantities are computed from at most this many of its draws.
_MOST_DRAWS = 500


class Curves:
    """A fit gives each quantity at its estimate, and a posterior its mean over the draws."""

    inner: Any

    def item_curves(self, ability: Any = None, *, level: float | None = None) -> pd.DataFrame:
        """Each category's probability: one row an ability, one column an (item, category).

        Parameters
        ----------
        ability
            One ability or several; by default a grid over the group's mean ± 4 sd.
        level
            For a posterior: the probability inside credible intervals. The columns then get
            an outer level: ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().item_curves([-1, 0, 1]).shape
        (3, 60)
        """
        index, (item, category) = self._ability_index(ability), self._cells
        columns = pd.MultiIndex.from_arrays(
            [self._item_index[item], category], names=["item", "category"]
        )
        items, theta = self.inner.estimator.items, index.to_numpy()
        parts = self._over_draws(lambda x: items(x).probabilities(theta)[item, category].T, level)
        return _side_by_side(parts, index=index, columns=columns)

    def item_information(self, ability: Any = None, *, level: float | None = None) -> pd.DataFrame:
        """Fisher's information about ability: one row an ability, one column an item.

        Parameters
        ----------
        ability, level
            As in `item_curves`.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().item_information(0).shape
        (1, 30)
        """
        index, items = self._ability_index(ability), self.inner.estimator.items
        parts = self._over_draws(lambda x: items(x).information(index.to_numpy()).T, level)
        return _side_by_side(parts, index=index, columns=self._item_index)

    def test_information(self, ability: Any = None, *, level: float | None = None) -> pd.DataFrame:
        """By ability: the whole test's ``information``, and the ``se`` that it implies.

        A posterior adds the information's ``lower`` and ``upper`` limits, by default at 95%.

        Parameters
        ----------
        ability, level
            As in `item_curves`.

        Examples
        --------
        >>> list(bp.IRT(bp.datasets.load("neat_2pl_p")).fit().test_information())
        ['information', 'se']
        """
        index, items = self._ability_index(ability), self.inner.estimator.items
        level = self._level_or_default(level)
        parts = self._over_draws(lambda x: items(x).information(index.to_numpy()).sum(0), level)
        information = pd.Series(parts.pop("estimate"), index)
        return table({"information": information, "se": information**-0.5} | parts, index=index)

    def reliability(self, *, level: float | None = None) -> Any:
        """Three coefficients of reliability, over the persons of all groups.

        Parameters
        ----------
        level
            For a posterior: the probability inside credible intervals. The result is then a
            table, with the columns ``estimate``, ``lower`` and ``upper``.

        Returns
        -------
        Series
            ``marginal``: the mean of I / (I + 1 / sd²) over the group, with I the test information.
            ``empirical``: the variance of the persons' EAP estimates, over that plus their mean
            squared error. ``sum_score``: the share of the total score's variance that is due to
            ability, under the model.

        Examples
        --------
        >>> print(bp.IRT(bp.datasets.load("neat_2pl_p")).fit().reliability()["empirical"].round(2))
        0.87
        """
        parts = self._over_draws(partial(_reliability, self.inner.estimator), level)
        names = ["marginal", "empirical", "sum_score"]
        if level is None:
            return pd.Series(parts["estimate"], names, name="reliability")
        return table(parts, index=names)

    def observed_proportions(self, *, level: float | None = None) -> pd.DataFrame:
        """The answers in bands of ability half a standard deviation wide, beside the model's.

        Parameters
        ----------
        level
            For a posterior, which adds the ``lower`` and ``upper`` limits of ``expected``: the
            probability between them, by default 0.95.

        Returns
        -------
        DataFrame
            One row for each ``item``, ``category`` and band: its mean ``ability``, the
            ``observed`` and ``expected`` proportions, and its ``persons``. Bands with under half
            a percent of the item's persons are left out.

        Examples
        --------
        >>> list(bp.IRT(bp.datasets.load("neat_2pl_p")).fit().observed_proportions())
        ['item', 'category', 'ability', 'observed', 'expected', 'persons']
        """
        own, (item, category) = self.inner.estimator, self._cells
        parts = self._over_draws(partial(_bands, own), self._level_or_default(level))
        columns = ["ability", "observed", "expected", "persons"]
        bands = dict(zip(columns, parts.pop("estimate"), strict=True))
        bands |= {name: limits[2] for name, limits in parts.items()}
        persons = bands["persons"][item, category]
        cell, band = np.nonzero(persons > 0.005 * persons.sum(axis=1, keepdims=True))
        names = {"item": self._item_index[item[cell]], "category": category[cell]}
        return table(names | {n: x[item[cell], category[cell], band] for n, x in bands.items()})

    def plot_items(self, items: Any = None, *, ax: Any = None) -> Any:
        """Plot `item_curves` with the `observed_proportions`, one panel an item.

        A posterior's curves have 95% bands, here and in `plot_information`.

        Parameters
        ----------
        items
            One item or a list; by default all.
        ax
            The axes to draw on, one for each item.

        Examples
        --------
        >>> axes = bp.IRT(bp.datasets.load("neat_2pl_p")).fit().plot_items(["X01", "X02"])
        """
        chosen = plots.chosen_items(items, self._item_index)
        curves = self._with_limits(self.item_curves)
        return plots.item_curves(curves, self.observed_proportions(), chosen, ax)

    def plot_information(self, items: Any = None, *, ax: Axes | None = None) -> Axes:
        """Plot the `test_information`, or the `item_information` of some items.

        Parameters
        ----------
        items
            One item or a list; by default the whole test.
        ax
            The axes to draw on.

        Examples
        --------
        >>> ax = bp.IRT(bp.datasets.load("neat_2pl_p")).fit().plot_information()
        """
        if items is None:
            whole = self.test_information().rename(columns={"information": "estimate"})
            parts = {name: whole[name].to_frame("test") for name in whole.drop(columns="se")}
            return plots.information(parts, "test", ax)
        chosen = plots.chosen_items(items, self._item_index)
        parts = self._with_limits(self.item_information)
        return plots.information({name: x[chosen] for name, x in parts.items()}, "item", ax)

    def _over_draws(
        self, quantity: Callable[[Array], Array], level: float | None
    ) -> dict[str, Array]:
        """A quantity's ``estimate``, and for a level its ``lower`` and ``upper`` limits."""
        vectors = self.inner.vectors[:: -(-len(self.inner.vectors) // _MOST_DRAWS)]
        if level is not None and len(vectors) == 1:
            raise ModelError("Only a posterior has these intervals. Drop level=, or use sample().")
        values = []
        with progress_bar("Draws", len(vectors)) as advance, limited_threads():
            for vector in vectors:
                values.append(quantity(vector))
                advance(1)
        if level is None:
            return {"estimate": np.mean(values, axis=0)}
        found = describe_draws(np.array(values), level)
        return {"estimate": found["mean"], "lower": found["lower"], "upper": found["upper"]}

    def _level_or_default(self, level: float | None) -> float | None:
        return 0.95 if level is None and len(self.inner.vectors) > 1 else level

    def _with_limits(self, method: Callable[..., pd.DataFrame]) -> dict[str, pd.DataFrame]:
        if (level := self._level_or_default(None)) is None:
            return {"estimate": method()}
        whole = method(level=level)
        return {name: whole[name] for name in ("estimate", "lower", "upper")}

    @property
    def _item_index(self) -> pd.Index:
        return pd.Index(self.inner.estimator.responses.items, name="item", tupleize_cols=False)

    @property
    def _cells(self) -> tuple[Array, ...]:
        """The item and the category of each possible answer."""
        categories = self.inner.estimator.structure.categories
        return np.nonzero(np.arange(categories.max()) < categories[:, None])

    def _ability_index(self, ability: Any) -> pd.Index:
        everyone = self.inner.estimator.items(self.inner.centre, None)
        central = everyone.grid[np.abs(NODES) < 4.05].round(12)
        return pd.Index(central if ability is None else read_abilities(ability), name="ability")


def _reliability(estimator: Estimator, vector: Array) -> Array:
    items, grid = estimator.items(vector, None), estimator.structure.grid(vector, estimator.members)
    weights = grid.average(estimator.counts)
    information = items.information(grid.nodes).sum(axis=0) * items.sd**2
    theta, errors = abilities.posterior_moments(estimator.solver.patterns, items, grid)
    p, points = items.probabilities(grid.nodes), np.arange(items.categories.max())
    noise = (points**2 @ p - (points @ p) ** 2).sum(axis=0)
    marginal = weights @ (information / (information + 1))
    empirical = _share_of_variance(theta, errors**2, estimator.counts)
    return np.array([marginal, empirical, _share_of_variance((points @ p).sum(0), noise, weights)])


def _bands(estimator: Estimator, vector: Array) -> Array:
    """By (ability, observed, expected, persons), item, category and band."""
    joint, items = estimator.joint(vector, 2), estimator.items(vector, None)
    return np.array(list(item_fit.proportions(joint, estimator.counts, items).values()))


def _side_by_side(parts: dict[str, Array], **labels: Any) -> pd.DataFrame:
    """The estimates as a table; or with limits, three such under an outer level of columns."""
    tables = {name: table(values, **labels) for name, values in parts.items()}
    return table(pd.concat(tables, axis=1)) if len(tables) > 1 else tables["estimate"]


def _share_of_variance(signal: Array, noise: Array, weights: Array) -> float:
    shares = weights / weights.sum()
    variance = shares @ (signal - shares @ signal) ** 2
    return float(variance / (variance + shares @ noise))

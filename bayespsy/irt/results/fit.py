"""The point estimate of an item response model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import DataError, DataWarning, warn
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import count, listing, real_number
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.record import Array
from bayespsy.core.results.display import table
from bayespsy.core.results.fit import LikelihoodFit
from bayespsy.core.results.plotting import Axes
from bayespsy.irt.calibration import NODES, WEIGHTS, read_abilities
from bayespsy.irt.estimation import abilities, item_fit
from bayespsy.irt.results import plots
from bayespsy.irt.results.calibrated import Calibrated
from bayespsy.irt.results.estimate import IRTEstimate
from bayespsy.irt.results.scoring import ability_table


class IRTFit(LikelihoodFit[IRTEstimate], Calibrated, tag="irt-fit"):
    """Calibrated items, from which abilities, information and item fit follow.

    Examples
    --------
    >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p")).fit()
    >>> fit.items.loc["X01"].round(2).to_dict()
    {'a': 2.0, 'b': -1.45}
    """

    _inner_type = IRTEstimate

    def abilities(self, method: str = "eap", responses: Any = None) -> pd.DataFrame:
        """Estimate each person's ability, taking the items as known.

        Parameters
        ----------
        method
            ``"eap"`` (the posterior mean and sd), ``"map"`` (the posterior mode, with the error
            from its curvature) or ``"wle"`` (Warm's weighted likelihood, which has no prior).
        responses
            New persons' responses to the same items; by default the model's own.

        Returns
        -------
        DataFrame
            By person: ``ability`` and ``se``. A person without answers gets the group's mean and
            sd, or NaN under ``"wle"``.

        Examples
        --------
        >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p")).fit()
        >>> fit.abilities("eap").iloc[0].round(2).to_dict()
        {'ability': 1.57, 'se': 0.39}
        """
        return ability_table(self._takers(responses), self.inner.items, method)

    def item_curves(self, ability: Any = None) -> pd.DataFrame:
        """Each category's probability: one row an ability, one column an (item, category).

        Parameters
        ----------
        ability
            One ability or several; by default a grid over the group's mean ± 4 sd.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().item_curves([-1, 0, 1]).shape
        (3, 60)
        """
        index, (item, category) = self._ability_index(ability), self._cells
        columns = pd.MultiIndex.from_arrays(
            [self._item_index[item], category], names=["item", "category"]
        )
        p = self.inner.items.probabilities(index.to_numpy())
        return table(p[item, category].T, index=index, columns=columns)

    def item_information(self, ability: Any = None) -> pd.DataFrame:
        """Fisher's information about ability: one row an ability, one column an item.

        Parameters
        ----------
        ability
            As in `item_curves`.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().item_information(0).shape
        (1, 30)
        """
        index = self._ability_index(ability)
        information = self.inner.items.information(index.to_numpy()).T
        return table(information, index=index, columns=self._item_index)

    def test_information(self, ability: Any = None) -> pd.DataFrame:
        """By ability: the whole test's ``information``, and the ``se`` that it implies.

        Parameters
        ----------
        ability
            As in `item_curves`.

        Examples
        --------
        >>> list(bp.IRT(bp.datasets.load("neat_2pl_p")).fit().test_information())
        ['information', 'se']
        """
        information = self.item_information(ability).sum(axis=1)
        return table({"information": information, "se": information**-0.5})

    def reliability(self) -> pd.Series:
        """Three coefficients of reliability.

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
        items, estimator = self.inner.items, self.inner.estimator
        information = items.information(items.grid).sum(axis=0) * items.sd**2
        with limited_threads(estimator.layout.size):
            theta, errors = abilities.posterior_moments(estimator.solver.patterns, items)
        p, points = items.probabilities(items.grid), np.arange(items.categories.max())
        noise = (points**2 @ p - (points @ p) ** 2).sum(axis=0)
        coefficients = {
            "marginal": WEIGHTS @ (information / (information + 1)),
            "empirical": _share_of_variance(theta, errors**2, estimator.counts),
            "sum_score": _share_of_variance((points @ p).sum(axis=0), noise, WEIGHTS),
        }
        return pd.Series(coefficients, name="reliability")

    def item_fit(self, min_expected: float = 1.0) -> pd.DataFrame:
        """Test each item by S-X², which compares its answers at each total score with the model's.

        Only persons who answered every item have a total score, so only they count. Under sampling
        weights, each statistic is divided by its design effect.

        Parameters
        ----------
        min_expected
            Neighbouring scores and categories are pooled until each cell expects this many persons.

        Returns
        -------
        DataFrame
            By item: ``statistic``, ``df``, ``p`` and ``rmsea``.

        Examples
        --------
        >>> list(bp.IRT(bp.datasets.load("neat_2pl_p")).fit().item_fit())
        ['statistic', 'df', 'p', 'rmsea']
        """
        least, estimator = real_number(min_expected, "min_expected", 0), self.inner.estimator
        complete = (estimator.codes != MISSING).all(axis=1)
        codes, counts = estimator.codes[complete], estimator.counts[complete]
        if (n := counts.sum()) <= 1:
            raise DataError(
                "S-X² needs persons who answered every item. Look at plot_items() instead, or fit "
                "one booklet at a time."
            )
        items, squares = self.inner.items, estimator.squares[complete]
        statistic, cells = item_fit.sum_score_statistics(items, codes, counts, squares, least).T
        estimated = estimator.structure.own & ~estimator.solver.coordinates.pinned
        df = np.maximum(cells - estimated.sum(axis=1), 0).astype(int)
        index, tested = self._item_index, np.where(df > 0, df, np.nan)
        notes = [f"S-X² on the {count(round(n, 2), 'person')} who answered every item."]
        if estimator.sampled:
            notes.append("Each is divided by its design effect (Rao and Scott).")
        if not df.all():
            untested = listing(index[df == 0])
            notes.append(f"Too few persons or scores to test {untested}: p is missing.")
            warn(DataWarning(notes[-1]))
        columns = {"statistic": statistic, "df": df, "p": special.chdtrc(tested, statistic)}
        rmsea = np.sqrt(np.maximum(statistic / tested - 1, 0) / (n - 1))
        return table(columns | {"rmsea": rmsea}, notes, index=index)

    def observed_proportions(self) -> pd.DataFrame:
        """The answers in bands of ability half a standard deviation wide, beside the model's.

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
        with limited_threads(own.layout.size):
            bands = item_fit.proportions(own.solver.patterns, own.counts, self.inner.items)
        persons = bands["persons"][item, category]
        cell, band = np.nonzero(persons > 0.005 * persons.sum(axis=1, keepdims=True))
        names = {"item": self._item_index[item[cell]], "category": category[cell]}
        return table(names | {n: x[item[cell], category[cell], band] for n, x in bands.items()})

    def plot_items(self, items: Any = None, *, ax: Any = None) -> Any:
        """Plot `item_curves` with the `observed_proportions`, one panel an item.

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
        return plots.item_curves(self.item_curves(), self.observed_proportions(), chosen, ax)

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
            return plots.information(self.test_information()[["information"]], "test", ax)
        chosen = plots.chosen_items(items, self._item_index)
        return plots.information(self.item_information()[chosen], "item", ax)

    @property
    def _cells(self) -> tuple[Array, ...]:
        """The item and the category of each possible answer."""
        categories = self.inner.estimator.structure.categories
        return np.nonzero(np.arange(categories.max()) < categories[:, None])

    def _ability_index(self, ability: Any) -> pd.Index:
        central = self.inner.items.grid[np.abs(NODES) < 4.05].round(12)
        return pd.Index(central if ability is None else read_abilities(ability), name="ability")


def _share_of_variance(signal: Array, noise: Array, weights: Array) -> float:
    shares = weights / weights.sum()
    variance = shares @ (signal - shares @ signal) ** 2
    return float(variance / (variance + shares @ noise))

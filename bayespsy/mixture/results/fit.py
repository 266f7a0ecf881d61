"""A mixture's point estimate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inputs.options import choose, count
from bayespsy.core.results.display import table
from bayespsy.core.results.fit import LikelihoodFit
from bayespsy.core.results.tables import CORRECTIONS, corrected, wald_table
from bayespsy.mixture.results import contrasts
from bayespsy.mixture.results.classes import Classes
from bayespsy.mixture.results.estimate import MixtureEstimate


class MixtureFit(LikelihoodFit[MixtureEstimate], Classes, tag="rasch-mixture-fit"):
    """A fitted Rasch mixture. Classes are numbered from 1, by falling size.

    Examples
    --------
    >>> responses = bp.datasets.load("rost2").filter(like="Item")
    >>> bp.RaschMixture(responses, 2).fit(starts=2, seed=1).class_sizes.round(2).tolist()
    [0.5, 0.5]
    """

    _inner_type = MixtureEstimate

    @property
    def starts(self) -> pd.DataFrame:
        """Where each start ended: ``loglik``, ``converged`` and ``iterations``.

        A start that was far behind after screening is left unfinished. Your ``init`` is the first.
        """
        return table(self.inner.solution.starts)

    @property
    def icl(self) -> float:
        """The integrated completed likelihood criterion: BIC and a penalty for unclear classes."""
        step = self.inner.estimator.expectation(self.inner.centre)
        return float(self.bic - 2 * step.sample.counts @ np.log(step.membership.max(axis=0)))

    def item_parameters(
        self,
        *,
        easiness: bool = False,
        anchor: Any = None,
        se: str | None = None,
        level: float = 0.95,
        **resampling: Any,
    ) -> pd.DataFrame:
        """The item parameters by (class, item), with their errors and intervals.

        For ratings they are the thresholds, by (class, item, threshold).

        Parameters
        ----------
        easiness
            Whether to give easiness, which is minus the difficulty.
        anchor
            What is zero in each class: by default the mean of all items; or ``"first"``, an item's
            name, or the mean of a list of items. A rated item stands for its thresholds.
        se, level, **resampling
            As in `summary`.

        Examples
        --------
        >>> fit = bp.RaschMixture(bp.datasets.load("rost2").iloc[:, :10], 2).fit(starts=2, seed=1)
        >>> print(fit.item_parameters(anchor="first").loc[(1, "Item02"), "estimate"].round(2))
        0.44
        """
        origin, note = contrasts.read_anchor(anchor, self.inner.data)
        difficulty, covariance = self.inner.means[0], self.inner.item_covariance(se, resampling)
        estimates = (difficulty - difficulty[origin].mean(axis=0)) * (-1 if easiness else 1) + 0.0
        if anchor is None:
            errors = np.sqrt(np.maximum(np.einsum("jcjc->cj", covariance), 0))
        else:
            blocks = np.einsum("icjc->cij", covariance)
            errors = np.array([contrasts.anchored_errors(block, origin) for block in blocks])
        index = contrasts.repeated(self._labels, self._items)
        rows = wald_table(pd.Series(estimates.T.ravel(), index), errors.ravel(), level)
        return table(rows.iloc[:, :4], [note, *self._error_notes(se)])

    def dif(
        self,
        *,
        anchor: Any = None,
        correction: str = "holm",
        se: str | None = None,
        level: float = 0.95,
        **resampling: Any,
    ) -> pd.DataFrame:
        """Which items differ between which classes: Wald tests, corrected for their number.

        The tests take the classes as real, so settle their number first. For ratings, each
        threshold has a row.

        Parameters
        ----------
        anchor
            Items that are known to work alike in all classes. By default each item is measured
            from the mean of all, so that large differences in some items shift the others.
        correction
            ``"holm"``, ``"bonferroni"``, ``"fdr"`` or ``"none"``, over the whole table.
        se, level, **resampling
            As in `summary`.

        Returns
        -------
        DataFrame
            By (classes, item): ``difference``, which is positive if the item is harder in the
            first class; its ``se``, ``lower``, ``upper``, ``z`` and ``p``; ``p_adjusted``; and
            ``differs``, which says whether that is below ``1 - level``.

        Examples
        --------
        >>> fit = bp.RaschMixture(bp.datasets.load("rost2").iloc[:, :10], 2).fit(starts=2, seed=1)
        >>> int(fit.dif()["differs"].sum())
        10
        """
        correction = choose(correction, CORRECTIONS, "correction")
        origin, note = contrasts.read_anchor(anchor, self.inner.data)
        pairs, index = contrasts.class_pairs(self.inner.estimator.k, self._items)
        covariance = self.inner.item_covariance(se, resampling)
        found = contrasts.differences(self.inner.means[0], covariance, pairs, origin)
        gaps, errors = map(np.concatenate, zip(*found, strict=True))
        rows = wald_table(pd.Series(gaps, index), errors, level)
        p = corrected(rows["p"].to_numpy(), correction)
        differs = pd.arrays.BooleanArray(p < 1 - level, np.isnan(p))
        rows = rows.rename(columns={"estimate": "difference"}).assign(p_adjusted=p, differs=differs)
        method = CORRECTIONS[correction]
        tests = f"{count(np.isfinite(p).sum(), 'test')}, corrected by {method}."
        if np.isnan(errors).any():
            note += " Items without an error are left out of that mean."
        return table(rows, [tests, note, *self._error_notes(se)])

    def abilities(self, method: str = "wle", responses: Any = None) -> pd.DataFrame:
        """Each person's ability in each class, taking its thresholds as known.

        Parameters
        ----------
        method
            ``"wle"``, Warm's weighted likelihood, which is finite for extreme scorers and uses
            whichever items were answered. Under ``scores="normal"`` also ``"eap"``, the posterior
            mean and sd.
        responses
            New persons' responses to the same items; by default the model's own.

        Returns
        -------
        DataFrame
            By person, with the columns ``(class, "ability")`` and ``(class, "se")``. A person
            without answers gets NaN, or the class's mean and sd under ``"eap"``.

        Examples
        --------
        >>> fit = bp.RaschMixture(bp.datasets.load("rost2").iloc[:, :10], 2).fit(starts=2, seed=1)
        >>> list(fit.abilities()[1])
        ['ability', 'se']
        """
        return self._abilities(method, responses, self.inner.vectors, self._notes(), False)

    def plot(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        se: str | None = None,
        level: float = 0.95,
        easiness: bool = False,
        anchor: Any = None,
        panels: bool = False,
        ax: Any = None,
    ) -> Any:
        """Plot each class's profile of `item_parameters`, with intervals.

        For ratings each class has a panel, with a line for each threshold. Lines that lie close
        together or in reverse order show a taste for the extreme categories.

        Parameters
        ----------
        parameters
            Names of parameters, to list their estimates in place of the profiles.
        se, level, easiness, anchor
            As in `item_parameters`.
        panels
            Whether each class gets a panel of its own, also with binary items.
        ax
            The axes to draw on, one for each panel.

        Examples
        --------
        >>> fit = bp.RaschMixture(bp.datasets.load("rost2").iloc[:, :10], 2).fit(starts=2, seed=1)
        >>> axes = fit.plot(panels=True)
        """
        if parameters is not None:
            return super().plot(parameters, se=se, level=level, ax=ax)
        rows = self.item_parameters(easiness=easiness, anchor=anchor, se=se, level=level)
        return self._profiles(rows, easiness, level, panels, ax)

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | self._size_facts()
        if self.inner.estimator.k > 1:
            facts["separation"] = f"ICL {self.icl:.2f}, entropy {self.entropy:.3f}"
            facts["starts"] = self.inner.describe_starts()
        return facts

    def _shown(self) -> pd.DataFrame:
        return self.difficulties

    def _error_notes(self, se: str | None) -> list[str]:
        return self.inner.summary_notes(self.inner.kind(se))

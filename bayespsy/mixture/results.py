"""A mixture's point estimate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.results.display import table
from bayespsy.core.errors import ConvergenceWarning
from bayespsy.core.inputs.options import choose, count, generator
from bayespsy.core.record import Array
from bayespsy.core.results.fit import LikelihoodFit
from bayespsy.core.inference.solution import Mode
from bayespsy.core.results.tables import wald_table
from bayespsy.core.inference.response_statistics import one_row_each
from bayespsy.mixture import contrasts, nesting, plots, problems
from bayespsy.mixture.classes import Classes
from bayespsy.mixture.equations import MixtureEquations
from bayespsy.mixture.simulate import draw_patterns
from bayespsy.mixture.solver import SAME_MAXIMUM

if TYPE_CHECKING:
    from bayespsy.mixture.model import RaschMixture


class MixtureFit(Classes, LikelihoodFit, tag="rasch-mixture-fit"):
    """A fitted Rasch mixture. Classes are numbered from 1, by falling size.

    Examples
    --------
    >>> responses = bp.datasets.load("rost2").filter(like="Item")
    >>> bp.RaschMixture(responses, 2).fit(starts=2, seed=1).class_sizes.round(2).tolist()
    [0.5, 0.5]
    """

    model: RaschMixture
    _starts: pd.DataFrame
    #: The sizes of the classes that fell below ``min_class_size``, in the order of their going.
    _dropped: tuple[float, ...]

    @property
    def starts(self) -> pd.DataFrame:
        """Where each start ended: ``loglik``, ``converged`` and ``iterations``.

        A start that was far behind after screening is left unfinished. Your ``init`` is the first.
        """
        return table(self._starts)

    @property
    def icl(self) -> float:
        """The integrated completed likelihood criterion: BIC and a penalty for unclear classes."""
        largest = self.model._expectation(self._vector).membership.max(axis=0)
        return float(self.bic - 2 * self.model._sample.counts @ np.log(largest))

    @property
    def entropy(self) -> float:
        """The relative entropy: 1 if each person's class is certain, and 0 if it is a guess."""
        if self.model.k == 1:
            return 1.0
        doubt = special.entr(self.model._expectation(self._vector).membership).sum(axis=0)
        return float(
            1 - np.average(doubt, weights=self.model._sample.counts) / np.log(self.model.k)
        )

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

        Parameters
        ----------
        easiness
            Whether to give easiness, which is minus the difficulty.
        anchor
            What is zero in each class: by default the mean of all items; or ``"first"``, an item's
            name, or the mean of a list of items.
        se, level, **resampling
            As in `summary`.

        Examples
        --------
        >>> fit = bp.RaschMixture(bp.datasets.load("rost2").iloc[:, :10], 2).fit(starts=2, seed=1)
        >>> print(fit.item_parameters(anchor="first").loc[(1, "Item02"), "estimate"].round(2))
        0.44
        """
        labels, difficulty = self.model._data.responses.labels, self._means[0]
        origin, covariance = contrasts.read_anchor(anchor, labels), self._item_cov(se, resampling)
        estimates = (difficulty - difficulty[origin].mean(axis=0)) * (-1 if easiness else 1) + 0.0
        if anchor is None:
            errors = np.sqrt(np.maximum(np.einsum("jcjc->cj", covariance), 0))
        else:
            blocks = np.einsum("icjc->cij", covariance)
            errors = np.array([contrasts.anchored_errors(block, origin) for block in blocks])
        index = pd.MultiIndex.from_product([self._labels, self._items])
        rows = wald_table(pd.Series(estimates.T.ravel(), index), errors.ravel(), level)
        notes = [contrasts.describe_anchor(origin, labels), *self._summary_notes(self._kind(se))]
        return table(rows.iloc[:, :4], notes)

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

        The tests take the classes as real, so settle their number first.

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
        labels = self.model._data.responses.labels
        correction = choose(correction, contrasts.CORRECTIONS, "correction")
        origin = contrasts.read_anchor(anchor, labels)
        pairs, index = contrasts.class_pairs(self.model.k, self._items)
        found = contrasts.differences(self._means[0], self._item_cov(se, resampling), pairs, origin)
        gaps, errors = map(np.concatenate, zip(*found, strict=True))
        rows = wald_table(pd.Series(gaps, index), errors, level)
        p = contrasts.corrected(rows["p"].to_numpy(), correction)
        differs = pd.arrays.BooleanArray(p < 1 - level, np.isnan(p))
        rows = rows.rename(columns={"estimate": "difference"}).assign(p_adjusted=p, differs=differs)
        method = contrasts.CORRECTIONS[correction]
        notes = [
            f"{count(np.isfinite(p).sum(), 'test')}, corrected by {method}.",
            contrasts.describe_anchor(origin, labels)
            + " Items without an error are left out of that mean." * bool(np.isnan(errors).any()),
        ]
        return table(rows, notes + self._summary_notes(self._kind(se)))

    def simulate(self, seed: Any = None) -> pd.DataFrame:
        """New responses from the fitted model, for persons with the same concomitants.

        Extreme scorers stay as they are, and persons who were left out are absent. A row with a
        weight is repeated so many times.

        Parameters
        ----------
        seed
            Makes the responses repeatable.

        Examples
        --------
        >>> fit = bp.RaschMixture(bp.datasets.load("rost2").iloc[:, :10], 2).fit(starts=2, seed=1)
        >>> fit.simulate(seed=1).shape
        (1649, 10)
        """
        data, coordinates, rng = self.model._data, self.model._coordinates, generator(seed)
        rows = one_row_each(data.weights, rng)
        codes, members = data.responses.codes[rows].astype(int), data.members[rows]
        covariates = data.covariates[np.cumsum(data.members)[rows[members]] - 1]
        sample = coordinates.sample(codes[members], covariates, np.ones(len(covariates)))
        codes[members] = draw_patterns(sample, coordinates.point(self._vector), rng)[0]
        codes += data.responses.lowest
        return pd.DataFrame(codes, data.responses.persons[rows], self._items.rename(None))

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

        Parameters
        ----------
        parameters
            Names of parameters, to list their estimates in place of the profiles.
        se, level, easiness, anchor
            As in `item_parameters`.
        panels
            Whether each class gets a panel of its own.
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
        return plots.profiles(rows, self._captions, easiness, level, panels, ax)

    @property
    def _estimates(self) -> Array:
        return self._vector[None]

    @property
    def _unseen_scores(self) -> Array:
        coordinates = self.model._coordinates
        return (coordinates.frequencies == 0) & coordinates.saturated & (self._mode is None)

    @cached_property
    def _own_equations(self) -> MixtureEquations:
        return MixtureEquations(self.model, self._vector, at_maximum=self._mode is None)

    def _equations(self, kind: str) -> MixtureEquations:
        return self._own_equations

    def _withheld(self, kind: str) -> Array:
        return self._own_equations.undetermined if self._mode is None else super()._withheld(kind)

    def _item_cov(self, kind: str | None, resampling: dict[str, Any]) -> Array:
        """The difficulties' covariance, item by class by item by class."""
        place, shape = self.model._layout.slices["difficulty"], self._means[0].shape
        return self._reported_covariance(kind, resampling)[place, place].reshape(shape * 2)

    def _moved_to(self, vector: Array, converged: bool, mode: Mode | None) -> Self:
        model = self.model
        # Such priors speak of the classes of the maximum, which must then keep their numbers.
        on_logits = any(given.parameter == "concomitant" for given in model._priors)
        if not (on_logits or model._priors_name_classes):
            vector = model._by_falling_size(vector)
        return super()._moved_to(vector, converged, mode)

    def _anova_of_terms(self, **options: Any) -> pd.DataFrame:
        return nesting.test_terms(self, options)

    def _problems(self) -> list[Warning]:
        return [*super()._problems(), *map(ConvergenceWarning, problems.of_solution(self))]

    @property
    def _times_reached(self) -> int:
        loglik = self._starts["loglik"]
        return int((loglik > loglik.max() - SAME_MAXIMUM).sum())

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | self._size_facts()
        if self.model.k > 1:
            facts["separation"] = f"ICL {self.icl:.2f}, entropy {self.entropy:.3f}"
            facts["starts"] = problems.describe_starts(self)
        return facts

    def _shown(self) -> pd.DataFrame:
        return self.difficulties

    def _summary_notes(self, kind: str) -> list[str]:
        reached = [f"Starts: {problems.describe_starts(self)}."] * (self.model.k > 1)
        return super()._summary_notes(kind) + reached

    def _notes(self) -> list[str]:
        return [*super()._notes(), *problems.remarks(self)]

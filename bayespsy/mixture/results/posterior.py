"""A mixture's posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.solution import MAX_R_HAT
from bayespsy.core.inputs.options import generator
from bayespsy.core.record import Array
from bayespsy.core.results.chains import Chains
from bayespsy.core.results.display import table
from bayespsy.core.results.posterior import Posterior
from bayespsy.core.results.tables import describe_draws
from bayespsy.mixture.estimation.estimator import Estimator
from bayespsy.mixture.results import contrasts
from bayespsy.mixture.results.classes import Classes
from bayespsy.mixture.results.findings import ClassFindings
from bayespsy.mixture.results.simulator import draw_rows


class MixtureChains(ClassFindings, Chains[Estimator]):
    def advice(self) -> list[str]:
        if self.estimator.k == 1:
            return []
        advice = [
            "In a mixture, a class can bound a difficulty or a concomitant's effect on one side "
            "only, which gives a long tail that needs more draws or a firmer prior."
        ]
        if not self.convergence["r_hat"].max() < MAX_R_HAT:
            advice.append(
                "The draws are already relabelled, so label switching does not explain R-hat. "
                "There may be several ways to form the classes, or one too many: compare fewer, "
                "with select_classes or compare_loo."
            )
        return [*advice, *self.estimator.scores.advice]


class MixturePosterior(Posterior[MixtureChains], Classes, tag="rasch-mixture-posterior"):
    """The posterior of a Rasch mixture, with every draw's classes matched to those of `fit`.

    Its tables by class, such as `difficulties` and `membership`, hold posterior means.

    Examples
    --------
    >>> mixture_posterior.difficulties.shape
    (10, 2)
    """

    _inner_type = MixtureChains

    def item_parameters(
        self, *, easiness: bool = False, anchor: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The item parameters by (class, item): ``mean``, ``sd``, ``lower`` and ``upper``.

        The arguments are those of a fit's ``item_parameters``.

        Examples
        --------
        >>> mixture_posterior.item_parameters(anchor="first").shape
        (20, 4)
        """
        draws, note = self._anchored(anchor)
        draws = draws.swapaxes(1, 2).reshape(len(draws), -1) * (-1 if easiness else 1) + 0.0
        index = contrasts.repeated(self._labels, self._items)
        return table(describe_draws(draws, level), [note, *self._notes()], index=index)

    def dif(self, *, anchor: Any = None, level: float = 0.95) -> pd.DataFrame:
        """How the items differ between the classes.

        Parameters
        ----------
        anchor
            As in a fit's ``dif``.
        level
            The probability inside the intervals.

        Returns
        -------
        DataFrame
            By (classes, item): the difference's ``mean``, ``sd``, ``lower`` and ``upper``;
            ``p_harder``, the probability that the item is harder in the first class; and
            ``differs``, which says whether zero is outside a band that holds all of the table's
            differences at once with the probability ``level``.

        Examples
        --------
        >>> mixture_posterior.dif().shape
        (10, 6)
        """
        pairs, index = contrasts.class_pairs(self.inner.estimator.k, self._items)
        draws, note = self._anchored(anchor)
        gaps = np.concatenate([draws[..., a] - draws[..., b] for a, b in pairs], axis=1)
        columns = describe_draws(gaps, level)
        harder = (1 + np.sign(gaps).mean(axis=0)) / 2
        columns |= {"p_harder": harder, "differs": _outside_band(gaps, level)}
        return table(columns, [note, *self._notes()], index=index)

    def abilities(
        self,
        method: str = "wle",
        responses: Any = None,
        *,
        draws: int = 200,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Each person's ability in each class, with the uncertainty of the thresholds carried in.

        Parameters
        ----------
        method, responses
            As in a fit's ``abilities``, whose table this has.
        draws
            How many draws to average over. Their variance is added to that of each estimate.
        progress
            Whether to show progress.

        Examples
        --------
        >>> list(mixture_posterior.abilities(draws=20)[1])
        ['ability', 'se']
        """
        vectors = self.inner.thinned(draws)
        return self._abilities(method, responses, vectors, self._notes(), progress)

    def draw_classes(self, draws: int = 100, seed: Any = None) -> pd.DataFrame:
        """Plausible classes: one row a person, and one column for each draw of the parameters.

        Parameters
        ----------
        draws
            The number of columns.
        seed
            Makes them repeatable.

        Examples
        --------
        >>> mixture_posterior.draw_classes(20, seed=1).shape[1]
        20
        """
        data, rng, vectors = self.inner.data, generator(seed), self.inner.thinned(draws)
        sample = self.inner.members_of(data)
        classes = np.full((len(data.members), len(vectors)), np.nan)
        for column, vector in enumerate(vectors):
            classes[data.members, column] = draw_rows(self.inner.classify(sample, vector), rng) + 1
        columns = pd.RangeIndex(len(vectors), name="draw")
        return table(classes, index=data.responses.persons, columns=columns).astype("Int64")

    def plot(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        easiness: bool = False,
        anchor: Any = None,
        panels: bool = False,
        ax: Any = None,
    ) -> Any:
        """Plot each class's profile of `item_parameters`. The arguments are those of a fit's plot.

        Examples
        --------
        >>> axes = mixture_posterior.plot(panels=True)
        """
        if parameters is not None:
            return super().plot(parameters, level=level, ax=ax)
        rows = self.item_parameters(easiness=easiness, anchor=anchor, level=level)
        return self._profiles(rows, easiness, level, panels, ax)

    def _anchored(self, anchor: Any) -> tuple[Array, str]:
        """The difficulties, draw by item by class, and a note on what they are measured from."""
        origin, note = contrasts.read_anchor(anchor, self.inner.data)
        draws = self.inner.layout.split(self.inner.vectors)["difficulty"]
        return draws - draws[:, origin].mean(axis=1, keepdims=True), note

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | self._size_facts()
        if self.inner.estimator.k > 1:
            facts["separation"] = f"entropy {self.entropy:.3f}"
        return facts


def _outside_band(draws: Array, level: float) -> Array:
    """Whether zero is outside each column's simultaneous band (Besag and others 1995)."""
    ranks = draws.argsort(axis=0).argsort(axis=0)[:, np.ptp(draws, axis=0) > 0]
    depth = int(np.quantile(np.minimum(ranks, len(draws) - 1 - ranks).min(axis=1), 1 - level))
    ordered = np.sort(draws, axis=0)
    return (ordered[depth] > 0) | (ordered[-1 - depth] < 0)

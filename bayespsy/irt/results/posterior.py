"""The posterior of an item response model."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, listing, real_number
from bayespsy.core.model import from_spec
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array
from bayespsy.core.results.chains import Chains
from bayespsy.core.results.display import table
from bayespsy.core.results.posterior import Posterior
from bayespsy.core.results.tables import CORRECTIONS, corrected, describe_draws
from bayespsy.irt.estimation.abilities import posterior_moments
from bayespsy.irt.estimation.estimator import Estimator
from bayespsy.irt.results.calibrated import Calibrated
from bayespsy.irt.results.scoring import SHRINKAGE
from bayespsy.irt.splitting import Split


class IRTChains(Chains[Estimator]):
    def advice(self) -> list[str]:
        items, advice = self.estimator.items(self.vectors), []
        lowest = np.quantile(np.abs(items.a) * items.sd[:, None], 0.05, axis=0)
        if names := items.named(lowest < 0.2):
            advice.append(
                f"The slopes of {names} may be near zero, where the difficulty is hardly "
                "determined. Drop such items, or give the slopes a firmer prior."
            )
        if "c" in self.layout and self.layout["c"].size > 1:
            advice.append(
                "An easy item's guessing parameter trades off against its difficulty. Try "
                'tied="c", fixed={"c": ...}, or a firmer prior such as Beta(alpha=5, beta=17).'
            )
        return advice


class IRTPosterior(Posterior[IRTChains], Calibrated, tag="irt-posterior"):
    """Draws of the item parameters. Abilities are summed out, and can be drawn afterwards.

    Examples
    --------
    >>> list(posterior.items)
    ['a', 'b']
    """

    _inner_type = IRTChains

    def abilities(
        self,
        method: str = "eap",
        responses: Any = None,
        *,
        groups: Any = None,
        data: Any = None,
        draws: int = 400,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Each person's posterior mean and sd, with the uncertainty of the items carried in.

        Parameters
        ----------
        method
            Only ``"eap"``, the posterior mean.
        responses
            New persons' responses to the same items; by default the model's own.
        groups, data
            The new persons' groups and covariates, if the model has any and ``responses`` lacks
            their columns.
        draws
            How many draws of the items to average over.
        progress
            Whether to show progress.

        Returns
        -------
        DataFrame
            By person: ``ability`` and ``se``.

        Examples
        --------
        >>> list(posterior.abilities())
        ['ability', 'se']
        """
        choose(method, ["eap"], "method for a posterior's abilities")
        takers, own = self._takers(responses, groups, data), self.inner.estimator
        patterns, unit, index = takers.patterns, takers.unit, takers.index
        vectors, (first, second) = self.inner.thinned(draws), np.zeros((2, len(patterns)))
        with progress_bar("Abilities", len(vectors), progress) as advance, limited_threads():
            for vector in vectors:
                grid = own.structure.grid(vector, takers.members)
                mean, sd = posterior_moments(patterns, own.items(vector), grid)
                first += mean / len(vectors)
                second += (mean**2 + sd**2) / len(vectors)
                advance(1)
        columns = {"ability": first[unit], "se": np.sqrt(second - first**2)[unit]}
        return table(columns, [SHRINKAGE], index=index)

    def dif(
        self,
        anchor: Any = None,
        correction: str = "holm",
        *,
        level: float = 0.95,
        method: str = "importance",
        seed: Any = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The posterior of each item's ``effect``, when its parameters are free by group.

        That takes a new posterior for each item or, with an anchor, one for all. Curves that cross
        can have no effect on average: `plot_dif` shows them.

        Parameters
        ----------
        anchor, correction
            As in a fit's ``dif``.
        level
            The probability inside the intervals.
        method, seed, progress
            As in ``sample``.

        Returns
        -------
        DataFrame
            By item: the mean ``effect``, as in a fit's ``dif``; its ``sd``, ``lower`` and
            ``upper``; and ``differs``, which says whether zero lies in the outer ``1 - level`` of
            the posterior, after the correction.

        Examples
        --------
        >>> data = bp.datasets.load("verbal_aggression")
        >>> model = bp.IRT(data.filter(regex="^S1"), "rasch", groups=data["gender"])
        >>> post = model.sample(method="importance", seed=1)
        >>> list(post.dif(anchor=["S1WantCurse", "S1WantScold", "S1WantShout"], seed=1))
        ['effect', 'sd', 'lower', 'upper', 'differs']
        """
        correction, plan = choose(correction, CORRECTIONS, "correction"), self._plan(anchor)
        level, largest, tails = real_number(level, "level", 0, 1), [], []
        for j, (split, vectors) in self._freed_results(plan, seed, progress, method=method).items():
            effects = split.effects(vectors, j)
            largest.append(effects[:, np.abs(effects.mean(axis=0)).argmax()])
            beyond = np.minimum((effects > 0).mean(axis=0), (effects < 0).mean(axis=0))
            tails.append(2 * beyond.min() * len(beyond))
        columns = describe_draws(np.transpose(largest), level)
        differs = corrected(np.array(tails), correction) < 1 - level
        columns = {"effect": columns.pop("mean")} | columns | {"differs": differs}
        return table(columns, plan.notes, index=self._item_index[plan.items])

    def _vectors_of(self, split: Split, rng: np.random.Generator, **options: Any) -> Array:
        if given := self.inner.draws.given:
            raise ModelError(
                f"Your own graph supplied {listing(given)}, so it cannot be sampled again with "
                "items free by group. Use the dif() of model.sample() or of model.fit()."
            )
        door: Any = type(self.model)
        options = {"method": "importance", "seed": rng, "progress": False} | options
        return from_spec(door, split.spec).sample(**options).inner.vectors

"""The point estimate of an item response model."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import ConvergenceWarning, warn
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, listing
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array
from bayespsy.core.results.display import table
from bayespsy.core.results.fit import LikelihoodFit
from bayespsy.core.results.tables import CORRECTIONS, corrected
from bayespsy.irt.estimation import abilities
from bayespsy.irt.results.calibrated import Calibrated
from bayespsy.irt.results.estimate import IRTEstimate, Refit
from bayespsy.irt.results.scoring import ability_table
from bayespsy.irt.splitting import Split, split_items


class IRTFit(LikelihoodFit[IRTEstimate], Calibrated, tag="irt-fit"):
    """Calibrated items, from which abilities, information and item fit follow.

    Examples
    --------
    >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p")).fit()
    >>> fit.items.loc["X01"].round(2).to_dict()
    {'a': 2.0, 'b': -1.45}
    """

    _inner_type = IRTEstimate

    def abilities(
        self, method: str = "eap", responses: Any = None, *, groups: Any = None, data: Any = None
    ) -> pd.DataFrame:
        """Estimate each person's ability, taking the items as known.

        Parameters
        ----------
        method
            ``"eap"`` (the posterior mean and sd), ``"map"`` (the posterior mode, with the error
            from its curvature) or ``"wle"`` (Warm's weighted likelihood, which has no prior).
        responses
            New persons' responses to the same items; by default the model's own.
        groups, data
            The new persons' groups and covariates, if the model has any and ``responses`` lacks
            their columns.

        Returns
        -------
        DataFrame
            By person: ``ability`` and ``se``. A person without answers gets the prior's mean and
            sd, or NaN under ``"wle"``.

        Examples
        --------
        >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p")).fit()
        >>> fit.abilities("eap").iloc[0].round(2).to_dict()
        {'ability': 1.57, 'se': 0.39}
        """
        prior = choose(method, abilities.METHODS, "method") != "wle"
        takers, own = self._takers(responses, groups, data, priors=prior), self.inner.estimator
        grid = own.structure.grid(self.inner.centre, takers.members)
        return ability_table(takers, own.items(self.inner.centre, None), grid, method)

    def _vectors_of(self, split: Split, rng: Any, **options: Any) -> Array:
        solution = self.inner.refit(split).solution
        if not solution.converged:
            warn(ConvergenceWarning("A fit with items free by group did not converge."))
        return solution.vector[None]

    def dif(
        self, anchor: Any = None, correction: str = "holm", *, progress: bool | None = None
    ) -> pd.DataFrame:
        """Test whether each item works alike in all groups, by freeing its parameters by group.

        The test is the likelihood ratio, also for a MAP fit. Under sampling weights it is divided
        by its design effect.

        Parameters
        ----------
        anchor
            Items that are known to work alike. The others are then free in both models, and only
            they are tested. By default all other items are shared, so that large differences in
            some make the rest seem to differ.
        correction
            ``"holm"``, ``"bonferroni"``, ``"fdr"`` or ``"none"``, over the items.
        progress
            Whether to show progress.

        Returns
        -------
        DataFrame
            By item: ``statistic``, ``df`` and ``p``; ``effect``, the other group's expected score
            less the reference's, over its own abilities (of several groups, the largest in size);
            and ``differs``, which says whether the corrected p is below 0.05.

        Examples
        --------
        >>> data = bp.datasets.load("verbal_aggression")
        >>> fit = bp.IRT(data.filter(regex="^S1"), "rasch", groups=data["gender"]).fit()
        >>> list(fit.dif())
        ['statistic', 'df', 'p', 'effect', 'differs']
        """
        correction, plan = choose(correction, CORRECTIONS, "correction"), self._plan(anchor)

        @lru_cache(maxsize=3)
        def fitted(freed: tuple[int, ...]) -> tuple[Split, Refit]:
            split = split_items(plan.spec, freed)
            return split, self.inner.refit(split)

        rows = []
        with progress_bar("DIF", len(plan.items), progress) as advance, limited_threads():
            for j in plan.items:
                split, free = fitted(plan.freed(j))
                shared = fitted(tuple(sorted(plan.outside - {j})))[1]
                effect = max(split.effects(free.solution.vector, j), key=abs)
                sound = free.solution.converged and shared.solution.converged
                added = free.estimator.df - shared.estimator.df
                rows.append((free.ratio_to(shared), added, effect, sound))
                advance(1)
        statistic, df, effect, converged = map(np.array, zip(*rows, strict=True))
        index, p = self._item_index[plan.items], special.chdtrc(df, statistic)
        notes = [
            "Likelihood-ratio tests.",
            "effect is in score points, and negative if the item favours the first group that took "
            f"it. The groups are {listing(self.inner.estimator.groups)}.",
            *plan.notes,
        ]
        if len(p) > 1:
            notes.append(f"differs is corrected for {len(p)} tests by {CORRECTIONS[correction]}.")
        if self.inner.estimator.sampled:
            notes.append("Each is divided by its design effect (Rao and Scott).")
        if not converged.all():
            notes.append(
                f"A fit for the test of {listing(index[~converged])} did not converge, so do not "
                "rely on that test. Small groups may need a simpler model, or a posterior's dif()."
            )
            warn(ConvergenceWarning(notes[-1]))
        columns = {"statistic": statistic, "df": df, "p": p, "effect": effect}
        return table(columns | {"differs": corrected(p, correction) < 0.05}, notes, index=index)

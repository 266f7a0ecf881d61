"""The posterior of an item response model."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose
from bayespsy.core.progress import progress_bar
from bayespsy.core.results.chains import Chains
from bayespsy.core.results.display import table
from bayespsy.core.results.posterior import Posterior
from bayespsy.irt.estimation.abilities import posterior_moments
from bayespsy.irt.estimation.estimator import Estimator
from bayespsy.irt.results.calibrated import Calibrated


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
        vectors, (first, second) = self.inner.thinned(draws), np.zeros((2, len(patterns.codes)))
        with progress_bar("Abilities", len(vectors), progress) as advance, limited_threads():
            for vector in vectors:
                grid = own.structure.grid(vector, takers.members)
                mean, sd = posterior_moments(patterns, own.items(vector), grid)
                first += mean / len(vectors)
                second += (mean**2 + sd**2) / len(vectors)
                advance(1)
        return table({"ability": first[unit], "se": np.sqrt(second - first**2)[unit]}, index=index)

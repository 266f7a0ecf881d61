"""The posterior of an item response model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.results.display import table
from bayespsy.core.inputs.options import choose, listing
from bayespsy.core.progress import progress_bar
from bayespsy.core.results.posterior import Posterior
from bayespsy.core.inference.threads import limited_threads
from bayespsy.irt.abilities import posterior_moments
from bayespsy.irt.scoring import item_table, persons_to_score, plausible_table

if TYPE_CHECKING:
    from bayespsy.irt.model import IRT


class IRTPosterior(Posterior, tag="irt-posterior"):
    """Draws of the item parameters. Abilities are summed out, and can be drawn afterwards.

    Examples
    --------
    >>> list(posterior.items)
    ['a', 'b']
    """

    model: IRT

    @property
    def items(self) -> pd.DataFrame:
        """The posterior means, item by parameter, with fixed and tied values filled in."""
        return item_table(self.model, self._vectors.mean(axis=0))

    def abilities(
        self,
        method: str = "eap",
        responses: Any = None,
        *,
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
        patterns, unit, index = persons_to_score(self.model, responses)
        vectors, (first, second) = self._thinned(draws), np.zeros((2, len(patterns.codes)))
        with progress_bar("Abilities", len(vectors), progress) as advance, limited_threads():
            for vector in vectors:
                mean, sd = posterior_moments(patterns, self.model._items(vector))
                first += mean / len(vectors)
                second += (mean**2 + sd**2) / len(vectors)
                advance(1)
        return table({"ability": first[unit], "se": np.sqrt(second - first**2)[unit]}, index=index)

    def plausible_values(
        self, n: int = 5, responses: Any = None, *, seed: Any = None
    ) -> pd.DataFrame:
        """Draw abilities, each column under another draw of the items.

        Parameters
        ----------
        n
            The number of values for each person.
        responses
            New persons' responses to the same items; by default the model's own.
        seed
            Makes the values repeatable.

        Examples
        --------
        >>> list(posterior.plausible_values(3, seed=1))
        ['pv1', 'pv2', 'pv3']
        """
        return plausible_table(self.model, self._thinned(n), responses, seed)

    def _advice(self) -> list[str]:
        items, advice = self.model._items(self._vectors), []
        weak = np.quantile(np.abs(items.a) * items.sd[:, None], 0.05, axis=0) < 0.2
        if weak.any():
            advice.append(
                f"The slopes of {listing(np.array(items.labels)[weak])} may be near zero, where "
                "the difficulty is hardly determined. Drop such items, or give the slopes a firmer "
                "prior."
            )
        if "c" in self.model._layout and self.model._layout["c"].size > 1:
            advice.append(
                "An easy item's guessing parameter trades off against its difficulty. Try "
                'tied="c", fixed={"c": ...}, or a firmer prior such as Beta(alpha=5, beta=17).'
            )
        return advice

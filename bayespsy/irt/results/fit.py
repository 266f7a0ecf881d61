"""The point estimate of an item response model."""

from typing import Any

import pandas as pd

from bayespsy.core.inputs.options import choose
from bayespsy.core.results.fit import LikelihoodFit
from bayespsy.irt.estimation import abilities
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

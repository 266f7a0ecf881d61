"""What a fit and a posterior both offer."""

from typing import Any

import pandas as pd

from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import generator
from bayespsy.core.results.display import table
from bayespsy.irt.estimation import abilities
from bayespsy.irt.results.scoring import Takers, takers_of


class Calibrated:
    inner: Any

    @property
    def items(self) -> pd.DataFrame:
        """Item by parameter: ``a``, ``b`` or ``b1``, ``b2``, ..., and in the 3PL ``c``.

        These are the estimates, or the posterior means. Fixed and tied values are filled in; a
        fit's ``params`` holds each free parameter once.
        """
        return self.inner.estimator.items(self.inner.centre).table(self._item_index)

    def plausible_values(
        self, n: int = 5, responses: Any = None, *, seed: Any = None
    ) -> pd.DataFrame:
        """Draw abilities from each person's posterior.

        A fit takes the items as known. A posterior gives each column another draw of them.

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
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().plausible_values(3, seed=1).shape
        (1000, 3)
        >>> list(posterior.plausible_values(3, seed=1))
        ['pv1', 'pv2', 'pv3']
        """
        drawn = map(self.inner.estimator.items, self.inner.thinned(n))
        takers, rng = self._takers(responses), generator(seed)
        with limited_threads():
            values = [abilities.draw(takers.patterns, takers.unit, items, rng) for items in drawn]
        return table({f"pv{k}": column for k, column in enumerate(values, 1)}, index=takers.index)

    @property
    def _item_index(self) -> pd.Index:
        return pd.Index(self.inner.estimator.responses.items, name="item", tupleize_cols=False)

    def _takers(self, responses: Any) -> Takers:
        """The persons of new responses, or else the model's own."""
        own = self.inner.estimator
        if responses is None:
            return Takers(own.solver.patterns, own.unit, own.responses.persons)
        return takers_of(own.responses.like(responses))

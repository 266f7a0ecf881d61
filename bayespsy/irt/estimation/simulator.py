"""Responses drawn from an item response model's parameters."""

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference import response_statistics as checks
from bayespsy.core.inputs.responses import MAX_ITEMS, MISSING
from bayespsy.core.record import Array, Record, replace
from bayespsy.irt.estimation.estimator import Estimator


class Simulator(Record):
    """The observations, and what predictive checks look at. A blank stays a blank."""

    estimator: Estimator

    @property
    def values(self) -> Array:
        return self.estimator.codes

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        return {"item": self.estimator.structure.labels}

    @property
    def persons(self) -> pd.DataFrame:
        return self.estimator.persons

    def draw(self, vector: Array, units: Array, rng: np.random.Generator) -> Array:
        items = self.estimator.items(vector)
        if (graded := items.model.ordered[:, None]).any():
            # A prior draws thresholds in any order; sorted, they are a draw from the ordered prior.
            sign = np.sign(items.a)[:, None]
            ordered = sign * np.sort(sign * items.b, axis=1)
            items = replace(items, b=np.where(graded, ordered, items.b))
        mean, sd = items.mean, items.sd
        if self.estimator.population and self.estimator.members:
            mean, sd = self.estimator.population.priors(vector, self.estimator.members.take(units))
        codes = items.draw(rng.normal(mean, sd, len(units)), rng)
        codes[self.values[units] == MISSING] = MISSING
        return codes

    def observed(self) -> pd.Series:
        structure, counts = self.estimator.structure, self.estimator.counts
        self._refuse_many_pairs()
        values = checks.response_statistics(self.values, counts, structure.categories)
        return checks.label_statistics(values, structure.labels, structure.categories)

    def replicated(self, vector: Array, rng: np.random.Generator) -> Array:
        self._refuse_many_pairs()
        units = checks.one_row_each(self.estimator.counts, rng)
        codes = self.draw(vector, units, rng)
        return checks.response_statistics(
            codes, np.ones(len(units)), self.estimator.structure.categories
        )

    def _refuse_many_pairs(self) -> None:
        if (items := len(self.estimator.structure.labels)) > MAX_ITEMS:
            raise ModelError(
                f"A predictive check looks at every pair of the {items:,} items, and the limit is "
                f"{MAX_ITEMS:,} items. Check a part of the bank, or use item_fit()."
            )

"""Total scores drawn from a log-linear model, and what predictive checks look at."""

import numpy as np
import pandas as pd

from bayespsy.core.inference.parameters import pair_index
from bayespsy.core.record import Array, Record
from bayespsy.loglinear.estimation.estimator import Estimator
from bayespsy.loglinear.scores import margins


class Simulator(Record):
    """The observations; and each score's distribution, and the first score's mean by the second.

    An observation is the position of each score on its scale, and the number of its stratum.
    """

    estimator: Estimator

    @property
    def values(self) -> Array:
        return self._as_observed(self.estimator.outcomes)

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        return {"form": self._names} if len(self._names) > 1 else {}

    @property
    def _names(self) -> tuple[str, ...]:
        scores = self.estimator.spec.scores
        return scores.names if scores.strata is None else (*scores.names, "stratum")

    @property
    def persons(self) -> pd.DataFrame:
        return self.estimator.persons

    def draw(self, vector: Array, units: Array, rng: np.random.Generator) -> Array:
        table = self.estimator.probabilities(vector)
        cells = rng.choice(table.size, len(units), p=table.ravel() / table.sum())
        return self._as_observed(np.column_stack(np.unravel_index(cells, table.shape)))

    def observed(self) -> pd.Series:
        names, axes = self._names, self.estimator.spec.scores.axes
        labels = {f"distribution of {n}": axis for n, axis in zip(names, axes, strict=True)}
        if len(names) == 2:
            labels[f"mean {names[0]} by {names[1]}"] = axes[1][self.estimator.spec.margins[1] > 0]
        outer = [name for name, scores in labels.items() for _ in scores]
        inner = [str(score) for scores in labels.values() for score in scores]
        index = pair_index(outer, inner, ("statistic", "label"))
        return pd.Series(self._statistics(self.estimator.spec.scores.frequencies), index)

    def replicated(self, vector: Array, rng: np.random.Generator) -> Array:
        persons = max(round(self.estimator.counts.sum()), 1)
        drawn = rng.multinomial(persons, self.estimator.probabilities(vector).ravel())
        return self._statistics(drawn.reshape(self.estimator.spec.scores.shape))

    def _as_observed(self, scores: Array) -> Array:
        return (scores if self.columns else scores[:, 0]).astype(np.int16)

    def _statistics(self, frequencies: Array) -> Array:
        shares = frequencies / frequencies.sum()
        if shares.ndim == 1:
            return shares
        first, second = margins(shares, 2)
        scores = self.estimator.spec.scores.scales[0].scores(len(first))
        means = scores @ shares / np.where(second > 0, second, np.nan)
        return np.concatenate([first, second, means[self.estimator.spec.margins[1] > 0]])

"""Unsmoothed frequencies as a source."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.results.display import Displayed
from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.core.storage.files import Saved
from bayespsy.equating.sources import Source
from bayespsy.loglinear.results import label_scores
from bayespsy.loglinear.scores import Scores, read_scores

MAX_OCCUPIED = 6000


class ScoreFrequencies(Displayed, Saved, Source, tag="score-frequencies"):
    """Observed total scores, to be equated without presmoothing.

    Parameters
    ----------
    scores, max_score, weights
        As in `LogLinear`: one column of totals or two, the highest possible scores, and how many
        persons each row stands for.

    Examples
    --------
    >>> table = pd.DataFrame({"score": [0, 1, 2], "count": [10, 30, 10]})
    >>> bp.ScoreFrequencies(table, max_score=2, weights="count").probabilities.tolist()
    [0.2, 0.6, 0.2]
    """

    _scores: Scores

    def __init__(self, scores: Any, *, max_score: Any, weights: Any = None) -> None:
        read = read_scores(scores, max_score, weights)
        if len(read.occupied) > MAX_OCCUPIED:
            raise ModelError(
                f"There are {len(read.occupied):,} distinct pairs of scores, and the limit without "
                f"smoothing is {MAX_OCCUPIED:,}. Use bp.LogLinear."
            )
        self._set(_scores=read)

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """The share of persons with each score; for two scores, the first by the second."""
        return label_scores(self._values(self._estimate), self._scores)

    @property
    def _estimate(self) -> Array:
        return self._scores.counts / self._persons

    @property
    def _persons(self) -> float:
        return float(self._scores.counts.sum())

    @property
    def _totals(self) -> Scores:
        return self._scores

    def _values(self, vectors: Array) -> Array:
        cells = np.zeros((*vectors.shape[:-1], self._scores.frequencies.size))
        cells[..., self._scores.occupied] = vectors
        return cells.reshape(vectors.shape[:-1] + self._scores.shape)

    def _factor(self, kind: str, resampling: Resampling) -> Array:
        # For proportions the sandwich is the multinomial covariance, and every jackknife is
        # n / (n - 1) times that.
        n = self._persons
        inflation = n / (n - 1) if kind.startswith("jackknife") else 1
        return np.sqrt(inflation * self._scores.counts)[:, None] * self._influence()

    def _resampled(self) -> Equations:
        return _Proportions(self._scores.counts)

    def _units(self) -> tuple[pd.DataFrame, Array]:
        return pd.DataFrame(self._scores.outcomes), self._scores.counts

    def _influence(self) -> Array:
        return (np.eye(len(self._estimate)) - self._estimate) / self._persons

    def _equals(self, other: Any) -> bool:
        return np.array_equal(self._scores.frequencies, other._scores.frequencies)

    def _with_internal_anchor(self) -> Source:
        self._scores.refuse_unless_internal()
        return self

    def _name(self) -> str:
        return "Unsmoothed frequencies"

    _title = _name

    def _facts(self) -> dict[str, str]:
        return self._scores.facts()

    def _remarks(self) -> list[str]:
        return self._scores.notes()

    _notes = _remarks


class _Proportions(Equations):
    """As much of the equations as a bootstrap needs."""

    def __init__(self, counts: Array) -> None:
        self.counts = counts

    def refit(self, counts: Array) -> Array:
        return counts / counts.sum(axis=1, keepdims=True)

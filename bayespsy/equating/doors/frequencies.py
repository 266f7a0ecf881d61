"""Total scores as they were observed."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.notes import taking_notes, understood
from bayespsy.core.record import fill, saved
from bayespsy.core.results.display import Displayed
from bayespsy.core.storage.files import Saved
from bayespsy.equating.sources.supplied import Frequencies
from bayespsy.loglinear.reader import read_scores
from bayespsy.loglinear.results.fit import label_scores

MAX_OCCUPIED = 6000


class ScoreFrequencies(Displayed, Saved, tag="score-frequencies"):
    """Observed total scores, to be equated without presmoothing.

    Parameters
    ----------
    scores, max_score, weights
        As in `LogLinear`: one column of totals or two, the highest possible scores, and how many
        persons each row stands for.
    sampling_weights, min_score, step, covariates
        As in `LogLinear`: inverse probabilities of selection, the lowest score and the distance
        between scores, and a frame of covariates for ``design="nec"``.

    Examples
    --------
    >>> table = pd.DataFrame({"score": [0, 1, 2], "count": [10, 30, 10]})
    >>> bp.ScoreFrequencies(table, max_score=2, weights="count").probabilities.tolist()
    [0.2, 0.6, 0.2]
    """

    inner: Frequencies = saved("source")

    @taking_notes
    def __init__(
        self,
        scores: Any,
        *,
        max_score: Any,
        weights: Any = None,
        sampling_weights: Any = None,
        min_score: Any = 0,
        step: Any = 1,
        covariates: Any = None,
    ) -> None:
        read = read_scores(
            scores,
            max_score,
            weights,
            sampling_weights,
            min_score=min_score,
            step=step,
            covariates=covariates,
        )
        if len(read.occupied) > MAX_OCCUPIED:
            raise ModelError(
                f"There are {len(read.occupied):,} distinct pairs of scores, and the limit without "
                f"smoothing is {MAX_OCCUPIED:,}. Use bp.LogLinear."
            )
        fill(self, inner=Frequencies(read, understood()))

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """The share of persons with each score; for two scores, the first by the second."""
        shares = np.asarray(self.inner.values(self.inner.estimate))
        return label_scores(shares, self.inner.totals)

    def _title(self) -> str:
        return self.inner.title

    def _notes(self) -> list[str]:
        return self.inner.remarks()

    def _facts(self) -> dict[str, str]:
        return self.inner.totals.facts()

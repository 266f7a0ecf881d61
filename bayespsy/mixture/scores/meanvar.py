"""Raw scores with a location and a dispersion."""

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.mixture.scores.base import ScoreModel


class MeanVar(ScoreModel):
    names = ("location", "dispersion")

    def make_terms(self) -> Array:
        if (seen := np.count_nonzero(self.frequencies)) < 3:
            raise ModelError(
                "A location and a dispersion need three raw scores besides the extreme ones, and "
                f'these {len(self.steps.tops)} items give {seen}. Use scores="saturated".'
            )
        share = np.arange(1, self.top) / self.top
        return np.c_[share, 4 * share * (1 - share)]

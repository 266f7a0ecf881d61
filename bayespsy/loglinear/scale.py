"""The scores that a test can give."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.columns import as_numbers, locate
from bayespsy.core.inputs.options import quote
from bayespsy.core.record import Array, Record, saved


class ScoreScale(Record, tag="score-scale"):
    """Scores that rise from ``low`` in equal steps. A score's *position* counts its steps."""

    low: float = saved("low", default=0.0)
    step: float = saved("step", default=1.0)

    def score(self, position: Any) -> Any:
        return self.low + self.step * position

    def position(self, score: Any) -> Any:
        return (score - self.low) / self.step

    def scores(self, size: int) -> Array:
        return self.score(np.arange(size, dtype=float))

    def index(self, size: int, name: str = "score") -> pd.Index:
        """The scores as labels: integers if they are whole."""
        if float(self.low).is_integer() and float(self.step).is_integer():
            return pd.RangeIndex(int(self.low), int(self.score(size)), int(self.step), name=name)
        return pd.Index(self.scores(size).round(10), name=name)

    def span(self, size: int) -> str:
        """``"0 to 20"``, or ``"-25 to 75 in steps of 5"``."""
        steps = "" if self.step == 1 else f" in steps of {self.step:.10g}"
        return f"{self.low:.10g} to {self.score(size - 1):.10g}{steps}"

    def read(self, column: pd.Series, size: int) -> Array:
        """The positions of a column of scores, with NaN where it is missing."""
        positions, name = self.position(as_numbers(column, "Score")), quote(column.name)
        if (bad := (positions < -1e-6) | (positions > size - 1 + 1e-6)).any():
            raise DataError(
                f"Score {name} {locate(column, bad)}, outside {self.low:.10g} to max_score, which "
                f"is {self.score(size - 1):.10g}. If the test can give that score, correct "
                'min_score or max_score. If it means "missing", replace it with NaN.'
            )
        if (bad := np.abs(positions - positions.round()) > 1e-6).any():
            raise DataError(
                f"Score {name} {locate(column, bad)}, which is not a whole number of steps on the "
                f"scale {self.span(size)}. Use raw totals; if the test gives half points, say "
                "step=0.5."
            )
        return positions.round()

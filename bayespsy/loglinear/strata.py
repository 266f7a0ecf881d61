"""The terms that covariates add to a log-linear model (Wiberg and Bränberg 2015)."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayespsy.core.inputs.options import quote
from bayespsy.core.record import Array, Record
from bayespsy.loglinear.polynomials import orthonormal_polynomials, term_label


class StratumTerms(Record):
    """A total for each stratum but the first, and the score's first powers times each covariate."""

    strata: pd.DataFrame
    score: str
    cross: int

    @cached_property
    def covariates(self) -> dict[str, Array]:
        """By stratum: numbers, standardised, and marks of levels. All are independent."""
        columns = {}
        for name, values in self.strata.items():
            if values.dtype.kind == "f":
                columns[name] = (values - values.mean()) / (values.std(ddof=0) or 1)
            else:
                columns |= {f"{name}[T.{x}]": values == x for x in sorted(set(values))[1:]}
        kept, basis = {}, np.ones((len(self.strata), 1))
        for name, column in columns.items():
            wider = np.column_stack([basis, column])
            if np.linalg.matrix_rank(wider) == wider.shape[1]:
                kept[name], basis = wider[:, -1], wider
        return kept

    @property
    def labels(self) -> tuple[str, ...]:
        rows = self.strata.itertuples(index=False, name=None)
        totals = [
            f"total[{', '.join(x if isinstance(x, str) else quote(x) for x in row)}]"
            for row in rows
        ]
        powers = [term_label((self.score,), (k,)) for k in range(1, self.cross + 1)]
        return *totals[1:], *(f"{power}*{name}" for power in powers for name in self.covariates)

    def factors(self, weights: Array) -> tuple[Array, Array]:
        """Score by term and stratum by term, with polynomials orthonormal under these weights."""
        totals, values = np.eye(len(self.strata))[:, 1:], list(self.covariates.values())
        degrees = np.repeat(range(self.cross + 1), [totals.shape[1]] + [len(values)] * self.cross)
        powers = orthonormal_polynomials(weights, self.cross)
        return powers[:, degrees], np.column_stack([totals, *values * self.cross])

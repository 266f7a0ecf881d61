"""The design of a log-linear model, whose every column is a product of one for each score."""

from functools import cached_property

import numpy as np

from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array, Record

#: Below this share of the terms' mean squares, a variance found by subtraction has too few digits.
_CLEAR = 1e-5


class Design(Record):
    """The cell (i, j) has the terms first[i] × second[j]. A table of one score has one column j.

    Sums over the cells are products with these factors, so the whole matrix is seldom needed.
    """

    first: Array
    second: Array
    possible: Array  #: A mask of the table.

    def rows(self, cells: Array) -> Array:
        """Cell by term, for flat places in the table."""
        i, j = np.divmod(cells, len(self.second))
        return self.first[i] * self.second[j]

    def matrix(self) -> Array:
        """Possible cell by term."""
        return self.rows(np.flatnonzero(self.possible))

    def probabilities(self, beta: Array) -> tuple[Array, Array]:
        """(..., i, j): the table for these coefficients; and the log of its normalising sum."""
        table = self.first @ (beta[..., None] * self.second.T)
        np.copyto(table, -np.inf, where=~self.possible.reshape(table.shape[-2:]))
        peak = table.max(axis=(-2, -1), keepdims=True)
        table -= peak
        total = np.exp(table, out=table).sum(axis=(-2, -1), keepdims=True)
        table /= total
        return table, (peak + np.log(total))[..., 0, 0]

    def moments(self, p: Array) -> tuple[Array, Array]:
        """The terms' means under a table of probabilities, and the R of their covariance RᵀR."""
        means = (self.first * (p @ self.second)).sum(axis=0)
        squares, (distinct, place) = np.empty((len(means), len(means))), self._distinct
        for k, column in enumerate(distinct.T):
            sums = p @ (distinct * column[:, None])
            squares[place == k] = self.first[:, place == k].T @ (sums[:, place] * self.first)
        covariance, margin = squares - np.outer(means, means), _CLEAR * np.diag(np.diag(squares))
        try:
            np.linalg.cholesky(covariance - margin)
            return means, np.linalg.cholesky(covariance).T
        except np.linalg.LinAlgError:
            return means, self._careful_root(p.ravel(), means)

    def _careful_root(self, p: Array, means: Array) -> Array:
        """Finding R by QR does not square the condition number."""
        root, cells = np.zeros((len(means), len(means))), np.flatnonzero(p)
        for block in chunks(len(cells), min(len(means), 200)):
            rows = np.sqrt(p[cells[block], None]) * (self.rows(cells[block]) - means)
            root = np.linalg.qr(np.vstack([root, rows]), mode="r")
        return root

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        """The distinct columns of `second`, and each term's one."""
        places: dict[bytes, int] = {}
        place = np.array([places.setdefault(x.tobytes(), len(places)) for x in self.second.T])
        return self.second[:, np.unique(place, return_index=True)[1]], place

"""Sums over persons of products of their items' scores, at the cost of the answers given.

That pays where a person answered few of the items, or an answer involves few of an item's
parameters. The methods are those of `ByNode`.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayespsy.core.inference.equations import chunks
from bayespsy.core.inputs.responses.sheets import Listed, as_listed
from bayespsy.core.record import Array
from bayespsy.irt.estimation.information.blocks import scattered
from bayespsy.irt.estimation.patterns import Joint

#: The scores that are gathered at a time stay in the processor's cache.
_GATHERED = 100_000


class ByAnswer:
    """``table`` has scores by (item, category, score, ability), and ``chain`` takes them, as its
    rows, to the coordinates.

    A *cell* is an item's category. Each keeps only the coordinates that it involves.
    """

    def __init__(self, joint: Joint, table: Array, chain: sparse.csr_array) -> None:
        self.joint, self.patterns, self.size = joint, joint.patterns, chain.shape[1]
        table = table.reshape(-1, *table.shape[2:])
        self.places, local = _by_cell(chain, table.shape[1])
        #: Cell by coordinate of its ``places`` by ability.
        self.table = local @ table
        self.lift = sparse.eye_array(self.size, format="csr")

    def means(self, weights: Array, rows: slice | Array) -> sparse.csr_array:
        answers, cells = self._answers(rows)
        return self._matrices(answers, cells, self._by_answer(answers, cells, weights[None]))[0]

    def factors(self, weights: Array, rows: slice) -> tuple[list[sparse.csr_array], Array]:
        answers, cells = self._answers(rows)
        values, (n_cells, width) = self._by_answer(answers, cells, weights), self.places.shape
        products = np.empty((len(weights), n_cells, width, width))
        for own, x in zip(products, values, strict=True):
            for k, m in zip(*np.triu_indices(width), strict=True):
                own[:, k, m] = own[:, m, k] = np.bincount(cells, x[:, k] * x[:, m], n_cells)
        return self._matrices(answers, cells, values), products

    def within_items(self, products: Array) -> sparse.csr_array:
        return scattered(products, self.places, self.size)

    def products(self, counts: Array) -> tuple[Array, Array]:
        total = np.zeros(self.size**2)
        for rows in self.patterns.blocks():
            posteriors, (answers, cells) = self.joint.posteriors(rows)[0], self._answers(rows)
            for persons, at in self._rectangles(answers):
                self._add_products(total, cells[at], posteriors[persons], counts[rows][persons])
        return total.reshape(self.size, -1), self.joint.expect(counts)[0]

    def _add_products(self, total: Array, cells: Array, posteriors: Array, counts: Array) -> None:
        (n, length), width = cells.shape, self.places.shape[1]
        scores = self.table[cells].reshape(n, length * width, -1)
        places, item = self.places[cells].reshape(n, -1), np.arange(length).repeat(width)
        weighted = scores * (posteriors * counts[:, None])[:, None]
        means = scores @ posteriors[..., None]
        for part in chunks(len(item), places.size):
            products = weighted[:, part] @ scores.mT
            products *= item[part, None] != item
            products -= (means[:, part] * counts[:, None, None]) * means.mT
            flat = places[:, part, None] * self.size + places[:, None]
            np.subtract.at(total, flat.ravel(), products.ravel())

    def _answers(self, rows: slice | Array) -> tuple[Listed, Array]:
        answers = as_listed(self.patterns.sheet[rows])
        return answers, answers.item.astype(np.intp) * self.patterns.shape[1] + answers.code

    def _rectangles(self, answers: Listed) -> Iterator[tuple[Array, Array]]:
        return (x for x in answers.rectangles(_GATHERED // self.table[0].size) if x[1].size)

    def _by_answer(self, answers: Listed, cells: Array, weights: Array) -> Array:
        """Set of weights by answer by coordinate of its cell."""
        values = np.empty((len(weights), len(cells), self.places.shape[1]), weights.dtype)
        by_person = np.ascontiguousarray(weights.transpose(1, 2, 0), float)
        for persons, at in self._rectangles(answers):
            scores = self.table.take(cells[at], axis=0).reshape(len(at), -1, weights.shape[-1])
            sums = (scores @ by_person[persons]).transpose(2, 0, 1)
            values[:, at] = sums.reshape(len(weights), *at.shape, -1)
        return values

    def _matrices(self, answers: Listed, cells: Array, values: Array) -> list[sparse.csr_array]:
        """They share their indices, in which a coordinate that items share comes several times."""
        starts = (answers.starts * self.places.shape[1]).astype(np.int32)
        columns, shape = self.places[cells].astype(np.int32).ravel(), (len(answers), self.size)
        return [sparse.csr_array((x.ravel(), columns, starts), shape) for x in values]


def _by_cell(chain: sparse.csr_array, height: int) -> tuple[Array, Array]:
    """The columns in which each ``height`` rows have entries, and those entries, transposed."""
    entries, size = chain.tocoo(), chain.shape[1]
    cell, row = np.divmod(entries.row.astype(np.intp), height)
    pairs, pair = np.unique(cell * size + entries.col, return_inverse=True)
    rank = pair - np.searchsorted(pairs, cell * size)
    places = np.zeros((chain.shape[0] // height, rank.max(initial=0) + 1), np.intp)
    local = np.zeros((*places.shape, height))
    places[cell, rank], local[cell, rank, row] = entries.col, entries.data
    return places, local

"""Replicated data for predictive checks.

A GEE has no distribution to simulate from. A replicate is the mean at the drawn coefficients plus
the fit's own residuals, rescaled to that mean, with each cluster's sign drawn at random. That
keeps whatever dependence the clusters have, so the check is of the model for the mean alone.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from bayespsy.core.inputs.options import quote
from bayespsy.core.inference.parameters import pair_index
from bayespsy.core.record import Array

if TYPE_CHECKING:
    from bayespsy.gee.model import GEE
    from bayespsy.gee.results import GEEFit

_MOST_LEVELS, _MOST_TIMES, _MOST_GROUPINGS = 6, 20, 4


class Replicator:
    """The mean outcome by time, and by time within each level of the formula's factors."""

    def __init__(self, fit: GEEFit) -> None:
        self.model, self.point = fit.model, fit._point
        problem = self.point.problem
        weights = problem.weights[:: problem.clusters.width]
        averages, names, labels = [], [], []
        for name, (cell, cell_labels) in _cells(fit.model).items():
            present, cell = np.unique(cell, return_inverse=True)
            shares = weights / np.bincount(cell, weights)[cell]
            averages.append(sparse.csr_array((shares, (cell, np.arange(len(cell))))))
            names += [name] * len(present)
            labels += [cell_labels[i] for i in present]
        self.averages = sparse.vstack(averages)
        self.index = pair_index(names, labels, ("statistic", "label"))

    def observed(self) -> pd.Series:
        return pd.Series(self._means(self.point.problem.y), self.index)

    def replicated(self, beta: Array, rng: np.random.Generator) -> Array:
        problem = self.point.problem
        signs = problem.clusters.spread(rng.choice([-1.0, 1.0], len(problem.clusters)))
        drawn = problem.at(np.linalg.solve(self.model._posed[1].mean, beta))
        if drawn is None:
            return np.full(len(self.index), np.nan)
        errors = signs * self.point.pearson * np.sqrt(problem.family.variance(drawn.mean))
        ends = (1, self.model._cuts + 1) if self.model._cuts else problem.family.range
        return np.clip(self._means(drawn.mean + errors), *ends)

    def _means(self, rows: Array) -> Array:
        """Each cell's mean. That of an ordinal outcome is of the category's number, from 1."""
        cuts = self.model._cuts
        return self.averages @ (1 + (1 - rows).reshape(-1, cuts).sum(axis=1) if cuts else rows)


def _cells(model: GEE) -> dict[str, tuple[Array, list[str]]]:
    """For each statistic, each row's cell and the cells' labels. Many times are binned."""
    panel = model._panel
    time, names = panel.time_name or "visit", panel.time_labels
    runs = np.array_split(np.arange(len(names)), len(names) if len(names) <= _MOST_TIMES else 10)
    period = np.repeat(np.arange(len(runs)), [len(run) for run in runs])[panel.times]
    periods = [" to ".join(names[np.unique(run[[0, -1]])].astype(str)) for run in runs]
    cells = {f"mean by {time}": (period, periods)}
    for name, column in model._design.data.items():
        level, levels = pd.factorize(column, sort=True)
        if name != time and len(levels) <= _MOST_LEVELS and len(cells) <= _MOST_GROUPINGS:
            groups = [x if isinstance(x, str) else quote(x) for x in levels]
            labels = [f"{group}, {when}" for group in groups for when in periods]
            cells[f"mean by {name} and {time}"] = (level * len(periods) + period, labels)
    return cells

"""Sampling weights: the equations of persons who were drawn with unequal chances.

A model sums the weights of equal persons into its units' counts, which gives the right estimate.
Its errors need the persons back, because each brings its own weight to its score.
"""

from functools import cached_property

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import Equations, chunks
from bayespsy.core.inference.protocols import Likelihood
from bayespsy.core.record import Array


class WeightedEquations(Equations):
    """A model's equations, with the persons of one of its units and of one weight as a unit.

    ``counts`` are then true numbers of persons, and a score is the weight times the model's. So
    the sandwich is H⁻¹ (Σ wᵢ² uᵢuᵢᵀ) H⁻¹, and the jackknife and the bootstrap take persons.

    Attributes
    ----------
    unit, weights
        For each unit here, the model's unit and the weight of one of its persons.
    """

    def __init__(self, merged: Equations, unit: Array, weights: Array) -> None:
        """``unit`` and ``weights`` are by person, with the unit -1 or no weight if left out."""
        counted = (unit >= 0) & (weights > 0)
        pairs, counts = np.unique(unit[counted] + 1j * weights[counted], return_counts=True)
        self.merged, self.estimates, self.counts = merged, merged.estimates, counts.astype(float)
        self.unit, self.weights = pairs.real.astype(int), pairs.imag
        self.design_effect = float(self.counts @ self.weights**2 / (self.counts @ self.weights))

    @cached_property
    def jacobian(self) -> Array:  # type: ignore[override]
        return self.merged.jacobian

    @cached_property
    def information(self) -> Array:  # type: ignore[override]
        return self.merged.information

    def scores(self, units: slice) -> Array:
        span, rows = self._place(units)
        return self.merged.scores(span)[rows] * self.weights[units, None]

    def unit_information(self, units: slice) -> Array:
        span, rows = self._place(units)
        return self.merged.unit_information(span)[rows] * self.weights[units, None, None]

    def refit(self, counts: Array) -> Array:
        size = len(self.merged.counts)
        totals = [np.bincount(self.unit, row * self.weights, size) for row in counts]
        return self.merged.refit(np.array(totals))

    def foresee(self, units: Array, removed: Array, progress: bool | None) -> Array | None:
        return self.merged.foresee(self.unit[units], removed * self.weights[units], progress)

    def score_products(self, power: int) -> Array:
        """Σ wᵢ^power uᵢuᵢᵀ over the persons."""
        sums = np.bincount(self.unit, self.counts * self.weights**power, len(self.merged.counts))
        total = np.zeros_like(self.information)
        for units in chunks(len(sums), len(total)):
            scores = self.merged.scores(units)
            total += (scores.T * sums[units]) @ scores
        return total

    def _place(self, units: slice) -> tuple[slice, Array]:
        """The units are sorted, so a run of them lies in a run of the model's."""
        own = self.unit[units]
        return slice(own[0], own[-1] + 1), own - own[0]


def weighted(merged: Equations, likelihood: Likelihood) -> WeightedEquations:
    """The equations of a likelihood's persons."""
    persons = likelihood.persons
    return WeightedEquations(merged, persons["unit"].to_numpy(), persons["weight"].to_numpy())


def mean_design_effect(equations: WeightedEquations, axes: Array | None = None) -> float:
    """tr(H⁻¹ Σ w² uuᵀ) / tr(H⁻¹ Σ w uuᵀ), over all coordinates or along whitened ``axes``.

    Where the model holds, the divisor is the number of coordinates, and this is Rao and Scott's
    (1984) mean eigenvalue. The ratio is also exactly one for equal weights.
    """
    axes = _whitening(equations.information) if axes is None else axes
    squared, plain = (np.vdot(axes, equations.score_products(k) @ axes) for k in (2, 1))
    return float(squared / plain) if plain > 0 else equations.design_effect


def tested_design_effect(
    smaller: tuple[Equations, Likelihood], larger: tuple[Equations, Likelihood]
) -> float:
    """The mean design effect along what the larger of two nested models adds.

    Those are the directions in which its scores are uncorrelated with the smaller model's.
    """
    (narrow, few), (wide, many) = smaller, larger
    (narrow_unit, weights), (wide_unit, other_weights) = _in_order(few), _in_order(many)
    if len(weights) != len(other_weights) or not np.allclose(weights, other_weights):
        raise ModelError("The fits have different sampling weights. Give both the same.")
    own, others = (each.scores(slice(0, len(each.counts))) for each in (wide, narrow))
    cross = np.zeros((others.shape[1], own.shape[1]))
    for rows in chunks(len(weights), own.shape[1]):
        cross += (others[narrow_unit[rows]].T * weights[rows]) @ own[wide_unit[rows]]
    whiten = _whitening(wide.information)
    directions = np.linalg.svd(_whitening(narrow.information).T @ cross @ whiten)[2]
    return mean_design_effect(weighted(wide, many), whiten @ directions[few.df - many.df :].T)


def refuse_sampled(likelihood: Likelihood | None, what: str, remedy: str) -> None:
    """Refuse what takes the weighted likelihood for that of so many independent persons."""
    if likelihood is not None and likelihood.sampled:
        raise ModelError(
            f"{what} rests on the likelihood, and with sampling weights it would claim more "
            f"certainty than the sample gives. {remedy}"
        )


def _whitening(information: Array) -> Array:
    """Axes along which the information is one. Those without any are left out."""
    scale = np.maximum(np.diag(information), 1e-300) ** -0.5
    roots, axes = np.linalg.eigh(np.nan_to_num(information * scale * scale[:, None]))
    kept = roots > 1e-10
    return scale[:, None] * axes[:, kept] / np.sqrt(roots[kept])


def _in_order(likelihood: Likelihood) -> tuple[Array, Array]:
    """Each person's unit and weight, in an order that does not depend on that of the rows."""
    persons = likelihood.persons
    persons = persons[(persons["unit"] >= 0) & (persons["weight"] > 0)]
    unit, weights = persons["unit"].to_numpy(), persons["weight"].to_numpy()
    outcome = np.unique(likelihood.outcomes, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((weights, outcome[unit]))
    return unit[order], weights[order]

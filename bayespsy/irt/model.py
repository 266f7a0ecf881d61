"""The description of an item response model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.bayes.priors import Prior
from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose, count, real_number, whole_number
from bayespsy.core.inputs.responses import MISSING, Responses, distinct_patterns, read_responses
from bayespsy.core.model import LikelihoodModel
from bayespsy.core.record import Array
from bayespsy.core.inference.response_statistics import (
    label_statistics,
    one_row_each,
    response_statistics,
)
from bayespsy.irt.coordinates import Coordinates
from bayespsy.irt.curves import KINDS, RATINGS
from bayespsy.irt.items import Items
from bayespsy.irt.nesting import refuse_unless_nested
from bayespsy.irt.patterns import Patterns
from bayespsy.irt.posterior import IRTPosterior
from bayespsy.irt.restrictions import read_structure
from bayespsy.irt.results import IRTFit
from bayespsy.irt.simulate import draw_responses
from bayespsy.irt.solver import MAX_ITER, TOLERANCE, Solver
from bayespsy.irt.structure import Structure

if TYPE_CHECKING:
    from bayespsy.core.bayes.builder import Builder

#: The most items times categories of the longest: the covariance has the square of this in cells.
MAX_CELLS = 10_000
_TITLES = {
    "rasch": "Rasch model",
    "grm": "Graded response model",
    "gpcm": "Generalised partial credit model",
}


class IRT(LikelihoodModel[IRTFit, IRTPosterior], tag="irt"):
    """An item response model with one normally distributed ability.

    A binary item has P(correct) = c + (1 - c) logistic(a (θ - b)), with no factor 1.7.

    Parameters
    ----------
    responses
        One row a person and one column an item, with NaN where there is no answer.
    model
        ``"rasch"`` (a = 1, with ``ability_sd``), ``"1pl"`` (one a), ``"2pl"``, ``"3pl"``, ``"grm"``
        (graded response) or ``"gpcm"`` (generalised partial credit).
    weights
        How many persons each row stands for: a column's name, or one value for each row.
    fixed
        Parameters to hold at known values: rows of an earlier fit's ``items``, or a dict such as
        ``{"c": 0.2}``, ``{"b": {"q1": 0.5}}``, ``{("b", "q1"): 0.5}`` or ``{"q1": {"b": 0.5}}``.
        If these set the scale, as anchor items do, ``ability_mean`` and ``ability_sd`` are
        estimated, unless they are fixed too. If all slopes are fixed, ``ability_sd`` is.
    tied
        Parameters that items share: ``"c"`` for one value for all, or groups such as
        ``{"a": [["q1", "q2"], ["q3", "q4"]]}``.
    priors
        Priors by parameter, for ``fit("map")`` and ``sample()``. Printing the model shows them.

    Notes
    -----
    `fit` takes the options ``tol`` (5e-8) and ``max_iter`` (500).

    Examples
    --------
    >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p"), "2pl").fit()
    >>> round(fit.loglik, 3)
    -16242.276
    >>> anchored = bp.IRT(bp.datasets.load("neat_2pl_q"), fixed=fit.items.loc["A01":]).fit()
    >>> list(anchored.params.index.unique("parameter"))
    ['a', 'b', 'ability_mean', 'ability_sd']
    """

    _responses: Responses
    _structure: Structure

    _posterior_type = IRTPosterior

    def __init__(
        self,
        responses: Any,
        model: str = "2pl",
        *,
        weights: Any = None,
        fixed: Any = None,
        tied: Any = None,
        priors: Any = None,
    ) -> None:
        kind = choose(model, KINDS, "model")
        name = "Rasch" if kind == "rasch" else kind.upper()
        data = read_responses(responses, weights, binary=kind not in RATINGS, model=name)
        if len(data.items) * data.categories.max() > MAX_CELLS:
            raise ModelError(
                f"There are {len(data.items):,} items with up to {data.categories.max()} "
                f"categories, and the limit on their product is {MAX_CELLS:,}. Merge categories."
            )
        structure = read_structure(kind, data.labels, data.categories, fixed, tied)
        layout = structure.layout()
        self._set(_responses=data, _structure=structure, _layout=layout)
        self._set(_priors=read_priors(priors, layout))

    @property
    def kind(self) -> str:
        """The name of the model, such as ``"2pl"``."""
        return self._structure.kind

    def _items(self, vectors: Array) -> Items:
        """The items for vectors in the layout, with fixed and tied parameters filled in."""
        return self._structure.items(vectors)

    @cached_property
    def _distinct(self) -> tuple[Array, Array, Array]:
        return distinct_patterns(self._responses.codes, self._responses.weights)

    @cached_property
    def _solver(self) -> Solver:
        patterns = Patterns(self._distinct[0], self._structure.categories)
        return Solver(patterns, Coordinates(self._structure))

    def _solve(self, tol: float = TOLERANCE, max_iter: int = MAX_ITER) -> IRTFit:
        settings = real_number(tol, "tol", 0), whole_number(max_iter, "max_iter")
        solver = self._solver
        x, converged = solver.solve(solver.start(self._counts), self._counts[None], *settings)
        return IRTFit(self, solver.coordinates.to_vector(x[0]), bool(converged[0]), None)

    def _build(self, builder: Builder) -> None:
        from bayespsy.irt.graph import build

        build(self, builder)

    def _default_priors(self) -> dict[str, Prior]:
        origin, unit = self._structure.scale
        priors = {
            "a": Prior("LogNormal", mu=np.log(1 / unit), sigma=1),
            "b": Prior("Normal", mu=origin, sigma=3 * unit),
            "c": Prior("Beta", alpha=2, beta=8),
            "ability_mean": Prior("Normal", mu=origin, sigma=3 * unit),
            "ability_sd": Prior("LogNormal", mu=np.log(unit), sigma=1),
        }
        return {name: prior for name, prior in priors.items() if name in self._layout}

    def _prior_remarks(self) -> dict[str, str]:
        return {"b": "in order within an item"} if self.kind == "grm" else {}

    @property
    def _counts(self) -> Array:
        return self._distinct[1]

    @property
    def _persons(self) -> pd.DataFrame:
        codes, _, unit = self._distinct
        unit = np.where((codes != MISSING).any(axis=1)[unit], unit, -1)
        columns = {"unit": unit, "weight": self._responses.weights}
        return pd.DataFrame(columns, self._responses.persons)

    @property
    def _df(self) -> int:
        return self._layout.size

    @property
    def _cells(self) -> int:
        return self._responses.codes.size

    def _unit_loglik(self, vector: Array) -> Array:
        items = self._items(vector)
        return self._solver.patterns.loglik(items.probabilities(items.grid))

    def _outcomes(self) -> Array:
        return self._distinct[0][:, np.argsort(self._structure.labels)]

    def _refuse_unless_nested(self, smaller: IRT) -> None:
        refuse_unless_nested(smaller._solver.coordinates, self._solver.coordinates)

    def _observed_statistics(self) -> pd.Series:
        labels, categories = self._structure.labels, self._structure.categories
        values = response_statistics(self._distinct[0], self._counts, categories)
        return label_statistics(values, labels, categories)

    def _replicated_statistics(self, vector: Array, rng: np.random.Generator) -> Array:
        items, rows = self._items(vector), one_row_each(self._counts, rng)
        if self.kind == "grm":
            # A prior draws thresholds in any order; sorted, they are a draw from the ordered prior.
            sign = np.sign(items.a)[:, None]
            items = items._replace(b=sign * np.sort(sign * items.b, axis=1))
        codes = draw_responses(items, rng.normal(items.mean, items.sd, len(rows)), rng)
        codes[self._distinct[0][rows] == MISSING] = MISSING
        return response_statistics(codes, np.ones(len(rows)), items.categories)

    def _title(self) -> str:
        return _TITLES.get(self.kind, f"{self.kind.upper()} model")

    def _data_facts(self) -> dict[str, str]:
        data, structure = self._responses, self._structure
        used, total = int(np.count_nonzero(data.weights)), data.weights.sum()
        persons = f"{used:,}" + (f", with the total weight {total:,.10g}" if total != used else "")
        if used < len(data.weights):
            persons += f" (and {len(data.weights) - used:,} without answers or weight)"
        sizes = " to ".join(map(str, sorted({data.categories.min(), data.categories.max()})))
        facts = {"persons": persons, "items": f"{len(data.items):,}, with {sizes} categories"}
        if not self._solver.patterns.complete:
            gaps = (self._distinct[0] == MISSING).mean(axis=1) @ self._counts / total
            facts |= {"missing": f"{gaps:.1%} of responses"} if gaps else {}
        mean, sd = ("estimated" if np.isnan(x) else f"{x:.4g}" for x in structure.values[0, -2:])
        return facts | {"ability": f"normal, mean {mean}, sd {sd}"} | self._restrictions()

    def _restrictions(self) -> dict[str, str]:
        structure, facts = self._structure, {}
        masks = {"fixed": ~np.isnan(structure.values), "tied": structure.free & ~structure.own}
        names = "bc" if self.kind in ("rasch", "1pl") else "abc"
        for title, mask in masks.items():
            sizes = {n: int(mask[:, at].any(axis=1).sum()) for n, at in structure.columns.items()}
            if parts := [f"{n} of {count(sizes[n], 'item')}" for n in names if sizes.get(n)]:
                facts[title] = ", ".join(parts)
        return facts

    def _notes(self) -> list[str]:
        return [self._responses.coding] if self._responses.coding else []

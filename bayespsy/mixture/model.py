"""The Rasch mixture model: a checked description."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayespsy.core.bayes.priors import Prior
from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose, count, flag, whole_number
from bayespsy.core.model import LikelihoodModel
from bayespsy.core.record import Array
from bayespsy.core.inference.response_statistics import label_statistics, response_statistics
from bayespsy.mixture import fitting, nesting, solver
from bayespsy.mixture.coordinates import Coordinates
from bayespsy.mixture.likelihood import Expectation, Sample
from bayespsy.mixture.persons import Persons, read_persons
from bayespsy.mixture.posterior import MixturePosterior
from bayespsy.mixture.results import MixtureFit
from bayespsy.mixture.simulate import draw_patterns

if TYPE_CHECKING:
    from bayespsy.core.bayes.builder import Builder

MAX_CLASSES = 50
MAX_PARAMETERS = 10_000


class RaschMixture(LikelihoodModel[MixtureFit, MixturePosterior], tag="rasch-mixture"):
    """Latent classes of persons, in each of which a Rasch model holds (Rost 1990).

    Abilities are conditioned out. Persons who solved no item or all belong to no class, and
    persons with missing values are left out with a warning.

    Parameters
    ----------
    responses
        A DataFrame or array of binary responses: one row a person and one column an item.
    k
        The number of classes. One class is the conditional Rasch model.
    scores
        Each class's distribution of raw scores: ``"saturated"`` has a probability for each
        score, and ``"meanvar"`` a location and a dispersion.
    concomitant
        A formula such as ``"gender + anger"``, for a multinomial logit of the class.
    data
        The table that holds the concomitants, with the rows of ``responses``.
    restricted
        Whether all classes share one score distribution, so that they differ only in their items.
    weights
        How many persons each row stands for: an array, or a column of ``responses`` or ``data``.
    priors
        A `Prior` for any of ``difficulty``, ``score`` and ``concomitant``.

    Notes
    -----
    `fit` takes these options.

    starts
        The number of random starts: 40, or none if ``init`` is given.
    init
        A start of your own: each person's class, or a person by class table of probabilities.
    min_class_size
        A share of the persons. While the best solution has a smaller class, that class is dropped,
        with a warning, and the rest are fitted again.
    max_iter
        The most iterations from one start, 500 by default.
    seed
        Makes the starts repeatable.
    n_jobs, client, progress
        Run the starts in parallel, here or on a Dask cluster, and show progress.

    Examples
    --------
    >>> data = bp.datasets.load("rost2")
    >>> fit = bp.RaschMixture(data.filter(like="Item"), 2, scores="meanvar").fit(starts=3, seed=1)
    >>> round(fit.bic, 1)
    17840.2
    """

    k: int
    scores: str
    restricted: bool
    _data: Persons

    _posterior_type: ClassVar[type[MixturePosterior]] = MixturePosterior
    _target_accept: ClassVar[float] = 0.9

    def __init__(
        self,
        responses: Any,
        k: int,
        *,
        scores: str = "saturated",
        concomitant: str | None = None,
        data: Any = None,
        restricted: bool = False,
        weights: Any = None,
        priors: Any = None,
    ) -> None:
        self._set(
            k=whole_number(k, "k, the number of classes,", 1, MAX_CLASSES),
            scores=choose(scores, ("saturated", "meanvar"), "score distribution"),
            restricted=flag(restricted, "restricted"),
            _data=read_persons(responses, concomitant, data, weights),
        )
        self._refuse_unidentified()
        layout = self._coordinates.layout
        self._set(_layout=layout, _priors=read_priors(priors, layout))

    def _solve(
        self,
        starts: int | None = None,
        init: Any = None,
        min_class_size: float = 0.0,
        max_iter: int = solver.MAX_ITER,
        seed: Any = None,
        n_jobs: int = 1,
        client: Any = None,
        progress: bool | None = None,
    ) -> MixtureFit:
        where = {"n_jobs": n_jobs, "client": client, "progress": progress}
        return fitting.solve(self, starts, init, min_class_size, max_iter, seed, where)

    def _starting_fit(self, seed: np.random.SeedSequence) -> MixtureFit:
        return self._solve(seed=seed)

    def _changed(self, **fields: Any) -> RaschMixture:
        """The model with another k or other terms, and the priors of the parameters it keeps."""
        model = self._replace(**fields)
        model._refuse_unidentified()
        layout = model._coordinates.layout
        priors = tuple(given for given in self._priors if given.parameter in layout)
        if layout.size != self._layout.size and self._priors_name_classes:
            raise ModelError(
                "Priors by label or with arrays belong to particular classes and terms, which "
                "would change here. Use one prior for each whole parameter, or none."
            )
        model._set(_layout=layout, _priors=priors)
        return model

    @property
    def _priors_name_classes(self) -> bool:
        return any(
            given.labels is not None
            or any(isinstance(value, np.ndarray) for value in given.prior.arguments.values())
            for given in self._priors
        )

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates(self._data, self.k, self.scores == "saturated", self.restricted)

    @cached_property
    def _sample(self) -> Sample:
        data, (_, counts, example) = self._data, self._data.units
        inside = data.members[example]
        covariates = data.covariates[np.cumsum(data.members)[example[inside]] - 1]
        patterns = data.responses.codes[example[inside]]
        return self._coordinates.sample(patterns, covariates, counts[inside])

    @cached_property
    def _kind_loglik(self) -> Array:
        """For each unit, the log share of its kind: members, or one kind of extreme scorer."""
        counts, n = self._counts.copy(), len(self._sample.counts)
        counts[:n] = counts[:n].sum()
        return np.log(counts / self._counts.sum())

    @property
    def _counts(self) -> Array:
        return self._data.units[1]

    @property
    def _persons(self) -> pd.DataFrame:
        columns = {"unit": self._data.units[0], "weight": self._data.weights}
        return pd.DataFrame(columns, self._data.responses.persons)

    @property
    def _cells(self) -> int:
        return self._sample.patterns.size

    @property
    def _df(self) -> int:
        return self._layout.size - self.k + len(self._counts) - len(self._sample.counts)

    def _expectation(self, vectors: Array) -> Expectation:
        return Expectation(self._sample, self._coordinates.point(vectors), derivatives=False)

    def _by_falling_size(self, vector: Array) -> Array:
        sizes = self._expectation(vector).membership @ self._sample.counts
        return self._coordinates.reordered(vector, np.argsort(-sizes, kind="stable"))

    def _unit_loglik(self, vector: Array) -> Array:
        loglik = self._kind_loglik.copy()
        loglik[: len(self._sample.counts)] += self._expectation(vector).loglik
        return loglik

    def _outcomes(self) -> Array:
        responses = self._data.responses
        return responses.codes[self._data.units[2]][:, np.argsort(responses.labels)]

    def _refuse_unless_nested(self, smaller: RaschMixture) -> None:
        nesting.refuse_unless_nested(smaller, self)

    def _relabelling(
        self, vector: Array, reference: Mapping[str, Array]
    ) -> Callable[[Array], Array]:
        return self._coordinates.relabelling(vector, reference)

    def _after_relabelling(self, share: float) -> list[str]:
        directed = any(
            given.parameter == "concomitant" and given.prior.arguments.get("mu", 0) != 0
            for given in self._priors
            if not self._priors_name_classes
        )
        if share < 0.01 or not (self._priors_name_classes or directed):
            return []
        return [
            f"In {share:.0%} of the draws the classes had swapped their numbers, so a prior that "
            "is meant for one class acted on another. Number the classes in priors as fit() does, "
            "or use priors that treat them alike."
        ]

    def _build(self, builder: Builder) -> None:
        from bayespsy.mixture.graph import build

        build(self, builder)

    def _default_priors(self) -> dict[str, Prior]:
        spreads = {"difficulty": 3, "score": 5, "concomitant": 2.5}
        return {p.name: Prior("Normal", mu=0, sigma=spreads[p.name]) for p in self._layout}

    def _prior_remarks(self) -> dict[str, str]:
        return {
            "difficulty": "summing to zero in each class",
            "concomitant": "on whitened columns, summing to zero over the classes",
        }

    def _observed_statistics(self) -> pd.Series:
        responses = self._data.responses
        codes = responses.codes[self._data.units[2]]
        values = response_statistics(codes, self._counts, responses.categories)
        return label_statistics(values, responses.labels, responses.categories)

    def _replicated_statistics(self, vector: Array, rng: np.random.Generator) -> Array:
        responses, n = self._data.responses, len(self._sample.counts)
        patterns, _ = draw_patterns(self._sample, self._coordinates.point(vector), rng)
        codes = np.vstack([patterns, responses.codes[self._data.units[2][n:]]])
        weights = np.append(np.ones(len(patterns)), self._counts[n:])
        return response_statistics(codes, weights, responses.categories)

    def _title(self) -> str:
        return f"Rasch mixture, {count(self.k, 'class')}"

    def _data_facts(self) -> dict[str, str]:
        extreme = self._counts[len(self._sample.counts) :].sum()
        apart = f" (in no class: {count(round(extreme, 2), 'extreme scorer')})" if extreme else ""
        base = f", as log odds against {self._coordinates.base_score}"
        facts = {
            "persons": f"{round(self._counts.sum(), 2):,.10g}{apart}",
            "items": str(self._coordinates.m),
            "scores": self.scores
            + base * (self.scores == "saturated")
            + ", shared by the classes" * self.restricted,
        }
        design = self._data.design
        return facts | ({"concomitant": design.formula} if design and self.k > 1 else {})

    def _notes(self) -> list[str]:
        return self._data.notes()

    def _refuse_unidentified(self) -> None:
        data, m = self._data, len(self._data.responses.items)
        scores = np.unique(data.scores[data.members & (data.weights > 0)])
        if self.scores == "meanvar" and len(scores) < 3:
            raise ModelError(
                f"A location and a dispersion need three raw scores besides the extreme ones, and "
                f'these {m} items give {len(scores)}. Use scores="saturated".'
            )
        score_size = (m - 2 if self.scores == "saturated" else 2) * (
            1 if self.restricted else self.k
        )
        size = self.k * (m - 1) + score_size + self.k - 1
        if size > 2**m - 3:
            raise ModelError(
                f"{m} items are too few to identify {count(self.k, 'class')}: their response "
                f"patterns determine {2**m - 3} parameters, and the model has {size}. Lower k."
            )
        if (size := size + (self.k - 1) * (len(data.terms) - 1)) > MAX_PARAMETERS:
            raise ModelError(
                f"The model has {size:,} parameters, and the limit is {MAX_PARAMETERS:,}. Lower k, "
                'or use scores="meanvar".'
            )
        if self.k > (units := int(data.members[data.units[2]].sum())):
            raise ModelError(
                f"{count(units, 'distinct row')} of data cannot fill {self.k} classes. Lower k."
            )

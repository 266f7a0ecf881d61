"""The likelihood of a mixture's persons, and its maximum over many starts."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.solution import Solution
from bayespsy.core.inputs.options import generator
from bayespsy.core.record import Array, replace, saved
from bayespsy.mixture.estimation.coordinates import Coordinates
from bayespsy.mixture.estimation.labelling import ClassLabelling
from bayespsy.mixture.estimation.likelihood import expect
from bayespsy.mixture.estimation.search import STARTS, search
from bayespsy.mixture.scores.normal import MAX_STRIDE
from bayespsy.mixture.spec import Spec


class MixtureSolution(Solution, tag="rasch-mixture-solution"):
    starts: pd.DataFrame = saved("starts", kw_only=True)
    #: The sizes of the classes that fell below ``min_class_size``, in the order of their going.
    dropped: tuple[float, ...] = saved("dropped", default=())
    #: False if the user's own start was the only one.
    searched: bool = saved("searched", default=True)


class Estimator(Coordinates):
    """The likelihood over all units: those of the `sample`, and then the extreme scorers."""

    @property
    def counts(self) -> Array:
        return self.data.units.counts

    @property
    def extreme_counts(self) -> Array:
        return self.counts[len(self.sample.counts) :]

    @property
    def sampled(self) -> bool:
        return self.data.responses.sampled

    @property
    def persons(self) -> pd.DataFrame:
        columns = {"unit": self.data.units.of_person, "weight": self.data.weights}
        return pd.DataFrame(columns, self.data.responses.persons)

    @property
    def df(self) -> int:
        return self.layout.size - self.k + len(self.extreme_counts)

    @property
    def outcomes(self) -> Array:
        responses = self.data.responses
        return responses.codes[self.data.units.example][:, np.argsort(responses.labels)]

    @cached_property
    def kind_loglik(self) -> Array:
        """For each unit, the log share of its kind: members, or one kind of extreme scorer."""
        members = np.full_like(self.sample.counts, self.sample.counts.sum())
        return np.log(np.append(members, self.extreme_counts) / self.counts.sum())

    def kind_loglik_of(self, codes: Array) -> Array:
        """`kind_loglik` for any response patterns."""
        by_kind = np.full(3, -np.inf)
        by_kind[self.data.kinds(self.data.responses.codes[self.data.units.example])] = (
            self.kind_loglik
        )
        return by_kind[self.data.kinds(codes)]

    def grid_error(self, vector: Array, stride: float) -> float:
        """How far the log-likelihood moves if the spacing of its grid is multiplied so."""
        if (other := self.sample.regridded(stride)) is self.sample:
            return 0.0
        changes = expect(other, self.point(vector)).loglik - self.expectation(vector).loglik
        return float(abs(changes @ other.counts))

    def stride(self, vector: Array) -> int:
        """The coarsest grid that serves near this vector, where abilities may spread more."""
        values = self.layout.split(vector)
        wider = self.layout.join(values | {"ability_sd": 1.2 * values["ability_sd"] + 0.1})
        return next((n for n in range(MAX_STRIDE, 1, -1) if self.grid_error(wider, n) < 0.003), 1)

    def unit_loglik(self, vector: Array) -> Array:
        loglik = self.kind_loglik.copy()
        loglik[: len(self.sample.counts)] += self.expectation(vector).loglik
        return loglik

    def refuse_unless_comparable(self, other: object) -> None:
        if isinstance(other, Estimator) and other.scores.conditional != self.scores.conditional:
            raise ModelError(
                'One model has scores="normal" and the other is conditional, so their likelihoods '
                "and criteria are not comparable: the conditional one leaves out incomplete "
                "persons, and fits the extreme scorers apart from the classes. Compare models "
                "with the same kind of scores."
            )

    def changed(self, **fields: Any) -> Spec:
        """The spec with another k or other terms, and the priors of the parameters it keeps."""
        spec = replace(self.spec, **fields)
        layout = Coordinates(spec).layout
        if layout.size != self.layout.size and spec.priors_name_classes:
            raise ModelError(
                "Priors by label or with arrays belong to particular classes and terms, which "
                "would change here. Use one prior for each whole parameter, or none."
            )
        return replace(spec, priors=tuple(p for p in spec.priors if p.parameter in layout))

    def start(self, seed: Any) -> MixtureSolution:
        return self.solve(STARTS, generator(seed))

    def solve(
        self, starts: int, rng: np.random.Generator, init: Array | None = None, **options: Any
    ) -> MixtureSolution:
        """The best of random starts and ``init``, class by unit. `search` takes options."""
        runs, best = search(self.sample, self.k, starts, rng, init, **options)
        loglik = runs.loglik + self.counts @ self.kind_loglik
        columns = {"loglik": loglik, "converged": runs.converged, "iterations": runs.iterations}
        ends = pd.DataFrame(columns, pd.RangeIndex(1, len(loglik) + 1, name="start"))
        vector = ClassLabelling(self).by_falling_size(self.vector(runs.x[best].reshape(self.k, -1)))
        return MixtureSolution(vector, bool(runs.converged[best]), starts=ends, searched=starts > 0)


def solve_without_small_classes(
    estimator: Estimator, least: float, init: Array | None, **options: Any
) -> tuple[Spec, MixtureSolution]:
    """Drop the smallest class and solve again, until none has less than this share."""
    dropped: list[float] = []
    while True:
        solution = estimator.solve(init=init, **options)
        step = estimator.expectation(solution.vector)
        if estimator.k == 1 or step.sizes[-1] >= least:
            return estimator.spec, replace(solution, dropped=tuple(dropped))
        dropped.append(float(step.sizes[-1]))
        kept = step.membership[:-1] + 1e-12
        init, estimator = kept / kept.sum(axis=0), Estimator(estimator.changed(k=estimator.k - 1))

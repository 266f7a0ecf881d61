"""Fits and posteriors of IRT and log-linear models, as sources."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.equations import Equations, invert
from bayespsy.core.inference.protocols import same_outcomes
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.inference.weighted import WeightedEquations
from bayespsy.core.inputs.options import quote
from bayespsy.core.inputs.responses import MISSING, Responses
from bayespsy.core.model import from_spec
from bayespsy.core.record import Array, Record, saved
from bayespsy.equating.sources.source import Source, Units, square_root
from bayespsy.equating.totals import Scoring, scoring_of
from bayespsy.loglinear.model import LogLinear
from bayespsy.loglinear.scores import Scores


class Estimated(Source, Record):
    """What a fit and a posterior share."""

    result: Any = saved("result")

    @cached_property
    def title(self) -> str:
        return self.result.inner.title()

    @cached_property
    def estimate(self) -> Array:
        return self.result.inner.centre

    @cached_property
    def persons(self) -> float:
        return float(self.result.inner.jobs.likelihood.counts.sum())

    @cached_property
    def totals(self) -> Scores | None:
        smoothed = isinstance(self.result.model, LogLinear)
        return self.result.inner.estimator.spec.scores if smoothed else None

    @cached_property
    def internal(self) -> bool:
        return self.totals is not None and self.result.model.internal

    def values(self, vectors: Array) -> Any:
        estimator = self.result.inner.estimator
        return estimator.probabilities(vectors) if self.totals else estimator.items(vectors)

    @cached_property
    def responses(self) -> Responses:
        return self.result.inner.estimator.responses

    @cached_property
    def scoring(self) -> Scoring:
        return scoring_of(self.responses.labels, self.responses.declared)

    def doubts(self, counted: tuple[str, ...]) -> list[str]:
        doubts = self.doubts_of_form(counted, self.responses.labels)
        if groups := self.result.inner.estimator.groups:
            doubts.append(
                f"The calibration has several groups, and all its items are taken as one form in "
                f"the first, {quote(groups[0])}. Choose the items and the group with form()."
            )
        return doubts

    def doubts_of_form(self, counted: tuple[str, ...], form: tuple[str, ...]) -> list[str]:
        """Those of the persons who took this form: they answered most of it, or nothing else."""
        data, doubts = self.responses, []
        blank, summed = data.codes == MISSING, np.isin(data.labels, counted)
        weights = data.weights * (
            blank[:, ~np.isin(data.labels, form)].all(axis=1)
            | (blank[:, summed].mean(axis=1) < 0.25)
        )
        if gaps := weights @ blank[:, summed].any(axis=1):
            doubts.append(
                f"{gaps / weights.sum():.1%} of the persons have blanks on items that count. A "
                "blank is taken as missing, and not as wrong, so the equating is of totals on the "
                "whole form. If your totals count blanks as wrong, fill them with the lowest score "
                "before calibrating."
            )
        numbered = np.array([x is None for x in data.declared] or [True] * len(summed))
        if data.lowest and (summed & numbered).any():
            top = int(data.categories[summed & numbered].max())
            doubts.append(
                "The answers seem to be coded from 1 and are scored from 0, so these totals are "
                f"{np.sum(summed & numbered)} below the sums of the codes. To equate those sums, "
                f"or if 0 is an answer that no one gave, list all answers: categories=range(1, "
                f"{top + 1}) or categories=range({top + 1})."
            )
        return doubts

    def _internal_model(self) -> LogLinear:
        return from_spec(LogLinear, self.result.inner.estimator.spec.with_internal_anchor())


class Fitted(Estimated, tag="fit-source"):
    """A point estimate."""

    @cached_property
    def default_kind(self) -> str:
        return self.result.inner.default_kind

    def factor(self, kind: str, resampling: Resampling) -> Array | None:
        return square_root(self.result.inner.covariance(kind, **vars(resampling)))

    def equations(self, kind: str) -> Equations:
        return self.result.inner.equations(kind)

    def units(self) -> Units:
        likelihood, equations = self.result.inner.likelihood, self.equations("sandwich")
        if isinstance(equations, WeightedEquations):
            equations = equations.merged
        labels = None if self.totals else sorted(self.calibration.labels)
        bread = equations.jacobian @ invert(equations.information)
        influence = equations.scores(slice(0, len(equations.counts))) @ bread.T
        outcomes = pd.DataFrame(likelihood.outcomes, columns=labels)
        return Units(outcomes, influence, likelihood.persons, likelihood.sampled)

    def equals(self, other: Any) -> bool:
        mine, theirs = self.result.inner, other.result.inner
        return mine is theirs or (
            mine.layout.index.equals(theirs.layout.index)
            and np.allclose(self.estimate, other.estimate, rtol=1e-6, atol=1e-6)
            and same_outcomes(mine.likelihood, theirs.likelihood)
        )

    def with_internal_anchor(self) -> Source:
        return Fitted(self._internal_model().fit(self.result.method))

    def faults(self) -> list[str]:
        return [] if self.result.converged else ["The fit did not converge."]

    def remarks(self) -> list[str]:
        return self.result.inner.notes() if self.result.converged else []


class Sampled(Estimated, tag="posterior-source"):
    """A posterior."""

    @cached_property
    def origin(self) -> str | None:
        return self.result.inner.draws.origin

    def equals(self, other: Any) -> bool:
        return np.array_equal(self.result.inner.draws.values, other.result.inner.draws.values)

    def with_internal_anchor(self) -> Source:
        if self.origin is not None:
            raise ModelError(
                "This posterior is of your own graph, which cannot be sampled again here. Give "
                "internal=True to the LogLinear that you attach."
            )
        earlier = self.result.inner.draws.values
        chains, draws = earlier.shape[:2]
        # The earlier draws seed the new ones, so that the equating repeats.
        seed = int(earlier[0, 0, :1].astype(float).view(np.uint64)[0])
        return Sampled(self._internal_model().sample(draws, chains=chains, seed=seed))

    def faults(self) -> list[str]:
        problems = self.result.diagnose().problems
        return [" ".join(["The posterior is not ok.", *problems])] if problems else []

    def remarks(self) -> list[str]:
        return self.result.inner.jobs.notes()

"""The internals of a fit: a solution, its covariances, and what there is to say about it."""

from functools import cached_property
from typing import Any, ClassVar, Generic

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.covariance import KINDS, covariance
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inference.protocols import Likelihood, same_outcomes
from bayespsy.core.inference.resampling import read_resampling
from bayespsy.core.inference.solution import Solution
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inference.weighted import (
    WeightedEquations,
    mean_design_effect,
    tested_design_effect,
    weighted,
)
from bayespsy.core.inputs.options import choose
from bayespsy.core.jobs import EstimatorT, Jobs
from bayespsy.core.record import Array, Record
from bayespsy.core.results.tables import chi_square_table


class Findings(Record, Generic[EstimatorT]):
    """What the internals of a fit and of a posterior share.

    A quantity that both offer is written once, as a function of `vectors`.
    """

    jobs: Jobs[EstimatorT]
    #: For a posterior, where sampling started. Its draws are matched to these classes.
    solution: Solution

    @property
    def estimator(self) -> EstimatorT:
        return self.jobs.estimator

    @property
    def layout(self) -> Layout:
        return self.estimator.layout

    @cached_property
    def vectors(self) -> Array:
        """One row for each draw, or the one row of a point estimate."""
        return self.solution.vector[None]

    @cached_property
    def centre(self) -> Array:
        """The estimates, or the posterior means."""
        return self.vectors.mean(axis=0)


class Estimate(Findings[EstimatorT]):
    """A point estimate. A model brings `solver_equations`, and whatever else differs."""

    kinds: ClassVar[tuple[str, ...]] = KINDS

    @property
    def default_kind(self) -> str:
        return "model"

    def solver_equations(self, kind: str) -> Equations:
        """The solver's equations at this estimate, for this kind of covariance."""
        raise NotImplementedError

    @property
    def covered(self) -> Any:
        """The parameters that the covariance holds. The others have no standard error."""
        return slice(None)

    def withheld(self, kind: str) -> Array:
        """A mask of the parameters whose errors mean nothing. The covariance holds them fixed."""
        return np.zeros(self.layout.size, bool)

    def kind(self, kind: str | None) -> str:
        if kind is None:
            return self.default_kind
        return choose(kind, self.kinds, "kind of standard error")

    def equations(self, kind: str) -> Equations:
        """The equations of which this estimate is the root: at a mode, with the priors."""
        if self.solution.mode is None:
            return self.solver_equations(kind)
        if self.jobs.likelihood is None:
            raise ModelError(
                "This model's mode has Laplace errors alone, which the graph already bends to the "
                "sandwich. Use se() without a kind, or fit() for the other kinds."
            )
        from bayespsy.core.bayes.mode import ModeEquations

        laplace, vector = self.solution.mode.covariance, self.solution.vector
        return ModeEquations(self.jobs.graph, vector, laplace, self.solver_equations(kind))

    def covariance(self, kind: str | None = None, **resampling: Any) -> Array:
        """The covariance as an array, with withheld parameters held fixed and not missing."""
        kind, settings = self.kind(kind), read_resampling(resampling)
        if self.solution.mode is not None and kind == self.default_kind:
            return self.laplace
        # Without a seed the first bootstrap is kept, so that se, cov and summary agree.
        key = (kind, settings.replications, settings.seed) if kind == "bootstrap" else kind
        repeatable = kind != "bootstrap" or isinstance(settings.seed, int | np.integer | None)
        if not repeatable or key not in self._covariances:
            with limited_threads(self.layout.size):
                result = covariance(self.equations(kind), kind, settings)
            result.flags.writeable = False
            if not repeatable:
                return result
            self._covariances[key] = result
        return self._covariances[key]

    @cached_property
    def laplace(self) -> Array:
        """The default covariance of a posterior mode."""
        assert self.solution.mode is not None
        return self.solution.mode.covariance

    @cached_property
    def _covariances(self) -> dict[Any, Array]:
        return {}

    def reported_covariance(self, kind: str | None = None, **resampling: Any) -> Array:
        """The covariance as users get it, with withheld parameters missing."""
        result = self.covariance(kind, **resampling).copy()
        withheld = self.withheld(self.kind(kind))
        if self.solution.mode is not None:
            withheld = withheld | self.solution.mode.on_boundary[self.covered]
        result[withheld] = result[:, withheld] = np.nan
        return result

    def variances(self, kind: str | None = None, **resampling: Any) -> Array:
        """Its diagonal, which a model may have a cheaper way to."""
        return np.diag(self.reported_covariance(kind, **resampling))

    def test_terms(self, **options: Any) -> pd.DataFrame:
        """Tests of the terms added in order: the columns statistic, df and p."""
        raise ModelError("This model has no terms to add in order. Compare two fits instead.")

    def test_against(self, smaller: Any, **options: Any) -> pd.DataFrame:
        """One row that tests a smaller estimate of the same type against this one."""
        raise NotImplementedError

    def title(self) -> str:
        what = "posterior mode" if self.solution.mode else "point estimate"
        return f"{self.jobs.description.title()}: {what}"

    def problems(self) -> list[Warning]:
        """What `Model.fit` warns of, and the summary repeats."""
        problems = list(self.solution.mode.problems) if self.solution.mode else []
        if not self.solution.converged and not problems:
            problems.append(
                "The fit did not converge, so its estimates and errors should not be used. Raise "
                'max_iter, simplify the model, or use fit("map").'
            )
        return [ConvergenceWarning(problem) for problem in problems]

    def notes(self) -> list[str]:
        return [*self.jobs.notes(), *map(str, self.problems())]

    def summary_notes(self, kind: str) -> list[str]:
        laplace = self.solution.mode is not None and kind == self.default_kind
        return [f"Standard errors: {'Laplace' if laplace else kind}.", *self.notes()]


class LikelihoodEstimate(Estimate[EstimatorT]):
    """A point estimate of a model that has a likelihood.

    Sampling weights are dealt with here, so what builds on a fit, as equating does, need not know
    of them. It needs only these:

    - ``covariance(None)`` is the right covariance, of the kind ``default_kind``: the weighted
      sandwich under sampling weights. Never put ``"model"`` in the place of None.
    - ``equations(kind)`` has ``counts`` that are true numbers of persons, and ``scores`` that
      include each person's weight. So Σ count · score scoreᵀ is the sandwich's filling, and
      resampling its counts resamples persons.
    - ``likelihood.counts`` are the sums of the weights for ``likelihood.outcomes``. They give the
      weighted distribution, and their total is the number of persons. Under sampling weights
      their units are not those of the equations.
    """

    @property
    def default_kind(self) -> str:
        return "sandwich" if self.likelihood.sampled else "model"

    def equations(self, kind: str) -> Equations:
        merged = super().equations(kind)
        return weighted(merged, self.likelihood) if self.likelihood.sampled else merged

    @cached_property
    def laplace(self) -> Array:
        """Under sampling weights, a sandwich whose filling keeps the priors' curvature."""
        plain = super().laplace
        if not self.likelihood.sampled:
            return plain
        bread = plain @ np.linalg.pinv(self._weighted.jacobian).T
        excess = self._weighted.score_products(2) - self._weighted.information
        return plain + bread @ excess @ bread.T

    @cached_property
    def effective_df(self) -> float:
        """What AIC and BIC charge for: the parameters times their mean design effect."""
        if not self.likelihood.sampled:
            return self.likelihood.df
        with limited_threads(self.layout.size):
            return self.likelihood.df * mean_design_effect(self._weighted)

    @cached_property
    def _weighted(self) -> WeightedEquations:
        return weighted(self.solver_equations("sandwich"), self.likelihood)

    def summary_notes(self, kind: str) -> list[str]:
        first, *rest = super().summary_notes(kind)
        if not self.likelihood.sampled:
            return [first, *rest]
        if kind == "model":
            said = "They hold only if the sampling weights are unrelated to the answers."
        else:
            said = "They allow for the sampling weights, but not for strata or clusters."
        return [f"{first} {said}", *rest]

    def refuse_unless_nested(self, smaller: Any) -> None:
        """Raise a ModelError unless a likelihood ratio can test ``smaller`` against this one.

        Both are of one type, with the same outcomes and weights.
        """
        raise NotImplementedError

    @property
    def likelihood(self) -> Likelihood:
        assert self.jobs.likelihood is not None
        return self.jobs.likelihood

    @cached_property
    def loglik(self) -> float:
        counts = self.likelihood.counts
        with limited_threads(self.layout.size):
            terms = self.likelihood.unit_loglik(self.solution.vector)
        return float(np.sum(counts[counts > 0] * terms[counts > 0]))

    def test_against(self, smaller: Any, **options: Any) -> pd.DataFrame:
        if given := ", ".join(options):
            raise ModelError(f"A likelihood-ratio test takes no options: drop {given}.")
        if smaller.likelihood.sampled != self.likelihood.sampled:
            raise ModelError("Only one of the fits has sampling weights. Give both the same.")
        if not same_outcomes(smaller.likelihood, self.likelihood):
            raise ModelError("The fits are not of the same data. Fit both to the same persons.")
        smaller, larger = sorted([smaller, self], key=lambda estimate: estimate.likelihood.df)
        larger.refuse_unless_nested(smaller)
        if not (df := larger.likelihood.df - smaller.likelihood.df):
            raise ModelError(
                "The fits have equally many parameters: neither is nested in the other."
            )
        statistic = 2 * (larger.loglik - smaller.loglik)
        if statistic < -1e-4:
            warn(
                ConvergenceWarning(
                    "The larger model fits worse than the smaller, so it has not reached its "
                    "maximum and the test is wrong. Fit it again, from more starts if it takes "
                    "them."
                )
            )
        notes = ["Likelihood-ratio test."]
        if self.likelihood.sampled:
            pair = [(x.solver_equations("sandwich"), x.likelihood) for x in (smaller, larger)]
            effect = tested_design_effect(*pair)
            statistic /= effect
            notes.append(f"Divided by the design effect, {effect:.3g} (Rao and Scott).")
        return chi_square_table({"larger against smaller": (statistic, df)}, *notes)

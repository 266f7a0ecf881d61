"""The root of the equations, and for each kind of error those that it needs."""

from functools import cached_property

import numpy as np

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inference.covariance import KINDS, covariance
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import count
from bayespsy.core.record import Array
from bayespsy.gee.correlations.base import MOST_STACKED
from bayespsy.gee.estimation.errors.equations import (
    MeanEquations,
    OfKind,
    StackedEquations,
    WeightedEquations,
)
from bayespsy.gee.estimation.errors.refits import Refits, equal_clusters
from bayespsy.gee.estimation.problem import Point

SMALL_SAMPLE_KINDS = ("mancl-derouen", "kauermann-carroll", "fay-graubard")
GEE_KINDS = KINDS + SMALL_SAMPLE_KINDS
OF_THE_MEAN_ALONE = ("model", *SMALL_SAMPLE_KINDS)
_NEED_SYMMETRY = ("kauermann-carroll", "fay-graubard")
#: Kinds that are defined on the reported parameters, and not in the solver's coordinates.
OF_THE_REPORTED = ("jackknife", "bootstrap", "fay-graubard")
JACKKNIFE_FACTORS = ("all", "mean", "tukey")
#: Past this many clusters × rows, the scale's and α's one-step jackknife is the approximate one.
_MOST_STEPPED = 20_000_000


class Root:
    """The equations at an estimate. ``covered`` masks the parameters that a covariance holds."""

    def __init__(self, point: Point) -> None:
        self.point, self.problem = point, point.problem
        sizes = [len(values) for values in (point.beta, point.alpha, point.gamma)]
        self.is_alpha = np.repeat([False, True, False], sizes)
        self.covered = ~self.is_alpha | (sizes[1] <= MOST_STACKED)

    @cached_property
    def mean_equations(self) -> MeanEquations:
        with self.problem.refusals(), limited_threads(len(self.covered)):
            weighted = self.problem.staying is not None
            return WeightedEquations(self.point) if weighted else MeanEquations(self.point)

    @cached_property
    def symmetric_equations(self) -> MeanEquations:
        if self.problem.staying is None:
            return self.mean_equations
        return WeightedEquations(self.point, symmetric=True)

    def _of_the_mean(self, kind: str, jacobian: Array) -> Equations:
        own = self.symmetric_equations if kind in _NEED_SYMMETRY else self.mean_equations
        return OfKind(own, kind, jacobian)

    @cached_property
    def alpha_has_errors(self) -> bool:
        problem = self.problem
        estimated = problem.held_alpha is None
        return estimated and problem.correlation.has_errors(problem.clusters, self.point.alpha)

    def equations(self, kind: str) -> Equations:
        point, problem = self.point, self.problem
        self._refuse_model_errors(kind)
        stepped = kind == "jackknife-one-step" and point.counts.size * point.z.size <= _MOST_STEPPED
        if stepped:
            # This refuses, as the other one-step kinds do, a coefficient that rests on one cluster.
            self.covariance("mancl-derouen")
        if stepped or kind in ("jackknife", "bootstrap"):
            merged = kind != "bootstrap" and problem.correlation.merges and not problem.staying
            units = equal_clusters(problem) if merged else np.arange(len(point.counts))
            return Refits(point, units, self.covered, stepped)
        if kind in OF_THE_MEAN_ALONE:
            others = self.covered.sum() - len(point.beta)
            return self._of_the_mean(kind, np.pad(problem.basis, ((0, others), (0, 0))))
        stacked = StackedEquations(self.mean_equations, self.alpha_has_errors)
        return OfKind(stacked, kind, stacked.jacobian)

    def _refuse_model_errors(self, kind: str) -> None:
        if kind == "model" and self.problem.staying is not None:
            raise ModelError(
                'With dropout= the "model" errors would count the missed visits as seen. Use '
                '"sandwich", or another kind that allows for the weights.'
            )

    def covariance(self, kind: str, counted: str = "all") -> Array:
        """The coefficients' covariance in the solver's coordinates, where no digits cancel."""
        self._refuse_model_errors(kind)
        factor = self.jackknife_factor(kind, counted)
        if kind not in OF_THE_REPORTED:
            own = self._of_the_mean(kind, np.eye(len(self.point.beta)))
            return factor * covariance(own, kind, Resampling())
        with limited_threads(len(self.covered)):
            return self.unreported(factor * covariance(self.equations(kind), kind, Resampling()))

    def unreported(self, reported: Array) -> Array:
        """The coefficients' block of a reported covariance, in the solver's coordinates."""
        back = np.linalg.inv(self.problem.basis)
        return back @ reported[: len(back), : len(back)] @ back.T

    def jackknife_factor(self, kind: str, counted: str = "all") -> float:
        """What turns Tukey's (K - 1)/K into (K - m)/K. All choices of m share the refits."""
        if not kind.startswith("jackknife") or counted == "tukey":
            return 1.0
        clusters = len(self.point.counts)
        parameters = len(self.covered if counted == "all" else self.point.beta)
        sizes = f"{count(clusters, 'cluster')} and {count(parameters, 'parameter')}"
        if parameters >= clusters:
            raise ModelError(
                "With geepack's factor, a jackknife needs more clusters than parameters, but there "
                f'are {sizes}. Give jackknife_factor="tukey".'
            )
        if (factor := (clusters - parameters) / clusters) < 0.8:
            warn(
                DataWarning(
                    f"With {sizes}, geepack's factor for the jackknife's variances is "
                    f"{factor:.2f}, which makes the errors too small. Give "
                    'jackknife_factor="tukey".'
                )
            )
        return (clusters - parameters) / (clusters - 1)

"""What the internals of a GEE's fit and of its posterior share."""

from functools import cached_property

from bayespsy.core.record import Array
from bayespsy.core.results.estimate import Findings
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.root import Root
from bayespsy.gee.spec import Spec


class GEEFindings(Findings[Estimator]):
    @property
    def spec(self) -> Spec:
        return self.estimator.spec

    @property
    def n_clusters(self) -> int:
        return len(self.spec.panel.sizes)

    @cached_property
    def root(self) -> Root:
        """For a posterior, the point estimate, at which α and the scale stay."""
        return self.estimator.root(self.solution)

    @property
    def coefficients(self) -> Array:
        """The coefficients of `vectors`, in the solver's coordinates."""
        return self.root.point.beta[None]

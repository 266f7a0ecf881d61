"""All that `core` knows of a model: one small object for each job, put together at the door."""

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

from bayespsy.core.bayes.graph import Graph
from bayespsy.core.inference.protocols import Estimator, Likelihood, Simulator
from bayespsy.core.record import Record

EstimatorT = TypeVar("EstimatorT", bound=Estimator, covariant=True)


class Description(Protocol):
    """What a model and its results print about the data and the assumptions."""

    def title(self) -> str: ...

    def facts(self) -> dict[str, str]: ...

    def notes(self) -> list[str]: ...


class Jobs(Record, Generic[EstimatorT]):
    """A model's internals. One object may do several of the jobs."""

    description: Description
    estimator: EstimatorT
    graph: Graph
    simulator: Simulator
    likelihood: Likelihood | None = None
    understood: tuple[str, ...] = ()
    #: Takes another model's estimator, and raises if the two likelihoods cannot be compared.
    refuse_comparison: Callable[[Any], None] = lambda other: None

    def notes(self) -> list[str]:
        """How the data were read, and what else there is to say of them."""
        return [*self.understood, *self.description.notes()]

    def facts(self, given: tuple[str, ...] = ()) -> dict[str, str]:
        """The data, the assumptions and the priors, to print."""
        return self.description.facts() | self.graph.describe_priors(given)


class PublicModel(Protocol):
    """The model that a result returns as ``.model``."""

    @property
    def inner(self) -> Jobs[Any]: ...

    def fit(self, method: str = "ml", **options: Any) -> Any: ...

    def sample(self, *arguments: Any, **options: Any) -> Any: ...

    def attach(self, name: str | None = None, **parameters: Any) -> Any: ...

    def to_pymc(self) -> Any: ...

    def prior_predictive(self, draws: int = 500, seed: Any = None) -> Any: ...

"""What solvers and samplers return. With the model, it is all that a saved result holds."""

from bayespsy.core.inference.parameters import Layout
from bayespsy.core.record import Array, Record, saved

#: The limits of Vehtari and others (2021, 2024), within which draws can be trusted.
MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7


class Mode(Record, tag="mode"):
    """What a MAP fit keeps of its search: the Laplace covariance, and what went amiss."""

    covariance: Array = saved("covariance")
    on_boundary: Array = saved("on_boundary")
    hyperparameters: dict[str, float] = saved("hyperparameters")
    problems: tuple[str, ...] = saved("problems")


class Solution(Record, tag="solution"):
    """A point estimate: one value for each element of the model's layout."""

    vector: Array = saved("vector")
    converged: bool = saved("converged")
    mode: Mode | None = saved("mode", default=None)


class Weighting(Record, tag="weighting"):
    """The importance weights by which draws were resampled: their tail and effective number."""

    pareto_k: float = saved("pareto_k")
    ess: float = saved("ess")


class Draws(Record, tag="draws"):
    """A sampler's output."""

    #: The parameters that the graph holds, and then any that nested priors add.
    layout: Layout = saved("layout")
    #: Chain by draw by element of the layout.
    values: Array = saved("values")
    sample_stats: dict[str, Array] = saved("sample_stats")
    problems: tuple[str, ...] = saved("problems")
    #: The free variables that are not reported, one row a draw.
    coordinates: dict[str, Array] | None = saved("coordinates", default=None)
    weighting: Weighting | None = saved("weighting", default=None)
    #: For draws of a user's graph: the parameters that it supplied, and a digest of its run.
    given: tuple[str, ...] = saved("given", default=())
    origin: str | None = saved("origin", default=None)

    @property
    def flat(self) -> Array:
        return self.values.reshape(-1, self.layout.size)

    def copied_stats(self) -> dict[str, Array]:
        return {name: values.copy() for name, values in self.sample_stats.items()}

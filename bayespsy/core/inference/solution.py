"""What solvers and samplers return. With the model, it is all that a saved result holds."""

from bayespsy.core.inference.parameters import Layout
from bayespsy.core.record import Array, Record, saved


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


class Draws(Record, tag="draws"):
    """A sampler's output."""

    #: The parameters that the graph holds, and then any that nested priors add.
    layout: Layout = saved("layout")
    #: Chain by draw by element of the layout.
    values: Array = saved("values")
    sample_stats: dict[str, Array] = saved("sample_stats")
    problems: tuple[str, ...] = saved("problems")

    @property
    def flat(self) -> Array:
        return self.values.reshape(-1, self.layout.size)

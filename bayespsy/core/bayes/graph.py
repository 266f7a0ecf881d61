"""A model's graph as a recipe, which can be held and printed without importing PyMC."""

from collections.abc import Callable
from typing import Any

from bayespsy.core.bayes.priors import Assignment, Prior
from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inference.protocols import Labelling, Observations
from bayespsy.core.record import Array, Record


class Graph(Record):
    """What the builder, the search for the mode and the samplers ask of a model."""

    layout: Layout
    #: Takes a `Builder`, and adds the variables and the likelihood to the current PyMC model.
    build: Callable[[Any], None]
    #: Gives a prior for each parameter that the graph holds.
    default_priors: Callable[[], dict[str, Prior]]
    priors: tuple[Assignment, ...]
    #: Words to print after a default prior, such as "on standardised columns".
    remarks: dict[str, str]
    #: None for a model without a likelihood.
    observations: Observations | None = None
    #: The size of the data, which decides whether the graph is compiled to find its mode.
    cells: int = 0
    #: NUTS's defaults. A posterior that is far from normal needs shorter steps, and more tuning.
    target_accept: float = 0.8
    tune: int = 150
    #: Near this vector, a sampler may integrate over only every n-th node of the model's grid.
    stride: Callable[[Array], int] | None = None
    #: Whether PyMC's own tools must start at the point estimate, and not at the priors' centre.
    needs_start: bool = False
    labelling: Labelling = Labelling()
    #: Raises if the model is too large for a graph, before any time goes into its start.
    refuse_large: Callable[[], None] = lambda: None

    def describe_priors(self, supplied: tuple[str, ...] = ()) -> dict[str, str]:
        """One printed line for each prior. A user's graph may have ``supplied`` some parameters."""
        lines = {}
        for name, default in self.default_priors().items():
            if name in supplied:
                lines[f"prior {name}"] = "from the graph that the model was attached to"
                continue
            lines[f"prior {name}"] = f"{default} {self.remarks.get(name, '')}".strip()
            for given in self.priors:
                if given.parameter == name:
                    where = "" if given.labels is None else f"[{'; '.join(given.labels)}]"
                    lines[f"prior {name}{where}"] = repr(given.prior)
        return lines

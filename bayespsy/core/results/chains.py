"""The internals of a posterior: its draws as vectors of the model, and how far to trust them."""

from functools import cached_property

import numpy as np

from bayespsy.core.inference.solution import Draws
from bayespsy.core.inputs.options import whole_number
from bayespsy.core.jobs import EstimatorT
from bayespsy.core.record import Array
from bayespsy.core.results.checks.diagnosis import Diagnosis, diagnose
from bayespsy.core.results.estimate import Findings


class Chains(Findings[EstimatorT]):
    """Draws from a posterior. A model may bring its own `advice`."""

    draws: Draws

    @cached_property
    def vectors(self) -> Array:
        """Each draw as a vector of the model's layout. What the graph lacks is at its estimate."""
        flat, held = self.draws.flat, self.draws.layout
        vectors = np.tile(self.solution.vector, (len(flat), 1))
        for name, place in self.layout.slices.items():
            if name in held:
                vectors[:, place] = flat[:, held.slices[name]]
        return vectors

    def thinned(self, draws: int) -> Array:
        """This many of `vectors`, evenly spaced."""
        n = whole_number(draws, "draws")
        return self.vectors[np.arange(n) * len(self.vectors) // n]

    @cached_property
    def convergence(self) -> dict[str, Array]:
        if (weighting := self.draws.weighting) is not None:
            sizes = np.full(self.draws.layout.size, weighting.ess)
            return {"ess_bulk": sizes, "ess_tail": sizes, "r_hat": sizes * np.nan}
        from bayespsy.core.bayes.compat import convergence

        return convergence(self.draws.values)

    def diagnose(self) -> Diagnosis:
        return diagnose(self.draws, self.convergence, self.advice)

    def advice(self) -> list[str]:
        """The model's own explanations, which `diagnose` adds when the draws are not ok."""
        return []

    def title(self) -> str:
        return f"{self.jobs.description.title()}: posterior"

    def problems(self) -> tuple[str, ...]:
        return self.diagnose().problems

    def notes(self) -> list[str]:
        return [*self.jobs.notes(), *self.problems()]

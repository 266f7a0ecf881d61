"""Mean, linear and equipercentile equating of the design's distributions."""

from collections.abc import Sequence
from typing import Any, Self

from bayespsy.core.record import Array, replace, saved
from bayespsy.equating.designs.design import Design
from bayespsy.equating.methods.classical import equipercentile, mean
from bayespsy.equating.methods.distributions import Distribution
from bayespsy.equating.methods.matching import Matching, sparse_cautions
from bayespsy.equating.sources.source import Sources

_KINDS = {"mean": mean.Centred, "linear": Distribution, "equipercentile": equipercentile.Ranked}


class Direct(Matching, tag="classical-method"):
    """Each of these methods is a kind of distribution, which maps itself onto another."""

    name: str = saved("name")

    @classmethod
    def build(cls, name: str, design: Design, sources: Sources) -> Self:
        sizes = design.sizes(sources)
        # No sample was drawn from a synthetic population, so its variance has no n - 1.
        sizes = dict.fromkeys(sizes) if design.synthetic else sizes
        return cls(sizes, name, scales=design.scales(sources))

    def distribution(self, name: str, probabilities: Array) -> Distribution:
        return _KINDS[self.name](probabilities, self.sizes[name], self.score_scale(name).step)

    def cautions(self, sparse: Sequence[Any]) -> list[str]:
        return sparse_cautions(sparse) if self.name == "equipercentile" else []

    def linear(self) -> Self:
        return replace(self, name="linear")

    def title(self) -> str:
        return f"{self.name.capitalize()} equating"

"""Several designs, one after another: X to Y, then Y to Z."""

from collections.abc import Iterator, Sequence
from typing import Any

from bayespsy.core.record import saved
from bayespsy.equating.designs.design import Design


class Successive(Design, tag="successive-design"):
    """The groups are those of the first step, then those of the second, and so on."""

    name, title = "then", "in steps"

    steps: tuple[Design, ...] = saved("steps", default=())

    def split(self, groups: Sequence[Any]) -> Iterator[tuple[Design, Any]]:
        """Each step with its own groups."""
        for step in self.steps:
            yield step, groups[: step.groups]
            groups = groups[step.groups :]

    def sums(self, group: int) -> list[tuple[str, ...]]:
        return [step.sums(own) for step in self.steps for own in range(step.groups)][group]

    def facts(self) -> dict[str, str]:
        return {
            f"design {number}": "; ".join([step.title, *map(" ".join, step.facts().items())])
            for number, step in enumerate(self.steps, 1)
        }

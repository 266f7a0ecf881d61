"""Several equating functions, each evaluated at the value of the one before."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

from bayespsy.core.record import Array, replace, saved
from bayespsy.equating.methods.method import Given, Method


class Composed(Method, tag="composed-method"):
    """A step's distributions are named with its number, except the first x and the last y."""

    steps: tuple[Method, ...] = saved("steps")

    @classmethod
    def of(cls, steps: tuple[Method, ...]) -> Self:
        bare, numbered = cls({}, steps), list(enumerate(steps))
        sizes = {bare.key(k, name): n for k, step in numbered for name, n in step.sizes.items()}
        scales = {bare.key(k, x): step.score_scale(x) for k, step in numbered for x in step.sizes}
        return cls(sizes, steps, scales=scales)

    def key(self, k: int, name: str) -> str:
        return name if (k, name) in ((0, "x"), (len(self.steps) - 1, "y")) else f"{name}_{k + 1}"

    def _own(self, k: int, given: Given) -> Given:
        """What step k was given, under its own names."""
        names = (key.removesuffix(f"_{k + 1}") for key in given)
        return {name: given[self.key(k, name)] for name in names if self.key(k, name) in given}

    def gather(self, design: Any, values: list[Any], linear: bool) -> Given:
        return {
            self.key(k, name): rows
            for k, (own, groups) in enumerate(design.split(values))
            for name, rows in self.steps[k].gather(own, groups, linear).items()
        }

    def tuned(self, given: Given) -> Self:
        steps = tuple(step.tuned(self._own(k, given)) for k, step in enumerate(self.steps))
        return replace(self, steps=steps)

    def at(self, given: Given, x: Array) -> Array:
        for k, step in enumerate(self.steps):
            x = step.at(self._own(k, given), x)
        return x

    def carry(self, given: Given, changes: Given, x: Array, moved: Array) -> tuple[Array, Array]:
        for k, step in enumerate(self.steps):
            x, moved = step.carry(self._own(k, given), self._own(k, changes), x, moved)
        return x, moved

    def stages(self, given: Given) -> Iterator[tuple[str, str, Array]]:
        for k, step in enumerate(self.steps):
            for source, target, equated in step.stages(self._own(k, given)):
                yield self.key(k, source), self.key(k, target), equated

    def unsupported(self, given: Given) -> Array:
        return self.steps[0].unsupported(self._own(0, given))

    def cautions(self, sparse: Sequence[Any]) -> list[str]:
        later = (text for step in self.steps[1:] for text in step.cautions(()))
        return list(dict.fromkeys([*self.steps[0].cautions(sparse), *later]))

    def linear(self) -> Self:
        return replace(self, steps=tuple(step.linear() for step in self.steps))

    def title(self) -> str:
        return "Equating"

    def facts(self) -> dict[str, str]:
        return {
            f"method {number}": "; ".join([step.title(), *map(" ".join, step.facts().items())])
            for number, step in enumerate(self.steps, 1)
        }

"""A list of NumPy calls, and the Python function that makes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayespsy.core.record import Array

#: A product with a matrix of more cells than this costs more than the calls that it saves.
_MOST_CELLS = 12_000
#: Against a probe of this size, a map's constant part vanishes exactly.
_PROBE = 2.0**200


@dataclass(frozen=True, eq=False)
class Value:
    """A variable, and what it holds at the example from which the steps were traced."""

    name: str
    example: Any
    fixed: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.example)

    @property
    def size(self) -> int:
        return int(np.size(self.example))


@dataclass(frozen=True)
class Step:
    function: Callable[..., Any]
    arguments: Sequence[Value]
    #: Whether the result is a linear function of the arguments that vary, plus a constant.
    affine: bool = False


#: The step that gives each value, in the order in which they are taken.
Steps = dict[Value, Step]


def as_function(steps: Steps, inputs: Sequence[Value], outputs: Sequence[Value]) -> Any:
    """The steps that the outputs need, as Python. Its source holds only names of our own."""
    lines, names = [f"def run({_listed(inputs)}):"], {x.name: x.example for x in outputs if x.fixed}
    for result, step in _needed(steps, outputs).items():
        names |= {f"f{result.name}": step.function}
        names |= {x.name: x.example for x in step.arguments if x.fixed}
        lines.append(f"{result.name} = f{result.name}({_listed(step.arguments)})")
    exec("\n    ".join([*lines, f"return ({_listed(outputs)})"]), names)
    return np.errstate(all="ignore")(names["run"])


def fused(steps: Steps, outputs: Sequence[Value]) -> Steps:
    """The steps with each run of small affine ones as a single matrix product.

    Much of a density and its gradient only rescales, moves and adds a few numbers, and a call
    costs more than that. An infinite number spreads NaN through a product, so this suits only
    results that are wanted when all is finite.
    """
    steps = _needed(steps, outputs)
    small = {result: step for result, step in steps.items() if _is_small(result, step)}
    ends = {*outputs, *(x for r, step in steps.items() if r not in small for x in step.arguments)}
    for end in ends & small.keys():
        run = _needed(small, [end])
        used = (x for step in run.values() for x in step.arguments)
        sources = [x for x in dict.fromkeys(used) if not x.fixed and x not in run]
        cells = end.size * sum(source.size for source in sources)
        if (
            len(run) > 2 + len(sources)
            and cells <= _MOST_CELLS
            and not isinstance(end.example, list)
        ):
            matrix, constant = _probe(as_function(run, sources, [end]), sources)
            if np.isfinite(matrix).all() and np.isfinite(constant).all():
                steps[end] = Step(partial(_affine, matrix, constant), sources)
    return steps


def _needed(steps: Steps, outputs: Sequence[Value]) -> Steps:
    wanted = set(outputs)
    for result in reversed(steps):
        if result in wanted:
            wanted.update(steps[result].arguments)
    return {result: step for result, step in steps.items() if result in wanted}


def _is_small(result: Value, step: Step) -> bool:
    if not step.affine:
        return False
    examples = [x.example for x in (result, *step.arguments) if not x.fixed]
    arrays = [a for x in examples for a in (x if isinstance(x, list) else [x])]
    return all(a.dtype == float and a.size <= 400 for a in arrays)


def _probe(function: Any, sources: Sequence[Value]) -> tuple[Array, Array]:
    """The matrix and the constant of an affine function."""
    cuts = np.cumsum([source.size for source in sources])

    def at(flat: Array) -> Array:
        parts = zip(np.split(flat, cuts[:-1]), sources, strict=True)
        return function(*(part.reshape(source.shape) for part, source in parts))[0]

    constant = at(np.zeros(cuts[-1]))
    columns = [(at(_PROBE * unit) - constant) / _PROBE for unit in np.eye(cuts[-1])]
    return np.reshape(columns, (cuts[-1], -1)), np.asarray(constant)


def _affine(matrix: Array, constant: Array, *sources: Array) -> Array:
    flat = np.concatenate(sources, axis=None) if len(sources) > 1 else sources[0].ravel()
    return flat.dot(matrix).reshape(constant.shape) + constant


def _listed(values: Sequence[Value]) -> str:
    return "".join(f"{value.name}, " for value in values)

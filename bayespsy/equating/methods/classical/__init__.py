"""The classical methods, by name. A new one is a file in this folder, and an entry here."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose, listing
from bayespsy.equating.designs.design import Design
from bayespsy.equating.methods.classical import circle_arc, direct, levine, tucker
from bayespsy.equating.methods.method import Method
from bayespsy.equating.sources.source import Sources

Build = Callable[[Design, Sources], Method]

_OBSERVED = ("eg", "sg", "cb", "ce", "pre")
_ALL = (*_OBSERVED, "pse", "nec")

#: How each method is built, and the designs that it serves.
CLASSICAL: dict[str, tuple[Build, tuple[str, ...]]] = {
    "mean": (partial(direct.Direct.build, "mean"), _OBSERVED),
    "linear": (partial(direct.Direct.build, "linear"), _ALL),
    "equipercentile": (partial(direct.Direct.build, "equipercentile"), _ALL),
    "circle-arc": (circle_arc.CircleArc.build, _OBSERVED),
    "tucker": (tucker.Tucker.build, ("pse",)),
    "levine": (levine.Levine.build, ("pse",)),
    "levine-true": (levine.LevineTrue.build, ("pse",)),
}


def read_classical(method: Any, design: str) -> Build:
    """Check that a method serves a design."""
    name = choose(method, [*CLASSICAL, "percentile-rank"], "method")
    build, designs = CLASSICAL.get(name, CLASSICAL["equipercentile"])
    if design not in designs:
        serving = [other for other, (_, served) in CLASSICAL.items() if design in served]
        raise ModelError(
            f"The method {name!r} serves the designs {listing(designs)}. Under design={design!r}, "
            f"choose from {listing(serving)}."
        )
    return build

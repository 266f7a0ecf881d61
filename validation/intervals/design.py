"""A design: how its data are drawn, and which intervals are formed from them."""

from collections.abc import Callable
from dataclasses import dataclass


def fitted(model):
    return {"Wald": model.fit()}


@dataclass(frozen=True)
class Design:
    """The arguments of a `bp.run_study`.

    Each name that ``analyse`` returns is a row of the table. Names such as ``"linear: Tucker"``
    share the row of what stands before the colon.
    """

    title: str
    generate: Callable
    analyse: Callable = fitted
    replications: int = 2000

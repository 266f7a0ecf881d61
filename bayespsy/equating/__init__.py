"""Observed-score equating: from sources, through a design and a method, to a result."""

from bayespsy.equating.doors.equate_and_link import (
    compare_equatings,
    equate,
    equate_classical,
    link,
)
from bayespsy.equating.doors.groups import ItemParameters, ScoreFrequencies

__all__ = [
    "ItemParameters",
    "ScoreFrequencies",
    "compare_equatings",
    "equate",
    "equate_classical",
    "link",
]

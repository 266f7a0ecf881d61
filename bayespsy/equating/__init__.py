"""Test equating: from sources, through a design and a method, to a result."""

from bayespsy.equating.doors.equate import (
    compare_equatings,
    equate,
    equate_classical,
    equate_true_score,
)
from bayespsy.equating.doors.frequencies import ScoreFrequencies
from bayespsy.equating.doors.link import link, link_forms
from bayespsy.equating.doors.parameters import ItemParameters

__all__ = [
    "ItemParameters",
    "ScoreFrequencies",
    "compare_equatings",
    "equate",
    "equate_classical",
    "equate_true_score",
    "link",
    "link_forms",
]

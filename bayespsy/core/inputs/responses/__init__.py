"""Item responses and the weights of persons, from the user's table to checked arrays."""

from bayespsy.core.inputs.responses.categories import (
    MAX_CATEGORIES,
    category_scores,
    read_categories,
)
from bayespsy.core.inputs.responses.reader import Responses, read_responses
from bayespsy.core.inputs.responses.sheets import MAX_ITEMS, MISSING, distinct_patterns

__all__ = [
    "MAX_CATEGORIES",
    "MAX_ITEMS",
    "MISSING",
    "Responses",
    "category_scores",
    "distinct_patterns",
    "read_categories",
    "read_responses",
]

"""Rules for GEE."""

from bayespsy.core.storage.format1.shared import Rules

RULES: Rules = {}

"""Rules for Rasch mixtures."""

from bayespsy.core.storage.format1.shared import Rules

RULES: Rules = {}

"""Rules for item response models."""

from bayespsy.core.storage.format1.shared import Rules

RULES: Rules = {}

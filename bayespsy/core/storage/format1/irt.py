"""Rules for item response models. Their structures and items keep their fields."""

from bayespsy.core.storage.format1.shared import Rules, fit, model, posterior

RULES: Rules = {"irt": model, "irt-fit": fit, "irt-posterior": posterior}

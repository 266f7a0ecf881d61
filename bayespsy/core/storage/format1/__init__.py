"""The migration from format 1, whose fields were those of release 0.1.0's classes, to format 2."""

from bayespsy.core.storage.format1 import equating, gee, irt, mixture, shared

_RULES = shared.RULES | irt.RULES | gee.RULES | mixture.RULES | equating.RULES


def rewrite(record: shared.Node) -> None:
    """Rewrite a record in place. Its fields lose their underscores, and some tags have a rule."""
    record["fields"] = {name.lstrip("_"): value for name, value in record["fields"].items()}
    if record["tag"] in _RULES:
        _RULES[record["tag"]](record)

"""Rules for GEE."""

from bayespsy.core.storage.format1.shared import Node, Rules, fit, model, posterior


def _fit(record: Node) -> None:
    fit(record)
    record["fields"]["solution"]["tag"] = "gee-solution"


RULES: Rules = {"gee": model, "gee-fit": _fit, "gee-posterior": posterior}

"""Rules for equatings, links and their sources."""

from bayespsy.core.storage.format1.shared import Node, Rules, nest

_DESIGNS = {
    "eg": "equivalent-groups-design",
    "sg": "single-group-design",
    "cb": "counterbalanced-design",
    "ce": "chain-design",
    "pse": "post-stratification-design",
}
_COEFFICIENTS = {"A": "slope", "B": "intercept", "A_se": "slope_se", "B_se": "intercept_se"}


def _design(record: Node) -> None:
    """Each design has a tag of its own, in place of a name."""
    name = record["fields"].pop("name")
    record["tag"] = _DESIGNS[name]
    if name != "cb":
        del record["fields"]["transposed"]


def _item_parameters(record: Node) -> None:
    record["fields"]["persons"] = record["fields"].pop("n")
    nest(record, "source", "item-parameter-source")


def _frequencies(record: Node) -> None:
    nest(record, "source", "frequency-source")


def _equating(record: Node) -> None:
    """A source used to hold the user's result, or else to be the user's object itself."""
    fields = record["fields"]
    old, uncertainty = fields["sources"]["items"], fields.pop("uncertainty")["fields"]
    groups = [node["fields"].get("result", node) for node in old]
    sources = [node["fields"].get("source", node) for node in old]
    fields.update(uncertainty, sources={"type": "tuple", "items": sources})
    nest(record, "estimates", "group-estimates", "sources", "remarks", "kind", "rows")
    nest(record, "function", "equating-function")
    fields["groups"] = {"type": "tuple", "items": groups}


def _link(record: Node) -> None:
    fields = record["fields"]
    for old, new in (_COEFFICIENTS | {"items": "rows"}).items():
        fields[new] = fields.pop(old)
    nest(record, "anchor_estimates", "anchor-estimates", "rows", "errors", "remarks")


RULES: Rules = {
    "equating": _equating,
    "equating-design": _design,
    "item-parameters": _item_parameters,
    "link": _link,
    "score-frequencies": _frequencies,
}

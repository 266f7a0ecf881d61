"""Rules for Rasch mixtures."""

from bayespsy.core.storage.format1 import shared
from bayespsy.core.storage.format1.shared import Node, Rules


def _rename(record: Node, **new_names: str) -> None:
    record["fields"] = {new_names.get(name, name): x for name, x in record["fields"].items()}


def _model(record: Node) -> None:
    _rename(record, k="classes", scores="score_model", data="persons")
    shared.model(record)


def _fit(record: Node) -> None:
    fields = "vector", "converged", "mode", "starts", "dropped"
    shared.nest(record, "solution", "rasch-mixture-solution", *fields)


def _selection(record: Node) -> None:
    fields = record["fields"]
    keys, values = ({"type": "list", "items": fields.pop(name)["items"]} for name in ("ks", "fits"))
    fields["fits"] = {"type": "dict", "keys": keys, "values": values}


RULES: Rules = {
    "rasch-mixture": _model,
    "rasch-mixture-fit": _fit,
    "rasch-mixture-posterior": shared.posterior,
    "class-selection": _selection,
}

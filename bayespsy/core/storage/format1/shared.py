"""Rules for the records that all models share, and for log-linear models.

A rule rewrites one record's JSON in place. The records inside it have been rewritten before.
"""

from collections.abc import Callable
from typing import Any

Node = dict[str, Any]
Rules = dict[str, Callable[[Node], None]]


def nest(record: Node, name: str, tag: str, *fields: str) -> Node:
    """Move these fields, or else all, into a new record that becomes the field ``name``."""
    outer = record["fields"]
    moved = {field: outer.pop(field) for field in fields or list(outer)}
    outer[name] = {"type": "record", "tag": tag, "fields": moved}
    return outer[name]


def model(record: Node) -> None:
    """A model holds its spec alone, from which its layout follows."""
    del record["fields"]["layout"]
    nest(record, "spec", f"{record['tag']}-spec")


def fit(record: Node) -> None:
    nest(record, "solution", "solution", "vector", "converged", "mode")


def posterior(record: Node) -> None:
    fields = record["fields"]
    fields["solution"] = fields.pop("fit")["fields"]["solution"]
    fields["values"] = fields.pop("draws")
    nest(record, "draws", "draws", "layout", "values", "sample_stats", "problems")


def _loo(record: Node) -> None:
    nest(record, "terms", "loo-terms")


RULES: Rules = {
    "loo": _loo,
    "loglinear": model,
    "loglinear-fit": fit,
    "loglinear-posterior": posterior,
}

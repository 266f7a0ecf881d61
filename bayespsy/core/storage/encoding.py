"""Records as JSON and flat arrays, and back.

Text, finite floats, integers, truth values and None stand for themselves. Anything else is a
JSON object whose ``type`` says how the decoder builds it.
"""

import datetime
import decimal
import json
import math
import uuid
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.record import RECORD_TYPES, Array, Record, restore, saved_names

#: Labels that are written as text, and how each is read. Subclasses come before their bases.
_TEXT_TYPES: dict[str, tuple[Any, Any]] = {
    "float": (float, float),
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}


class Encoder:
    """Describes values in JSON, and gathers their arrays under the names that it gives them."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self._records: dict[int, tuple[int, Record]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = pd.Index([value])[0]
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str | int | None) or isinstance(value, float) and math.isfinite(value):
            return value
        kind, parts = self._parts(value)
        return {"type": kind} | parts

    def _each(self, **parts: Any) -> dict[str, Any]:
        return {name: self.encode(part) for name, part in parts.items()}

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        match value:
            case Record():
                return self._record(value)
            case np.ndarray():
                return self._array(value)
            case tuple() | list():
                kind = "tuple" if isinstance(value, tuple) else "list"
                return kind, {"items": [self.encode(item) for item in value]}
            case dict():
                return "dict", self._each(keys=list(value), values=list(value.values()))
            case pd.DataFrame():
                columns = [_values(column) for _, column in value.items()]
                return "frame", self._each(values=columns, index=value.index, columns=value.columns)
            case pd.Series():
                return "series", self._each(
                    values=_values(value), index=value.index, name=value.name
                )
            case pd.RangeIndex():
                steps = [value.start, value.stop, value.step]
                return "range", self._each(steps=steps, name=value.name)
            case pd.MultiIndex():
                parts = {"levels": value.levels, "codes": value.codes, "names": value.names}
                return "levels", self._each(**{name: list(x) for name, x in parts.items()})
            case pd.Index():
                return "index", self._each(values=_values(value), name=value.name)
            case pd.Categorical():
                levels, ordered = value.categories, value.ordered
                return "categorical", self._each(codes=value.codes, levels=levels, ordered=ordered)
            case pd.api.extensions.ExtensionArray():
                values = [None if pd.isna(item) else item for item in value]
                return "extension", self._each(values=values, dtype=str(value.dtype))
        return _label(value)

    def _record(self, record: Record) -> tuple[str, dict[str, Any]]:
        if id(record) in self._records:
            return "again", {"number": self._records[id(record)][0]}
        number = len(self._records)
        self._records[id(record)] = number, record
        tag = {cls: tag for tag, cls in RECORD_TYPES.items()}[type(record)]
        state = record.__getstate__()
        fields = {name: state[attribute] for name, attribute in saved_names(type(record)).items()}
        return "record", {"tag": tag, "number": number, "fields": self._each(**fields)}

    def _array(self, array: Array) -> tuple[str, dict[str, Any]]:
        shape = list(array.shape)
        if array.dtype.kind not in "biufmM" or not array.size:
            items = [self.encode(item) for item in array.ravel()]
            return "items", {"items": items, "shape": shape, "dtype": array.dtype.str}
        name = f"array_{len(self.arrays)}"
        stored = {"b": np.uint8, "m": np.int64, "M": np.int64}.get(array.dtype.kind, array.dtype)
        # Sums depend on the order in memory, so it is kept.
        order: Any = "F" if array.flags.f_contiguous else "C"
        self.arrays[name] = array.astype(stored, copy=False).ravel(order)
        return "array", {"name": name, "shape": shape, "dtype": array.dtype.str, "order": order}


def _values(values: pd.Series | pd.Index) -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def _label(value: Any) -> tuple[str, dict[str, Any]]:
    """The scalars that users' indexes and levels hold."""
    if value is pd.NA or value is pd.NaT:
        return "missing", {"time": value is pd.NaT}
    if isinstance(value, datetime.timedelta):
        return "duration", {"nanoseconds": pd.Timedelta(value).value}
    if isinstance(value, pd.Period):
        return "period", {"ordinal": value.ordinal, "freq": value.freqstr}
    if isinstance(value, pd.Interval):
        ends = Encoder().encode([value.left, value.right])
        return "interval", {"ends": ends, "closed": value.closed}
    if isinstance(value, bytes):
        return "bytes", {"digits": value.hex()}
    for name, (cls, _) in _TEXT_TYPES.items():
        if isinstance(value, cls):
            return "text", {"of": name, "text": str(value)}
    raise DataError(
        f"Cannot save the label {value!r}, of type {type(value).__name__}. Use text, numbers or "
        "dates as labels, and fit again."
    )


def parse(text: bytes) -> Any:
    """A description from its JSON. A record that comes again is the same object each time."""
    seen: dict[int, Any] = {}

    def linked(node: dict[str, Any]) -> Any:
        if node.get("type") == "record":
            seen[node["number"]] = node
        return seen[node["number"]] if node.get("type") == "again" else node

    return json.loads(text, object_hook=linked)


def records(node: Any, seen: set[int]) -> Iterator[dict[str, Any]]:
    """Each record of a parsed description once, inner ones first."""
    if isinstance(node, dict | list) and id(node) not in seen:
        seen.add(id(node))
        for part in node.values() if isinstance(node, dict) else node:
            yield from records(part, seen)
        if isinstance(node, dict) and node.get("type") == "record":
            yield node


class Decoder:
    """Builds the values that an `Encoder` described, from what `parse` returns."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.arrays = arrays
        self._records: dict[int, Record] = {}

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        if node["type"] == "record":
            if id(node) not in self._records:
                self._records[id(node)] = self._record(node["tag"], node["fields"])
            return self._records[id(node)]
        parts = {name: self.decode(part) for name, part in node.items() if name != "type"}
        return self._build(node["type"], SimpleNamespace(**parts))

    def _record(self, tag: str, fields: dict[str, Any]) -> Record:
        if tag not in RECORD_TYPES:
            raise DataError(f"The file holds a {tag!r}, new to this version. Upgrade bayespsy.")
        attributes = saved_names(RECORD_TYPES[tag])
        for name in fields.keys() - attributes.keys():
            raise DataError(
                f"The file's {tag} has {name!r}, new to this version. Upgrade bayespsy."
            )
        values = {attributes[name]: self.decode(value) for name, value in fields.items()}
        return restore(RECORD_TYPES[tag], **values)

    def _build(self, kind: str, x: SimpleNamespace) -> Any:
        match kind:
            case "array":
                flat = self.arrays[x.name].astype(x.dtype, copy=False)
                return flat.reshape(x.shape, order=x.order)
            case "items":
                return np.fromiter(x.items, object, len(x.items)).astype(x.dtype).reshape(x.shape)
            case "tuple" | "list":
                return tuple(x.items) if kind == "tuple" else x.items
            case "dict":
                return dict(zip(x.keys, x.values, strict=True))
            case "frame":
                series = {j: pd.Series(v, dtype=v.dtype) for j, v in enumerate(x.values)}
                frame = pd.DataFrame(series, range(len(x.index)))
                return frame.set_axis(x.index).set_axis(x.columns, axis=1)
            case "series":
                return pd.Series(x.values, x.index, x.values.dtype, x.name)
            case "range":
                return pd.RangeIndex(*x.steps, name=x.name)
            case "levels":
                return pd.MultiIndex(x.levels, x.codes, names=x.names)
            case "index":
                return pd.Index(x.values, x.values.dtype, name=x.name, tupleize_cols=False)
            case "categorical":
                return pd.Categorical.from_codes(x.codes, x.levels, x.ordered)
            case "extension":
                return _extension(x.values, x.dtype)
            case "missing":
                return pd.NaT if x.time else pd.NA
            case "duration":
                return pd.Timedelta(x.nanoseconds)
            case "period":
                return pd.Period(ordinal=x.ordinal, freq=x.freq)
            case "interval":
                return pd.Interval(*x.ends, x.closed)
            case "bytes":
                return bytes.fromhex(x.digits)
        return _TEXT_TYPES[x.of][1](x.text)


def _extension(values: list[Any], dtype: str) -> Any:
    try:
        # "str" means pandas 3's text, and another type before it: let pandas choose.
        return _values(pd.Series(values, dtype=None if dtype == "str" else dtype))
    except (ImportError, TypeError, NotImplementedError):
        # An Arrow type, where pyarrow is absent.
        return _values(pd.Series(values))

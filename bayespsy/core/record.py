"""Frozen records: the stuff that models and results are made of."""

import dataclasses
from typing import Any, ClassVar, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
RecordT = TypeVar("RecordT", bound="Record")

#: The classes that a saved file may hold, by the tag under which they are saved.
RECORD_TYPES: dict[str, type["Record"]] = {}


def saved(name: str, *, default: Any = dataclasses.MISSING, kw_only: bool = False) -> Any:
    """A field with its ``name`` in the file format. A file that lacks it gets the ``default``."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"saved": name})


def unsaved(*, default: None = None) -> Any:
    """A field for what can be computed again. Files, pickles and changed copies leave it out."""
    return dataclasses.field(default=default, metadata={"saved": None})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(saved, unsaved))
class Record:
    """A frozen dataclass whose arrays are read-only.

    A subclass that names a ``tag`` can be saved. Each field is then declared with `saved` or
    `unsaved`, and holds plain data: numbers, text, arrays, pandas objects, other tagged records,
    and tuples, lists and dicts of those. What can be derived belongs in a property.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, *, tag: str | None = None) -> None:
        super().__init_subclass__()
        own_init = "__init__" in vars(cls)
        dataclasses.dataclass(frozen=True, eq=False, repr=False, init=not own_init)(cls)
        if tag is not None:
            RECORD_TYPES[tag] = cls

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        # Workers get the fields alone: caches can be large, or hold compiled functions.
        kept = (f.name for f in dataclasses.fields(self) if f.metadata.get("saved", True))
        return {name: getattr(self, name) for name in kept}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        fill(self, **fields)


def fill(record: Record, **fields: Any) -> None:
    """Give a record all of its fields at once, from a hand-written ``__init__``."""
    for field in dataclasses.fields(record):
        value = fields.pop(field.name, field.default)
        if value is dataclasses.MISSING:
            raise TypeError(f"{type(record).__name__} lacks its field {field.name}.")
        object.__setattr__(record, field.name, value)
    if fields:
        raise TypeError(f"{type(record).__name__} has no field {', '.join(fields)}.")
    record.__post_init__()


def restore(cls: type[RecordT], **fields: Any) -> RecordT:
    """A record from fields that have been checked before, without its ``__init__``."""
    record = object.__new__(cls)
    fill(record, **fields)
    return record


def replace(record: RecordT, **changes: Any) -> RecordT:
    """A copy with some fields changed, and nothing cached."""
    return restore(type(record), **record.__getstate__() | changes)


def saved_names(cls: type[Record]) -> dict[str, str]:
    """The attribute behind each name that the file format has for a tagged class."""
    return {name: f.name for f in dataclasses.fields(cls) if (name := f.metadata["saved"])}

"""What was understood of the data, gathered while a door reads them, for its results to print."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec

Arguments = ParamSpec("Arguments")

#: The key of ``DataFrame.attrs`` under which a frame carries the notes on its file.
FILE_NOTES = "file_notes"

_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


def note(text: str) -> None:
    """Tell the door that is reading data, if any is, how something was understood."""
    notes = _gathered.get()
    if notes is not None and text not in notes:
        notes.append(text)


def understood() -> tuple[str, ...]:
    """The notes so far, inside a function that is `taking_notes`."""
    return tuple(_gathered.get() or ())


def taking_notes(door: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Give each call of a door's ``__init__`` its own list of notes."""

    @wraps(door)
    def noting(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        token = _gathered.set([])
        try:
            door(*arguments, **keywords)
        finally:
            _gathered.reset(token)

    return noting

"""Checks on options, and the phrases that messages are built from."""

import math
import numbers
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError

_ambient: ContextVar[np.random.SeedSequence | None] = ContextVar("ambient", default=None)


def quote(value: Any) -> str:
    """A value as the user would type it."""
    value = value.item() if isinstance(value, np.generic) else value
    return f"{value:.10g}" if isinstance(value, float) else repr(value)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Values for a message, cut short if they are many."""
    quoted = [quote(value) for value in values]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def count(n: float, noun: str) -> str:
    """``"1 row"``, ``"2,000 rows"``."""
    plural = "" if n == 1 else "es" if noun.endswith("s") else "s"
    return f"{n:,.10g} {noun}{plural}"


def locate(column: pd.Series, bad: np.ndarray) -> str:
    """Where a column goes wrong: ``"has the value 9 in 14 rows (first: row 31)"``."""
    first = int(np.argmax(bad))
    value = column.iloc[first]
    if not pd.api.types.is_scalar(value):
        what, rows = f"has a {type(value).__name__} in place of one value", 1
    elif pd.isna(value):
        what, rows = "is missing", np.sum(bad & column.isna().to_numpy())
    else:
        text = column[bad].astype(str)
        what, rows = f"has the value {quote(value)}", (text == text.iloc[0]).sum()
    return f"{what} in {count(rows, 'row')} (first: row {quote(column.index[first])})"


def nearest(value: Any, valid: Iterable[Any]) -> Any:
    """The valid name of which ``value`` is a slip of the pen or a short form, or else None.

    Short names that differ in a letter, and names that differ in a number, are different things.
    """
    typed = _letters(value)
    ranked = []
    for name in valid:
        meant = _letters(name)
        matcher = SequenceMatcher(None, typed, meant)
        shorter, longer = sorted([typed, meant], key=len)
        swapped = sorted(typed) == sorted(meant) and matcher.ratio() > 0.65
        mistyped = len(longer) > 3 and matcher.ratio() >= 0.8
        cut_short = len(shorter) > 3 and longer.startswith(shorter)
        if _numbers_in(value) == _numbers_in(name) and (
            typed == meant or swapped or mistyped or cut_short
        ):
            ranked.append((matcher.ratio(), name))
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def suggest(value: Any, valid: Iterable[Any]) -> str:
    """The end of a message about an unknown name: a near spelling, if any, and the choices."""
    names = list(valid)
    near = nearest(value, names)
    guess = "" if near is None else f"Did you mean {quote(near)}? "
    return f"{guess}Choose from {listing(names, 15)}."


def choose(value: Any, valid: Iterable[str], what: str) -> str:
    """The valid option that ``value`` spells, in any case and with ``_`` or ``-``."""

    def plain(text: str) -> str:
        return text.strip().casefold().replace("_", "-").replace(" ", "-")

    options = {plain(option): option for option in valid}
    if isinstance(value, str) and plain(value) in options:
        return options[plain(value)]
    raise ModelError(f"Unknown {what} {quote(value)}. {suggest(value, options.values())}")


def whole_number(value: Any, what: str, low: int = 1, high: float = math.inf) -> int:
    """``value`` as an integer from ``low`` to ``high``."""
    if not _is_number(value) or value != int(value) or not low <= value <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ModelError(f"{what} must be a whole number {span}, not {quote(value)}.")
    return int(value)


def real_number(
    value: Any, what: str, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """``value`` as a finite float between the bounds, which it may equal if ``closed``."""
    if not _is_number(value) or not (low <= value <= high if closed else low < value < high):
        above, below = ("at least", "at most") if closed else ("above", "below")
        bounds = [f" {word} {x:g}" for word, x in ((above, low), (below, high)) if math.isfinite(x)]
        raise ModelError(f"{what} must be a number{' and'.join(bounds)}, not {quote(value)}.")
    return float(value)


def as_array(value: Any) -> np.ndarray:
    """``value`` as a new array of floats; or, if it is none, an empty one, which suits no shape."""
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)


def flag(value: Any, what: str) -> bool:
    """``value`` as True or False. Text such as ``"no"`` would count as true, so it is refused."""
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise ModelError(f"{what} must be True or False, not {quote(value)}.")
    return bool(value)


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """The root of the random streams for ``seed``: None, a whole number or a NumPy generator."""
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    if seed is None and (stream := _ambient.get()) is not None:
        return stream.spawn(1)[0]
    return np.random.SeedSequence(None if seed is None else whole_number(seed, "seed", 0))


@contextmanager
def seeded_by(stream: np.random.SeedSequence) -> Iterator[None]:
    """Inside, a call without a seed takes one from ``stream``, so that a study repeats exactly."""
    token = _ambient.set(stream)
    try:
        yield
    finally:
        _ambient.reset(token)


def generator(seed: Any) -> np.random.Generator:
    """A random generator for ``seed``. A generator is used as it is."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(seed_sequence(seed))


def _letters(name: Any) -> str:
    """A name without its case, its separators, doubled letters and zeros that pad a number."""
    return re.sub(r"[\s_.-]|([^\W\d])(?=\1)|(?<!\d)0+(?=\d)", "", str(name).casefold())


def _numbers_in(name: Any) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,18}", str(name))]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)

"""A table of item parameters with its items in the index, and one name for each kind of column."""

import re
from typing import Any

import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.frames import as_frame, clean_name, is_unnamed
from bayespsy.core.inputs.options import listing
from bayespsy.core.inputs.responses import MAX_CATEGORIES, MAX_ITEMS

_SYNONYMS = {
    "a": ("a1", "slope", "discrimination"),
    "b": ("location", "difficulty", "threshold"),
    "d": ("intercept",),
    "g": ("guessing", "asymptote"),
}
#: What programs print beside the parameters: errors, running numbers and blocks.
_BESIDE = r"(se|p#|block)\d*|se[a-dg]\d*|[a-dg]\d*se|(slope|location|guessing)se"
_KNOWN = r"model|[abcdgu]|logitg|(a|b|c|d|ak|tau)\d+"


def read_table(given: Any) -> pd.DataFrame:
    """The table as the user has it, with the items' names in its index."""
    frame = as_frame(given, "the table of item parameters")
    if plain(frame.index.name) in ("label", "name") and frame.index.name not in frame:
        frame = frame.reset_index()  # so that it comes before a column of running numbers
    names = {plain(name): name for name in frame}
    found = [names[x] for x in ("label", "name", "item") if x in names]
    found += [name for name in frame.columns[:1] if is_unnamed(name)]
    frame = frame.set_index(found[0]).drop(columns=found[1:]) if found else frame
    beside = [name for name in frame if re.fullmatch(_BESIDE, plain(name))]
    frame = frame.drop(columns=beside).dropna(how="all").rename(index=clean_name)
    if len(frame) > MAX_ITEMS or frame.shape[1] > 2 * MAX_CATEGORIES + 6:
        raise ModelError(f"The limits are {MAX_ITEMS:,} items and {MAX_CATEGORIES} categories.")
    if (repeated := frame.index.map(str).duplicated()).any():
        raise DataError(f"Items appear twice in the table: {listing(frame.index[repeated])}.")
    return frame


def standard_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The same columns as numbers, under their short names."""
    names = [short_name(name) for name in frame]
    if steps := [name for name in frame if re.fullmatch(r"step\d+", plain(name))]:
        raise ModelError(
            f"Programs mean different things by {listing(steps, 2)}. Name these columns b1, b2, "
            "... if they are the thresholds themselves; d1, d2, ... if a threshold is the location "
            "minus them, as in PARSCALE; or tau1, tau2, ... if it is the location plus them."
        )
    unknown = [x for x, name in zip(frame, names, strict=True) if not re.fullmatch(_KNOWN, name)]
    if unknown or len(set(names)) < len(names):
        raise ModelError(
            f"The table has the columns {listing(frame, 12)}. It takes a, b and c, or a, b1, b2, "
            "...; or the columns of mirt, flexMIRT or PARSCALE, each once. Rename or drop "
            f"{listing(unknown) or 'those that say the same'}."
        )
    pairs = zip(names, frame.items(), strict=True)
    return pd.DataFrame(
        {name: x.to_numpy() if name == "model" else as_numbers(x) for name, (_, x) in pairs},
        frame.index,
    )


def plain(name: Any) -> str:
    return re.sub(r"[\s._()-]", "", str(name).casefold())


def short_name(name: Any) -> str:
    text = re.sub(r"^(category|cat)(?=\d)", "d", plain(name))
    return next((short for short, longer in _SYNONYMS.items() if text in longer), text)


def numbered(frame: pd.DataFrame, letters: str, first: int = 1) -> list[str]:
    """The columns such as b1, b2, ..., which must leave no number out."""
    found = {name for name in frame if re.fullmatch(rf"{letters}\d+", name)}
    found -= {f"{letters}0"} if first else set()
    names = [f"{letters}{k + first}" for k in range(len(found))]
    if set(names) != found:
        raise ModelError(f"The table has {listing(sorted(found))}. Number them from {names[0]} on.")
    return names

"""From the parameters of mirt, flexMIRT and PARSCALE to slopes and thresholds.

Each row is read by the cells that it fills, so a table may mix item models.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array, Record
from bayespsy.equating.tables.columns import numbered

_SUMMED = ("gpcm", "pcm", "rsm")


class Reading(Record):
    """One way to find thresholds, and the rows for which it is right."""

    rows: Array
    #: From the table and the slopes: item by threshold.
    thresholds: Callable[[pd.DataFrame, Array], Array]
    words: str = ""
    #: The item model that the layout implies, if it does.
    model: str | None = None


class Layout(Record):
    """How a table is read. The first reading that holds for a row is its own."""

    readings: list[Reading]
    guessing: str | None

    def convert(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns a, b1, b2, ... and c."""
        a = frame["a"].to_numpy() if "a" in frame else np.ones(len(frame))
        with np.errstate(all="ignore"):
            found = [reading.thresholds(frame, a[:, None]) for reading in self.readings]
        b = np.full((len(frame), max(x.shape[1] for x in found)), np.nan)
        for reading, x in reversed(list(zip(self.readings, found, strict=True))):
            b[reading.rows] = np.nan
            b[reading.rows, : x.shape[1]] = x[reading.rows]
        columns = {"a": a} | {
            f"b{k}": x for k, x in enumerate(b.T, 1) if k == 1 or np.isfinite(x).any()
        }
        if self.guessing:
            c = frame[self.guessing].to_numpy()
            columns["c"] = np.nan_to_num(special.expit(c) if self.guessing == "logitg" else c)
        return pd.DataFrame(columns, frame.index)

    def models(self) -> Array:
        """For each row, the model that its layout implies, or None."""
        models = np.full(len(self.readings[0].rows), None)
        for reading in reversed(self.readings):
            models[reading.rows] = reading.model
        return models

    def notes(self) -> list[str]:
        words = dict.fromkeys(reading.words for reading in self.readings if reading.words)
        return [f"The table was read as {'; and as '.join(words)}."] if words else []


def is_own(frame: pd.DataFrame) -> bool:
    """Whether the table is laid out as a fit's ``items`` is."""
    own = all(re.fullmatch(r"model|a|b\d*|c", name) for name in frame)
    return own and ("b" in frame) != ("b1" in frame) and not _c_is_intercept(frame)


def read_layout(frame: pd.DataFrame, model: Any) -> Layout:
    """The layout of a table with standard columns. ``model`` is the user's, for ratings."""
    _refuse_other_models(frame)
    stated = frame["model"] if "model" in frame else pd.Series(model, frame.index, object)
    named = stated.map(lambda x: str(x).strip().casefold().split("+")[-1])
    summed, graded = named.isin(_SUMMED).to_numpy(), named.eq("grm").to_numpy()
    intercept = "c" if _c_is_intercept(frame) else "d"
    readings = [*_ratings(frame, summed, graded), *_binary(frame, intercept)]
    if not (readings := [reading for reading in readings if reading.rows.any()]):
        raise ModelError(
            f"The table has the columns {listing(frame)}, and no difficulties. It takes a, b and "
            "c, or a, b1, b2, ...; or the columns of mirt, flexMIRT or PARSCALE."
        )
    guesses = [x for x in ("g", "logitg", "c") if x in frame and x != intercept]
    return Layout(readings, guesses[0] if guesses else None)


def _has(frame: pd.DataFrame, name: str) -> Array:
    return frame[name].notna().to_numpy() if name in frame else np.zeros(len(frame), bool)


def _c_is_intercept(frame: pd.DataFrame) -> bool:
    """flexMIRT prints its intercept c = -a b beside b, and calls the guessing parameter g."""
    if "c" not in frame or "d" in frame:
        return False
    if {"g", "logitg", "c1"} & set(frame) or not {"b", "b1", "d1"} & set(frame):
        return True
    probabilities = frame["c"].dropna().between(0, 1, inclusive="left").all()
    both = "b" in frame and (not probabilities or frame["c"].std() > 0.02)
    return both and not _disagree(frame, "c").any()


def _disagree(frame: pd.DataFrame, intercept: str) -> Array:
    """The rows in which an intercept is not -a b, beyond what two decimals explain."""
    a, b = frame.get("a", 1), frame["b"]
    return ((frame[intercept] + a * b).abs() > 0.006 * (1 + np.abs(a) + b.abs())).to_numpy()


def _binary(frame: pd.DataFrame, intercept: str) -> list[Reading]:
    if {"b", intercept} <= set(frame) and (odd := _disagree(frame, intercept)).any():
        raise DataError(
            f"Item {frame.index[odd][0]!r} has both b and {intercept}, and the intercept is not "
            "-a b. Keep the one that is right; a guessing parameter is c, or g, but not both."
        )
    words = f"slopes and intercepts, with b = -{intercept} / a"
    by_intercept = _has(frame, intercept)
    return [
        Reading(by_intercept, lambda t, a: -t[[intercept]].to_numpy() / a, words),
        Reading(_has(frame, "b"), lambda t, a: t[["b"]].to_numpy()),
    ]


def _ratings(frame: pd.DataFrame, summed: Array, graded: Array) -> list[Reading]:
    b, c, d, tau = (numbered(frame, letters) for letters in ("b", "c", "d", "tau"))
    located, stepped = _has(frame, "b"), _has(frame, "d1")
    if (both := located & _has(frame, "b1") & _has(frame, "b2")).any():
        raise ModelError(
            f"Item {frame.index[both][0]!r} has a location b, and also b1, b2, .... If those are "
            "its thresholds, drop b. If a threshold is b minus them, name them d1, d2, ...; if it "
            "is b plus them, tau1, tau2, ...."
        )
    # mirt marks partial credit items by ak and d0. A table that has those marks its graded too.
    marked = _has(frame, "ak0") | _has(frame, "d0")
    cumulative = stepped & ~located & (marked | (summed & ~marked.any()))
    steps = _without_placeholders(frame[located & stepped], d, graded[located & stepped])
    last = np.zeros(len(frame), int)
    last[located & stepped] = steps[1]

    def from_steps(t: pd.DataFrame, a: Array) -> Array:
        found = t[["b"]].to_numpy() - t[steps[0]].to_numpy()
        return np.where(np.arange(len(steps[0])) < last[:, None], found, np.nan)

    def from_sums(t: pd.DataFrame, a: Array) -> Array:
        origin = t[["d0"]].fillna(0).to_numpy() if "d0" in t else 0
        return -np.diff(t[d].to_numpy(), prepend=origin) / a

    plus, minus = (f"a location and steps, with bₖ = b {x}" for x in ("+ tauₖ", "- dₖ"))
    return [
        Reading(
            _has(frame, "c1"),
            lambda t, a: -t[c].to_numpy() / a,
            "flexMIRT's graded intercepts, with bₖ = -cₖ / a",
            "grm",
        ),
        Reading(_has(frame, "b1") & ~_has(frame, "c1"), lambda t, a: t[b].to_numpy()),
        Reading(last > 0, from_steps, minus),
        Reading(
            located & _has(frame, "tau1"),
            lambda t, a: t[["b"]].to_numpy() + t[tau].to_numpy(),
            plus,
        ),
        Reading(
            cumulative,
            from_sums,
            "mirt's partial credit intercepts, with bₖ = (dₖ₋₁ - dₖ) / a",
            "gpcm",
        ),
        Reading(
            stepped & ~located & ~cumulative,
            lambda t, a: -t[d].to_numpy() / a,
            "mirt's graded intercepts, with bₖ = -dₖ / a",
            "grm" if marked.any() else None,
        ),
    ]


def _without_placeholders(
    frame: pd.DataFrame, names: list[str], graded: Array
) -> tuple[list[str], Array]:
    """The columns that are steps, and how many each row has.

    For partial credit items both programs print a zero for the lowest category, which has no step.
    PARSCALE ends a graded item's steps with a zero.
    """
    if frame.empty:
        return names, np.zeros(0, int)
    several = frame[names].notna().sum(axis=1) > 1
    if "d0" not in frame and several.any() and (frame.loc[several, "d1"] == 0).all():
        names = names[1:]
    steps = frame[names].to_numpy()
    sizes = np.isfinite(steps).sum(axis=1)
    padded = (sizes > 1) & (steps[np.arange(len(steps)), sizes - 1] == 0)
    centred = np.abs(np.nansum(steps, axis=1)) < 0.02
    if (doubtful := padded & ~(graded & centred) & np.nan_to_num(steps).any(axis=1)).any():
        raise ModelError(
            f"The last step of item {frame.index[doubtful][0]!r} is exactly 0, which may be a step "
            "or a filler. Leave a filler's cell empty; for a real step, write 1e-9."
        )
    return names, np.where(
        padded, np.max((np.abs(steps) > 0) * np.arange(1, len(names) + 1), axis=1), sizes
    )


def _refuse_other_models(frame: pd.DataFrame) -> None:
    further = [
        name for name in frame if re.fullmatch(r"a\d+", name) and frame[name].fillna(0).any()
    ]
    if further:
        raise ModelError(
            f"The table has the further slopes {listing(further)}. Only items of one dimension, "
            "with ordered categories, can be equated."
        )
    if "u" in frame and (low := frame["u"] < 1).any():
        raise ModelError(
            f"Item {frame.index[low][0]!r} has an upper asymptote u below 1, which no model here "
            "has. Calibrate it as a 3PL item."
        )
    scoring = frame[numbered(frame, "ak", 0)]
    if (odd := (scoring.notna() & (scoring != np.arange(scoring.shape[1]))).any(axis=1)).any():
        raise ModelError(
            f"Item {frame.index[odd][0]!r} is nominal: its ak are not 0, 1, 2, .... Calibrate it "
            'with itemtype "gpcm" or "graded".'
        )

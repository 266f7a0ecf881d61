"""Sources that need no model: unsmoothed frequencies, and items calibrated elsewhere."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.parameters import element_name
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.equating.item_batches import parameter_keys, thresholds
from bayespsy.equating.sources.source import Source, square_root
from bayespsy.irt.calibration import Items
from bayespsy.loglinear.scores import Scores

Key = tuple[str, str]
GROUP = [("ability_mean", ""), ("ability_sd", "")]


class Frequencies(Source, Record, tag="frequency-source"):
    """The estimates are the shares of the occupied cells."""

    totals: Scores = saved("scores")
    understood: tuple[str, ...] = saved("understood", default=())
    title = "Unsmoothed frequencies"

    @cached_property
    def estimate(self) -> Array:
        return self.totals.counts / self.persons

    @cached_property
    def persons(self) -> float:
        return float(self.totals.counts.sum())

    def values(self, vectors: Array) -> Array:
        cells = np.zeros((*vectors.shape[:-1], self.totals.frequencies.size))
        cells[..., self.totals.occupied] = vectors
        return cells.reshape(vectors.shape[:-1] + self.totals.shape)

    def factor(self, kind: str, resampling: Resampling) -> Array:
        # For proportions the sandwich is the multinomial covariance, and every jackknife is
        # n / (n - 1) times that.
        n = self.persons
        inflation = n / (n - 1) if kind.startswith("jackknife") else 1
        return np.sqrt(inflation * self.totals.counts)[:, None] * self._influence()

    def equations(self, kind: str) -> Equations:
        return _Proportions(self.totals.counts)

    def units(self) -> tuple[pd.DataFrame, Array, Array]:
        return pd.DataFrame(self.totals.outcomes), self.totals.counts, self._influence()

    def _influence(self) -> Array:
        return (np.eye(len(self.estimate)) - self.estimate) / self.persons

    def equals(self, other: Any) -> bool:
        return np.array_equal(self.totals.frequencies, other.totals.frequencies)

    def with_internal_anchor(self) -> Source:
        self.totals.refuse_unless_internal()
        return self

    def remarks(self) -> list[str]:
        return [*self.understood, *self.totals.notes()]


class _Proportions(Equations):
    """As much of the equations as a bootstrap needs."""

    def __init__(self, counts: Array) -> None:
        self.counts = counts

    def refit(self, counts: Array) -> Array:
        return counts / counts.sum(axis=1, keepdims=True)


class Banked(Source, Record, tag="item-parameter-source"):
    """The estimates are all a, all b, all c (even if zero), and the group's mean and sd."""

    items: Items = saved("items")
    covariance: Array | None = saved("covariance")
    persons: float | None = saved("persons")

    @cached_property
    def title(self) -> str:
        return f"{self.items.kind.upper()} item parameters"

    @cached_property
    def estimate(self) -> Array:
        items = self.items
        return np.r_[items.a, thresholds(items), items.c, items.mean, items.sd]

    def table(self) -> pd.DataFrame:
        return self.items.table(pd.Index(self.items.labels, name="item"))

    def values(self, vectors: Array) -> Items:
        items, size = self.items, len(self.items.labels)
        b = np.full(vectors.shape[:-1] + items.b.shape, np.nan)
        b[..., ~np.isnan(items.b)] = vectors[..., size : -size - 2]
        a, c = vectors[..., :size], vectors[..., -size - 2 : -2]
        return replace(items, a=a, b=b, c=c, mean=vectors[..., -2], sd=vectors[..., -1])

    def factor(self, kind: str, resampling: Resampling) -> Array | None:
        if kind != "model":
            return super().factor(kind, resampling)
        return None if self.covariance is None else square_root(self.covariance)

    def equals(self, other: Any) -> bool:
        same_items = self.table().equals(other.table())
        return same_items and np.array_equal(other.covariance, np.asarray(self.covariance))

    def remarks(self) -> list[str]:
        if np.all(self.items.a == 1) and self.items.sd == 1:
            return ["Every slope is 1. If this is a Rasch calibration, give its ability_sd."]
        return []


def read_covariance(given: Any, items: Items, has_c: bool, unstated: list[Key], D: float) -> Array:
    """The covariance of the whole estimate, with zeros for what is held fixed."""
    keys = [*parameter_keys(items), *(("c", label) for label in items.labels), *GROUP]
    if isinstance(given, pd.DataFrame) and given.index.nlevels == given.columns.nlevels == 2:
        square = given.reindex(columns=given.index)
        matrix = np.column_stack([as_numbers(x) for _, x in square.items()])
        rows = _match_labels(given.index, keys, unstated)
    else:
        matrix = np.column_stack([as_numbers(x) for _, x in as_frame(given, "cov").items()])
        size = len(keys) - 2 - (0 if has_c else len(items.labels))
        _refuse_wrong_shape(len(matrix), matrix.shape[1], size)
        rows = np.where(np.arange(len(keys)) < size, np.arange(len(keys)), -1)
    full = np.pad(matrix, (0, 1))[np.ix_(rows, rows)]
    missing = np.isnan(np.diag(full))
    if missing[rows >= 0].all():
        raise DataError("Every variance in cov is missing. Leave cov out.")
    full[missing] = full[:, missing] = 0
    _refuse_unless_covariance(full)
    on_boundary = [("c", label) for label, c in zip(items.labels, items.c, strict=True) if c < 1e-3]
    if held := [keys[i] for i in np.flatnonzero(missing) if keys[i] not in on_boundary]:
        names = listing(map(element_name, held))
        warn(DataWarning(f"cov lacks {names}. They are held fixed, so the SEE may be too small."))
    scale = np.array([D if name == "a" else 1 for name, _ in keys])
    return (full + full.T) / 2 * np.outer(scale, scale)


def _match_labels(index: pd.Index, keys: list[Key], unstated: list[Key]) -> Array:
    """Each key's row in a fit's covariance, or -1 if it was fixed. Tied values share a row."""
    places = {
        (name, part): i
        for i, (name, label) in enumerate(index)
        for part in [str(label), *str(label).split(" = ")]
    }
    if lacking := [name for name, label in unstated if (name, label) in places]:
        raise ModelError(
            f"cov comes from a fit that estimated {listing(lacking)}. Give the estimates as "
            "arguments of the same names, or equate the fit itself."
        )
    rows = np.array([places.get(key, places.get((key[0], ""), -1)) for key in keys])
    strays = [key for i, key in enumerate(index) if i not in rows]
    if strays and any(row < 0 and key[0] == "b" for row, key in zip(rows, keys, strict=True)):
        raise DataError(
            f"cov has {listing(map(element_name, strays), 3)}, which the table lacks, and lacks "
            "some of the table's items. Give both the same names."
        )
    return rows


def _refuse_wrong_shape(rows: int, width: int, size: int) -> None:
    message = f"cov must be {size} by {size}, ordered all a, all b, all c; it is {rows} by {width}."
    if (rows, width) == (size - 1, size):
        message += " Read a file without a header with header=None."
    elif (rows, width) == (size, size + 1):
        message += " Read a file with row names with index_col=0."
    if (rows, width) != (size, size):
        raise DataError(message)


def _refuse_unless_covariance(matrix: Array) -> None:
    sd = np.sqrt(np.abs(np.diag(matrix)))
    unit = np.where(sd > 0, sd, 1)
    scaled = matrix / np.outer(unit, unit)
    # The margins allow for a matrix that was rounded when it was written.
    if not np.allclose(scaled, scaled.T, atol=1e-3) or np.linalg.eigvalsh(scaled)[0] < -0.01:
        raise DataError(
            "cov is not a covariance matrix: it must be complete, symmetric and positive "
            "semi-definite. Export it again, whole and with more digits."
        )

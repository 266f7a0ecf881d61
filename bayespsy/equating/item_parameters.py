"""Item parameters that were calibrated elsewhere, as a source."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.results.display import Displayed
from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.frames import as_frame, clean_name, is_unnamed
from bayespsy.core.inputs.options import listing, real_number
from bayespsy.core.inputs.responses import MAX_CATEGORIES, MAX_ITEMS
from bayespsy.core.inference.parameters import element_name
from bayespsy.core.record import Array
from bayespsy.core.storage.files import Saved
from bayespsy.equating.item_scores import parameter_keys, thresholds
from bayespsy.equating.sources import Source, square_root
from bayespsy.irt.items import Items
from bayespsy.irt.simulate import read_items

Key = tuple[str, str]
_GROUP = [("ability_mean", ""), ("ability_sd", "")]


class ItemParameters(Displayed, Saved, Source, tag="item-parameters"):
    """Item parameters from another program, or from an earlier calibration.

    Parameters
    ----------
    table
        Indexed by item, with the columns ``a``, ``b`` and perhaps ``c``; for ratings ``a``,
        ``b1``, ``b2``, .... A fit's ``items`` is such a table.
    cov
        Their covariance, ordered all a, all b (item by item), all c, with c a probability. A
        fit's ``cov()`` is matched by its labels instead. A parameter whose row is missing is
        held fixed. Without a covariance the SEE is missing.
    n
        The number of persons in the calibration.
    model
        ``"grm"`` or ``"gpcm"``, for ratings.
    D
        The constant in logistic(D a (θ - b)). Give 1.7 for parameters on that scale.
    ability_mean, ability_sd
        The group's normal distribution of ability: by default 0 and 1, or that of the fit whose
        ``items`` these are. Rasch and anchored calibrations have others.

    Examples
    --------
    >>> table = pd.DataFrame({"a": [0.6, 1.0], "b": [-1.0, 0.5]}, index=["q1", "q2"])
    >>> bp.ItemParameters(table, n=800, D=1.7).items["a"].tolist()
    [1.02, 1.7]
    """

    _items: Items
    #: Of all a, all b, all c (even if they are zero), and the group's mean and sd.
    _covariance: Array | None
    n: float | None

    def __init__(
        self,
        table: Any,
        cov: Any = None,
        n: float | None = None,
        *,
        model: str | None = None,
        D: float = 1.0,
        ability_mean: float | None = None,
        ability_sd: float | None = None,
    ) -> None:
        frame, constant = _read_table(table), real_number(D, "D", 0)
        items = read_items(frame, model)
        stated = ability_mean is not None and ability_sd is not None
        known = (None, None) if stated else items.attached_group(table)
        pairs = zip((ability_mean, ability_sd), known, strict=True)
        mean, sd = (own if given is None else given for given, own in pairs)
        items = items._replace(
            kind="2pl" if model is None and "c" not in frame else items.kind,
            a=items.a * constant,
            mean=np.array(0.0 if mean is None else real_number(mean, "ability_mean")),
            sd=np.array(1.0 if sd is None else real_number(sd, "ability_sd", 0)),
        )
        if cov is not None:
            unstated = [key for key, x in zip(_GROUP, (mean, sd), strict=True) if x is None]
            scale = np.array([constant if name == "a" else 1 for name, _ in _keys(items)])
            cov = _read_covariance(cov, items, "c" in frame, unstated) * np.outer(scale, scale)
        self._set(_items=items, _covariance=cov, n=None if n is None else real_number(n, "n", 1))

    @property
    def items(self) -> pd.DataFrame:
        """Item by parameter, on the scale without the constant D."""
        return self._items.table(pd.Index(self._items.labels, name="item"))

    @property
    def _estimate(self) -> Array:
        items = self._items
        return np.r_[items.a, thresholds(items), items.c, items.mean, items.sd]

    @property
    def _persons(self) -> float | None:
        return self.n

    def _values(self, vectors: Array) -> Items:
        items, size = self._items, len(self._items.labels)
        b = np.full(vectors.shape[:-1] + items.b.shape, np.nan)
        b[..., ~np.isnan(items.b)] = vectors[..., size : -size - 2]
        a, c = vectors[..., :size], vectors[..., -size - 2 : -2]
        return items._replace(a=a, b=b, c=c, mean=vectors[..., -2], sd=vectors[..., -1])

    def _factor(self, kind: str, resampling: Resampling) -> Array | None:
        if kind != "model":
            raise _no_responses_error(kind)
        return None if self._covariance is None else square_root(self._covariance)

    def _resampled(self) -> Equations:
        raise _no_responses_error("bootstrap")

    def _equals(self, other: Any) -> bool:
        same_items = self.items.equals(other.items)
        return same_items and np.array_equal(other._covariance, np.asarray(self._covariance))

    def _name(self) -> str:
        return f"{self._items.kind.upper()} item parameters"

    _title = _name

    def _facts(self) -> dict[str, str]:
        return {
            "persons": "unknown" if self.n is None else f"{self.n:,.10g}",
            "ability": f"normal, mean {self._items.mean:.4g}, sd {self._items.sd:.4g}",
            "covariance": "none" if self._covariance is None else "given",
        }

    def _shown(self) -> pd.DataFrame:
        return self.items

    def _remarks(self) -> list[str]:
        rasch = np.all(self._items.a == 1) and self._items.sd == 1
        return ["Every slope is 1. If this is a Rasch calibration, give its ability_sd."] * int(
            rasch
        )

    _notes = _remarks


def _no_responses_error(kind: str) -> ModelError:
    return ModelError(
        f"see={kind!r} needs the responses, and ItemParameters has only the covariance that it "
        "was given. Drop see=, or equate fits."
    )


def _read_table(given: Any) -> pd.DataFrame:
    """The table with its columns in lower case, and the items' names in its index."""
    frame = as_frame(given, "the table of item parameters")
    first = frame.columns[0]
    if str(first).lower() == "item" or is_unnamed(first):
        frame = frame.set_index(first)
    frame = frame.dropna(how="all").rename(columns=lambda name: str(name).lower(), index=clean_name)
    if len(frame) > MAX_ITEMS or frame.shape[1] > MAX_CATEGORIES + 1:
        raise ModelError(f"The limits are {MAX_ITEMS:,} items and {MAX_CATEGORIES} categories.")
    if (repeated := frame.index.map(str).duplicated()).any():
        raise DataError(f"Items appear twice in the table: {listing(frame.index[repeated])}.")
    return frame


def _keys(items: Items) -> list[Key]:
    """The (parameter, label) of each element of the estimate."""
    return [*parameter_keys(items), *(("c", label) for label in items.labels), *_GROUP]


def _read_covariance(given: Any, items: Items, guessing: bool, unstated: list[Key]) -> Array:
    """The covariance of the whole estimate, with zeros for what is held fixed."""
    keys = _keys(items)
    if isinstance(given, pd.DataFrame) and given.index.nlevels == given.columns.nlevels == 2:
        matrix = np.column_stack(
            [as_numbers(x) for _, x in given.reindex(columns=given.index).items()]
        )
        rows = _match_labels(given.index, keys, unstated)
    else:
        matrix = np.column_stack([as_numbers(x) for _, x in as_frame(given, "cov").items()])
        size = len(keys) - 2 - (0 if guessing else len(items.labels))
        _refuse_wrong_shape(matrix.shape, size)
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
    return (full + full.T) / 2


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


def _refuse_wrong_shape(shape: tuple[int, ...], size: int) -> None:
    if shape != (size, size):
        hint = " Read a file without a header with header=None." * (shape == (size - 1, size))
        hint += " Read a file with row names with index_col=0." * (shape == (size, size + 1))
        raise DataError(
            f"cov must be {size} by {size}, ordered all a, all b, all c; it is {shape[0]} by "
            f"{shape[1]}.{hint}"
        )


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

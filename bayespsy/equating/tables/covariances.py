"""The covariance of a table's parameters: by its labels, or without any by position."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inference.parameters import element_name
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array
from bayespsy.equating.item_batches import parameter_keys
from bayespsy.equating.tables.labels import Cells
from bayespsy.irt.calibration import Items

Key = tuple[str, str]
GROUP = [("ability_mean", ""), ("ability_sd", "")]
_OF_A_FIT = {"a", "b", "c", "tau", "ability_mean", "ability_sd", "regression"}


def read_covariance(given: Any, items: Items, cells: Cells, unstated: list[Key], D: float) -> Array:
    """The covariance of the whole estimate, with zeros for what is held fixed."""
    keys = [*parameter_keys(items), *(("c", label) for label in items.labels), *GROUP]
    matrix, labels = _read_matrix(given)
    of_a_fit = (
        bool(labels)
        and cells.own
        and all(isinstance(x, tuple) and len(x) == 2 and x[0] in _OF_A_FIT for x in labels)
    )
    derivatives: Array | None
    if of_a_fit:
        derivatives = _of_a_fit(labels, items, keys, unstated)
    elif (derivatives := cells.derivatives(labels, items, GROUP[1] not in unstated)) is None:
        size = len(keys) - 2 - (0 if "c" in cells.frame else len(items.labels))
        _refuse_wrong_shape(len(matrix), matrix.shape[1], size)
        derivatives = np.eye(len(keys), size)
    missing, used = np.isnan(np.diag(matrix)), derivatives.any(axis=0)
    if missing[used].all():
        raise DataError("Every variance in cov is missing. Leave cov out.")
    kept = used & ~missing
    matrix = matrix[np.ix_(kept, kept)]
    _refuse_unless_covariance(matrix)
    lacking = derivatives[:, missing].any(axis=1)
    if not of_a_fit:
        # A fit leaves out only what it fixed. In another program's labels a gap may be a slip.
        varying = {
            "a": np.ptp(items.a) > 0,
            "b": True,
            "c": np.ptp(items.c[items.c > 0]) > 0 if items.c.any() else False,
        }
        lacking |= ~derivatives.any(axis=1) & np.array([varying.get(x, False) for x, _ in keys])
    on_boundary = [("c", label) for label, c in zip(items.labels, items.c, strict=True) if c < 1e-3]
    if held := [keys[i] for i in np.flatnonzero(lacking) if keys[i] not in on_boundary]:
        names = listing(map(element_name, held))
        warn(DataWarning(f"cov lacks {names}. They are held fixed, so the SEE may be too small."))
    scaled = derivatives[:, kept] * np.array([D if name == "a" else 1 for name, _ in keys])[:, None]
    return scaled @ (matrix + matrix.T) / 2 @ scaled.T


def _read_matrix(given: Any) -> tuple[Array, list[Any]]:
    """The numbers, and the labels of a square frame: those of its rows, or else of its columns."""
    labels: list[Any] = []
    if isinstance(given, pd.DataFrame) and given.shape[0] == given.shape[1]:
        named = [axis for axis in (given.index, given.columns) if axis.dtype.kind not in "iu"]
        labels = named[0].tolist() if named else []
        if given.index.is_unique and set(given.index) == set(given.columns):
            given = given.reindex(columns=given.index)
        given = given.set_axis(range(len(given))).set_axis(range(len(given)), axis=1)
    return np.column_stack([as_numbers(x) for _, x in as_frame(given, "cov").items()]), labels


def _of_a_fit(index: list[Key], items: Items, keys: list[Key], unstated: list[Key]) -> Array:
    """The vector by a fit's parameters. Fixed values have none, and tied values share one."""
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
    if any(name in dict(GROUP) and label for name, label in index) and (items.mean, items.sd) != (
        0,
        1,
    ):
        warn(
            DataWarning(
                "cov comes from a fit of several groups, and this group's mean and sd are held "
                "fixed, so the SEE may be wrong. Equate fit.form(items, group) instead."
            )
        )
    derivatives = np.zeros((len(keys), len(index)))
    steps = [i for i, (name, _) in enumerate(index) if name == "tau"]
    for row, (name, label) in zip(derivatives, keys, strict=True):
        item, _, threshold = label.rpartition(", ")
        if (place := places.get((name, label), places.get((name, "")))) is not None:
            row[place] = 1
        elif name == "b" and (name, item) in places:
            # A rating scale's threshold is the item's location plus a step. The steps sum to zero.
            row[places[name, item]] = 1
            row[steps] = (
                np.vstack([np.eye(len(steps)), -np.ones(len(steps))])[int(threshold) - 1]
                if steps
                else 0
            )
    strays = [
        key
        for key, used in zip(index, derivatives.any(axis=0), strict=True)
        if not used and key[0] in "abc"
    ]
    if strays and not derivatives[[name == "b" for name, _ in keys]].any(axis=1).all():
        raise DataError(
            f"cov has {listing(map(element_name, strays), 3)}, which the table lacks, and lacks "
            "some of the table's items. Give both the same names."
        )
    return derivatives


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

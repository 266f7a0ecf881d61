"""flexMIRT's file of parameters, which ends in -prm.txt and has no header.

A row starts with its kind (1 for an item, 0 for a group), a label, the group's number and the
number of dimensions. An item's goes on with its model, its number of categories and its parameters.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array

_GUESSING, _GRADED, _NOMINAL = 1, 2, 3
_NORMAL, _HISTOGRAM = 0, 1


def parameter_file(given: Any) -> pd.DataFrame | None:
    """The rows of such a file, from its path or from a frame without a header; or else None."""
    if isinstance(given, str | os.PathLike) and str(given).casefold().endswith("prm.txt"):
        lines = Path(given).read_text("utf-8-sig", "replace").splitlines()
        fields = (line.split("\t" if "\t" in line else None) for line in lines if line.strip())
        return pd.DataFrame([dict(enumerate(row)) for row in fields])
    bare = isinstance(given, pd.DataFrame) and given.columns.dtype.kind == "i"
    return given if bare and given.shape[1] > 7 and given.iloc[:, 0].isin([0, 1]).all() else None


def read_parameter_file(rows: pd.DataFrame) -> tuple[pd.DataFrame, float | None, float | None]:
    """The items in mirt's layout, and the group's mean and sd if the file has them."""
    if rows.shape[1] < 8:
        raise DataError("This is not a flexMIRT parameter file: its rows have too few fields.")
    cells = np.column_stack([as_numbers(x) for _, x in rows.drop(columns=rows.columns[1]).items()])
    kind, group, dimensions = cells.T[:3]
    if len(groups := np.unique(group)) > 1:
        raise ModelError(
            f"The file has the groups {listing(groups)}. Keep the rows of one, by the third field."
        )
    if (dimensions != 1).any():
        raise ModelError("The file has several dimensions. Only items of one can be equated.")
    labels = rows.iloc[:, 1].astype(str).str.strip()[kind == 1]
    items = pd.DataFrame(list(map(_item, labels, cells[kind == 1, 3:])), labels.to_numpy())
    for row in cells[kind == 0, 3:]:
        return items, *_mean_and_sd(row)
    return items, None, None


def _mean_and_sd(cells: Array) -> tuple[float, float]:
    """A group's row goes on with the shape of its distribution, and then its parameters."""
    shape = cells[0]
    if shape not in (_NORMAL, _HISTOGRAM):
        raise DataError(
            "The group's distribution is neither normal nor an empirical histogram. Delete the "
            "row that starts with 0 from a copy of the file, and give ability_mean and ability_sd."
        )
    # A histogram first gives the number of its points and the largest of them.
    mean, variance = cells[1:3] if shape == _NORMAL else cells[3:5]
    return mean, np.sqrt(variance)


def _item(label: str, cells: Array) -> dict[str, Any]:
    model, steps, values = cells[0], cells[1] - 1, cells[2:][~np.isnan(cells[2:])]
    if model == _GUESSING and len(values) == 3:
        return dict(zip(("logitg", "d", "a"), values, strict=True))
    if model == _GRADED and len(values) == steps + 1:
        intercepts = {f"c{k}": x for k, x in enumerate(values[:-1], 1)}
        return {"a": values[-1]} | (intercepts if steps > 1 else {"d": values[0]})
    # A partial credit item is a nominal one with trend contrasts, of which only the linear scores.
    if model == _NOMINAL and len(values) == 2 * steps + 3:
        (first, *scoring, a, second), gamma = np.split(values, [int(steps) + 3])
        if first == second == 0 and scoring[0] == 1 and not any(scoring[1:]):
            category = np.arange(steps + 1)
            trend = np.sin(np.pi * np.outer(category, np.arange(steps)) / steps)
            trend[:, 0] = category
            return {"a": a} | {f"d{k}": x for k, x in enumerate(trend @ gamma)}
    raise DataError(
        f"Item {label!r} is not a whole row of a 3PL, graded or GPC item with the default "
        "contrasts. Give its parameters in a table with a header."
    )

"""A measure across conditions."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import element_name
from bayespsy.core.inputs.options import quote, suggest
from bayespsy.core.results import plotting
from bayespsy.core.results.plotting import Axes

_MOST_IN_LEGEND = 16


def plot_measure(
    summary: pd.DataFrame,
    measure: str,
    x: str,
    parameter: Any,
    target: float | None,
    ax: Axes | None,
) -> Axes:
    """One line for each combination of what varies besides ``x``."""
    rows = _chosen(summary.reset_index(), parameter)
    others = [name for name in summary.index.names if name not in (x, "label")]
    varying = [name for name in others if rows[name].nunique() > 1]
    lines = list(rows.groupby(varying, sort=False)) if varying else [((), rows)]
    levels = list(rows[x].unique())
    ax = plotting.one_axes(ax)
    for number, (key, line) in enumerate(lines):
        shift = 0.25 * (number - (len(lines) - 1) / 2) / len(lines)
        parts = zip(varying, key, strict=True)
        label = ", ".join(v if k in ("name", "parameter") else f"{k} = {v}" for k, v in parts)
        where = np.array([levels.index(level) for level in line[x]]) + shift
        style = plotting.series_style(number)
        ax.errorbar(
            where,
            line[measure],
            1.96 * line[f"{measure}_mcse"],
            markersize=4,
            linewidth=1,
            label=label,
            **style,
        )
    if target is not None:
        ax.axhline(target, color=plotting.GREY, linewidth=0.8, linestyle="--")
    plotting.name_ticks(ax, "x", levels)
    title = rows["parameter"].iloc[0] if rows["parameter"].nunique() == 1 else ""
    ylabel = f"{measure}, with 95% Monte Carlo interval"
    return plotting.finish(ax, x, ylabel, title, legend=1 < len(lines) <= _MOST_IN_LEGEND)


def _chosen(rows: pd.DataFrame, parameter: Any) -> pd.DataFrame:
    """The rows of one parameter or of all, with the parameter and its label in one column."""
    rows = rows[rows["name"] != ""]
    names = pd.Series(
        map(element_name, zip(rows["parameter"], rows["label"], strict=True)), rows.index
    )
    wanted = element_name(parameter)
    keep = (names == wanted) | (rows["parameter"] == wanted) | (rows["label"] == wanted)
    if rows.empty:
        raise ModelError("Every replication failed, so there is nothing to plot.")
    if parameter is not None and not keep.any():
        raise ModelError(f"The study has no {quote(parameter)}. {suggest(wanted, names)}")
    return rows.assign(parameter=names)[keep | (parameter is None)]

"""The one style that all plots share. Matplotlib is imported when the first is drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import element_name
from bayespsy.core.record import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

#: Okabe and Ito's colour-blind-safe palette.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
GREY = "#777777"


def series_style(number: int) -> dict[str, Any]:
    """The colour and marker of a plot's n-th series."""
    return {"color": COLORS[number % len(COLORS)], "marker": MARKERS[number % len(MARKERS)]}


def one_axes(ax: Axes | None, size: tuple[float, float] = (6.5, 4.2)) -> Axes:
    """The user's axes, or new ones."""
    return panels(ax, 1, size=size)[0]


def panels(
    ax: Any, n: int, *, columns: int = 3, size: tuple[float, float] = (3.6, 3.0), **shared: Any
) -> Array:
    """A flat array of ``n`` axes: the user's, or a new grid with panels of this size."""
    if ax is not None:
        axes = np.ravel(np.array(ax, dtype=object))
        if len(axes) < n:
            raise ModelError(f"This plot has {n} panels: pass {n} axes as ax=, not {len(axes)}.")
        return axes[:n]
    import matplotlib.pyplot as plt

    columns = min(columns, n)
    rows = -(-n // columns)
    figsize = (size[0] * columns, size[1] * rows)
    _, grid = plt.subplots(
        rows, columns, figsize=figsize, squeeze=False, layout="constrained", **shared
    )
    for spare in grid.flat[n:]:
        spare.remove()
    return grid.ravel()[:n]


def name_ticks(ax: Axes, axis: str, names: Sequence[Any]) -> None:
    """Put names at 0, 1, ... of the axis ``"x"`` or ``"y"``, thinned out past 80."""
    step = -(-len(names) // 80)
    labels = [str(name) for name in names][::step]
    crowded = axis == "x" and sum(len(label) + 1 for label in labels) > 50
    getattr(ax, f"set_{axis}ticks")(
        range(0, len(names), step),
        labels,
        parse_math=False,
        rotation=90 if crowded else 0,
        fontsize=8 if len(labels) > 20 else None,
    )


def finish(
    ax: Axes,
    xlabel: str,
    ylabel: str,
    title: str = "",
    *,
    legend: bool = False,
    aside: bool = False,
) -> Axes:
    """Label the axes and apply the style. Users' text is shown as typed, never as TeX.

    Matplotlib does not keep a legend clear of intervals, so a plot of those sets it ``aside``.
    """
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title:
        ax.set_title(title, fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8", linewidth=0.6)
    ax.set_axisbelow(True)
    texts = [ax.xaxis.label, ax.yaxis.label, ax.title, *ax.texts]
    if legend:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if aside else {}
        texts += ax.legend(frameon=False, fontsize="small", **place).get_texts()
    for text in texts:
        text.set_parse_math(False)
    return ax


def forest(
    intervals: Mapping[str, pd.DataFrame], ax: Axes | None, xlabel: str, *, line: float | None = 0
) -> Axes:
    """Points with intervals, one row for each label and one colour for each named frame.

    A frame's first column is the point; it also has ``lower`` and ``upper``.
    """
    rows = list(dict.fromkeys(key for frame in intervals.values() for key in frame.index))
    names = [element_name(key) for key in rows]
    height = min(1.3 + len(rows) * (0.12 + 0.06 * len(intervals)), 22)
    ax = one_axes(ax, (6.5 + 0.07 * max(map(len, names)), max(height, 2.4)))
    place = {key: i for i, key in enumerate(rows)}
    for i, (name, frame) in enumerate(intervals.items()):
        shift = 0.6 * (i - (len(intervals) - 1) / 2) / len(intervals)
        y = np.array([place[key] for key in frame.index]) + shift
        style = series_style(i)
        ax.hlines(y, frame["lower"], frame["upper"], color=style["color"], linewidth=1.2)
        ax.plot(frame.iloc[:, 0], y, linestyle="none", markersize=4, label=name, **style)
    if line is not None:
        ax.axvline(line, color=GREY, linewidth=0.8, zorder=1)
    name_ticks(ax, "y", names)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    return finish(ax, xlabel, "parameter", legend=len(intervals) > 1, aside=True)

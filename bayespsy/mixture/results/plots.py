"""A mixture's plots. Each class keeps its colour and marker throughout."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.record import Array
from bayespsy.core.results import plotting
from bayespsy.core.results.plotting import Axes


def profiles(rows: pd.DataFrame, captions: list[str], ylabel: str, panels: bool, ax: Any) -> Any:
    """Item parameters by (class, item), with their intervals."""
    items, k = list(rows.xs(1).index), len(captions)
    axes = _item_panels(ax, k if panels else 1, items, 3.8 if panels else 8)
    for c, caption in enumerate(captions):
        own, style, panel = rows.xs(c + 1), plotting.series_style(c), axes[c if panels else 0]
        x = np.arange(len(items)) + (0 if panels else 0.4 * (c - (k - 1) / 2) / k)
        panel.vlines(x, own["lower"], own["upper"], color=style["color"], linewidth=1, alpha=0.7)
        panel.plot(x, own.iloc[:, 0], linewidth=1.2, markersize=4, label=caption, **style)
        if (open_ := own["lower"].isna().to_numpy()).any():
            hollow = style | {"markerfacecolor": "white", "linestyle": "none", "markersize": 6}
            panel.plot(x[open_], own.iloc[open_, 0], label=f"class {c + 1}, no interval", **hollow)
    for panel, caption in zip(axes, captions, strict=False):
        panel.axhline(0, color=plotting.GREY, linewidth=0.8, zorder=1)
        plotting.name_ticks(panel, "x", items)
        legend = len(panel.get_legend_handles_labels()[0]) > 1
        plotting.finish(
            panel, "item", ylabel, caption if panels else "", legend=legend, aside=not panels
        )
    return axes if panels else axes[0]


def thresholds(rows: pd.DataFrame, captions: list[str], ylabel: str, ax: Any) -> Array:
    """Thresholds by (class, item, threshold): a panel for each class, and a line for each number.

    One that has run off is drawn as an arrow at the edge, so that it does not flatten the others.
    """
    from matplotlib import colormaps

    place, items = pd.factorize(rows.xs(1).index.get_level_values("item"))
    height = rows.xs(1).index.get_level_values("threshold").to_numpy()
    axes, known = _item_panels(ax, len(captions), list(items), 4.4), rows.dropna(subset="lower")
    ends = (known if len(known) else rows).iloc[:, 0].agg(["min", "max"]).to_numpy()
    low, high = ends + np.array([-1, 1]) * (0.5 + 0.15 * np.ptp(ends))
    for c, (panel, caption) in enumerate(zip(axes, captions, strict=True)):
        for h in range(1, height.max() + 1):
            own, across = rows.xs(c + 1)[height == h], (h - 1) / (height.max() - 1)
            x, y = place[height == h] + 0.3 * (across - 0.5), own.iloc[:, 0].to_numpy()
            colour, open_ = colormaps["viridis"](0.85 * across), own["lower"].isna().to_numpy()
            style = plotting.series_style(h - 1) | {"color": colour, "markersize": 4}
            panel.vlines(x, own["lower"], own["upper"], color=colour, linewidth=1, alpha=0.7)
            panel.plot(x, np.where(open_, np.nan, y), lw=1.2, label=f"threshold {h}", **style)
            for marker, shown in {"^": y > high, "v": y < low, "o": y == y.clip(low, high)}.items():
                if (here := open_ & shown).any():
                    hollow = {"color": colour, "markerfacecolor": "white", "clip_on": False}
                    panel.plot(x[here], y.clip(low, high)[here], marker, **hollow)
        last = c == len(captions) - 1
        if last and len(known) < len(rows):
            panel.plot([], "o", color=plotting.GREY, markerfacecolor="white", label="no interval")
        panel.set_ylim(low, high)
        plotting.name_ticks(panel, "x", list(items))
        plotting.finish(panel, "item", ylabel, caption, legend=last, aside=True)
    return axes


def membership(values: Array, weights: Array, captions: list[str], root: bool, ax: Any) -> Array:
    """One histogram or rootogram for each column of person by class probabilities."""
    axes = plotting.panels(ax, len(captions), sharey=True)
    edges, assigned = np.linspace(0, 1, 21), values.argmax(axis=1)
    for c, (panel, caption) in enumerate(zip(axes, captions, strict=True)):
        colour = plotting.series_style(c)["color"]
        layers = {"all persons": ("#cccccc", 1), "assigned to it": (colour, assigned == c)}
        for label, (shade, counted) in layers.items():
            heights = np.histogram(values[:, c].clip(0, 1), edges, weights=weights * counted)[0]
            panel.bar(edges[:-1], heights, 0.047, align="edge", color=shade, label=label)
        if root:
            panel.set_yscale("function", functions=(_signed_root, _signed_square))
        ylabel = "persons (square-root scale)" if root else "persons"
        plotting.finish(panel, "membership probability", ylabel, caption, legend=c == 0)
    return axes


def probabilities(rows: pd.DataFrame, captions: list[str], ylabel: str, ax: Axes | None) -> Axes:
    """One line for each class, against the frame's index."""
    ax, named = plotting.one_axes(ax), rows.index.dtype.kind not in "fM" or len(rows) <= 2
    named = named and not (rows.index.dtype.kind == "i" and len(rows) > 20)
    x = np.arange(len(rows)) if named else rows.index.to_numpy()
    for c, caption in enumerate(captions):
        style = plotting.series_style(c)
        ax.plot(x, rows[c + 1], label=caption, ms=4, markevery=1 + len(rows) // 40, **style)
    if named:
        plotting.name_ticks(ax, "x", list(rows.index))
    ax.set_ylim(0, None)
    return plotting.finish(ax, str(rows.index.name), ylabel, legend=True)


def criteria(rows: pd.DataFrame, ax: Axes | None) -> Axes:
    """AIC, BIC and ICL against k, with the lowest of each ringed."""
    ax = plotting.one_axes(ax)
    for number, name in enumerate(("aic", "bic", "icl")):
        style = plotting.series_style(number)
        ax.plot(rows.index, rows[name], label=name.upper(), markersize=5, **style)
        ring = {"color": style["color"], "markerfacecolor": "none", "markersize": 13}
        ax.plot(rows[name].idxmin(), rows[name].min(), "o", **ring)
    ax.set_xticks(rows.index)
    return plotting.finish(ax, "number of classes", "criterion (lowest ringed)", legend=True)


def _item_panels(ax: Any, n: int, items: list[Any], least_width: float) -> Array:
    width = float(np.clip(1.5 + 0.16 * len(items), least_width, 15))
    size = (width, 3.8 + min(0.07 * max(len(str(item)) for item in items), 4))
    return plotting.panels(ax, n, columns=3 if len(items) <= 20 else 1, size=size, sharey=True)


def _signed_root(x: Array) -> Array:
    return np.sign(x) * np.sqrt(np.abs(x))


def _signed_square(x: Array) -> Array:
    return x * np.abs(x)

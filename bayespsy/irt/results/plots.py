"""Plots of item curves, of information, and of persons beside items."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import quote, suggest
from bayespsy.core.record import Array
from bayespsy.core.results import plotting
from bayespsy.core.results.plotting import Axes

_MOST_PANELS = 120
_LINES = ("-", "--", ":")
_LIMITS = ("lower", "upper")
#: Tables of one shape by name: ``estimate`` and, from a posterior, ``lower`` and ``upper``.
Limited = dict[str, pd.DataFrame]


def chosen_items(given: Any, index: pd.Index) -> list[Any]:
    """The items that ``given`` names: one, several, or all for None."""
    if given is None:
        return list(index)
    known = {str(name): name for name in index}
    names = list(given) if pd.api.types.is_list_like(given) else [given]
    for name in names or [given]:
        if str(name) not in known:
            raise ModelError(f"There is no item {quote(name)}. {suggest(name, index)}")
    return [known[name] for name in dict.fromkeys(map(str, names))]


def _item_panels(n: int, ax: Any) -> Array:
    if n > _MOST_PANELS:
        raise ModelError(f"A figure holds {_MOST_PANELS} items at most: choose some with items=.")
    columns = int(np.ceil(np.sqrt(n))) if n > 3 else 3
    return plotting.panels(ax, n, columns=columns, size=(3.8, 3.2) if n <= 4 else (2.5, 2.1))


def _line_style(number: int) -> dict[str, Any]:
    colors = len(plotting.COLORS)
    return {"color": plotting.COLORS[number % colors], "linestyle": _LINES[number // colors % 3]}


def _band(ax: Axes, parts: Limited, column: Any, color: str) -> None:
    if "lower" in parts:
        lower, upper = parts["lower"][column], parts["upper"][column]
        ax.fill_between(lower.index, lower, upper, color=color, alpha=0.2, linewidth=0)


def item_curves(curves: Limited, observed: pd.DataFrame, items: list[Any], ax: Any) -> Any:
    """A panel for each item. A binary item shows only its upper category."""
    axes = _item_panels(len(items), ax)
    named = 0
    for item, panel in zip(items, axes, strict=True):
        own = {name: x.xs(item, axis=1, level=0) for name, x in curves.items()}
        lines, points = own["estimate"], observed[observed["item"] == item]
        rated = lines.shape[1] > 2
        for category in lines.columns[0 if rated else 1 :]:
            style = plotting.series_style(category if rated else 0)
            dots = points[points["category"] == category]
            label = f"score {category}" if rated else "model"
            panel.plot(lines[category], color=style["color"], label=label)
            _band(panel, own, category, style["color"])
            area = 6 + 30 * dots["persons"] / dots["persons"].max()
            label = "_" if rated else "observed"
            panel.scatter(dots["ability"], dots["observed"], area, label=label, **style)
        panel.set_ylim(-0.03, 1.03)
        legend, named = named < lines.shape[1] <= 7, max(named, lines.shape[1])
        title = textwrap.fill(str(item), 26)
        plotting.finish(panel, "ability", "probability", title, legend=legend)
    return axes if len(axes) > 1 else axes[0]


def information(parts: Limited, whose: str, ax: Axes | None) -> Axes:
    """A line for each column, which a legend names while the lines can be told apart."""
    ax, colors, curves = plotting.one_axes(ax), len(plotting.COLORS), parts["estimate"]
    named = curves.shape[1] <= colors * len(_LINES)
    for number, (name, curve) in enumerate(curves.items()):
        style = _line_style(number if named else 0)
        # The space keeps Matplotlib from dropping a name that starts with an underscore.
        ax.plot(curve, alpha=1 if named else 0.5, label=f" {name}", **style)
        _band(ax, parts, name, style["color"])
    ax.set_ylim(bottom=0)
    plotting.finish(ax, "ability", f"{whose} information", legend=named and whose == "item")
    if (legend := ax.get_legend()) and curves.shape[1] > 4:
        legend.set(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def group_curves(curves: pd.DataFrame, groups: tuple[Any, ...], ax: Any) -> Any:
    """A panel for each item, with a line for each group."""
    by_item = curves.groupby("item", sort=False)
    axes, named = _item_panels(len(by_item), ax), set[Any]()
    for (item, rows), panel in zip(by_item, axes, strict=True):
        for group, line in rows.groupby("group", sort=False):
            style, line = _line_style(groups.index(group)), line.set_index("ability")
            panel.plot(line["expected"], label=f" {group}", **style)
            limits = {name: line[name].to_frame("score") for name in line if name in _LIMITS}
            _band(panel, limits, "score", style["color"])
        legend, named = not named >= set(rows["group"]), named | set(rows["group"])
        title = textwrap.fill(str(item), 26)
        plotting.finish(panel, "ability", "expected score", title, legend=legend)
    return axes if len(axes) > 1 else axes[0]


def wright_map(theta: Array, counts: dict[Any, Array], thresholds: pd.DataFrame, ax: Any) -> Any:
    """The persons of each group on the left, and the items in order of difficulty on the right."""
    width = float(np.clip(2.5 + 0.09 * len(thresholds), 4, 9))
    left, right = axes = plotting.panels(ax, 2, size=(width, 5), sharey=True, width_ratios=[1, 3])
    edges = np.histogram_bin_edges(theta, 25)
    for number, (group, weights) in enumerate(counts.items()):
        persons, style = np.histogram(theta, edges, weights=weights)[0], _line_style(number)
        shape = {"orientation": "horizontal", "fill": len(counts) == 1}
        left.stairs(persons, edges, label=f" {group}", **shape, **style)
    left.invert_xaxis()
    ordered = thresholds.iloc[np.argsort(thresholds.mean(axis=1).to_numpy(), kind="stable")]
    places = np.arange(len(ordered))
    right.vlines(places, ordered.min(axis=1), ordered.max(axis=1), color=plotting.GREY, lw=0.8)
    for number, (category, column) in enumerate(ordered.items()):
        style = plotting.series_style(number) | {"linestyle": "none", "markersize": 5}
        right.plot(places, column.to_numpy(), label=f"score {category} or more", **style)
    plotting.name_ticks(right, "x", list(ordered.index))
    # A threshold on the boundary would squeeze all others together.
    reach = 1.5 * np.ptp(edges)
    near = ordered.to_numpy()[np.abs(ordered.to_numpy() - edges.mean()) < reach]
    low, high = np.quantile(np.r_[edges, near], [0, 1]) + 0.02 * reach * np.array([-1, 1])
    for panel in axes:
        panel.set_ylim(low, high)
    plotting.finish(left, "persons", "ability", legend=len(counts) > 1)
    plotting.finish(right, "item", "threshold", legend=1 < thresholds.shape[1] <= 7)
    return axes

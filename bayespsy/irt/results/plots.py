"""Plots of item curves and of information."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import quote, suggest
from bayespsy.core.results import plotting
from bayespsy.core.results.plotting import Axes

_MOST_PANELS = 120
_LINES = ("-", "--", ":")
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


def _band(ax: Axes, parts: Limited, column: Any, color: str) -> None:
    if "lower" in parts:
        lower, upper = parts["lower"][column], parts["upper"][column]
        ax.fill_between(lower.index, lower, upper, color=color, alpha=0.2, linewidth=0)


def item_curves(curves: Limited, observed: pd.DataFrame, items: list[Any], ax: Any) -> Any:
    """A panel for each item. A binary item shows only its upper category."""
    if len(items) > _MOST_PANELS:
        raise ModelError(f"A figure holds {_MOST_PANELS} items at most: choose some with items=.")
    columns = int(np.ceil(np.sqrt(len(items)))) if len(items) > 3 else 3
    size = (3.8, 3.2) if len(items) <= 4 else (2.5, 2.1)
    axes = plotting.panels(ax, len(items), columns=columns, size=size)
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
        color = plotting.COLORS[number % colors if named else 0]
        style = _LINES[number // colors if named else 0]
        # The space keeps Matplotlib from dropping a name that starts with an underscore.
        ax.plot(curve, style, color=color, alpha=1 if named else 0.5, label=f" {name}")
        _band(ax, parts, name, color)
    ax.set_ylim(bottom=0)
    plotting.finish(ax, "ability", f"{whose} information", legend=named and whose == "item")
    if (legend := ax.get_legend()) and curves.shape[1] > 4:
        legend.set(loc="upper left", bbox_to_anchor=(1, 1))
    return ax

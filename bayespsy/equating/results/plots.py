"""Plots of equating functions and of anchor items."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inputs.options import choose
from bayespsy.core.results import plotting
from bayespsy.core.results.plotting import GREY, Axes

_FUNCTION_LABELS = {
    "equated": "equated score on Y",
    "shift": "equated score less score on X",
    "see": "standard error of equating",
}
_PARAMETER_LABELS = {"b": "difficulty", "a": "discrimination"}
_MOST_NAMED = 8
_POINTS: dict[str, Any] = {"ls": "", "ms": 4, "lw": 1}
_GUIDE: dict[str, Any] = {"color": GREY, "lw": 0.8, "ls": "--"}


def functions(
    tables: Mapping[str, pd.DataFrame], what: str | None, default: tuple[str, ...], ax: Any
) -> Any:
    """Named equating tables: the functions with their bands, or their errors."""
    panels = _panels(what, default, _FUNCTION_LABELS, ax)
    for number, (kind, panel) in enumerate(panels.items()):
        for i, (name, rows) in enumerate(tables.items()):
            _function(panel, kind, rows, name, plotting.series_style(i))
        if kind == "see":
            panel.set_ylim(0, 1.05 * max(panel.get_ylim()))
        else:
            panel.axline((0, 0), slope=kind == "equated", **_GUIDE)
        panel.locator_params(axis="x", integer=True)
        legend = number == 0 and any(tables)
        plotting.finish(panel, "score on X", _FUNCTION_LABELS[kind], legend=legend)
    return _returned(panels)


def difference(rows: pd.DataFrame, versus: str, ax: Axes | None) -> Axes:
    """A difference between equatings, over the band that chance would keep it in."""
    ax, band = plotting.one_axes(ax), 2 * rows["see"]
    ax.fill_between(rows.index, -band, band, fc=GREY, alpha=0.25, label="±2 standard errors")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(rows["difference"], markersize=4, label="difference", **plotting.series_style(0))
    ax.locator_params(axis="x", integer=True)
    return plotting.finish(ax, "score on X", f"difference from the {versus}", legend=True)


def anchor_items(rows: pd.DataFrame, parameter: str | None, ax: Any) -> Any:
    """Q's estimates against P's, on one scale. Those that drift are marked and named."""
    panels = _panels(parameter, tuple(_PARAMETER_LABELS), _PARAMETER_LABELS, ax)
    for name, panel in panels.items():
        own, label = rows.xs(name), _PARAMETER_LABELS[name]
        panel.axline((own["p"].mean(),) * 2, slope=1, **_GUIDE)
        for drifts, part in own.groupby("drifts"):
            style = plotting.series_style(int(drifts))
            style.update(_POINTS, label="drifts" if drifts else "steady")
            panel.errorbar(part["p"], part["q"], 2 * part["se"].fillna(0), **style)
        for item in own.loc[own["drifts"], "z"].abs().nlargest(_MOST_NAMED).index:
            place = own.loc[item, ["p", "q"]]
            panel.annotate(item, place, (5, 0), textcoords="offset points", fontsize="small")
        labels = f"{label} in P", f"{label} in Q, on P's scale"
        plotting.finish(panel, *labels, legend=own["drifts"].any())
    return _returned(panels)


def drift(rows: pd.DataFrame, ax: Axes | None) -> Axes:
    """Each common item's shift. Those that drift, and those that are excluded, are marked."""
    ax = plotting.one_axes(ax, (max(6.5, min(0.18 * len(rows), 14)), 4.2))
    kinds = np.select([rows["excluded"], rows["drifts"]], ["excluded", "drifts"], "steady")
    ax.axhline(0, **_GUIDE)
    for number, kind in enumerate(("steady", "drifts", "excluded")):
        if (own := np.flatnonzero(kinds == kind)).size:
            style = plotting.series_style(number) | _POINTS
            style["label"] = kind
            ax.errorbar(own, rows["shift"].iloc[own], 2 * rows["se"].iloc[own].fillna(0), **style)
    plotting.name_ticks(ax, "x", list(rows.index))
    return plotting.finish(ax, "item", "harder in Q, in logits", legend=any(kinds != "steady"))


def forms(rows: pd.DataFrame, ax: Any) -> Any:
    """Each form's A and B, with two standard errors to each side."""
    panels = _panels(None, ("B", "A"), (), ax)
    for name, panel in panels.items():
        style = plotting.series_style(0) | _POINTS
        panel.axhline(float(name == "A"), **_GUIDE)
        panel.errorbar(range(len(rows)), rows[name], 2 * rows[f"{name}_se"].fillna(0), **style)
        plotting.name_ticks(panel, "x", list(rows.index))
        plotting.finish(panel, "form", f"{name}, onto the base")
    return _returned(panels)


def _function(ax: Axes, kind: str, rows: pd.DataFrame, name: str, style: dict[str, Any]) -> None:
    line: dict[str, Any] = style | {"ms": 3 if len(rows) <= 61 else 0, "lw": 1.2, "label": name}
    if kind == "see":
        ax.plot(rows["see"], **line)
        return
    shown = rows.sub(rows.index, axis=0) if kind == "shift" else rows
    ax.plot(shown["equated"], **line)
    ax.fill_between(rows.index, shown["lower"], shown["upper"], fc=style["color"], alpha=0.15)


def _panels(
    what: str | None, default: tuple[str, ...], valid: Iterable[str], ax: Any
) -> dict[str, Axes]:
    """Axes for the one kind asked for, or for as many of the default kinds as ``ax`` has."""
    kinds = default if what is None else (choose(what, valid, "plot"),)
    kinds = kinds if ax is None else kinds[: np.size(ax)]
    size = (4.6, 3.8) if len(kinds) > 1 else (6.5, 4.2)
    return dict(zip(kinds, plotting.panels(ax, len(kinds), size=size), strict=True))


def _returned(panels: Mapping[str, Axes]) -> Any:
    axes = np.array(list(panels.values()), dtype=object)
    return axes if len(axes) > 1 else axes[0]

"""Draw the tables of a GEE's results."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.core.results import plotting
from bayespsy.core.results.plotting import Axes
from bayespsy.gee.inputs.panel import Panel
from bayespsy.gee.spec import Spec


def correlation(rows: pd.DataFrame, panel: Panel, ax: Axes | None) -> Axes:
    clock = np.arange(len(panel.time_labels)) if panel.clock is None else panel.clock
    ends = [panel.time_labels.get_indexer(rows.index.get_level_values(i)) for i in (0, 1)]
    lags, ylabel = clock[ends[1]] - clock[ends[0]], "correlation of residuals at two times"
    ax, color = plotting.one_axes(ax), plotting.COLORS[1]
    ax.axhline(0, color=plotting.GREY, linewidth=0.8)
    sizes, style = 8 + 32 * rows["pairs"] / rows["pairs"].max(), plotting.series_style(0)
    ax.scatter(lags, rows["observed"], sizes, alpha=0.6, label="observed", **style)
    working = rows["working"].groupby(lags).agg(["min", "max"])
    if np.allclose(working["min"], working["max"]) and len(working) > 1:
        ax.plot(working["min"], color=color, label="working")
    else:
        ax.plot(lags, rows["working"], "_", markersize=14, color=color, label="working")
    ax.locator_params("x", integer=bool((lags == lags.round()).all()))
    unit = "days" if panel.time_labels.dtype.kind in "mM" else panel.time_name or "visits"
    return plotting.finish(ax, f"lag ({unit})", ylabel, legend=True)


def influence(rows: pd.DataFrame, named: int, ax: Axes | None) -> Axes:
    ax, style = plotting.one_axes(ax), plotting.series_style(0)
    ax.scatter(rows["leverage"], rows["cooks_distance"], 18, alpha=0.6, **style)
    above: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
    for key, row in rows.nlargest(named, "cooks_distance").iterrows():
        parts = zip(rows.index.names, key if isinstance(key, tuple) else [key], strict=True)
        name = ", ".join(f"{n} {x}" for n, x in parts)
        ax.annotate(name, (row["leverage"], row["cooks_distance"]), fontsize="small", **above)
    ax.margins(0.12)
    ax.set_ylim(bottom=0)
    return plotting.finish(ax, "leverage of the cluster", "Cook's distance")


def means(rows: pd.DataFrame, spec: Spec, on_link: bool, level: float, ax: Any) -> Any:
    """Marginal means. An outcome in categories has a panel for each."""
    name, interval = spec.outcome.name, f"{100 * level:g}% intervals"
    what = spec.link if on_link and spec.link != "identity" else "mean"
    if not spec.outcome.levels:
        event = spec.outcome.coding.removeprefix("the event is ")
        if event != spec.outcome.coding and spec.outcome.trials is None:
            name, what = f"{name} = {event}", "probability" if what == "mean" else what
        title = f"Marginal means, with {interval}"
        return _lines(rows, f"{what} of {name}", title, plotting.one_axes(ax), True)
    categories = rows.index.get_level_values(-1).unique()
    axes = plotting.panels(ax, len(categories), size=(4.2, 3.4), sharey=True)
    sign = "≤" if on_link and spec.cuts else "="
    for category, own in zip(categories, axes, strict=True):
        label = f"{what if on_link else 'probability'}, with {interval}"
        title = f"{name} {sign} {category}"
        _lines(rows.xs(category, level=-1), label, title, own, own is axes[-1])
    return axes


def _lines(rows: pd.DataFrame, ylabel: str, title: str, ax: Axes, legend: bool) -> Axes:
    if rows.index.nlevels > 2:
        raise ModelError("The plot takes one variable as by=. Set the others with at=.")
    along, several = rows.index.get_level_values(0).unique(), rows.index.nlevels == 2
    x = _positions(along, ax) if several else _positions(along.astype(str), ax)
    series = rows.index.get_level_values(-1).unique() if several else [None]
    gap = 0.08 * np.diff(np.sort(x)).min(initial=np.ptp(x) or 1)
    for i, value in enumerate(series):
        own, style = rows.xs(value, level=1) if several else rows, plotting.series_style(i)
        shifted = x + gap * (i - (len(series) - 1) / 2)
        ax.vlines(shifted, own["lower"], own["upper"], color=style["color"], linewidth=1.2)
        label, line = f"{rows.index.names[-1]} = {value}", "-" if several else "none"
        ax.plot(shifted, own.iloc[:, 0], linestyle=line, markersize=5, label=label, **style)
    ax.margins(x=0.06 if several else 0.3)
    return plotting.finish(
        ax, str(along.name), ylabel, title, legend=legend and several, aside=True
    )


def weights(inverse: Array, panel: Panel, ax: Axes | None) -> Axes:
    """A box for the weights of those seen at each visit, from a table of cluster by visit."""
    ax, color = plotting.one_axes(ax), plotting.COLORS[0]
    ax.boxplot(
        [own[own > 0] for own in inverse.T],
        positions=range(inverse.shape[1]),
        medianprops={"color": color, "linewidth": 1.5},
        flierprops={"markersize": 3, "markeredgecolor": color},
    )
    plotting.name_ticks(ax, "x", list(panel.time_labels))
    if inverse.max() > 20:
        ax.set_yscale("log")
    return plotting.finish(ax, str(panel.time_name), "weight: 1 / probability of being seen")


def _positions(values: pd.Index, ax: Axes) -> Array:
    """Numbers lie at their values, and labels at 0, 1, …."""
    if values.dtype.kind not in "if":
        plotting.name_ticks(ax, "x", list(values))
        return np.arange(len(values), dtype=float)
    if len(values) <= 15:
        ax.set_xticks(values.to_numpy(float))
    return values.to_numpy(float)

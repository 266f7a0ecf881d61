"""Plots of smoothed score distributions."""

import pandas as pd

from bayespsy.core.results import plotting
from bayespsy.core.results.plotting import Axes


def frequencies(rows: pd.DataFrame, ax: Axes | None) -> Axes:
    """Observed points and fitted lines, with a band if the rows have one."""
    ax = plotting.one_axes(ax)
    for i, name in enumerate(rows.index.unique(0)):
        own, style = rows.xs(name), plotting.series_style(i)
        ax.plot(own["observed"], linestyle="none", markersize=4, label=f"observed {name}", **style)
        ax.plot(own["fitted"], color=style["color"], label=f"fitted {name}")
        if "lower" in own:
            ax.fill_between(own.index, own["lower"], own["upper"], fc=style["color"], alpha=0.2)
    ax.locator_params(axis="x", integer=True)
    return plotting.finish(ax, "score", "persons", legend=True)


def residuals(rows: pd.DataFrame, ax: Axes | None) -> Axes:
    """Residuals by score, between lines at ±2."""
    ax = plotting.one_axes(ax)
    for height in (-2, 0, 2):
        ax.axhline(height, color=plotting.GREY, linewidth=0.8, linestyle="--" if height else "-")
    for i, name in enumerate(rows.index.unique(0)):
        style = plotting.series_style(i)
        ax.plot(rows.xs(name)["residual"], lw=0.6, markersize=4, label=f"on {name}", **style)
    ax.locator_params(axis="x", integer=True)
    ax.margins(y=0.2)
    return plotting.finish(ax, "score", "Freeman–Tukey residual", legend=True)


def criteria(rows: pd.DataFrame, ax: Axes | None) -> Axes:
    """Each candidate's AIC and BIC above the lowest, on a scale that opens up small gaps."""
    ax = plotting.one_axes(ax, (max(6.5, min(0.16 * len(rows), 14)), 4.2))
    for i, name in enumerate(("aic", "bic")):
        gaps = (rows[name] - rows[name].min()).to_numpy()
        ax.plot(gaps, linewidth=0.8, label=name.upper(), **plotting.series_style(i))
    ax.set_yscale("symlog", linthresh=10)
    ax.yaxis.set_major_formatter("{x:g}")
    plotting.name_ticks(ax, "x", list(rows.index))
    return plotting.finish(ax, ", ".join(rows.index.names), "above the lowest", legend=True)

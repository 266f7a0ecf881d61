"""Plots of a GEE's residual correlations and of its clusters' influence."""


from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespsy.core.results import plotting
from bayespsy.core.record import Array

from bayespsy.core.results.plotting import Axes



def correlation(rows: pd.DataFrame, lags: Array, xlabel: str, ax: Axes | None) -> Axes:
    ax = plotting.one_axes(ax)
    ax.axhline(0, color=plotting.GREY, linewidth=0.8)
    sizes = 8 + 32 * rows["pairs"] / rows["pairs"].max()
    ax.scatter(
        lags, rows["observed"], sizes, alpha=0.6, label="observed", **plotting.series_style(0)
    )
    working = rows["working"].groupby(lags).agg(["min", "max"])
    if np.allclose(working["min"], working["max"]) and len(working) > 1:
        ax.plot(working["min"], color=plotting.COLORS[1], label="working")
    else:
        ax.plot(
            lags, rows["working"], "_", markersize=14, color=plotting.COLORS[1], label="working"
        )
    ax.locator_params("x", integer=bool((lags == lags.round()).all()))
    return plotting.finish(ax, xlabel, "correlation of residuals at two times", legend=True)


def influence(rows: pd.DataFrame, named: int, ax: Axes | None) -> Axes:
    ax = plotting.one_axes(ax)
    ax.scatter(rows["leverage"], rows["cooks_distance"], 18, alpha=0.6, **plotting.series_style(0))
    for key, row in rows.nlargest(named, "cooks_distance").iterrows():
        parts = zip(rows.index.names, key if isinstance(key, tuple) else [key], strict=True)
        name, place = (
            ", ".join(f"{n} {x}" for n, x in parts),
            (row["leverage"], row["cooks_distance"]),
        )
        ax.annotate(name, place, (0, 5), textcoords="offset points", ha="center", fontsize="small")
    ax.margins(0.12)
    ax.set_ylim(bottom=0)
    return plotting.finish(ax, "leverage of the cluster", "Cook's distance")

"""Write the table and the figure of docs/validation.md from the results in coverage.csv."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from validation.intervals.coverage import BAND, DESIGNS, SECTIONS

RESULTS = Path(__file__).with_name("coverage.csv")
PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
MARK = "<!-- python -m validation.page -->\n"
HEADER = [
    "| design | interval | data sets | coverage, % | by parameter | error over spread |",
    "|---|---|---|---|---|---|",
]
#: The designs and intervals that cover too seldom, as the page and the guides say.
SHORT = {
    ("irt.2pl", "EAP, at −2, 0 and 2"),
    ("irt.2pl", "MAP, at −2, 0 and 2"),
    ("irt.3pl", "Wald"),
    ("irt.3pl_mode", "Laplace"),
    ("equating.eg", "unsmoothed equipercentile"),
    ("equating.sg", "unsmoothed equipercentile"),
    ("equating.anchor", "unsmoothed equipercentile"),
    ("equating.kernels", "unsmoothed kernel"),
    ("equating.kernels", "uniform kernel"),
    ("equating.kernels", "uniform kernel, bandwidth 1.5"),
    ("gee.clusters_10", "sandwich"),
    ("gee.clusters_20", "sandwich"),
    ("gee.wedge", "sandwich"),
}


def results():
    rows = pd.read_csv(RESULTS)
    return rows.sort_values("design", key=lambda x: x.map(list(DESIGNS).index), kind="stable")


def accounted_for(row):
    short = row.below > 0 or row.uniform < 0.01
    return not short or (row.design, row.interval) in SHORT


def span(low, high, form):
    return "" if np.isnan(low) else "–".join(dict.fromkeys(f"{x:{form}}" for x in (low, high)))


def line(row):
    by_parameter = span(100 * row.lowest, 100 * row.highest, ".1f")
    if row.below:
        by_parameter = f"**{by_parameter}**"
    elif row.above:
        by_parameter = f"*{by_parameter}*"
    ranks = "" if np.isnan(row.uniform) else f"ranks: p = {row.uniform:.2f}"
    cells = [
        DESIGNS[row.design].title,
        row.interval,
        f"{row.drawn:,}" + (f" − {row.drawn - row.used:,}" if row.used < row.drawn else ""),
        f"{100 * row.coverage:.1f} ({100 * row.mcse:.1f})",
        by_parameter,
        ranks or span(row.lowest_ratio, row.highest_ratio, ".2f"),
    ]
    return f"| {' | '.join(cells)} |"


def sections(rows):
    return rows.groupby(rows["design"].str.partition(".")[0].map(SECTIONS), sort=False)


def table(rows):
    lines = list(HEADER)
    for section, some in sections(rows):
        lines += [f"| **{section}** | | | | | |", *map(line, some.itertuples())]
    return "\n".join(lines)


def figure(rows):
    """Two columns of rows, each with its mean, two Monte Carlo errors, and its range."""
    entries = [x for section, some in sections(rows) for x in (section, *some.itertuples())]
    half, left = -(-len(entries) // 2), 80
    drawn = Figure((12, 0.17 * half + 0.8), layout="constrained")
    for ax, some in zip(drawn.subplots(1, 2), (entries[:half], entries[half:]), strict=True):
        ax.axvspan(100 * BAND[0], 100 * BAND[1], color="0.9")
        for y, row in enumerate(some):
            style = {
                "transform": ax.get_yaxis_transform(),
                "ha": "right",
                "va": "center",
                "size": 8,
            }
            if isinstance(row, str):
                ax.text(-0.02, y, row, weight="bold", **style)
                continue
            ax.text(
                -0.02, y, f"{DESIGNS[row.design].title}: {row.interval}".replace("`", ""), **style
            )
            colour = "#D55E00" if row.below else "#0072B2"
            ax.hlines(y, 100 * row.lowest, 100 * row.highest, colour, lw=0.7)
            ax.errorbar(100 * row.coverage, y, xerr=200 * row.mcse, fmt="o", ms=4, c=colour, lw=2)
            if 100 * row.lowest < left:
                ax.text(left + 0.1, y, f"← {100 * row.lowest:.0f}", c=colour, size=7, va="bottom")
        ax.set(xlim=(left, 100), ylim=(half, -1), yticks=[], xlabel="coverage of 95% intervals, %")
        ax.set_xticks(range(left, 101, 5))
    return drawn


def text(rows):
    before, _, after = PAGE.read_text("utf-8").split(MARK)
    return f"{before}{MARK}\n{table(rows)}\n\n{MARK}{after}"


def update(new):
    """Put these rows in the place of their designs' earlier ones."""
    earlier = results()
    rows = pd.concat([earlier[~earlier["design"].isin(new["design"])], new])
    rows.to_csv(RESULTS, index=False, float_format="%.4f")


if __name__ == "__main__":
    PAGE.write_text(text(results()), "utf-8")
    picture = PAGE.with_name("coverage.png")
    figure(results()).savefig(picture, dpi=90)
    Image.open(picture).convert("RGB").quantize(32).save(picture, optimize=True)

"""A user's design for the working correlation, and the table of pairs that it is built on."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import as_numbers, locate
from bayespsy.core.inputs.formula import (
    build_design,
    read_variables,
    refuse_collinear,
    variable_names,
)
from bayespsy.core.inputs.frames import align, as_frame
from bayespsy.core.inputs.options import choose, quote, suggest
from bayespsy.core.record import Array, Record, fill, saved
from bayespsy.gee.inputs.panel import Panel

MOST_PAIRS = 20_000_000
_OF_TIME = ("lag", "time_1", "time_2")
_KEYS = ["position_1", "position_2"]


class CorrelationDesign(Record):
    """A regression model for the correlation of each pair of rows in a cluster.

    Parameters
    ----------
    design
        A formula over the pairs, or a matrix with one row for each row of `GEE.pairs` (geepack's
        ``zcor``). A formula can use ``lag``, ``time_1`` and ``time_2``; any column ``x`` of the
        data as ``x_1`` and ``x_2``, for the earlier and the later row; and plain ``x`` if it is
        constant within clusters.
    link
        ``"identity"``, or ``"fisher-z"`` for atanh(ρ). For an ordinal outcome the design is that
        of the log odds ratio, and the link stays the identity.

    Examples
    --------
    >>> by_lag = bp.CorrelationDesign("lag + smoke", link="fisher-z")
    >>> ohio = bp.datasets.load("ohio")
    >>> model = bp.GEE("resp ~ age", ohio, groups="id", time="age", family="binomial", corr=by_lag)
    >>> list(model.fit().params["alpha"].index)
    ['Intercept', 'lag', 'smoke']
    """

    design: str | pd.DataFrame
    link: str

    def __init__(self, design: Any, link: str = "identity") -> None:
        if not isinstance(design, str):
            design = as_frame(design, "the correlation's design", prefix="alpha").copy()
        fill(self, design=design, link=choose(link, ("identity", "fisher-z"), "correlation link"))

    def __repr__(self) -> str:
        design = self.design if isinstance(self.design, str) else list(self.design)
        return f"CorrelationDesign({design!r}, link={self.link!r})"


class PairDesign(Record, tag="gee-pair-design"):
    """A user's design as a matrix, for the pairs in the solver's order."""

    matrix: Array = saved("matrix")
    columns: tuple[str, ...] = saved("columns")
    link: str = saved("link")


def read_pair_design(given: CorrelationDesign, panel: Panel, frame: pd.DataFrame) -> PairDesign:
    first, second, listed = _pairs(panel)
    if not len(first):
        raise DataError(
            "Every cluster has one row, so there is no pair to correlate. Check groups=."
        )
    if isinstance(given.design, str):
        pairs = _formula_variables(given.design, panel, frame, first, second)
        design = build_design(given.design, read_variables(given.design, pairs))
        return PairDesign(design.matrix, design.columns, given.link)
    rows = given.design
    if len(rows) != len(first):
        raise DataError(
            f"The correlation's design has {len(rows):,} rows, but the rows that are used form "
            f"{len(first):,} pairs. Build it from pairs() of the same model under independence."
        )
    if list(rows.index.names) == _KEYS:
        rows = align(rows, _keys(panel, first[listed], second[listed]), "the correlation's design")
    matrix = np.empty(rows.shape)
    for j, (name, column) in enumerate(rows.items()):
        matrix[listed, j] = values = as_numbers(column)
        if np.isnan(values).any():
            where = locate(column, np.isnan(values))
            raise DataError(
                f"Column {quote(name)} of the correlation's design {where}. Fill it in."
            )
    columns = tuple(map(str, rows.columns))
    refuse_collinear(matrix, columns)
    return PairDesign(matrix, columns, given.link)


def pair_table(panel: Panel, variables: pd.DataFrame) -> pd.DataFrame:
    """The pairs, with the clusters in the order in which the user's frame first has them."""
    first, second, listed = _pairs(panel)
    first, second = first[listed], second[listed]
    owner = panel.clusters.spread(np.arange(len(panel.sizes)))[first]
    columns = {name: ids.array[owner] for name, ids in panel.groups.items()}
    for name, column in variables.items():
        columns |= {f"{name}_1": column.array[first], f"{name}_2": column.array[second]}
    if panel.clock is not None:
        columns |= _of_time(panel, panel.clock, first, second)
    return pd.DataFrame(columns, _keys(panel, first, second))


def _pairs(panel: Panel) -> tuple[Array, Array, Array]:
    """Each pair's two rows in the solver's order, and the order in which users see the pairs."""
    clusters = panel.clusters
    if (n := clusters.pair_bounds[-1]) > MOST_PAIRS:
        raise ModelError(
            f"The clusters hold {n:,} pairs of rows; the limit for a design is {MOST_PAIRS:,}. Use "
            '"exchangeable", "nested", "decay" or "ar1", which have none.'
        )
    first, second = np.empty((2, n), int)
    for block in clusters.blocks:
        first[block.pair_numbers()], second[block.pair_numbers()] = block.ends()
    appearance = clusters.spread(np.minimum.reduceat(panel.rows, clusters.bounds[:-1]))
    return first, second, np.argsort(appearance[first], kind="stable")


def _keys(panel: Panel, first: Array, second: Array) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([panel.rows[first], panel.rows[second]], names=_KEYS)


def _of_time(panel: Panel, clock: Array, first: Array, second: Array) -> dict[str, Array]:
    earlier, later = clock[panel.times[first]], clock[panel.times[second]]
    return {"time_1": earlier, "time_2": later, "lag": round_lags(later - earlier)}


def round_lags(lags: Array) -> Array:
    """Lags without the rounding errors that would tell 0.3 - 0.2 from 0.1."""
    distinct, place = np.unique(lags, return_inverse=True)
    apart = np.diff(distinct, prepend=-np.inf) > 1e-6 * distinct[distinct > 0].min(initial=np.inf)
    apart[0] = True
    kept = np.array([float(f"{lag:.10g}") for lag in distinct[apart]])
    return kept[np.cumsum(apart) - 1][place]


def _formula_variables(
    formula: str, panel: Panel, frame: pd.DataFrame, first: Array, second: Array
) -> pd.DataFrame:
    frame = frame.set_axis(frame.columns.map(str), axis=1)
    columns: dict[str, Any] = {}
    for name in variable_names(formula, frame):
        suffixed = name.endswith(("_1", "_2")) and name[:-2] in frame
        if name in _OF_TIME:
            clock = panel.ordered_clock(f"a correlation that uses {name}")
            columns[name] = _of_time(panel, clock, first, second)[name]
        elif suffixed or name in frame:
            own = name[:-2] if suffixed else name
            column = read_variables(f"`{own}`", frame.iloc[panel.rows])[own]
            if suffixed and len(np.unique(panel.rows)) < len(panel.rows):
                raise DataError(
                    f"The correlation uses {own!r} at every planned visit. Add a row for each "
                    "missed visit, with that column filled in and the outcome missing."
                )
            if (missing := column.isna().to_numpy()).any():
                raise DataError(
                    f"Column {own!r}, which the correlation uses, {locate(column, missing)}. Fill "
                    "it in, or drop those rows."
                )
            values = column.array
            if not suffixed and (values[first] != values[second]).any():
                raise ModelError(
                    f"Column {name!r} varies within clusters, so a pair has two values of it. "
                    f"Write {name}_1 for the earlier row's and {name}_2 for the later row's."
                )
            columns[name] = values[second if suffixed and name.endswith("2") else first]
        else:
            known = [*_OF_TIME, *(f"{x}{end}" for x in frame for end in ("", "_1", "_2"))]
            raise ModelError(f"The pairs have no variable {name!r}. {suggest(name, known)}")
    return pd.DataFrame(columns, pd.RangeIndex(len(first)))

"""The visits that were planned, which of them were seen, and the design of the model for that."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.formula import Design, build_design, read_variables, variable_names
from bayespsy.core.inputs.options import count, quote
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.gee.inputs.outcome import Outcome
from bayespsy.gee.inputs.panel import Panel, has_time, read_panel

MOST_PLANNED = 10_000_000


class Dropout(Record, tag="gee-dropout"):
    """``seen`` is cluster by planned visit. The design has a row for each visit `at_risk`."""

    seen: Array = saved("seen")
    design: Design = saved("design")


def at_risk(seen: Array) -> Array:
    """A mask of the visits that follow one that was seen."""
    return np.pad(seen[:, :-1], ((0, 0), (1, 0)))


class Plan(NamedTuple):
    """A panel with every cluster at every time.

    ``own`` is each visit's position in the user's frame, or -1 if it has no row there. The panel
    gives such a visit the row of the cluster's last that was seen.
    """

    panel: Panel
    seen: Array
    own: Array

    @property
    def last_seen(self) -> Array:
        """For each visit, the place among those seen of itself, or else of its cluster's last."""
        return np.cumsum(self.seen) - 1

    def filled(self, column: pd.Series, needed: Array | None = None) -> pd.Series:
        """A column of the user's frame at the planned visits, or at the mask of them ``needed``."""
        there = column.notna().to_numpy()[self.own] & (self.own >= 0)
        needed = np.ones(len(there), bool) if needed is None else needed
        source = self.own
        if (lacking := needed & ~there).any():
            codes = np.where(there, pd.factorize(column)[0][self.own], -1).reshape(self.seen.shape)
            for axis in 1, 0:
                # Along this axis the column never changes, so any row that has it will do.
                if ((codes == codes.max(axis, keepdims=True)) | (codes < 0)).all():
                    rows = np.where(there, self.own, -1).reshape(self.seen.shape)
                    source = np.where(rows < 0, rows.max(axis, keepdims=True), rows).ravel()
                    lacking = needed & (source < 0)
                    break
        if lacking.any():
            cluster, time = np.divmod(int(lacking.argmax()), self.seen.shape[1])
            raise DataError(
                f"dropout= needs {quote(column.name)} at {count(lacking.sum(), 'visit')} where it "
                f"is unknown (first: {self.panel.name_of(cluster)} at {self.panel.time_name} "
                f"{quote(self.panel.time_labels[time])}), and it follows neither from the cluster "
                "nor from the time. If it is known in advance, give it in a row for each missed "
                "visit, with the outcome missing. If not, use its value at baseline, or for the "
                "dropout model that at the visit before."
            )
        return column.iloc[source[needed]]

    def frame(self, variables: pd.DataFrame, needed: Array | None = None) -> pd.DataFrame:
        """`filled` for each column."""
        index = self.panel.index[self.panel.rows if needed is None else self.panel.rows[needed]]
        columns = {name: self.filled(column, needed).array for name, column in variables.items()}
        return pd.DataFrame(columns, index)


def plan_visits(panel: Panel, groups: list[pd.Series], time: pd.Series | None) -> Plan:
    """From the panel of the visits that were seen. Each of its times counts as planned."""
    if time is None:
        raise ModelError("dropout= needs time=, the column that says which visit a row is.")
    panel.ordered_clock("dropout=")
    _refuse_returns(panel)
    n, visits = len(panel.sizes), len(panel.time_labels)
    if visits < 2:
        raise DataError("There is only one visit, so no one can drop out. Leave dropout= out.")
    if n * visits > MOST_PLANNED:
        raise DataError(
            f"There are {n * visits:,} planned visits; the limit for dropout= is {MOST_PLANNED:,}."
        )
    seen = np.arange(visits) < panel.sizes[:, None]
    own = np.full((n, visits), -1)
    placed = np.logical_and.reduce([has_time(column) for column in (*groups, time)])
    if placed.sum() > len(panel.rows):
        rows, cluster, visit = _place(read_panel(groups, time, placed), panel)
        own[cluster, visit] = rows
    own[seen] = panel.rows
    rows = np.where(own.ravel() < 0, panel.rows[np.cumsum(seen) - 1], own.ravel())
    times = np.tile(np.arange(visits, dtype=panel.times.dtype), n)
    return Plan(replace(panel, rows=rows, sizes=np.full(n, visits), times=times), seen, own.ravel())


def _place(wide: Panel, panel: Panel) -> tuple[Array, Array, Array]:
    """The rows of the wider panel whose cluster and time the other has, and their numbers there."""
    position = np.empty(len(panel.index), int)
    position[wide.rows] = np.arange(len(wide.rows))
    owner, shared = wide.clusters.spread(np.arange(len(wide.sizes))), position[panel.rows]
    clusters, times = np.full(len(wide.sizes), -1), np.full(len(wide.time_labels), -1)
    clusters[owner[shared]] = panel.clusters.spread(np.arange(len(panel.sizes)))
    times[wide.times[shared]] = panel.times
    cluster, visit = clusters[owner], times[wide.times]
    known = (cluster >= 0) & (visit >= 0)
    return wide.rows[known], cluster[known], visit[known]


def _refuse_returns(panel: Panel) -> None:
    bounds = panel.clusters.bounds
    if (returned := panel.times[bounds[1:] - 1] >= panel.sizes).any():
        cluster = int(returned.argmax())
        times = panel.times[bounds[cluster] : bounds[cluster + 1]]
        missed = panel.time_labels[int(np.argmax(times != np.arange(len(times))))]
        raise DataError(
            f"dropout= is for leaving for good, but there is a return after a gap in "
            f"{count(returned.sum(), 'cluster')} (first: {panel.name_of(cluster)}, which lacks the "
            f"outcome or a covariate at {panel.time_name} {quote(missed)}). Impute the missing "
            "values several times, fit each data set, and combine the fits with bp.pool. If "
            "visits merely fall on different days, give their planned times as time=."
        )


def read_dropout(formula: str, frame: pd.DataFrame, plan: Plan, outcome: Outcome) -> Dropout:
    """The design of being seen, for an outcome that has a value at each planned visit."""
    if not isinstance(formula, str):
        raise ModelError(
            f'dropout must be a formula such as "C(visit) + previous", not {quote(formula)}.'
        )
    risk = at_risk(plan.seen).ravel()
    previous = outcome.values[np.flatnonzero(risk) - 1]
    supplied = frame.assign(previous=0.0)
    if outcome.name in variable_names(formula, supplied):
        raise ModelError(
            f"The dropout model cannot use {outcome.name!r}, which is unknown at a missed visit. "
            "Write previous for the outcome at the visit before."
        )
    variables = read_variables(formula, supplied)
    at_visits = plan.frame(variables.drop(columns="previous", errors="ignore"), risk)
    if "previous" in variables:
        if "previous" in frame:
            _refuse_another_previous(frame["previous"], plan.own[risk], previous)
        levels = outcome.levels
        at_visits["previous"] = (
            pd.Categorical.from_codes(previous.astype(int), levels) if levels else previous
        )
    return Dropout(plan.seen, build_design(formula, at_visits))


def _refuse_another_previous(column: pd.Series, own: Array, previous: Array) -> None:
    given = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)[own[own >= 0]]
    if not np.allclose(given, previous[own >= 0]):
        raise ModelError(
            "In dropout=, previous is the outcome at the visit before, but the data have another "
            "column of that name. Rename the column."
        )


def warn_of_weights_for_dropout(panel: Panel, weights: Array) -> None:
    """For a model with a working correlation: warn if these look like inverse probabilities."""
    bounds = panel.clusters.bounds
    changes = np.delete(np.diff(weights), bounds[1:-1] - 1) / weights.max()
    ends_early = (panel.times[bounds[1:] - 1] < panel.times.max()).any()
    if ends_early and (changes > 1e-9).any() and not (changes < -1e-9).any():
        warn(
            DataWarning(
                "The weights rise over time and some clusters end early, as with inverse "
                "probabilities of staying in a study. Passed as weights=, those give biased "
                'coefficients under a working correlation. Use dropout=, as in dropout="previous", '
                'in their place, or corr="independence". If they are precisions, the fit is right.'
            )
        )

"""A study's replications, and what they say about each estimator."""

from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.inputs.options import choose, count
from bayespsy.core.record import saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.storage.files import Saved
from bayespsy.study.conditions import Condition
from bayespsy.study.journal import Outcomes
from bayespsy.study.measures import KEYS, MEASURES, VALUES, measure
from bayespsy.study.plots import plot_measure


class Study(Displayed, Saved, tag="study"):
    """The result of `run_study`."""

    _rows: pd.DataFrame = saved("rows")
    _factors: tuple[str, ...] = saved("factors")
    _level: float = saved("level")

    @property
    def replications(self) -> pd.DataFrame:
        """One row for each condition, replication, name and parameter.

        It holds the ``truth``, ``estimate``, ``se``, ``lower``, ``upper`` and ``p_value``, and
        ``converged``, ``warning`` and ``error``. A replication that raised has one row, without
        a name.
        """
        return table(self._rows)

    def summary(self, *, unconverged: bool = False) -> pd.DataFrame:
        """Performance by condition, name and parameter.

        Parameters
        ----------
        unconverged
            Whether fits that did not converge count in the measures.

        Returns
        -------
        DataFrame
            The ``truth``; ``mean_estimate``, ``bias``, ``empirical_se``, ``mean_se`` (the root
            mean square of the estimated errors), ``rmse``, ``coverage``, interval ``width`` and
            ``rejection`` rate of zero, each with its Monte Carlo error as ``<column>_mcse``; and
            the numbers of ``replications`` that were run, were ``used``, ``failed``, were
            ``unconverged``, ``warned``, or were used but came ``without_interval``. Parameters
            without a truth are left out, if others of that name have one.

        Examples
        --------
        >>> study = bp.run_study(lambda rng: (rng.normal(size=9), {"value": 0}), np.mean, seed=1)
        >>> print(study.summary()["empirical_se"].iloc[0].round(1))
        0.3
        """
        rows = self._rows
        known = rows["truth"].notna()
        wanted = known.groupby([rows[key] for key in KEYS]).transform("any")
        wanted |= ~known.groupby(rows["name"]).transform("any")
        lines = []
        for condition, runs in _groups(rows, list(self._factors)):
            failed = runs["error"].notna()
            counts = {"replications": runs["replication"].nunique(), "failed": int(failed.sum())}
            shown = runs if failed.all() else runs[~failed & wanted[runs.index]]
            for key, group in _groups(shown, KEYS):
                lines.append(condition | key | self._measured(group, unconverged) | counts)
        summary = pd.DataFrame(lines).set_index([*self._factors, *KEYS])
        return table(summary, self._notes())

    def plot(
        self,
        measure: str = "coverage",
        *,
        x: str | None = None,
        parameter: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot a measure across conditions, with 95% Monte Carlo intervals.

        Parameters
        ----------
        measure
            A column of `summary`, such as ``"bias"``, ``"rmse"`` or ``"coverage"``.
        x
            The condition on the horizontal axis; by default the first. The others get lines.
        parameter
            The name, the label or the (parameter, label) to show; by default all.
        ax
            The axes to draw on.

        Examples
        --------
        >>> def generate(rng, n):
        ...     return rng.normal(size=n), {"value": 0}
        >>> ax = bp.run_study(generate, np.mean, {"n": [10, 40]}, 50, seed=1).plot("rmse")
        """
        measure = choose(measure, MEASURES, "measure")
        first = next(iter(self._factors), "name")
        x = first if x is None else choose(x, self._factors, "condition")
        target = {"coverage": self._level, "bias": 0.0, "rejection": 1 - self._level}.get(measure)
        return plot_measure(self.summary(), measure, x, parameter, target, ax)

    def _measured(self, group: pd.DataFrame, unconverged: bool) -> dict[str, Any]:
        used = group[(group["converged"] | unconverged) & np.isfinite(group["estimate"])]
        with np.errstate(all="ignore"):
            measures = measure(used[VALUES], self._level)
        counts = {
            "used": len(used),
            "unconverged": int((~group["converged"] & group["error"].isna()).sum()),
            "warned": int(group["warning"].notna().sum()),
            "without_interval": int((used["upper"] - used["lower"]).isna().sum()),
        }
        return {"truth": group["truth"].mean()} | measures | counts

    def _title(self) -> str:
        return "Simulation study"

    def _facts(self) -> dict[str, str]:
        levels = {name: ", ".join(map(str, self._rows[name].unique())) for name in self._factors}
        return levels | {"replications": f"{self._rows['replication'].nunique():,} a condition"}

    def _shown(self) -> pd.DataFrame:
        columns = ["mean_estimate", "bias", "empirical_se", "mean_se", "coverage", "used"]
        return self.summary()[columns].dropna(axis=1, how="all")

    def _notes(self) -> list[str]:
        rows, notes = self._rows, []
        troubles = {
            "error": ("failed", rows["error"].notna()),
            "converged": (
                "had a fit that did not converge, which the measures leave out unless asked",
                ~rows["converged"] & rows["error"].isna(),
            ),
            "warning": ("warned", rows["warning"].notna()),
        }
        for column, (what, hit) in troubles.items():
            runs = rows[hit].drop_duplicates([*self._factors, "replication"])
            if len(runs):
                text = shorten(str(runs[column].iloc[0]), 200)
                first = "" if column == "converged" else f" The first: {text}"
                notes.append(f"{count(len(runs), 'replication')} {what}.{first}")
        return notes


def collect(crossed: list[Condition], replications: int, outcomes: Outcomes, level: float) -> Study:
    """The study, in an order that does not depend on when each replication ended."""
    nothing = [["", "", "", *[np.nan] * len(VALUES), False]]
    lines = []
    for condition in crossed:
        labels = list(condition.labels().values())
        for number in range(replications):
            rows, warning, error = outcomes[condition.key, number]
            trouble = [warning or None, error or None]
            lines += [[*labels, number, *row, *trouble] for row in rows or nothing]
    factors = tuple(crossed[0].values)
    columns = [*factors, "replication", *KEYS, *VALUES, "converged", "warning", "error"]
    return Study(pd.DataFrame(lines, columns=columns), factors, level)


def _groups(rows: pd.DataFrame, by: list[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    if not by:
        return [({}, rows)]
    groups = rows.groupby(by, sort=False, dropna=False)
    return [(dict(zip(by, key, strict=True)), group) for key, group in groups]

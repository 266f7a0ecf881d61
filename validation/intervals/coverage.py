"""Run a design, and measure how often its intervals cover."""

import zlib
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayespsy as bp

SECTIONS = {
    "irt": "Calibration",
    "mixture": "Rasch mixtures",
    "loglinear": "Log-linear models",
    "equating": "Equating",
    "gee": "GEE",
    "posterior": "Simulation-based calibration",
}
DESIGNS = {
    f"{module}.{name}": design
    for module in SECTIONS
    for name, design in import_module(f"validation.intervals.{module}").DESIGNS.items()
}
BAND = (0.93, 0.97)
JOURNALS = Path("output/validation")


def run(name, replications, n_jobs=1, journals=JOURNALS):
    """The design's first replications, which are the same however many follow."""
    design, seed, path = DESIGNS[name], zlib.crc32(name.encode()), journals / f"{name}.jsonl"
    study = bp.run_study(
        design.generate, design.analyse, None, replications, seed, n_jobs, path=path
    )
    return study.replications


def measure(name, replications):
    """A row for each kind of interval in a study's replications."""
    rows = replications.dropna(subset="truth")
    rows = rows.assign(lower=rows["lower"].where(rows["converged"]))
    shared = {"design": name, "drawn": replications["replication"].nunique()}
    kinds = rows.groupby(rows["name"].str.partition(":")[0], sort=False)
    return pd.DataFrame([shared | {"interval": kind} | _measured(some) for kind, some in kinds])


def _measured(rows):
    wide = rows.pivot(index="replication", columns=["name", "parameter", "label"])
    values = ("truth", "estimate", "se", "lower", "upper", "p_value")
    truth, estimate, se, lower, upper, rank = (wide[value].astype(float) for value in values)
    given = (upper - lower).notna()
    covered = ((lower <= truth) & (truth <= upper)).astype(float).where(given)
    by_parameter, by_data_set, used = covered.mean(), covered.mean(axis=1), given.sum()
    low, high = (limit + sign * 2 * np.sqrt(limit * (1 - limit) / used) for limit, sign in _SIDES)
    ratios = np.sqrt((se.where(given) ** 2).mean()) / (estimate - truth).where(given).std()
    return {
        "used": used.min(),
        "coverage": by_data_set.mean(),
        "mcse": by_data_set.sem(),
        "lowest": by_parameter.min(),
        "highest": by_parameter.max(),
        "parameters": len(used),
        "below": (by_parameter < low).sum(),
        "above": (by_parameter > high).sum(),
        "lowest_ratio": ratios.min(),
        "highest_ratio": ratios.max(),
        "uniform": _uniform(rank) if (rows["parameter"] == "error").all() else np.nan,
    }


#: A parameter is outside the band if it is beyond a limit by two Monte Carlo errors.
_SIDES = tuple(zip(BAND, (-1, 1), strict=True))


def _uniform(ranks):
    """The p-value of Kolmogorov's test of each parameter's ranks, corrected by Bonferroni."""
    p = min(stats.kstest(ranks[column].dropna(), "uniform").pvalue for column in ranks)
    return min(p * ranks.shape[1], 1)

"""Calibration as the items, the categories and the bank grow."""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import bayespsy as bp
from benchmarks.harness import at_most, dense_part, in_new_process, tenfold
from tests.irt.banks import LONG, answers


def _calibrate(responses, model, kind=None):
    with warnings.catch_warnings():
        # Some guessing parameters end on their boundary.
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        return bp.IRT(responses, model).fit().se(kind)


def filled(*design, categories=2, **options):
    """`answers`, with ratings recoded by their ranks so that every category is used."""
    table = answers(*design, categories=categories, **options)
    if categories > 2:
        shares = table.groupby("item")["response"].rank(method="first", pct=True)
        table["response"] = np.ceil(shares * categories).astype(int) - 1
    return table


def _job(model, *design, kind=None, **options):
    table = filled(*design, **options).pivot(index=LONG[0], columns=LONG[1], values=LONG[2])
    return partial(_calibrate, table, model, kind)


def _bank(items):
    return _job("2pl", 20_000, items, 30)


def _guessing(items):
    return _job("3pl", 5000, items, items, guessing=0.2)


def _graded(categories):
    return _job("grm", 5000, 20, 20, categories=categories)


def _jackknife(persons):
    return _job("2pl", persons, 30, 30, kind="jackknife")


def bank():
    return tenfold("2PL, 20,000 persons who answer 30 of 80 to 800 items", _bank, 80)


def guessing():
    return tenfold("3PL, 5,000 persons, 50 to 500 items", _guessing, 50)


def graded():
    return tenfold("GRM, 5,000 × 20, 5 to 50 categories", _graded, 5)


def jackknife():
    return tenfold("2PL jackknife, 500 to 5,000 persons × 30", _jackknife, 500)


def covariance():
    # Imported here, because a baseline checkout runs this module too.
    from bayespsy.core.inference.covariance import covariance
    from bayespsy.core.inference.resampling import Resampling

    equations = bp.IRT(answers(20_000, 800, 10), long=LONG).fit().inner.equations("model")
    part, bare = partial(covariance, equations, "model", Resampling()), equations.information
    workload = "2PL, 800 items: the covariance from the information"
    return dense_part(workload, part, "inverse", partial(np.linalg.inv, bare))


def approximation():
    for design in ("forms", "adaptive"):
        fit = bp.IRT(answers(10_000, 400, 20, design), long=LONG).fit()
        found = fit.inner.equations("model").approximate_variances(np.random.default_rng(0), False)
        worst = 100 * np.abs(np.sqrt(found) / fit.se() - 1).max()
        yield at_most(f"2PL, 20 of 400 items, {design}: worst approximate error", worst, 5, "%")


def _whole_bank():
    table = answers(200_000, 5000, 40, "adaptive")
    start = time.process_time()
    fit = bp.IRT(table, long=LONG).fit()
    assert fit.converged and fit.se().notna().all() and fit.abilities().notna().all(axis=None)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.nc"))
    return time.process_time() - start


def adaptive():
    seconds, peak = in_new_process(_whole_bank)
    workload = "2PL, 200,000 persons who answer 40 of 5,000 items adaptively: peak of the process"
    return at_most(workload, peak / 1000, 2, " GB", f"{seconds:.3g} s")


ROWS = [bank, guessing, graded, jackknife, covariance, approximation, adaptive]

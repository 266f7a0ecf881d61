"""One job at each size limit of docs/inputs.md. These run only when named: ``ONLY=limits``."""

import gzip
import tempfile
import time
import warnings
from functools import partial, update_wrapper
from pathlib import Path

import numpy as np
import pandas as pd

import bayespsy as bp
from benchmarks.banks import filled
from benchmarks.harness import Row, in_new_process
from benchmarks.mixture import styles
from tests.irt.banks import LONG, answers

RNG = np.random.default_rng(0)
ROWS = []


def limit(job):
    """List a function that makes the data and returns the work. Its docstring is the workload."""

    def row():
        seconds, peak = in_new_process(_timed, job)
        result, met = f"{seconds:.0f} s, {peak / 1000:.1f} GB", seconds < 600 and peak < 8000
        return Row(job.__doc__, "", "", result, "600 s and 8 GB", met)

    ROWS.append(update_wrapper(row, job))
    return job


def _timed(job):
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        work, start = job(Path(folder)), time.process_time()
        work()
        return time.process_time() - start


def _text(path, columns, rows, values, opened=open):
    lines = "".join(",".join(RNG.choice(values, columns)) + "\n" for _ in range(100))
    with opened(path, "wt") as file:
        file.write(",".join(f"c{j}" for j in range(columns)) + "\n")
        file.writelines([lines] * (rows // 100))
    return partial(bp.read, path)


@limit
def large_file(folder):
    """a CSV file of 495 MB and 99,000,000 cells"""
    return _text(folder / "a.csv", 100, 990_000, ["0.25", "1.75", "2.05"])


@limit
def wide_file(folder):
    """a gzip file of 20,000 columns that unpacks to 196 MB"""
    return _text(folder / "a.csv.gz", 20_000, 4900, ["0", "1"], partial(gzip.open, compresslevel=1))


def _calibration(model, *design, categories=2):
    table = filled(*design, categories=categories)
    return lambda: bp.IRT(table, model, long=LONG).fit().summary()


@limit
def items(_):
    """2PL, 200,000 persons who answer 40 of 20,000 items"""
    return _calibration("2pl", 200_000, 20_000, 40)


@limit
def graded_cells(_):
    """GRM, 100,000 persons who answer 20 of 2,000 items with 50 categories"""
    return _calibration("grm", 100_000, 2000, 20, categories=50)


@limit
def credit_cells(_):
    """GPCM, 40,000 persons who answer 20 of 400 items with 50 categories"""
    return _calibration("gpcm", 40_000, 400, 20, categories=50)


@limit
def bank_covariance(_):
    """2PL, the covariance of a bank's 5,000 parameters"""
    table = answers(50_000, 2500, 25)
    return lambda: bp.IRT(table, long=LONG).fit().cov()


def _mixture(k, *design, **options):
    responses = styles(*design, k)
    return lambda: bp.RaschMixture(responses, k, **options).fit(seed=1).summary()


@limit
def mixture_items(_):
    """mixture, 2,000 × 1,000, 2 classes"""
    return _mixture(2, 2000, 1000, 2)


@limit
def mixture_categories(_):
    """mixture, 5,000 × 10 ratings with 50 categories, 2 classes"""
    return _mixture(2, 5000, 10, 50, scores="meanvar")


@limit
def mixture_classes(_):
    """mixture, 10,000 × 40, 50 classes"""
    return _mixture(50, 10_000, 40, 2, scores="meanvar")


@limit
def mixture_parameters(_):
    """mixture, 5,000 × 990, 10 classes: 9,919 parameters"""
    return _mixture(10, 5000, 990, 2, scores="meanvar")


def _panel(clusters, visits):
    cluster, x = np.arange(clusters).repeat(visits), RNG.normal(size=clusters * visits)
    y = x + RNG.normal(size=clusters)[cluster] + RNG.normal(size=len(x))
    return pd.DataFrame({"id": cluster, "t": np.tile(range(visits), clusters), "x": x, "y": y})


def _regression(formula, data, **options):
    return lambda: bp.GEE(formula, data, groups="id", time="t", **options).fit().summary()


@limit
def levels(_):
    """GEE, 250,000 rows and a factor of 1,999 levels"""
    data = _panel(50_000, 5).assign(f=RNG.integers(1999, size=250_000))
    return _regression("y ~ C(f)", data, corr="exchangeable")


@limit
def unstructured(_):
    """GEE, unstructured, 1,000 clusters of 200"""
    return _regression("y ~ x", _panel(1000, 200), corr="unstructured")


@limit
def toeplitz(_):
    """GEE, Toeplitz, 10 clusters of 1,000 over 10,000 times"""
    data = _panel(10, 1000)
    return _regression("y ~ x", data.assign(t=range(10_000)), corr="toeplitz")


@limit
def pairs(_):
    """GEE, a correlation design, 40 clusters of 1,000: 19,980,000 pairs"""
    return _regression("y ~ x", _panel(40, 1000), corr=bp.CorrelationDesign("lag"))


@limit
def planned_visits(_):
    """GEE with dropout, 1,000,000 clusters of 10"""
    data = _panel(1_000_000, 10)
    data = data[data["t"] < RNG.geometric(0.05, 1_000_000)[data["id"]]]
    return _regression("y ~ t", data, corr="exchangeable", dropout="previous")


@limit
def joint_test(_):
    """GEE, Satterthwaite's test of 109 among 110 coefficients, 2,000 clusters"""
    data = _panel(2000, 5).assign(f=RNG.integers(110, size=10_000))
    model = partial(bp.GEE, "y ~ C(f)", data, groups="id", corr="exchangeable")
    return lambda: bp.anova(model().fit(), se="kauermann-carroll", df="satterthwaite")


@limit
def outcome_categories(_):
    """GEE, an ordinal outcome of 50 categories, 78,000 rows"""
    data = _panel(26_000, 3)
    data["y"] = pd.qcut(data["y"], 50, labels=False)
    return _regression("y ~ x", data, family="ordinal", corr="exchangeable")


def _equating(source, tops, design, persons=20_000, **options):
    tables = RNG.binomial(tops, RNG.beta(2, 2, (2, persons, 1)))
    return lambda: bp.equate(*(source(x, max_score=tops, **options) for x in tables), design=design)


def _smoothed(*scores, **options):
    return bp.LogLinear(*scores, **options).fit()


@limit
def scores(_):
    """kernel equating, scores to 5,000, degree 50"""
    return _equating(_smoothed, [5000], "eg", degrees=50)


@limit
def unsmoothed_scores(_):
    """kernel equating, scores to 5,000, unsmoothed"""
    return _equating(bp.ScoreFrequencies, [5000], "eg")


@limit
def score_pairs(_):
    """post-stratification, 1,000,000 pairs of scores, degree 6"""
    return _equating(_smoothed, [999, 999], "pse", degrees=6)


@limit
def occupied_pairs(_):
    """post-stratification, nearly 6,000 pairs of scores that occur, unsmoothed"""
    return _equating(bp.ScoreFrequencies, [999, 999], "pse", 6000)


@limit
def covariates(_):
    """equating on 200 combinations of covariates, scores to 100"""
    known = pd.DataFrame({"school": np.arange(20_000) % 200}).astype(str)
    return _equating(_smoothed, [100], "nec", degrees=4, covariates=known)

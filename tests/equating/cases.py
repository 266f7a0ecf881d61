"""Sources and checks that several test modules share."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.core.inference.solution import Draws
from tests.support import REFERENCE

LINKS = ("mean-mean", "mean-gmean", "mean-sigma", "haebara", "stocking-lord")
KERNELS = ("gaussian", "logistic", "uniform", "stdgaussian")


def responses(model="2pl"):
    return [bp.datasets.load(f"neat_{model}_{group}") for group in "pq"]


def stored(calibration, group):
    """A stored calibration's table and covariance, read as a user would."""
    stem = REFERENCE / "calibrations" / f"{calibration}_{group}"
    return pd.read_csv(f"{stem}_items.csv", index_col=0), pd.read_csv(
        f"{stem}_cov.csv", header=None
    )


@cache
def parameters(calibration="2pl"):
    return [bp.ItemParameters(*stored(calibration, group), n=1000) for group in "pq"]


@cache
def fits(model="2pl"):
    return [bp.IRT(frame, model).fit() for frame in responses()]


def totals(frame, internal=False):
    anchor = frame.filter(like="A").sum(axis=1)
    return pd.DataFrame({"form": frame.sum(axis=1) - (0 if internal else anchor), "anchor": anchor})


@cache
def smoothed(degrees=4):
    tables = map(totals, responses())
    return [bp.LogLinear(t, max_score=(15, 15), degrees=(degrees, degrees)).fit() for t in tables]


def total_sources(design, smooth=True):
    """The sources for a design, from the same persons' total scores."""
    tables = [totals(frame) for frame in responses()][: 1 if design == "sg" else 2]
    tables, top = ([t["form"] for t in tables], 15) if design == "eg" else (tables, (15, 15))
    if smooth:
        return [bp.LogLinear(t, max_score=top, degrees=4).fit() for t in tables]
    return [bp.ScoreFrequencies(t, max_score=top) for t in tables]


@cache
def ratings(model):
    """Two groups' ratings in two to four categories, on forms of unequal length."""
    b = [[-1, 0, 1], [-0.5, 0.8, np.nan], [0.2, np.nan, np.nan], [-1.2, -0.1, 0.6]] * 2
    items = pd.DataFrame(b, columns=["b1", "b2", "b3"]).assign(a=np.linspace(0.9, 1.6, 8))
    items.index = ["X1", "X2", "X3", "A1", "A2", "A3", "Y1", "Y2"]
    p = bp.simulate_irt(items.iloc[:6], 600, model, seed=1)
    return p, bp.simulate_irt(items.iloc[3:], 500, model, mean=0.4, sd=1.1, seed=2)


def normal_posterior(fit, draws=1000, seed=0):
    """A posterior of independent draws from the fit's normal approximation, in four chains."""
    model, rng = fit.model, np.random.default_rng(seed)
    vectors = rng.multivariate_normal(fit.params, fit.cov(), (4, draws // 4), method="cholesky")
    sampled = Draws(fit.inner.layout, vectors, {}, ())
    return model._posterior_type(model, fit.inner.solution, sampled)


@cache
def posteriors():
    return [normal_posterior(fit, 2000, seed) for seed, fit in enumerate(fits())]


def assert_delta_method(eq):
    """The derivatives agree with equating exactly on each side of the estimates."""
    rng, sources = np.random.default_rng(0), eq.inner.estimates.sources
    streams = zip(eq.inner.estimates.stream_numbers, eq.inner.estimates.rows, strict=True)
    by_stream = {stream: rng.normal(size=len(rows)) for stream, rows in streams}
    directions = [by_stream[stream] for stream in eq.inner.estimates.stream_numbers]
    values = [
        source.values(source.estimate + [[1e-5], [-1e-5]] * (z @ rows))
        for source, z, rows in zip(sources, directions, eq.inner.estimates.rows, strict=True)
    ]
    above, below = eq.inner.method.equate(eq.inner.method.gather(eq.inner.design, values, False))
    # The large-sample derivative takes n / (n - 1) as 1.
    slack = 3 * eq.table["see"].max() / sources[0].persons
    assert_allclose(
        np.concatenate([*by_stream.values()]) @ eq.inner.variation,
        (above - below) / 2e-5,
        atol=slack,
    )


def form(prefix, n, shift=0.0):
    """Made-up 2PL items. Two forms of one length and shift equate by the identity."""
    table = {"a": np.resize([0.9, 1.5, 1.2], n), "b": np.linspace(-1.5, 1.5, n) + shift}
    return pd.DataFrame(table, [f"{prefix}{i}" for i in range(n)])


def take(*forms, n=2000, mean=0.0, model=None, seed):
    return bp.simulate_irt(pd.concat(forms), n, model, mean=mean, seed=seed)


def rubric(prefix, n, steps, shift=0.0):
    thresholds = {f"b{k}": b + shift for k, b in enumerate(np.linspace(-1.2, 1.2, steps), 1)}
    return pd.DataFrame({"a": np.resize([1.1, 1.5], n)} | thresholds, form(prefix, n).index)

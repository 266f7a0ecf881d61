"""Seeded checks of what must hold for any data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.across.jobs import JOBS, OURS, every_job

WEIGHTED_BY_PERSON = [job for job in JOBS if job.name != "gee"]


@pytest.mark.parametrize("job", WEIGHTED_BY_PERSON, ids=lambda job: job.name)
def test_a_weight_is_the_row_repeated(job):
    weights = np.random.default_rng(0).integers(0, 4, len(job.frame))
    repeated = job.frame.loc[job.frame.index.repeat(weights)]
    assert_allclose(job.numbers(weights=weights), job.numbers(repeated), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("job", JOBS[:2], ids=lambda job: job.name)
def test_item_order_changes_nothing(job):
    order = [4, 0, 5, 2, 1, 3, 6][: job.frame.shape[1]]
    clean, mixed = job.fit().summary(), job.fit(job.frame.iloc[:, order]).summary()
    assert_allclose(mixed.loc[clean.index], clean, rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore:The anchor items")  # Their slopes are drawn for each form.
@pytest.mark.parametrize("kernel", ["gaussian", "logistic", "uniform", "stdgaussian"])
@pytest.mark.parametrize("design", ["eg", "ce", "pse"])
def test_every_equating_function_rises(design, kernel):
    rng = np.random.default_rng(0)
    for _ in range(3):
        forms = []
        for name in "XY":
            items = [f"{name}{j}" for j in range(rng.integers(3, 25))] + ["A1", "A2", "A3", "A4"]
            b = np.r_[rng.normal(rng.normal(), 1, len(items) - 4), np.arange(4) - rng.normal(1.5)]
            table = pd.DataFrame({"a": rng.lognormal(0, 0.4, len(items)), "b": b}, items)
            forms.append(bp.ItemParameters(table, np.eye(2 * len(items)) / 100, n=500))
        equating = bp.equate(*forms, design=design, kernel=kernel)
        assert (np.diff(equating.table["equated"]) > 0).all()
        assert np.isfinite(equating.table).all(axis=None)


@every_job
def test_small_samples_give_numbers_or_say_why_not(job):
    rng, fitted = np.random.default_rng(0), 0
    for size in np.repeat([6, 15, 40, 120], 4):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                numbers = job.numbers(job.frame.sample(size, random_state=rng))
            except OURS:
                continue
        fitted += 1
        assert {w.category for w in caught} <= {bp.DataWarning, bp.ConvergenceWarning}
        assert caught or np.isfinite(numbers).all()
    assert fitted >= 4


JUNK = [
    None,
    np.nan,
    -1,
    0,
    1.5,
    1e30,
    True,
    "",
    "x",
    "~",
    [],
    [1, "a"],
    {},
    {"a": 1},
    np.ones((2, 2)),
    object(),
]
IRT, MIXTURE, GEE, TOTALS = (job.frame for job in JOBS)
FORMS = [bp.datasets.load(f"neat_2pl_{group}").iloc[:300, 10:20] for group in "pq"]
CALLS = {
    "IRT": (bp.IRT, {"responses": IRT}, "model weights fixed tied priors"),
    "RaschMixture": (
        bp.RaschMixture,
        {"responses": MIXTURE.iloc[:, :6], "k": 1, "data": MIXTURE},
        "scores concomitant restricted weights priors",
    ),
    "GEE": (
        bp.GEE,
        {"formula": "size ~ treat", "data": GEE, "groups": "tree"},
        "family link corr time weights offset scale priors trials dispersion posterior_se",
    ),
    "LogLinear": (
        bp.LogLinear,
        {"scores": TOTALS, "max_score": (15, 15), "degrees": 2},
        "cross weights priors internal basis",
    ),
    "equate": (
        bp.equate,
        {"p": bp.IRT(FORMS[0]).fit(), "q": bp.IRT(FORMS[1]).fit(), "design": "pse"},
        "anchor internal model kernel bandwidth ability link weight see seed",
    ),
    "ItemParameters": (bp.ItemParameters, {"table": bp.IRT(IRT).fit().items}, "cov n model D"),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.filterwarnings("ignore::bayespsy.DataWarning", "ignore::bayespsy.ConvergenceWarning")
def test_junk_arguments_raise_our_errors_alone(name):
    function, valid, others = CALLS[name]
    foreign = []
    for argument in [*valid, *others.split()]:
        for junk in JUNK:
            try:
                result = function(**valid | {argument: junk})
                repr(result.fit() if hasattr(result, "fit") else result)
            except OURS:
                continue
            except Exception as error:
                foreign.append(f"{argument}={junk!r}: {error!r}")
    assert not foreign, "\n".join(foreign)


@every_job
@pytest.mark.filterwarnings("ignore::bayespsy.DataWarning", "ignore::bayespsy.ConvergenceWarning")
def test_junk_cells_raise_our_errors_alone(job):
    foreign = []
    for column in {0, 1, job.frame.shape[1] - 2, job.frame.shape[1] - 1}:
        for junk in [*JUNK, pd.NA, pd.Timestamp("2024-01-01"), 1j, b"1", -np.inf]:
            frame = job.frame.astype(object)
            frame.iat[3, column] = junk
            try:
                job.fit(frame)
            except OURS:
                continue
            except Exception as error:
                foreign.append(f"{frame.columns[column]}={junk!r}: {error!r}")
    assert not foreign, "\n".join(foreign)


def test_limits_are_refused():
    rng = np.random.default_rng(0)
    visits = pd.DataFrame({"y": rng.normal(size=402), "t": np.arange(402) // 2, "id": [0, 1] * 201})
    for limit, build in [
        ("20,000", lambda: bp.IRT(np.zeros((5, 20_001)))),
        ("1,000", lambda: bp.RaschMixture(np.zeros((5, 1001)), 2)),
        ("50", lambda: bp.IRT(rng.integers(0, 51, (2000, 3)), "grm")),
        ("50", lambda: bp.IRT(rng.integers(1, 52, (2000, 3)), "gpcm")),
        ("50", lambda: bp.RaschMixture(IRT, 51)),
        ("200", lambda: bp.GEE("y ~ 1", visits, groups="id", time="t", corr="unstructured")),
    ]:
        with pytest.raises(OURS, match=limit):
            build()

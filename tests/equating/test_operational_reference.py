"""What R's equate, plink and kequate give for the classical, true-score and covariate methods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import totals
from tests.support import REFERENCE, dataset, reference

PEERS = reference("equating_operational")


@pytest.mark.filterwarnings("ignore:The SEE is missing")
@pytest.mark.parametrize("case", PEERS["classical"], ids=lambda case: case["name"])
def test_classical(case):
    internal = case["args"]["internal"]
    tables = [totals(dataset(file), internal) for file in case["input"]["files"]]
    groups = [bp.ScoreFrequencies(t, max_score=(36, 12) if internal else (15, 15)) for t in tables]
    eq = bp.equate_classical(*groups, **case["args"])
    assert_allclose(eq.table["equated"], case["equated"], rtol=0, atol=1e-5)


def test_circle_arc():
    groups = [
        bp.ScoreFrequencies(dataset(f"kb36_{x}")[:25].sum(axis=1), max_score=36) for x in "xy"
    ]
    eq = bp.equate_classical(*groups, "circle-arc")
    assert_allclose(eq.table["equated"], PEERS["small_sample"]["equated"], rtol=0, atol=1e-7)


def test_mixed_formats():
    case, folder = PEERS["mixed_format"], REFERENCE / "calibrations"
    p, q = (bp.ItemParameters(pd.read_csv(folder / f"mixed_{x}_items.csv")) for x in "pq")
    eq = bp.equate_true_score(p, q, **case["args"])
    assert_allclose([eq.link.A, eq.link.B], list(case["link"].values()), rtol=0, atol=1e-3)
    assert_allclose(eq.table["equated"], case["equated"], rtol=0, atol=1e-3)


def test_covariates():
    timss = dataset("timss")
    row = np.arange(1, len(timss) + 1)
    in_p = np.where(timss["country"] == "Taiwan", row % 3 == 0, row % 2 == 0)
    fits = [
        bp.LogLinear(
            timss[rows].iloc[:, items].sum(axis=1),
            max_score=timss.iloc[:, items].max().sum(),
            degrees=3,
            covariates=timss.loc[rows, ["country", "sex"]],
        ).fit()
        for rows, items in ((in_p, [0, 1, 2, 4, 6]), (~in_p, [3, 7, 8, 9, 10]))
    ]
    found, expected = bp.equate(*fits, design="nec").table, PEERS["covariates"]
    assert_allclose(found["equated"], expected["equated"], rtol=0, atol=2e-5)
    assert_allclose(found["see"], expected["see"], rtol=5e-3)

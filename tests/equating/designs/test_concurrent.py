"""Two forms of one calibration."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import assert_delta_method, form, normal_posterior, take

X, Y, A = form("X", 5), form("Y", 5, 0.3), form("A", 5)
GROUPS = take(X, A, n=800, seed=0), take(Y, A, n=800, mean=0.5, seed=1)


@cache
def calibration():
    return bp.IRT(pd.concat(GROUPS, ignore_index=True), groups=np.repeat(["p", "q"], 800)).fit()


def forms(result):
    return result.form(GROUPS[0].columns), result.form(GROUPS[1].columns, "q")


def test_the_see_rests_on_the_joint_covariance():
    fit = calibration()
    eq = bp.equate_true_score(*forms(fit), link=None)
    assert_delta_method(eq)
    drawn = bp.equate_true_score(*forms(normal_posterior(fit, 2000)), link=None)
    assert_allclose(drawn.table["see"], eq.table["see"], rtol=0.1, atol=1e-9)
    truth = bp.equate_true_score(*(bp.ItemParameters(pd.concat([x, A])) for x in (X, Y)), link=None)
    assert (abs(eq.table["equated"] - truth.table["equated"]) <= 3 * eq.table["see"] + 1e-9).all()


@pytest.mark.parametrize("see", [None, "bootstrap"])
def test_a_form_equates_to_itself_without_error(see):
    twice = (calibration().form(X.index, group) for group in "pq")
    eq = bp.equate(*twice, design="pre", see=see, replications=5, seed=1)
    assert_allclose(eq.table[["equated", "see"]], np.c_[range(6), np.zeros(6)], atol=1e-3)


def test_it_differs_from_separate_calibrations_by_less_than_either_errs(tmp_path):
    concurrent = bp.equate(*forms(calibration()), design="pre")
    separate = bp.equate(*GROUPS, design="pse", internal=True, weight=0)
    concurrent.save(tmp_path / "eq.nc")
    found = bp.load(tmp_path / "eq.nc").difference(separate)
    assert (found["see"] < 0.7 * separate.table["see"])[3:8].all()
    assert (found["difference"].abs() < 4 * found["see"]).all()
    assert_allclose(separate.difference(concurrent), found * [-1, 1], atol=1e-6)


def test_a_whole_calibration_of_several_groups_is_not_taken_for_a_form():
    with pytest.warns(bp.DataWarning) as caught:
        bp.equate(calibration(), calibration().form(Y.index), design="pre")
    assert any("form()" in str(each.message) for each in caught)

"""IRT true-score equating."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import bayespsy as bp
from tests.equating.cases import (
    assert_delta_method,
    fits,
    form,
    parameters,
    posteriors,
    ratings,
)


def curve(items, theta):
    return np.sum(items["c"] + (1 - items["c"]) * special.expit(items["a"] * (theta - items["b"])))


def test_it_is_the_root_of_one_curve_read_on_the_other():
    x, y = form("X", 10).assign(c=0.25), form("Y", 12, 0.5).assign(c=0.1)
    x.loc["X9"] = [0.1, 30, 0.25]  # The top scores need an ability far beyond any grid.
    eq = bp.equate_true_score(bp.ItemParameters(x), bp.ItemParameters(y), link=None)
    roots = [optimize.brentq(lambda t, s=s: curve(x, t) - s, -500, 500) for s in range(3, 10)]
    expected = [*(np.arange(3) * 1.2 / 2.5), *(curve(y, theta) for theta in roots), 12]
    assert_allclose(eq.table["equated"], expected, atol=1e-8)


def test_a_link_undoes_a_change_of_scale():
    x, y, anchor = form("X", 8), form("Y", 8, 0.4), form("A", 5)
    moved = pd.concat([y, anchor]).pipe(lambda t: t.assign(a=1.3 * t["a"], b=(t["b"] - 0.7) / 1.3))
    linked = bp.equate_true_score(
        bp.ItemParameters(pd.concat([x, anchor])), bp.ItemParameters(moved)
    )
    direct = bp.equate_true_score(bp.ItemParameters(x), bp.ItemParameters(y), link=None)
    assert_allclose(linked.table["equated"], direct.table["equated"], atol=1e-6)


@pytest.mark.parametrize("model", ["2pl", "3pl", "grm", "gpcm"])
def test_the_see_is_the_derivative_of_the_function(model):
    groups = parameters(model) if model.endswith("pl") else ratings(model)
    assert_delta_method(bp.equate_true_score(*groups, model=model, internal=True))


def test_a_posterior_agrees_with_the_delta_method():
    drawn, plain = (
        bp.equate_true_score(*posteriors()),
        bp.equate_true_score(*fits()),
    )
    assert_allclose(drawn.table["see"], plain.table["see"], rtol=0.1, atol=1e-9)


def test_it_compares_with_an_observed_score_equating():
    true, observed = bp.equate_true_score(*fits()), bp.equate(*fits(), design="pse")
    assert (true.difference(observed)["see"][3:13] < 0.5 * true.table["see"][3:13]).all()
    assert true.difference()["see"].notna().all() and true.link.A == observed.link.A


def test_a_falling_item_is_refused():
    x = bp.ItemParameters(form("X", 5).assign(a=[1, 1, -0.2, 1, 1]))
    with pytest.raises(bp.DataError, match="'X2' have slopes"):
        bp.equate_true_score(x, bp.ItemParameters(form("Y", 5)), link=None)

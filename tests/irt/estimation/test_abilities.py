"""MAP and WLE against the best point of a fine grid, where interpolation is hardest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit, log_expit

import bayespsy as bp


def peak(function, low, high):
    grid = np.linspace(low, high, 2001)
    best = grid[function(grid[:, None]).argmax()]
    bounds = best + np.array([-1, 1]) * (grid[1] - grid[0])
    options = {"bounds": bounds, "options": {"xatol": 1e-10}}
    return optimize.minimize_scalar(lambda t: -function(t), **options).x


@pytest.mark.parametrize(
    ("items", "given", "slope", "centre"),
    [(300, 8, 1, 0), (6, 5, 40, 0), (6, 6, 0.1, 0), (10, 10, 1, 12)],
    ids=["sparse", "steep", "flat", "far from the prior"],
)
def test_modes_of_2pl_items(items, given, slope, centre):
    rng = np.random.default_rng(0)
    a, b = slope * rng.lognormal(0, 0.2, items), rng.normal(centre, min(1, 3 / slope), items)
    answers = np.full((12, items), np.nan)
    for row, share in zip(answers, np.linspace(0, 1, 12), strict=True):
        row[rng.choice(items, given, replace=False)] = rng.random(given) < share
    known = bp.ItemParameters(pd.DataFrame({"a": a, "b": b}), model="2pl")
    modes, warms = (known.abilities(x, answers).to_numpy() for x in ("map", "wle"))
    for row, mode, warm in zip(answers, modes, warms, strict=True):

        def loglik(t, row=row):
            return (~np.isnan(row) * log_expit(np.where(row == 1, a, -a) * (t - b))).sum(axis=-1)

        def information(t, row=row):
            return (~np.isnan(row) * a**2 * expit(a * (t - b)) * expit(a * (b - t))).sum(axis=-1)

        best = peak(lambda t: loglik(t) - np.squeeze(t) ** 2 / 2, -20, 20)
        assert_allclose(mode, [best, (information(best) + 1) ** -0.5], rtol=1e-6, atol=1e-6)
        reach = 8 / slope
        best = peak(
            lambda t: loglik(t) + np.log(information(t)) / 2, centre - reach, centre + reach
        )
        assert_allclose(warm, [best, information(best) ** -0.5], rtol=1e-6, atol=1e-6)


def test_a_steep_item_that_was_not_given_leaves_the_wle_alone():
    known = bp.ItemParameters(pd.DataFrame({"a": [0.1, 500], "b": [2.0, 0]}), model="2pl")
    found = known.abilities("wle", [[1, np.nan], [0, np.nan]])
    # One item's WLE is where its probability is 3/4 or 1/4.
    assert_allclose(found["ability"], 2 + np.log([3, 1 / 3]) / 0.1, rtol=1e-6)
    assert_allclose(found["se"], (0.1**2 * 3 / 16) ** -0.5, rtol=1e-6)

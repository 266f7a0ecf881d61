"""Designs in which persons get different items: the warnings, and item fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayespsy as bp

ITEMS = pd.DataFrame(
    {"a": np.resize([0.9, 1.2, 1.6, 1.4], 30), "b": np.tile(np.linspace(-1.3, 1.3, 10), 3)},
    index=[f"{block}{j}" for block in "axy" for j in range(10)],
)
A, X, Y = (ITEMS.index[k : k + 10] for k in (0, 10, 20))
SECOND = np.arange(2000) % 2 == 1


def answers(gap=0.0):
    theta = np.random.default_rng(1).normal(gap * SECOND)
    return bp.simulate_irt(ITEMS, ability=theta, seed=2).astype(float)


def handed_out(data, second=SECOND):
    data.loc[second, X] = data.loc[~second, Y] = np.nan
    return data


def routed(weights=1.0):
    data = answers()
    score = (data[A] * weights).sum(axis=1)
    return handed_out(data, score > score.median())


def skipped(data, share=0.04):
    return data.mask(np.random.default_rng(3).random(data.shape) < share)


def not_reached():
    data = answers()
    return data.mask(np.arange(30) > 15 + data[A].sum(axis=1).to_numpy()[:, None] * 2)


def adaptive():
    data, rng = answers(), np.random.default_rng(4)
    given, theta = np.zeros(data.shape, bool), np.zeros(len(data))
    for step in range(12):
        distance = np.abs(theta[:, None] - ITEMS["b"].to_numpy()) + rng.random(data.shape)
        chosen = np.arange(len(data)), np.where(given, np.inf, distance).argmin(axis=1)
        given[chosen] = True
        theta += (2 * data.to_numpy()[chosen] - 1) / (1.5 + step / 2)
    return data.where(given)


SOUND = {
    "random booklets": lambda: handed_out(answers()),
    "routed by the total": routed,
    "routed by a weighted score": lambda: routed(ITEMS["a"][A] ** 2),
    "scattered blanks": lambda: skipped(answers(), 0.3),
    "not reached": not_reached,
    "adaptive": adaptive,
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_designs_neither_warn_nor_misfit(name):
    found = bp.IRT(SOUND[name]()).fit().item_fit()
    assert 0.001 < special.chdtrc(found["df"].sum(), found["statistic"].sum()) < 0.999


@pytest.mark.parametrize("share", [0, 0.04])
def test_unequal_booklets_warn_until_they_are_groups(share):
    data = skipped(handed_out(answers(0.7)), share)
    with pytest.warns(bp.DataWarning, match="groups=.*multistage"):
        bp.IRT(data)
    bp.IRT(data, regression="second", data=pd.DataFrame({"second": SECOND}))
    fit = bp.IRT(data, groups=SECOND).fit()
    assert abs(fit.items["b"][X].mean() - fit.items["b"][Y].mean()) < 0.12
    assert fit.item_fit()["p"].min() > 1e-3


def test_booklets_that_share_no_item():
    data = handed_out(answers(0.7)).drop(columns=A)
    with pytest.warns(bp.DataWarning, match="'y0'.*share no item"):
        bp.IRT(data)
    with pytest.raises(bp.ModelError, match="True shares no item"):
        bp.IRT(data, groups=SECOND)
    bp.IRT(data, fixed=ITEMS)
    means = bp.IRT(data, groups=SECOND, fixed=ITEMS[::2]).fit().params["ability_mean"]
    assert means.to_numpy() == pytest.approx([0, 0.7], abs=0.12)


def test_item_fit_finds_a_bad_item_that_half_the_persons_saw():
    data, theta = answers(), np.random.default_rng(1).normal(0 * SECOND)
    data["x3"] = bp.simulate_irt({"a": [2], "b": [0.8]}, ability=abs(theta + 0.7), seed=3)["item1"]
    p = bp.IRT(handed_out(data)).fit().item_fit()["p"]
    assert p["x3"] < 1e-6 < 1e-3 < p.drop("x3").min()

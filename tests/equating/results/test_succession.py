"""One equating after another, and on to the reported score."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import fits, normal_posterior

RNG = np.random.default_rng(0)
SCORES = [RNG.binomial(12, RNG.beta(a, 4, 500)) for a in (4, 5, 3, 5)]


@cache
def smooth(k):
    return bp.LogLinear(SCORES[k], max_score=12, degrees=3).fit()


def raw(k):
    return bp.ScoreFrequencies(SCORES[k], max_score=12)


def test_a_shared_group_cancels_exactly():
    there, on, direct = (
        bp.equate(smooth(i), smooth(j), design="eg") for i, j in ((0, 1), (1, 2), (0, 2))
    )
    assert_allclose(there.then(on).table, direct.table, atol=1e-4)
    back = bp.equate(smooth(2), smooth(0), design="eg")
    for ring in (there.then(on).then(back), there.then(on.then(back))):
        assert_allclose(ring.table["equated"], range(13), atol=1e-6)
        assert ring.table["see"].max() < 1e-4
    assert list(there.then(on).pre) == ["x to y_1", "x_2 to y"]


@pytest.mark.parametrize("kinds", [(None, None), ("bootstrap", "bootstrap"), (None, "bootstrap")])
@pytest.mark.parametrize("middle", [1, 3], ids=["shared", "apart"])
def test_the_errors_of_two_mean_equatings(middle, kinds):
    pairs = zip(((0, 1), (middle, 2)), kinds, strict=True)
    first, second = (
        bp.equate_classical(raw(i), raw(j), "mean", see=see, seed=1, replications=1000)
        for (i, j), see in pairs
    )
    variance = sum(SCORES[k].var() / 500 for k in ((0, 2) if middle == 1 else range(4)))
    tolerance = 0.07 if kinds[1] else 1e-5
    assert_allclose(first.then(second).table["see"], np.sqrt(variance), rtol=tolerance)


def test_posteriors_keep_a_shared_groups_draws():
    x, y, z = (normal_posterior(smooth(k), seed=k) for k in range(3))
    steps = bp.equate_classical(x, y, "mean").then(bp.equate_classical(y, z, "mean"))
    assert_allclose(steps.table, bp.equate_classical(x, z, "mean").table, atol=0.03)


def test_other_fits_of_the_same_persons_are_not_taken_as_independent():
    with_a, with_b = (
        bp.ScoreFrequencies(np.c_[SCORES[1], SCORES[k]], max_score=(12, 12)) for k in (0, 2)
    )
    swapped = bp.equate_classical(raw(3), smooth(1), "mean")
    onward = bp.equate_classical(with_b, method="mean", design="sg")
    assert_allclose(
        swapped.then(onward).table["see"], np.sqrt((SCORES[3].var() + SCORES[2].var()) / 500), 1e-5
    )
    anchored = bp.ScoreFrequencies(np.c_[SCORES[3], SCORES[3][::-1]], max_score=(12, 12))
    steps = bp.equate_classical(anchored, with_a, "mean", design="ce").then(onward)
    variance = np.var(SCORES[3][::-1] - SCORES[3]) + np.var(SCORES[2] - SCORES[0])
    assert_allclose(steps.table["see"], np.sqrt(variance / 500), rtol=1e-5)


def test_true_scores_there_and_back():
    ring = bp.equate_true_score(*fits(), link="mean-gmean").then(
        bp.equate_true_score(*fits()[::-1], link="mean-gmean")
    )
    assert_allclose(ring.table[["equated", "see"]], np.c_[range(16), np.zeros(16)], atol=1e-4)


def test_steps_that_do_not_meet():
    short = bp.ScoreFrequencies([0, 1, 2], max_score=5)
    with pytest.raises(bp.ModelError, match="0 to 12.*0 to 5"):
        bp.equate_classical(raw(0), raw(1), "mean").then(bp.equate_classical(short, raw(0), "mean"))
    eq = bp.equate(*fits(), design="ce")
    with pytest.warns(bp.DataWarning, match="order of the steps"):
        eq.then(eq)


def test_a_conversion_by_table_or_function():
    eq = bp.equate_classical(raw(0), raw(1), "linear")
    found = eq.conversion(pd.Series(100 + 5 * np.arange(13))[::-1], round=5, limits=(110, 160))
    assert_allclose(found["scale"], 100 + 5 * eq.table["equated"])
    assert_allclose(found["see"], 5 * eq.table["see"])
    assert_allclose(found["reported"], np.clip(5 * np.round(found["scale"] / 5), 110, 160))
    assert_allclose(eq.conversion(lambda y: 100 + 5 * y, round=5, limits=(110, 160)), found)
    curved = eq.conversion(lambda y: y**2)
    assert_allclose(curved["see"], 2 * eq.table["equated"] * eq.table["see"])


def test_a_conversions_scale_serves_the_next_form():
    new, old = (bp.equate_classical(raw(i), raw(j), "linear") for i, j in ((0, 1), (1, 2)))
    through = new.conversion(old.conversion(lambda z: 3 * z)["scale"])
    assert_allclose(through["scale"], 3 * new.then(old).table["equated"])


def test_a_conversion_names_the_scores_beyond_the_ends():
    x, y = (bp.ScoreFrequencies(scores, max_score=3) for scores in ([0, 1, 2], [1, 2, 3]))
    found = bp.equate_classical(x, y, "mean").conversion(lambda y: y)
    assert found.attrs["notes"] == ["Equated to beyond the ends of Y: 3."]


def test_halves_go_up():
    same = bp.equate_classical(raw(0), raw(0), "mean")
    assert same.conversion(lambda y: y - 2.5)["reported"].tolist() == list(range(-2, 11))
    assert_allclose(
        same.conversion(lambda y: y / 10 + 0.05, round=0.1)["reported"], np.arange(1, 14) / 10
    )


@pytest.mark.parametrize(
    ("scale", "options", "message"),
    [
        (pd.Series(range(10)), {}, "covers the raw scores 0 to 9"),
        (pd.Series([np.nan, *range(12)]), {}, "with a value"),
        (dict(enumerate(range(13))).__getitem__, {}, "give a Series"),
        (5, {}, "or a function"),
        (abs, {"round": 0}, "round must"),
        (abs, {"limits": (9, 1)}, "limits is"),
    ],
)
def test_bad_conversions(scale, options, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.equate_classical(raw(0), raw(1), "mean").conversion(scale, **options)

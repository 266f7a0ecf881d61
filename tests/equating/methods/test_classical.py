"""The classical methods in every design, on every score scale and with every source."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import (
    assert_delta_method,
    fits,
    normal_posterior,
    responses,
    smoothed,
    total_sources,
    totals,
)

OBSERVED = ("mean", "linear", "equipercentile", "circle-arc")
SYNTHETIC = ("tucker", "levine", "levine-true", "linear", "equipercentile")
CASES = [(d, m) for d in ("eg", "sg", "cb", "ce") for m in OBSERVED] + [
    ("pse", m) for m in SYNTHETIC
]


@pytest.mark.filterwarnings("ignore:The equated score falls")
@pytest.mark.parametrize(("design", "method"), CASES)
def test_the_see_is_the_derivative_of_the_function(design, method):
    assert_delta_method(bp.equate_classical(*total_sources(design), method=method, design=design))


@pytest.mark.parametrize("method", ["tucker", "levine", "linear"])
def test_the_bootstrap_and_the_posterior_agree_with_the_delta_method(method):
    raw, options = total_sources("pse", smooth=False), {"method": method, "design": "pse"}
    resampled = bp.equate_classical(*raw, see="bootstrap", replications=1000, seed=1, **options)
    assert_allclose(resampled.table["see"], bp.equate_classical(*raw, **options).table["see"], 0.1)
    drawn = bp.equate_classical(*map(normal_posterior, smoothed()), **options)
    assert_allclose(
        drawn.table["see"], bp.equate_classical(*smoothed(), **options).table["see"], 0.1
    )


def test_the_see_of_a_single_group_mean_is_that_of_a_paired_difference():
    table = totals(responses()[0])
    eq = bp.equate_classical(
        bp.ScoreFrequencies(table, max_score=(15, 15)), method="mean", design="sg"
    )
    gain = table["anchor"] - table["form"]
    assert_allclose(eq.table["equated"], np.arange(16) + gain.mean())
    assert_allclose(eq.table["see"], gain.std(ddof=0) / np.sqrt(len(gain)), rtol=1e-5)


@pytest.mark.parametrize("internal", [False, True])
def test_tucker_from_items_uses_the_covariance_that_they_imply(internal):
    pairs = zip(fits(), (1, 2), strict=True)
    drawn = [totals(bp.simulate_irt(f.items, 100_000, seed=k), internal) for f, k in pairs]
    raw = [bp.ScoreFrequencies(t, max_score=(30 if internal else 15, 15)) for t in drawn]
    options = {"method": "tucker", "design": "pse", "internal": internal}
    eq = bp.equate_classical(*fits(), **options)
    assert_allclose(
        eq.table["equated"], bp.equate_classical(*raw, **options).table["equated"], atol=0.06
    )
    assert_delta_method(eq)


def test_a_chained_arc_passes_through_the_chained_line_at_the_mean():
    p, q = ([[0, 0], [4, 1], [8, 4]] * 3, [[3, 1], [6, 3], [9, 5]] * 3)
    groups = [bp.ScoreFrequencies(x, max_score=(10, 5)) for x in (p, q)]
    arc, line = (bp.equate_classical(*groups, m, design="ce") for m in ("circle-arc", "linear"))
    assert_allclose(arc([0, 4, 10]), [0, line(4), 10], atol=1e-9)


def test_an_arc_that_falls_is_warned_of_and_one_that_turns_back_is_refused():
    x, y, z = (bp.ScoreFrequencies([k - 1, k, k + 1], max_score=20) for k in (10, 19, 2))
    with pytest.warns(bp.DataWarning, match='falls at .*use "mean"'):
        bp.equate_classical(x, y, "circle-arc")
    with pytest.raises(bp.DataError, match='no answer.*use "mean"'):
        bp.equate_classical(z, y, "circle-arc")


@pytest.mark.parametrize(("design", "method"), [("eg", "tucker"), ("pse", "circle-arc")])
def test_a_method_outside_its_designs_is_refused(design, method):
    with pytest.raises(bp.ModelError, match="serves the designs"):
        bp.equate_classical(*total_sources(design), method, design=design)


@pytest.mark.filterwarnings("ignore:The equated score falls")
@pytest.mark.parametrize("step", [5, 0.5])
@pytest.mark.parametrize(("design", "method"), [*CASES, ("ce", "kernel")])
def test_a_score_scale_only_renames_the_scores(design, method, step):
    tables = [totals(frame) for frame in responses()][: 1 if design == "sg" else 2]
    tables = [t[["form"]] for t in tables] if design == "eg" else tables

    def equated(low, step):
        top = [low + 15 * step] * tables[0].shape[1]
        scale = {"min_score": low, "max_score": top, "step": step}
        groups = [bp.LogLinear(low + step * t, degrees=3, **scale).fit() for t in tables]
        if method == "kernel":
            return bp.equate(*groups, design=design)
        return bp.equate_classical(*groups, method=method, design=design)

    plain, scaled = equated(0, 1), equated(-10, step)
    assert_allclose(scaled.table.index, step * plain.table.index - 10)
    assert_allclose(scaled.table, step * plain.table - [10, 0, 10, 10], atol=1e-5)
    assert scaled(3 * step - 10) == pytest.approx(step * plain(3) - 10)
    assert_allclose(scaled.moments["sd"], step * plain.moments["sd"])


def test_mean_equating_is_in_the_users_units_when_the_steps_differ():
    x = bp.ScoreFrequencies([0, 2, 2, 4], max_score=6, step=2)
    eq = bp.equate_classical(x, bp.ScoreFrequencies([2, 3, 4], max_score=6), "mean")
    assert_allclose(eq.table["equated"], [1, 3, 5, 7])
    with pytest.raises(bp.DataError, match="steps of 2"):
        eq(3)


@pytest.mark.filterwarnings("ignore:The SEE is missing")
@pytest.mark.parametrize("see", [None, "bootstrap"])
def test_a_score_beyond_everyone_has_no_see(see):
    rng = np.random.default_rng(0)
    x, y = (bp.ScoreFrequencies(rng.binomial(30, p, 200), max_score=30) for p in (0.6, 0.5))
    eq = bp.equate_classical(x, y, see=see, seed=1)
    assert eq.table.loc[[0, 1, 30], ["see", "lower", "upper"]].isna().all(axis=None)
    assert (eq.table["see"].dropna() > 0.01).all()
    assert bp.equate_classical(x, y, "linear").table["see"].notna().all()


@pytest.mark.parametrize("see", [None, "jackknife", "bootstrap"])
@pytest.mark.parametrize("smooth", [False, True])
def test_sampling_weights_give_the_error_of_a_weighted_mean(smooth, see):
    rng = np.random.default_rng(0)
    scores = rng.binomial(10, 0.5, (2, 300))
    weights = 100 * np.exp(0.3 * scores + rng.normal(0, 0.3, scores.shape)).round()
    options = [{"max_score": 10, "sampling_weights": w} for w in weights]
    groups = [
        bp.LogLinear(s, degrees=2, **x).fit() if smooth else bp.ScoreFrequencies(s, **x)
        for s, x in zip(scores, options, strict=True)
    ]
    eq = bp.equate_classical(*groups, "mean", see=see, seed=1)
    shares = weights / weights.sum(axis=1, keepdims=True)
    means = np.sum(shares * scores, axis=1, keepdims=True)
    assert eq(0) == pytest.approx((means[1] - means[0]).item())
    expected = np.linalg.norm(shares * (scores - means))
    assert eq.table["see"].iloc[0] == pytest.approx(expected, rel=0.1 if see else 1e-5)

"""What an equating offers: conversion, display, plots and saving."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayespsy as bp
from tests.equating.cases import fits, normal_posterior, parameters, smoothed, total_sources


@pytest.fixture(scope="module")
def eq():
    return bp.equate(*fits(), design="ce")


def test_scores_come_back_in_the_shape_given(eq):
    table = eq.table["equated"].to_numpy()
    assert eq(3) == eq(np.int8(3)) == eq("3") == table[3]
    assert_array_equal(eq([15, np.nan, 0.0]), [table[15], np.nan, table[0]])
    assert_array_equal(eq(np.array([[1, 2], [3, 4]])), table[[[1, 2], [3, 4]]])
    assert_array_equal(eq([[1, 2], [3, 4]]), table[[[1, 2], [3, 4]]])
    scores = pd.Series([2, None, 7], ["ann", "bo", "bo"], dtype="Int64")
    assert eq(scores).equals(pd.Series([table[2], np.nan, table[7]], scores.index))
    assert eq(scores.to_frame("total"))["total"].equals(eq(scores))
    assert len(eq([])) == len(eq(scores[:0])) == 0


@pytest.mark.parametrize(
    ("score", "message"), [(16, "outside"), (-1, "outside"), (2.5, "whole"), ("ten", "number")]
)
def test_impossible_scores_are_refused(eq, score, message):
    with pytest.raises(bp.DataError, match=message):
        eq([1, score])


def test_the_summary_says_what_was_done(eq):
    for text in (repr(eq), repr(eq.summary()), eq._repr_html_()):
        for part in (
            "chain",
            "1,000 persons",
            "x 0 to 15",
            "anchor_p 0.5167",
            "skewness",
            "6.6715",
        ):
            assert part in text


def test_results_cannot_be_changed(eq):
    table, bandwidths = eq.table, eq.bandwidths
    table.iloc[0, 0] = bandwidths.iloc[0] = 99
    assert eq(0) < 0 and eq.bandwidths["x"] < 1
    with pytest.raises(AttributeError):
        eq.table = table


def test_the_calibrations_are_kept(eq):
    assert eq.p is fits()[0] and eq.q is fits()[1]
    assert eq.link.A == bp.link(*fits()).A


def test_plots_show_the_tables(eq):
    function, errors = eq.plot()
    assert_allclose(function.lines[0].get_ydata(), eq.table["equated"])
    assert_allclose(errors.lines[0].get_ydata(), eq.table["see"])
    assert_allclose(eq.plot_difference().lines[-1].get_ydata(), eq.difference()["difference"])
    for plot in (eq.plot, eq.plot_difference, eq.link.plot, bp.compare_equatings(one=eq).plot):
        ax = plt.subplots()[1]
        assert plot(ax=ax) is ax


def test_comparison(eq):
    totals = bp.equate(*smoothed(), design="ce")
    both = bp.compare_equatings({"<b>x</b> $cost_1$": eq}, totals=totals)
    assert_allclose(both.table["totals"], totals.table[["equated", "see"]])
    shift = both.plot("shift")
    assert_allclose(shift.lines[1].get_ydata(), totals.table["equated"] - np.arange(16))
    assert not shift.get_legend().get_texts()[0].get_parse_math()
    assert "<b>x</b>" not in both._repr_html_()
    with pytest.raises(bp.ModelError, match="different forms"):
        bp.compare_equatings(short=eq, long=bp.equate(*fits(), design="eg"))
    with pytest.raises(bp.ModelError, match="by name"):
        bp.compare_equatings(eq)


@pytest.mark.parametrize(
    "make",
    [
        lambda: bp.equate(*fits(), design="pse", kernel="logistic", see="sandwich"),
        lambda: bp.equate(*parameters("3pl"), design="ce", ability=[-1, 1]),
        lambda: bp.equate(*[bp.ItemParameters({"a": [1, 2], "b": [0, 1]})] * 2, design="eg"),
        lambda: bp.equate(*smoothed(), design="cb", see="bootstrap", replications=10),
        lambda: bp.equate(normal_posterior(smoothed()[0]), design="sg"),
        lambda: bp.equate_classical(*total_sources("eg", smooth=False)),
    ],
)
def test_equatings_are_saved_whole(make, tmp_path):
    saved = make()
    saved.save(tmp_path / "eq.nc")
    loaded = bp.load(tmp_path / "eq.nc")
    assert repr(loaded) == repr(saved) and repr(loaded.p) == repr(saved.p)
    assert loaded.pre.equals(saved.pre) and loaded.difference().equals(saved.difference())
    assert np.nansum(loaded.difference(saved).abs()) == 0


def test_links_and_comparisons_are_saved(eq, tmp_path):
    for result in (eq.link, bp.compare_equatings(one=eq)):
        result.save(tmp_path / "result.nc")
        assert repr(bp.load(tmp_path / "result.nc")) == repr(result)


def test_it_says_where_intervals_cover_too_seldom():
    counts = pd.Series([4, 29, 30, 200, 90, 12])
    raw = bp.ScoreFrequencies(counts.index, weights=counts, max_score=5)
    smooth = bp.LogLinear(counts.index, weights=counts, max_score=5, degrees=2).fit()
    ranked = bp.equate_classical(raw, raw)
    for eq in (ranked, bp.equate(raw, raw, design="eg"), ranked.then(ranked)):
        assert "Few persons have the scores 0, 1, 5," in str(eq.table)
        assert "too seldom" in " ".join(str(eq).split())
    assert "has steps" in str(bp.equate(smooth, smooth, design="eg", kernel="uniform").table)
    for eq in (bp.equate_classical(raw, raw, "linear"), bp.equate_classical(smooth, smooth)):
        assert not eq.table.attrs

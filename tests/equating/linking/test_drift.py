"""Anchor items that drift, that are excluded, or that do not match."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import fits, form, parameters, posteriors, responses, rubric, take

X, Y, A = form("X", 10), form("Y", 10), form("A", 10)
LEAKED = ("A1", "A4", "A7")


@cache
def leaked(model="2pl"):
    changed, unit = A.assign(b=A["b"] - A.index.isin(LEAKED)), {"a": 1} if model == "rasch" else {}
    groups = (pd.concat(x).assign(**unit) for x in ([X, changed], [Y, A]))
    return [bp.IRT(take(x, mean=0.4 * k, seed=k), model).fit() for k, x in enumerate(groups)]


@pytest.mark.parametrize("model", ["2pl", "rasch"])
def test_purifying_finds_the_leak_and_measures_it(model):
    found = bp.link(*leaked(model), purify=True)
    rows = found.drift.loc[list(LEAKED)]
    # Dropping a sound item is a false alarm at the 5% level; validation measures its rate.
    assert set(found.excluded[:3]) == set(LEAKED) and len(found.excluded) <= 4
    assert_allclose(rows["shift"], 1 if model == "rasch" else 1.5, atol=3 * rows["se"].max())
    assert "harder the item is in Q" in repr(rows)
    assert pytest.approx(0.4, abs=3 * found.B_se) == found.B
    assert found.B == bp.link(*leaked(model), exclude=found.excluded).B
    assert "excluded" in [text.get_text() for text in found.plot_drift().get_legend().get_texts()]


@pytest.mark.parametrize("internal", [False, True])
@pytest.mark.parametrize("design", ["ce", "pse"])
def test_an_excluded_item_counts_as_it_did(design, internal):
    with pytest.warns(bp.DataWarning, match="'A1', 'A4', 'A7' differ"):
        biased = bp.equate(*leaked(), design=design, internal=internal)
    eq = bp.equate(*leaked(), design=design, internal=internal, exclude=LEAKED)
    assert eq.table.index.equals(biased.table.index) and eq.link.excluded == LEAKED
    if not internal:
        assert abs(eq(5) - 5) < 0.3 < abs(biased(5) - 5)


def test_a_small_drift_is_significant_in_a_large_sample_but_not_warned_of():
    shifted = A.assign(b=A["b"] + 0.25 * (A.index == "A4"))
    found = bp.link(*(bp.ItemParameters(x, 1e-5 * np.eye(20)) for x in (A, shifted)))
    assert found.drift.index[found.drift["drifts"]].tolist() == ["A4"]
    assert found.drift.loc["A4", "shift"] == pytest.approx(0.25 * 1.5, rel=0.05)


def test_every_kind_of_error_gives_the_same_test():
    plain, drawn = bp.link(*fits()).drift, bp.link(*posteriors()).drift
    assert_allclose(drawn["se"], plain["se"], rtol=0.1)
    assert not plain["drifts"].any() and not bp.link(*parameters("3pl"), purify=True).excluded


def test_purifying_keeps_most_of_the_anchor():
    scrambled = A.assign(b=A["b"] + np.resize([-2, 1, 0, 2, -1], 10))
    with pytest.warns(bp.DataWarning, match="Purifying stopped"):
        found = bp.link(
            *(bp.ItemParameters(x, 1e-4 * np.eye(20)) for x in (A, scrambled)), purify=True
        )
    assert len(found.anchor) == 6


def test_an_item_that_a_whole_group_solved_stays_out_of_the_link():
    p, q = responses()
    with pytest.warns(Warning, match="A03"):
        solved = bp.IRT(q.assign(A03=1)).fit()
    with pytest.warns(bp.DataWarning, match="'A03', so their difficulties"):
        found = bp.link(fits()[0], solved, "mean-sigma")
    assert found.excluded == ("A03",)
    assert pytest.approx(bp.link(*fits(), "mean-sigma", exclude="A03").B, abs=0.02) == found.B


@pytest.mark.parametrize("spelling", ["a2", "A 2"])
def test_names_that_nearly_match_are_warned_of(spelling):
    with pytest.warns(bp.DataWarning, match=f"'A2' and '{spelling}'"):
        bp.link(bp.ItemParameters(A), bp.ItemParameters(A.rename(index={"A2": spelling})))
    with pytest.raises(bp.DataError, match="but for case"):
        bp.link(bp.ItemParameters(A), bp.ItemParameters(A.rename(index=str.lower)))


def test_anchors_of_different_models():
    graded, partial = (bp.ItemParameters(rubric("A", 4, 2), model=x) for x in ("grm", "gpcm"))
    with pytest.raises(bp.ModelError, match="graded .* partial credit"):
        bp.link(graded, partial)
    with pytest.warns(bp.DataWarning, match="guessing parameter in q"):
        bp.link(bp.ItemParameters(A), bp.ItemParameters(A.assign(c=0.05)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "X01"}, "not a common item"),
        ({"exclude": ["A01"], "anchor": ["A01"]}, "none is left"),
        ({"exclude": "A01", "design": "eg"}, "drop exclude="),
    ],
)
def test_bad_exclusions(options, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.equate(*parameters(), **{"design": "ce"} | options)

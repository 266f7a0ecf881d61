"""Sources as people bring them, and the messages when they do not fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import (
    fits,
    normal_posterior,
    parameters,
    ratings,
    responses,
    smoothed,
    stored,
    total_sources,
    totals,
)


def assert_same(sources, expected, **options):
    found, wanted = (bp.equate(*s, **{"design": "pse"} | options) for s in (sources, expected))
    assert_allclose(found.table, wanted.table, atol=1e-5)


def as_parameters(fit, **options):
    return bp.ItemParameters(fit.items, fit.cov(), fit.nobs, **options)


@pytest.mark.parametrize("model", ["rasch", "1pl", "2pl"])
def test_a_fits_own_table_and_covariance(model):
    assert_same([as_parameters(fit) for fit in fits(model)], fits(model))


def test_a_fits_table_of_ratings():
    pair = [bp.IRT(frame, "grm").fit() for frame in ratings("grm")]
    assert_same([as_parameters(fit, model="grm") for fit in pair], pair)
    unlabelled = [bp.ItemParameters(f.items, f.cov().to_numpy(), f.nobs, model="grm") for f in pair]
    assert_same(unlabelled, pair)


def test_guessing_parameters_on_the_boundary_are_held_fixed():
    with pytest.warns(bp.ConvergenceWarning):
        pair = [bp.IRT(frame, "3pl").fit() for frame in responses("3pl")]
    assert pair[0].se().isna().any()
    assert_same([as_parameters(fit) for fit in pair], pair)


def test_fixed_anchor_items():
    p, q = fits()[0], bp.IRT(responses()[1], fixed=fits()[0].items.iloc[15:]).fit()
    assert_same([p, as_parameters(q)], [p, q])
    assert_allclose([bp.link(p, q).A, bp.link(p, q).B], [1, 0], atol=1e-8)
    bare = pd.DataFrame(q.items.to_dict())
    with pytest.raises(bp.ModelError, match="estimated 'ability_mean', 'ability_sd'"):
        bp.ItemParameters(bare, q.cov())


def test_the_normal_ogive_scale():
    (table, cov), scale = stored("2pl", "p"), np.repeat([1 / 1.7, 1], 30)
    scaled = bp.ItemParameters(table * [1 / 1.7, 1], cov * np.outer(scale, scale), 1000, D=1.7)
    assert_same([scaled, parameters()[1]], parameters())


def test_a_table_with_a_column_of_names_and_capitals():
    table, cov = stored("2pl", "p")
    source = bp.ItemParameters(table.reset_index().rename(columns=str.upper), cov, 1000)
    assert_same([source, parameters()[1]], parameters())


def test_without_a_covariance_the_see_is_missing():
    eq = bp.equate(parameters()[0], bp.ItemParameters(stored("2pl", "q")[0], n=1000), design="pse")
    assert_allclose(eq.table["equated"], bp.equate(*parameters(), design="pse").table["equated"])
    assert eq.table[["see", "lower", "upper"]].isna().all(axis=None)
    assert eq.difference()["see"].isna().all()
    assert "missing" in repr(eq)


def test_a_missing_variance_is_reported():
    table, cov = stored("2pl", "p")
    cov.iloc[0] = cov.iloc[:, 0] = np.nan
    with pytest.warns(bp.DataWarning, match=r"a\[X01\].*held fixed"):
        bp.ItemParameters(table, cov)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t, c: (t, c.iloc[1:]), "header=None"),
        (lambda t, c: (t.iloc[1:], c), "58 by 58"),
        (lambda t, c: (t, -c), "not a covariance"),
        (lambda t, c: (t, np.tril(c)), "not a covariance"),
        (lambda t, c: (t, c * np.nan), "Every variance"),
        (lambda t, c: (t.rename(index={"X02": "X01"}), c), "twice.*X01"),
        (lambda t, c: (t.rename(columns={"b": "e"}), c), "takes a, b"),
        (lambda t, c: (t.rename(columns={"b": "d"}), c), "order of cov is unknown"),
        (lambda t, c: (t.assign(c=-1.5), None), "c outside"),
        (lambda t, c: (t.assign(b=t["b"].shift()), None), "'X01' lacks"),
        (lambda t, c: (t.rename(index=str.lower), fits()[0].cov()), "same names"),
        (lambda t, c: (t, c, 0), "n must be"),
    ],
)
def test_bad_item_parameters(spoil, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.ItemParameters(*spoil(*stored("2pl", "p")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "cee"}, "Did you mean 'ce'"),
        ({"design": "sg"}, "pass p alone"),
        ({"design": "cb"}, "total scores"),
        ({"design": "eg", "anchor": ["A01"]}, "has no anchor"),
        ({"anchor": ["A1"]}, "no item 'A1'.*'A15'|no item 'A1'.*Did you mean"),
        ({"anchor": []}, "no item in common"),
        ({"kernel": "gausian"}, "Did you mean 'gaussian'"),
        ({"bandwidth": -1}, "bandwidth must be"),
        ({"bandwidth": None}, "bandwidth must be"),
        ({"bandwidth": [1, 1]}, "anchor_p"),
        ({"bandwidth": {"x": 1}}, "anchor_p"),
        ({"weight": 2}, "weight must be"),
        ({"ability": "low"}, "ability must be"),
        ({"ability": 400}, "no spread"),
        ({"see": "bootstrap"}, "needs the responses"),
        ({"see": "sandwhich"}, "Did you mean 'sandwich'"),
        ({"replicatons": 5}, "Did you mean 'replications'"),
        ({"design": "pse", "link": "mean-sigma", "anchor": "A01"}, "no mean-sigma link"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.equate(*parameters(), **{"design": "ce"} | options)


def frequencies(columns, max_score=(15, 15), **options):
    return bp.ScoreFrequencies(totals(responses()[0])[columns], max_score=max_score, **options)


@pytest.mark.parametrize(
    ("sources", "design", "message"),
    [
        (lambda: parameters("2pl_eg"), "ce", "anchor="),
        (lambda: parameters()[:1] * 2, "pse", "anchor="),
        (lambda: parameters()[:1], "ce", "pass q"),
        (lambda: smoothed(), "eg", "needs one score"),
        (lambda: total_sources("eg"), "pse", "needs two scores"),
        (lambda: total_sources("eg")[:1], "sg", "needs two scores"),
        (lambda: responses()[:1], "sg", "bp.LogLinear"),
        (lambda: [totals(frame) for frame in responses()], "ce", "bp.LogLinear"),
        (lambda: [stored("2pl", group)[0] for group in "pq"], "ce", "bp.ItemParameters"),
        (lambda: [fits()[0], smoothed()[1]], "ce", "items and the other total"),
        (lambda: [fits()[0], normal_posterior(fits()[1])], "ce", "Sample both"),
        (lambda: [fits()[0].model, fits()[1]], "ce", r"fit\(\) or sample\(\)"),
        (lambda: [fits()[0], responses()[1].assign(Y01=9)], "ce", "responses of q.*Y01"),
        (lambda: [smoothed()[0], frequencies(["anchor", "form"])], "ce", "columns' order"),
        (lambda: [smoothed()[0], frequencies(["form", "anchor"], (15, 20))], "ce", "same test"),
        (lambda: [smoothed()[0], frequencies(["form", "anchor"], (20, 15))], "cb", "same two"),
        (lambda: [frequencies("form", 15, weights=np.full(1000, 1e-3))] * 2, "eg", "sum to 1"),
    ],
)
@pytest.mark.filterwarnings("ignore:weights counts persons")
def test_sources_that_do_not_fit_the_design(sources, design, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.equate(*sources(), design=design)


def test_totals_have_no_items():
    with pytest.raises(bp.ModelError, match="Local equating needs"):
        bp.equate(*smoothed(), design="ce", ability=0)
    with pytest.raises(bp.ModelError, match="needs item parameters"):
        bp.link(*smoothed())
    with pytest.raises(bp.ModelError, match="have anchor items"):
        bp.equate(*smoothed(), design="ce").link.plot()


def test_totals_without_their_internal_anchor_are_refused():
    source = frequencies(["form", "anchor"], (30, 15))
    with pytest.raises(bp.DataError, match="impossible with an internal anchor"):
        bp.equate(source, source, design="ce", internal=True)


def test_a_shared_item_outside_the_anchor_is_pointed_out():
    eq = bp.equate(*parameters(), design="ce", anchor=[f"A{j:02}" for j in range(2, 16)])
    assert len(eq.table) == 17 and "Both forms have 'A01'" in repr(eq)


def test_an_unsound_source_is_reported():
    with pytest.warns(bp.ConvergenceWarning):
        unfinished = fits()[1].model.fit(max_iter=1)
    short = normal_posterior(fits()[1], 100)
    for pair in ((fits()[0], unfinished), (normal_posterior(fits()[0]), short)):
        with pytest.warns(bp.ConvergenceWarning, match="Group Q.*should not be used"):
            eq = bp.equate(*pair, design="ce")
        assert not eq.converged and "Group Q" in repr(eq.summary())

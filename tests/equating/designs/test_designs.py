"""Items on one scale, covariates in place of an anchor, and the user's own totals."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import assert_delta_method, fits, form, responses, rubric, take


def test_items_on_one_scale_are_equated_in_qs_population():
    x = bp.ItemParameters(form("X", 10), ability_mean=0.8)
    y, same = bp.ItemParameters(form("Y", 10, 0.3)), bp.ItemParameters(form("X", 10))
    assert_allclose(
        bp.equate(x, y, design="pre").table["equated"],
        bp.equate(same, y, design="eg").table["equated"],
    )
    with pytest.warns(bp.DataWarning, match='design="pre"'):
        bp.equate(x, y, design="eg")


def test_separate_calibrations_are_not_taken_for_one_scale():
    with pytest.warns(bp.DataWarning, match="not seem to be on one scale"):
        bp.equate(*fits(), design="pre")


def stratified(seed, share, n=600):
    rng = np.random.default_rng(seed)
    school, grade = np.where(rng.random(n) < share, "north", "south"), rng.integers(7, 10, n)
    chance = 0.3 + 0.3 * (school == "north") + 0.05 * (grade - 7)
    return pd.DataFrame({"total": rng.binomial(8, chance), "school": school, "grade": grade})


def test_covariates_reweight_each_group_to_the_other():
    p, q = stratified(0, 0.7), stratified(1, 0.3)
    groups = [
        bp.ScoreFrequencies(x["total"], max_score=8, covariates=x[c])
        for x, c in ((p, ["school", "grade"]), (q, ["grade", "school"]))
    ]
    eq = bp.equate(*groups, design="nec", weight=0)
    given = pd.crosstab(p["total"], [p["school"], p["grade"]], normalize="columns")
    assert_allclose(
        eq.probabilities["x"], given @ q.value_counts(["school", "grade"], normalize=True)
    )
    assert_delta_method(eq)
    assert eq.difference(bp.equate(*groups, design="eg"))["difference"][4] > 0.5


def test_the_covariate_model_keeps_the_moments_that_it_names():
    data = stratified(0, 0.5)
    fit = bp.LogLinear(
        data["total"], max_score=8, degrees=3, cross=2, covariates=data[["school", "grade"]]
    ).fit()
    observed = pd.crosstab(data["total"], [data["school"], data["grade"]], normalize=True)
    school, grade = (observed.columns.get_level_values(k).to_numpy() for k in (0, 1))
    gap, score = (fit.probabilities - observed).to_numpy(), np.arange(9)
    kept = [
        *gap.sum(axis=0),
        score**3 @ gap.sum(axis=1),
        *(score**k @ gap @ x for k in (1, 2) for x in (school == "north", grade)),
    ]
    assert_allclose(kept, 0, atol=1e-7)
    assert fit.df == 3 + 5 + 4 and fit.frequencies.shape == (9, 3)
    ranked = bp.select_degrees(
        data["total"], max_score=8, degrees=[1, 2, 3], cross=2, covariates=data[["school", "grade"]]
    )
    assert ranked[3].aic == fit.aic == ranked.table.loc[3, "aic"]


def test_a_combination_that_one_group_lacks():
    p, q = stratified(0, 0.5), stratified(1, 0.5).query("grade < 9")
    groups = [bp.ScoreFrequencies(x["total"], max_score=8, covariates=x["grade"]) for x in (p, q)]
    with pytest.raises(bp.DataError, match="Nobody in q .*'9"):
        bp.equate(*groups, design="nec")
    assert bp.equate(*groups, design="nec", weight=0).table["see"].notna().all()
    with pytest.raises(bp.DataError, match="pd.cut"):
        bp.ScoreFrequencies(p["total"], max_score=8, covariates=np.arange(600.0))


def test_ratings_from_one_give_the_users_totals():
    p, q = (take(rubric(x, 4, 3, k / 2), n=500, model="grm", seed=k) for k, x in enumerate("XY"))
    plain = bp.equate(p, q, design="eg", model="grm").table
    own = bp.equate(p + 1, q + 1, design="eg", model="grm", categories=range(1, 5)).table
    assert_allclose(own, plain + [4, 0, 4, 4], atol=1e-6)
    assert own.index.equals(plain.index + 4)
    with pytest.warns(bp.DataWarning, match=r"categories=range\(1, 5\)"):
        bp.equate(p + 1, q + 1, design="eg", model="grm")
    with pytest.warns(bp.DataWarning) as caught:
        bp.equate(p, q + 1, design="eg", model="grm")
    assert "those of q at 1" in str(caught[0].message)


def test_items_worth_different_points():
    points = {"X0": [0, 2], "X1": [1, 4], "X2": [0, 0.5]}
    x = bp.ItemParameters(form("X", 4), 0.01 * np.eye(8), categories=points)
    y = bp.ItemParameters(form("Y", 6), 0.01 * np.eye(12))
    eq, drawn = bp.equate(x, y, design="pre"), take(form("X", 4), n=100_000, seed=0)
    shares = (1 + drawn @ [2, 3, 0.5, 1]).value_counts(normalize=True)
    assert_allclose(
        eq.probabilities["x"].dropna(), shares.reindex(eq.table.index, fill_value=0), atol=0.005
    )
    true = bp.equate_true_score(x, y, link=None)
    assert_allclose(true([1, 7.5]), [0, 6])
    for each in (eq, true):
        assert each.table["see"].notna().all()


def test_blanks_are_warned_of_only_where_they_count():
    p, q = responses()
    gaps = p.astype(float)
    gaps.iloc[:100, 0] = np.nan
    with pytest.warns(bp.DataWarning, match="10.0% of the persons have blanks"):
        bp.equate(gaps, q, design="ce")
    bp.equate(p.assign(A01=p["A01"].where(p.index > 99)), q, design="ce")


def test_sampling_weights_reach_the_see_from_items():
    weights = np.random.default_rng(0).lognormal(0, 0.7, 1000)
    p, q = bp.IRT(responses()[0], sampling_weights=weights).fit(), fits()[1]
    exported = bp.ItemParameters(p.items, p.cov("sandwich"), 1000)
    eq = bp.equate(p, q, design="pse")
    assert_allclose(eq.table, bp.equate(exported, q, design="pse").table, rtol=1e-5)
    totals = bp.ScoreFrequencies(responses()[0].sum(axis=1), max_score=30, sampling_weights=weights)
    other = bp.ScoreFrequencies(responses()[1].sum(axis=1), max_score=30)
    means = [bp.equate_classical(*groups, "mean") for groups in ((p, q), (totals, other))]
    assert means[0].difference(means[1])["see"].max() < 0.1 * means[1].table["see"].min()


@pytest.mark.parametrize("model", ["pcm", "rsm", "2pl+gpcm", "2pl+grm"])
def test_every_item_model_links_and_equates_as_its_exported_table_does(model):
    rated = [rubric(name, 3, 2, k / 4).assign(a=1.0) for k, name in enumerate("XAY")]
    binary = [form(name, 3).rename(columns={"b": "b1"}) for name in ("x", "a_", "y")]
    blocks = (
        [pd.concat(pair) for pair in zip(rated, binary, strict=True)] if "+" in model else rated
    )
    data = [take(*blocks[k : k + 2], n=500, mean=k / 3, model=model, seed=k) for k in (0, 1)]
    p, q = (bp.IRT(x, model).fit() for x in data)
    for equate in (bp.equate_true_score, partial(bp.equate, design="pse")):
        assert_delta_method(eq := equate(p, q))
        exported = equate(bp.ItemParameters(p.items, p.cov(), 500, model=model), q)
        assert_allclose(exported.table, eq.table, atol=1e-4)
    linked = bp.link_forms({"p": p, "q": q})
    assert linked.table.loc["q", "B"] == pytest.approx(eq.link.B, abs=0.1)
    assert len(bp.ItemParameters(linked.items).items) == sum(map(len, blocks))

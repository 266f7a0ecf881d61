"""Fixed and tied parameters, and tests between models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.irt import cases
from tests.irt.cases import BINARY, RATED


@pytest.mark.parametrize(
    "fixed",
    [
        {"a": {"u": 1.6, "v": 1.2, "w": 2.0}, "b": BINARY["b"][:3]},
        BINARY[:3].to_dict("index"),
        BINARY[:3].T.stack(),
        BINARY[:3].T.stack().to_dict(),
        BINARY[:3].assign(c=0.0),
        BINARY.rename(index={"x": "other"})
        .mask(BINARY["b"].isin([1.0, 0.0]), axis=0)
        .loc[["u", "v", "w", "y"]],
        {"a": [1.6, 1.2, 2.0, None, None, None], "b": [-0.6, 0.2, 0.5, *[np.nan] * 3]},
    ],
)
def test_every_form_of_fixed_means_the_same(fixed):
    fit = cases.model("anchored", fixed=fixed).fit()
    pd.testing.assert_series_equal(fit.params, cases.fit("anchored").params)
    assert_allclose(fit.items[:3], BINARY[:3])


@pytest.mark.parametrize("name", ["1pl", "2pl", "3pl", "grm", "gpcm"])
def test_anchors_on_another_scale_move_the_whole_calibration_there(name):
    fit = cases.fit(name)
    moved = fit.items
    moved["a"] /= 100
    places = moved.filter(like="b").columns
    moved[places] = 500 + 100 * moved[places]
    anchored = cases.model(name, fixed=moved[:2]).fit()
    assert anchored.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert_allclose(anchored.params[["ability_mean", "ability_sd"]], [500, 100], rtol=1e-5)
    assert_allclose(anchored.items, moved, rtol=1e-4)
    errors = cases.model(name, fixed=fit.items[:2]).fit().se()
    units = np.where(errors.index.get_level_values(0) == "a", 0.01, 100)
    units[errors.index.get_level_values(0) == "c"] = 1
    assert_allclose(anchored.se(), errors * units, rtol=1e-4)
    for method in ("eap", "map", "wle"):
        expected = fit.abilities(method) * 100 + [500, 0]
        assert_allclose(anchored.abilities(method), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("fixed", "estimated"),
    [
        ({"c": 0.25}, []),
        ({"a": {"u": 1.5}}, []),
        ({"a": 1.5}, ["ability_sd"]),
        ({"u": {"a": 1.5, "b": 0}}, ["ability_mean", "ability_sd"]),
        ({"b": {"u": 0, "y": 1.5}}, ["ability_mean", "ability_sd"]),
        ({"u": {"a": 1.5, "b": 0}, "ability_sd": 1}, ["ability_mean"]),
    ],
)
def test_the_group_is_estimated_only_where_the_items_set_the_scale(fixed, estimated):
    fit = cases.model("3pl", fixed=fixed, tied="c").fit()
    assert [name for name in fit.params.index.unique(0) if "ability" in name] == estimated
    assert fit.converged
    assert fit.se().notna().all()


def test_one_model_under_several_names():
    data, loglik = cases.binary(), cases.fit("rasch").loglik
    assert cases.fit("1pl").loglik == pytest.approx(loglik)
    assert bp.IRT(data, tied="a").fit().loglik == pytest.approx(loglik)
    assert bp.IRT(data, "gpcm", fixed={"a": 1}).fit().loglik == pytest.approx(loglik)
    for same in (bp.IRT(data, "grm"), bp.IRT(data, "gpcm"), bp.IRT(data, "3pl", fixed={"c": 0})):
        assert_allclose(same.fit().params, cases.fit("2pl").params, atol=1e-6)


def test_params_hold_each_free_parameter_once():
    assert list(cases.fit("1pl").params.index[:2]) == [("a", ""), ("b", "u")]
    assert list(cases.fit("tied groups").params["a"].index) == ["u = w", "v = z", "x", "y"]
    assert list(cases.fit("anchored grm").params["b"].index[:3]) == ["x, 1", "y, 1", "y, 2"]
    assert cases.fit("tied c").items["c"].nunique() == 1
    assert cases.fit("tied c").df == 13
    assert list(cases.fit("grm").items) == list(RATED)


def test_items_may_be_named_like_parameters():
    names = dict(zip("vwxyz", ["b1", "a", "b2", "b", "c"], strict=True))
    data = cases.rated("grm", mean=-0.4).rename(columns=names)
    fit = bp.IRT(data, "grm", fixed=RATED[:2].rename(index=names)).fit()
    assert_allclose(fit.params, cases.fit("anchored grm").params)


def test_a_reversed_graded_anchor_keeps_its_direction():
    data = cases.rated("grm")
    data["v"] = 3 - data["v"]
    fit = bp.IRT(data, "grm", fixed={"v": {"a": -1.5, "b": [1.1, 0, -1]}}).fit()
    assert_allclose(
        fit.items[1:], bp.IRT(cases.rated("grm"), "grm", fixed=RATED[:1]).fit().items[1:], atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("2pl", {"fixed": {"c": 0.2}}, "no parameter 'c'"),
        ("2pl", {"fixed": {"b": {"uu": 0}}}, "Did you mean 'u'"),
        ("2pl", {"fixed": {"b": [0, 1]}}, "takes 6 values"),
        ("2pl", {"fixed": {"a": 0}}, "cannot be 0"),
        ("2pl", {"fixed": {"a": "one"}}, "must be a number"),
        ("2pl", {"fixed": {"ability_sd": -1}}, "above 0"),
        ("2pl", {"fixed": ["u"]}, "fixed takes"),
        ("2pl", {"fixed": BINARY.reset_index(drop=True)}, "Index it by item"),
        ("2pl", {"fixed": dict(BINARY) | {"ability_mean": 0, "ability_sd": 1}}, "Every parameter"),
        ("2pl", {"tied": {"a": ["u"]}}, "two or more"),
        ("2pl", {"tied": {"a": "u"}}, "tied takes"),
        ("2pl", {"tied": "slope"}, "no parameter 'slope'"),
        ("3pl", {"fixed": {"c": 20}}, "probability"),
        ("rasch", {"fixed": BINARY[:2]}, "Rasch slopes are 1"),
        ("1pl", {"fixed": BINARY[:2]}, "1PL slopes are equal"),
        ("grm", {"fixed": {"b": {"w": [1, 0]}, "a": {"w": 1}}}, "out of order"),
        ("grm", {"fixed": {"b": {"w": 0}}}, "takes 2 values"),
        ("gpcm", {"fixed": RATED[1:2].rename(index={"w": "v"})}, "fewer thresholds"),
        ("grm", {"tied": {"b": ["v", "w"]}}, "equally many categories"),
        ("grm", {"tied": {"b": ["v, 1", "v, 2"]}}, "cannot be tied"),
    ],
)
def test_impossible_restrictions_are_refused(name, arguments, message):
    with pytest.raises(bp.ModelError, match=message):
        cases.model(name, **arguments)


@pytest.mark.parametrize(
    ("smaller", "larger", "df"),
    [
        ("rasch", "2pl", 5),
        ("tied groups", "2pl", 3),
        ("anchored rasch", "1pl", 1),
        ("partial credit", "gpcm", 4),
        ("tied thresholds", "grm", 2),
        ("fixed c", "tied c", 1),
        ("tied c", "3pl", 5),
    ],
)
def test_likelihood_ratios_of_nested_models(smaller, larger, df):
    first, second = cases.fit(smaller), cases.fit(larger)
    row = bp.anova(first, second).iloc[0]
    assert row["df"] == df
    assert row["statistic"] == pytest.approx(2 * (second.loglik - first.loglik))


def test_guessing_is_tested_on_its_boundary_in_any_item_order():
    test = bp.anova(bp.IRT(cases.guessed().iloc[:, ::-1]).fit(), cases.fit("3pl"))
    assert "conservative" in repr(test)


def test_models_that_are_not_nested_are_refused():
    pairs = [
        (cases.fit("1pl"), cases.fit("tied groups")),
        (cases.fit("tied c"), cases.model("3pl", fixed={"c": {"u": 0.25}}).fit()),
        (bp.IRT(cases.rated("grm"), "gpcm", tied="a").fit(), cases.fit("grm")),
    ]
    for smaller, larger in pairs:
        with pytest.raises(bp.ModelError, match="not nested"):
            bp.anova(smaller, larger)

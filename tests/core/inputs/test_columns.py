"""Levels, numbers and names as people type them, seen through a model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.core.inputs.columns import as_numbers
from bayespsy.core.inputs.options import suggest

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "id": np.repeat([f"p{i}" for i in range(50)], 4),
        "arm": np.tile(["placébo", "low dose"], 100),
        "bmi": RNG.normal(25, 3, 200).round(1),
        "weeks": RNG.integers(1, 9, 200),
        "y": RNG.poisson(3, 200),
    }
)


def changed(name, value, rows=(0, 2)):
    data = DATA.astype({name: object} if isinstance(value, str) else {})
    data.loc[list(rows), name] = value
    return data


def fit(data=DATA, formula="y ~ arm + bmi", **arguments):
    return bp.GEE(formula, data, groups="id", **arguments).fit()


@pytest.mark.parametrize("spelling", ["placébo ", "place\u0301bo", "\xa0placébo", "Placébo"])
def test_spellings_of_a_level_are_one_level_with_a_note(spelling):
    typed = changed("arm", spelling)
    result = fit(typed)
    assert result.params.equals(fit().params) and "is also spelt" in repr(result)
    assert result.predict(typed[:3]).equals(fit().predict(DATA[:3]))


def test_case_is_kept_apart_if_it_is_common_or_in_ids():
    fit(changed("arm", "Placébo", range(0, 8, 2)))
    with pytest.raises(bp.DataError, match="only in case"):
        fit(changed("arm", "Placébo", range(0, 10, 2)))
    with pytest.raises(bp.DataError, match="only in case"):
        fit(DATA.assign(id=["A", *["a"] * 99, *["b"] * 100]))
    assert fit(changed("id", "p0 ")).se().equals(fit().se())


def test_a_level_one_mark_away_warns():
    with pytest.warns(bp.DataWarning, match="'placébo.' in 2 rows.*beside 'placébo'"):
        fit(changed("arm", "placébo.", rows=(0, 4)))
    fit(DATA.assign(arm=["A-", "A+", *["A", "B"] * 49] * 2))


@pytest.mark.parametrize("code", [-99, -999, 9999])
def test_a_repeated_code_far_outside_warns(code):
    with pytest.warns(bp.DataWarning, match=f"'bmi' has the value {code} in 2 rows"):
        fit(changed("bmi", code))
    fit(changed("bmi", code).assign(bmi=lambda d: d.bmi.where(d.bmi == code, (d.bmi - 25) * 2000)))


def test_text_that_would_be_a_factor_by_accident_warns():
    with pytest.warns(bp.DataWarning, match="unit"):
        fit(DATA.assign(bmi=DATA.bmi.round().astype(str) + " kg"))
    with pytest.warns(bp.DataWarning, match="dates as text"):
        fit(DATA.assign(bmi=DATA.weeks.astype(str) + "/01/2024"))


@pytest.mark.parametrize("term", ["id", "C(number)", "factor(number)", "a:b"])
def test_an_id_as_a_factor_is_refused(term):
    n = np.arange(20_000)
    data = pd.DataFrame({"y": n % 7, "number": n // 4, "a": n % 50, "b": n % 51})
    data = data.assign(
        id=data.number.map("p{}".format), a=data.a.map("a{}".format), b=data.b.map("b{}".format)
    )
    with pytest.raises(bp.DataError, match=r"levels.*is an id"):
        fit(data, f"y ~ {term}")


@pytest.mark.filterwarnings("ignore:The best maximum was found only once")
def test_a_dot_an_offset_and_rs_spellings_in_every_formula():
    wanted = fit(family="poisson", offset="np.log(weeks)")
    for formula in (
        "y ~ . - id - weeks + offset(log(weeks))",
        "y ~ offset(log(weeks)) + arm + bmi",
    ):
        typed = fit(formula=formula, family="poisson")
        assert_allclose(typed.params, wanted.params)
        assert_allclose(typed.predict(DATA[:3]), wanted.predict(DATA[:3]))
    both = fit(
        formula="y ~ arm + bmi + offset(log(weeks) - weeks)", family="poisson", offset="weeks"
    )
    assert_allclose(both.params, wanted.params)
    assert_allclose(*(fit(scale=x).params for x in ("~ I(weeks^2)", "~ I(weeks**2)")))
    rost = bp.datasets.load("rost2")[::4]
    typed, meant = (
        bp.RaschMixture(rost.iloc[:, :10], 2, scores="meanvar", concomitant=terms, data=rost)
        .fit(seed=1, starts=1)
        .loglik
        for terms in ("factor(x1) + I(x2^2)", "C(x1) + I(x2**2)")
    )
    assert typed == meant


def test_names_with_backticks_in_a_whole_model():
    data = DATA.rename(columns={"y": "it`s", "bmi": "a`b"})
    for formula in (r"`it\`s` ~ arm + `a\`b`", "`it`s` ~ arm + `a`b`"):
        assert_allclose(fit(data, formula).params, fit().params)


@pytest.mark.parametrize(
    ("cells", "remedy"),
    [(["agree", "disagree"], "Recode"), (["12 kg"], "plain number"), (["1,5", "2.5"], "one way")],
)
def test_a_value_is_not_called_missing(cells, remedy):
    with pytest.raises(bp.DataError, match=remedy) as error:
        as_numbers(pd.Series([*cells, "1", "2"], name="q"))
    assert "missing" not in str(error.value)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("rsm", None), ("3pl", None), ("item11", None), ("weight", None), ("probit", None)]
    + [("gmr", "grm"), ("GRM", "grm"), ("item01", "item1"), ("exch", "exchangeable")],
)
def test_a_spelling_is_offered_only_if_it_is_one(typed, meant):
    message = suggest(typed, ["grm", "2pl", "item1", "logit", "exchangeable", "width"])
    assert message.startswith(f"Did you mean {meant!r}" if meant else "Choose from")

"""The answers of R's mirt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.support import dataset, reference

CASES = {case["name"]: case for case in reference("irt")["cases"]}


def responses(case):
    data = dataset(case["data"])[case["items"]]
    if "missing" in case:
        i, j = np.indices(data.shape) + 1
        data = data.mask((7 * i + 3 * j) % 10 < 2)
    return data


@pytest.mark.parametrize("name", [name for name in CASES if name != "neat-3pl"])
def test_fit_agrees_with_mirt(name):
    case = CASES[name]
    fit = bp.IRT(responses(case), case["model"]).fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert_allclose(fit.items["a"], case["a"], rtol=0, atol=1e-3)
    assert_allclose(fit.params["b"], np.ravel(case["b"]), rtol=0, atol=1e-3)
    if "ability_sd" in case:
        assert fit.params["ability_sd", ""] == pytest.approx(case["ability_sd"], abs=1e-3)
    for parameter in "ab" if "a_se" in case else "":
        assert_allclose(fit.se()[parameter], np.ravel(case[f"{parameter}_se"]), rtol=0, atol=1e-3)
    for method, expected in case.get("first_five", {}).items():
        for column, values in expected.items():
            assert_allclose(fit.abilities(method)[column][:5], values, rtol=0, atol=1e-3)


def test_3pl_reaches_the_maximum_and_names_its_boundary():
    case = CASES["neat-3pl"]
    with pytest.warns(bp.ConvergenceWarning, match="guessing parameter is on its boundary") as told:
        fit = bp.IRT(responses(case), "3pl").fit()
    assert fit.converged
    assert fit.loglik >= case["loglik"]
    at_zero = fit.params == 0
    assert at_zero["c"].any()
    assert repr(at_zero["c"].idxmax()) in str(told[0].message)
    assert (fit.se().isna() == at_zero).all()
    assert 'fit("map")' in repr(fit.summary())


@pytest.mark.parametrize("case", reference("irt_groups")["cases"], ids=lambda case: case["name"])
def test_mixed_formats_groups_and_regression_agree_with_the_peers(case):
    data = dataset(case["data"])
    fit = bp.IRT(data[case["items"]], data=data, **case["args"]).fit()
    assert fit.converged
    assert fit.df == case["df"]
    assert fit.loglik == pytest.approx(case["loglik"], abs=5e-3)
    for item, expected in case.get("parameters", {}).items():
        found = fit.items.filter(regex="^[ab]").loc[item].dropna()
        assert_allclose(found, np.r_[expected["a"], expected["b"]], rtol=0, atol=5e-3)
    for name in case.keys() & {"ability_mean", "ability_sd", "regression"}:
        assert_allclose(fit.params[name], case[name], rtol=0, atol=5e-3)
    if "dif" in case:
        found = fit.dif().loc[list(case["dif"]), ["statistic", "df"]]
        assert_allclose(found, [list(x.values()) for x in case["dif"].values()], rtol=0, atol=0.02)
    if "ability_mean_se" in case:
        assert_allclose(fit.se()["ability_mean"], case["ability_mean_se"], rtol=0, atol=5e-3)

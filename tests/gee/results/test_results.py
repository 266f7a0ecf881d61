"""What follows a fit: tests, effects, predictions, diagnostics and the choice of a correlation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayespsy as bp
from tests.gee.cases import FIXED, GAPS, PIGS, RATINGS, SEIZURES, TREES, TRIAL, binary, variant


@pytest.fixture(scope="module")
def fit():
    return binary().fit()


def delta_error(fit, function):
    beta, cov = fit.coef.to_numpy(), fit.cov().loc["beta", "beta"].to_numpy()
    gradient = np.array(
        [(function(beta + h) - function(beta - h)) / 2e-6 for h in 1e-6 * np.eye(len(beta))]
    )
    return np.sqrt(np.einsum("i...,ij,j...->...", gradient, cov, gradient))


def design(data):
    return np.c_[np.ones(len(data)), data["baseline"], data["treat"] == "P", data["age"]]


def test_coef_is_beta(fit):
    pd.testing.assert_series_equal(fit.coef, fit.params["beta"])
    assert list(fit.summary()) == ["estimate", "se", "lower", "upper", "z", "p"]


def test_ratios(fit):
    ends = ["estimate", "lower", "upper"]
    assert_allclose(
        fit.ratios(0.9, se="model")[ends], np.exp(fit.summary("model", 0.9).loc["beta", ends])
    )
    assert "Rate ratios" in repr(variant("poisson").fit().ratios())
    with pytest.raises(bp.ModelError, match="no ratio"):
        variant("gamma").fit().ratios()


def test_contrasts_in_every_form(fit):
    weights = np.array([0, 1, -2, 0])
    named = {"baseline": 1, "treat[T.P]": -2}
    estimate, error = weights @ fit.coef, delta_error(fit, lambda beta: weights @ beta)
    for form in (
        weights,
        weights.tolist(),
        weights[None],
        named,
        [named],
        pd.Series(named),
        pd.DataFrame([named]),
    ):
        assert_allclose(fit.contrast(form)[["estimate", "se"]], [[estimate, error]])
    assert_allclose(fit.wald_test(named, 1)["statistic"], ((estimate - 1) / error) ** 2)
    assert_allclose(
        fit.wald_test("age", df="clusters")["p"],
        fit.summary(df="clusters").loc[("beta", "age"), "p"],
    )
    for bad in [1, 2], "agee", [named, named], {"age": "x"}, None, []:
        with pytest.raises(bp.ModelError):
            fit.wald_test(bad)


def test_nested_models_need_not_share_columns_or_row_order(fit):
    larger = binary(
        GAPS.sample(frac=1, random_state=0), formula="outcome ~ baseline + treat + poly(age, 2)"
    )
    squared = binary(formula="outcome ~ baseline + treat + age + I(age**2)").fit()
    assert_allclose(bp.anova(fit, larger.fit()), squared.wald_test("I(age ** 2)"), rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "outcome ~ sex"}, "not nested"),
        ({}, "not nested"),
        ({"formula": "outcome ~ age", "link": "probit"}, "not nested"),
        ({"formula": "outcome ~ age", "data": GAPS[1:]}, "same rows"),
        ({"formula": "outcome ~ age", "weights": "w"}, "same rows"),
        ({"formula": "outcome ~ age", "groups": "id"}, "same rows"),
        ({"formula": "baseline ~ age"}, "same rows"),
    ],
)
def test_anova_refuses(fit, arguments, message):
    with pytest.raises(bp.ModelError, match=message):
        bp.anova(variant(**arguments).fit(), fit)


def test_predictions(fit):
    new = pd.DataFrame({"baseline": [0, 1, 1], "treat": "P", "age": [20, 60, np.nan]}, list("abc"))
    eta = design(new) @ fit.coef
    half = stats.norm.ppf(0.975) * delta_error(fit, lambda beta: design(new) @ beta)
    rows = fit.predict(new, interval=True)
    assert rows.index.equals(new.index)
    assert_allclose(
        rows[["estimate", "lower", "upper"]], special.expit(np.c_[eta, eta - half, eta + half])
    )
    assert_allclose(
        rows["se"], delta_error(fit, lambda beta: special.expit(design(new) @ beta)), rtol=1e-6
    )
    assert_allclose(fit.predict(new, kind="link"), eta)
    with pytest.raises(bp.DataError, match="has not seen"):
        fit.predict(new.assign(treat="B"))


def test_predictions_use_the_offset_and_what_the_formula_learnt():
    fit = variant("poisson", formula="count ~ center(age) + bs(period, df=3)").fit()
    assert_allclose(fit.predict(SEIZURES[:3]), fit.predict()[:3])
    assert_allclose(fit.predict(SEIZURES[:3], offset=0) * SEIZURES["weeks"][:3], fit.predict()[:3])


def test_predictions_under_the_inverse_link_are_ordered_and_warn_when_impossible():
    fit = variant("gamma").fit()
    rows = fit.predict(interval=True)
    assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()
    with pytest.warns(bp.DataWarning, match="outside"):
        fit.predict(TREES.assign(time=1e4))


@pytest.mark.parametrize(
    ("kind", "scale"), [("difference", abs), ("ratio", np.log), ("odds-ratio", special.logit)]
)
def test_marginal_contrasts(kind, scale):
    fit = binary(weights="w").fit()

    def contrast(beta):
        means = [
            np.average(special.expit(design(GAPS.assign(treat=arm)) @ beta), weights=GAPS["w"])
            for arm in "AP"
        ]
        change = scale(means[1]) - scale(means[0])
        return change if kind == "difference" else np.exp(change)

    rows = fit.marginal_contrast("treat", kind=kind)
    assert_allclose(
        rows.loc["P vs A", ["estimate", "se"]],
        [contrast(fit.coef), delta_error(fit, contrast)],
        rtol=1e-6,
    )


def test_a_marginal_contrast_of_a_number(fit):
    linear = variant("scale-model").fit()
    assert_allclose(linear.marginal_contrast("Time", [1, 3]), linear.contrast({"Time": 2}))
    with pytest.raises(bp.ModelError, match="values="):
        fit.marginal_contrast("age")


def test_residuals_and_their_correlation(fit):
    mean = fit.predict()
    pearson = (GAPS["outcome"] - mean) / np.sqrt(mean * (1 - mean))
    assert_allclose(fit.residuals(), pearson)
    assert_allclose(fit.residuals("working"), pearson / np.sqrt(mean * (1 - mean)))
    wide = GAPS.assign(r=pearson).pivot(index=["center", "id"], columns="visit", values="r")
    rows = fit.residual_correlation()
    assert_allclose(rows["observed"], wide.corr().to_numpy()[np.triu_indices(4, 1)])
    assert_allclose(rows["working"], fit.params["alpha"].item())
    assert_allclose(variant("risk-ratio").fit().working_correlation, FIXED)


def test_influence_is_deletion_in_a_linear_model():
    fit = variant("no-intercept").fit()
    rows, without = fit.influence(), variant("no-intercept", data=PIGS[PIGS["Pig"] != 4601]).fit()
    change = fit.coef - without.coef
    assert_allclose(rows.loc[4601].iloc[3:], change)
    distance = change @ np.linalg.solve(fit.cov("model").iloc[:4, :4], change) / 4
    assert_allclose(rows.loc[4601, "cooks_distance"], distance)
    assert_allclose(rows["leverage"].sum(), 4)


def test_plots_show_names_as_typed():
    fit = binary(GAPS.rename(columns={"visit": "$v_1$"}), time="$v_1$").fit()
    assert [text.get_text() for text in fit.plot().get_yticklabels()][1] == "beta[baseline]"
    assert len(fit.plot_influence(2).texts) == 2
    label = fit.plot_correlation().xaxis.label
    assert (label.get_text(), label.get_parse_math()) == ("lag ($v_1$)", False)


def test_select_correlation(tmp_path):
    with pytest.warns(bp.ConvergenceWarning, match="failed|ranks last"):
        ranked = bp.select_correlation(
            "Weight ~ Time + Cu",
            PIGS,
            groups="Pig",
            time="Time",
            corr=["ar1", "unstructured", "nested"],
        )
    rows = ranked.table
    assert list(rows.index) == ["ar1", "unstructured", "nested"]
    assert ranked.best() is ranked["ar1"]
    assert rows.loc["nested"].isna().all()
    assert "unstructured is not positive definite" in repr(ranked)
    assert_allclose(rows.loc["ar1", "qic"], variant("scale-model", scale=None).fit().qic)
    assert ranked.best("cic").cic == rows.loc["ar1", "cic"]
    plain = bp.select_correlation(
        "outcome ~ treat + age", TRIAL, groups=["center", "id"], time="visit"
    )
    assert plain.table["qic"].round(6).is_monotonic_increasing
    assert plain.best("cic").cic == plain.table["cic"].min()
    own = bp.select_correlation(
        "outcome ~ treat", TRIAL, corr={"mine": FIXED}, groups=["center", "id"]
    )
    own.save(tmp_path / "ranked.nc")
    assert_allclose(bp.load(tmp_path / "ranked.nc")["mine"].working_correlation, FIXED)


def test_an_ordinal_outcome_with_two_categories_is_binary():
    ordinal = binary(family="ordinal", corr="independence", offset="age / 50").fit()
    plain = binary(corr="independence", scale=1, offset="age / 50").fit()
    assert_allclose(ordinal.coef * [-1, 1, 1, 1], plain.coef)
    assert_allclose(ordinal.se(), plain.se())
    assert_allclose(ordinal.qic, plain.qic)
    assert_allclose(ordinal.residuals(), plain.residuals())


def test_the_global_odds_ratio_of_a_symmetric_table_is_its_own():
    cells = {(0, 0): 30, (0, 1): 10, (1, 0): 10, (1, 1): 50}
    y = np.repeat(list(cells), list(cells.values()), axis=0).ravel()
    data = pd.DataFrame({"y": y, "id": np.arange(200) // 2})
    fit = bp.GEE("y ~ 1", data, groups="id", family="ordinal", corr="exchangeable").fit()
    assert_allclose(fit.params["alpha"], np.log(30 * 50 / 100))
    assert_allclose(fit.se()["alpha"], np.sqrt(sum(1 / n for n in cells.values())), rtol=1e-6)
    assert_allclose(fit.working_correlation.iloc[0, 1], np.corrcoef(y.reshape(-1, 2).T)[0, 1])


def test_reversing_the_categories_reverses_the_coefficients():
    names = pd.Categorical.from_codes(3 - RATINGS["resp"], ["top", "middle", "bottom"], True)
    fit, mirror = (
        variant("ordinal-probit", data=d).fit() for d in (RATINGS, RATINGS.assign(resp=names))
    )
    assert_allclose(mirror.coef, -fit.coef.iloc[[1, 0, 2, 3]])
    assert_allclose(mirror.summary().loc["alpha"], fit.summary().loc["alpha"], rtol=1e-6)
    assert mirror.coef.index[0] == "threshold[top|middle]"


def test_ordinal_predictions_and_contrasts_are_by_category():
    fit = variant("ordinal").fit()

    def chances(beta):
        return np.diff(special.expit(beta[:2] - beta[2] - 2 * beta[3]), prepend=0, append=1)

    rows = fit.predict(pd.DataFrame({"trt": [1], "visit": [2]}), interval=True)
    assert_allclose(
        rows[["estimate", "se"]].T,
        [chances(fit.coef.to_numpy()), delta_error(fit, chances)],
        rtol=1e-6,
    )
    arms = [fit.predict(RATINGS.assign(trt=arm)).groupby(level=1).mean() for arm in (0, 1)]
    assert_allclose(fit.marginal_contrast("trt")["estimate"], arms[1] - arms[0])

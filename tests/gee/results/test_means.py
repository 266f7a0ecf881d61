"""Marginal means, type III tests, and inference with few clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import bayespsy as bp
from tests.gee.cases import PIGS, TRIAL, WEDGE, binary, variant


def pigs(formula, data=PIGS):
    return bp.GEE(formula, data, groups="Pig").fit()


def test_the_means_of_a_saturated_model_are_unweighted_means_of_cells():
    fit = pigs("Weight ~ Cu * Evit")
    cells = PIGS.groupby(["Evit", "Cu"])["Weight"].mean()
    assert_allclose(fit.marginal_means("Cu", by="Evit")["estimate"], cells)
    means = cells.groupby("Cu").mean()
    assert_allclose(fit.marginal_means("Cu")["estimate"], means)
    rows = fit.mean_differences("Cu")
    assert list(rows.index) == ["Cu035 - Cu000", "Cu175 - Cu000", "Cu175 - Cu035"]
    assert_allclose(rows["estimate"], means.to_numpy()[[1, 2, 2]] - means.to_numpy()[[0, 0, 1]])
    assert_allclose(fit.marginal_means("Cu", at={"Evit": "Evit100"})["estimate"], cells["Evit100"])


def test_numbers_are_held_at_their_means_over_the_rows_used_and_then_transformed():
    data = PIGS.assign(Weight=PIGS["Weight"].mask(PIGS["Time"] > 9))
    fit = pigs("Weight ~ Cu * np.log(Time)", data)
    new = pd.DataFrame(
        {"Cu": sorted(set(PIGS["Cu"])), "Time": data.dropna(subset="Weight")["Time"].mean()}
    )
    assert_allclose(fit.marginal_means("Cu"), fit.predict(new, interval=True))
    assert_allclose(
        fit.marginal_means("Cu", at={"Time": 3}), fit.predict(new.assign(Time=3), interval=True)
    )
    assert list(fit.marginal_means("Cu", by="Time").index.unique("Time")) == list(range(1, 10))


def test_on_the_scale_of_the_mean():
    fit = binary(formula="outcome ~ treat * C(visit) + sex").fit()
    means, logits = (fit.marginal_means("treat", "visit", kind=kind) for kind in ("mean", "link"))
    ends = ["estimate", "lower", "upper"]
    assert_allclose(means[ends], special.expit(logits[ends]))
    rows = fit.mean_differences("treat", "visit", correction="bonferroni")
    assert_allclose(rows["estimate"], np.diff(means["estimate"])[::2])
    assert_allclose(rows["p"], np.minimum(8 * stats.norm.sf(rows["z"].abs()), 1))
    lines = fit.plot_means("treat", "visit").lines
    assert_allclose(lines[1].get_ydata(), means["estimate"].xs("P", level="treat"))


def test_an_offset_is_at_its_mean_unless_it_is_set():
    fit = variant("poisson").fit()
    rate = fit.marginal_means("trt", at={"post": 0, "offset": 0})["estimate"]
    assert_allclose(rate.iloc[0], np.exp(fit.coef["Intercept"]))
    assert_allclose(fit.marginal_means("trt", at={"post": 0, "weeks": 2})["estimate"], 2 * rate)
    usual = fit.marginal_means("trt", at={"post": 0})["estimate"]
    assert_allclose(usual, rate * np.exp(np.log([8, 2, 2, 2, 2]).mean()))


def test_type_three_tests_do_not_depend_on_the_coding():
    data = PIGS.assign(t=PIGS["Time"] - PIGS["Time"].mean()).rename(columns={"Evit": "vitamin E"})
    summed = pigs("Weight ~ C(Cu, contr.sum) * C(`vitamin E`, contr.sum) * t", data)
    wanted = bp.anova(summed, type=3)
    assert_allclose(wanted, np.vstack([summed.wald_test(term) for term in wanted.index]), rtol=1e-6)
    for formula in "Cu * `vitamin E` * Time", "0 + Cu * `vitamin E` * I(Time * 1e6 + 1e9)":
        assert_allclose(bp.anova(pigs(f"Weight ~ {formula}", data), type=3), wanted, rtol=1e-6)
    cells = bp.anova(pigs("Weight ~ 0 + Cu:Evit"), type=3)
    assert_allclose(cells, bp.anova(pigs("Weight ~ Cu * Evit"), type=3), rtol=1e-6)


def test_terms_in_one_number_form_one_test():
    fit = pigs("Weight ~ Time + I(Time**2)")
    assert_allclose(bp.anova(fit, type=3), fit.wald_test(list(fit.coef.index[1:])), rtol=1e-6)


def test_a_main_effect_under_an_interaction_says_where_it_is_tested():
    fit = pigs("Weight ~ Cu * Time + Evit")
    assert "reference level" in " ".join(fit.wald_test("Cu").attrs["notes"])
    for contrast in "Evit", "Cu:Time", ["Cu", "Cu:Time"]:
        assert "reference" not in repr(fit.wald_test(contrast))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variable": "cu"}, "no variable 'cu'"),
        ({"variable": "Cu", "by": "Cu"}, "other variables"),
        ({"variable": "Cu", "at": {"Tim": 3}}, "no variable 'Tim'"),
        ({"variable": "Cu", "at": {"Cu": "Cu1"}}, "has not seen"),
        ({"variable": "Cu", "at": {"Cu": "Cu000"}}, "two values"),
        ({"variable": "Start"}, "at="),
        ({"variable": "Cu", "correction": "tukey"}, "'holm'"),
    ],
)
def test_refused(arguments, message):
    with pytest.raises((bp.ModelError, bp.DataError), match=message):
        pigs("Weight ~ Cu + Time + Start").mean_differences(**arguments)


@pytest.mark.parametrize(
    ("kind", "power"), [("sandwich", 0), ("kauermann-carroll", 0.5), ("mancl-derouen", 1)]
)
def test_satterthwaite_and_hotelling_against_the_whole_matrices(kind, power):
    data = TRIAL.query("center == 1 and id <= 14").sample(frac=0.8, random_state=1).sort_index()
    fit = bp.GEE("outcome ~ treat + age + visit", data, groups="id", corr="exchangeable").fit()
    same = data["id"].to_numpy() == data["id"].to_numpy()[:, None]
    v = np.where(np.eye(len(data)), 1, same * fit.params["alpha"].item())
    x = np.c_[np.ones(len(data)), data["treat"] == "P", data[["age", "visit"]]]
    x = np.linalg.solve(np.linalg.cholesky(v), x)
    rest = np.eye(len(x)) - x @ np.linalg.pinv(x)
    pulls = np.linalg.pinv(x) @ linalg.fractional_matrix_power(rest * same, -power).real
    own = np.array([pulls * (data["id"] == i).to_numpy() @ rest for i in data["id"].unique()])

    def df(rows):
        g = own[:, rows]
        g = np.linalg.inv(linalg.sqrtm(np.einsum("isn,itn->st", g, g)).real) @ g
        blocks = np.einsum("isn,jtn->ijst", g, g)
        variance = np.einsum("ijst,ijts->", blocks, blocks) + np.einsum(
            "ijss,ijtt->", blocks, blocks
        )
        return len(rows) * (len(rows) + 1) / variance

    options = {"se": kind, "df": "satterthwaite"}
    assert_allclose(fit.summary(**options)["df"]["beta"], [df([j]) for j in range(4)], rtol=1e-6)
    assert_allclose(fit.mean_differences("treat", **options)["df"], df([1]), rtol=1e-6)
    assert_allclose(fit.wald_test("age", **options)["p"], fit.contrast("age", **options)["p"])
    test, eta = fit.wald_test(["treat", "age"], **options).iloc[0], df([1, 2])
    assert_allclose(test["p"], stats.f.sf(test["statistic"] * (eta - 1) / (2 * eta), 2, eta - 1))


def test_more_coefficients_than_clusters():
    with pytest.warns(bp.DataWarning, match="satterthwaite"):
        fit = bp.GEE("recovered ~ C(period) + age", WEDGE.query("site <= 6"), groups="site").fit()
    with pytest.raises(bp.ModelError, match="satterthwaite"):
        fit.summary(df="clusters")
    with pytest.raises(bp.ModelError, match="tukey"):
        fit.se("jackknife")
    assert fit.summary("kauermann-carroll", df="satterthwaite")["df"].between(2, 5).all()
    assert np.isfinite(fit.se("jackknife", jackknife_factor="tukey")).all()


def test_geepacks_factor_is_warned_of_when_it_is_small():
    fit = variant("nested").fit()
    with pytest.warns(bp.DataWarning, match="0.56.*jackknife_factor"):
        errors = fit.se("jackknife-approx")
    assert_allclose(errors, fit.se("jackknife-approx", jackknife_factor="tukey") * np.sqrt(9 / 15))


@pytest.mark.parametrize("lone", ["island", "upland"])
@pytest.mark.parametrize("family", ["gaussian", "ordinal"])
def test_a_level_that_one_cluster_holds_is_named(lone, family):
    data = TRIAL.assign(region=np.where(TRIAL.index // 4 == 2, lone, "mainland"), y=TRIAL.index % 3)
    model = {"formula": "y ~ region + age", "family": family, "corr": "independence"}
    with pytest.warns(bp.DataWarning, match="One cluster alone .*region.*center 1, id 3") as caught:
        binary(data, **model).fit()
    assert "'age'" not in str(caught[0].message)
    binary(data.assign(region=data["region"].mask(data.index < 4, lone)), **model).fit()

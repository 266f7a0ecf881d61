"""Abilities, reliability, item fit, plots, the simulator and saved fits."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

import bayespsy as bp
from bayespsy.irt.calibration import WEIGHTS
from tests.irt import cases


def loglik(fit, answers, theta):
    curves = fit.item_curves(theta)
    return sum(np.log(curves[item, int(x)].to_numpy()) for item, x in answers.dropna().items())


@pytest.mark.parametrize("name", ["rasch", "gaps and weights", "gpcm with gaps"])
def test_wle_maximises_the_likelihood_times_the_root_of_the_information(name):
    fit, data = cases.fit(name), cases.VARIANTS[name][0]()
    estimates = fit.abilities("wle")
    for row in (0, 1, data.sum(axis=1).idxmin(), data.sum(axis=1).idxmax()):
        answers = data.loc[row].dropna()

        def information(theta, items=answers.index):
            return fit.item_information(theta)[items].sum(axis=1).iloc[0]

        best = optimize.minimize_scalar(
            lambda t, x=answers: -loglik(fit, x, t)[0] - np.log(information(t)) / 2, (-1, 1)
        ).x
        assert_allclose(estimates.loc[row], [best, information(best) ** -0.5], atol=1e-5)


def test_wle_of_the_3pl_solves_warms_equation():
    fit, data = cases.fit("3pl"), cases.guessed()
    (a, b, c), theta = fit.items.to_numpy().T, fit.abilities("wle")[["ability"]].to_numpy()
    s = expit(a * (theta - b))
    p, slope = c + (1 - c) * s, (1 - c) * a * s * (1 - s)
    weight = slope / (p * (1 - p))
    bias = (weight * slope * a * (1 - 2 * s)).sum(axis=1) / (2 * (weight * slope).sum(axis=1))
    assert_allclose(((data.to_numpy() - p) * weight).sum(axis=1) + bias, 0, atol=1e-6)


def test_map_takes_the_higher_of_two_peaks():
    items = pd.DataFrame({"a": 4.0, "b": [-0.5, 1.2, 1.3, 1.4, 1.5], "c": 0.2}, list("vwxyz"))
    data = bp.simulate_irt(items, 2000, seed=1).drop_duplicates()
    fit = bp.IRT(data, "3pl", fixed=dict(items) | {"ability_sd": 1}).fit()
    grid = np.linspace(-4, 4, 4001)
    prior = -((grid - fit.params["ability_mean", ""]) ** 2) / 2
    best = [grid[np.argmax(loglik(fit, row, grid) + prior)] for _, row in data.iterrows()]
    assert_allclose(fit.abilities("map")["ability"], best, atol=2e-3)


def test_new_persons_are_scored_by_item_name():
    fit, data = cases.fit("grm"), cases.rated("grm")
    expected, new = fit.abilities("wle")[:3], data.iloc[:3, ::-1]
    for form in (new.assign(name="x"), new.to_dict("list"), data[:3].to_numpy()):
        assert_allclose(fit.abilities("wle", form), expected)
    assert_allclose(fit.abilities("wle", new.iloc[0]), expected[:1])
    with pytest.raises(bp.DataError, match="lack the items 'v'"):
        fit.abilities(responses=new.drop(columns="v"))


def test_a_person_without_answers_gets_the_groups_distribution():
    fit, nobody = cases.fit("anchored"), cases.binary()[:1] * np.nan
    for method in ("eap", "map"):
        group = fit.params[["ability_mean", "ability_sd"]]
        assert_allclose(fit.abilities(method, nobody).iloc[0], group, atol=1e-6)
    with pytest.warns(bp.DataWarning, match="missing for 1 person"):
        assert fit.abilities("wle", nobody).isna().all().all()


def test_plausible_values_have_the_posteriors_moments():
    fit, data = cases.fit("anchored"), cases.binary()[:4]
    values = fit.plausible_values(2000, data, seed=1)
    assert_allclose(values.T.agg(["mean", "std"]).T, fit.abilities("eap", data), atol=0.05)
    assert fit.plausible_values(seed=1).equals(fit.plausible_values(seed=1))


def test_reliability_is_that_of_parallel_forms():
    fit, theta = cases.fit("grm"), np.random.default_rng(1).normal(size=50_000)
    forms = [bp.simulate_irt(fit.items, model="grm", ability=theta, seed=s) for s in (1, 2)]
    found = fit.reliability()
    assert found["sum_score"] == pytest.approx(
        forms[0].sum(axis=1).corr(forms[1].sum(axis=1)), abs=0.01
    )
    eap = fit.abilities("eap", forms[0])["ability"]
    assert found["empirical"] == pytest.approx(np.corrcoef(eap, theta)[0, 1] ** 2, abs=0.01)
    information = fit.test_information(theta)["information"]
    assert found["marginal"] == pytest.approx((information / (information + 1)).mean(), abs=0.002)


@pytest.mark.parametrize("name", ["2pl", "gpcm"])
def test_s_x2_is_pearsons_statistic_on_the_table_of_score_by_answer(name):
    fit, data = cases.fit(name), cases.VARIANTS[name][0]()
    items = fit.inner.items
    p = items.probabilities(items.grid)
    every = pd.DataFrame(product(*map(range, items.categories)), columns=data.columns)
    chances = [p[range(len(p)), row].prod(axis=0) @ WEIGHTS for row in every.to_numpy()]
    found = fit.item_fit(min_expected=1e-9)
    for item, size in zip(data, items.categories, strict=True):
        shares = pd.crosstab(
            every.sum(axis=1), every[item], chances, aggfunc="sum", normalize="index"
        )
        observed = pd.crosstab(data.sum(axis=1), data[item]).reindex_like(shares).fillna(0)
        expected = shares.mul(observed.sum(axis=1), axis=0)[1:-1]
        assert found.loc[item, "statistic"] == pytest.approx(
            ((observed - expected) ** 2 / expected).sum().sum()
        )
        assert found.loc[item, "df"] == (expected > 0).sum().sum() - len(expected) - size


def test_s_x2_singles_out_an_item_that_does_not_fit():
    theta = np.random.default_rng(1).normal(size=3000)
    data = bp.simulate_irt({"b": np.linspace(-1.5, 1.5, 12)}, ability=theta, seed=2)
    data["item6"] = bp.simulate_irt({"a": [2], "b": [0.8]}, ability=abs(theta + 0.7), seed=3)
    p = bp.IRT(data).fit().item_fit()["p"]
    assert p["item6"] < 1e-10
    assert p.drop("item6").median() > 0.01


def test_s_x2_says_when_it_cannot_test():
    with pytest.warns(bp.DataWarning, match="p is missing"):
        assert bp.IRT(cases.binary().iloc[:, :3]).fit().item_fit()["p"].isna().all()


@pytest.mark.parametrize("kind", ["2pl", "grm", "gpcm"])
def test_simulated_responses_give_back_their_parameters_and_curves(kind):
    truth = cases.BINARY if kind == "2pl" else cases.RATED
    fit = bp.IRT(cases.with_gaps(bp.simulate_irt(truth, 50_000, kind, seed=1)), kind).fit()
    assert_allclose(fit.items, truth, atol=0.08)
    bands = fit.observed_proportions()
    assert_allclose(bands["observed"], bands["expected"], atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"items": cases.RATED, "n": 5}, "several thresholds"),
        ({"items": cases.BINARY}, "either n"),
        ({"items": cases.BINARY, "ability": [np.nan]}, "finite"),
        ({"items": cases.BINARY, "n": 5, "model": "rasch"}, "Rasch slopes"),
        ({"items": {"difficulty": [0]}, "n": 5}, "takes a, b and c"),
        ({"items": {"b": [0], "c": [2]}, "n": 5}, "outside 0 to 1"),
        ({"items": {"b": [[1, 0]]}, "n": 5, "model": "grm"}, "out of order"),
    ],
)
def test_the_simulator_refuses_what_is_no_model(arguments, message):
    with pytest.raises(bp.ModelError, match=message):
        bp.simulate_irt(**arguments)


def test_plots_draw_the_tables_and_show_names_as_typed():
    fit = bp.IRT(cases.rated("grm").rename(columns={"v": "$cost_1$"}), "grm").fit()
    axes = fit.plot_items()
    assert len(axes) == 5
    assert axes[0].get_title() == "$cost_1$"
    assert not axes[0].title.get_parse_math()
    assert_allclose(axes[1].lines[2].get_ydata(), fit.item_curves()["w", 2])
    dots = fit.observed_proportions().query("item == 'w' and category == 2")
    assert_allclose(axes[1].collections[2].get_offsets(), dots[["ability", "observed"]])
    ax = fit.plot_information()
    assert_allclose(ax.lines[0].get_ydata(), fit.item_information().sum(axis=1))
    assert fit.plot_information(["w", "x"], ax=ax) is ax
    with pytest.raises(bp.ModelError, match="no item 'q'"):
        fit.plot_items("q")


@pytest.mark.parametrize("name", cases.VARIANTS)
def test_a_saved_fit_comes_back_whole(name, tmp_path):
    fit = cases.fit(name)
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded.se("sandwich").equals(fit.se("sandwich"))
    assert loaded.abilities().equals(fit.abilities())


def test_free_guessing_parameters_bring_a_caution():
    def cautioned(fit):
        return any("too seldom" in note for note in fit.summary().attrs["notes"])

    assert cautioned(cases.fit("3pl"))
    assert not cautioned(bp.IRT(cases.guessed(), "3pl", tied="c").fit())
    assert not cautioned(bp.IRT(cases.guessed(), "3pl", fixed={"c": 0.2}).fit())


def test_abilities_that_shrink_say_so():
    fit = cases.fit("2pl")
    assert all("too seldom" in fit.abilities(m).attrs["notes"][0] for m in ("eap", "map"))
    assert not fit.abilities("wle").attrs

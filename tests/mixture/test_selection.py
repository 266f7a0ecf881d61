"""Choosing among mixtures, and simulating them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import bayespsy as bp

OPTIONS = {"starts": 3, "seed": 1}


@pytest.mark.filterwarnings("ignore:k = [234]. The solution is on the boundary")
@pytest.mark.parametrize("scores", ["saturated", "meanvar"])
@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:k = .. The best maximum was found only once")
def test_bic_finds_the_classes_of_rosts_designs(k, scores):
    simulated = bp.simulate_mixture(f"rost{k}", seed=k)
    # With saturated scores this holds only for a third class of moderate ability.
    assert (np.abs(simulated.abilities[simulated.classes == 3]) < 1).all()
    selection = bp.select_classes(simulated.responses, scores=scores, **OPTIONS)
    assert selection.best("BIC").model.k == k


def test_a_selection_holds_the_fits(small, fit, tmp_path):
    arguments = {"scores": "meanvar", "concomitant": "group", "data": small} | OPTIONS
    selection = bp.select_classes(small.filter(like="item"), [2, 1], **arguments)
    names = ["loglik", "df", "aic", "bic", "icl", "entropy"]
    assert selection.table.index.tolist() == list(selection) == [1, 2]
    assert_allclose(selection.table.loc[2, names].astype(float), [getattr(fit, n) for n in names])
    assert_allclose(selection.plot().get_lines()[2].get_ydata(), selection.table["bic"])
    assert "try a larger one" in repr(selection)
    selection.save(tmp_path / "selection.nc")
    assert bp.load(tmp_path / "selection.nc").table.equals(selection.table)
    for bad in (lambda: selection[3], lambda: selection.best("dic")):
        with pytest.raises(bp.ModelError):
            bad()
    with pytest.raises(bp.ModelError, match="Did you mean 'scores'"):
        bp.select_classes(small.filter(like="item"), score="meanvar")


def test_anova_tests_what_is_nested(build, fit, small):
    plain, shared = build().fit(**OPTIONS), build(restricted=True).fit(**OPTIONS)
    wider = build(small.iloc[::-1], concomitant="age + group", scores="saturated").fit(**OPTIONS)
    for smaller, larger, df in [(plain, fit, 1), (shared, plain, 2), (fit, wider, 5)]:
        test = bp.anova(smaller, larger).iloc[0]
        assert test["df"] == df
        assert test["statistic"] == pytest.approx(2 * (larger.loglik - smaller.loglik))
    assert_allclose(bp.anova(fit), bp.anova(plain, fit), rtol=1e-6)


def test_anova_refuses_what_is_not(build, fit, small):
    with pytest.raises(bp.ModelError, match="bootstrap_lrt"):
        bp.anova(build(k=1).fit(), fit)
    for other in (
        build(concomitant="age + I(age**2)"),
        build(concomitant="C(age) + group", restricted=True),
        build(scores="saturated"),
        build(small.iloc[1:]),
    ):
        with pytest.raises(bp.ModelError, match="not nested|same data"):
            bp.anova(fit, other.fit(**OPTIONS))
    with pytest.raises(bp.ModelError, match="no terms"):
        bp.anova(build().fit(**OPTIONS))


def test_the_bootstrap_test_rejects_too_few_classes(build, fit, tmp_path):
    one = build(k=1, concomitant="group").fit()
    test = bp.bootstrap_lrt(one, fit, replications=9, starts=2, seed=1)
    assert test.statistic == pytest.approx(2 * (fit.loglik - one.loglik))
    assert test.p == 0.1
    assert 0 < test.replicates.min() < test.replicates.max() < 40
    parallel = bp.bootstrap_lrt(one, replications=9, starts=2, seed=1, n_jobs=2)
    assert_array_equal(parallel.replicates, test.replicates)
    test.save(tmp_path / "test.nc")
    assert repr(bp.load(tmp_path / "test.nc")) == repr(test)


def test_the_bootstrap_test_keeps_the_right_number(build):
    assert bp.bootstrap_lrt(build().fit(**OPTIONS), replications=19, starts=2, seed=1).p > 0.05


@pytest.mark.filterwarnings("ignore:weights counts persons")
def test_the_bootstrap_test_refuses_other_comparisons(build, fit):
    weighted = build(k=1, weights=np.full(500, 0.5)).fit()
    for fits in [(fit, fit), (build(k=1).fit(), fit), (fit.model,), (weighted,)]:
        with pytest.raises(bp.ModelError):
            bp.bootstrap_lrt(*fits)


def test_rosts_third_design():
    simulated = bp.simulate_mixture("rost3", 18_000, extremes=True, seed=0)
    shares = simulated.classes.value_counts(normalize=True).sort_index()
    assert_allclose(shares, np.array([4, 2, 3]) / 9, atol=0.015)
    assert simulated.abilities.round(6).groupby(simulated.classes).nunique().tolist() == [4, 4, 1]
    assert_allclose(simulated.difficulties.iloc[:2], [[2.7, -2.7, -0.5], [2.1, -2.1, 0.5]])
    without = bp.simulate_mixture("rost3", 18_000, seed=0).responses
    assert without.equals(simulated.responses[simulated.responses.nunique(axis=1) > 1])


def test_a_design_of_the_users():
    design = [[0, 3], [1, 1], [2, 2]]
    simulated = bp.simulate_mixture(design, 20_000, mean=[0, 2], sd=0, extremes=True, seed=0)
    solved = simulated.responses.groupby(simulated.classes).mean().T
    assert_allclose(solved, special.expit(np.subtract([0, 2], design)), atol=0.015)
    assert simulated.abilities.groupby(simulated.classes).mean().tolist() == [-1, 0]
    assert simulated.truth["difficulty"].tolist() == [-1, 1, 0, -1, 1, 0]


@pytest.mark.parametrize(
    "arguments",
    [
        {"design": "rost4"},
        {"design": [[1, np.nan], [0, 0]]},
        {"design": "rost2", "class_sizes": [1, 2, 3]},
        {"design": "rost2", "classes": [0, 1]},
        {"design": "rost2", "sd": -1},
        {"design": "rost2", "n": 5, "ability": [0, 1]},
    ],
    ids=str,
)
def test_a_bad_design_is_refused(arguments):
    with pytest.raises(bp.ModelError):
        bp.simulate_mixture(**arguments)


def test_data_from_a_fit_give_its_parameters_back(build, small):
    fit = build(concomitant="group", weights=np.full(500, 40)).fit(**OPTIONS)
    responses = fit.simulate(seed=1)
    data = responses.assign(group=small["group"].loc[responses.index].to_numpy())
    again = build(data, concomitant="group").fit(**OPTIONS)
    assert again.nobs == 20_000
    assert ((again.params - fit.params) / again.se()).abs().max() < 3.5


def test_a_study_matches_the_classes_to_the_truth():
    def generate(rng):
        simulated = bp.simulate_mixture("rost2", class_sizes=[1, 2], seed=rng)
        return simulated.responses, simulated.truth

    def analyse(responses):
        return {"ml": bp.RaschMixture(responses, 2, scores="meanvar").fit(starts=2)}

    summary = bp.run_study(generate, analyse, replications=3, seed=1).summary()
    assert summary["rmse"].max() < 0.5

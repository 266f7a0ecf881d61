"""The log-linear model, against Poisson regression, closed forms and invariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayespsy as bp
from bayespsy.core.inference.covariance import KINDS
from tests.contract import assert_contract
from tests.equating.cases import responses, totals

TABLE = totals(responses()[0])
VARIANTS = {
    "one": lambda **o: bp.LogLinear(TABLE["form"], max_score=15, degrees=5, **o),
    "two": lambda **o: bp.LogLinear(TABLE, max_score=(15, 15), degrees=(4, 3), cross=(2, 1), **o),
    "internal": lambda **o: bp.LogLinear(
        totals(responses()[0], True), max_score=(30, 15), degrees=(3, 3), internal=True, **o
    ),
    "weighted": lambda **o: bp.LogLinear(
        range(5), max_score=5, degrees=2, weights=[1.5, 0, 9, 7.25, 3], basis="uniform", **o
    ),
}
variants = pytest.mark.parametrize("make", VARIANTS.values(), ids=VARIANTS)


def poisson_regression(design, counts):
    """The fitted counts, by iteratively reweighted least squares."""
    fitted = counts + 0.5
    for _ in range(50):
        root, working = np.sqrt(fitted), np.log(fitted) + counts / fitted - 1
        fitted = np.exp(design @ np.linalg.lstsq(root[:, None] * design, root * working)[0])
    return fitted


@variants
def test_the_graph_agrees_with_the_solver(make):
    assert_contract(make())


@variants
def test_the_mode_under_flat_priors_is_the_estimate(make):
    fit, mode = make().fit(), make(priors={"beta": bp.Prior("Flat")}).fit("map")
    assert_allclose(mode.params, fit.params, atol=1e-5)
    assert_allclose(mode.se(), fit.se(), rtol=1e-3)


@variants
def test_fits_are_saved_whole(make, tmp_path):
    fit = make().fit()
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and loaded.se("sandwich").equals(fit.se("sandwich"))


def test_it_is_a_poisson_regression_on_powers():
    fit = VARIANTS["two"]().fit()
    x, a = (grid.ravel() / 15 for grid in np.indices((16, 16)))
    design = np.c_[x**0, x, x**2, x**3, x**4, a, a**2, a**3, x * a, x**2 * a]
    counts = np.bincount(16 * TABLE["form"] + TABLE["anchor"], minlength=256)
    expected = poisson_regression(design, counts) / 1000
    assert_allclose(fit.probabilities.to_numpy().ravel(), expected, rtol=1e-7)
    assert fit.loglik == pytest.approx(counts @ np.log(expected))
    assert (fit.df, fit.nobs) == (9, 1000)


def test_impossible_pairs_are_left_out_of_the_regression():
    scores = totals(responses()[0], internal=True)
    x, a = (grid.ravel() for grid in np.indices((31, 16)))
    possible = (x >= a) & (x - a <= 15)
    design = np.c_[x**0, x, x**2, x**3, a, a**2, a**3, x * a][possible]
    counts = np.bincount(16 * scores["form"] + scores["anchor"], minlength=496)[possible]
    found = VARIANTS["internal"]().fit().probabilities.to_numpy().ravel()
    assert_allclose(found[possible], poisson_regression(design, counts) / 1000, rtol=1e-6)
    assert not found[~possible].any()


@pytest.mark.parametrize("degree", [2, 8, 12])
@pytest.mark.parametrize("outlier", [[], [0]])
def test_high_degrees_keep_the_moments_of_bunched_scores(degree, outlier):
    rng = np.random.default_rng(0)
    scores = np.append(rng.binomial(100, rng.beta(40, 8, 2000)), outlier).astype(int)
    fit = bp.LogLinear(scores, max_score=100, degrees=degree).fit()
    powers = ((np.arange(101) - scores.mean()) / scores.std())[:, None] ** range(1, degree + 1)
    assert_allclose(fit.probabilities @ powers, powers[scores].mean(axis=0), rtol=1e-8, atol=1e-10)
    assert fit.se().max() < 0.1


def test_the_basis_changes_only_the_coefficients():
    fits = [VARIANTS["two"](basis=basis).fit() for basis in ("observed", "uniform")]
    assert_allclose(*(fit.probabilities for fit in fits), rtol=1e-7)


def test_the_errors_of_a_single_item_are_those_of_a_logit():
    fit = bp.LogLinear([0, 1], max_score=1, degrees=1, weights=[30, 70], basis="uniform").fit()
    assert fit.params.iloc[0] == pytest.approx(np.log(70 / 30) / 2)
    for kind in ("model", "sandwich"):
        assert fit.se(kind).iloc[0] == pytest.approx(np.sqrt(1 / 30 + 1 / 70) / 2)
    changes = (np.log([70 / 29, 69 / 30]) - np.log(70 / 30)) / 2
    assert fit.se("jackknife").iloc[0] == pytest.approx(np.sqrt(0.99 * changes**2 @ [30, 70]))


@pytest.mark.parametrize("kind", KINDS[1:])
def test_every_kind_of_error_agrees_when_the_model_fits(kind):
    fit = VARIANTS["two"]().fit()
    assert_allclose(fit.se(kind, seed=1), fit.se(), rtol=0.15)


def test_a_frequency_table_equals_a_row_for_each_person():
    expected = VARIANTS["two"]().fit()
    counted = TABLE.value_counts().reset_index()
    spelt = pd.concat([TABLE.sample(frac=1, random_state=0).astype(str), TABLE.iloc[:2] * np.nan])
    for scores, weights in ((counted, "count"), (spelt, None)):
        options = {"degrees": (4, 3), "cross": (2, 1), "weights": weights}
        fit = bp.LogLinear(scores, max_score=[15, 15], **options).fit()
        assert_allclose(fit.summary("jackknife"), expected.summary("jackknife"))
        assert fit.bic == pytest.approx(expected.bic)


def test_a_person_with_one_score_is_left_out_with_a_warning():
    with pytest.warns(bp.DataWarning, match="1 row .first: row 999"):
        model = bp.LogLinear(TABLE.assign(form=TABLE["form"][:-1]), max_score=(15, 15), degrees=2)
    assert model.fit().nobs == 999


@pytest.mark.parametrize(
    ("scores", "options", "message"),
    [
        ([1, 2, 16], {}, "value 16 in 1 row .first: row 2., outside 0 to max_score"),
        ([1, 2, -1], {}, "outside 0 to max_score"),
        ([1, 2, 2.5], {}, "not a whole number"),
        (["1", "2", "2,5"], {}, "not a whole number"),
        ([3, 3, 3], {}, "Everyone has the score 3"),
        ([np.nan], {}, "No row"),
        ([], {}, "no rows"),
        ([1, 2, 2], {}, "only 2 distinct"),
        ([1, 2, 3], {"weights": [1, -1, 1]}, "negative"),
        ([1, 2, 3], {"degrees": 0}, "degrees must be"),
        ([1, 2, 3], {"degrees": (2, 2)}, "one for each column"),
        ([1, 2, 3], {"max_score": 10**9}, "5,000"),
        ([1, 2, 3], {"internal": True}, "two columns"),
        (TABLE, {}, "name it in weights="),
        (TABLE, {"weights": "ancor"}, "Did you mean 'anchor'"),
        (TABLE, {"max_score": (5000, 5000)}, "limit"),
        (TABLE, {"max_score": (15, 15), "cross": (3, 1)}, "cannot exceed"),
        (TABLE, {"max_score": (30, 15), "internal": True}, "impossible with an internal"),
        (TABLE.rename(columns={"form": "Unnamed: 0"}), {}, "row index"),
        (responses()[0], {}, "sum the items"),
    ],
)
def test_bad_input(scores, options, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.LogLinear(scores, **{"max_score": 15, "degrees": 2} | options)


def test_a_table_without_a_maximum_says_so():
    model = bp.LogLinear(TABLE.assign(anchor=TABLE["form"]), max_score=(15, 15), degrees=3)
    with pytest.warns(bp.ConvergenceWarning, match="too sparse"):
        fit = model.fit()
    assert not fit.converged
    assert_allclose(np.trace(fit.probabilities), 1)
    assert_allclose(fit.frequencies["fitted"]["form"], fit.frequencies["fitted"]["anchor"], 1e-5)
    assert model.fit("map").converged


def test_residuals_and_plots():
    fit = VARIANTS["two"]().fit()
    rows = fit.frequencies.xs("anchor")
    n, m = np.bincount(TABLE["anchor"]), 1000 * fit.probabilities.sum()
    assert_allclose(rows["residual"], np.sqrt(n) + np.sqrt(n + 1) - np.sqrt(4 * m + 1))
    assert_allclose(fit.plot().lines[-1].get_ydata(), m)
    assert_allclose(fit.plot_residuals().lines[-1].get_ydata(), rows["residual"])


def test_nested_degrees_are_tested_by_likelihood_ratio():
    low, high, other = (
        bp.LogLinear(TABLE, max_score=(15, 15), degrees=d).fit() for d in (2, (4, 2), (2, 3))
    )
    statistic = 2 * (high.loglik - low.loglik)
    assert bp.anova(low, high)["p"].iloc[0] == pytest.approx(stats.chi2.sf(statistic, 2))
    with pytest.raises(bp.ModelError, match="not nested"):
        bp.anova(other, high)


def test_selection_finds_the_true_degree(tmp_path):
    z = np.linspace(-2, 2, 31)
    p = np.exp(-(z**2) + 0.25 * z**3)
    counts = np.random.default_rng(0).multinomial(5000, p / p.sum())
    ranked = bp.select_degrees(range(31), max_score=30, weights=counts)
    assert ranked.best("BIC").model.degrees == (3,) and ranked.table.loc[3, "bic_rank"] == 1
    assert ranked[5].aic == ranked.table.loc[5, "aic"]
    assert ranked.plot().lines[1].get_ydata()[2] == 0
    ranked.save(tmp_path / "ranked.nc")
    assert repr(bp.load(tmp_path / "ranked.nc")) == repr(ranked)


def test_selection_over_two_scores():
    options = {"max_score": (15, 15), "cross": [(1, 1), (2, 2)]}
    ranked = bp.select_degrees(TABLE, degrees=[(1, 2), (4, 3)], **options)
    assert list(ranked.table.index) == [(1, 2, 1, 1), (4, 3, 1, 1), (4, 3, 2, 2)]
    assert ranked[4, 3, 2, 2].df == 11 and ranked[1, 2].df == 4
    with pytest.raises(bp.ModelError, match="not one fit"):
        ranked[4, 3]
    for degrees in ("many", [], [None], [0]):
        with pytest.raises(bp.ModelError, match="degrees"):
            bp.select_degrees(TABLE, degrees=degrees, **options)


def test_priors_by_label_and_nested():
    priors = {"beta": {"form^5": bp.Prior("Normal", mu=0.5, sigma=1e-3)}}
    mode = VARIANTS["one"](priors=priors).fit("map")
    assert mode.params["beta", "form^5"] == pytest.approx(0.5, abs=0.01)
    nested = bp.Prior("Normal", mu=bp.Prior("Normal", mu=0, sigma=1), sigma=1)
    assert "beta_mu" in VARIANTS["one"](priors={"beta": nested}).to_pymc().named_vars


def test_the_posterior_is_close_to_the_estimate():
    model = VARIANTS["two"]()
    fit, posterior = model.fit(), model.sample(seed=1)
    rows = posterior.summary()
    assert (abs(rows["mean"] - fit.params) < 0.25 * fit.se()).all()
    assert_allclose(rows["sd"], fit.se(), rtol=0.1)
    assert -2 * posterior.loo().elpd == pytest.approx(fit.aic, abs=3)
    band = posterior.frequencies()
    assert fit.frequencies["fitted"].between(band["lower"], band["upper"]).all()
    assert_allclose(posterior.plot().lines[1].get_ydata(), band["fitted"]["form"])
    check = posterior.predictive_check(200, seed=1).table
    assert check["observed"].between(check["lower"], check["upper"]).mean() > 0.85

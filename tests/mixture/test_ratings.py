"""Partial credit items, and the marginal model with its blanks."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, special, stats

import bayespsy as bp
from tests.contract import assert_contract
from tests.support import dataset, reference

OPTIONS = {"starts": 4, "seed": 1}
TOPS = {"a": 2, "b": 3, "c": 1, "d": 2, "e": 3}
INDEX = pd.MultiIndex.from_tuples([(j, h + 1) for j, top in TOPS.items() for h in range(top)])
DESIGN = pd.DataFrame(
    {
        1: [-2.5, -0.5, -2.0, -0.5, 1.0, 0.0, 0.5, 2.5, -0.5, 1.0, 2.0],
        2: [2.0, 1.0, 1.5, 1.0, 0.5, 0.0, -1.0, -2.0, -1.0, -1.0, -1.5],
    },
    INDEX,
)
MODELS = {
    "saturated": {"scores": "saturated"},
    "meanvar": {"scores": "meanvar", "concomitant": "x"},
    "normal": {"scores": "normal", "concomitant": "x"},
    "shared normal": {"scores": "normal", "restricted": True},
}


@pytest.fixture(scope="module")
def ratings():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 900)
    classes = 1 + (rng.random(900) < 0.3 + 0.25 * x)
    drawn = bp.simulate_mixture(DESIGN, classes=classes, sd=0.8, extremes=True, seed=rng)
    return drawn.responses.assign(x=x)


@pytest.fixture(scope="module")
def gappy(ratings):
    blank = np.random.default_rng(1).random(ratings.shape) < 0.15
    return ratings.mask(blank & (ratings.columns != "x"))


@pytest.fixture(scope="module")
def rated(ratings, gappy):
    def model(name, k=2, **arguments):
        data = gappy if "normal" in name else ratings
        return bp.RaschMixture(data[list(TOPS)], k, data=data, **MODELS[name] | arguments)

    return model


@pytest.fixture(scope="module")
def fits(rated):
    return {name: rated(name).fit(**OPTIONS) for name in MODELS}


def chances(thresholds, theta):
    """An item's category probabilities."""
    return special.softmax(np.cumsum([0, *(theta - np.asarray(thresholds))]))


def likelihood(profile, answers, theta):
    return np.prod([chances(profile[j], theta)[int(y)] for j, y in answers.dropna().items()])


def by_item(fit, c):
    return {j: fit.difficulties[c][j].to_numpy() for j in TOPS}


def test_one_class_against_psychotools():
    case = reference("mixture_ratings")["one_class"]
    responses = dataset(case["data"])[case["items"]]
    fit = bp.RaschMixture(responses, 1).fit()
    counts = responses.sum(axis=1).value_counts()
    of_scores = counts @ np.log(counts / counts.sum())
    assert fit.loglik == pytest.approx(case["loglik_with_saturated_scores"], abs=1e-4)
    assert fit.loglik - of_scores == pytest.approx(case["conditional_loglik"], abs=1e-4)
    assert_allclose(fit.difficulties[1], case["thresholds_sum_zero"], atol=2e-3)
    assert fit.difficulties.index.names == ["item", "threshold"]
    assert fit.params["difficulty", "S1DoCurse, 2, 1"] == fit.difficulties.loc[("S1DoCurse", 2), 1]


def test_one_normal_class_is_the_partial_credit_model(gappy):
    responses = gappy[list(TOPS)]
    fit, irt = bp.RaschMixture(responses, 1, scores="normal").fit(), bp.IRT(responses, "pcm").fit()
    assert (fit.loglik, fit.df, fit.bic) == pytest.approx((irt.loglik, irt.df, irt.bic), abs=1e-5)
    mean = fit.params["ability_mean"].item()
    assert_allclose(fit.difficulties[1] - mean, irt.params["b"], atol=1e-4)
    for table in ("params", "se"):
        ours, theirs = (x.params if table == "params" else x.se() for x in (fit, irt))
        assert_allclose(ours["ability_sd"], theirs["ability_sd"], rtol=1e-3)
    for method in ("wle", "eap"):
        assert_allclose(fit.abilities(method)[1] - [mean, 0], irt.abilities(method), atol=1e-3)


@pytest.mark.parametrize("name", ["saturated", "meanvar"])
def test_two_classes_against_a_sum_over_all_patterns(fits, ratings, name):
    fit, y = fits[name], ratings[list(TOPS)].to_numpy()
    patterns = np.array(list(product(*(range(top + 1) for top in TOPS.values()))))
    inside = ~np.isin(y.sum(axis=1), [0, 11])
    design = np.c_[np.ones(900), ratings["x"]][inside, : len(fit.concomitant)]
    joint = special.softmax(design @ fit.concomitant.to_numpy(), axis=1)
    for c in (1, 2):
        sums = [np.cumsum([0, *own]) for own in by_item(fit, c).values()]
        every, own = (np.exp(-sum(map(np.take, sums, rows.T))) for rows in (patterns, y[inside]))
        r = y[inside].sum(axis=1)
        given_score = own / np.bincount(patterns.sum(axis=1), every)[r]
        joint[:, c - 1] *= given_score * fit.score_probabilities.loc[r, c]
    kinds = pd.Series(np.where(inside, 1, y.sum(axis=1))).value_counts()
    assert fit.loglik == pytest.approx(
        np.log(joint.sum(axis=1)).sum() + kinds @ np.log(kinds / 900)
    )
    assert_allclose(fit.membership[inside], joint / joint.sum(axis=1, keepdims=True))


def test_two_normal_classes_against_integrals(fits, gappy):
    fit, own = fits["normal"], fits["normal"].inner.estimator
    terms = own.unit_loglik(fit.inner.centre)[own.data.units.of_person]
    assert fit.classes.notna().sum() == fit.nobs == gappy[list(TOPS)].notna().any(axis=1).sum()
    assert fit.df == 2 * 10 + 4 + 2
    assert_allclose(fit.score_probabilities.loc[range(12)].sum(), 1)
    for i in range(8):
        joint, eap = fit.class_probabilities(gappy.loc[[i]]).iloc[0].to_numpy(copy=True), []
        for c in (1, 2):
            mean, sd = fit.score_parameters[c]
            theta, profile = np.linspace(-7, 7, 57) * sd + mean, by_item(fit, c)
            heights = [likelihood(profile, gappy.loc[i, list(TOPS)], x) for x in theta]
            heights *= stats.norm.pdf(theta, mean, sd)
            joint[c - 1] *= integrate.trapezoid(heights, theta)
            eap.append(np.average(theta, weights=heights))
        assert terms[i] == pytest.approx(np.log(joint.sum()), abs=1e-7)
        assert_allclose(fit.membership.loc[i], joint / joint.sum(), atol=1e-7)
        assert_allclose(fit.abilities("eap").xs("ability", axis=1, level=1).loc[i], eap, atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_errors_against_finite_differences(fits, name):
    fit, h = fits[name], 1e-4
    own, x = fit.inner.estimator, fit.inner.centre
    sums = np.zeros((2, len(x)))
    sums[:, :22] = np.tile(np.eye(2), 11)
    steps = h * linalg.null_space(sums).T
    scores = np.transpose([own.unit_loglik(x + s) - own.unit_loglik(x - s) for s in steps]) / (
        2 * h
    )

    def gradient(vector):
        point = own.expectation(vector).totals(own.sample.counts).gradient
        return np.array([np.vdot(point, own.point(s / h)) for s in steps])

    assert_allclose(own.counts @ scores, 0, atol=1e-4)
    away = x + 300 * steps.sum(axis=0)
    changes = [own.counts @ (own.unit_loglik(away + s) - own.unit_loglik(away - s)) for s in steps]
    assert_allclose(gradient(away), np.divide(changes, 2 * h), atol=1e-4)
    bread = np.linalg.inv([(gradient(x - s) - gradient(x + s)) / (2 * h) for s in steps])
    meat = (scores.T * own.counts) @ scores
    for kind, inner in {"model": bread, "sandwich": bread @ meat @ bread}.items():
        assert_allclose(fit.cov(kind), steps.T @ inner @ steps / h**2, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("name", ["meanvar", "normal"])
def test_the_other_errors_are_near_the_sandwich(fits, name):
    fit = fits[name]
    assert_allclose(fit.se("jackknife-one-step"), fit.se("sandwich"), rtol=0.25)
    ratios = fit.se("bootstrap", replications=30, seed=1) / fit.se("sandwich")
    assert 0.85 < ratios.median() < 1.2


def test_sampling_weights_and_words(rated, gappy):
    weights, words = 1 + gappy["x"], ["never", "seldom", "often", "always"]
    counted = rated("normal", weights=weights).fit(**OPTIONS)
    answers = gappy[list(TOPS)].map(lambda y: words[int(y)], na_action="ignore")
    categories = {j: words[: top + 1] for j, top in TOPS.items()}
    arguments = {"data": gappy, "sampling_weights": weights, "categories": categories}
    fit = bp.RaschMixture(answers, 2, **MODELS["normal"], **arguments).fit(**OPTIONS)
    assert_allclose(fit.params, counted.params, atol=1e-6)
    assert 1.15 < (fit.se() / counted.se("sandwich")).median() < 1.45
    assert set(fit.simulate(seed=1)["b"].dropna()) == set(words)
    assert fit.classify(answers, gappy).equals(fit.classes)


@pytest.mark.parametrize("name", MODELS)
def test_the_contract(rated, name):
    assert_contract(rated(name), **OPTIONS)


@pytest.mark.parametrize("name", MODELS)
def test_simulated_data_give_the_estimates_back(fits, ratings, name):
    fit = fits[name]
    drawn = pd.concat([fit.simulate(seed) for seed in range(10)])
    data = {"x": ratings.loc[drawn.index, "x"].to_numpy()}
    again = bp.RaschMixture(drawn, 2, data=data, **MODELS[name]).fit(starts=2, seed=1)
    assert bp.compare(a=fit, b=again)["b", "shift"].abs().max() < 1.3
    assert (drawn.isna().any(axis=None)) == ("normal" in name)


def test_warms_estimate_maximises_its_function(fits, gappy):
    fit = fits["meanvar"]
    new = pd.concat(
        [gappy.head(6), pd.DataFrame([TOPS, dict.fromkeys(TOPS, 0), {}])], ignore_index=True
    )
    found, profile = fit.abilities(responses=new)[2], by_item(fit, 2)
    assert found.iloc[-1].isna().all()
    assert fit.abilities().notna().all(axis=None)
    for i, answers in new[list(TOPS)].iloc[:-1].iterrows():

        def information(theta, answers=answers):
            ps = [chances(profile[j], theta) for j in answers.dropna().index]
            return sum(np.cov(np.arange(len(p)), aweights=p, bias=True) for p in ps)

        def loss(theta, answers=answers):
            return -np.log(likelihood(profile, answers, theta) * information(theta) ** 0.5)

        best = optimize.brute(lambda x: loss(x[0]), [(-8, 8)], Ns=40, finish=None)
        best = optimize.minimize_scalar(loss, bounds=(best - 0.5, best + 0.5)).x
        assert_allclose(found.loc[i], [best, information(best) ** -0.5], atol=1e-4)
    with pytest.raises(bp.ModelError, match='scores="normal"'):
        fit.abilities("eap")


def test_dif_anchors_and_the_plot(fits):
    fit = fits["normal"]
    dif, rows = fit.dif(anchor=["b", "c"]), fit.item_parameters(anchor="first")
    assert dif.index.names == ["classes", "item", "threshold"]
    gaps = fit.difficulties[1] - fit.difficulties[2]
    assert_allclose(dif["difference"], gaps - gaps[["b", "c"]].mean())
    assert_allclose(rows["estimate"].xs("a", level="item").groupby("class").sum(), 0, atol=1e-12)
    lines = {line.get_label(): line for line in fit.plot()[1].get_lines()}
    assert_allclose(lines["threshold 3"].get_ydata(), fit.difficulties[2].xs(3, level="threshold"))


@pytest.mark.parametrize("scores", ["meanvar", "normal"])
@pytest.mark.parametrize(("category", "lost"), [(1, [1, 2]), (3, [3])])
def test_a_category_that_one_class_never_uses(scores, category, lost):
    profile = np.add.outer(np.linspace(-1.4, 1.4, 8), [-0.5, 0, 0.5])
    design = np.stack([profile, profile[::-1]], axis=-1)
    design[3, np.subtract(lost, 1), 1] = [40, -40][: len(lost)]
    drawn = bp.simulate_mixture(design, 400, class_sizes=[3, 2], sd=0.5, extremes=True, seed=0)
    assert category not in set(drawn.responses["item4"][drawn.classes == 2])
    with pytest.warns(bp.ConvergenceWarning, match=rf"item4, {lost[0]}, 2.*never uses a category"):
        fit = bp.RaschMixture(drawn.responses, 2, scores=scores).fit(**OPTIONS)
    errors = fit.item_parameters()["se"]
    assert fit.converged
    assert {(2, "item4", h) for h in lost} <= set(errors.index[errors.isna()])
    assert errors.isna().sum() == len(lost)
    assert np.isfinite(fit.abilities()).all(axis=None)
    assert np.ptp(fit.plot()[1].get_ylim()) < 16


def test_a_class_without_spread():
    responses = np.tile([[0, 1, 2], [1, 2, 0], [2, 0, 1], [1, 1, 1], [0, 1, 1], [2, 1, 1]], (20, 1))
    model = bp.RaschMixture(responses, 1, scores="normal")
    with pytest.warns(bp.ConvergenceWarning, match=r"ability_sd\[1\]' is zero"):
        errors = model.fit().se()
    assert errors.isna().tolist() == [False] * 7 + [True]
    assert 0.01 < model.fit("map").params["ability_sd"].item() < 0.5


def test_booklets(ratings):
    responses, odd = ratings[list(TOPS)].astype(float), ratings.index % 2 == 1
    responses.loc[odd, "a"] = responses.loc[~odd, "e"] = np.nan
    with pytest.raises(bp.DataError, match='scores="normal"'), pytest.warns(match='"normal"'):
        bp.RaschMixture(responses, 2)
    assert bp.RaschMixture(responses, 2, scores="normal").fit(**OPTIONS).classes.notna().all()
    responses.loc[odd, "b"] = responses.loc[~odd, ["c", "d"]] = np.nan
    with pytest.warns(bp.DataWarning, match="2 sets that no person connects"):
        bp.RaschMixture(responses, 1, scores="normal")


def test_a_third_value_among_binary_items_must_be_declared(small):
    responses = small.filter(like="item").copy()
    responses.loc[[7, 9], "item2"] = 2
    with pytest.raises(
        bp.DataError, match=r"'item2' has the value 2 in 2 rows.*row 7.*categories="
    ):
        bp.RaschMixture(responses, 1)
    fit = bp.RaschMixture(responses, 1, categories={"item2": [0, 1, 2]}).fit()
    assert len(fit.difficulties) == 7


def test_normal_and_conditional_models_are_not_compared(ratings):
    models = [bp.RaschMixture(ratings[list(TOPS)], 1, scores=x) for x in ("meanvar", "normal")]
    first, second = (model.fit() for model in models)
    posteriors = {x.scores: x.sample(method="importance", draws=250, seed=1) for x in models}
    for attempt in (
        lambda: bp.anova(first, second),
        lambda: bp.bootstrap_lrt(first, second),
        lambda: bp.compare_loo(posteriors),
    ):
        with pytest.raises(bp.ModelError, match="not comparable"):
            attempt()


def test_choosing_the_number_of_normal_classes(gappy):
    selection = bp.select_classes(gappy[list(TOPS)], [1, 2], scores="normal", **OPTIONS)
    test = bp.bootstrap_lrt(selection[1], selection[2], replications=3, starts=2, seed=1)
    assert selection.best() is selection[2]
    assert test.replicates.max() < 50 < test.statistic


@pytest.mark.parametrize(("name", "method"), [("meanvar", "nuts"), ("normal", "importance")])
def test_the_posterior_is_near_the_maximum_and_is_saved(fits, name, method, tmp_path):
    fit = fits[name]
    post = fit.model.sample(method=method, seed=1)
    rows = bp.compare(ml=fit, bayes=post)["bayes"]
    assert rows["shift"].abs().max() < 0.6
    assert_allclose(rows["ratio"], 1, atol=0.25)
    ours, theirs = post.abilities(draws=20), fit.abilities()
    assert (ours - theirs).abs().mean(axis=None) < 0.1
    assert post.dif().index.equals(fit.dif().index)
    for result in (fit, post):
        result.save(tmp_path / "result.nc")
        assert repr(bp.load(tmp_path / "result.nc")) == repr(result)

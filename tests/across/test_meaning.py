"""Inputs that could be read in a way that the user did not mean."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayespsy as bp
from tests.across.jobs import OURS
from tests.gee.cases import FIXED, GAPS, PIGS, RATINGS, SEIZURES, TRIAL, binary, variant

P, Q = (bp.datasets.load(f"neat_2pl_{group}") for group in "pq")
YOUNG = pd.DataFrame({"age": [20.0]})


def test_a_series_joins_data_without_an_index_by_position():
    totals = P.filter(like="X").sum(axis=1)
    counts = totals.value_counts()
    fit = bp.LogLinear(counts.index, max_score=15, degrees=2, weights=counts).fit()
    assert_allclose(fit.probabilities @ np.arange(16), totals.mean())
    mixed = P.iloc[:300, 15:20].sample(frac=1, random_state=0)
    weights = pd.Series(np.arange(300) % 4, mixed.index)
    fits = [bp.IRT(data, weights=weights).fit() for data in (mixed, mixed.to_numpy())]
    assert_allclose(fits[0].loglik, fits[1].loglik)


@pytest.mark.parametrize("term", ["I(age - age.mean())", "I(age / np.std(age))"])
def test_a_columns_statistic_is_not_taken_from_new_rows(term):
    fit = binary(formula=f"outcome ~ {term}").fit()
    assert_allclose(fit.predict(GAPS), fit.predict())
    for call in lambda: fit.predict(YOUNG), lambda: fit.marginal_contrast("age", [20, 30]):
        with pytest.raises(bp.ModelError, match="whole column"):
            call()


def test_terms_that_keep_their_meaning_predict():
    plain = binary(formula="outcome ~ age").fit().predict(YOUNG)
    for term in "center(age)", "I(age / age.max())", "np.abs(age)":
        assert_allclose(binary(formula=f"outcome ~ {term}").fit().predict(YOUNG), plain)


def test_an_offset_with_a_columns_statistic_is_asked_for_again():
    fit = variant("poisson", offset="np.log(weeks / weeks.mean())").fit()
    with pytest.raises(OURS, match="offset="):
        fit.predict(SEIZURES[:1])


def test_negative_binomial_criteria_rest_on_the_log_likelihood():
    fit = variant("negative-binomial", dispersion=0.7).fit()
    y, mean = SEIZURES["count"], fit.predict()
    loglik = stats.nbinom.logpmf(y, 1 / 0.7, 1 / (1 + 0.7 * mean)).sum()
    assert_allclose(fit.quasi_likelihood, loglik + special.gammaln(y + 1).sum())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"treat": GAPS["treat"].where(GAPS.index != 3, ".")}, "missing='.'"),
        ({"id": GAPS["id"].astype(str).where(GAPS.index != 3, "n/a")}, "'id' has the value 'n/a'"),
        ({"age": np.where(GAPS["age"] < 25, "18-24", "25+")}, r"C\(\.\.\.\)"),
    ],
)
def test_marks_for_missing_are_no_levels(changes, message):
    with pytest.raises(bp.DataError, match=message):
        binary(GAPS.assign(**changes))


def test_a_dot_among_numbers_is_missing():
    first = GAPS["visit"] == 1
    dotted = binary(GAPS.assign(age=GAPS["age"].astype(str).where(first, "."))).fit()
    assert_allclose(dotted.coef, binary(GAPS[first]).fit().coef)


def test_a_dotted_name_works_inside_a_call():
    dotted = binary(GAPS.rename(columns={"age": "age.y"}), formula="outcome ~ np.log(age.y)")
    assert_allclose(dotted.fit().coef, binary(formula="outcome ~ np.log(age)").fit().coef)


def test_a_dot_in_the_scales_formula_leaves_out_the_outcome():
    pigs = bp.datasets.load("dietox")
    model = bp.GEE("Weight ~ Time", pigs[["Weight", "Time"]], groups=pigs["Pig"], scale="~ .")
    assert list(model.fit().params["log_scale"].index) == ["Intercept", "Time"]


def test_columns_named_like_the_intercept():
    fit = binary(
        GAPS.rename(columns={"age": 1, "baseline": 0}), formula="outcome ~ `0` + `1`"
    ).fit()
    assert list(fit.coef.index) == ["Intercept", "0", "1"]
    assert_allclose(fit.coef, binary(formula="outcome ~ baseline + age").fit().coef)
    with pytest.raises(bp.ModelError, match="Rename"):
        binary(GAPS.assign(Intercept=GAPS["age"]), formula="outcome ~ Intercept")


def test_codes_that_are_one_number_are_not_merged():
    data = GAPS.assign(site=np.take(["1.1", "1.10", "2"], GAPS["id"] % 3))
    with pytest.raises(bp.DataError, match="differ as text"):
        binary(data, formula="outcome ~ C(site)")


def test_a_fixed_correlation_is_placed_by_labels_that_are_text():
    matrix = FIXED.copy()
    matrix[0, 1] = matrix[1, 0] = 0.6
    labelled = pd.DataFrame(matrix, list("1234"), list("1234")).iloc[::-1, [1, 0, 3, 2]]
    assert_allclose(binary(corr=labelled).fit().coef, binary(corr=matrix).fit().coef)


def test_a_visit_that_everyone_missed_stays_a_gap():
    data = TRIAL[TRIAL["visit"] != 2]
    named = data.assign(visit=pd.Categorical.from_codes(data["visit"] - 1, list("abcd"), True))
    assert_allclose(binary(named, corr="ar1").fit().params, binary(data, corr="ar1").fit().params)


def test_times_in_alphabetical_order_warn():
    weeks = pd.Categorical("week " + PIGS["Time"].astype(str), ordered=True)
    with pytest.warns(bp.DataWarning, match="alphabetically"):
        bp.GEE("Weight ~ Cu", PIGS.assign(week=weeks), groups="Pig", time="week", corr="ar1")


def test_labels_without_an_order_leave_two_correlations_to_rank():
    data = PIGS.assign(week="week " + PIGS["Time"].astype(str))
    assert len(bp.select_correlation("Weight ~ Time", data, groups="Pig", time="week").table) == 2


@pytest.mark.parametrize("labels", [None, ["0", "1", "2+"]])
def test_an_ordinal_outcome_from_cut(labels):
    data = RATINGS.assign(resp=pd.cut(RATINGS["resp"], 3, labels=labels))
    assert_allclose(variant("ordinal", data=data).fit().coef, variant("ordinal").fit().coef)


def test_a_polars_enum_keeps_its_order():
    words = GAPS.assign(outcome=np.take(["poor", "good"], GAPS["outcome"]))
    data = pl.from_pandas(words).cast({"outcome": pl.Enum(["poor", "good"])})
    with pytest.warns(bp.DataWarning, match="'good', counts as the event"):
        assert_allclose(binary(data).fit().coef, binary().fit().coef)


def test_a_date_as_a_covariate_counts_days():
    lasting = pd.to_timedelta(GAPS["age"], "D")
    dates, plain = pd.Timestamp("2020-01-01") + lasting, binary().fit()
    for column in lasting, dates, dates.dt.tz_localize("UTC"):
        fit = binary(GAPS.assign(age=column)).fit()
        assert_allclose(fit.coef[1:], plain.coef[1:], rtol=1e-6)
        assert_allclose(fit.predict(GAPS.assign(age=column)), plain.predict(), rtol=1e-6)
    with pytest.warns(bp.DataWarning, match="dates as text"):
        binary(GAPS.assign(age=dates.astype(str)))


@pytest.mark.parametrize(("design", "orders"), [("ce", ("AX", "AY")), ("cb", ("XA", "YA"))])
def test_score_names_that_do_not_suit_the_design_warn(design, orders):
    tables = [
        pd.DataFrame({part: group.filter(like=part).sum(axis=1) for part in order})
        for group, order in zip((P, Q), orders, strict=True)
    ]
    fits = [bp.LogLinear(table, max_score=(15, 15), degrees=2).fit() for table in tables]
    with pytest.warns(bp.DataWarning, match="Check the columns"):
        bp.equate(*fits, design=design)


@pytest.mark.parametrize(
    "call",
    [
        lambda: binary(groups=GAPS[["center", "id"]].to_numpy().tolist()),
        lambda: binary().fit().wald_test(pd.DataFrame()),
        lambda: bp.simulate_panel(np.zeros((5, 2)), corr=[[1, 0], [0]]),
    ],
)
def test_odd_arguments_get_our_errors(call):
    with pytest.raises(OURS):
        call()


def two_classes(responses):
    return bp.RaschMixture(responses, 2, scores="meanvar").fit(starts=3, seed=1)


def test_classes_are_matched_by_the_items_names():
    responses = bp.datasets.load("rost2").filter(like="Item")
    whole = two_classes(responses)
    turned = bp.compare(a=whole, b=two_classes(responses.iloc[:, ::-1]))
    assert_allclose(turned["b", "shift"], 0, atol=1e-3)
    for item in responses:
        shorter = bp.compare(a=whole, b=two_classes(responses.drop(columns=item)))
        assert shorter["b", "shift"]["difficulty"].abs().max() < 10


@pytest.mark.parametrize("known", [slice(None), slice(4)])
def test_a_study_matches_classes_in_any_form(known):
    def generate(rng):
        simulated = bp.simulate_mixture("rost2", 600, seed=rng)
        return simulated.responses, simulated.truth.iloc[known]

    def analyse(responses):
        return {"fit": (fit := two_classes(responses)), "series": fit.params}

    assert bp.run_study(generate, analyse, None, 8, seed=1).summary()["rmse"].max() < 0.6


def test_a_number_finds_the_truth_of_its_name():
    study = bp.run_study(lambda rng: (3.0, {"mean": 1}), lambda x: {"mean": x}, None, 2)
    assert study.summary()["bias"].item() == 2
    with pytest.raises(bp.ModelError, match="twice"):
        bp.run_study(lambda rng, x: (x, None), float, {"x": [True, 1]})


def test_yes_is_the_upper_category_whatever_the_fitted_coding():
    responses = P.iloc[:, :8]
    perfect = pd.DataFrame("yes", [0], responses.columns)
    plain, shifted = (bp.IRT(x).fit().abilities("eap", perfect) for x in (responses, responses + 1))
    assert_allclose(shifted, plain)
    mixture = bp.RaschMixture(responses + 1, 1).fit()
    assert set(mixture.simulate(seed=1).to_numpy().ravel()) == {1, 2}


def test_a_groups_distribution_follows_its_table_until_that_is_changed():
    anchored = bp.IRT(Q, fixed=bp.IRT(P).fit().items).fit()
    again = bp.ItemParameters(bp.ItemParameters(anchored.items).items.round(3))
    assert_allclose(again.inner.calibration.mean, anchored.params["ability_mean"])
    moved = anchored.items.assign(b=anchored.items["b"] - 0.5)
    with pytest.raises(bp.ModelError, match="was changed since"):
        bp.ItemParameters(moved)
    assert bp.ItemParameters(moved, ability_mean=0, ability_sd=1).inner.calibration.mean == 0


def test_a_priors_series_is_matched_by_label():
    responses = P.iloc[:400, 15:20]
    centres = pd.Series([1.0, 2, 0, -1, 0.5], responses.columns)
    priors = {"b": bp.Prior("Normal", mu=centres[::-1], sigma=0.001)}
    assert_allclose(bp.IRT(responses, priors=priors).fit("map").items["b"], centres, atol=0.01)
    with pytest.raises(bp.ModelError, match="lacks the labels 'A01'"):
        bp.IRT(responses, priors={"b": bp.Prior("Normal", mu=centres[1:])})


@pytest.mark.filterwarnings("ignore:weights counts persons")
def test_weights_that_sum_to_one_give_no_jackknife():
    fit = bp.IRT(P.iloc[:, :8], weights=np.full(1000, 0.001)).fit()
    with pytest.raises(bp.ModelError, match="sampling_weights="):
        fit.se("jackknife-approx")


def test_a_mode_on_a_priors_bound_says_so():
    model = bp.IRT(P.iloc[:, :8], priors={"a": bp.Prior("Uniform", lower=0.2, upper=1.5)})
    with pytest.warns(bp.ConvergenceWarning):
        mode = model.fit("map")
    assert "boundary of the prior's support" in " ".join(repr(mode).split())
    assert mode.converged
    assert_allclose(mode.params["a"].max(), 1.5, atol=1e-4)

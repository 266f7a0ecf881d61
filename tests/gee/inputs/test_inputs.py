"""Panels as people bring them."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.gee.cases import FIXED, GAPS, PIGS, RATINGS, SEIZURES, TRIAL, binary, variant

WEEKS = ["week 2", "week 4", "week 10", "week 12"]
DAYS = pd.Timestamp("2024-02-27") + pd.to_timedelta(GAPS["visit"], "D")
SAME = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "duplicate index": lambda d: d.set_axis([7] * len(d)),
    "text ids": lambda d: d.assign(id="p" + d["id"].astype(str)),
    "huge ids": lambda d: d.assign(id=d["id"] + 2**60),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda d: pytest.importorskip("polars").from_pandas(d),
    "small types": lambda d: d.astype({"outcome": bool, "visit": "uint8", "age": "float32"}),
    "categories": lambda d: d.astype(
        dict.fromkeys(["outcome", "visit", "id", "treat"], "category")
    ),
    "unused level": lambda d: d.assign(treat=pd.Categorical(d["treat"], ["0", "A", "P"])),
    "numbers as text": lambda d: d.astype(str),
    "yes and no": lambda d: d.assign(outcome=d["outcome"].map({0: "No", 1: "YES"})),
    "Y and N": lambda d: d.assign(outcome=d["outcome"].map({0: "N", 1: "Y"})),
    "empty rows": lambda d: d.reindex(range(-3, len(d))),
    "dates": lambda d: d.assign(visit=DAYS),
    "zoned dates": lambda d: d.assign(visit=DAYS.dt.tz_localize("UTC")),
    "dates over a change of the clocks": lambda d: d.assign(
        visit=(DAYS + pd.Timedelta(days=31)).dt.tz_localize("Europe/Oslo")
    ),
    "the same as text": lambda d: SAME["dates over a change of the clocks"](d).astype(str),
    "date objects": lambda d: d.assign(visit=DAYS.dt.date),
    "dates as text": lambda d: d.assign(visit=DAYS.astype(str)),
    "durations": lambda d: d.assign(visit=pd.to_timedelta(d["visit"], "D")),
    "periods": lambda d: d.assign(visit=pd.PeriodIndex.from_ordinals(d["visit"], freq="M")),
    "ordered labels": lambda d: d.assign(
        visit=pd.Categorical.from_codes(d["visit"] - 1, WEEKS, True)
    ),
    "byte-order mark": lambda d: d.rename(columns={"center": "\ufeffcenter"}),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_result(form):
    data = SAME[form](GAPS.copy())
    for corr in "ar1", "toeplitz":
        assert_allclose(
            binary(data, corr=corr).fit().summary(), binary(corr=corr).fit().summary(), rtol=1e-6
        )


def test_odd_column_names_and_the_frame_is_left_alone():
    names = {
        "outcome": "état (0/1)",
        "age": "age.years",
        "baseline": 3,
        "visit": "visit no",
        "id": 0,
    }
    data = GAPS.rename(columns=names)
    kept = data.copy()
    model = binary(
        data,
        formula="`état (0/1)` ~ `3` + treat + age.years",
        time="visit no",
        groups=["center", 0],
    )
    pd.testing.assert_frame_equal(data, kept)
    data.iloc[:, -2] = 0
    assert_allclose(model.fit().params, binary().fit().params)


@pytest.mark.parametrize("column", ["outcome", "age", "treat", "visit"])
def test_missing_values_are_absent_rows(column):
    gone = (TRIAL.index % 7 == 0) | (TRIAL["id"] == 3)
    fit = binary(TRIAL.assign(**{column: TRIAL[column].mask(gone)}), corr="ar1").fit()
    assert_allclose(fit.summary(), binary(TRIAL[~gone], corr="ar1").fit().summary())
    assert f"{gone.sum()} rows dropped" in repr(fit.summary())
    assert fit.predict().index.equals(TRIAL.index[~gone])


def test_results_by_row_keep_the_users_order_and_index():
    data = GAPS.sample(frac=1, random_state=0)
    fit = binary(data).fit()
    pd.testing.assert_series_equal(
        fit.residuals("response") + fit.predict(), data["outcome"] * 1.0, check_names=False
    )


def test_the_summary_states_the_event():
    assert "the event is 'YES'" in repr(binary(SAME["yes and no"](GAPS)).fit().summary())


@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (60, 1.7e9), (6e10, 1.7e18)])
def test_a_covariate_in_any_units(factor, shift):
    moved = GAPS.assign(age=GAPS["age"] * factor + shift)
    fit, plain = binary(moved, scale="~ age").fit(), binary(scale="~ age").fit()
    for kind in "sandwich", "kauermann-carroll":
        assert_allclose(
            fit.summary(kind)["z"].drop("Intercept", level=1),
            plain.summary(kind)["z"].drop("Intercept", level=1),
            rtol=1e-6,
        )
    assert_allclose(fit.predict(moved, interval=True), plain.predict(interval=True), rtol=1e-6)
    assert_allclose(bp.anova(fit), bp.anova(plain), rtol=1e-6)
    assert_allclose(fit.qic, plain.qic)
    smaller = [binary(data, formula="outcome ~ age").fit() for data in (moved, GAPS)]
    assert_allclose(bp.anova(smaller[0], fit), bp.anova(smaller[1], plain), rtol=1e-6)


@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e8)])
def test_an_outcome_in_any_units(factor, shift):
    fit = variant("scale-model", data=PIGS.assign(Weight=PIGS["Weight"] * factor + shift)).fit()
    assert_allclose(fit.coef[1:] / factor, variant("scale-model").fit().coef[1:], rtol=1e-6)


def test_ar1_lags_are_in_the_units_of_time():
    weekly = binary(GAPS.assign(visit=GAPS["visit"] * 7), corr="ar1").fit()
    fit = binary(corr="ar1").fit()
    assert_allclose(weekly.params["alpha"] ** 7, fit.params["alpha"])
    assert_allclose(weekly.se()["beta"], fit.se()["beta"])
    tenths = binary(GAPS.assign(visit=GAPS["visit"] * 0.1), corr="toeplitz").fit()
    assert list(tenths.params["alpha"].index) == ["lag 0.1", "lag 0.2", "lag 0.3"]


@pytest.mark.parametrize("visits", [12, 50])
def test_many_visits_unstructured(visits):
    panel = bp.simulate_panel(np.zeros((600, visits)), corr="ar1", alpha=0.5, seed=1)
    with pytest.warns(bp.DataWarning, match="more than 1,000") if visits == 50 else nullcontext():
        fit = bp.GEE("y ~ 1", panel, groups="id", time="time", corr="unstructured").fit()
    z = fit.residuals("standardised").to_numpy().reshape(600, visits)
    assert_allclose(fit.params["alpha"], (z.T @ z / 600)[np.triu_indices(visits, 1)], atol=1e-9)
    assert fit.params["alpha"].index[9] == "1, 11"
    assert fit.se()["alpha"].notna().all() == (visits == 12)
    assert fit.se()[["beta", "scale"]].notna().all()


@pytest.mark.parametrize("corr", ["exchangeable", "ar1", "toeplitz", "unstructured"])
def test_clusters_of_one_row(corr):
    data = GAPS.assign(id=range(len(GAPS)))
    assert_allclose(
        binary(data, corr=corr).fit().summary(), binary(data, corr="independence").fit().summary()
    )


def test_an_association_that_rests_on_one_cluster_has_no_error():
    data = pd.concat([TRIAL, TRIAL.iloc[[0]].assign(visit=5)], ignore_index=True)
    with pytest.warns(bp.DataWarning, match="alpha has no standard error"):
        fit = binary(data, corr="toeplitz").fit()
    for kind in "sandwich", "jackknife-approx":
        assert fit.se(kind).isna().tolist() == [False] * 4 + [True] * 4 + [False]
    assert "alpha has no standard error" in repr(fit)


def changed(column, value, data=GAPS):
    return data.assign(
        **{column: data[column].astype(object).mask(data.index == 5, value).infer_objects()}
    )


NOT_DEFINITE = [[1, 0.9, -0.9, 0], [0.9, 1, 0.9, 0], [-0.9, 0.9, 1, 0], [0, 0, 0, 1]]
LABELLED = GAPS.assign(visit=np.take(WEEKS, GAPS["visit"] - 1))
REFUSED = [
    ({"data": changed("outcome", 2)}, "'outcome' has the value 2 in 1 row .first: row 5"),
    ({"data": changed("outcome", -1), "family": "poisson"}, "value -1 .* negative"),
    ({"family": "gamma"}, "value 0 .* above zero"),
    ({"data": changed("outcome", "absent")}, "'absent'"),
    ({"data": changed("age", "26,500")}, "decimal"),
    ({"data": changed("age", np.inf)}, "infinite"),
    ({"data": changed("id", np.nan)}, "'id' is missing .* row 5"),
    ({"data": changed("w", -1), "weights": "w"}, "negative"),
    ({"data": GAPS.assign(age=np.nan)}, "'age' is missing"),
    ({"data": GAPS.assign(outcome=1)}, "same in every row"),
    ({"data": GAPS.iloc[:0]}, "no rows"),
    ({"data": LABELLED, "corr": "ar1"}, "order is not known"),
    ({"data": LABELLED.astype({"visit": "category"}), "corr": FIXED}, "order is not known"),
    ({"groups": "id", "corr": "ar1"}, "twice .* groups="),
    ({"groups": "id", "corr": "~ lag"}, "twice"),
    ({"groups": "idd"}, "Did you mean 'id'"),
    ({"groups": None}, "groups must"),
    ({"formula": "outcom ~ age"}, "Did you mean 'outcome'"),
    ({"formula": "outcome ~ age + I(2 * age)"}, "collinear with 'age'"),
    ({"formula": "age"}, "outcome ~ terms"),
    ({"formula": "baseline ~ I(2 * baseline)", "family": "gaussian"}, "exactly"),
    ({"corr": "exchangable"}, "Did you mean 'exchangeable'"),
    ({"corr": NOT_DEFINITE}, "not positive definite"),
    ({"corr": np.eye(3)}, "4 by 4"),
    ({"corr": 0.5}, "4 by 4"),
    ({"corr": 2 * FIXED}, "ones on its diagonal"),
    ({"corr": bp.CorrelationDesign(np.ones((5, 1)))}, "5 rows"),
    ({"corr": "~ lagg"}, "Did you mean 'lag'"),
    ({"corr": "~ outcome"}, "outcome_1"),
    ({"formula": "outcome ~ C(scale)"}, "no column 'scale'"),
    ({"data": GAPS.assign(visit=GAPS["visit"] * 1e-4), "corr": "ar1"}, "Rescale time"),
    ({"data": GAPS.assign(visit=range(len(GAPS))), "corr": "unstructured"}, "limit .* 200"),
    ({"family": "poisson", "link": "logit"}, "no logit link"),
    ({"family": "ordinal", "corr": "ar1"}, "odds ratios"),
    ({"family": "ordinal", "formula": "sex ~ age"}, "order is not known"),
    ({"family": "ordinal", "formula": "I(age + visit / 10) ~ treat"}, "limit is 50"),
    ({"trials": "baseline"}, "number of trials"),
    ({"offset": "np.log(baseline)"}, "-inf"),
    ({"offset": [1, 2]}, "one for each row"),
    ({"scale": 0}, "above 0"),
    ({"scale": "age"}, "'~ x'"),
    ({"dispersion": 1}, "negative-binomial"),
]


@pytest.mark.parametrize(("arguments", "message"), REFUSED)
def test_refused(arguments, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        variant(**arguments).fit()


def test_options_in_another_case():
    assert_allclose(
        binary(corr="AR1", family="Binomial").fit().params, binary(corr="ar1").fit().params
    )


def test_time_need_not_be_ordered_or_distinct_when_the_correlation_ignores_it():
    assert_allclose(binary(LABELLED).fit().params, binary(time=None).fit().params)
    assert_allclose(binary(groups="id").fit().params, binary(groups="id", time=None).fit().params)


def test_without_time_the_order_of_the_rows_is_used_and_doubted():
    fit = binary(TRIAL, corr="ar1", time=None).fit()
    assert_allclose(fit.params, binary(TRIAL, corr="ar1").fit().params)
    assert "consecutive visits" in repr(fit.summary())
    for data in GAPS, TRIAL.sample(frac=1, random_state=0):
        with pytest.warns(bp.DataWarning, match="give time="):
            binary(data, corr="ar1", time=None)


@pytest.mark.parametrize("corr", ["independence", "exchangeable", "unstructured"])
@pytest.mark.parametrize(
    "arguments",
    [
        {"data": TRIAL.assign(x=TRIAL["outcome"])},
        {"data": TRIAL.assign(x=TRIAL["outcome"] * (TRIAL["id"] < 5))},
        {"data": TRIAL.assign(x=TRIAL["outcome"] * (TRIAL["id"] < 5)), "link": "probit"},
        {"data": TRIAL.assign(x=TRIAL.index == 0), "family": "poisson"},
        {
            "data": RATINGS.assign(
                outcome=RATINGS["resp"], center=1, x=(RATINGS["resp"] == 3) & (RATINGS["id"] < 90)
            ),
            "family": "ordinal",
        },
    ],
)
def test_separation(arguments, corr):
    with pytest.warns(bp.ConvergenceWarning, match="separation.*'x'"):
        fit = variant(formula="outcome ~ x", corr=corr, **arguments).fit()
    assert not fit.converged
    assert fit.se().isna().all()
    assert "NO" in repr(fit)


def test_an_extreme_covariate_is_not_separation():
    data = TRIAL.assign(baseline=TRIAL["baseline"].mask(TRIAL.index == 0, -500))
    assert_allclose(
        binary(data, corr="independence").fit().coef,
        binary(TRIAL[1:], corr="independence").fit().coef,
        rtol=1e-6,
    )


def test_no_convergence():
    with pytest.warns(bp.ConvergenceWarning, match="max_iter"):
        assert not binary().fit(max_iter=1).converged
    with pytest.warns(bp.ConvergenceWarning, match="edge of their range"):
        assert (
            not binary(
                TRIAL.assign(x=TRIAL["outcome"] * (TRIAL["id"] < 5)),
                formula="outcome ~ x",
                link="log",
            )
            .fit()
            .converged
        )


def test_no_more_clusters_than_coefficients():
    with pytest.warns(bp.DataWarning, match="sandwich is singular"):
        binary(groups="center", corr="independence").fit()


def test_an_offset_as_a_column_an_expression_or_an_array():
    data = SEIZURES.assign(exposure=np.log(SEIZURES["weeks"])).sample(frac=1, random_state=0)
    for offset in "exposure", data["exposure"].to_numpy(), data["exposure"].sort_index():
        assert_allclose(
            variant("poisson", data=data, offset=offset).fit().params,
            variant("poisson").fit().params,
            atol=1e-9,
        )

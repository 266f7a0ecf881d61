"""Weights for dropout, against the equations written out cluster by cluster."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import bayespsy as bp
from tests.gee.cases import FIXED, LEAVERS, TRIAL, variant

Y = LEAVERS["outcome"].to_numpy().reshape(-1, 4)
SEEN, Y0 = ~np.isnan(Y), np.nan_to_num(Y)
PLACEBO = (LEAVERS["treat"] == "P").to_numpy(float).reshape(-1, 4)
X = np.stack(
    [Y0 * 0 + 1, *(np.reshape(x, (-1, 4)) for x in (LEAVERS.baseline, PLACEBO, LEAVERS.age))], 2
)
Z = np.stack([Y0[:, 1:] * 0 + 1, Y0[:, 1:] * 0 + [2, 3, 4], PLACEBO[:, 1:], Y0[:, :-1]], axis=2)
LAGS = np.abs(np.subtract.outer(range(4), range(4)))
FIRST, SECOND = np.triu_indices(4, 1)


def leavers(**changes):
    return variant("dropout", **changes)


def weights(gamma):
    return SEEN / np.cumprod(np.c_[np.ones(len(Y)), special.expit(Z @ np.asarray(gamma))], axis=1)


def scores(beta, gamma, correlation, held):
    """Each cluster's, for the mean and for being seen. D and V are at the ``held`` coefficients."""
    mean = special.expit(X @ held)
    sd = np.sqrt(mean * (1 - mean))
    residuals = weights(gamma) * (Y0 - special.expit(X @ beta)) / sd
    own = np.einsum("ksp,st,kt->kp", X * sd[..., None], np.linalg.inv(correlation), residuals)
    staying = SEEN[:, :-1] * (SEEN[:, 1:] - special.expit(Z @ gamma))
    return np.c_[own, np.einsum("kt,ktp->kp", staying, Z)]


@pytest.mark.parametrize("corr", ["independence", "exchangeable", "ar1", "unstructured", FIXED])
def test_the_root_and_its_sandwich(corr):
    fit = leavers(corr=corr).fit()
    beta, gamma = fit.coef.to_numpy(), fit.dropout_model()["estimate"].to_numpy()
    matrix = fit.working_correlation.to_numpy()
    own = scores(beta, gamma, matrix, beta)
    assert_allclose(own.sum(axis=0), 0, atol=1e-6)
    slopes = optimize.approx_fprime(
        np.r_[beta, gamma], lambda x: scores(x[:4], x[4:], matrix, beta).sum(axis=0), 1e-8
    )
    pulls = np.linalg.solve(slopes, own.T)[:4]
    assert_allclose(fit.se()["beta"], np.linalg.norm(pulls, axis=1), rtol=1e-4)


@pytest.mark.parametrize("corr", ["exchangeable", "ar1", "toeplitz", "~ lag"])
def test_the_scale_weights_rows_and_alpha_pairs_by_the_later_row(corr):
    fit = leavers(corr=corr).fit()
    w, mean = weights(fit.dropout_model()["estimate"]), special.expit(X @ fit.coef.to_numpy())
    r = (Y0 - mean) / np.sqrt(mean * (1 - mean))
    scale, lags = np.average(r**2, weights=w), LAGS[FIRST, SECOND]
    curve = {
        "exchangeable": lambda a: a[0],
        "ar1": lambda a: a[0] ** lags,
        "toeplitz": lambda a: a[lags - 1],
        "~ lag": lambda a: a[0] + a[1] * lags,
    }[corr]
    products, root = r[:, FIRST] * r[:, SECOND] / scale, np.sqrt(w[:, SECOND])
    start, tight = np.full(len(fit.params["alpha"]), 0.3), dict.fromkeys(["xtol", "ftol"], 1e-14)
    best = optimize.least_squares(lambda a: (root * (products - curve(a))).ravel(), start, **tight)
    assert_allclose(fit.params.drop("beta"), [*best.x, scale], rtol=1e-5)
    assert_allclose(fit.dropout_weights("row")["weight"], w[SEEN], rtol=1e-9)
    assert_allclose(fit.dropout_weights()["sum"], w.sum(axis=0))


def test_refits_estimate_the_weights_again():
    data = LEAVERS[LEAVERS["center"] == 1].query("id <= 30")
    model = {"formula": "outcome ~ treat + age", "dropout": "previous"}
    fit = leavers(data=data, **model).fit()
    changes = [
        leavers(data=data[data["id"] != i], **model).fit().params - fit.params
        for i in data["id"].unique()
    ]
    wanted = np.sqrt(29 / 30 * np.sum(np.square(changes), axis=0))
    assert_allclose(fit.se("jackknife", jackknife_factor="tukey"), wanted, rtol=1e-6)


@pytest.mark.parametrize("corr", ["exchangeable", "ar1", "toeplitz"])
def test_it_removes_the_bias_and_alphas_errors_allow_for_the_weights(corr):
    truth = {"corr": "exchangeable" if corr == "exchangeable" else "ar1", "alpha": 0.6}
    data = bp.simulate_panel(
        np.zeros((20_000, 4)), **truth, dropout=lambda y: special.expit(1.5 - 0.7 * y), seed=3
    )
    model = {"groups": "id", "time": "time", "corr": corr, "dropout": "previous"}
    fit = bp.GEE("y ~ time", data, **model).fit()
    assert_allclose((fit.params[:3] - [0, 0, 0.6]) / fit.se()[:3], 0, atol=3)
    assert bp.GEE("y ~ time", data, groups="id").fit().summary().loc[("beta", "time"), "z"] < -10
    fit = bp.GEE("y ~ time", data[:600], **model).fit()
    refits = fit.inner.equations("bootstrap")
    pulls = (refits.refit(1 + 1e-4 * np.eye(150)) - refits.estimates) / 1e-4
    assert_allclose(fit.se().drop("beta"), np.linalg.norm(pulls, axis=0)[2:], rtol=0.05)


def test_a_missed_visit_may_be_an_absent_row_or_a_blank_one():
    data = LEAVERS.assign(w=1 + LEAVERS["age"] / 50, late=LEAVERS["visit"] > 2)
    model = {"formula": "outcome ~ treat * late + age", "weights": "w", "offset": "visit / 10"}
    whole = leavers(data=data, **model).fit()
    blank = data.assign(age=data["age"].where(data["outcome"].notna()))
    for other in (
        data.dropna().sample(frac=1, random_state=1),
        blank,
        data.drop(data.index[~SEEN.ravel()][::2]),
    ):
        fit = leavers(data=other, **model).fit()
        assert_allclose(fit.summary(), whole.summary(), rtol=1e-7)
        assert_allclose(fit.residuals().sort_index(), whole.residuals(), rtol=1e-7)
        assert fit.nobs == SEEN.sum()


def test_where_no_one_leaves_the_weights_are_one():
    plain, fit = leavers(data=TRIAL, dropout=None).fit(), leavers(data=TRIAL).fit()
    assert_allclose(fit.summary(), plain.summary(), rtol=1e-6)
    late = LEAVERS.assign(outcome=LEAVERS["outcome"].mask(LEAVERS["visit"] == 2, TRIAL["outcome"]))
    fit = leavers(data=late, dropout="C(visit) + previous").fit()
    assert_allclose(fit.dropout_weights().loc[2, "max"], 1)
    assert_allclose(fit.se(), fit.se("jackknife", jackknife_factor="tukey"), rtol=0.15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": TRIAL.drop(index=1)}, "return after a gap .*center 1, id 1.* visit 2.*bp.pool"),
        ({"data": LEAVERS.dropna().assign(age=lambda d: np.sqrt(d.index))}, "needs 'age' at"),
        ({"time": None}, "needs time="),
        ({"dropout": "outcome"}, "Write previous"),
        ({"dropout": True}, "must be a formula"),
        ({"data": LEAVERS.assign(previous=LEAVERS["age"])}, "Rename"),
        ({"groups": "id"}, "twice"),
        ({"subgroups": "visit", "corr": "nested"}, "bp.pool"),
    ],
)
def test_refused(changes, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        leavers(**changes)


def test_the_naive_errors_are_refused():
    with pytest.raises(bp.ModelError, match="missed visits"):
        leavers().fit().se("model")


def test_extreme_weights_and_groups_that_all_leave_are_warned_of():
    data = bp.simulate_panel(
        np.zeros((800, 4)), alpha=0.3, dropout=lambda y: special.expit(-2 * y), seed=1
    )
    with pytest.warns(bp.DataWarning, match="extreme"):
        fit = bp.GEE("y ~ 1", data, groups="id", time="time", dropout="previous").fit()
    assert fit.plot_weights().get_yscale() == "log"
    gone = (TRIAL["sex"] == "F") & (TRIAL["visit"] > 1)
    with pytest.warns(bp.DataWarning, match="no one like"):
        leavers(data=LEAVERS[~gone], dropout="sex").fit()


def test_inverse_probabilities_as_plain_weights_are_warned_of():
    data = LEAVERS.assign(w=leavers().fit().dropout_weights("row")["weight"])
    with pytest.warns(bp.DataWarning, match="dropout="):
        leavers(data=data, dropout=None, weights="w")
    leavers(data=data, dropout=None, weights="w", corr="independence")
    leavers(data=data, dropout=None, weights=1 / data["w"])
    leavers(data=data, dropout=None, weights="age")
    leavers(data=TRIAL, dropout=None, weights="visit")

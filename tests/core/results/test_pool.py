"""Rubin's rules, for every model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayespsy as bp
from bayespsy.core.record import replace

TRIAL = bp.datasets.load("respiratory")


def imputed(data, columns, m=5):
    """Copies in which every tenth row has values drawn from the other rows."""
    for seed in range(m):
        copy = data.copy()
        copy.loc[::10, columns] = (
            data[columns].sample(len(data[::10]), random_state=seed).to_numpy()
        )
        yield copy


def gee(data, formula="outcome ~ treat * C(visit) + age", **changes):
    return bp.GEE(
        formula, data, **{"groups": ["center", "id"], "family": "binomial"} | changes
    ).fit()


@pytest.fixture(scope="module")
def fits():
    return [gee(data) for data in imputed(TRIAL, ["outcome"])]


def rubin(tables):
    estimates, errors = np.array([[x["estimate"], x["se"]] for x in tables]).swapaxes(0, 1)
    within, between = np.mean(errors**2, axis=0), (1 + 1 / len(tables)) * estimates.var(0, ddof=1)
    return estimates.mean(axis=0), np.sqrt(within + between), between / within


@pytest.mark.parametrize("complete", [None, 30])
def test_the_summary(fits, complete):
    rows = bp.pool(fits).summary("mancl-derouen", 0.9, df=complete).loc["beta"]
    estimates, errors, r = rubin([fit.summary("mancl-derouen").loc["beta"] for fit in fits])
    df = 4 * (1 + 1 / r) ** 2
    if complete:
        df = 1 / (1 / df + (1 + r) * 33 / (31 * 30))
    upper, missing = stats.t.ppf(0.95, df, estimates, errors), (r + 2 / (df + 3)) / (r + 1)
    columns = ["estimate", "se", "upper", "df", "missing_information"]
    assert_allclose(rows[columns].T, [estimates, errors, upper, df, missing])


def test_means_and_ratios_are_pooled_on_the_scale_of_the_link(fits):
    pooled = bp.pool(fits)
    logits = rubin([fit.marginal_means("treat", "visit", kind="link") for fit in fits])[0]
    assert_allclose(pooled.marginal_means("treat", "visit")["estimate"], special.expit(logits))
    estimates, errors, _ = rubin([fit.mean_differences("treat", "visit") for fit in fits])
    assert_allclose(pooled.mean_differences("treat", "visit").iloc[:, :2].T, [estimates, errors])
    assert_allclose(pooled.ratios()["lower"], np.exp(pooled.summary()["lower"]["beta"]))
    assert (pooled.mean_differences("treat", df="satterthwaite")["df"] < 111).all()


def test_d1(fits):
    pooled, names = bp.pool(fits), [x for x in fits[0].coef.index if ":" in x]
    estimates = np.array([fit.coef[names] for fit in fits])
    inverse = np.linalg.inv(
        np.mean([x.cov().loc["beta", "beta"].loc[names, names] for x in fits], 0)
    )
    r = 1.2 * np.trace(np.cov(estimates.T) @ inverse) / 3
    statistic = estimates.mean(axis=0) @ inverse @ estimates.mean(axis=0) / (3 * (1 + r))
    df = 4 + 8 * (1 + (1 - 2 / 12) / r) ** 2
    wanted = [statistic, 3, stats.f.sf(statistic, 3, df), df]
    assert_allclose(pooled.wald_test("treat:C(visit)").iloc[0], wanted)
    assert_allclose(bp.anova(pooled, type=3).loc["treat:C(visit)"], wanted)
    assert_allclose(pooled.wald_test("age")["p"], pooled.summary()["p"]["beta", "age"])


def test_other_models():
    answers = bp.datasets.load("neat_2pl_p").iloc[:, :6]
    sets = list(imputed(answers, list(answers), 3))
    for fits in (
        [bp.IRT(x).fit() for x in sets],
        [bp.LogLinear(x.sum(axis=1), max_score=6, degrees=2).fit() for x in sets],
    ):
        rows = bp.pool(fits).summary()
        assert_allclose(rows[["estimate", "se"]].T, rubin([fit.summary() for fit in fits])[:2])
        assert_allclose(bp.pool(fits).wald_test(rows.index[0])["p"], rows["p"].iloc[0])
        with pytest.raises(bp.ModelError, match="GEE"):
            bp.pool(fits).marginal_means("x")


def test_a_mixtures_classes_are_matched_first():
    data = bp.datasets.load("rost2")[::3].reset_index(drop=True)
    items = list(data.columns[:10])
    model = {"k": 2, "scores": "meanvar", "concomitant": "x1"}
    fits = [
        bp.RaschMixture(x[items], data=x, **model).fit(starts=3, seed=1)
        for x in imputed(data, ["x1"], 2)
    ]
    solution = fits[1].inner.solution
    vector = fits[1].inner.jobs.graph.labelling.reordered(solution.vector, np.array([1, 0]))
    swapped = type(fits[1])(fits[1].model, replace(solution, vector=vector))
    assert not np.allclose(swapped.params, fits[1].params, atol=0.5)
    own, wanted = bp.pool([fits[0], swapped]).summary(), bp.pool(fits).summary()
    assert_allclose(own.iloc[:, :2], wanted.iloc[:, :2], rtol=1e-4, atol=1e-6)


def test_it_is_saved_printed_and_plotted(fits, tmp_path):
    pooled = bp.pool(fits)
    pooled.save(tmp_path / "pool.nc")
    assert repr(bp.load(tmp_path / "pool.nc")) == repr(pooled)
    assert "5 fits" in repr(pooled)
    assert_allclose(pooled.plot().lines[0].get_xdata(), pooled.params)


def test_refusals_and_warnings(fits):
    for others, message in [
        ([], "two or more"),
        ([fits[1].model], "results of fit"),
        ([gee(TRIAL, link="probit")], "link"),
        ([gee(TRIAL, event=0)], "event"),
        ([gee(TRIAL, "outcome ~ treat * C(visit)")], r"beta\[age\]"),
    ]:
        with pytest.raises(bp.ModelError, match=message):
            bp.pool([fits[0], *others])
    with pytest.warns(bp.DataWarning, match="all the same"):
        same = bp.pool([fits[0]] * 3)
    assert_allclose(same.summary().iloc[:, :6], fits[0].summary(), rtol=1e-6)
    with pytest.warns(bp.ConvergenceWarning, match="did not converge"):
        assert bp.pool([fits[0], fits[1].model.fit(max_iter=1)]).summary()["se"].isna().all()


def test_a_study_takes_a_pool(fits):
    pooled = bp.pool(fits)
    study = bp.run_study(
        lambda rng: (None, {("beta", "age"): 0}), lambda _: {"pool": pooled}, None, 2, 1, 1
    )
    row = study.replications.query("label == 'age'").iloc[0]
    assert_allclose(
        row[["lower", "upper"]].astype(float),
        pooled.summary().loc[("beta", "age"), ["lower", "upper"]],
    )

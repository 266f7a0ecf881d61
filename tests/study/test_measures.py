import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayespsy as bp
from bayespsy.core.record import replace
from bayespsy.study.measures import MEASURES
from tests.study.means import analyse, generate


def biased(y):
    return analyse(y + 0.1)


@pytest.fixture(scope="module")
def study():
    return bp.run_study(generate, biased, {"n": [25], "mean": [0.3]}, 3000, seed=1)


def test_measures_are_the_closed_forms(study):
    row, z = study.summary().iloc[0], stats.norm.ppf(0.975)
    expected = {
        "bias": 0.1,
        "empirical_se": 0.2,
        "mean_se": 0.2,
        "rmse": np.hypot(0.1, 0.2),
        "coverage": stats.norm.cdf(z - 0.5) - stats.norm.cdf(-z - 0.5),
        "width": 2 * z * 0.2,
        "rejection": stats.norm.sf(z - 2) + stats.norm.cdf(-z - 2),
    }
    for name, value in expected.items():
        assert abs(row[name] - value) <= 4 * row[f"{name}_mcse"] + 1e-12, name


def test_monte_carlo_errors_are_the_spread_over_studies(study):
    rng = np.random.default_rng(0)
    rows = study.replications.sample(40_000, replace=True, random_state=0, ignore_index=True)
    rows = rows.assign(n=rows.index // 200, replication=rows.index % 200)
    rows[["se", "upper"]] += rng.uniform(0, 0.05, (len(rows), 2))
    summary = replace(study, _rows=rows).summary()
    for name in MEASURES:
        assert_allclose(summary[f"{name}_mcse"].mean(), summary[name].std(), rtol=0.2, err_msg=name)


def test_trouble_is_recorded_and_counted():
    fit = bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:300, 15:21]).fit()
    turns = iter(range(100))

    def troubled(y):
        turn = next(turns)
        if turn in (0, 1):
            raise ZeroDivisionError("boom")
        if turn == 2:
            warnings.warn("look", stacklevel=1)
        return {"fit": replace(fit, _solution=replace(fit.inner.solution, converged=turn < 7))}

    study = bp.run_study(lambda rng: (0, {("a", "A01"): 1}), troubled, replications=10, seed=1)
    counts = ["replications", "used", "failed", "unconverged", "warned"]
    assert study.summary()[counts].to_numpy().tolist() == [[10, 5, 2, 3, 1]]
    assert study.summary(unconverged=True)["used"].item() == 8
    assert study.replications["replication"].nunique() == 10
    assert "2 replications failed. The first: ZeroDivisionError: boom" in repr(study.summary())


def test_a_condition_in_which_everything_fails_keeps_its_row():
    study = bp.run_study(generate, analyse, {"n": [-1, 4]}, 5, seed=1)
    assert study.summary()[["failed", "used"]].to_numpy().tolist() == [[5, 0], [0, 5]]
    with pytest.warns(bp.DataWarning, match="Every replication failed.*returned a str"):
        assert "3 replications failed" in repr(bp.run_study(generate, str, {"n": [2]}, 3))


def test_mixture_classes_are_matched_to_the_truth():
    data = bp.datasets.load("rost2").iloc[:, :10]
    fit = bp.RaschMixture(data, 2, scores="meanvar").fit(seed=1)
    swapped = {
        ("difficulty", f"{item}, {3 - number}"): value
        for (item, number), value in fit.difficulties.stack().items()
    }
    results = {"fit": fit, "table": fit.summary()}
    study = bp.run_study(lambda rng: (0, swapped), lambda data: results, replications=2)
    assert len(study.summary()) == 40
    assert_allclose(study.summary()["bias"], 0, atol=1e-12)


def test_equatings_and_posteriors_are_read(posterior):
    forms = [bp.datasets.load(f"neat_2pl_{group}") for group in "pq"]
    results = {"equating": bp.equate(*forms, design="ce"), "posterior": posterior}
    truth = pd.Series({("equated", 3): 2.0, ("a", "A01"): 1.0})
    summary = bp.run_study(lambda rng: (0, truth), lambda data: results, replications=2).summary()
    equated, drawn = results["equating"].table.loc[3], posterior.summary().loc["a", "A01"]
    assert_allclose(summary["bias"], [equated["equated"] - 2, drawn["mean"] - 1])
    assert_allclose(summary["mean_se"], [equated["see"], drawn["sd"]])


def test_the_plot_shows_the_summary():
    study = bp.run_study(generate, analyse, {"n": [4, 16], "mean": [0, 1]}, 30, seed=1)
    ax = study.plot("rmse", parameter="mu")
    assert_allclose(
        ax.containers[1][0].get_xydata()[:, 1], study.summary().xs(1, level="mean")["rmse"]
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["mean = 0", "mean = 1"]

"""Responses as people bring them, and fits that go to the edge."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.irt import cases

SAME = {
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "duplicate index": lambda d: d.set_axis(d.index // 2),
    "boolean": lambda d: d.astype(bool),
    "nullable": lambda d: d.astype("Int64"),
    "arrow": lambda d: d.astype("int64[pyarrow]"),
    "categorical": lambda d: d.astype(pd.CategoricalDtype([1, 0, 7])),
    "mixed types": lambda d: d.astype({"u": "float32", "v": "uint8", "w": bool}),
    "polars": pl.from_pandas,
    "array": lambda d: d.to_numpy(),
    "text": lambda d: d.map(lambda x: f" {x}.0"),
    "yes and no": lambda d: d.map(["no", "YES"].__getitem__),
    "from one": lambda d: d + 1,
    "empty rows": lambda d: d.reindex(range(-3, len(d))),
    "odd names": lambda d: d.set_axis(["\ufeffa b", "é.1", "x[1]", 4, "<b>x</b>", "$c_1$"], axis=1),
}


@pytest.mark.parametrize("form", SAME)
def test_the_form_of_the_table_changes_nothing(form):
    data = SAME[form](cases.binary())
    fit = bp.IRT(data).fit()
    assert_allclose(fit.items, cases.fit("2pl").items, atol=1e-7)
    assert fit.nobs == 600
    assert len(fit.abilities()) == len(data)
    assert_allclose(fit.abilities("map", data), fit.abilities("map"))


@pytest.mark.parametrize("name", ["rasch", "3pl", "grm", "gpcm with gaps"])
def test_item_order_changes_nothing(name):
    make, kind, _ = cases.VARIANTS[name]
    fit, turned = cases.fit(name), bp.IRT(make().iloc[::-1, ::-1], kind).fit()
    assert_allclose(turned.se()[fit.params.index], fit.se(), rtol=1e-5)
    assert_allclose(turned.abilities()[::-1], fit.abilities(), atol=1e-6)


def test_a_weight_is_a_repeated_row():
    data = cases.rated("grm").assign(n=np.arange(600) % 4)
    weighted = bp.IRT(data, "GRM", weights="n").fit()
    repeated = bp.IRT(data.loc[data.index.repeat(data["n"])].drop(columns="n"), "grm").fit()
    assert weighted.bic == pytest.approx(repeated.bic)
    assert_allclose(weighted.summary("sandwich"), repeated.summary("sandwich"), atol=1e-6)
    assert_allclose(weighted.item_fit(), repeated.item_fit(), atol=1e-5)
    assert_allclose(weighted.reliability(), repeated.reliability())


def test_a_row_without_weight_cannot_bring_a_category_of_its_own():
    data = cases.rated("grm")
    data.loc[0, "x"] = 2
    with pytest.raises(bp.DataError, match="'x' has the value 2 .* rows that have weight"):
        bp.IRT(data, "grm", weights=data.index > 0)


def test_the_coding_is_stated_and_the_users_frame_is_left_alone():
    data = cases.rated("gpcm") + 1
    fit = bp.IRT(data, "gpcm").fit()
    assert data.equals(cases.rated("gpcm") + 1)
    assert_allclose(fit.params, cases.fit("gpcm").params)
    assert "coded 1 to 4" in repr(fit.summary())


@pytest.mark.parametrize("code", [9, -1, 99, -9, 255, 256, 999, 0.5])
@pytest.mark.parametrize("kind", ["2pl", "grm"])
@pytest.mark.parametrize("lowest", [0, 1])
def test_a_missing_value_code_is_never_a_category(code, kind, lowest):
    clean = (cases.binary() if kind == "2pl" else cases.rated(kind)) + lowest
    data = clean.astype(type(code))
    data.loc[[31, 40], "w"] = code
    message = rf"'w' has the value {code} in 2 rows \(first: row 31\).*NaN"
    for form in (data, data.astype(str)):
        with pytest.raises(bp.DataError, match=message.replace(f"{code} ", f"'?{code}(.0)?'? ")):
            bp.IRT(form, kind)
    with pytest.raises(bp.DataError, match=message):
        bp.IRT(clean, kind).fit().abilities(responses=data)


@pytest.mark.parametrize(("code", "lowest", "size"), [(9, 0, 9), (9, 1, 8), (0, 1, 5)])
def test_a_code_that_adjoins_the_scale_is_noticed(code, lowest, size):
    def ratings(categories):
        items = {"a": [1.5] * 6, "b": [np.linspace(-2, 2, categories - 1)] * 6}
        return bp.simulate_irt(items, 600, "grm", seed=1)

    with pytest.warns(bp.DataWarning, match=f"value {code} .*not answered"):
        bp.IRT(cases.with_gaps(ratings(size) + lowest).fillna(code), "grm")
    assert bp.IRT(ratings(10), "grm").fit().converged


def test_a_scale_on_which_most_persons_score_zero_is_not_suspected():
    items = {"a": [3.0] * 9, "b": [[1, 1.6, 2.2]] * 9}
    assert bp.IRT(bp.simulate_irt(items, 5000, "grm", seed=1), "grm").fit().converged


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        (lambda d: d.assign(id=d.index + 1), "2pl", "'id'"),
        (lambda d: d.assign(total=d.sum(axis=1)), "2pl", "'total'"),
        (lambda d: d.assign(total=d.sum(axis=1)), "gpcm", "'total'"),
        (lambda d: d.reset_index(names="Unnamed: 0"), "grm", "'Unnamed: 0'"),
        (lambda d: d.assign(w=np.nan), "2pl", "No one answered item 'w'"),
        (lambda d: d.assign(w=2 * d["w"]), "grm", "No one chose 1 on item 'w'"),
        (lambda d: d.assign(w=d["w"] + 1), "2pl", "'w' has the value 2"),
        (lambda d: d.assign(w=np.inf), "2pl", "infinite"),
        (lambda d: d * np.nan, "2pl", "No one answered"),
    ],
)
def test_what_is_no_item_is_refused(change, kind, message):
    with pytest.raises(bp.DataError, match=message):
        bp.IRT(change(cases.binary()), kind)


@pytest.mark.parametrize(
    ("kind", "n"), [("rasch", 1), ("1pl", 1), ("2pl", 2), ("3pl", 3), ("grm", 2)]
)
def test_too_few_items_are_refused_and_one_more_will_do(kind, n):
    data = cases.rated(kind) if kind == "grm" else cases.binary()
    with pytest.raises(bp.ModelError, match="cannot identify"):
        bp.IRT(data.iloc[:, :n], kind)
    assert bp.IRT(data.iloc[:, : n + 1], kind).kind == kind


def test_limits():
    with pytest.raises(bp.ModelError, match="limit is 20,000"):
        bp.IRT(np.zeros((3, 20_001)))
    with pytest.raises(bp.ModelError, match="limit on their product"):
        bp.IRT(np.tile(np.arange(100)[:, None] % 20, 5001), "gpcm")
    with pytest.raises(bp.ModelError, match="square of the categories"):
        bp.IRT(np.tile(np.arange(100)[:, None] % 50, 401), "gpcm")


def test_a_long_test_does_not_underflow():
    difficulties = np.linspace(-1, 1, 1000)
    fit = bp.IRT(bp.simulate_irt({"b": difficulties}, 300, seed=1), "rasch").fit()
    assert fit.converged
    assert np.corrcoef(fit.items["b"], difficulties)[0, 1] > 0.95


def test_a_test_finer_than_the_grid_says_so():
    data = bp.simulate_irt({"a": [4.0] * 200, "b": np.linspace(-1, 1, 200)}, 1000, seed=1)
    assert "finer than the grid" in repr(bp.IRT(data, "1pl").fit())
    assert "finer than the grid" not in repr(cases.fit("1pl"))


@pytest.mark.parametrize("name", ["2pl", "grm", "gpcm"])
@pytest.mark.parametrize("flipped", [["v"], ["w", "y"]])
def test_a_reverse_keyed_item_gets_a_negative_slope(name, flipped):
    data, clean = cases.VARIANTS[name][0](), cases.fit(name)
    data[flipped] = data[flipped].max() - data[flipped]
    with pytest.warns(bp.DataWarning, match=f"negative for '{flipped[0]}'"):
        fit = bp.IRT(data, name).fit()
    signs = np.where(fit.items.index.isin(flipped), -1, 1)
    assert_allclose(fit.items["a"], signs * clean.items["a"], rtol=1e-5)


@pytest.mark.parametrize("kind", ["rasch", "1pl"])
def test_a_reverse_keyed_item_is_noticed_where_slopes_are_not_free(kind):
    with pytest.warns(bp.DataWarning, match="'v'.*reverse-keyed"):
        bp.IRT(cases.binary().assign(v=lambda d: 1 - d["v"]), kind).fit()


def test_a_slope_that_runs_off_is_bounded_and_named():
    with pytest.warns(bp.ConvergenceWarning, match="slope runs off for 'u', 'copy'"):
        fit = bp.IRT(cases.binary().assign(copy=lambda d: d["u"])).fit()
    assert fit.se().isna().sum() == 2
    assert fit.model.fit("map").se().notna().all()


def test_too_few_iterations_are_reported():
    with pytest.warns(bp.ConvergenceWarning, match="did not converge"):
        assert not cases.model("2pl").fit(max_iter=2).converged


@pytest.mark.parametrize("kind", ["rasch", "1pl", "2pl", "3pl", "grm", "gpcm"])
def test_small_samples_give_numbers_or_say_why_not(kind):
    truth = cases.RATED if kind in ("grm", "gpcm") else cases.BINARY
    for seed in range(8):
        data = bp.simulate_irt(truth, 40, kind if truth is cases.RATED else None, sd=0.6, seed=seed)
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            try:
                fit = bp.IRT(data, kind).fit()
            except bp.DataError:
                continue
            summary = fit.summary()
        assert {warning.category for warning in told} <= {bp.DataWarning, bp.ConvergenceWarning}
        assert told or (summary.notna().all().all() and summary["estimate"].abs().max() < 30)
        assert np.isfinite(fit.loglik)


def test_the_statistics_of_a_predictive_check():
    data = cases.with_gaps(cases.binary()).dropna(how="all")
    observed = bp.IRT(data).inner.simulator.observed()
    assert_allclose(observed["item proportion"], data.mean())
    assert_allclose(
        observed["score distribution"], data.sum(axis=1).value_counts(True).sort_index()
    )
    (neither, second), (first, both) = pd.crosstab(data["u"], data["w"]).to_numpy() + 0.5
    assert observed["log odds ratio", "u, w"] == pytest.approx(
        np.log(both * neither / first / second)
    )

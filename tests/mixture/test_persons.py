import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayespsy as bp

OPTIONS = {"starts": 3, "seed": 1}


def assert_same(other, fit):
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert other.df == fit.df
    assert_allclose(other.params, fit.params, atol=1e-6)
    assert_allclose(other.se("sandwich"), fit.se("sandwich"), atol=1e-6)


FORMS = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "repeated index": lambda d: d.set_axis(["p"] * len(d)),
    "nullable": lambda d: d.convert_dtypes(),
    "text": lambda d: d.astype(str),
    "coded 1 and 2": lambda d: d.assign(**(d.filter(like="item") + 1)),
    "yes and no": lambda d: d.assign(**d.filter(like="item").map(["No", "yes"].__getitem__)),
    "empty rows": lambda d: d.reindex(range(-2, 503)),
    "unused level": lambda d: d.astype({"group": pd.CategoricalDtype(["a", "b", "c"])}),
}


@pytest.mark.parametrize("change", FORMS.values(), ids=FORMS)
def test_other_forms_of_the_data(change, small, build, fit):
    data = change(small)
    before = data.copy()
    other = build(data, concomitant="group").fit(**OPTIONS)
    assert_same(other, fit)
    assert other.membership.index.equals(data.index)
    assert_frame_equal(data, before)


def test_item_order_and_names(small, fit):
    responses = small.filter(like="item").iloc[:, ::-1].set_axis(range(6, 0, -1), axis=1)
    model = bp.RaschMixture(responses, 2, scores="MeanVar", concomitant="~ group", data=small)
    assert_allclose(model.fit(**OPTIONS).difficulties.loc[range(1, 7)], fit.difficulties, atol=1e-6)


def test_tables_are_matched_by_index_or_else_by_position(small, fit):
    import polars as pl

    responses, shuffled = small.filter(like="item"), small.sample(frac=1, random_state=0)
    for y, data in [
        (responses, shuffled),
        (shuffled.filter(like="item").to_numpy(), shuffled),
        (shuffled.filter(like="item"), pl.DataFrame({"group": shuffled["group"].tolist()})),
    ]:
        model = bp.RaschMixture(y, 2, scores="meanvar", concomitant="group", data=data)
        assert_same(model.fit(**OPTIONS), fit)
    for y, data in [(responses, small.iloc[1:]), (responses, small.set_axis(small.index + 1))]:
        with pytest.raises(bp.DataError, match="index of data"):
            bp.RaschMixture(y, 2, concomitant="group", data=data)


def test_weights_against_repeated_rows(small, build):
    data = small.assign(w=np.arange(500) % 3)
    repeated = build(data.loc[data.index.repeat(data["w"])], concomitant="group").fit(**OPTIONS)
    in_responses = data.drop(columns=["group", "age"])
    for model in (
        build(data, concomitant="group", weights="w"),
        build(data, concomitant="group", weights=data["w"].to_numpy()),
        bp.RaschMixture(
            in_responses, 2, scores="meanvar", concomitant="group", data=small, weights="w"
        ),
    ):
        weighted = model.fit(**OPTIONS)
        assert_same(weighted, repeated)
        assert (weighted.bic, weighted.icl) == pytest.approx((repeated.bic, repeated.icl))
    assert_allclose(weighted.membership, repeated.predict(data), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-4, 1e6])
@pytest.mark.filterwarnings("ignore:weights counts persons")
def test_the_scale_of_the_weights_changes_no_estimate(build, fit, scale):
    other = build(concomitant="group", weights=np.full(500, scale)).fit(**OPTIONS)
    assert_allclose(other.params, fit.params, atol=1e-6)
    assert_allclose(other.se() * scale**0.5, fit.se(), rtol=1e-5)


def test_a_covariate_in_large_units(small, build):
    plain = build(concomitant="age").fit(**OPTIONS)
    large = build(small.assign(age=1.7e9 + 1e4 * small["age"]), concomitant="age").fit(**OPTIONS)
    key = ("concomitant", "age, 2")
    assert large.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert 1e4 * large.params[key] == pytest.approx(plain.params[key], rel=1e-5)
    assert 1e4 * large.se()[key] == pytest.approx(plain.se()[key], rel=1e-5)


@pytest.mark.parametrize("column", ["item2", "group"])
def test_persons_with_missing_values_are_left_out_and_counted(small, build, column):
    data = small.assign(**{column: small[column].mask(small.index < 7)})
    with pytest.warns(bp.DataWarning, match="7 of 500 persons"):
        fit = build(data, concomitant="group").fit(**OPTIONS)
    assert_same(fit, build(small.iloc[7:], concomitant="group").fit(**OPTIONS))
    assert fit.classes.iloc[:7].isna().all()
    assert "missing values: 7 persons" in repr(fit.summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(item2=d["item2"].mask(d.index == 5, 9)), "'item2' has the value 9"),
        (lambda d: d.assign(item_id=d.index), "item_id"),
        (lambda d: d.assign(age=d["group"] == "a"), "collinear"),
        (lambda d: d.rename(columns={"age": "Age"}), "Did you mean 'Age'"),
        (lambda d: d[d.filter(like="item").nunique(axis=1) == 1], "nothing to fit"),
    ],
)
def test_bad_data_are_refused(small, build, change, message):
    with pytest.raises(bp.DataError, match=message):
        build(change(small), concomitant="group + age")


@pytest.mark.parametrize(
    ("items", "arguments", "message"),
    [
        (6, {"k": 0}, "from 1 to 50"),
        (6, {"k": 51}, "from 1 to 50"),
        (6, {"k": [1, 2]}, "whole number"),
        (6, {"k": 2, "scores": "mean-var"}, "Did you mean 'meanvar'"),
        (6, {"k": 2, "restricted": "no"}, "True or False"),
        (6, {"k": 2, "concomitant": "age"}, "data="),
        (6, {"k": 2, "concomitant": ["age"]}, "formula"),
        (6, {"k": 8}, "too few to identify"),
        (3, {"k": 2}, "too few to identify"),
        (3, {"k": 1, "scores": "meanvar"}, "saturated"),
        (1, {"k": 1}, "too few"),
    ],
)
def test_bad_models_are_refused(small, items, arguments, message):
    with pytest.raises(bp.ModelError, match=message):
        bp.RaschMixture(small.iloc[:, :items], **arguments)


def test_the_limit_on_parameters():
    responses = np.random.default_rng(0).integers(0, 2, (60, 200))
    with pytest.raises(bp.ModelError, match="limit is 10,000"):
        bp.RaschMixture(responses, 30)


def test_two_items_have_a_closed_form(small):
    pair = small.iloc[:, :2]
    first, second = (pair["item1"] > pair["item2"]).sum(), (pair["item1"] < pair["item2"]).sum()
    fit = bp.RaschMixture(pair, 1).fit()
    assert fit.difficulties.iloc[1, 0] == pytest.approx(np.log(first / second) / 2)
    assert_allclose(fit.se(), np.sqrt(1 / first + 1 / second) / 2)


def test_names_stay_as_typed(small):
    names = {"item1": "<b>x</b>", "item2": r"$\cost_1$"}
    responses = small.filter(like="item").rename(columns=names)
    fit = bp.RaschMixture(responses, 2).fit(**OPTIONS)
    assert "&lt;b&gt;x" in fit._repr_html_()
    fit.plot().figure.canvas.draw()

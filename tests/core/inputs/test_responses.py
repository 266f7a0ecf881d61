"""Answers as people really have them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayespsy as bp
from bayespsy.core.inputs.responses import category_scores

WORDS = ["never", "seldom", "often", "always"]
BINARY = bp.simulate_irt({"b": [-1, -0.5, 0, 0.5, 1]}, 200, seed=1)
RATED = bp.simulate_irt({"b": [[-1, 0, 1]] * 4}, 200, "grm", seed=1)


def read(data, kind="grm", **arguments):
    return bp.IRT(data, kind, **arguments).inner.estimator.responses


def ordered(codes, levels):
    return codes.apply(lambda c: pd.Categorical.from_codes(c, levels, ordered=True))


@pytest.mark.parametrize(
    ("answers", "scores"),
    [
        (WORDS, [0, 1, 2, 3]),
        ([1, 2, 3, 4], [1, 2, 3, 4]),
        ([-3, -1, 1, 3], [-3, -1, 1, 3]),
        ([0, 0.5, 1, 1.5], [0, 0.5, 1, 1.5]),
        ([4, 3, 2, 1], [0, 1, 2, 3]),
        ([0, 1, 5, 100], [0, 1, 2, 3]),
    ],
)
def test_declared_categories_give_codes_and_scores(answers, scores, tmp_path):
    data = RATED.map(answers.__getitem__)
    for form in (data, data.map(lambda x: f" {x}".upper())):
        found = read(form, categories=answers)
        assert_array_equal(found.codes, RATED)
        assert_array_equal([category_scores(x) for x in found.declared], [scores] * 4)
    bp.IRT(data, "grm", categories=answers).fit().save(tmp_path / "fit")
    fit = bp.load(tmp_path / "fit")
    assert_allclose(fit.abilities(responses=data.iloc[:3]), fit.abilities().iloc[:3])
    assert "are scored" in repr(fit)


def test_a_mapping_declares_some_items_and_the_others_are_read_as_usual():
    data = (RATED + 1).assign(item2=RATED["item2"].map(WORDS.__getitem__))
    found = read(data, categories={"item2": WORDS})
    assert_array_equal(found.codes, RATED)
    assert_array_equal(found.like(data).codes, RATED)


@pytest.mark.parametrize("given", [4, "abcd", {0, 1}, [0], [0, 0.0], [0, np.nan], {"itm1": WORDS}])
def test_what_is_no_list_of_categories_is_refused(given):
    with pytest.raises(bp.ModelError, match="categories"):
        read(RATED, categories=given)


def test_an_ordered_categorical_orders_only_words_without_a_meaning():
    assert_array_equal(read(ordered(RATED, WORDS)).codes, RATED)
    assert_array_equal(read(ordered(3 - RATED, [3, 2, 1, 0])).codes, RATED)
    assert_array_equal(read(ordered(1 - BINARY, ["Yes", "No", "Refused"]), "2pl").codes, BINARY)
    with pytest.warns(bp.DataWarning, match="'perhaps'"):
        assert_array_equal(read(ordered(2 * BINARY, ["no", "perhaps", "yes"])).codes, 2 * BINARY)


@pytest.mark.parametrize("pair", [("N", "y"), ("Incorrect", "correct "), ("wrong", "RIGHT")])
def test_words_for_right_and_wrong(pair):
    assert_array_equal(read(BINARY.map(pair.__getitem__), "2pl").codes, BINARY)


def test_a_mixture_simulates_in_the_users_words():
    data = BINARY.map(["fail", "pass"].__getitem__)
    fit = bp.RaschMixture(data, 1, categories=["fail", "pass"]).fit()
    plain = bp.RaschMixture(BINARY, 1).fit()
    assert_array_equal(fit.simulate(seed=1) == "pass", plain.simulate(seed=1))


def test_one_column_of_strings():
    data = BINARY.astype(str)
    data.iloc[0, 0], data.iloc[1, 4] = " ", "."
    strings, codes = data.agg("".join, axis=1), BINARY.to_numpy().copy()
    codes[0, 0] = codes[1, 4] = -1
    for form in (strings, strings.tolist(), strings.to_frame("answers")):
        assert_array_equal(read(form, "2pl").codes, codes)
    assert_array_equal(read(BINARY.add_prefix("q")).like(strings).codes, codes)


LONG = BINARY.reset_index(names="person").melt("person", var_name="item", value_name="response")
PIVOT = r"pivot\(index='person', columns='item', values='response'\)"


@pytest.mark.parametrize(
    ("data", "kind", "message"),
    [
        (RATED.map(WORDS.__getitem__), "grm", "not known. For ratings.*categories="),
        (RATED.map("ABCD".__getitem__), "2pl", "not known. For multiple-choice.*bp.score"),
        (RATED, "2pl", 'takes 0 and 1. For partial credit.*"gpcm"'),
        (RATED - 2, "grm", "scored -2, -1, 0, 1, list .*categories="),
        (RATED.replace(1, 0), "grm", "No one chose 1 .*categories=.*not answered"),
        (ordered(RATED, WORDS), "2pl", "has two. For partial credit"),
        (ordered(RATED, ["Yes", "No", "Unsure", "Other"]), "grm", "lowest to highest"),
        (ordered(RATED, [*WORDS[:3], "Don't know"]), "grm", "lowest to highest"),
        (BINARY.astype(object).mask(BINARY.index.to_series() < 3, "N", axis=0), "2pl", "'N'"),
        (LONG, "2pl", PIVOT),
        (LONG.assign(item=LONG["item"].str[-1].astype(int)).query("person < 30"), "grm", PIVOT),
        (["0110", "110", "1011"], "2pl", "leading zeros"),
        ([110, 1110, 1011], "2pl", "leading zeros"),
        (BINARY * 0, "2pl", "nothing to fit"),
    ],
)
def test_refusals_give_the_likeliest_cause_first(data, kind, message):
    with pytest.raises(bp.DataError, match=message):
        read(data, kind)


def test_an_answer_outside_the_categories_is_located():
    with pytest.raises(bp.DataError, match="'always' in .* rows .* not among its categories"):
        read(RATED.map(WORDS.__getitem__), categories=WORDS[:3])


ANSWERS = pd.DataFrame({"p": ["A", "b ", None], "q": [3.0, np.nan, 1.0]}, index=[7, 8, 9])


@pytest.mark.parametrize(
    "key", ["B3", "b, 3", ["B", 3], {"q": "3", "p": "B"}, {"p": "B", "q": [3, 4]}]
)
def test_every_form_of_key(key):
    right = pd.DataFrame({"p": [0, 1, 0], "q": [1, 0, 0]}, ANSWERS.index)
    assert bp.score(ANSWERS, key).equals(right)
    assert bp.score(ANSWERS, key, omitted="missing").equals(
        right.mask(ANSWERS.isna()).astype(float)
    )


@pytest.mark.parametrize(
    "key", ["B", "B34", {"p": "B"}, {"p": "B", "q": 3, "r": 1}, ["B", None], 3]
)
def test_a_key_that_does_not_match_is_refused(key):
    with pytest.raises(bp.DataError, match="key"):
        bp.score(ANSWERS, key)


def test_a_key_in_another_alphabet_warns():
    with pytest.warns(bp.DataWarning, match="letters or in numbers"):
        bp.score(RATED, "ABCD")


@pytest.mark.parametrize("words", [("Ja", "Nein"), ("Sí", "No"), ("Vrai", "Faux")])
def test_yes_before_no_reverses_no_item_in_other_languages(words):
    solved = bp.datasets.load("neat_2pl_p").iloc[:200, :4]
    labelled = solved.map(lambda x: words[1 - x]).astype(pd.CategoricalDtype(words, ordered=True))
    assert bp.IRT(labelled, "rasch").fit().items.equals(bp.IRT(solved, "rasch").fit().items)


def test_minus_one_beside_one_is_first_of_all_an_answer():
    with pytest.raises(bp.DataError, match="scored -1, 1.*categories=.*Only if"):
        bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:200, :4] * 2 - 1)

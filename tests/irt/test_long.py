"""A long table gives what its pivot gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import bayespsy as bp
from tests.irt.banks import LONG, answers

FULL = answers(300, 6, 6)
SPARSE = answers(1200, 30, 6)
PERSONS = pd.DataFrame({"half": np.arange(1200) // 600, "age": np.sin(np.arange(1200))})
PERSONS = PERSONS.assign(w=1 + np.arange(1200) % 3).rename_axis("person")


def pivot(table):
    return table.pivot(index="person", columns="item", values="response")


def shuffled(table):
    return table.sample(frac=1, random_state=1)


def assert_same(fit, wide):
    assert_frame_equal(fit.summary(), wide.summary())
    assert_frame_equal(fit.abilities(), wide.abilities(), check_index_type=False)
    assert repr(fit) == repr(wide)


@pytest.mark.parametrize("table", [FULL, SPARSE], ids=["full", "sparse"])
@pytest.mark.parametrize("coding", [[0, 1], [1, 2], [False, True], ["wrong", "right"], ["0", "1"]])
def test_any_coding_and_order_of_rows(table, coding):
    table = table.assign(
        response=table["response"].map(coding.__getitem__),
        item=table["item"].map("q{}".format),
        person=table["person"].map("p{}".format),
    )
    assert_same(bp.IRT(shuffled(table), "1pl", long=LONG).fit(), bp.IRT(pivot(table), "1pl").fit())


def test_blanks_index_levels_and_files(tmp_path):
    table = SPARSE.astype({"response": float})
    table.loc[:8, "response"] = np.nan
    table.to_csv(tmp_path / "long.csv", index=False)
    wide = bp.IRT(pivot(table), "1pl").fit()
    for given in (table, table.set_index(["person", "item"])["response"], tmp_path / "long.csv"):
        assert_allclose(bp.IRT(given, "1pl", long=LONG).fit().params, wide.params)


def test_categories():
    table, words = answers(600, 20, 4, categories=3), ["low", "some", "high"]
    wide = bp.IRT(pivot(table), "pcm").fit()
    said = table["response"].map(words.__getitem__)
    mixed = said.where(table["item"] == 3, table["response"])
    forms = (said, words), (pd.Categorical(said, words, ordered=True), None), (mixed, {3: words})
    for response, categories in forms:
        fit = bp.IRT(table.assign(response=response), "pcm", long=LONG, categories=categories).fit()
        assert_allclose(fit.params, wide.params)


def test_every_way_to_describe_the_persons():
    named = {"groups": "half", "regression": "age", "weights": "w"}
    wide = bp.IRT(pivot(SPARSE), "1pl", data=PERSONS, **named).fit()
    joined, extra = shuffled(SPARSE.join(PERSONS, "person")), PERSONS.rename(lambda k: k + 5000)
    by_row = {"groups": joined["half"], "weights": joined["w"].to_numpy()}
    bare = {"groups": PERSONS["half"].tolist(), "weights": shuffled(PERSONS["w"]), "data": PERSONS}
    for table, options in [
        (joined, {}),
        (joined, by_row),
        (joined[list(LONG)], {"data": joined}),
        (SPARSE, {"data": shuffled(pd.concat([PERSONS, extra]))}),
        (SPARSE, {"data": shuffled(PERSONS).reset_index()}),
        (SPARSE, bare),
    ]:
        fit = bp.IRT(table, "1pl", long=LONG, **named | options).fit()
        assert_allclose(fit.params, wide.params)


def test_new_persons_may_be_long_too(tmp_path):
    joined = SPARSE.join(PERSONS, "person")
    bp.IRT(joined, "1pl", long=LONG, groups="half", regression="age").fit().save(tmp_path / "f.nc")
    fit, some = bp.load(tmp_path / "f.nc"), joined[joined["person"].isin([3, 700])]
    for method in ("eap", "map", "wle"):
        expected = fit.abilities(method).loc[[3, 700]]
        assert_allclose(fit.abilities(method, shuffled(some)), expected, atol=1e-6)
    with pytest.raises(bp.DataError, match="items 99, which were not fitted"):
        fit.abilities("wle", some.head(1).assign(item=99))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.concat([FULL, FULL.tail(2)]), {}, "Person 299 has more than one row for item 4"),
        (
            FULL.assign(person=FULL["person"].mask(FULL.index == 7)),
            {},
            "is missing in 1 row.*row 7",
        ),
        (FULL.assign(item=FULL["item"].astype(str).replace("2", " ")), {}, "The item, 'item'"),
        (FULL.rename(columns={"item": "items"}), {}, "no column 'item'.*Did you mean 'items'"),
        (FULL, {"long": ("person", "item")}, "three different columns"),
        (FULL, {"long": "pir"}, "three different columns"),
        (FULL, {"long": ("person", "response", "item")}, "in this order"),
        (
            FULL.assign(response=FULL["response"].mask(FULL.index == 8, 9)),
            {},
            "Item 2 .* 9 .*row 8",
        ),
        (FULL.assign(response=FULL["response"].mask(FULL.index == 8, 0.5)), {}, "Item 2 .* 0.5"),
        (FULL.assign(g=FULL["item"]), {"groups": "g"}, "same in all of a person's rows"),
        (FULL, {"groups": "half", "data": PERSONS[5:]}, "no row for 5 persons"),
        (FULL, {"groups": "half", "data": PERSONS.reset_index(drop=True)}, "only numbered"),
        (FULL[::-1], {"groups": np.arange(300) % 2}, "not clear whose"),
        (FULL, {"weights": "count"}, "no column 'count' for weights"),
    ],
)
def test_faults_are_named(table, options, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.IRT(table, **{"long": LONG} | options)


def test_long_data_without_the_argument_are_pointed_to_it():
    with pytest.raises(bp.DataError, match=r"long=\('person', 'item', 'response'\).*pivot"):
        bp.IRT(FULL)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix])
def test_sparse_matrices_are_refused(kind):
    matrix, fit = kind(pivot(FULL).to_numpy()), bp.IRT(FULL, "1pl", long=LONG).fit()
    for door in (bp.IRT, lambda x: bp.RaschMixture(x, 2), lambda x: fit.abilities("eap", x)):
        with pytest.raises(bp.DataError, match="cannot tell a zero, such as a wrong answer"):
            door(matrix)

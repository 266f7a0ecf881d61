"""Tables and covariances as other programs write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayespsy as bp
from tests.equating.cases import form, parameters, ratings, rubric, stored

BINARY = form("q", 5).assign(c=[0.1, 0.2, 0.15, 0.25, 0.05])
A, B, C = (BINARY[name] for name in "abc")
RATED = rubric("r", 3, 3, 0.3).assign(b2=[0.1, 0.4, 0.5])
SLOPE, STEPS = RATED["a"], RATED.drop(columns="a")
PLACE = STEPS.mean(axis=1)


def named(values, letters, first=1):
    return {f"{letters}{k}": x for k, x in enumerate(np.transpose(values), first)}


INTERCEPTS, RELATIVE = -STEPS.mul(SLOPE, axis=0), STEPS.rsub(PLACE, axis=0)
MIRT_GPCM = {"a1": SLOPE, "ak0": 0, "ak1": 1, "ak2": 2, "ak3": 3, "d0": 0}
MIRT_GPCM |= named(INTERCEPTS.cumsum(axis=1).to_numpy(), "d")


@pytest.mark.parametrize(
    "columns",
    [
        {"a1": A, "d": -A * B, "g": C, "u": 1},
        {"a": A, "b": B, "g": C, "u": 1},
        {
            "a": A,
            "s.e.": 0.1,
            "c": -A * B,
            "s.e..1": 0.1,
            "b": B,
            "logit-g": special.logit(C),
            "g": C,
        },
        {"a": A, "c": -A * B, "logit-g": special.logit(C)},
        {"SLOPE": A, "S.E.": 0.1, "LOCATION": B, "GUESSING": C},
    ],
)
def test_binary_items(columns):
    assert_allclose(bp.ItemParameters(pd.DataFrame(columns), D=1).items, BINARY)


def test_flexmirts_c_is_an_intercept():
    table = pd.DataFrame({"Item": range(5), "Label": A.index, "a": A, "c": -A * B, "b": B}).round(2)
    found = bp.ItemParameters(table.reset_index(drop=True))
    assert_allclose(found.items.loc[A.index], BINARY[["a", "b"]], atol=0.01)
    assert "b = -c / a" in repr(found)


@pytest.mark.parametrize(
    ("columns", "given", "model"),
    [
        ({"a1": SLOPE} | named(INTERCEPTS.to_numpy(), "d"), "grm", "grm"),
        (MIRT_GPCM, None, "gpcm"),
        ({"a": SLOPE} | named(INTERCEPTS.to_numpy(), "c"), None, "grm"),
        ({"a": SLOPE, "b": PLACE, "d1": 0} | named(RELATIVE.to_numpy(), "d", 2), "gpcm", "gpcm"),
        ({"slope": SLOPE, "location": PLACE} | named(RELATIVE.to_numpy(), "d"), "gpcm", "gpcm"),
        (
            {"slope": SLOPE, "location": PLACE}
            | named(RELATIVE.to_numpy(), "category")
            | {"category4": 0},
            "grm",
            "grm",
        ),
        ({"a": SLOPE, "b": PLACE} | named(-RELATIVE.to_numpy(), "tau"), "gpcm", "gpcm"),
    ],
)
def test_ratings(columns, given, model):
    found = bp.ItemParameters(pd.DataFrame(columns), model=given, D=1)
    assert_allclose(found.items, RATED)
    assert model.upper() in repr(found)


def test_parscales_constant_is_asked_for():
    with pytest.warns(bp.DataWarning, match="D=1.7"):
        bp.ItemParameters(pd.DataFrame({"slope": A, "location": B}))


@pytest.mark.parametrize(
    ("columns", "model", "message"),
    [
        ({"a1": SLOPE} | named(INTERCEPTS.to_numpy(), "d"), None, '"grm".* or model="gpcm"'),
        (MIRT_GPCM, "grm", "as GPCM items"),
        (MIRT_GPCM | {"ak2": 1.7}, None, "nominal"),
        (
            {"a": SLOPE, "b": PLACE} | named(RELATIVE.to_numpy(), "step"),
            "gpcm",
            "minus them.*plus them",
        ),
        ({"a": SLOPE, "b": PLACE} | named(RELATIVE.to_numpy(), "b"), "gpcm", "drop b"),
        ({"a": SLOPE, "b": PLACE, "d1": 0.5, "d2": -0.5, "d3": 0}, "gpcm", "a step or a filler"),
        ({"a1": A, "a2": 0.4, "d": B}, None, "one dimension"),
        ({"a1": A, "d": B, "g": 0, "u": 0.9}, None, "upper asymptote"),
        ({"a": A, "b": B, "d": B}, None, "not -a b"),
    ],
)
def test_an_ambiguous_table_is_refused(columns, model, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.ItemParameters(pd.DataFrame(columns), model=model)


def test_flexmirts_parameter_file(tmp_path):
    path = tmp_path / "test-prm.txt"
    path.write_text(
        "1\tv1\t1\t1\t1\t2\t-1.0\t0.6\t1.2\n1\tv2\t1\t1\t2\t2\t-0.4\t0.8\n0\tG\t1\t1\t0\t0.5\t4\n"
    )
    for given in (path, pd.read_csv(path, sep="\t", header=None)):
        found = bp.ItemParameters(given)
        assert_allclose(
            found.items.loc[["v1", "v2"]], [[1.2, -0.5, special.expit(-1)], [0.8, 0.5, 0]]
        )
        assert "mean 0.5, sd 2" in repr(found)
    # With three categories the intercepts are 0, γ₁ + γ₂ and 2 γ₁.
    path.write_text("1\tv1\t1\t1\t3\t3\t0\t1\t0\t2\t0\t0.5\t1.5\n")
    assert_allclose(bp.ItemParameters(path).items, [[2, -1, 0.5]])


def test_flexmirts_histogram_gives_its_mean_and_not_its_number_of_points(tmp_path):
    path, item = tmp_path / "test-prm.txt", "1\tv1\t1\t1\t2\t2\t-0.4\t0.8\n"
    path.write_text(f"{item}0\tG\t1\t1\t1\t3\t6\t0\t9\t1.25e-001\t0.75\t1.25e-001\n")
    assert "mean 0, sd 3" in repr(bp.ItemParameters(path))
    path.write_text(f"{item}0\tG\t1\t1\t2\t3\t6\t0\t9\n")
    with pytest.raises(bp.DataError, match="neither normal nor"):
        bp.ItemParameters(path)


def test_labels_name_the_items_and_not_their_running_numbers():
    table = pd.DataFrame({"Item": [1, 2], "Label": ["v7", "v9"], "a": [1, 2], "c": [0.5, -1]})
    for given in (table, table.set_index("Label")):
        assert list(bp.ItemParameters(given).items.index) == ["v7", "v9"]


def see(source, model="2pl"):
    return bp.equate(source, parameters(model)[1], design="pse").table["see"]


@pytest.mark.parametrize(
    "label",
    ["{0}.{1}".format, "{1}_{0}".format, "{0}[{1}]".format, lambda name, item: (item, name)],
)
def test_a_labelled_covariance_is_read_by_its_labels(label):
    table, cov = stored("2pl", "p")
    labels = pd.Index([label(name, item) for name in "ab" for item in table.index])
    order = np.random.default_rng(0).permutation(60)
    shuffled = cov.set_axis(labels).set_axis(labels, axis=1).iloc[order, order[::-1]]
    assert_allclose(see(bp.ItemParameters(table, shuffled, 1000)), see(parameters()[0]), rtol=1e-5)
    with pytest.warns(bp.DataWarning, match=r"lacks 'b\[A15\]'"):
        bp.ItemParameters(table, shuffled.drop(index=labels[-1], columns=labels[-1]))


def test_mirts_covariance_of_slopes_intercepts_and_logits():
    table, cov = stored("3pl", "p")
    a, b, c, eye = *(table[name].to_numpy() for name in "abc"), np.eye(30)
    jacobian = np.block(
        [
            [eye, 0 * eye, 0 * eye],
            [-b * eye, -a * eye, 0 * eye],
            [0 * eye, 0 * eye, eye / (c - c**2)],
        ]
    )
    labels = [
        f"{name}.{4 * j + k}" for k, name in enumerate(["a1", "d", "g"], 1) for j in range(30)
    ]
    vcov = pd.DataFrame(jacobian @ cov.to_numpy() @ jacobian.T, labels, labels)
    mirt = pd.DataFrame({"a1": a, "d": -a * b, "g": c, "u": 1}, table.index)
    assert_allclose(
        see(bp.ItemParameters(mirt, vcov, 1000), "3pl"), see(parameters("3pl")[0], "3pl"), 1e-4
    )
    with pytest.raises(bp.DataError, match="whole table"):
        bp.ItemParameters(mirt[5:], vcov)


def test_labels_that_cannot_be_read_are_not_passed_over():
    table, cov = stored("2pl", "p")
    labels = [f"{name}.{item}" for name in ("Dscrmn", "Dffclt") for item in table.index]
    with pytest.warns(bp.DataWarning, match="read by position"):
        bp.ItemParameters(table, cov.set_axis(labels).set_axis(labels, axis=1))


def test_a_table_of_several_models():
    graded = {"a1": SLOPE} | named(INTERCEPTS.to_numpy(), "d")
    parts = [{"a1": A, "d": -A * B, "g": C, "u": 1}, MIRT_GPCM, graded]
    table = pd.concat([pd.DataFrame(part).add_suffix(k, axis=0) for k, part in enumerate(parts)])
    found = bp.ItemParameters(table).items
    assert found["model"].tolist() == 5 * ["3pl"] + 3 * ["gpcm"] + 3 * ["grm"]
    assert_allclose(found[RATED.columns][5:], pd.concat([RATED, RATED]))
    assert bp.ItemParameters(found).items.equals(found)
    assert bp.ItemParameters(found[:8].drop(columns="model"), model="gpcm").items.equals(found[:8])


def test_a_fits_table_keeps_its_model():
    fit = bp.IRT(ratings("grm")[0], "grm").fit()
    assert "GRM" in repr(bp.ItemParameters(fit.items))
    with pytest.raises(bp.ModelError, match="as GRM items"):
        bp.ItemParameters(fit.items, model="gpcm")


def test_abilities_from_a_bank_down_to_one_person():
    answers = ratings("grm")[0]
    fit = bp.IRT(answers, "grm").fit()
    assert_allclose(
        bp.ItemParameters(fit.items).abilities("wle", answers[:1]), fit.abilities("wle")[:1]
    )
    points = {item: range(1, top + 2) for item, top in answers.max().items()}
    from_one = bp.ItemParameters(fit.items, categories=points)
    assert_allclose(from_one.abilities(responses=answers.iloc[0] + 1), fit.abilities()[:1])

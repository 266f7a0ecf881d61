"""Formulas as they are typed in R, against R's own model matrices."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.core.inputs.formula import (
    Design,
    build_design,
    expand_dot,
    read_expression,
    read_variables,
)
from bayespsy.core.inputs.formula.parsing import evaluate, parse
from bayespsy.core.inputs.formula.spelling import split_offset

HERE = Path(__file__).parent
DATA = pd.read_csv(HERE / "formulas.csv")
NEW = DATA.iloc[[2, 7, 19]].assign(bmi=[21.5, 27, 30], dose=[-1, 2, 14])
IN_R = json.loads((HERE / "formulas.json").read_text())


def design(formula, data=DATA):
    return build_design(formula, read_variables(formula, data), full_rank=False)


@pytest.mark.parametrize("formula", IN_R)
def test_the_matrix_is_rs(formula):
    ours, theirs = design(formula), IN_R[formula]
    fitted = np.reshape(theirs["fitted"], (12, -1))
    assert ours.matrix.shape[1] == fitted.shape[1] and "_r_" not in str([ours.columns, ours.terms])
    # R lets the first factor of an interaction vary fastest, so columns are matched by value.
    order = np.abs(ours.matrix[:12, :, None] - fitted[:, None]).sum(axis=0).argmin(axis=0)
    order = order if ":" in "".join(ours.columns) else np.arange(len(order))
    assert_allclose(ours.matrix[:12, order], fitted, atol=1e-9)
    reloaded = pickle.loads(pickle.dumps(ours))
    assert_allclose(reloaded.on(DATA[5:8]), ours.matrix[5:8], atol=1e-12)
    if theirs["new"] and len(set(order)) == len(order):
        assert_allclose(reloaded.on(NEW)[:, order].ravel(), theirs["new"], atol=1e-9)


def test_a_matrix_is_the_same_by_way_of_sparse_columns():
    coded = [f"C(smoker, contr.{name}) * bmi" for name in ("sum", "helmert", "poly", "SAS")]
    for formula in [*IN_R, *coded, "I(bmi > 25) + bs(bmi, df=4) + poly(dose, 2)"]:
        ours = design(formula)
        parsed = parse(formula, ours.data)
        matrix, learnt = evaluate(parsed, ours.data, sparse=True)
        assert learnt.column_names == ours.learnt.column_names
        assert_allclose(matrix, ours.matrix, atol=1e-12, err_msg=formula)
        assert_allclose(evaluate(parsed, ours.data[5:8], learnt)[0], matrix[5:8], atol=1e-12)
    with pytest.raises(bp.DataError, match="is nan in row"):
        evaluate(parse("C(smoker):log(bmi - 25)", DATA), DATA, sparse=True)


def test_a_matrix_is_the_same_when_made_in_runs_of_rows(monkeypatch):
    data = DATA.assign(arm=np.where(np.arange(len(DATA)) < 9, "b", "a"))
    wanted = design("arm * bmi + dose", data)
    monkeypatch.setattr("bayespsy.core.inputs.formula.design._RUN", 7)
    ours = design("arm * bmi + dose", data)
    assert ours.columns == wanted.columns and np.array_equal(ours.matrix, wanted.matrix)


def test_columns_are_named_as_typed():
    named = design("factor(smoker) + I(bmi^2) + cut(dose, c(-1, 5, Inf)) + log(birth.weight):c")
    assert named.columns[1:] == (
        "factor(smoker)[T.1]",
        "I(bmi^2)",
        "cut(dose, c(-1, 5, Inf))[T.(5,Inf]]",
        "log(birth.weight):c",
    )
    python = design("I(bmi**2) + log(bmi) + {(bmi>25)*1} + I((bmi>25)&(dose>1)) + C(visit)")
    assert list(python.terms)[1:] == [
        "I(bmi ** 2)",
        "log(bmi)",
        "(bmi > 25) * 1",
        "I((bmi > 25) & (dose > 1))",
        "C(visit)",
    ]


@pytest.mark.parametrize("term", ["`a`b`", r"`a\`b`", 'Q("a`b")', r"I(`a\`b` * 1)", "."])
def test_a_name_with_a_backtick(term):
    data = DATA[["bmi"]].rename(columns={"bmi": "a`b"})
    made = design(term, data)
    assert_allclose(made.on(data)[:, 1], DATA.bmi)
    assert "a`b" in made.columns[1]
    assert_allclose(read_expression(term.replace(".", "a`b"), data, "y"), DATA.bmi)


def test_a_design_saved_before_rs_spellings_predicts_as_it_did():
    formula = "0 + I(visit ^ 2) + I((smoker == 1) + (bmi > 25))"
    data = DATA[["visit", "smoker", "bmi"]].astype({"visit": "Int64"})
    matrix = np.c_[DATA.visit ^ 2, (DATA.smoker == 1) | (DATA.bmi > 25)].astype(float)
    assert_allclose(Design(formula, matrix, ("a", "b"), {}, data).on(DATA), matrix)
    offset = read_expression("(smoker == 1) + (bmi > 25)", DATA, "offset", r_spellings=False)
    assert_allclose(offset, matrix[:, 1])


def test_a_dot_and_an_offset_are_found_outside_code_alone():
    assert expand_dot(". + I(x * .5) + `.` + a.b", ["u", "v w"]) == (
        "(u + `v w`) + I(x * .5) + `.` + a.b"
    )
    assert split_offset("a + offset(log(t)) - 1") == ("a - 1", "log(t)")
    assert split_offset("offset(t) + a + offset(u - 1)") == ("1 + a", "(t) + (u - 1)")
    assert split_offset("offset + `offset(t)`") == ("offset + `offset(t)`", None)
    for formula in ("a:offset(t)", "a - offset(t)", "(a + offset(t) + b):c"):
        with pytest.raises(bp.ModelError, match="term of its own"):
            split_offset(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cut(bmi, c(25, 30, 50))", "'bmi' has the value .* outside the intervals"),
        ("factor(visit, levels=c(0, 1))", "value 2, which is none of the levels"),
        ("relevel(factor(arm), ref='x')", "'x' is none of the levels 'active'"),
        ("relevel(factor(visit), ref=0)", "position"),
        ("ns(smoker, 4)", "smaller df"),
        ("log(birth.wieght)", "no column 'birth.wieght'.*Did you mean 'birth.weight'"),
        ("rcs(bmi)", "'rcs' is not defined.*relevel"),
        ("bmi + offset(dose)", "offset"),
    ],
)
def test_what_r_would_turn_into_na_or_refuse(formula, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        design(formula)


def test_new_rows_keep_what_was_learnt_or_are_refused():
    with pytest.raises(bp.DataError, match="value 3"):
        design("factor(visit)").on(DATA.assign(visit=3))
    with pytest.raises(bp.ModelError, match="whole column"):
        design("I(bmi - mean(bmi))").on(NEW)
    halves = design("cut(bmi, quantile(bmi, c(0, .5, 1)), include.lowest=TRUE)")
    assert_allclose(halves.on(NEW)[:, 1], NEW.bmi > DATA.bmi.median())


@pytest.mark.parametrize(
    ("code", "in_r"),
    [
        ("2 * t %% 2", [0, 2, 0, 2]),
        ("(2 * t) %% 4", [0, 2, 0, 2]),
        ("6 / 2 * t %/% 2", [0, 0, 3, 3]),
        ("-t %% 3", [0, 2, 1, 0]),
        ("t %in% c(1, 2) + t %in% c(2, 3)", [0, 1, 2, 1]),
        ("t * t %in% 2:3", [0, 0, 2, 3]),
        ("t + 1 %in% 1", [1, 2, 3, 4]),
        ("t %in% -1:1", [1, 1, 0, 0]),
        ("!t %in% 3:2", [1, 1, 0, 0]),
        ("t %in% 2:max(t)", [0, 0, 1, 1]),
        ("t == '1'", [0, 1, 0, 0]),
        ("'1' != t", [1, 0, 1, 1]),
        ("t %in% c('1', '2')", [0, 1, 1, 0]),
        ("factor(t) == 1", [0, 1, 0, 0]),
        ("site == '2'", [0, 0, 1, 1]),
        ("day == '2024-01-02'", [0, 1, 0, 0]),
        ("site == t", [0, 1, 1, 0]),
        ("g == 1 | g %in% 'a:b'", [1, 1, 0, 0]),
    ],
)
def test_operators_bind_and_compare_as_in_r(code, in_r):
    data = pd.DataFrame({"t": range(4), "site": list("1122"), "g": ["1", "a:b", "x", "y"]})
    data["day"] = pd.date_range("2024-01-01", periods=4)
    assert_allclose(read_expression(code, data.astype({"g": "category"}), "y"), in_r)

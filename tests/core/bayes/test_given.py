"""What users pass to ``attach`` for a parameter."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.core.bayes.compat import substitute
from bayespsy.core.bayes.engine.program import evaluate

RATINGS = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (40, 3)), columns=list("pqr"))
SOLVED = RATINGS.clip(upper=1)


def test_tables_are_matched_by_label():
    thresholds = pd.DataFrame([[0, 1], [2, 3], [4, 5]], list("pqr"), [1, 2])
    with pm.Model():
        part = bp.IRT(RATINGS, "grm").attach(
            a={"r": 3, "p": 1, "q": 2}, b=thresholds.iloc[::-1, ::-1]
        )
    a, b = evaluate([part["a"], part["b"]])
    assert_allclose(a, [1, 2, 3])
    assert_allclose(b, thresholds)


@pytest.mark.parametrize("family", [pm.Normal, pm.Flat])
def test_variables_are_matched_by_their_dims(family):
    with pm.Model(coords={"item": list("rpq")}):
        z = family("z", dims="item")
        part = bp.IRT(SOLVED).attach("f", a=z, b=1 + 2 * z)
    values = z.type.filter_variable(np.array([3.0, 1.0, 2.0]))
    a, b = evaluate(substitute([part["a"], part["b"]], {z: values}))
    assert_allclose(a, [1, 2, 3])
    assert_allclose(b, [3, 5, 7])


def test_a_list_may_mix_tensors_and_numbers():
    with pm.Model():
        part = bp.IRT(SOLVED).attach(b=[pm.Data("x", 0.5), 0, 1])
    assert_allclose(evaluate([part["b"]])[0], [0.5, 0, 1])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"b": pd.Series([1, 2, 3, 4], list("srqP"))}, "needs each item once"),
        ({"b": [0, np.nan, 1, 2]}, "value nan"),
        ({"b": None}, "leave b= out"),
        ({"b": bp.Prior("Normal")}, "priors="),
        ({"c": 25}, "from 0 to 1"),
    ],
)
def test_unsuited_values_are_refused(given, message):
    with pm.Model() as graph, pytest.raises(bp.ModelError, match=message):
        bp.IRT(SOLVED.assign(s=RATINGS.p // 2), "3pl").attach(**given)
    assert not graph.named_vars

"""Traced programs against PyTensor's own interpreter."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode

from bayespsy.core.bayes.engine.program import program

TABLE = np.arange(18.0).reshape(3, 6) / 7 - 1
EXPRESSIONS = {
    "selecting": lambda x: x[::2].sum() * x[[1, 1, 4]].prod() + x.reshape((2, 3)).T[1, 0] ** 3,
    "moving": lambda x: (pt.concatenate([x[4:], 2 * x[:2], [1.0]]).cumsum() ** 2).sum(),
    "setting": lambda x: (pt.zeros(8)[[5, 0, 2]].set(x[:3])[1:4].inc(x[3:]) ** 3).sum(),
    "cumulating": lambda x: ((2 * x[::-1] + 1).cumprod()[1:] * 3 + 1).sum(),
    "counting": lambda x: x[0] * pt.reciprocal((x > 0).astype("int8") + np.int8(1)).sum(),
    "products": lambda x: pt.tanh(pt.dot(TABLE, x - 1e6) / 1e6).sum() + pt.outer(x, x)[1].sum(),
    "broadcasting": lambda x: (pt.exp(x[:, None] * np.ones((6, 4)) + 0) / x[0]).mean(),
    "switching": lambda x: pt.switch(x > 0, pt.log1p(x**2), -x).sum() + pt.clip(x, 0, 1).max(),
    "softmax": lambda x: pt.special.log_softmax(TABLE * x, axis=1)[0, 2],
    "student": lambda x: pm.logp(pm.StudentT.dist(pt.exp(x[0]), mu=x[1]), x[2:]).sum(),
    "truncated": lambda x: pm.logp(pm.TruncatedNormal.dist(x[0], lower=-9), x[1:]).sum(),
}


@pytest.mark.parametrize("finite", [False, True])
@pytest.mark.parametrize("name", EXPRESSIONS)
def test_a_program_is_its_graph_away_from_the_example(name, finite):
    x, rng = pt.tensor("x", shape=(6,)), np.random.default_rng(0)
    value = EXPRESSIONS[name](x)
    outputs = [value, pt.grad(value, x)]
    ours = program({x: np.ones(6)}, outputs, finite=finite)
    theirs = pytensor.function([x], outputs, mode=Mode("py", "fast_compile"))
    for point in rng.normal(size=(3, 6)):
        for found, expected in zip(ours(point), theirs(point), strict=True):
            assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_a_shared_variable_is_read_at_each_call():
    x, weights = pt.tensor("x", shape=(2,)), pytensor.shared(np.ones(2))
    function = program({x: np.ones(2)}, [(weights * x).sum()], finite=True)
    weights.set_value(np.array([2.0, 5.0]))
    assert function(np.array([1.0, 10.0]))[0] == 52


def test_a_parameter_out_of_range_has_no_density():
    x = pt.tensor("x", shape=(1,))
    function = program({x: np.ones(1)}, [pm.logp(pm.Normal.dist(0, x[0]), 0.0)])
    assert function(-np.ones(1))[0] == -np.inf

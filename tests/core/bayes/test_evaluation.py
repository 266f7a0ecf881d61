import warnings

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayespsy.core.bayes.engine.evaluation import compile_with_numba


def test_a_first_compilation_gives_no_warning_for_a_study_to_count():
    x, table = pt.tensor("x", shape=(3,)), pytensor.shared(np.arange(6.0).reshape(2, 3))
    with (
        pytensor.config.change_flags(numba__cache=False),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        (value,) = compile_with_numba(x, [x[:2] - x[0] * (table @ x)])(np.arange(1.0, 4))
    assert value.tolist() == [1 - 8, 2 - 26]
    assert [str(warning.message) for warning in caught] == []

"""Design matrices from formulas.

A formula sees the frame's columns, ``np``, formulaic's transforms and some of R's functions, and
nothing of the caller's, so that it means the same in a worker and in a saved result.
"""

from bayespsy.core.inputs.formula.design import (
    Design,
    build_design,
    read_expression,
    read_mean,
    without_outcome,
)
from bayespsy.core.inputs.formula.matrices import refuse_collinear
from bayespsy.core.inputs.formula.parsing import variable_names, works_by_row
from bayespsy.core.inputs.formula.spelling import expand_dot
from bayespsy.core.inputs.formula.variables import read_variables

__all__ = [
    "Design",
    "build_design",
    "expand_dot",
    "read_expression",
    "read_mean",
    "read_variables",
    "refuse_collinear",
    "variable_names",
    "without_outcome",
    "works_by_row",
]

"""Test equating, Rasch mixtures and GEE, as point estimates and as posteriors.

The names below are the public interface. Importing them loads neither PyMC nor Matplotlib.
"""

from bayespsy import datasets
from bayespsy.core import __version__ as __version__
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.errors import ConvergenceWarning, DataError, DataWarning, ModelError
from bayespsy.core.inputs.files import read
from bayespsy.core.inputs.responses.keys import score
from bayespsy.core.results.anova import anova
from bayespsy.core.results.checks.loo import compare_loo
from bayespsy.core.results.comparison import compare
from bayespsy.core.results.pooling.pool import pool
from bayespsy.core.storage.files import load
from bayespsy.equating import (
    ItemParameters,
    ScoreFrequencies,
    compare_equatings,
    equate,
    equate_classical,
    equate_true_score,
    link,
    link_forms,
)
from bayespsy.gee import GEE, CorrelationDesign, select_correlation, simulate_panel
from bayespsy.irt import IRT, simulate_irt
from bayespsy.loglinear import LogLinear, select_degrees
from bayespsy.mixture import RaschMixture, bootstrap_lrt, select_classes, simulate_mixture
from bayespsy.study import run_study

__all__ = [
    "GEE",
    "IRT",
    "ConvergenceWarning",
    "CorrelationDesign",
    "DataError",
    "DataWarning",
    "ItemParameters",
    "LogLinear",
    "ModelError",
    "Prior",
    "RaschMixture",
    "ScoreFrequencies",
    "anova",
    "bootstrap_lrt",
    "compare",
    "compare_equatings",
    "compare_loo",
    "datasets",
    "equate",
    "equate_classical",
    "equate_true_score",
    "link",
    "link_forms",
    "load",
    "read",
    "pool",
    "run_study",
    "score",
    "select_classes",
    "select_correlation",
    "select_degrees",
    "simulate_irt",
    "simulate_mixture",
    "simulate_panel",
]

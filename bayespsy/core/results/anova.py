"""Tests of terms, and of one fit against a larger one."""

from typing import Any

import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.results.fit import Fit


def anova(fit: Fit, larger: Fit | None = None, **options: Any) -> pd.DataFrame:
    """Test a fit's terms as they are added in order, or test a fit against a larger one.

    The test is Wald's for GEE and the likelihood ratio otherwise. Fits that are not nested, or
    are not of the same data, are refused. Under sampling weights the likelihood ratio is divided
    by the design effect of what is tested (Rao and Scott 1984).

    Parameters
    ----------
    fit
        The fit whose terms are tested, or the smaller of two.
    larger
        The larger fit.
    **options
        For GEE, ``se``: the kind of covariance. For a mixture's terms, the options of its ``fit``.

    Returns
    -------
    DataFrame
        The columns ``statistic``, ``df`` and ``p``.

    Examples
    --------
    >>> responses = bp.datasets.load("neat_2pl_p")
    >>> test = bp.anova(bp.IRT(responses, "1pl").fit(), bp.IRT(responses, "2pl").fit())
    >>> int(test["df"].iloc[0])
    29
    """
    fits = [fit] if larger is None else [fit, larger]
    for given in fits:
        if not isinstance(given, Fit) or given.method != "ml":
            raise ModelError(
                "anova takes the results of fit(). To compare posteriors, use bp.compare_loo."
            )
        if not given.converged:
            warn(ConvergenceWarning("A fit did not converge, so the test should not be used."))
    if larger is None:
        return fit.inner.test_terms(**options)
    if type(fit) is not type(larger):
        raise ModelError("The fits are of different kinds of model, so they are not nested.")
    return larger.inner.test_against(fit.inner, **options)

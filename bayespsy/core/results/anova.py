"""Tests of terms, and of one fit against a larger one."""

from typing import Any

import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inputs.options import choose
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.pooling.pool import Pool


def anova(
    fit: Fit | Pool, larger: Fit | None = None, *, type: int = 1, **options: Any
) -> pd.DataFrame:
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
    type
        For a GEE's fit, or a pool of them, 3 tests each term's average effect in the whole model:
        contrasts of the marginal means, which do not depend on the coding of factors.
    **options
        For GEE, ``se`` and ``df``. For a mixture's terms, the options of its ``fit``.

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
    if choose(str(type).replace("III", "3"), ("1", "3"), "type of test") == "3":
        return _average_effects(fit, larger, options)
    if isinstance(fit, Pool):
        raise ModelError("Test a pool's terms with type=3, or with its wald_test().")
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
    if fit.__class__ is not larger.__class__:
        raise ModelError("The fits are of different kinds of model, so they are not nested.")
    return larger.inner.test_against(fit.inner, **options)


def _average_effects(fit: Any, larger: Any, options: dict[str, Any]) -> pd.DataFrame:
    tested = isinstance(fit, Fit | Pool) and hasattr(fit.inner, "test_average_effects")
    if not tested or larger is not None:
        raise ModelError("type=3 takes one fit of a GEE, or a pool of them. Leave type out.")
    return fit.inner.test_average_effects(**options)

"""Fit several working correlations, and rank them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inputs.options import choose
from bayespsy.core.record import saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.storage.files import Saved
from bayespsy.gee.correlations.registry import CORRELATIONS, suited
from bayespsy.gee.model import GEE
from bayespsy.gee.results.fit import GEEFit
from bayespsy.gee.spec import Spec

_CRITERIA = ("qic", "qicu", "cic")


class CorrelationSelection(Displayed, Saved, tag="gee-selection"):
    """Fits of one mean model under several working correlations. ``[name]`` gives a fit.

    Examples
    --------
    >>> ranked = bp.select_correlation("Weight ~ Time", bp.datasets.load("dietox"), groups="Pig")
    >>> ranked["exchangeable"].converged
    True
    """

    _fits: dict[str, GEEFit] = saved("fits")
    _failures: dict[str, str] = saved("failures")

    @property
    def table(self) -> pd.DataFrame:
        """``qic``, ``qicu``, ``cic`` and the correlation's ``parameters``, the lowest QIC first."""
        rows = dict.fromkeys([*self._fits, *self._failures], [np.nan] * 4)
        for name, fit in self._fits.items():
            rows[name] = [fit.qic, fit.qicu, fit.cic, fit.inner.estimator.correlation.size]
        frame = pd.DataFrame.from_dict(rows, orient="index", columns=[*_CRITERIA, "parameters"])
        frame = frame.astype({"parameters": "Int64"}).rename_axis("corr")
        # Equal fits differ by rounding alone; the one that was listed first then leads.
        order = np.lexsort([frame["qic"].round(6), ~frame.index.isin(self._eligible())])
        return table(frame.iloc[order], self._notes())

    def best(self, criterion: str = "qic") -> GEEFit:
        """The fit with the lowest criterion.

        Parameters
        ----------
        criterion
            ``"qic"``, ``"qicu"`` or ``"cic"``. CIC looks at the correlation alone.

        Examples
        --------
        >>> pigs = bp.datasets.load("dietox")
        >>> bp.select_correlation("Weight ~ Time", pigs, groups="Pig").best("cic").nobs
        861
        """
        values = self.table[choose(criterion, _CRITERIA, "criterion")]
        values = values[values.index.isin(self._eligible())]
        return self._fits[values.round(6).fillna(np.inf).idxmin()]

    def __getitem__(self, name: str) -> GEEFit:
        name = choose(name, [*self._fits, *self._failures], "working correlation")
        if name in self._failures:
            raise ModelError(self._failures[name])
        return self._fits[name]

    def _eligible(self) -> list[str]:
        """Those that were fitted as estimated; or, if there is none, the mended ones."""
        sound = [name for name, fit in self._fits.items() if not fit.inner.solution.mended]
        return sound or list(self._fits)

    def _title(self) -> str:
        return "Working correlations, by QIC"

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        return _reasons(self._fits, self._failures)


def select_correlation(
    formula: str, data: Any, *, corr: Any = None, **model_arguments: Any
) -> CorrelationSelection:
    """Rank working correlations by QIC, QICu and CIC.

    One that cannot be fitted stays in the table, with a warning and the reason. One that is not
    positive definite as estimated has its mended fit, and ranks last.

    Parameters
    ----------
    formula, data, **model_arguments
        As for `GEE`.
    corr
        The candidates: a list of names, or a mapping from names of your own to anything that `GEE`
        takes as ``corr``. By default, independence and exchangeable; with ``time`` or
        ``subgroups``, every built-in that suits them.

    Examples
    --------
    >>> ranked = bp.select_correlation("resp ~ age + smoke", bp.datasets.load("ohio"), groups="id",
    ...                                time="age", family="binomial")
    >>> ranked.table.shape
    (5, 4)
    """
    fits, failures = {}, {}
    spec = GEE(formula, data, **model_arguments).inner.estimator.spec
    for name, candidate in _candidates(corr, spec).items():
        try:
            model = GEE(formula, data, corr=candidate, **model_arguments)
            fit = GEEFit(model, model.inner.estimator.solve())
        except ModelError as error:
            failures[name] = str(error)
            continue
        if fit.converged:
            fits[name] = fit
        else:
            failures[name] = str(fit.inner.problems()[0])
    selection, reasons = CorrelationSelection(fits, failures), _reasons(fits, failures)
    if not fits:
        raise ModelError(" ".join(reasons))
    for problem in [*map(ConvergenceWarning, reasons), *selection.best().inner.problems()]:
        warn(problem)
    return selection


def _reasons(fits: dict[str, GEEFit], failures: dict[str, str]) -> list[str]:
    mended = [name for name, fit in fits.items() if fit.inner.solution.mended]
    reasons = [f"{name} is not positive definite as estimated, and ranks last." for name in mended]
    return reasons + [f"{name} failed. {reason}" for name, reason in failures.items()]


def _candidates(corr: Any, spec: Spec) -> dict[str, Any]:
    if corr is None:
        return {name: name for name in suited(spec)}
    if isinstance(corr, Mapping) and corr:
        return {str(name): candidate for name, candidate in corr.items()}
    if not isinstance(corr, list | tuple) or not corr or not all(isinstance(x, str) for x in corr):
        raise ModelError("corr must list names, or map your own names to matrices and designs.")
    return {name: name for name in (choose(x, CORRELATIONS, "working correlation") for x in corr)}

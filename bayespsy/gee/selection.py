"""Fit several working correlations, and rank them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.results.display import Displayed, table
from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inputs.options import choose
from bayespsy.core.storage.files import Saved
from bayespsy.gee.model import GEE
from bayespsy.gee.results import GEEFit
from bayespsy.gee.structures import STRUCTURES

_CRITERIA = ("qic", "qicu", "cic")


class CorrelationSelection(Displayed, Saved, tag="gee-selection"):
    """Fits of one mean model under several working correlations. ``[name]`` gives a fit.

    Examples
    --------
    >>> ranked = bp.select_correlation("Weight ~ Time", bp.datasets.load("dietox"), groups="Pig")
    >>> ranked["exchangeable"].converged
    True
    """

    _fits: dict[str, GEEFit]
    _failures: dict[str, str]

    @property
    def table(self) -> pd.DataFrame:
        """``qic``, ``qicu``, ``cic`` and the correlation's ``parameters``, the lowest QIC first."""
        rows = {
            name: [fit.qic, fit.qicu, fit.cic, fit.model._structure[0].size]
            for name, fit in self._fits.items()
        } | dict.fromkeys(self._failures, [np.nan] * 4)
        frame = pd.DataFrame.from_dict(rows, orient="index", columns=[*_CRITERIA, "parameters"])
        frame = frame.astype({"parameters": "Int64"}).rename_axis("corr")
        # Equal fits differ by rounding alone; the one that was listed first then leads.
        order = np.argsort(frame["qic"].round(6).to_numpy(), kind="stable")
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
        return self._fits[values.round(6).fillna(np.inf).idxmin()]

    def __getitem__(self, name: str) -> GEEFit:
        name = choose(name, [*self._fits, *self._failures], "working correlation")
        if name in self._failures:
            raise ModelError(self._failures[name])
        return self._fits[name]

    def _title(self) -> str:
        return "Working correlations, by QIC"

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        return [f"{name} failed. {reason}" for name, reason in self._failures.items()]


def select_correlation(
    formula: str, data: Any, *, corr: Any = None, **model_arguments: Any
) -> CorrelationSelection:
    """Rank working correlations by QIC, QICu and CIC.

    One that cannot be fitted stays in the table, with a warning and the reason.

    Parameters
    ----------
    formula, data, **model_arguments
        As for `GEE`.
    corr
        The candidates: a list of names, or a mapping from names of your own to anything that `GEE`
        takes as ``corr``. By default, independence and exchangeable; with ``time``, every built-in.

    Examples
    --------
    >>> ranked = bp.select_correlation("resp ~ age + smoke", bp.datasets.load("ohio"), groups="id",
    ...                                time="age", family="binomial")
    >>> ranked.table.shape
    (5, 4)
    """
    fits, failures = {}, {}
    for name, candidate in _candidates(corr, GEE(formula, data, **model_arguments)).items():
        try:
            fit = GEE(formula, data, corr=candidate, **model_arguments)._solve()
        except ModelError as error:
            failures[name] = str(error)
            continue
        if fit.converged:
            fits[name] = fit
        else:
            failures[name] = str(fit._problems()[0])
    selection = CorrelationSelection(fits, failures)
    if not fits:
        raise ModelError(" ".join(selection._notes()))
    for problem in [*map(ConvergenceWarning, selection._notes()), *selection.best()._problems()]:
        warn(problem)
    return selection


def _candidates(corr: Any, model: GEE) -> dict[str, Any]:
    if corr is None:
        panel = model._panel
        names = list(STRUCTURES)[
            : None if panel.time_name is not None and panel.clock is not None else 2
        ]
        return {name: name for name in names if not (model._cuts and name == "ar1")}
    if isinstance(corr, Mapping) and corr:
        return {str(name): candidate for name, candidate in corr.items()}
    if not isinstance(corr, list | tuple) or not corr or not all(isinstance(x, str) for x in corr):
        raise ModelError("corr must list names, or map your own names to matrices and designs.")
    return {name: name for name in (choose(x, STRUCTURES, "working correlation") for x in corr)}

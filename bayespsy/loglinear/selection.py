"""Rank the degrees of a log-linear model by AIC and BIC."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import choose, flag, listing, quote
from bayespsy.core.model import from_spec
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.storage.files import Saved
from bayespsy.loglinear.model import LogLinear
from bayespsy.loglinear.reader import read_scores
from bayespsy.loglinear.results import plots
from bayespsy.loglinear.results.fit import LogLinearFit
from bayespsy.loglinear.scores import Scores, as_tuple
from bayespsy.loglinear.spec import per_score, read_spec

_DEFAULT_DEGREES = range(1, 9)


class DegreeSelection(Displayed, Saved, tag="degree-selection"):
    """Log-linear fits of several degrees. Index it as `table` is indexed to get one.

    Examples
    --------
    >>> totals = bp.datasets.load("neat_2pl_p").filter(like="X").sum(axis=1)
    >>> bp.select_degrees(totals, max_score=15)[3].df
    3
    """

    #: The scores are kept once, and not with each fit.
    _scores: Scores = saved("scores")
    _internal: bool = saved("internal")
    _table: pd.DataFrame = saved("table")
    #: With covariates, the one cross that all fits have.
    _cross: tuple[int, ...] = saved("cross", default=())

    @property
    def table(self) -> pd.DataFrame:
        """By degrees: ``loglik``, ``df``, ``aic``, ``bic``, the rank by each, and ``converged``.

        For two scores the index is (degree 1, degree 2, cross 1, cross 2).
        """
        rows = self._table
        ranks = rows[["aic", "bic"]].where(rows["converged"], axis=0).rank(method="min")
        return table(rows.join(ranks.astype("Int64").add_suffix("_rank")))

    def best(self, criterion: str = "bic") -> LogLinearFit:
        """The converged fit with the lowest criterion.

        Parameters
        ----------
        criterion
            ``"aic"`` or ``"bic"``.

        Examples
        --------
        >>> totals = bp.datasets.load("neat_2pl_p").filter(like="X").sum(axis=1)
        >>> bp.select_degrees(totals, max_score=15).best("bic").converged
        True
        """
        return self[self._lowest(choose(criterion, ("aic", "bic"), "criterion"))]

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot how far each fit's AIC and BIC lie above the lowest.

        Parameters
        ----------
        ax
            The axes to draw on.

        Examples
        --------
        >>> ax = bp.select_degrees([0, 1, 1, 2, 2, 2, 3], max_score=3).plot()
        """
        return plots.criteria(self._table, ax)

    def __getitem__(self, key: Any) -> LogLinearFit:
        wanted = as_tuple(key)
        found = [as_tuple(k) for k in self._table.index if as_tuple(k)[: len(wanted)] == wanted]
        if len(found) != 1:
            raise ModelError(f"{quote(key)} is not one fit of {listing(self._table.index)}.")
        return _model(self._scores, found[0][:2], found[0][2:] or self._cross, self._internal).fit()

    def _lowest(self, criterion: str) -> Any:
        return self._table.loc[self._table["converged"], criterion].idxmin()

    def _title(self) -> str:
        return "Log-linear models by degree"

    def _facts(self) -> dict[str, str]:
        best = {
            f"best by {name.upper()}": ", ".join(map(str, as_tuple(self._lowest(name))))
            for name in ("aic", "bic")
        }
        return self._scores.facts() | best

    def _shown(self) -> pd.DataFrame:
        return self.table.sort_values("bic_rank").head(10)

    def _notes(self) -> list[str]:
        if len(self._table) <= 10:
            return []
        return [f"The best 10 of {len(self._table)}; all are in .table."]


def select_degrees(
    scores: Any,
    *,
    max_score: Any,
    degrees: Any = None,
    cross: Any = (1, 1),
    weights: Any = None,
    sampling_weights: Any = None,
    internal: bool = False,
    progress: bool | None = None,
    min_score: Any = 0,
    step: Any = 1,
    covariates: Any = None,
) -> DegreeSelection:
    """Fit log-linear models of several degrees, and rank them by AIC and BIC.

    Parameters
    ----------
    scores, max_score, weights, sampling_weights, internal, min_score, step, covariates
        As in `LogLinear`.
    degrees
        The degrees to try: by default 1 to 8, as far as the scores allow. For two scores, every
        combination of them is tried; or give a list of pairs.
    cross
        For two scores, one pair or a list of pairs. Each is tried with the degrees it fits in. With
        covariates, one number.
    progress
        Whether to show progress.

    Returns
    -------
    DegreeSelection
        With ``table``, ``best("bic")``, ``plot()``, and each fit by its degrees.

    Examples
    --------
    >>> totals = bp.datasets.load("neat_2pl_p").filter(like="X").sum(axis=1)
    >>> bp.select_degrees(totals, max_score=15, degrees=range(2, 7)).table.shape
    (5, 7)
    """
    read = read_scores(
        scores,
        max_score,
        weights,
        sampling_weights,
        min_score=min_score,
        step=step,
        covariates=covariates,
    )
    rows = {}
    candidates = _candidates(read, degrees, cross)
    with progress_bar("Degrees", len(candidates), progress) as advance, limited_threads():
        for candidate in candidates:
            model = _model(read, *candidate, internal)
            fit, key = (
                LogLinearFit(model, model.inner.estimator.solve()),
                model.degrees + model.cross,
            )
            rows[key] = (fit.loglik, fit.df, fit.aic, fit.bic, fit.converged)
            advance(1)
    if not any(row[-1] for row in rows.values()):
        raise ModelError("No model could be fitted. Give degrees to try, and a lower cross.")
    if failed := [key for key, row in rows.items() if not row[-1]]:
        warn(
            ConvergenceWarning(f"These fits did not converge, and have no rank: {listing(failed)}")
        )
    if len(read.names) == 1:
        index = pd.Index([key[0] for key in rows], name="degree")
    else:
        index = pd.MultiIndex.from_tuples(
            rows, names=["degree 1", "degree 2", "cross 1", "cross 2"]
        )
    frame = pd.DataFrame(list(rows.values()), index, ["loglik", "df", "aic", "bic", "converged"])
    return DegreeSelection(
        read, flag(internal, "internal"), frame, model.cross if read.strata is not None else ()
    )


def _model(scores: Scores, degrees: Any, cross: Any, internal: bool) -> LogLinear:
    return from_spec(LogLinear, read_spec(scores, degrees, cross, internal, "observed"))


def _candidates(scores: Scores, degrees: Any, cross: Any) -> list[tuple[Any, Any]]:
    columns = len(scores.names)
    if degrees is None:
        distinct = map(np.count_nonzero, scores.margins[:columns])
        tried = list(product(*(_DEFAULT_DEGREES[: n - 1] for n in distinct)))
    elif any(np.ndim(entry) for entry in as_tuple(degrees)):
        tried = list(degrees)
    else:
        tried = list(product(as_tuple(degrees), repeat=columns))
    if len(scores.shape) == 1:
        return [(degree, ()) for degree in tried]
    if columns == 1:
        return [(degree, cross) for degree in tried if not _exceeds(as_tuple(cross)[0], degree)]
    crosses = cross if any(np.ndim(entry) for entry in as_tuple(cross)) else [cross]
    return [(d, c) for d, c in product(tried, crosses) if not _exceeds(c, d)]


def _exceeds(cross: Any, degrees: Any) -> bool:
    pairs = zip(per_score(cross, 2, "cross", 0), per_score(degrees, 2, "degrees", 1), strict=True)
    return any(c > d for c, d in pairs)

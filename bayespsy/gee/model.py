"""The door to generalised estimating equations."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inputs.columns import as_numbers, as_weights
from bayespsy.core.inputs.formula import (
    build_design,
    read_expression,
    read_mean,
    read_variables,
    works_by_row,
)
from bayespsy.core.inputs.frames import as_frame, column_or_values
from bayespsy.core.inputs.options import choose, count, listing, real_number, whole_number
from bayespsy.core.jobs import Jobs
from bayespsy.core.model import Model
from bayespsy.core.record import Array, Record, fill, replace
from bayespsy.core.results.display import table
from bayespsy.gee.correlations.registry import read_corr
from bayespsy.gee.estimation.equations import GEE_KINDS
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.solver import MAX_ITER, TOLERANCE
from bayespsy.gee.families import FAMILIES, LINKS, NegativeBinomial
from bayespsy.gee.inputs.outcome import OutcomeReader, split_formula
from bayespsy.gee.inputs.pairs import pair_table
from bayespsy.gee.inputs.panel import group_columns, has_time, read_panel
from bayespsy.gee.results.fit import GEEFit
from bayespsy.gee.results.posterior import GEEPosterior, Simulator
from bayespsy.gee.spec import Spec

#: With no more clusters than this, a posterior is matched to Mancl and DeRouen's covariance.
_FEW_CLUSTERS = 50
_MOST_ORDINAL_CELLS = 200_000_000


class GEE(Model[Spec, GEEFit, GEEPosterior], tag="gee"):
    """A marginal regression for clustered or longitudinal data, by estimating equations.

    Parameters
    ----------
    formula
        ``"outcome ~ terms"``, in formulaic's syntax. A binomial outcome is 0 and 1, two labels, a
        proportion, or ``cbind(successes, failures)``.
    data
        One row for each observation, in any order. Rows that lack a variable are left out.
    groups
        The column, or the list of columns, that identifies a cluster.
    family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"gamma"``, ``"negative-binomial"`` or
        ``"ordinal"``, for which link P(Y ≤ c) = threshold - xβ.
    link
        ``"identity"``, ``"log"``, ``"logit"``, ``"probit"``, ``"cloglog"``, ``"inverse"`` or
        ``"sqrt"``. The default is the identity for Gaussian, the log for counts, the inverse for
        gamma, and the logit otherwise.
    corr
        ``"independence"``, ``"exchangeable"``, ``"ar1"``, ``"toeplitz"``, ``"unstructured"``, a
        fixed matrix over the sorted distinct times, or a `CorrelationDesign`.
    time
        The column that places each row: numbers, dates (lags are in days) or an ordered
        categorical (lags are steps). Without it a cluster's rows are consecutive visits.
    weights
        A column or an array. A row's working variance is divided by its weight.
    offset
        A column, an expression such as ``"np.log(weeks)"``, or an array.
    scale
        None to estimate one scale, a number to fix it, or ``"~ x"`` to model its log.
    priors
        Priors for ``beta``, used by ``fit("map")`` and ``sample()``.
    trials
        For a binomial outcome that counts successes: the column of trials.
    dispersion
        The k of the negative binomial's variance, μ + k μ². By default it is estimated first, by
        maximum likelihood under independence, and then held fixed.
    posterior_se
        The kind of standard error that the posterior's spread is matched to. The default is
        ``"sandwich"``, or ``"mancl-derouen"`` with 50 clusters or fewer.

    Notes
    -----
    ``fit`` takes ``max_iter`` (200) and ``tol`` (1e-10, in standard deviations of the outcome).

    Examples
    --------
    >>> trial = bp.datasets.load("respiratory")
    >>> model = bp.GEE("outcome ~ baseline + treat", trial, groups=["center", "id"],
    ...                family="binomial", corr="exchangeable")
    >>> print(model.fit().coef["treat[T.P]"].round(2))
    -1.25
    """

    _posterior_type = GEEPosterior

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        groups: Any,
        family: str = "gaussian",
        link: str | None = None,
        corr: Any = "independence",
        time: Any = None,
        weights: Any = None,
        offset: Any = None,
        scale: float | str | None = None,
        priors: Any = None,
        trials: Any = None,
        dispersion: float | None = None,
        posterior_se: str | None = None,
    ) -> None:
        family = choose(family, FAMILIES, "family")
        link, dispersion = _read_link(link, family), _read_dispersion(dispersion, family)
        frame, scale, reader = as_frame(data), _read_scale(scale, family), FAMILIES[family].reader
        rows = _read_rows(formula, frame, reader, groups, time, weights, offset, scale, trials)
        spec = Spec(formula, family, link, dispersion=dispersion, **rows)
        corr = read_corr(corr, spec, frame)
        posterior_se = _read_posterior_se(posterior_se, len(spec.panel.sizes))
        if spec.cuts:
            _check_ordinal_design(spec)
        priors = read_priors(priors, Layout((spec.beta,)))
        fill(self, _spec=replace(spec, corr=corr, posterior_se=posterior_se, priors=priors))
        # The working correlation is built here, so that it refuses data that do not suit it.
        if self.inner.estimator.correlation.follows_time and time is None:
            spec.panel.warn_of_guessed_order()

    @property
    def formula(self) -> str:
        return self._spec.formula

    @property
    def family(self) -> str:
        return self._spec.family

    @property
    def link(self) -> str:
        return self._spec.link

    def pairs(self) -> pd.DataFrame:
        """The pairs of rows within clusters, from which to build a `CorrelationDesign`.

        Clusters come in the order in which the data first has them, and their pairs by time:
        (1,2), (1,3), …, (2,3), …. The index holds the two rows' positions in the data, for
        ``iloc``. The columns are the groups, each variable ``x`` of the formula as ``x_1`` and
        ``x_2``, and ``time_1``, ``time_2`` and ``lag``.

        Examples
        --------
        >>> model = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", time="age")
        >>> model.pairs()["lag"].head(6).tolist()
        [1.0, 2.0, 3.0, 1.0, 2.0, 1.0]
        """
        return table(pair_table(self._spec.panel, self._spec.design.data))

    def _assemble(self) -> Jobs[Estimator]:
        spec, estimator = self._spec, Estimator(self._spec)
        remarks = {"beta": "(sd 10 on standardised columns; an intercept's is at their means)"}
        build, defaults = partial(_build, estimator), estimator.default_priors
        graph = Graph(estimator.layout, build, defaults, spec.priors, remarks, needs_start=True)
        return Jobs(_Description(estimator), estimator, graph, Simulator(estimator))

    def _solve(self, max_iter: int = MAX_ITER, tol: float = TOLERANCE) -> GEEFit:
        tol, max_iter = real_number(tol, "tol", 0), whole_number(max_iter, "max_iter")
        return GEEFit(self, self.inner.estimator.solve(max_iter, tol))


class _Description(Record):
    estimator: Estimator

    def title(self) -> str:
        return "GEE"

    def facts(self) -> dict[str, str]:
        spec, sizes = self.estimator.spec, self.estimator.spec.panel.sizes
        facts = {"formula": spec.formula, "family": f"{spec.family}, {spec.link} link"}
        if isinstance(family := self.estimator.problem.family, NegativeBinomial):
            facts["family"] += f", dispersion {family.dispersion:.4g}"
        if isinstance(spec.scale, float) and family.has_scale:
            facts["family"] += f", scale fixed at {spec.scale:g}"
        if spec.offset is not None:
            facts["offset"] = spec.offset_expression or "given for each row"
        facts["correlation"] = self.estimator.correlation.name
        span = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes.max():,}"
        facts["data"] = f"{count(sizes.sum(), 'row')} in {count(len(sizes), 'cluster')} of {span}"
        if spec.weights is not None:
            facts["data"] += ", weighted"
        return facts

    def notes(self) -> list[str]:
        panel, outcome = self.estimator.spec.panel, self.estimator.spec.outcome
        notes = [f"Outcome {outcome.name!r}: {outcome.coding}."] if outcome.coding else []
        if dropped := len(panel.index) - len(panel.rows):
            notes.append(f"{count(dropped, 'row')} dropped for missing values or zero weight.")
        notes += self.estimator.correlation.notes(panel)
        if not panel.paired:
            notes.append("Every cluster has one row, so there is no correlation to estimate.")
        return notes


def _build(estimator: Estimator, builder: Any) -> None:
    from bayespsy.gee.graph import build

    build(estimator, builder)


def _read_rows(
    formula: str,
    frame: pd.DataFrame,
    reader: OutcomeReader,
    groups: Any,
    time: Any,
    weights: Any,
    offset: Any,
    scale: float | str | None,
    trials: Any,
) -> dict[str, Any]:
    """The fields of the spec that depend on which rows are used."""
    left, terms = split_formula(formula)
    terms, offset = read_mean(left, terms, frame, offset)
    columns = reader.columns(left, frame, trials)
    formulas = [terms, scale] if isinstance(scale, str) else [terms]
    variables = [read_variables(formula, frame) for formula in formulas]
    time = None if time is None else column_or_values(frame, time, "time")
    present = {str(columns[0].name): reader.present(columns)}
    present |= {n: x.notna().to_numpy() for some in variables for n, x in some.items()}
    present |= {} if time is None else {str(time.name): has_time(time)}
    expression = offset if isinstance(offset, str) and works_by_row(offset) else None
    if offset is not None:
        offset = _read_offset(offset, frame, _complete(present))
        present["offset"] = ~np.isnan(offset)
    row_weights = as_weights(frame, weights, used=_complete(present))
    used = row_weights > 0
    panel = read_panel(group_columns(frame, groups), time, used)
    rows = panel.rows
    in_order = len(rows) == len(frame) and (np.diff(rows) > 0).all()
    variables = [some if in_order else some.iloc[rows] for some in variables]
    return {
        "panel": panel,
        "outcome": reader.read([column[used] for column in columns], np.cumsum(used)[rows] - 1),
        "design": build_design(terms, variables[0]),
        "weights": None if weights is None else row_weights[rows],
        "offset": None if offset is None else offset[rows],
        "offset_expression": expression,
        "scale": build_design(scale, variables[1]) if isinstance(scale, str) else scale,
    }


def _read_posterior_se(kind: Any, clusters: int) -> str:
    if kind is None:
        return "sandwich" if clusters > _FEW_CLUSTERS else "mancl-derouen"
    return choose(kind, [k for k in GEE_KINDS if k != "bootstrap"], "posterior_se")


def _read_link(link: Any, family: str) -> str:
    links = FAMILIES[family].links
    link = links[0] if link is None else choose(link, LINKS, "link")
    if link not in links:
        raise ModelError(f"The {family} family has no {link} link. Choose from {listing(links)}.")
    return link


def _read_dispersion(dispersion: Any, family: str) -> float | None:
    if dispersion is not None and not FAMILIES[family].has_dispersion:
        raise ModelError('dispersion= is for family="negative-binomial". Did you mean scale=?')
    return None if dispersion is None else real_number(dispersion, "dispersion", 0, closed=True)


def _read_scale(scale: Any, family: str) -> float | str | None:
    if not FAMILIES[family].has_scale:
        if scale is not None and not (np.isscalar(scale) and scale == 1):
            raise ModelError("An ordinal outcome has no scale. Leave scale= out.")
        return 1.0
    if isinstance(scale, str) and not scale.strip().startswith("~"):
        raise ModelError(f"scale must be a number or a formula such as '~ x', not {scale!r}.")
    return scale if scale is None or isinstance(scale, str) else real_number(scale, "scale", 0)


def _read_offset(offset: Any, frame: pd.DataFrame, used: Array) -> Array:
    if not isinstance(offset, str):
        return as_numbers(column_or_values(frame, offset, "offset"))
    values = np.full(len(frame), np.nan)
    values[used] = as_numbers(read_expression(offset, frame[used], "the offset"))
    return values


def _complete(present: dict[str, Array]) -> Array:
    """The rows that have every variable."""
    complete = np.logical_and.reduce(list(present.values()))
    if not complete.any():
        worst = min(present, key=lambda name: present[name].sum())
        raise DataError(
            f"No row has all of the model's variables: {worst!r} is missing in "
            f"{count(np.sum(~present[worst]), 'row')}. Drop it from the model, or fill it in."
        )
    return complete


def _check_ordinal_design(spec: Spec) -> None:
    design, cuts = spec.design, spec.cuts
    if design.columns[0] != "Intercept":
        raise ModelError("The thresholds take the intercept's place: do not remove it.")
    if len(design.matrix) * cuts * (cuts + len(design.columns)) > _MOST_ORDINAL_CELLS:
        raise ModelError(
            f"With {cuts + 1} categories, rows × thresholds × coefficients passes the limit of "
            f"{_MOST_ORDINAL_CELLS:,}. Merge some categories."
        )

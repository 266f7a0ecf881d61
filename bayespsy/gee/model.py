"""The description of a GEE: checked once, and then immutable."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.bayes.priors import Prior
from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.results.display import table
from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.columns import as_numbers, as_weights
from bayespsy.core.inputs.formula import (
    Design,
    build_design,
    read_expression,
    read_variables,
    works_by_row,
)
from bayespsy.core.inputs.frames import as_frame, column_or_values
from bayespsy.core.inputs.options import choose, count, listing, real_number, whole_number
from bayespsy.core.model import Model
from bayespsy.core.inference.parameters import Layout, Parameter
from bayespsy.core.record import Array
from bayespsy.gee import outcomes, quasi, replication, solver, structures
from bayespsy.gee.correlation import AR1, NotPositiveDefinite
from bayespsy.gee.equations import Reporting
from bayespsy.gee.families import FAMILIES, LINKS, Count
from bayespsy.gee.outcomes import Outcome
from bayespsy.gee.pairs import PairDesign, pair_table
from bayespsy.gee.panel import Panel, group_columns, has_time, read_panel
from bayespsy.gee.posterior import GEEPosterior
from bayespsy.gee.problem import pose, starting_point
from bayespsy.gee.results import GEEFit

if TYPE_CHECKING:
    from bayespsy.core.bayes.builder import Builder

_MOST_ORDINAL_CELLS = 200_000_000


class GEE(Model[GEEFit, GEEPosterior], tag="gee"):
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

    formula: str
    family: str
    link: str
    _panel: Panel
    _outcome: Outcome
    _design: Design
    _weights: Array | None
    _offset: Array | None
    #: What the offset was computed from, if that can be done again for new data.
    _offset_expression: str | None
    _corr: structures.Corr
    _scale: float | Design | None
    _dispersion: float | None
    _posterior_se: str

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
        self._set(formula=formula, family=family, link=_read_link(link, family))
        self._set(_dispersion=_read_dispersion(dispersion, family))
        frame = as_frame(data)
        self._read_rows(frame, groups, time, weights, offset, _read_scale(scale, family), trials)
        self._set(_corr=structures.read_corr(corr, self._panel, frame, self._cuts))
        self._set(_posterior_se=quasi.read_kind(posterior_se, len(self._panel.sizes)))
        self._set(_layout=self._parameters())
        self._set(_priors=read_priors(priors, self._layout, held=("beta",)))
        if time is None and structures.follows_time(self._corr):
            structures.warn_of_guessed_order(self._panel)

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
        return table(pair_table(self._panel, self._design.data))

    def _read_rows(
        self,
        frame: pd.DataFrame,
        groups: Any,
        time: Any,
        weights: Any,
        offset: Any,
        scale: float | str | None,
        trials: Any,
    ) -> None:
        left, terms = outcomes.split_formula(self.formula)
        outcome = outcomes.outcome_columns(left, frame, self.family, trials)
        formulas = [terms, scale] if isinstance(scale, str) else [terms]
        variables = [read_variables(formula, frame) for formula in formulas]
        time = None if time is None else column_or_values(frame, time, "time")
        present = {str(outcome[0].name): outcomes.has_outcome(outcome, self.family)}
        present |= {n: x.notna().to_numpy() for some in variables for n, x in some.items()}
        present |= {} if time is None else {str(time.name): has_time(time)}
        expression = offset if isinstance(offset, str) and works_by_row(offset) else None
        if offset is not None:
            offset = _read_offset(offset, frame, _complete(present))
            present["offset"] = ~np.isnan(offset)
        row_weights = as_weights(frame, weights, used=_complete(present))
        panel = read_panel(group_columns(frame, groups), time, row_weights > 0)
        rows = panel.rows
        in_order = len(rows) == len(frame) and (np.diff(rows) > 0).all()
        variables = [some if in_order else some.iloc[rows] for some in variables]
        self._set(
            _panel=panel,
            _outcome=outcomes.read_outcome([x[row_weights > 0] for x in outcome], self.family),
            _design=build_design(terms, variables[0]),
            _weights=None if weights is None else row_weights[rows],
            _offset=None if offset is None else offset[rows],
            _offset_expression=expression,
            _scale=build_design(scale, variables[1]) if isinstance(scale, str) else scale,
        )
        self._set(_outcome=self._outcome.taken(np.cumsum(row_weights > 0)[rows] - 1))

    def _parameters(self) -> Layout:
        columns = self._design.columns
        if self._cuts:
            _check_ordinal_design(self._design, self._cuts)
            levels = self._outcome.levels
            cuts = [f"threshold[{a}|{b}]" for a, b in zip(levels, levels[1:], strict=False)]
            columns = (*cuts, *columns[1:])
        parameters = [Parameter("beta", {"term": columns})]
        correlation, labels = self._structure
        if correlation.size:
            parameters.append(Parameter("alpha", {"association": labels} if labels else {}))
        if isinstance(self._scale, Design):
            parameters.append(Parameter("log_scale", {"scale_term": self._scale.columns}))
        elif self._scale is None:
            parameters.append(Parameter("scale", {}, "positive"))
        return Layout(tuple(parameters))

    def _changed(self, **fields: Any) -> GEE:
        """The model with another design or correlation, and the default priors."""
        model = self._replace(**fields, _priors=())
        model._set(_layout=model._parameters())
        return model

    @property
    def _cuts(self) -> int:
        """The number of thresholds; zero unless the outcome is ordinal."""
        return max(len(self._outcome.levels) - 1, 0)

    @cached_property
    def _structure(self) -> structures.Structure:
        return structures.build_structure(self._corr, self._panel, self._cuts > 0)

    @cached_property
    def _posed(self) -> tuple[solver.Problem, Reporting]:
        with self._refusals():
            return pose(self)

    @cached_property
    def _root(self) -> GEEFit:
        """The point estimate on which the graph is centred."""
        return self._solve()

    @cached_property
    def _quasi(self) -> quasi.AdjustedQuasiLikelihood:
        return quasi.adjust(self._root)

    def _solve(self, max_iter: int = solver.MAX_ITER, tol: float = solver.TOLERANCE) -> GEEFit:
        tol, max_iter = real_number(tol, "tol", 0), whole_number(max_iter, "max_iter")
        problem, reporting = self._posed
        with self._refusals():
            point, converged = solver.solve(starting_point(problem), tol, max_iter)
        if converged and isinstance(problem.correlation, AR1):
            problem.correlation.refuse_unless_reportable(point.nuisance[0])
        fit = GEEFit(self, reporting.vector(point), converged, None)
        fit.__dict__["_point"] = point
        return fit

    @contextmanager
    def _refusals(self) -> Iterator[None]:
        """Say in the user's terms why the solver gave up."""
        try:
            yield
        except NotPositiveDefinite:
            raise ModelError(
                f"The estimated working correlation ({self._corr_name}) is not positive definite. "
                'Use a simpler one, such as "independence", or a fixed matrix.'
                + " A scale that is fixed too low causes this too."
                * isinstance(self._scale, float)
            ) from None
        except solver.ExactFit:
            raise ModelError(
                "The formula fits the outcome exactly, in all rows or in those that determine a "
                "term of the scale, so there is no scale to estimate. Use fewer terms."
            ) from None

    def _starting_fit(self, seed: np.random.SeedSequence) -> GEEFit:
        return self._root

    def _build(self, builder: Builder) -> None:
        from bayespsy.gee.graph import build_graph

        build_graph(builder, self)

    def _default_priors(self) -> dict[str, Prior]:
        return {"beta": quasi.default_prior(self)}

    def _prior_remarks(self) -> dict[str, str]:
        return {"beta": "(sd 10 on standardised columns; an intercept's is at their means)"}

    def _observed_statistics(self) -> pd.Series:
        return self._replicator.observed()

    def _replicated_statistics(self, vector: Array, rng: np.random.Generator) -> Array:
        return self._replicator.replicated(vector[self._layout.slices["beta"]], rng)

    @cached_property
    def _replicator(self) -> replication.Replicator:
        return replication.Replicator(self._root)

    @property
    def _cells(self) -> int:
        return self._design.matrix.size

    @property
    def _corr_name(self) -> str:
        if isinstance(self._corr, PairDesign):
            return "a design" + " for atanh(ρ)" * (self._corr.link != "identity")
        return self._corr if isinstance(self._corr, str) else "fixed"

    def _title(self) -> str:
        return "GEE"

    def _data_facts(self) -> dict[str, str]:
        sizes, family = self._panel.sizes, f"{self.family}, {self.link} link"
        if self.family == "negative-binomial":
            assert isinstance(variance := self._posed[0].family, Count)
            family += f", dispersion {variance.dispersion:.4g}"
        if isinstance(self._scale, float) and not self._cuts:
            family += f", scale fixed at {self._scale:g}"
        span = f"{sizes.min():,} to " * bool(np.ptp(sizes)) + f"{sizes.max():,}"
        facts = {
            "formula": self.formula,
            "family": family,
            "offset": ""
            if self._offset is None
            else self._offset_expression or "given for each row",
            "correlation": self._corr_name,
            "data": f"{count(sizes.sum(), 'row')} in {count(len(sizes), 'cluster')} of {span}"
            + ", weighted" * (self._weights is not None),
        }
        return {name: fact for name, fact in facts.items() if fact}

    def _notes(self) -> list[str]:
        panel, outcome, correlation = self._panel, self._outcome, self._structure[0]
        dropped, paired = len(panel.index) - len(panel.rows), panel.sizes.max() > 1
        ordered = paired and structures.follows_time(self._corr)
        labelled = panel.time_labels.dtype.kind not in "ifmM"
        notes = {
            f"Outcome {outcome.name!r}: {outcome.coding}.": outcome.coding,
            f"{count(dropped, 'row')} dropped for missing values or zero weight.": dropped,
            "Without time=, a cluster's rows count as consecutive visits, in the frame's order.": (
                ordered and panel.time_name is None
            ),
            f"Lags count steps along {listing(panel.time_labels[:9])}.": ordered and labelled,
            "The AR(1) alpha is the correlation over one day.": (
                isinstance(correlation, AR1) and panel.time_labels.dtype.kind in "mM"
            ),
            "alpha is on the scale of log global odds ratios.": self._cuts and correlation.size,
            "Every cluster has one row, so there is no correlation to estimate.": not paired,
        }
        return [note for note, applies in notes.items() if applies]


def _read_link(link: Any, family: str) -> str:
    links = FAMILIES[family].links
    link = links[0] if link is None else choose(link, LINKS, "link")
    if link not in links:
        raise ModelError(f"The {family} family has no {link} link. Choose from {listing(links)}.")
    return link


def _read_dispersion(dispersion: Any, family: str) -> float | None:
    if dispersion is not None and family != "negative-binomial":
        raise ModelError('dispersion= is for family="negative-binomial". Did you mean scale=?')
    return None if dispersion is None else real_number(dispersion, "dispersion", 0, closed=True)


def _read_scale(scale: Any, family: str) -> float | str | None:
    if family == "ordinal":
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


def _check_ordinal_design(design: Design, cuts: int) -> None:
    if design.columns[0] != "Intercept":
        raise ModelError("The thresholds take the intercept's place: do not remove it.")
    if len(design.matrix) * cuts * (cuts + len(design.columns)) > _MOST_ORDINAL_CELLS:
        raise ModelError(
            f"With {cuts + 1} categories, rows × thresholds × coefficients passes the limit of "
            f"{_MOST_ORDINAL_CELLS:,}. Merge some categories."
        )

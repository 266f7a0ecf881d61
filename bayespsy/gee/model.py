"""The door to generalised estimating equations."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import choose, listing, real_number, whole_number
from bayespsy.core.jobs import Jobs
from bayespsy.core.model import Model
from bayespsy.core.record import fill, replace
from bayespsy.core.results.display import table
from bayespsy.gee.correlations.registry import read_corr
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.root import GEE_KINDS
from bayespsy.gee.estimation.solver import MAX_ITER, TOLERANCE
from bayespsy.gee.families import FAMILIES, LINKS
from bayespsy.gee.inputs.dropout import warn_of_weights_for_dropout
from bayespsy.gee.inputs.pairs import pair_table
from bayespsy.gee.inputs.rows import Roles, read_rows
from bayespsy.gee.results.description import Description
from bayespsy.gee.results.fit import GEEFit
from bayespsy.gee.results.posterior import GEEPosterior, Simulator
from bayespsy.gee.spec import Spec

#: With no more clusters than this, a posterior is matched to Mancl and DeRouen's covariance.
_FEW_CLUSTERS = 50
_MOST_CELLS = 200_000_000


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
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"gamma"``, ``"negative-binomial"``;
        ``"ordinal"``, for which link P(Y ≤ c) = threshold - xβ; or ``"multinomial"``, with a logit
        of each category against the first.
    link
        ``"identity"``, ``"log"``, ``"logit"``, ``"probit"``, ``"cloglog"``, ``"inverse"`` or
        ``"sqrt"``. The default is the identity for Gaussian, the log for counts, the inverse for
        gamma, and the logit otherwise.
    corr
        ``"independence"``, ``"exchangeable"``, ``"ar1"``, ``"toeplitz"``, ``"unstructured"``;
        ``"nested"`` or ``"decay"``, which need ``subgroups``; a fixed matrix over the sorted
        distinct times; or a `CorrelationDesign`.
    time
        The column that places each row: numbers, dates (lags are in days) or an ordered
        categorical (lags are steps). Without it or ``subgroups``, a cluster's rows are
        consecutive visits.
    weights
        A column or an array. A row's working variance is divided by its weight. For inverse
        probabilities of staying in a study, use ``dropout``.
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
    event
        Which of the outcome's two values counts as 1, such as ``"Cured"``.
    subgroups
        The column that divides a cluster, such as the periods of a site. ``"nested"`` has one
        correlation within subgroups and one between them; under ``"decay"`` it falls with lag.
    dropout
        The terms of a logistic model for being seen at a visit, given that the one before was, such
        as ``"C(visit) + treat + previous"``. ``previous`` is the outcome at that visit. Each row is
        weighted by its inverse probability, which corrects for dropout that depends on those terms.
        A missed visit is a row without an outcome, or no row if its covariates follow from the
        cluster or the time.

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
        event: Any = None,
        subgroups: Any = None,
        dropout: str | None = None,
    ) -> None:
        family = choose(family, FAMILIES, "family")
        link, dispersion = _read_link(link, family), _read_dispersion(dispersion, family)
        frame, scale = as_frame(data), _read_scale(scale, family)
        roles = Roles(groups, time, subgroups, weights, offset, trials, scale, dropout)
        rows = read_rows(formula, frame, FAMILIES[family].reader.of_event(event), roles)
        spec = Spec(formula, family, link, dispersion=dispersion, **rows)
        corr = read_corr(corr, spec, frame)
        posterior_se = _read_posterior_se(posterior_se, spec)
        if spec.outcome.levels:
            _check_categorical_design(spec)
        priors = read_priors(priors, Layout((spec.beta,)))
        fill(self, _spec=replace(spec, corr=corr, posterior_se=posterior_se, priors=priors))
        # The working correlation is built here, so that it refuses data that do not suit it.
        correlation = self.inner.estimator.correlation
        if correlation.follows_time and time is None:
            spec.panel.warn_of_guessed_order()
        if spec.weights is not None and dropout is None and not correlation.independent:
            warn_of_weights_for_dropout(spec.panel, spec.weights)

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
        return Jobs(Description(estimator), estimator, graph, Simulator(estimator))

    def _solve(self, max_iter: int = MAX_ITER, tol: float = TOLERANCE) -> GEEFit:
        tol, max_iter = real_number(tol, "tol", 0), whole_number(max_iter, "max_iter")
        return GEEFit(self, self.inner.estimator.solve(max_iter, tol))


def _build(estimator: Estimator, builder: Any) -> None:
    from bayespsy.gee.graph import build

    build(estimator, builder)


def _read_posterior_se(kind: Any, spec: Spec) -> str:
    if kind is None:
        return "sandwich" if len(spec.panel.sizes) > _FEW_CLUSTERS else "mancl-derouen"
    unsuited = ("bootstrap", "model") if spec.dropout else ("bootstrap",)
    return choose(kind, [k for k in GEE_KINDS if k not in unsuited], "posterior_se")


def _read_link(link: Any, family: str) -> str:
    links = FAMILIES[family].links
    link = links[0] if link is None else choose(link, LINKS, "link")
    if link not in links:
        raise ModelError(f"The {family} family has no {link} link. Choose from {listing(links)}.")
    return link


def _read_dispersion(dispersion: Any, family: str) -> float | None:
    if dispersion is not None and not FAMILIES[family].has_dispersion:
        raise ModelError(
            'dispersion= is for family="negative-binomial". Use that family, or leave it out: the '
            "others estimate a scale, which allows for overdispersion."
        )
    return None if dispersion is None else real_number(dispersion, "dispersion", 0, closed=True)


def _read_scale(scale: Any, family: str) -> float | str | None:
    if not FAMILIES[family].has_scale:
        if scale is not None and not (np.isscalar(scale) and scale == 1):
            raise ModelError(f"The {family} family has no scale. Leave scale= out.")
        return 1.0
    if isinstance(scale, str) and not scale.strip().startswith("~"):
        raise ModelError(f"scale must be a number or a formula such as '~ x', not {scale!r}.")
    return scale if scale is None or isinstance(scale, str) else real_number(scale, "scale", 0)


def _check_categorical_design(spec: Spec) -> None:
    if spec.cuts and spec.design.columns[0] != "Intercept":
        raise ModelError("The thresholds take the intercept's place: do not remove it.")
    if spec.nominal and spec.offset is not None:
        raise ModelError("A multinomial outcome has no one predictor to offset. Leave offset= out.")
    if len(spec.design.matrix) * spec.width * spec.beta.size > _MOST_CELLS:
        raise ModelError(
            f"With {spec.width + 1} categories, rows × categories × coefficients passes the limit "
            f"of {_MOST_CELLS:,}. Use fewer terms, or merge some categories."
        )

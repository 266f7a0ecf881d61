"""The door to log-linear models."""

from functools import partial
from typing import Any

from bayespsy.core.bayes.assignments import read_priors
from bayespsy.core.bayes.graph import Graph
from bayespsy.core.bayes.priors import Prior
from bayespsy.core.inputs.options import whole_number
from bayespsy.core.jobs import Jobs
from bayespsy.core.model import Model
from bayespsy.core.record import fill, replace
from bayespsy.loglinear.estimation import solver
from bayespsy.loglinear.estimation.estimator import Estimator
from bayespsy.loglinear.reader import read_scores
from bayespsy.loglinear.results.fit import LogLinearFit, LogLinearPosterior
from bayespsy.loglinear.results.simulator import Simulator
from bayespsy.loglinear.spec import Spec, read_spec

_PRIORS = {"beta": Prior("Normal", mu=0, sigma=20)}


class LogLinear(Model[Spec, LogLinearFit, LogLinearPosterior], tag="loglinear"):
    """A smooth distribution of total scores, whose logarithm is a polynomial in them.

    A fit of degree *d* has the first *d* moments of the observed scores. The parameter ``beta``
    holds the coefficients of orthonormal polynomials. ``fit`` takes the option ``max_iter``.

    Parameters
    ----------
    scores
        One column of totals, or two: the form, then the anchor or the second form. The
        result of ``value_counts()`` is read as frequencies.
    max_score
        The highest possible score, or one for each column.
    min_score, step
        The lowest possible score, and the distance between scores: one number, or one for each
        column.
    covariates
        For ``design="nec"``: a frame with a row for each row of one column of scores. Each
        combination of its values gets a total of its own.
    degrees
        The degree of the polynomial, or one for each column.
    cross
        For two columns, the highest degree of each in their products. With covariates, the
        highest power of the score that multiplies each: a number as it is, and text by its levels.
    weights
        A column's name or an array: how many persons each row stands for. This is how a
        frequency table is given.
    sampling_weights
        In place of ``weights``, each person's inverse probability of selection, on any scale.
        Standard errors, `anova`, AIC and BIC then allow for the weighting.
    priors
        A `Prior` for ``"beta"``.
    internal
        Whether the second score is a part of the first. The pairs of scores that this rules out
        get the probability zero.
    basis
        ``"observed"`` makes the polynomials orthonormal over the observed scores, which is the
        better conditioned. ``"uniform"`` does so over all possible scores, so that
        ``beta`` means the same in every sample. The fitted distribution is the same.

    Examples
    --------
    >>> totals = bp.datasets.load("neat_2pl_p").filter(like="X").sum(axis=1)
    >>> bp.LogLinear(totals, max_score=15, degrees=4).fit().df
    4
    """

    _posterior_type = LogLinearPosterior

    def __init__(
        self,
        scores: Any,
        *,
        max_score: Any,
        degrees: Any,
        cross: Any = (1, 1),
        weights: Any = None,
        sampling_weights: Any = None,
        priors: Any = None,
        internal: bool = False,
        basis: str = "observed",
        min_score: Any = 0,
        step: Any = 1,
        covariates: Any = None,
    ) -> None:
        totals = read_scores(
            scores,
            max_score,
            weights,
            sampling_weights,
            min_score=min_score,
            step=step,
            covariates=covariates,
        )
        spec = read_spec(totals, degrees, cross, internal, basis)
        fill(self, _spec=replace(spec, priors=read_priors(priors, spec.layout)))

    @property
    def degrees(self) -> tuple[int, ...]:
        """The degree in each score."""
        return self._spec.degrees

    @property
    def cross(self) -> tuple[int, ...]:
        """For two scores, the highest degree of each in their products."""
        return self._spec.cross

    @property
    def internal(self) -> bool:
        """Whether the second score is a part of the first."""
        return self._spec.internal

    @property
    def basis(self) -> str:
        """The scores over which the polynomials are orthonormal."""
        return self._spec.basis

    def _assemble(self) -> Jobs[Estimator]:
        spec, estimator = self._spec, Estimator(self._spec)
        build, remarks = partial(_build, estimator), {"beta": "on orthonormal polynomials"}
        simulator = Simulator(estimator)
        graph = Graph(spec.layout, build, _PRIORS.copy, spec.priors, remarks, simulator)
        return Jobs(spec, estimator, graph, simulator, likelihood=estimator)

    def _solve(self, max_iter: int = solver.MAX_ITER) -> LogLinearFit:
        return LogLinearFit(self, self.inner.estimator.solve(whole_number(max_iter, "max_iter")))


def _build(estimator: Estimator, builder: Any) -> None:
    from bayespsy.loglinear.graph import build

    build(estimator, builder)

"""Fits and posteriors of a log-linear model."""

from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError
from bayespsy.core.inference.equations import chunks
from bayespsy.core.record import Array
from bayespsy.core.results.chains import Chains
from bayespsy.core.results.display import table
from bayespsy.core.results.estimate import LikelihoodEstimate
from bayespsy.core.results.fit import LikelihoodFit
from bayespsy.core.results.plotting import Axes
from bayespsy.core.results.posterior import Posterior
from bayespsy.core.results.tables import describe_draws
from bayespsy.loglinear.estimation.estimator import Estimator
from bayespsy.loglinear.estimation.solver import LogLinearEquations
from bayespsy.loglinear.results import plots
from bayespsy.loglinear.scores import Scores, margins
from bayespsy.loglinear.spec import Spec


class LogLinearEstimate(LikelihoodEstimate[Estimator]):
    def solver_equations(self, kind: str) -> LogLinearEquations:
        own = self.estimator
        return LogLinearEquations(own.design, own.rows, own.counts, self.solution.vector)

    def refuse_unless_nested(self, smaller: Any) -> None:
        inner, outer = smaller.estimator.spec, self.estimator.spec
        if not np.array_equal(inner.possible, outer.possible):
            raise ModelError("The fits differ in max_score or internal, so they are not nested.")
        if not set(inner.terms) <= set(outer.terms):
            raise ModelError(
                "Each fit has terms that the other lacks, so they are not nested. Compare their "
                "AIC or BIC."
            )

    def problems(self) -> list[Warning]:
        if self.solution.converged or self.solution.mode:
            return super().problems()
        return [
            ConvergenceWarning(
                "The fit did not converge, so its estimates and errors should not be used. The "
                "table of scores may be too sparse for a maximum to exist: lower degrees or "
                'cross, raise max_iter, or use fit("map").'
            )
        ]


class LogLinearChains(Chains[Estimator]):
    def advice(self) -> list[str]:
        return [
            "A polynomial of high degree is poorly determined over scores that hardly anyone "
            "has. Lower degrees or cross."
        ]


class LogLinearFit(LikelihoodFit[LogLinearEstimate], tag="loglinear-fit"):
    """A smoothed score distribution.

    Examples
    --------
    >>> totals = bp.datasets.load("neat_2pl_p").filter(like="X").sum(axis=1)
    >>> list(bp.LogLinear(totals, max_score=15, degrees=4).fit().frequencies)
    ['observed', 'fitted', 'residual']
    """

    _inner_type = LogLinearEstimate

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """The fitted probability of each score; for two scores, the first by the second."""
        estimator = self.inner.estimator
        return label_scores(estimator.probabilities(self.inner.centre), estimator.spec.scores)

    @property
    def frequencies(self) -> pd.DataFrame:
        """By (form, score): the observed and fitted frequency, and Freeman and Tukey's residual.

        The residual is √n + √(n + 1) - √(4m + 1), for n observed and m fitted. Where the model
        holds it is about standard normal. Sampling weights first divide both by the design effect.
        """
        rows = _observed(self.inner.estimator.spec)
        fitted = _fitted(self.inner.estimator, self.inner.centre)
        effects = np.concatenate(self.inner.estimator.spec.scores.design_effects())
        n, m = rows["observed"] / effects, fitted / effects
        return rows.assign(fitted=fitted, residual=np.sqrt(n) + np.sqrt(n + 1) - np.sqrt(4 * m + 1))

    def plot(self, *, ax: Axes | None = None) -> Axes:  # type: ignore[override]
        """Plot the observed `frequencies` as points and the fitted ones as lines.

        Parameters
        ----------
        ax
            The axes to draw on.

        Examples
        --------
        >>> ax = bp.LogLinear([0, 1, 1, 2, 2, 2, 3], max_score=3, degrees=2).fit().plot()
        """
        return plots.frequencies(self.frequencies, ax)

    def plot_residuals(self, *, ax: Axes | None = None) -> Axes:
        """Plot the Freeman-Tukey residuals in `frequencies`.

        Parameters
        ----------
        ax
            The axes to draw on.

        Examples
        --------
        >>> ax = bp.LogLinear([0, 1, 1, 2, 2, 2, 3], max_score=3, degrees=2).fit().plot_residuals()
        """
        return plots.residuals(self.frequencies, ax)


class LogLinearPosterior(Posterior[LogLinearChains], tag="loglinear-posterior"):
    """Draws of a smoothed score distribution."""

    _inner_type = LogLinearChains

    def frequencies(self, level: float = 0.95) -> pd.DataFrame:
        """By (form, score): the observed frequency, and the fitted one's mean and interval.

        Parameters
        ----------
        level
            The probability inside the intervals.

        Examples
        --------
        >>> model = bp.LogLinear([0, 1, 1, 2, 2, 2, 3] * 20, max_score=3, degrees=2)
        >>> list(model.sample(seed=1).frequencies())
        ['observed', 'fitted', 'lower', 'upper']
        """
        estimator, vectors = self.inner.estimator, self.inner.vectors
        blocks = chunks(len(vectors), estimator.spec.possible.size)
        fitted = np.concatenate([_fitted(estimator, vectors[rows]) for rows in blocks])
        mean, _, lower, upper = describe_draws(fitted, level).values()
        return _observed(estimator.spec).assign(fitted=mean, lower=lower, upper=upper)

    def plot(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:  # type: ignore[override]
        """Plot the observed `frequencies`, and the fitted ones with their credible band.

        Parameters
        ----------
        level
            The probability inside the band.
        ax
            The axes to draw on.

        Examples
        --------
        >>> model = bp.LogLinear([0, 1, 1, 2, 2, 2, 3] * 20, max_score=3, degrees=2)
        >>> ax = model.sample(seed=1).plot()
        """
        return plots.frequencies(self.frequencies(level), ax)


def label_scores(values: Array, scores: Scores) -> pd.Series | pd.DataFrame:
    """A table of probabilities, indexed by the scores."""
    axes = [pd.RangeIndex(n, name=name) for name, n in zip(scores.names, scores.shape, strict=True)]
    if len(axes) == 1:
        return pd.Series(values, axes[0], name="probability")
    return table(values, index=axes[0], columns=axes[1])


def _observed(spec: Spec) -> pd.DataFrame:
    observed = dict(zip(spec.scores.names, map(pd.Series, spec.margins), strict=True))
    return table({"observed": pd.concat(observed, names=["form", "score"])})


def _fitted(estimator: Estimator, vectors: Array) -> Array:
    shares = margins(estimator.probabilities(vectors), len(estimator.spec.degrees))
    return estimator.counts.sum() * np.concatenate(shares, axis=-1)

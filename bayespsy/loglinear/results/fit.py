"""Fits and posteriors of a log-linear model."""

from collections.abc import Iterator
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


class LogLinearEstimate(LikelihoodEstimate[Estimator]):
    def solver_equations(self, kind: str) -> LogLinearEquations:
        own = self.estimator
        return LogLinearEquations(own.design, own.rows, own.counts, self.solution.vector)

    def refuse_unless_nested(self, smaller: Any) -> None:
        inner, outer = smaller.estimator.spec, self.estimator.spec
        if not np.array_equal(inner.possible, outer.possible):
            raise ModelError("The fits differ in max_score or internal, so they are not nested.")
        if not set(inner.terms) <= set(outer.terms) or inner.cross[:1] > outer.cross[:1]:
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


class Smoothed:
    """What a fit and a posterior both offer."""

    inner: Any

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """Each score's fitted probability, or its posterior mean.

        For two scores it is the first by the second, and with covariates the score by their values.
        """
        estimator = self.inner.estimator
        sums = [estimator.probabilities(block).sum(axis=0) for block in self._blocks()]
        return label_scores(np.sum(sums, axis=0) / len(self.inner.vectors), estimator.spec.scores)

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
        return plots.residuals(self._frequencies(self._fitted()), ax)

    def _blocks(self) -> Iterator[Array]:
        vectors, cells = self.inner.vectors, self.inner.estimator.spec.possible.size
        return (vectors[rows] for rows in chunks(len(vectors), cells))

    def _fitted(self) -> Array:
        """Vector by (form, score): the fitted frequencies."""
        estimator, scores = self.inner.estimator, self.inner.estimator.spec.scores
        shares = (margins(estimator.probabilities(x), len(scores.shape)) for x in self._blocks())
        forms = [np.concatenate(each[: len(scores.names)], axis=-1) for each in shares]
        return estimator.counts.sum() * np.concatenate(forms)

    def _frequencies(self, fitted: Array, **interval: Array) -> pd.DataFrame:
        scores, mean = self.inner.estimator.spec.scores, fitted.mean(axis=0)
        forms = zip(scores.names, scores.margins, scores.axes, strict=False)
        counts = {name: pd.Series(margin, axis) for name, margin, axis in forms}
        observed = pd.concat(counts, names=["form", "score"])
        effects = np.concatenate(scores.design_effects()[: len(counts)])
        n, m = observed / effects, mean / effects
        residual = np.sqrt(n) + np.sqrt(n + 1) - np.sqrt(4 * m + 1)
        return table({"observed": observed, "fitted": mean, **interval, "residual": residual})


class LogLinearFit(Smoothed, LikelihoodFit[LogLinearEstimate], tag="loglinear-fit"):
    """A smoothed score distribution.

    Examples
    --------
    >>> totals = bp.datasets.load("neat_2pl_p").filter(like="X").sum(axis=1)
    >>> list(bp.LogLinear(totals, max_score=15, degrees=4).fit().frequencies)
    ['observed', 'fitted', 'residual']
    """

    _inner_type = LogLinearEstimate

    @property
    def frequencies(self) -> pd.DataFrame:
        """By (form, score): the observed and fitted frequency, and Freeman and Tukey's residual.

        The residual is √n + √(n + 1) - √(4m + 1), for n observed and m fitted. Where the model
        holds it is about standard normal. Sampling weights first divide both by the design effect.
        """
        return self._frequencies(self._fitted())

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


class LogLinearPosterior(Smoothed, Posterior[LogLinearChains], tag="loglinear-posterior"):
    """Draws of a smoothed score distribution."""

    _inner_type = LogLinearChains

    def frequencies(self, level: float = 0.95) -> pd.DataFrame:
        """By (form, score): the observed frequency, and the fitted one's mean and interval.

        ``residual`` is Freeman and Tukey's, from that mean.

        Parameters
        ----------
        level
            The probability inside the intervals.

        Examples
        --------
        >>> model = bp.LogLinear([0, 1, 1, 2, 2, 2, 3] * 20, max_score=3, degrees=2)
        >>> list(model.sample(seed=1).frequencies())
        ['observed', 'fitted', 'lower', 'upper', 'residual']
        """
        fitted = self._fitted()
        draws = describe_draws(fitted, level)
        return self._frequencies(fitted, lower=draws["lower"], upper=draws["upper"])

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
    axes = scores.axes
    if len(axes) == 1:
        return pd.Series(values, axes[0], name="probability")
    return table(values, index=axes[0], columns=axes[1])

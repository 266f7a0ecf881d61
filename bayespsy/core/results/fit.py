"""Point estimates. A fit is a model and a vector of parameters; the rest is derived."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from bayespsy.core.inference.resampling import bootstrap, read_resampling
from bayespsy.core.inference.solution import Solution
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.jobs import PublicModel
from bayespsy.core.record import saved
from bayespsy.core.results import plotting
from bayespsy.core.results.chains import Chains
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.results.estimate import Estimate, LikelihoodEstimate
from bayespsy.core.results.plotting import Axes
from bayespsy.core.results.tables import select_parameters, wald_table
from bayespsy.core.storage.files import Saved

InnerT = TypeVar("InnerT", bound=Estimate[Any] | Chains[Any])
EstimateT = TypeVar("EstimateT", bound=Estimate[Any])
LikelihoodEstimateT = TypeVar("LikelihoodEstimateT", bound=LikelihoodEstimate[Any])


class Result(Displayed, Saved, Generic[InnerT]):
    """What a fit and a posterior share. ``model`` is the model that gave them."""

    model: PublicModel = saved("model")
    _solution: Solution = saved("solution")

    _inner_type: ClassVar[Any]

    @cached_property
    def inner(self) -> InnerT:
        """For the package's own use, and no part of the public interface."""
        model, *fields = self.__getstate__().values()
        return self._inner_type(model.inner, *fields)

    def _title(self) -> str:
        return self.inner.title()

    def _notes(self) -> list[str]:
        return self.inner.notes()


class Fit(Result[EstimateT]):
    """A point estimate with its standard errors."""

    @property
    def converged(self) -> bool:
        """Whether the solver reached its answer. If not, the estimates should not be used."""
        return self._solution.converged

    @property
    def method(self) -> str:
        """``"ml"`` or ``"map"``."""
        return "ml" if self._solution.mode is None else "map"

    @property
    def params(self) -> pd.Series:
        """The estimates, by (parameter, label)."""
        return pd.Series(self._solution.vector.copy(), self.inner.layout.index, name="estimate")

    @property
    def nobs(self) -> float:
        """The number of observations used."""
        raise NotImplementedError

    def cov(self, kind: str | None = None, **resampling: Any) -> pd.DataFrame:
        """The covariance of the estimates. The arguments are those of `se`.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().cov("sandwich").shape
        (60, 60)
        """
        index = self.inner.layout.index[self.inner.covered]
        return table(self.inner.reported_covariance(kind, **resampling), index=index, columns=index)

    def se(self, kind: str | None = None, **resampling: Any) -> pd.Series:
        """The standard errors. One that would mean nothing is NaN, and the summary says why.

        Parameters
        ----------
        kind
            ``"model"``, ``"sandwich"``, ``"jackknife"``, ``"jackknife-one-step"``,
            ``"jackknife-approx"`` or ``"bootstrap"``; for GEE also ``"mancl-derouen"``,
            ``"kauermann-carroll"`` or ``"fay-graubard"``. The default is ``"sandwich"`` for GEE
            and under sampling weights, and ``"model"`` otherwise. For a MAP fit the default is
            the Laplace approximation.
        **resampling
            For the kinds that refit: ``replications`` (500) and ``seed`` for the bootstrap;
            ``n_jobs``, a Dask ``client`` and ``progress`` for it and for the jackknife.

        Examples
        --------
        >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p")).fit()
        >>> print(fit.se()["a", "X01"].round(3))
        0.211
        """
        variances = np.full(len(self._solution.vector), np.nan)
        variances[self.inner.covered] = self.inner.variances(kind, **resampling)
        return pd.Series(np.sqrt(np.maximum(variances, 0)), self.inner.layout.index, name="se")

    def summary(
        self, se: str | None = None, level: float = 0.95, **resampling: Any
    ) -> pd.DataFrame:
        """The estimates with their errors, Wald intervals and tests against zero.

        Parameters
        ----------
        se
            The kind of standard error, as in `se`.
        level
            The coverage of the intervals.
        **resampling
            As in `se`.

        Examples
        --------
        >>> list(bp.IRT(bp.datasets.load("neat_2pl_p")).fit().summary())
        ['estimate', 'se', 'lower', 'upper', 'z', 'p']
        """
        rows = wald_table(self.params, self.se(se, **resampling), level)
        return table(rows, self.inner.summary_notes(self.inner.kind(se)))

    def bootstrap(
        self, replications: int = 500, seed: Any = None, **resampling: Any
    ) -> pd.DataFrame:
        """Refit to resampled persons or clusters: one row a replication, NaN if it failed.

        Parameters
        ----------
        replications, seed, **resampling
            As in `se`.

        Examples
        --------
        >>> bp.IRT(bp.datasets.load("neat_2pl_p")).fit().bootstrap(10, seed=1).shape
        (10, 60)
        """
        settings = read_resampling(resampling | {"replications": replications, "seed": seed})
        with limited_threads():
            replicates = bootstrap(self.inner.equations("bootstrap"), settings)
        return table(replicates, columns=self.inner.layout.index[self.inner.covered])

    def plot(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        se: str | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the estimates with their intervals.

        Parameters
        ----------
        parameters
            The names of the parameters to show; by default all.
        se, level
            As in `summary`.
        ax
            The axes to draw on.

        Examples
        --------
        >>> ax = bp.IRT(bp.datasets.load("neat_2pl_p")).fit().plot()
        """
        rows = select_parameters(self.summary(se, level), parameters)
        return plotting.forest({"fit": rows}, ax, f"estimate and {100 * level:g}% interval")

    def _facts(self) -> dict[str, str]:
        learnt = self._solution.mode.hyperparameters if self._solution.mode else {}
        facts = self.inner.jobs.description.facts() | {n: f"{x:.4g}" for n, x in learnt.items()}
        return facts | {"converged": "yes" if self.converged else "NO"}

    def _shown(self) -> pd.DataFrame:
        return self.summary()


class LikelihoodFit(Fit[LikelihoodEstimateT]):
    """A point estimate of a model that has a likelihood."""

    @property
    def nobs(self) -> float:
        """The number of persons, each counted by its weight."""
        n = float(self.inner.likelihood.counts.sum())
        return round(n) if n.is_integer() or self.inner.likelihood.sampled else n

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates."""
        return self.inner.loglik

    @property
    def df(self) -> int:
        """The number of free parameters."""
        return self.inner.likelihood.df

    @property
    def aic(self) -> float:
        """Akaike's criterion. Sampling weights multiply its penalty by the design effect."""
        return -2 * self.loglik + 2 * self.inner.effective_df

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with its penalty raised as that of `aic` is."""
        return float(-2 * self.loglik + np.log(self.nobs) * self.inner.effective_df)

    def _facts(self) -> dict[str, str]:
        criteria = f"(df {self.df}, AIC {self.aic:.2f}, BIC {self.bic:.2f})"
        if self.inner.likelihood.sampled:
            criteria += f", weighted; design effect {self.inner.effective_df / self.df:.2f}"
        return super()._facts() | {"log-likelihood": f"{self.loglik:.3f} {criteria}"}

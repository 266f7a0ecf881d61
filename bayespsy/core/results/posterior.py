"""Posteriors. The draws are kept as plain arrays, and handed to ArviZ on request."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import pandas as pd

from bayespsy.core.inference.solution import Draws
from bayespsy.core.inputs.options import count, generator
from bayespsy.core.record import saved
from bayespsy.core.results import plotting
from bayespsy.core.results.chains import Chains
from bayespsy.core.results.checks.diagnosis import Diagnosis, verdict
from bayespsy.core.results.checks.loo import Loo, leave_one_out
from bayespsy.core.results.checks.predictive import PredictiveCheck, check_predictions
from bayespsy.core.results.display import table
from bayespsy.core.results.fit import Result
from bayespsy.core.results.plotting import Axes
from bayespsy.core.results.tables import describe_draws, select_parameters

ChainsT = TypeVar("ChainsT", bound=Chains[Any])


class Posterior(Result[ChainsT]):
    """Draws from a model's posterior."""

    _draws: Draws = saved("draws")

    _inner_type: ClassVar[Any] = Chains

    @cached_property
    def idata(self) -> Any:
        """The draws, in the container that the installed ArviZ takes."""
        from bayespsy.core.bayes.compat import to_idata

        draws = self._draws
        return to_idata(draws.layout, draws.values, {"sample_stats": draws.copied_stats()})

    def to_arviz(self, seed: Any = None, *, progress: bool | None = None) -> Any:
        """The `idata` with the groups that ArviZ's LOO, predictive plots and sensitivity need.

        Those are ``observed_data``, ``log_likelihood``, ``log_prior`` and
        ``posterior_predictive``. A row of whole weight w appears w times. A group that cannot
        apply, as with fractional weights or a GEE, is left out with a warning that says why.

        Parameters
        ----------
        seed
            Makes the predicted responses repeatable.
        progress
            Whether to show progress.

        Examples
        --------
        >>> posterior.to_arviz(seed=1)["posterior_predictive"]["responses"].shape
        (4, 1000, 400, 5)
        """
        from bayespsy.core.bayes.export import to_arviz

        jobs, vectors, rng = self.inner.jobs, self.inner.vectors, generator(seed)
        return to_arviz(jobs.graph, jobs.likelihood, self._draws, vectors, rng, progress)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws: one row for each (chain, draw) and one column for each (parameter, label)."""
        index = pd.MultiIndex.from_product(
            map(range, self._draws.values.shape[:2]), names=["chain", "draw"]
        )
        return table(self._draws.flat, index=index, columns=self._draws.layout.index)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Means, standard deviations and equal-tailed intervals, with ArviZ's diagnostics.

        Parameters
        ----------
        level
            The probability inside the intervals.

        Examples
        --------
        >>> list(posterior.summary())
        ['mean', 'sd', 'lower', 'upper', 'ess_bulk', 'ess_tail', 'r_hat']
        """
        columns = describe_draws(self._draws.flat, level) | self.inner.convergence
        return table(columns, self._notes(), index=self._draws.layout.index)

    def diagnose(self) -> Diagnosis:
        """Say whether the draws can be trusted and, if not, what is wrong and what to try.

        Examples
        --------
        >>> posterior.diagnose().ok
        True
        """
        return self.inner.diagnose()

    def loo(self, progress: bool | None = None) -> Loo:
        """Leave-one-person-out cross-validation, by Pareto-smoothed importance sampling.

        Parameters
        ----------
        progress
            Whether to show progress.

        Examples
        --------
        >>> posterior.loo().elpd < 0
        True
        """
        by_chain = self.inner.vectors.reshape(*self._draws.values.shape[:2], -1)
        return leave_one_out(self.model, by_chain, self.inner.convergence["ess_bulk"], progress)

    def predictive_check(
        self, draws: int = 500, seed: Any = None, progress: bool | None = None
    ) -> PredictiveCheck:
        """Simulate data from the posterior, and lay their statistics beside the observed ones.

        Parameters
        ----------
        draws
            The number of data sets to simulate.
        seed
            Makes them repeatable.
        progress
            Whether to show progress.

        Examples
        --------
        >>> list(posterior.predictive_check(draws=50, seed=1).table)
        ['observed', 'expected', 'lower', 'upper', 'p']
        """
        vectors = self.inner.thinned(draws)
        return check_predictions("Posterior", self.inner.jobs, vectors, generator(seed), progress)

    def plot(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the posterior means with their intervals.

        Parameters
        ----------
        parameters
            The names of the parameters to show; by default all.
        level
            The probability inside the intervals.
        ax
            The axes to draw on.

        Examples
        --------
        >>> ax = posterior.plot()
        """
        rows = select_parameters(self.summary(level), parameters)
        return plotting.forest({"posterior": rows}, ax, f"mean and {100 * level:g}% interval")

    def _facts(self) -> dict[str, str]:
        chains, draws = self._draws.values.shape[:2]
        sampled = {"draws": f"{count(chains, 'chain')} of {draws:,}"}
        if self._draws.weighting is not None:
            sampled = {"draws": f"{chains * draws:,}, resampled by their weights"}
        return (
            self.inner.jobs.facts(self._draws.given)
            | sampled
            | {"diagnosis": verdict(self.diagnose())}
        )

    def _shown(self) -> pd.DataFrame:
        sizes = ["ess_bulk", "ess_tail"]
        rows = self.summary()
        if self._draws.weighting is not None:
            # There are no chains, and the diagnosis gives the one effective size.
            return rows.drop(columns=[*sizes, "r_hat"])
        return rows.assign(**{name: rows[name].round().astype("Int64") for name in sizes})

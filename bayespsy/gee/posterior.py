"""Draws from a GEE's adjusted quasi-posterior."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.inference import covariance
from bayespsy.core.results.display import table
from bayespsy.core.errors import ModelError
from bayespsy.core.record import Array
from bayespsy.core.results.checks.diagnosis import Diagnosis
from bayespsy.core.inference.resampling import read_resampling
from bayespsy.core.results.posterior import Posterior
from bayespsy.core.results.tables import describe_draws
from bayespsy.gee import quasi
from bayespsy.gee.effects import Effects
from bayespsy.gee.quantities import Quantity

if TYPE_CHECKING:
    from bayespsy.gee.model import GEE
    from bayespsy.gee.results import GEEFit

#: A table with many rows is computed from fewer draws, so that it holds no more values than this.
_MOST_VALUES = 50_000_000


class GEEPosterior(Effects, Posterior, tag="gee-posterior"):
    """Draws of the coefficients under their priors and an adjusted quasi-likelihood.

    This is no generative model's posterior. Its centre is the GEE estimate and its spread a robust
    covariance, so it can be trusted only as far as those can.

    Examples
    --------
    >>> model = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", family="binomial")
    >>> model.sample(seed=1).ratios().shape
    (2, 4)
    """

    model: GEE
    _fit: GEEFit

    def bayesian_bootstrap(
        self, replications: int = 1000, seed: Any = None, level: float = 0.95, **resampling: Any
    ) -> pd.DataFrame:
        """Check the posterior against refits with Dirichlet weights on the clusters (Rubin 1981).

        The bootstrap has no prior and no quasi-likelihood. A ``shift`` (in posterior sds) far from
        0, or an ``sd_ratio`` far from 1, means that those shape the posterior. With few clusters
        the bootstrap is itself too narrow.

        Parameters
        ----------
        replications, seed
            The number of refits, and what makes them repeatable.
        level
            The probability inside the intervals.
        **resampling
            ``n_jobs``, a Dask ``client`` and ``progress``.

        Returns
        -------
        DataFrame
            By coefficient: the bootstrap's ``mean``, ``sd``, ``lower`` and ``upper``, and then
            ``posterior_mean``, ``posterior_sd``, ``shift`` and ``sd_ratio``.

        Examples
        --------
        >>> model = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", family="binomial")
        >>> model.sample(seed=1).bayesian_bootstrap(50, seed=1).shape
        (2, 8)
        """
        if not self._fit.converged:
            raise ModelError("The estimating equations have no root, so there is nothing to refit.")
        settings = read_resampling(resampling | {"replications": replications, "seed": seed})
        refits = covariance.bootstrap(self._fit._equations("bootstrap"), settings, bayesian=True)
        own, p = self._flat[:, self._layout.slices["beta"]], len(self._fit.coef)
        rows = describe_draws(covariance.without_failures(refits)[:, :p], level)
        mean, sd = own.mean(axis=0), own.std(axis=0, ddof=1)
        rows |= {"posterior_mean": mean, "posterior_sd": sd}
        rows |= {"shift": (rows["mean"] - mean) / sd, "sd_ratio": rows["sd"] / sd}
        return table(rows, index=self.model._layout.index[:p])

    def diagnose(self) -> Diagnosis:
        diagnosis = super().diagnose()
        if self.model._quasi.adjusted:
            return diagnosis
        return diagnosis._replace(problems=(quasi.UNADJUSTED, *diagnosis.problems))

    @cached_property
    def _coefficients(self) -> Array:
        """The draws in the solver's coordinates."""
        beta = self._flat[:, self._layout.slices["beta"]]
        return np.linalg.solve(self.model._posed[1].mean, beta.T).T

    def _values(self, quantity: Quantity) -> Array:
        total = sum(quantity.back(quantity.at(beta)) for beta in self._coefficients)
        return np.asarray(total) / len(self._coefficients)

    def _intervals(self, quantity: Quantity, level: float, **options: Any) -> pd.DataFrame:
        if options:
            raise ModelError(
                f"A posterior's intervals come from its draws: drop {', '.join(options)}."
            )
        draws = self._coefficients
        draws = draws[:: max(len(draws) * len(quantity.index) // _MOST_VALUES, 1)]
        if len(draws) < min(200, len(self._coefficients)):
            raise ModelError(
                "There are too many rows to hold their draws. Predict fewer at a time."
            )
        values = np.array([quantity.back(quantity.at(beta)) for beta in draws])
        return table(describe_draws(values, level), quantity.notes, index=quantity.index)

    def _advice(self) -> list[str]:
        if not np.any(self._sample_stats.get("diverging", 0)) or not self._nears_the_edge():
            return []
        if self.model._cuts:
            return ["The sampler diverges where two thresholds meet. Merge the rare category."]
        return [
            f"With the {self.model.link} link some means come near the edge of their range, where "
            "the density drops to zero and the sampler diverges; a higher target_accept will not "
            "cure that. Use the family's default link, and marginal_contrast() for a difference "
            "or a ratio."
        ]

    def _nears_the_edge(self) -> bool:
        """Whether draws that are moved twice as far from their mean leave the range."""
        problem, bent = self.model._posed[0], self.model._quasi
        centre, basis = self._coefficients.mean(axis=0), self.model._posed[1].mean
        further = (2 * self._coefficients - centre)[:: max(len(self._coefficients) // 200, 1)]
        moved = bent.peak + (further @ basis.T - bent.centre) @ bent.bend.T
        return any(problem.at(beta) is None for beta in (*further, *moved))

    def _notes(self) -> list[str]:
        nature = (
            "This is an adjusted quasi-likelihood's posterior, not a generative model's: its "
            f"spread is matched to the {self.model._posterior_se} covariance."
        )
        return [nature] * self.model._quasi.adjusted + super()._notes()

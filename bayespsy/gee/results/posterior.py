"""Draws from a GEE's adjusted quasi-posterior, and replicated data for predictive checks."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import pair_index
from bayespsy.core.inference.resampling import bootstrap, read_resampling, without_failures
from bayespsy.core.inputs.options import quote
from bayespsy.core.record import Array, Record, replace
from bayespsy.core.results.chains import Chains
from bayespsy.core.results.checks.diagnosis import Diagnosis
from bayespsy.core.results.display import table
from bayespsy.core.results.posterior import Posterior
from bayespsy.core.results.tables import describe_draws
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.estimation.quasi import UNADJUSTED
from bayespsy.gee.results import problems
from bayespsy.gee.results.checks import Checks
from bayespsy.gee.results.effects import Effects
from bayespsy.gee.results.findings import GEEFindings
from bayespsy.gee.results.quantities.base import Quantity
from bayespsy.gee.spec import Spec

#: A table with many rows is computed from fewer draws, so that it holds no more values than this.
_MOST_VALUES = 50_000_000
_MOST_LEVELS, _MOST_TIMES, _MOST_GROUPINGS = 6, 20, 4


class GEEChains(GEEFindings, Chains[Estimator]):
    def diagnose(self) -> Diagnosis:
        diagnosis = super().diagnose()
        if self.estimator.quasi.adjusted:
            return diagnosis
        return replace(diagnosis, problems=(UNADJUSTED, *diagnosis.problems))

    @cached_property
    def coefficients(self) -> Array:
        """The coefficients of `vectors`, in the solver's coordinates."""
        beta = self.layout.split(self.vectors)["beta"]
        return np.linalg.solve(self.estimator.problem.basis, beta.T).T

    def intervals(self, quantity: Quantity, level: float, **options: Any) -> pd.DataFrame:
        if quantity.correction != "none":
            raise ModelError("A posterior has no p-values to correct: drop correction.")
        if options:
            raise ModelError(
                f"A posterior's intervals come from its draws: drop {', '.join(options)}."
            )
        draws = self.coefficients
        draws = draws[:: max(len(draws) * len(quantity.index) // _MOST_VALUES, 1)]
        if len(draws) < min(200, len(self.coefficients)):
            raise ModelError(
                "There are too many rows to hold their draws. Predict fewer at a time."
            )
        values = np.array([quantity.back(quantity.at(beta)) for beta in draws])
        return table(describe_draws(values, level), quantity.notes, index=quantity.index)

    def advice(self) -> list[str]:
        if not np.any(self.draws.sample_stats.get("diverging", 0)) or not self._nears_the_edge():
            return []
        if self.estimator.spec.cuts:
            return ["The sampler diverges where two thresholds meet. Merge the rare category."]
        return [
            f"With the {self.estimator.spec.link} link some means come near the edge of their "
            "range, where the density drops to zero and the sampler diverges; a higher "
            "target_accept will not cure that. Use the log link, or for probabilities the logit, "
            "and marginal_contrast() for a difference or a ratio."
        ]

    def _nears_the_edge(self) -> bool:
        """Whether draws that are moved twice as far from their mean leave the range."""
        problem, bent = self.estimator.problem, self.estimator.quasi
        centre, basis = self.coefficients.mean(axis=0), problem.basis
        further = (2 * self.coefficients - centre)[:: max(len(self.coefficients) // 200, 1)]
        moved = bent.peak + (further @ basis.T - bent.centre) @ bent.bend.T
        return any(problem.at(beta) is None for beta in (*further, *moved))

    def notes(self) -> list[str]:
        nature = (
            "This is an adjusted quasi-likelihood's posterior, not a generative model's: its "
            f"spread is matched to the {self.estimator.spec.posterior_se} covariance."
        )
        weights = problems.of_weights(self.spec, self.estimator.problem.staying)
        notes = [*super().notes(), *map(str, weights)]
        return [nature, *notes] if self.estimator.quasi.adjusted else notes


class GEEPosterior(Effects, Checks, Posterior[GEEChains], tag="gee-posterior"):
    """Draws of the coefficients under their priors and an adjusted quasi-likelihood.

    This is no generative model's posterior. Its centre is the GEE estimate and its spread a robust
    covariance, so it can be trusted only as far as those can.

    Examples
    --------
    >>> model = bp.GEE("resp ~ smoke", bp.datasets.load("ohio"), groups="id", family="binomial")
    >>> model.sample(seed=1).ratios().shape
    (2, 4)
    """

    _inner_type = GEEChains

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
        if not self._solution.converged:
            raise ModelError("The estimating equations have no root, so there is nothing to refit.")
        settings = read_resampling(resampling | {"replications": replications, "seed": seed})
        root = self.inner.root
        refits = bootstrap(root.equations("bootstrap"), settings, bayesian=True)
        own, p = self.inner.layout.split(self.inner.vectors)["beta"], len(root.point.beta)
        rows = describe_draws(without_failures(refits)[:, :p], level)
        mean, sd = own.mean(axis=0), own.std(axis=0, ddof=1)
        rows |= {"posterior_mean": mean, "posterior_sd": sd}
        rows |= {"shift": (rows["mean"] - mean) / sd, "sd_ratio": rows["sd"] / sd}
        return table(rows, index=self.inner.layout.index[:p])


class Simulator(Record):
    """The mean outcome by time, and by time within each level of the formula's factors.

    A GEE has no distribution to simulate from. A replicate is the mean at the drawn coefficients
    plus the fit's own residuals, rescaled to that mean, with each cluster's sign drawn at random.
    That keeps whatever dependence the clusters have, so the check is of the model for the mean
    alone.
    """

    estimator: Estimator

    @cached_property
    def _averages(self) -> tuple[sparse.csr_array, pd.MultiIndex]:
        """The matrix that averages the visits of each cell, and the cells' labels."""
        problem = self.estimator.problem
        weights = problem.shares[:: problem.clusters.width]
        averages, names, labels, seen = [], [], [], np.flatnonzero(weights)
        for name, (cell, cell_labels) in _cells(self.estimator.spec).items():
            present, cell = np.unique(cell[seen], return_inverse=True)
            shares = weights[seen] / np.bincount(cell, weights[seen])[cell]
            averages.append(sparse.csr_array((shares, (cell, seen)), (len(present), len(weights))))
            own = [cell_labels[i] for i in present]
            if self.estimator.spec.nominal:
                own = [f"{x}: {level}" for x in own for level in self.estimator.spec.outcome.levels]
            names += [name] * len(own)
            labels += own
        return sparse.vstack(averages), pair_index(names, labels, ("statistic", "label"))

    def observed(self) -> pd.Series:
        return pd.Series(self._means(self.estimator.problem.y), self._averages[1])

    def replicated(self, vector: Array, rng: np.random.Generator) -> Array:
        problem, cuts = self.estimator.problem, self.estimator.spec.cuts
        residuals = self.estimator.root(self.estimator.start()).point.pearson
        signs = problem.clusters.spread(rng.choice([-1.0, 1.0], len(problem.clusters)))
        drawn = problem.at(np.linalg.solve(problem.basis, vector[: len(problem.basis)]))
        if drawn is None:
            return np.full(len(self._averages[1]), np.nan)
        errors = signs * residuals * np.sqrt(problem.family.variance(drawn.mean))
        ends = (1, cuts + 1) if cuts else problem.family.range
        return np.clip(self._means(drawn.mean + errors), *ends)

    def _means(self, rows: Array) -> Array:
        """Each cell's mean. That of categories is of their number from 1, or if nominal of each."""
        cuts = self.estimator.spec.cuts
        if self.estimator.spec.nominal:
            return (self._averages[0] @ self.estimator.problem.family.outcomes(rows)).ravel()
        return self._averages[0] @ (1 + (1 - rows).reshape(-1, cuts).sum(axis=1) if cuts else rows)


def _cells(spec: Spec) -> dict[str, tuple[Array, list[str]]]:
    """For each statistic, each row's cell and the cells' labels. Many times are binned."""
    panel = spec.panel
    time, names = panel.time_name or "visit", panel.time_labels
    runs = np.array_split(np.arange(len(names)), len(names) if len(names) <= _MOST_TIMES else 10)
    period = np.repeat(np.arange(len(runs)), [len(run) for run in runs])[panel.times]
    periods = [" to ".join(names[np.unique(run[[0, -1]])].astype(str)) for run in runs]
    cells = {f"mean by {time}": (period, periods)}
    for name, column in spec.design.data.items():
        level, levels = pd.factorize(column, sort=True)
        if name != time and len(levels) <= _MOST_LEVELS and len(cells) <= _MOST_GROUPINGS:
            groups = [x if isinstance(x, str) else quote(x) for x in levels]
            labels = [f"{group}, {when}" for group in groups for when in periods]
            cells[f"mean by {name} and {time}"] = (level * len(periods) + period, labels)
    return cells

"""Test the number of classes by a parametric bootstrap (McLachlan 1987)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.parallel import run_tasks
from bayespsy.core.inference.protocols import same_outcomes
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inference.weighted import refuse_sampled
from bayespsy.core.inputs.options import (
    count,
    seed_sequence,
    whole_number,
)
from bayespsy.core.inputs.responses import distinct_patterns
from bayespsy.core.model import from_spec
from bayespsy.core.record import Array, replace, saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.storage.files import Saved
from bayespsy.mixture.estimation.likelihood import Sample
from bayespsy.mixture.estimation.search import search
from bayespsy.mixture.model import RaschMixture, solve
from bayespsy.mixture.results.fit import MixtureFit
from bayespsy.mixture.results.simulator import draw_patterns

_STARTS = 10


class BootstrapTest(Displayed, Saved, tag="bootstrap-test"):
    """A likelihood ratio, and its distribution if the smaller number of classes is right.

    Attributes
    ----------
    classes
        The two numbers of classes.
    statistic
        Twice the difference of their log-likelihoods.
    replicates
        The same for each simulated data set.
    starts
        The number of random starts of each refit.

    Examples
    --------
    >>> fit = bp.RaschMixture(bp.simulate_mixture("rost2", 200, seed=1).responses, 1).fit()
    >>> bp.bootstrap_lrt(fit, replications=4, starts=2, seed=1).classes
    (1, 2)
    """

    classes: tuple[int, int] = saved("classes")
    statistic: float = saved("statistic")
    replicates: Array = saved("replicates")
    starts: int = saved("starts")

    @property
    def p(self) -> float:
        """The share of the data sets, the observed one among them, with a statistic as large."""
        reached = np.sum(self.replicates >= self.statistic - 1e-6)
        return float((1 + reached) / (1 + len(self.replicates)))

    @property
    def table(self) -> pd.DataFrame:
        """One row: ``statistic``, the ``critical`` value at 5%, ``p`` and its Monte Carlo error."""
        row = {
            "statistic": self.statistic,
            "critical": np.quantile(self.replicates, 0.95, method="weibull"),
            "p": self.p,
            "p_mcse": np.sqrt(self.p * (1 - self.p) / len(self.replicates)),
        }
        return table([row], index=pd.Index(["{} against {}".format(*self.classes)], name="classes"))

    def _title(self) -> str:
        return "Bootstrap likelihood-ratio test"

    def _facts(self) -> dict[str, str]:
        return {
            "replications": f"{len(self.replicates):,}, each from {count(self.starts, 'start')}"
        }

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        if self.statistic > self.replicates.max():
            return ["No replication reached the statistic: p is the least that so many can give."]
        return []


def bootstrap_lrt(
    fit: MixtureFit,
    larger: MixtureFit | None = None,
    *,
    replications: int = 99,
    starts: int | None = None,
    seed: Any = None,
    n_jobs: int = 1,
    client: Any = None,
    progress: bool | None = None,
) -> BootstrapTest:
    """Test a mixture against one with a class more, by simulating data from it.

    Parameters
    ----------
    fit
        The fit with k classes.
    larger
        The same model fitted with more classes. By default it is fitted here, with k + 1.
    replications
        The number of data sets to simulate. The least p is ``1 / (replications + 1)``.
    starts
        The random starts of each fit: as many as ``larger`` had, or 10 without it. Simulated data
        that are searched less thoroughly than the real data make p too small.
    seed
        Makes the test repeatable, with any number of workers.
    n_jobs, client, progress
        Run the replications in parallel, here or on a Dask cluster, and show progress.

    Returns
    -------
    BootstrapTest
        With ``statistic``, ``p``, ``replicates`` and ``table``.

    Examples
    --------
    >>> fit = bp.RaschMixture(bp.simulate_mixture("rost2", 200, seed=1).responses, 1).fit()
    >>> bp.bootstrap_lrt(fit, replications=9, starts=2, seed=1).p
    0.1
    """
    _refuse_unless_comparable(fit, larger)
    if starts is None:
        starts = _STARTS if larger is None else max(len(larger.starts), 2)
    starts, null = whole_number(starts, "starts"), fit.inner.estimator
    first, *seeds = seed_sequence(seed).spawn(1 + whole_number(replications, "replications"))
    if larger is None:
        with limited_threads():
            wider = from_spec(RaschMixture, null.changed(k=null.k + 1, priors=()))
            larger = solve(wider, starts=starts, seed=first, progress=False)
    statistic = 2 * (larger.loglik - fit.loglik)
    if statistic < -1e-3 or not (fit.converged and larger.converged):
        message = "A fit has not reached its maximum, so the test should not be used."
        warn(ConvergenceWarning(f"{message} Raise starts or max_iter."))
    x, k = null.point(fit.inner.centre), larger.inner.estimator.k
    replicate = partial(_replicate, null.sample, x, k, starts)
    where = {"n_jobs": n_jobs, "client": client, "progress": progress}
    ratios, converged = np.transpose(run_tasks(replicate, seeds, "Bootstrap test", **where))
    if failed := int((converged == 0).sum()):
        message = f"{failed} of {len(ratios)} replications did not converge, so p may be inexact."
        warn(ConvergenceWarning(message))
    return BootstrapTest((null.k, k), max(statistic, 0.0), ratios.copy(), starts)


def _replicate(
    sample: Sample, x: Array, k: int, starts: int, seed: np.random.SeedSequence
) -> tuple[float, bool]:
    """The statistic of one simulated data set. Extreme scorers cancel out of it."""
    rng = np.random.default_rng(seed)
    patterns, units = draw_patterns(sample, x, rng)
    counts = np.ones(len(units))
    if len(sample.strata) == 1:
        patterns, counts, _ = distinct_patterns(patterns, counts)
    covariates = sample.covariates[units[: len(counts)]]
    drawn = replace(sample, patterns=patterns, covariates=covariates, counts=counts)
    (null, i), (wider, j) = (
        search(drawn, classes, starts, rng, progress=False) for classes in (len(x), k)
    )
    return max(2 * (wider.loglik[j] - null.loglik[i]), 0.0), null.converged[i] & wider.converged[j]


def _refuse_unless_comparable(fit: Any, larger: Any) -> None:
    for given in [fit] if larger is None else [fit, larger]:
        if not isinstance(given, MixtureFit) or given.method != "ml":
            raise ModelError("bootstrap_lrt takes the results of RaschMixture(...).fit().")
        refuse_sampled(given.inner.likelihood, "The bootstrap test", "Compare the fits' BICs.")
    if not np.allclose(weights := fit.inner.data.weights, weights.round(), rtol=0, atol=1e-8):
        raise ModelError(
            "The test simulates whole persons, so the weights must be whole numbers. If they are "
            "survey weights, pass them as sampling_weights= and compare BICs."
        )
    if larger is None:
        return
    small, large = fit.inner.estimator, larger.inner.estimator
    small.refuse_unless_comparable(large)
    if not same_outcomes(small, large):
        raise ModelError("The fits are not of the same data. Fit both to the same persons.")
    if small.k >= large.k:
        raise ModelError("The second fit must have more classes. At one k, use bp.anova.")
    alike = (small.spec.scores, small.restricted) == (large.spec.scores, large.restricted)
    if not (alike and small.data.spans(large.data) and large.data.spans(small.data)):
        raise ModelError(
            "The fits must differ only in k. Give both the same scores, restricted and concomitant."
        )

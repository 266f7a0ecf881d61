"""Whether draws can be trusted, by the limits of Vehtari and others (2021)."""

from collections.abc import Callable

import numpy as np

from bayespsy.core.inference.parameters import element_name
from bayespsy.core.inference.solution import MAX_PARETO_K, MAX_R_HAT, MIN_ESS, Draws, Weighting
from bayespsy.core.inputs.options import count
from bayespsy.core.record import Array, Record
from bayespsy.core.results.display import Displayed


class Diagnosis(Displayed, Record):
    """The worst diagnostics over all parameters, and what they mean.

    Attributes
    ----------
    r_hat, ess_bulk, ess_tail
        The largest R-hat and the smallest effective sample sizes.
    divergences
        The number of divergent transitions after tuning.
    problems
        What is wrong and what to try, in plain words.
    pareto_k
        After importance sampling, the shape of the weights' tail, and otherwise NaN. There is then
        no R-hat, and both effective sample sizes are the weights'.

    Examples
    --------
    >>> posterior.diagnose().problems
    ()
    """

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    problems: tuple[str, ...]
    pareto_k: float = np.nan

    @property
    def ok(self) -> bool:
        """Whether nothing is wrong."""
        return not self.problems

    def _title(self) -> str:
        return f"Diagnosis: {verdict(self)}"

    def _notes(self) -> list[str]:
        return list(self.problems)


def verdict(found: Diagnosis) -> str:
    """A diagnosis in one line."""
    ok = "ok" if found.ok else "NOT ok"
    if not np.isnan(found.pareto_k):
        return (
            f"{ok} (importance sampling, Pareto k {found.pareto_k:.2f}, ESS {found.ess_bulk:.0f})"
        )
    return (
        f"{ok} (R-hat {found.r_hat:.3f}, bulk ESS {found.ess_bulk:.0f}"
        f", tail ESS {found.ess_tail:.0f}, {count(found.divergences, 'divergence')})"
    )


def diagnose(
    draws: Draws, convergence: dict[str, Array], advise: Callable[[], list[str]]
) -> Diagnosis:
    """Read ArviZ's diagnostics, and if they are poor add the model's own advice."""
    if draws.weighting is not None:
        return _diagnose_weights(draws.weighting, draws.problems)
    # What a user's graph holds constant has no diagnostics, and needs none.
    varies = np.ptp(draws.flat, axis=0) > 0
    varies |= not varies.any()
    r_hat, bulk, tail = (convergence[name][varies] for name in ("r_hat", "ess_bulk", "ess_tail"))
    divergences = int(np.sum(draws.sample_stats.get("diverging", 0)))

    def where(bad: Array, badness: Array) -> str:
        worst = element_name(draws.layout.index[varies][int(np.argmax(badness))])
        return f"for {bad.sum()} of {count(len(bad), 'parameter')}, worst for {worst}"

    problems = []
    if len(draws.values) < 2:
        problems.append("R-hat needs at least two chains. Sample again with chains=4.")
    elif (bad := ~(r_hat < MAX_R_HAT)).any():
        problems.append(
            f"The chains disagree: R-hat is {MAX_R_HAT} or more {where(bad, r_hat)} "
            f"({r_hat.max():.3f}). Raise draws and tune; if that does not help, the posterior may "
            "have several modes, and needs a simpler model or firmer priors."
        )
    size = np.minimum(bulk, tail)
    if (bad := ~(size > MIN_ESS)).any():
        problems.append(
            f"The effective sample size (ESS) is {MIN_ESS} or less {where(bad, -size)} "
            f"({size.min():.0f}), so means and intervals are imprecise. Raise draws."
        )
    if divergences:
        problems.append(
            f"The sampler had {count(divergences, 'divergence')}, so it may have missed a part of "
            "the posterior. Try target_accept=0.95, or firmer priors."
        )
    advice = advise() if problems else []
    worst = (float(r_hat.max()), float(bulk.min()), float(tail.min()))
    return Diagnosis(*worst, divergences, (*draws.problems, *problems, *advice))


def _diagnose_weights(weighting: Weighting, problems: tuple[str, ...]) -> Diagnosis:
    k, ess = weighting.pareto_k, weighting.ess
    if not k <= MAX_PARETO_K:
        problems += (
            f"Pareto k is {k:.2f}, above {MAX_PARETO_K}: the posterior is too far from normal for "
            'importance sampling, and these draws should not be used. Use method="nuts".',
        )
    elif not ess > MIN_ESS:
        problems += (
            f"The importance weights have an effective sample size (ESS) of only {ess:.0f}, so "
            'means and intervals are imprecise. Use method="nuts", or raise draws.',
        )
    return Diagnosis(np.nan, ess, ess, 0, problems, np.inf if np.isnan(k) else k)

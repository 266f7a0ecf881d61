"""Leave-one-person-out cross-validation (Vehtari, Gelman and Gabry 2017)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.protocols import Likelihood, same_outcomes
from bayespsy.core.inference.solution import MAX_PARETO_K
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import count
from bayespsy.core.jobs import PublicModel
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array, Record, saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.storage.files import Saved

#: The most pointwise log-likelihoods held at once. More are computed in several passes.
_MOST_CELLS = 50_000_000


class Terms(Record, tag="loo-terms"):
    """A model's terms, by unit: the elpd, the effective number of parameters, and Pareto's k."""

    model: PublicModel = saved("model")
    units: Array = saved("units")

    @property
    def likelihood(self) -> Likelihood:
        assert self.model.inner.likelihood is not None
        return self.model.inner.likelihood

    def total(self, column: int) -> tuple[float, float]:
        return _total(self.units[:, column], self.likelihood.counts)

    def notes(self) -> list[str]:
        if not (unsure := self.likelihood.counts[self.units[:, 2] > MAX_PARETO_K].sum()):
            return []
        return [
            f"Pareto k is above {MAX_PARETO_K} for {count(unsure, 'person')}, so elpd may be too "
            "high. Look at them in .pointwise; more draws or firmer priors may help."
        ]


class Loo(Displayed, Saved, tag="loo"):
    """How well a posterior predicts a person whom it has not seen.

    Examples
    --------
    >>> list(posterior.loo().pointwise)
    ['elpd', 'p', 'pareto_k', 'weight']
    """

    inner: Terms = saved("terms")

    @property
    def elpd(self) -> float:
        """The expected log predictive density, summed over persons. Higher is better."""
        return self.inner.total(0)[0]

    @property
    def se(self) -> float:
        """The standard error of `elpd`."""
        return self.inner.total(0)[1]

    @property
    def p(self) -> float:
        """The effective number of parameters."""
        return self.inner.total(1)[0]

    @property
    def pointwise(self) -> pd.DataFrame:
        """By person: ``elpd``, ``p``, ``pareto_k`` and ``weight``; NaN for one left out."""
        persons = self.inner.likelihood.persons
        rows = np.vstack([self.inner.units, np.full(3, np.nan)])[persons["unit"]]
        columns = ["elpd", "p", "pareto_k", "weight"]
        return table(np.c_[rows, persons["weight"]], index=persons.index, columns=columns)

    @property
    def pareto_k(self) -> pd.Series:
        """By person, the Pareto shape. Above 0.7 that person's term is not reliable."""
        return self.pointwise["pareto_k"]

    def _title(self) -> str:
        return (
            f"{self.inner.model.inner.description.title()}: leave-one-person-out cross-validation"
        )

    def _facts(self) -> dict[str, str]:
        return {
            "elpd": f"{self.elpd:.2f} (se {self.se:.2f})",
            "effective parameters": f"{self.p:.2f}",
            "largest Pareto k": f"{self.pareto_k.max():.2f}",
        }

    def _notes(self) -> list[str]:
        return self.inner.notes()


def leave_one_out(model: PublicModel, draws: Array, ess: Array, progress: bool | None) -> Loo:
    """PSIS-LOO from chain by draw vectors. A person of weight w is left out w times."""
    from bayespsy.core.bayes.compat import pointwise_loo

    if (likelihood := model.inner.likelihood) is None:
        raise ModelError(
            "GEE has no likelihood, so there is no LOO. Compare models by QIC: model.fit().qic."
        )
    vectors = draws.reshape(-1, draws.shape[-1])
    present = np.flatnonzero(likelihood.counts > 0)
    passes = np.array_split(present, -(-len(present) * len(vectors) // _MOST_CELLS))
    efficiency = float(np.nan_to_num(pd.Series(ess).mean() / len(vectors), nan=1))
    units = np.full((len(likelihood.counts), 3), np.nan)
    with progress_bar("LOO", len(passes) * len(vectors), progress) as advance, limited_threads():
        for part in passes:
            loglik = np.empty((len(vectors), len(part)))
            for row, vector in zip(loglik, vectors, strict=True):
                row[:] = likelihood.unit_loglik(vector)[part]
                advance(1)
            elpd, k = pointwise_loo(loglik.reshape(*draws.shape[:2], -1), efficiency)
            within = special.logsumexp(loglik, axis=0) - np.log(len(vectors))
            units[part] = np.c_[elpd, within - elpd, k]
    terms = Terms(model, units)
    for note in terms.notes():
        warn(ConvergenceWarning(note))
    return Loo(terms)


def compare_loo(named: Mapping[str, Any] | None = None, /, **posteriors: Any) -> pd.DataFrame:
    """Rank posteriors of the same persons by leave-one-out cross-validation.

    Parameters
    ----------
    named, **posteriors
        Posteriors, or their ``loo()``, by name: as keywords or in one dict.

    Returns
    -------
    DataFrame
        Best first: ``elpd``, ``se``, ``p``, the difference from the best with its standard error
        (``elpd_diff``, ``se_diff``), and the largest ``pareto_k``.

    Examples
    --------
    >>> bp.compare_loo(first=posterior, second=posterior)["elpd_diff"].tolist()
    [0.0, 0.0]
    """
    given = {**(named or {}), **posteriors}
    if len(given) < 2 or not all(isinstance(x, Loo) or hasattr(x, "loo") for x in given.values()):
        raise ModelError("compare_loo takes two or more posteriors: bp.compare_loo(a=..., b=...).")
    loos = {name: x if isinstance(x, Loo) else x.loo() for name, x in given.items()}
    ranked = sorted(loos.items(), key=lambda pair: -pair[1].elpd)
    best_name, best = ranked[0]
    rows = {}
    for name, loo in ranked:
        for _, other in ranked:
            loo.inner.model.inner.refuse_comparison(other.inner.model.inner.estimator)
        if not same_outcomes(loo.inner.likelihood, best.inner.likelihood):
            raise ModelError(f"{name!r} and {best_name!r} are not of the same data. Refit one.")
        difference = _total(*_paired_differences(loo.inner, best.inner))
        rows[name] = [loo.elpd, loo.se, loo.p, *difference, loo.pareto_k.max()]
    columns = ["elpd", "se", "p", "elpd_diff", "se_diff", "pareto_k"]
    notes = [f"{name}: {note}" for name, loo in ranked for note in loo.inner.notes()]
    notes.append("A difference within about two se_diff of zero does not separate two models.")
    return table(list(rows.values()), notes, index=list(rows), columns=columns)


def _total(terms: Array, counts: Array) -> tuple[float, float]:
    """The sum of terms that are each repeated, and its standard error."""
    terms, counts = terms[counts > 0], counts[counts > 0]
    total = counts @ terms
    return float(total), float(np.sqrt(counts @ (terms - total / counts.sum()) ** 2))


def _paired_differences(loo: Terms, best: Terms) -> tuple[Array, Array]:
    """Each person's difference in elpd, and weight."""
    first, second = (x.likelihood.persons.query("unit >= 0 and weight > 0") for x in (loo, best))
    if first.index.is_unique and second.index.is_unique and first.index.isin(second.index).all():
        second = second.reindex(first.index)
    units = first["unit"].to_numpy(), second["unit"].to_numpy()
    if not np.array_equal(loo.likelihood.outcomes[units[0]], best.likelihood.outcomes[units[1]]):
        raise ModelError("The persons cannot be paired. Give both models the rows in one order.")
    return loo.units[units[0], 0] - best.units[units[1], 0], first["weight"].to_numpy()

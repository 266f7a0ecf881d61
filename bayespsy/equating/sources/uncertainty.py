"""One path for the delta method, the bootstrap and the posterior: a batch of parameter vectors."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.covariance import KINDS
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inference.resampling import Resampling, bootstrap, without_failures
from bayespsy.core.inputs.options import choose, real_number, seed_sequence
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array, Record, saved
from bayespsy.equating.sources.estimated import Sampled
from bayespsy.equating.sources.source import Sources

Named = dict[str, Array]
Remarks = tuple[str, ...]

#: The step of the delta method's differences, in standard errors.
_STEP = 1e-6
#: What a replicate counts for at least, so that blocks are short enough to show progress.
_DRAW_CELLS = 10_000


class Estimates(Record, tag="group-estimates"):
    """All the groups' estimates, how they vary, and what there is to say about them.

    For the kinds ``"bootstrap"`` and ``"posterior"``, ``rows`` holds each group's replicates,
    paired by position. For the others it holds a factor of each group's covariance. The kind
    ``"none"`` has no rows, and gives missing errors.
    """

    sources: Sources = saved("sources")
    remarks: Remarks = saved("remarks")
    kind: str = saved("kind")
    rows: tuple[Array, ...] = saved("rows")

    @property
    def linear(self) -> bool:
        return self.kind not in ("bootstrap", "posterior")

    @property
    def averaged(self) -> bool:
        """Whether a quantity's estimate is the mean of its replicates."""
        return self.kind == "posterior"

    def propagate(
        self, function: Callable[[list[Any], bool], Named], progress: bool | None = None
    ) -> tuple[Named, Named]:
        """A function of the groups' values: its estimate as one row, and its variation.

        The variation is the replicates, or the derivatives along the rows of the factors.
        """
        estimate = np.concatenate([source.estimate for source in self.sources])
        cuts = np.cumsum([len(source.estimate) for source in self.sources])[:-1]
        varied = estimate + _STEP * block_diag(*self.rows) if self.linear else np.hstack(self.rows)
        parts = []
        with progress_bar("Score distributions", len(varied), progress) as advance:
            for block in self._blocks(len(varied)):
                vectors = np.split(np.vstack([estimate, varied[block]]), cuts, axis=1)
                values = [source.values(v) for source, v in zip(self.sources, vectors, strict=True)]
                result = function(values, self.linear)
                parts.append(
                    {n: (x[1:] - x[0]) / _STEP if self.linear else x[1:] for n, x in result.items()}
                )
                advance(len(varied[block]))
        variation = {name: np.concatenate([part[name] for part in parts]) for name in result}
        if self.averaged:
            return {name: self.mean(x)[None] for name, x in variation.items()}, variation
        return {name: x[:1] for name, x in result.items()}, variation

    def _blocks(self, rows: int) -> list[slice]:
        """Few blocks for items under the delta method, since each costs a Jacobian."""
        cells = sum(
            source.totals.frequencies.size if source.totals else len(source.estimate) // 16
            for source in self.sources
        )
        return list(chunks(rows, cells if self.linear else max(cells, _DRAW_CELLS))) or [slice(0)]

    def mean(self, replicates: Array) -> Array:
        """The mean of the replicates that succeeded."""
        return _complete(replicates).mean(axis=0)

    def standard_error(self, variation: Array) -> Array:
        if self.kind == "none":
            return np.full(variation.shape[1:], np.nan)
        if self.linear:
            return np.linalg.norm(variation, axis=0)
        return _complete(variation).std(axis=0, ddof=1)

    def interval(self, estimate: Array, variation: Array, level: float) -> tuple[Array, Array]:
        """Equal-tailed for a posterior, and otherwise normal."""
        tail = (1 - real_number(level, "level", 0, 1)) / 2
        if self.averaged:
            lower, upper = np.quantile(_complete(variation), [tail, 1 - tail], axis=0)
            return lower, upper
        half = -special.ndtri(tail) * self.standard_error(variation)
        return estimate - half, estimate + half

    def failures(self, variation: Array) -> list[str]:
        """A message if some replicates have no value."""
        if self.linear or not (failed := len(variation) - len(_complete(variation))):
            return []
        return [
            f"{failed:,} of {len(variation):,} {self.kind} replicates have no link or no spread of "
            "scores. They are left out, so the errors may be understated."
        ]

    def describe(self) -> str:
        if self.kind == "none":
            return "missing, for lack of a covariance"
        if self.linear:
            return f"delta method, {self.kind} covariance"
        unit = "draws" if self.averaged else "replications"
        return f"{self.kind}, {len(self.rows[0]):,} {unit}"


def read_estimates(sources: Sources, notes: Remarks, kind: Any, settings: Resampling) -> Estimates:
    """The estimates with the uncertainty that the user asked for. The groups are independent."""
    said = []
    for name, source in zip("PQ", sources, strict=False):
        for fault in source.faults():
            said.append(f"Group {name}: {fault} What is built on it should not be used.")
            warn(ConvergenceWarning(said[-1]))
        said += [f"Group {name}: {remark}" for remark in source.remarks()]
    remarks = (*said, *notes)
    if isinstance(sources[0], Sampled):
        if kind is not None:
            raise ModelError("The error of a posterior is its standard deviation. Drop the kind.")
        return Estimates(sources, remarks, "posterior", paired_draws(sources, settings.seed))
    kind = "model" if kind is None else choose(kind, KINDS, "kind of standard error")
    if kind == "bootstrap":
        return Estimates(sources, remarks, kind, _refits(sources, settings))
    return linear_estimates(sources, remarks, kind, [s.factor(kind, settings) for s in sources])


def linear_estimates(sources: Sources, remarks: Remarks, kind: str, factors: Any) -> Estimates:
    """Estimates for the delta method. They have no errors at all if a group's factor is unknown."""
    if any(factor is None for factor in factors):
        kind, factors = "none", [np.empty((0, len(source.estimate))) for source in sources]
    return Estimates(sources, remarks, kind, tuple(factors))


def paired_draws(sources: Sequence[Any], seed: Any, groups: int = 2) -> tuple[Array, ...]:
    """Each group's draws, shuffled, since chains that were sampled with one seed move together.

    Draws of one graph are shuffled alike, which keeps their dependence. The sources may be those
    of several equatings, with so many ``groups`` each.
    """
    chains = [source.result.inner for source in sources]
    size = min(len(each.vectors) for each in chains)
    rng = np.random.default_rng(seed_sequence(0 if seed is None else seed))
    orders: dict[Any, Array] = {}
    return tuple(
        each.thinned(size)[
            orders.setdefault(each.draws.origin or number % groups, rng.permutation(size))
        ]
        for number, each in enumerate(chains)
    )


def _refits(sources: Sources, resampling: Resampling) -> tuple[Array, ...]:
    equations = [source.equations("bootstrap") for source in sources]
    seeds = seed_sequence(resampling.seed).spawn(len(sources))
    pairs = zip(equations, seeds, strict=True)
    refits = [bootstrap(each, dataclasses.replace(resampling, seed=seed)) for each, seed in pairs]
    joined = np.hstack(refits)
    joined[np.isnan(joined).any(axis=1)] = np.nan
    cuts = np.cumsum([each.shape[1] for each in refits])[:-1]
    return tuple(np.split(without_failures(joined), cuts, axis=1))


def _complete(replicates: Array) -> Array:
    complete = replicates[~np.isnan(replicates).any(axis=1)]
    if len(complete) < 2:
        raise ModelError(
            "Fewer than two replicates have a link and a spread of scores. Check the anchor "
            "items, or use another link."
        )
    return complete

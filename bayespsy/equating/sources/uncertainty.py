"""One path for the delta method, the bootstrap and the posterior: a batch of parameter vectors."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.covariance import KINDS
from bayespsy.core.inference.equations import chunks
from bayespsy.core.inference.resampling import Resampling, bootstrap, without_failures
from bayespsy.core.inputs.options import choose, real_number, seed_sequence
from bayespsy.core.progress import progress_bar
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.equating.sources.estimated import Sampled
from bayespsy.equating.sources.source import Source, Sources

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
    ``"none"`` has no rows, and gives missing errors. Groups of one *stream* vary together, row by
    row, as two forms of one calibration do. The streams are independent.
    """

    sources: Sources = saved("sources")
    remarks: Remarks = saved("remarks")
    kind: str = saved("kind")
    rows: tuple[Array, ...] = saved("rows")
    streams: tuple[int, ...] = saved("streams", default=())

    @property
    def stream_numbers(self) -> tuple[int, ...]:
        return self.streams or tuple(range(len(self.sources)))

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
        total = sum(self._heights.values()) if self.linear else len(self.rows[0])
        parts = []
        with progress_bar("Score distributions", total, progress) as advance:
            for block in self._blocks(total):
                vectors = [self._varied(k, block) for k in range(len(self.sources))]
                values = [source.values(v) for source, v in zip(self.sources, vectors, strict=True)]
                result = function(values, self.linear)
                parts.append(
                    {n: (x[1:] - x[0]) / _STEP if self.linear else x[1:] for n, x in result.items()}
                )
                advance(block.stop - block.start)
        variation = {name: np.concatenate([part[name] for part in parts]) for name in result}
        if self.averaged:
            return {name: self.mean(x)[None] for name, x in variation.items()}, variation
        return {name: x[:1] for name, x in result.items()}, variation

    @property
    def _heights(self) -> dict[int, int]:
        """How many rows each stream has."""
        return dict(zip(self.stream_numbers, map(len, self.rows), strict=True))

    def _varied(self, group: int, block: slice) -> Array:
        """A group's estimate; and then some replicates, or steps along rows of the joint factor.

        In that factor each stream has rows of its own, where the other groups stand still.
        """
        estimate, rows = self.sources[group].estimate, self.rows[group]
        if not self.linear:
            return np.vstack([estimate, rows[block]])
        heights = self._heights
        before = sum(list(heights.values())[: list(heights).index(self.stream_numbers[group])])
        places = np.arange(block.start, block.stop) - before
        own = np.flatnonzero((places >= 0) & (places < len(rows)))
        vectors = np.tile(estimate, (len(places) + 1, 1))
        vectors[own + 1] += _STEP * rows[places[own]]
        return vectors

    def _blocks(self, rows: int) -> list[slice]:
        cells = 4 * sum(source.cells for source in self.sources)
        blocks = chunks(rows, cells if self.linear else max(cells, _DRAW_CELLS))
        return list(blocks) or [slice(0, 0)]

    def mean(self, replicates: Array) -> Array:
        """The mean of the replicates that succeeded."""
        return _complete(replicates).mean(axis=0)

    def deviations(self, variation: Array) -> Array:
        """Rows whose outer products sum to the covariance."""
        if self.linear:
            return variation
        complete = _complete(variation)
        return (complete - complete.mean(axis=0)) / np.sqrt(len(complete) - 1)

    def linearised(self) -> "Estimates":
        """For the delta method, with the replicates' covariance if there are any."""
        if self.linear:
            return self
        return replace(self, kind=f"{self.kind}'s", rows=tuple(map(self.deviations, self.rows)))

    def standard_error(self, variation: Array) -> Array:
        if self.kind == "none":
            return np.full(variation.shape[1:], np.nan)
        return np.linalg.norm(self.deviations(variation), axis=0)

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
            "scores, or do not suit the method. They are left out, so the errors may be "
            "understated."
        ]

    def describe(self) -> str:
        if self.kind == "none":
            return "missing, for lack of a covariance"
        if self.linear:
            return f"delta method, {self.kind} covariance"
        unit = "draws" if self.averaged else "replications"
        return f"{self.kind}, {len(self.rows[0]):,} {unit}"


def read_estimates(
    sources: Sources, notes: Remarks, kind: Any, settings: Resampling, names: Sequence[str] = ()
) -> Estimates:
    """The estimates with the uncertainty that the user asked for."""
    said, streams = [], _number_streams(sources)
    for name, source in zip(names or ("Group P", "Group Q"), sources, strict=False):
        for fault in source.faults():
            said.append(f"{name}: {fault} What is built on it should not be used.")
            warn(ConvergenceWarning(said[-1]))
        said += [f"{name}: {remark}" for remark in source.remarks()]
    bare = Estimates(sources, (*said, *notes), "none", (), streams)
    if isinstance(sources[0].whole, Sampled):
        if kind is not None:
            raise ModelError(
                "The error of a posterior is its standard deviation. Drop see= or se=."
            )
        return paired_draws(bare, settings.seed)
    if kind is not None and choose(kind, KINDS, "kind of standard error") == "bootstrap":
        return replace(bare, kind="bootstrap", rows=_refits(sources, streams, settings))
    kinds = [each.default_kind if kind is None else choose(kind, KINDS, "") for each in sources]
    factors = {k: sources[k].factor(kinds[k], settings) for k in sorted(set(streams))}
    named = replace(bare, kind=" and ".join(dict.fromkeys(kinds)))
    return linear_estimates(named, [factors[stream] for stream in streams])


def linear_estimates(estimates: Estimates, factors: Sequence[Array | None]) -> Estimates:
    """The estimates with these rows. They have no errors at all if a group's are unknown."""
    if any(factor is None for factor in factors):
        empty = tuple(np.empty((0, len(source.estimate))) for source in estimates.sources)
        return replace(estimates, kind="none", rows=empty)
    return replace(estimates, rows=tuple(factors))


def paired_draws(estimates: Estimates, seed: Any) -> Estimates:
    """Each group's draws, shuffled, since chains that were sampled with one seed move together.

    The groups of one stream are shuffled alike, which keeps their dependence.
    """
    posteriors: list[Any] = [source.whole for source in estimates.sources]
    chains = [each.result.inner for each in posteriors]
    size = min(len(each.vectors) for each in chains)
    rng = np.random.default_rng(seed_sequence(0 if seed is None else seed))
    orders: dict[int, Array] = {}
    rows = tuple(
        each.thinned(size)[orders.setdefault(stream, rng.permutation(size))]
        for stream, each in zip(estimates.stream_numbers, chains, strict=True)
    )
    return replace(estimates, kind="posterior", rows=rows)


def _number_streams(sources: Sources) -> tuple[int, ...]:
    """For each source, the first that it varies with.

    One fit that is given for two groups stands for two samples, unless forms are taken from it.
    """

    def together(one: Source, other: Source) -> bool:
        if one.whole is not one or other.whole is not other:
            return one.moves_with(other)
        return one.origin is not None and one.origin == other.origin

    return tuple(
        next((i for i in range(j) if together(sources[i], source)), j)
        for j, source in enumerate(sources)
    )


def _refits(
    sources: Sources, streams: tuple[int, ...], resampling: Resampling
) -> tuple[Array, ...]:
    equations = {k: sources[k].equations("bootstrap") for k in streams}
    seeds = seed_sequence(resampling.seed).spawn(len(sources))
    by_stream = {
        k: bootstrap(each, dataclasses.replace(resampling, seed=seeds[k]))
        for k, each in equations.items()
    }
    refits = [by_stream[stream] for stream in streams]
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

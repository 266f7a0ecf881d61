"""The internals of an equating: the function, and its variation alone or jointly with another."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, DataError, DataWarning, ModelError, warn
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.core.results.display import table
from bayespsy.equating.designs import Design, Probabilities
from bayespsy.equating.methods.method import Method, varies
from bayespsy.equating.sources.source import square_root
from bayespsy.equating.sources.uncertainty import Estimates, linear_estimates, paired_draws

_OTHER_DATA = (
    "The two equatings are not of the same data, so the error of their difference is unknown. "
    "Give both the same persons as p, and the same as q; or use bp.compare_equatings."
)


class EquatingFunction(Record, tag="equating-function"):
    estimates: Estimates = saved("estimates")
    design: Design = saved("design")
    method: Method = saved("method")
    #: One row for each distribution: the estimate, or the posterior mean.
    probabilities: Probabilities = saved("probabilities")
    equated: Array = saved("equated")
    #: Replicates of the equated scores, or their derivatives, as the estimates vary.
    variation: Array = saved("variation")

    @property
    def scores(self) -> pd.Index:
        return pd.RangeIndex(len(self.equated), name="score")

    def table(self, level: float) -> pd.DataFrame:
        lower, upper = self.estimates.interval(self.equated, self.variation, level)
        errors = self.estimates.standard_error(self.variation)
        columns = {"equated": self.equated, "see": errors, "lower": lower, "upper": upper}
        return table(columns, index=self.scores)

    def units(self) -> Iterator["_Units"]:
        for group, source in enumerate(self.estimates.sources):
            sums = [self.design.forms[group], self.design.anchor] if self.design.forms else []
            yield _Units(*source.units(), sums)

    def title(self) -> str:
        return f"{self.method.title()} of X to Y: {self.design.title}"

    def problems(self) -> list[Warning]:
        jumps = np.flatnonzero(np.isnan(self.variation).any(axis=0))
        if self.estimates.linear and jumps.size:
            message = (
                f"The SEE is missing at the scores {listing(jumps)}, which fall where Y has next "
                "to no probability. Presmooth, widen the bandwidth, or use a bootstrap."
            )
            return [DataWarning(message)]
        return [ConvergenceWarning(text) for text in self.estimates.failures(self.variation)]


def build_function(
    estimates: Estimates, design: Design, method: Method, progress: bool | None = None
) -> EquatingFunction:
    """Carry checked sources through a design and a method."""
    with limited_threads():
        probabilities, changes = estimates.propagate(design.probabilities, progress)
        for name in (name for name, r in probabilities.items() if not varies(r)[0]):
            raise DataError(
                f"The distribution of {name} has no spread, so it cannot be equated. Check the "
                "estimates, and that ability= lies within the range of the test."
            )
        method = method.tuned(probabilities)
        if estimates.linear:
            variation = method.differentiate(probabilities, changes)
        else:
            variation = method.equate(changes, progress)
        averaged = estimates.averaged
        equated = estimates.mean(variation) if averaged else method.equate(probabilities)[0]
    result = EquatingFunction(estimates, design, method, probabilities, equated, variation)
    for problem in result.problems():
        warn(problem)
    return result


class _Units(NamedTuple):
    """A group's `Source.units`, and the lists of its items that its equating sums."""

    outcomes: pd.DataFrame
    counts: Array
    influence: Array
    sums: list[tuple[str, ...]]


def jointly(first: EquatingFunction, second: EquatingFunction) -> list[EquatingFunction]:
    """Both functions, with the same variation of the data behind each row of theirs."""
    mine, theirs = first.estimates, second.estimates
    if len(mine.sources) != len(theirs.sources):
        raise ModelError(_OTHER_DATA)
    pairs = list(zip(mine.sources, theirs.sources, strict=True))
    same = [type(one) is type(other) and one.equals(other) for one, other in pairs]
    one_run = [one.origin is not None and one.origin == other.origin for one, other in pairs]
    if any(one_run) and all(np.logical_or(same, one_run)):
        drawn = paired_draws((*mine.sources, *theirs.sources), None, len(pairs))
        halves = zip((first, second), (drawn[: len(pairs)], drawn[len(pairs) :]), strict=True)
        return [build_function(replace(f.estimates, rows=x), f.design, f.method) for f, x in halves]
    if all(same):
        if mine.kind == theirs.kind and all(map(np.array_equal, mine.rows, theirs.rows)):
            return [first, second]
        shared = replace(theirs, kind=mine.kind, rows=mine.rows)
        return [first, build_function(shared, second.design, second.method)]
    with limited_threads():
        factors = zip(*map(_joint_factor, first.units(), second.units()), strict=True)
    functions = []
    for each, rows in zip((first, second), factors, strict=True):
        stacked = linear_estimates(each.estimates.sources, (), "joint sandwich", rows)
        functions.append(build_function(stacked, each.design, each.method))
    return functions


def _joint_factor(first: _Units, second: _Units) -> Sequence[Array | None]:
    """Two fits' covariance is the sum over persons of the products of their influence on each."""
    for fine, coarse, order in ((first, second, 1), (second, first, -1)):
        if (units := _match_units(fine, coarse)) is not None:
            influence = np.hstack([fine.influence, coarse.influence[units]][::order])
            factor = square_root((influence.T * fine.counts) @ influence)
            cut = first.influence.shape[1]
            return [None, None] if factor is None else np.split(factor, [cut], axis=1)
    raise ModelError(_OTHER_DATA)


def _match_units(fine: _Units, coarse: _Units) -> Array | None:
    """The coarse unit for each fine one, if they hold the same persons.

    Fine outcomes are written as the coarse ones are: as some of their columns, or as totals.
    """
    outcomes, targets = fine.outcomes, coarse.outcomes
    if set(targets) <= set(outcomes):
        view = outcomes[list(targets)].to_numpy()
    elif fine.sums and targets.shape[1] <= 2:
        totals = [outcomes[list(s)].clip(lower=0).to_numpy(int).sum(axis=1) for s in fine.sums]
        view = np.column_stack(totals[: targets.shape[1]])
    else:
        return None
    row = np.unique(np.vstack([targets.to_numpy(), view]), axis=0, return_inverse=True)[1].ravel()
    theirs, mine = row[: len(targets)], row[len(targets) :]
    tallies = np.bincount(mine, fine.counts, len(row)), np.bincount(theirs, coarse.counts, len(row))
    place = np.zeros(len(row), int)
    place[theirs] = np.arange(len(targets))
    return place[mine] if np.allclose(*tallies) else None

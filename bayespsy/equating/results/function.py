"""The internals of an equating: the function, and its variation alone or jointly with another."""

from functools import partial

import numpy as np
import pandas as pd

from bayespsy.core.errors import ConvergenceWarning, DataError, DataWarning, ModelError, warn
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.core.results.display import table
from bayespsy.equating.designs.design import Design, Probabilities
from bayespsy.equating.designs.successive import Successive
from bayespsy.equating.methods.method import ROUNDING, Given, Method, varies
from bayespsy.equating.methods.successive import Composed
from bayespsy.equating.sources.joint import Summed, in_succession, of_the_same_persons
from bayespsy.equating.sources.supplied import Frequencies
from bayespsy.equating.sources.uncertainty import Estimates, paired_draws

#: With fewer at a score, its unsmoothed 95% interval covers about 90% of the time or less.
_FEW_PERSONS = 30
_OTHER_DATA = (
    "The two equatings are not of the same data, so the error of their difference is unknown. "
    "Give both the same persons as p, and the same as q; or use bp.compare_equatings."
)


class EquatingFunction(Record, tag="equating-function"):
    estimates: Estimates = saved("estimates")
    design: Design = saved("design")
    method: Method = saved("method")
    #: One row for each thing that the method is given: the estimate, or the posterior mean.
    given: Given = saved("probabilities")
    equated: Array = saved("equated")
    #: Replicates of the equated scores, or their derivatives, as the estimates vary.
    variation: Array = saved("variation")

    @property
    def probabilities(self) -> Probabilities:
        return self.method.distributions(self.given)

    @property
    def scores(self) -> pd.Index:
        return self.axis("x")

    def axis(self, name: str) -> pd.Index:
        """The scores of one distribution."""
        return self.method.score_scale(name).index(self.given[name].size)

    def span(self, name: str) -> str:
        return self.method.score_scale(name).span(self.given[name].size)

    def table(self, level: float) -> pd.DataFrame:
        lower, upper = self.estimates.interval(self.equated, self.variation, level)
        errors = self.estimates.standard_error(self.variation)
        see, lower, upper = np.where(self.unsupported(errors), np.nan, [errors, lower, upper])
        columns = {"equated": self.equated, "see": see, "lower": lower, "upper": upper}
        return table(columns, self.cautions(), index=self.scores)

    def cautions(self) -> list[str]:
        """Where the delta method's intervals are known to cover too seldom."""
        if not self.estimates.linear or self.estimates.kind == "none":
            return []
        first, sparse = self.estimates.sources[0], []
        if isinstance(first, Frequencies):
            sparse = list(self.scores[first.persons * self.given["x"][0] < _FEW_PERSONS])
        return self.method.cautions(sparse)

    def unsupported(self, errors: Array) -> Array:
        """A mask of the errors that are zero only because no one has the score."""
        return self.method.unsupported(self.given) & (errors < 1e-9)

    def summed(self, group: int) -> Summed:
        return Summed(self.estimates.sources[group], self.design.sums(group))

    def steps(self) -> list[tuple[Design, Method]]:
        if isinstance(self.design, Successive) and isinstance(self.method, Composed):
            return list(zip(self.design.steps, self.method.steps, strict=True))
        return [(self.design, self.method)]

    def title(self) -> str:
        return f"{self.method.title()} of X to Y: {self.design.title}"

    def problems(self) -> list[Warning]:
        problems: list[Warning] = [
            *map(ConvergenceWarning, self.estimates.failures(self.variation))
        ]
        if self.estimates.linear and (jumps := np.isnan(self.variation).any(axis=0)).any():
            message = (
                f"The SEE is missing at the scores {listing(self.scores[jumps])}, which fall "
                "where Y has next to no probability. Presmooth, widen the bandwidth, or use a "
                "bootstrap."
            )
            problems.append(DataWarning(message))
        if (falls := np.diff(self.equated, prepend=-np.inf) < -ROUNDING).any():
            where = f"The equated score falls at the scores {listing(self.scores[falls])}."
            problems.append(DataWarning(f"{where} {self.method.failure}"))
        return problems


def build_function(
    estimates: Estimates, design: Design, method: Method, progress: bool | None = None
) -> EquatingFunction:
    """Carry checked sources through a design and a method."""
    with limited_threads():
        given, changes = estimates.propagate(partial(method.gather, design), progress)
        for name in (name for name in method.sizes if not varies(given[name])[0]):
            raise DataError(
                f"The distribution of {name} has no spread, so it cannot be equated. Check the "
                "estimates, and that ability= lies within the range of the test."
            )
        method = method.tuned(given)
        if np.isnan(equated := method.equate(given)[0]).any():
            raise DataError(f"{method.title()} has no answer for these data. {method.failure}")
        scale = method.score_scale("y")
        if estimates.linear:
            variation = scale.step * method.differentiate(given, changes)
        else:
            variation = scale.score(method.equate(changes, progress))
    equated = estimates.mean(variation) if estimates.averaged else scale.score(equated)
    result = EquatingFunction(estimates, design, method, given, equated, variation)
    for problem in result.problems():
        warn(problem)
    return result


def composed(first: EquatingFunction, second: EquatingFunction) -> EquatingFunction:
    """X to Y and then Y to Z, with the variation of both."""
    if first.span("y") != second.span("x"):
        raise ModelError(
            f"The first equating ends on a form scored {first.span('y')}, and the second starts "
            f"from one scored {second.span('x')}. They must be one form: check the order, and "
            "that internal= is the same in both."
        )
    ends = first.summed(len(first.estimates.sources) - 1), second.summed(0)
    with limited_threads():
        estimates = in_succession(first.estimates, second.estimates, *ends)
    if all(end.sums for end in ends) and set(ends[0].sums[0]) != set(ends[1].sums[0]):
        doubt = (
            "The form on which the first equating ends has other items than the one from which the "
            "second starts. Check the order of the steps: eq.then(other) goes through eq first."
        )
        warn(DataWarning(doubt))
        estimates = replace(estimates, remarks=(*estimates.remarks, doubt))
    designs, methods = zip(*first.steps(), *second.steps(), strict=True)
    return build_function(estimates, Successive(steps=designs), Composed.of(methods))


def jointly(first: EquatingFunction, second: EquatingFunction) -> list[EquatingFunction]:
    """Both functions, with the same variation of the data behind each row of theirs."""
    mine, theirs, groups = first.estimates, second.estimates, len(first.estimates.sources)
    if len(theirs.sources) != groups:
        raise ModelError(_OTHER_DATA)
    pairs = list(zip(mine.sources, theirs.sources, strict=True))
    if all(one.rests_on(other) for one, other in pairs):
        if mine.kind == theirs.kind and all(map(np.array_equal, mine.rows, theirs.rows)):
            return [first, second]
        shared = replace(theirs, kind=mine.kind, rows=mine.rows, streams=mine.streams)
        return [first, build_function(shared, second.design, second.method)]
    if mine.averaged and theirs.averaged and all(one.moves_with(other) for one, other in pairs):
        both = replace(mine, sources=mine.sources + theirs.sources, streams=2 * mine.stream_numbers)
        drawn = paired_draws(both, None).rows
        varied = [replace(mine, rows=drawn[:groups]), replace(theirs, rows=drawn[groups:])]
    else:
        sums = [(first.summed(k), second.summed(k)) for k in range(groups)]
        with limited_threads():
            varied = of_the_same_persons(mine, theirs, sums) or []
        if not varied:
            raise ModelError(_OTHER_DATA)
    return [
        build_function(estimates, each.design, each.method)
        for estimates, each in zip(varied, (first, second), strict=True)
    ]

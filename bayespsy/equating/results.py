"""An equating function with its errors."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.results.display import Displayed, table
from bayespsy.core.errors import ConvergenceWarning, DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array
from bayespsy.core.storage.files import Saved
from bayespsy.core.inference.threads import limited_threads
from bayespsy.equating import joint, plots
from bayespsy.equating.designs import Design
from bayespsy.equating.links import Link, build_link
from bayespsy.equating.methods import KernelMethod, Method, Probabilities, varies
from bayespsy.equating.sources import Source
from bayespsy.equating.uncertainty import Uncertainty
from bayespsy.loglinear.scores import whole_scores

from bayespsy.core.results.plotting import Axes

if TYPE_CHECKING:

    from bayespsy.equating.comparison import EquatingComparison


class Equating(Displayed, Saved, tag="equating"):
    """The scores on form Y that match those on form X. Call it on examinees' scores.

    Examples
    --------
    >>> eq = bp.equate(bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q"), design="ce")
    >>> eq([4, 12]).round(2).tolist()
    [2.77, 11.37]
    """

    _sources: tuple[Source, ...]
    _design: Design
    _method: Method
    _uncertainty: Uncertainty
    #: One row for each distribution: the estimate, or the posterior mean.
    _probabilities: Probabilities
    _equated: Array
    #: Replicates of the equated scores, or their derivatives, as the uncertainty has it.
    _variation: Array
    _remarks: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """By score on X: ``equated``, its standard error ``see``, and a 95% interval."""
        return self._table(0.95)

    @property
    def p(self) -> Any:
        """Group P's fit, posterior, parameters or frequencies, to use again."""
        return self._sources[0]._given

    @property
    def q(self) -> Any:
        """The same for group Q; None in a single-group design."""
        return self._sources[1]._given if len(self._sources) > 1 else None

    @property
    def converged(self) -> bool:
        """Whether each fit converged, or each posterior is ok."""
        return not any(source._faults() for source in self._sources)

    @property
    def bandwidths(self) -> pd.Series:
        """For ``x``, ``y``, and in a chain ``anchor_p`` and ``anchor_q``; none if classical."""
        chosen = self._method.bandwidths if isinstance(self._method, KernelMethod) else {}
        return pd.Series(chosen, dtype=float, name="bandwidth")

    @property
    def probabilities(self) -> pd.DataFrame:
        """Score by distribution: the probabilities that were equated."""
        columns = {name: pd.Series(r[0]) for name, r in self._probabilities.items()}
        return table(columns).rename_axis("score")

    @property
    def draws(self) -> pd.DataFrame:
        """Replicate by score: the equating function in each posterior draw or bootstrap refit."""
        if self._uncertainty.linear:
            raise ModelError('The delta method has no draws. Use see="bootstrap", or posteriors.')
        return table(self._variation, columns=self._scores)

    @property
    def pre(self) -> pd.DataFrame:
        """Moment by step: the percent relative error of the equated scores' first ten moments."""
        moments, columns = np.arange(1, 11)[:, None], {}
        for source, target in self._method.steps:
            r, s = self._probabilities[source][0], self._probabilities[target][0]
            x, y = (np.arange(len(each), dtype=float) for each in (r, s))
            equated = self._method.step(source, target, self._probabilities, x[None])
            columns[f"{source} to {target}"] = 100 * (equated**moments @ r / (y**moments @ s) - 1)
        return table(columns, index=pd.RangeIndex(1, 11, name="moment"))

    @property
    def moments(self) -> pd.DataFrame:
        """The mean, sd, skewness and kurtosis of each distribution, and of the equated scores."""
        rows = {name: _moments(np.arange(r.size), r[0]) for name, r in self._probabilities.items()}
        rows["equated"] = _moments(self._equated, self._probabilities["x"][0])
        return table(pd.DataFrame(rows, ["mean", "sd", "skewness", "kurtosis"]).T)

    @cached_property
    def link(self) -> Link:
        """The `link` between two IRT calibrations; its plot shows an anchor item that drifts."""
        anchor, method = self._design.anchor, self._design.link
        if not anchor:
            raise ModelError('Only IRT equatings with design="ce" or "pse" have anchor items.')
        with limited_threads():
            return build_link(self._sources, anchor, method, self._uncertainty, self._remarks)

    def __call__(self, scores: Any) -> Any:
        """Examinees' scores on the scale of Y.

        Parameters
        ----------
        scores
            Whole scores on X: one, a list, an array, a Series or a frame. The answer has the same
            shape and index, and is missing where the score is.

        Examples
        --------
        >>> x = bp.ScoreFrequencies([0, 1, 1, 2], max_score=2)
        >>> round(bp.equate(x, x, design="eg")(2), 6)
        2.0
        """
        single = pd.api.types.is_scalar(scores)
        if not single and hasattr(scores, "__len__") and len(scores) == 0:
            return scores.astype(float) if hasattr(scores, "astype") else np.empty(0)
        frame = as_frame([scores] if single else scores, "scores", prefix="score")
        top, lookup = len(self._equated) - 1, np.append(self._equated, np.nan)
        whole = np.column_stack([whole_scores(column, top) for _, column in frame.items()])
        equated = lookup[np.nan_to_num(whole, nan=-1).astype(int)]
        if isinstance(scores, pd.DataFrame):
            return pd.DataFrame(equated, frame.index, frame.columns)
        if isinstance(scores, pd.Series):
            return pd.Series(equated[:, 0], scores.index, name="equated")
        return equated.item() if single else equated.reshape(np.shape(scores))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The `table`, which prints with the design, the groups, the bandwidths and the moments.

        Parameters
        ----------
        level
            The coverage of the intervals.

        Examples
        --------
        >>> x = bp.ScoreFrequencies([0, 1, 1, 2], max_score=2)
        >>> list(bp.equate(x, x, design="eg").summary(0.9))
        ['equated', 'see', 'lower', 'upper']
        """
        facts = [f"{name}: {fact}" for name, fact in self._facts().items()]
        return table(self._table(level), [self._title(), *facts, *self._notes()])

    def difference(self, other: Equating | None = None) -> pd.DataFrame:
        """This equating less another of the same data, with the standard error of the difference.

        If both rest on the same estimates, the error is of this equating's kind. If they rest on
        different fits to the same persons, it comes from the fits' joint sandwich covariance.

        Parameters
        ----------
        other
            The other equating; by default the linear counterpart of this one.

        Returns
        -------
        DataFrame
            By score on X: ``difference`` and ``see``.

        Examples
        --------
        >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
        >>> chain = bp.equate(p, q, design="ce")
        >>> list(chain.difference(bp.equate(chain.p, chain.q, design="pse")))
        ['difference', 'see']
        """
        other = self._rebuilt(method=self._method.linear()) if other is None else other
        if not isinstance(other, Equating):
            raise ModelError(f"other must be an equating, not a {type(other).__name__}.")
        if len(self._equated) != len(other._equated):
            raise ModelError(
                f"The equatings are of different forms: one goes up to {self._scores[-1]} and the "
                f"other to {other._scores[-1]}."
            )
        first, second = self._jointly(other)
        errors = first._uncertainty.standard_error(first._variation - second._variation)
        columns = {"difference": self._equated - other._equated, "see": errors}
        return table(columns, [f"Errors: {first._uncertainty.describe()}."], index=self._scores)

    def by_ability(self) -> EquatingComparison:
        """The local equating at each of the abilities alone, to tabulate or plot together.

        Examples
        --------
        >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
        >>> ax = bp.equate(p, q, design="ce", ability=[-1, 0, 1]).by_ability().plot()
        """
        from bayespsy.equating.comparison import EquatingComparison

        if not self._design.abilities:
            raise ModelError("This is not a local equating. Pass ability= to bp.equate.")
        designs = {x: self._design._replace(abilities=(x,)) for x in self._design.abilities}
        return EquatingComparison(
            {f"ability {x:g}": self._rebuilt(design=design) for x, design in designs.items()}
        )

    def plot(self, what: str | None = None, *, level: float = 0.95, ax: Any = None) -> Axes | Array:
        """Plot the equating function with its band, and its standard error.

        Parameters
        ----------
        what
            ``"equated"``, ``"shift"`` (the equated score less the score on X) or ``"see"``. By
            default the first and the last get a panel each; a single ``ax`` gets the first.
        level
            The coverage of the band.
        ax
            The axes to draw on.

        Examples
        --------
        >>> x = bp.ScoreFrequencies([0, 1, 1, 2], max_score=2)
        >>> axes = bp.equate(x, x, design="eg").plot()
        """
        return plots.functions({"": self._table(level)}, what, ("equated", "see"), ax)

    def plot_difference(self, other: Equating | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot the `difference` from another equating, against a band of two standard errors.

        Parameters
        ----------
        other
            The other equating; by default the linear counterpart of this one.
        ax
            The axes to draw on.

        Examples
        --------
        >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
        >>> ax = bp.equate(p, q, design="ce").plot_difference()
        """
        versus = "linear equating" if other is None else "other equating"
        return plots.difference(self.difference(other), versus, ax)

    @property
    def _scores(self) -> pd.Index:
        return pd.RangeIndex(len(self._equated), name="score")

    def _table(self, level: float) -> pd.DataFrame:
        lower, upper = self._uncertainty.interval(self._equated, self._variation, level)
        errors = self._uncertainty.standard_error(self._variation)
        columns = {"equated": self._equated, "see": errors, "lower": lower, "upper": upper}
        return table(columns, index=self._scores)

    def _rebuilt(self, **changes: Any) -> Equating:
        names = ("sources", "design", "method", "uncertainty", "remarks")
        return build_equating(**{name: getattr(self, f"_{name}") for name in names} | changes)

    def _jointly(self, other: Equating) -> tuple[Equating, Equating]:
        """Both equatings, with the same variation of the data behind each row of theirs."""
        sources, mine = (self._sources, other._sources), self._uncertainty
        if len(sources[0]) == len(sources[1]) and all(map(joint.same_estimates, *sources)):
            shared = mine.kind == other._uncertainty.kind and all(
                map(np.array_equal, mine.rows, other._uncertainty.rows)
            )
            return self, other if shared else other._rebuilt(uncertainty=mine)
        with limited_threads():
            first, second = joint.stacked_sandwich((self._design, other._design), sources)
        return self._rebuilt(uncertainty=first), other._rebuilt(uncertainty=second)

    def _title(self) -> str:
        return f"{self._method.title()} of X to Y: {self._design.title()}"

    def _facts(self) -> dict[str, str]:
        facts = {}
        for name, source in zip("PQ", self._sources, strict=False):
            n = "" if source._persons is None else f", {source._persons:,.10g} persons"
            scores = f", {source._totals.ranges()}" if source._totals else ""
            facts[f"group {name}"] = source._name() + n + scores
        ranges = ", ".join(f"{name} 0 to {r.size - 1}" for name, r in self._probabilities.items())
        facts |= {"scores": ranges} | self._design.facts() | self._method.facts()
        return facts | {"SEE": self._uncertainty.describe()}

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        notes = [
            f"{name}: " + ", ".join(f"{moment} {value:.3f}" for moment, value in row.items())
            for name, row in self.moments.iterrows()
        ]
        if (unseen := np.flatnonzero(self._probabilities["x"][0] < 1e-250)).size:
            notes.append(
                f"The scores {listing(unseen)} on X have the probability zero, so their equated "
                "values and errors rest on no data."
            )
        return [*notes, *self._remarks, *map(str, self._problems())]

    def _problems(self) -> list[Warning]:
        problems: list[Warning] = [
            *map(ConvergenceWarning, self._uncertainty.failures(self._variation))
        ]
        jumps = np.flatnonzero(np.isnan(self._variation).any(axis=0))
        if self._uncertainty.linear and jumps.size:
            problems.append(
                DataWarning(
                    f"The SEE is missing at the scores {listing(jumps)}, which fall where Y has "
                    "next to no probability. Presmooth, widen the bandwidth, or use a bootstrap."
                )
            )
        return problems


def build_equating(
    sources: tuple[Source, ...],
    design: Design,
    method: Method,
    uncertainty: Uncertainty,
    remarks: tuple[str, ...],
    progress: bool | None = None,
) -> Equating:
    """Carry checked sources through a design and a method."""
    with limited_threads():
        probabilities, changes = uncertainty.propagate(design.probabilities, sources, progress)
        for name in (name for name, r in probabilities.items() if not varies(r)[0]):
            raise DataError(
                f"The distribution of {name} has no spread, so it cannot be equated. Check the "
                "estimates, and that ability= lies within the range of the test."
            )
        method = method.tuned(probabilities)
        if uncertainty.linear:
            variation = method.differentiate(probabilities, changes)
        else:
            variation = method.equate(changes, progress)
        averaged = uncertainty.kind == "posterior"
        equated = uncertainty.mean(variation) if averaged else method.equate(probabilities)[0]
    result = Equating(
        sources, design, method, uncertainty, probabilities, equated, variation, remarks
    )
    for problem in result._problems():
        warn(problem)
    return result


def _moments(values: Array, probabilities: Array) -> list[float]:
    mean = probabilities @ values
    variance, third, fourth = ((values - mean) ** k @ probabilities for k in (2, 3, 4))
    return [float(mean), np.sqrt(variance), third / variance**1.5, fourth / variance**2]

"""An equating function with its errors."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.frames import as_frame
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array, replace, saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.storage.files import Saved
from bayespsy.equating.methods.kernel import KernelMethod
from bayespsy.equating.results import plots
from bayespsy.equating.results.comparison import EquatingComparison, refuse_other_forms
from bayespsy.equating.results.conversion import conversion_table
from bayespsy.equating.results.function import EquatingFunction, build_function, composed, jointly
from bayespsy.equating.results.link import Link, build_link


class Equating(Displayed, Saved, tag="equating"):
    """The scores on form Y that match those on form X. Call it on examinees' scores.

    Examples
    --------
    >>> eq = bp.equate(bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q"), design="ce")
    >>> eq([4, 12]).round(2).tolist()
    [2.77, 11.37]
    """

    #: Each group as the user knows it, held only to be returned.
    _groups: tuple[Any, ...] = saved("groups")
    inner: EquatingFunction = saved("function")

    @property
    def table(self) -> pd.DataFrame:
        """By score on X: ``equated``, its standard error ``see``, and a 95% interval."""
        return self.inner.table(0.95)

    @property
    def p(self) -> Any:
        """Group P's fit, posterior, parameters or frequencies, to use again."""
        return self._groups[0]

    @property
    def q(self) -> Any:
        """The same for group Q, or the last group of several steps; None for a single group."""
        return self._groups[-1] if len(self._groups) > 1 else None

    @property
    def converged(self) -> bool:
        """Whether each fit converged, or each posterior is ok."""
        return not any(source.faults() for source in self.inner.estimates.sources)

    @property
    def bandwidths(self) -> pd.Series:
        """For ``x``, ``y``, and in a chain ``anchor_p`` and ``anchor_q``; none if classical."""
        method = self.inner.method
        chosen = method.bandwidths if isinstance(method, KernelMethod) else {}
        return pd.Series(chosen, dtype=float, name="bandwidth")

    @property
    def probabilities(self) -> pd.DataFrame:
        """Score by distribution: the probabilities that were equated."""
        own = self.inner
        return table(
            {name: pd.Series(r[0], own.axis(name)) for name, r in own.probabilities.items()}
        )

    @property
    def draws(self) -> pd.DataFrame:
        """Replicate by score: the equating function in each posterior draw or bootstrap refit."""
        if self.inner.estimates.linear:
            raise ModelError('The delta method has no draws. Use see="bootstrap", or posteriors.')
        return table(self.inner.variation, columns=self.inner.scores)

    @property
    def pre(self) -> pd.DataFrame:
        """Moment by step: the percent relative error of the equated scores' first ten moments."""
        own, moments, columns = self.inner, np.arange(1, 11)[:, None], {}
        for source, target, positions in own.method.stages(own.given):
            r, s = own.given[source][0], own.given[target][0]
            scale = own.method.score_scale(target)
            equated, y = scale.score(positions), scale.scores(len(s))
            columns[f"{source} to {target}"] = 100 * (equated**moments @ r / (y**moments @ s) - 1)
        return table(columns, index=pd.RangeIndex(1, 11, name="moment"))

    @property
    def moments(self) -> pd.DataFrame:
        """The mean, sd, skewness and kurtosis of each distribution, and of the equated scores."""
        probabilities = self.inner.probabilities
        rows = {
            name: _moments(self.inner.axis(name).to_numpy(), r[0])
            for name, r in probabilities.items()
        }
        rows["equated"] = _moments(self.inner.equated, probabilities["x"][0])
        return table(pd.DataFrame(rows, ["mean", "sd", "skewness", "kurtosis"]).T)

    @cached_property
    def link(self) -> Link:
        """The `link` between two IRT calibrations; its plot shows an anchor item that drifts."""
        design = self.inner.design
        if not design.anchor:
            raise ModelError('Only IRT equatings with design="ce" or "pse" have anchor items.')
        return build_link(self.inner.estimates, design.anchor, design.excluded, design.link)

    def __call__(self, scores: Any) -> Any:
        """Examinees' scores on the scale of Y.

        Parameters
        ----------
        scores
            Scores on X: one, a list, an array, a Series or a frame. The answer has the same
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
        scale, lookup = self.inner.method.score_scale("x"), np.append(self.inner.equated, np.nan)
        whole = np.column_stack([scale.read(x, len(lookup) - 1) for _, x in frame.items()])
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
        return table(self.inner.table(level), [self._title(), *facts, *self._notes()])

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
        mine = self.inner
        if other is None:
            theirs = build_function(mine.estimates, mine.design, mine.method.linear())
        elif isinstance(other, Equating):
            theirs = other.inner
        else:
            raise ModelError(f"other must be an equating, not a {type(other).__name__}.")
        refuse_other_forms({"one": mine, "the other": theirs})
        first, second = jointly(mine, theirs)
        errors = first.estimates.standard_error(first.variation - second.variation)
        errors[mine.unsupported(errors) | theirs.unsupported(errors)] = np.nan
        columns = {"difference": mine.equated - theirs.equated, "see": errors}
        return table(columns, [f"Errors: {first.estimates.describe()}."], index=mine.scores)

    def then(self, other: Equating) -> Equating:
        """X to Y by this equating, and on to Z by another.

        The second step's continuous function is evaluated at the first one's values. The errors
        are those of both steps, and allow for a group that is behind both.

        Parameters
        ----------
        other
            An equating of Y to Z.

        Examples
        --------
        >>> x, y, z = (bp.ScoreFrequencies(np.arange(5) + k, max_score=9) for k in (0, 1, 3))
        >>> there, on = bp.equate_classical(x, y, "mean"), bp.equate_classical(y, z, "mean")
        >>> round(there.then(on)(2), 6)
        5.0
        """
        if not isinstance(other, Equating):
            raise ModelError(
                f"other must be an equating, not a {type(other).__name__}. To go on to a reporting "
                "scale, use conversion()."
            )
        return Equating(self._groups + other._groups, composed(self.inner, other.inner))

    def conversion(self, scale: Any, *, round: float = 1, limits: Any = None) -> pd.DataFrame:
        """The table from raw scores on X to reported scores.

        Parameters
        ----------
        scale
            Form Y's unrounded scale scores: a Series indexed by its raw scores, which is
            interpolated linearly, or a function of them. The ``scale`` column of Y's own
            conversion is such a Series.
        round
            Reported scores are multiples of this. Halves go up.
        limits
            The lowest and the highest score to report. Either may be None.

        Returns
        -------
        DataFrame
            By score on X: ``equated``, ``scale``, its standard error ``see``, and ``reported``.

        Examples
        --------
        >>> x, y = (bp.ScoreFrequencies(np.arange(3) + k, max_score=3) for k in (0, 1))
        >>> eq = bp.equate_classical(x, y, "mean")
        >>> eq.conversion(lambda y: 200 + 33 * y, round=10, limits=(200, 300))["reported"].tolist()
        [230, 270, 300, 300]
        """
        return conversion_table(self.table, self.inner.axis("y"), scale, round, limits)

    def by_ability(self) -> EquatingComparison:
        """The local equating at each of the abilities alone, to tabulate or plot together.

        Examples
        --------
        >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
        >>> ax = bp.equate(p, q, design="ce", ability=[-1, 0, 1]).by_ability().plot()
        """
        if not self.inner.design.abilities:
            raise ModelError("This is not a local equating. Pass ability= to bp.equate.")
        own, local = self.inner, {}
        for theta in own.design.abilities:
            design = replace(own.design, abilities=(theta,))
            function = build_function(own.estimates, design, own.method)
            local[f"ability {theta:g}"] = Equating(self._groups, function)
        return EquatingComparison(local)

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
        return plots.functions({"": self.inner.table(level)}, what, ("equated", "see"), ax)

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

    def _title(self) -> str:
        return self.inner.title()

    def _facts(self) -> dict[str, str]:
        own, facts = self.inner, {}
        sources = own.estimates.sources
        for name, source in zip(
            "PQ" if len(own.steps()) == 1 else range(1, len(sources) + 1), sources, strict=False
        ):
            n = "" if source.persons is None else f", {source.persons:,.10g} persons"
            scores = f", {source.totals.ranges()}" if source.totals else ""
            facts[f"group {name}"] = source.title + n + scores
        ranges = ", ".join(f"{name} {own.span(name)}" for name in own.probabilities)
        facts |= {"scores": ranges} | own.design.facts()
        if own.design.abilities:
            facts["local, at ability"] = ", ".join(f"{theta:g}" for theta in own.design.abilities)
        return facts | own.method.facts() | {"SEE": own.estimates.describe()}

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        notes = [
            f"{name}: " + ", ".join(f"{moment} {value:.3f}" for moment, value in row.items())
            for name, row in self.moments.iterrows()
        ]
        if (unseen := self.inner.scores[self.inner.method.unsupported(self.inner.given)]).size:
            notes.append(
                f"The scores {listing(unseen)} on X have the probability zero, so their equated "
                "values and errors rest on no data."
            )
        notes += self.inner.cautions()
        return [*notes, *self.inner.estimates.remarks, *map(str, self.inner.problems())]


def _moments(values: Array, probabilities: Array) -> list[float]:
    mean = probabilities @ values
    variance, third, fourth = ((values - mean) ** k @ probabilities for k in (2, 3, 4))
    return [float(mean), np.sqrt(variance), third / variance**1.5, fourth / variance**2]

"""Several equatings side by side."""


from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayespsy.core.results.display import Displayed, table
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import listing, quote, suggest
from bayespsy.core.record import Array
from bayespsy.core.storage.files import Saved
from bayespsy.equating import plots
from bayespsy.equating.results import Equating

from bayespsy.core.results.plotting import Axes



class EquatingComparison(Displayed, Saved, tag="equating-comparison"):
    """Named equatings of one form. Index it by a name to get that equating.

    Examples
    --------
    >>> x = bp.ScoreFrequencies([0, 1, 1, 2], max_score=2)
    >>> both = bp.compare_equatings(kernel=bp.equate(x, x, design="eg"))
    >>> both["kernel"].converged
    True
    """

    _equatings: dict[str, Equating]

    @property
    def table(self) -> pd.DataFrame:
        """By score on X, with the columns (name, ``"equated"`` or ``"see"``)."""
        columns = {name: eq.table[["equated", "see"]] for name, eq in self._equatings.items()}
        return table(pd.concat(columns, axis=1))

    def plot(self, what: str | None = None, *, level: float = 0.95, ax: Any = None) -> Axes | Array:
        """Plot the equating functions together, and their standard errors.

        Parameters
        ----------
        what
            ``"equated"``, ``"shift"`` (the equated score less the score on X) or ``"see"``. By
            default the last two get a panel each; a single ``ax`` gets the shift.
        level
            The coverage of the bands.
        ax
            The axes to draw on.

        Examples
        --------
        >>> x = bp.ScoreFrequencies([0, 1, 1, 2], max_score=2)
        >>> axes = bp.compare_equatings(kernel=bp.equate(x, x, design="eg")).plot()
        """
        tables = {name: eq._table(level) for name, eq in self._equatings.items()}
        return plots.functions(tables, what, ("shift", "see"), ax)

    def __getitem__(self, name: str) -> Equating:
        if name not in self._equatings:
            raise ModelError(
                f"There is no equating {quote(name)}. {suggest(name, self._equatings)}"
            )
        return self._equatings[name]

    def _title(self) -> str:
        return "Equatings side by side"

    def _facts(self) -> dict[str, str]:
        return {
            name: f"{eq._title()}; SEE {eq._uncertainty.describe()}"
            for name, eq in self._equatings.items()
        }

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        unsound = listing(name for name, eq in self._equatings.items() if not eq.converged)
        return [f"Built on estimates that did not converge: {unsound}."] * bool(unsound)


def compare_equatings(
    equatings: Mapping[str, Equating] | None = None, /, **named: Equating
) -> EquatingComparison:
    """Lay equatings of one form side by side, as a table and a plot.

    Parameters
    ----------
    equatings, **named
        The equatings by name, as a dict or as keywords.

    Returns
    -------
    EquatingComparison
        With ``table`` and ``plot()``.

    Examples
    --------
    >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
    >>> chain = bp.equate(p, q, design="ce")
    >>> stratified = bp.equate(chain.p, chain.q, design="pse")
    >>> bp.compare_equatings(chain=chain, stratified=stratified).table.shape
    (16, 4)
    """
    given = {**(equatings or {}), **named} if isinstance(equatings, Mapping | None) else {}
    if not given or not all(isinstance(eq, Equating) for eq in given.values()):
        raise ModelError("Pass equatings by name, as in compare_equatings(irt=one, totals=other).")
    if len({len(eq._equated) for eq in given.values()}) > 1:
        tops = ", ".join(f"{name} to {eq._scores[-1]}" for name, eq in given.items())
        raise ModelError(f"The equatings are of different forms: the scores go up, for {tops}.")
    return EquatingComparison({str(name): eq for name, eq in given.items()})

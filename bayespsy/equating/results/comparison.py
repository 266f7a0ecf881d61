"""Several equatings of one form, side by side."""

from typing import Any

import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import listing, quote, suggest
from bayespsy.core.record import Array, saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.storage.files import Saved
from bayespsy.equating.results import plots
from bayespsy.equating.results.function import EquatingFunction


class EquatingComparison(Displayed, Saved, tag="equating-comparison"):
    """Named equatings of one form. Index it by a name to get that equating.

    Examples
    --------
    >>> x = bp.ScoreFrequencies([0, 1, 1, 2], max_score=2)
    >>> both = bp.compare_equatings(kernel=bp.equate(x, x, design="eg"))
    >>> both["kernel"].converged
    True
    """

    inner: dict[str, Any] = saved("equatings")

    @property
    def table(self) -> pd.DataFrame:
        """By score on X, with the columns (name, ``"equated"`` or ``"see"``)."""
        columns = {name: eq.table[["equated", "see"]] for name, eq in self.inner.items()}
        return table(pd.concat(columns, axis=1))

    def plot(self, what: str | None = None, *, level: float = 0.95, ax: Any = None) -> Axes | Array:
        """Plot the equating functions together, and their standard errors.

        Parameters
        ----------
        what, level, ax
            As in `Equating.plot`. By default ``"shift"`` and ``"see"`` get a panel each; a single
            ``ax`` gets the shift.

        Examples
        --------
        >>> x = bp.ScoreFrequencies([0, 1, 1, 2], max_score=2)
        >>> axes = bp.compare_equatings(kernel=bp.equate(x, x, design="eg")).plot()
        """
        tables = {name: eq.inner.table(level) for name, eq in self.inner.items()}
        return plots.functions(tables, what, ("shift", "see"), ax)

    def __getitem__(self, name: str) -> Any:
        if name not in self.inner:
            raise ModelError(f"There is no equating {quote(name)}. {suggest(name, self.inner)}")
        return self.inner[name]

    def _title(self) -> str:
        return "Equatings side by side"

    def _facts(self) -> dict[str, str]:
        return {
            name: f"{eq.inner.title()}; SEE {eq.inner.estimates.describe()}"
            for name, eq in self.inner.items()
        }

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        unsound = listing(name for name, eq in self.inner.items() if not eq.converged)
        return [f"Built on estimates that did not converge: {unsound}."] if unsound else []


def refuse_other_forms(functions: dict[str, EquatingFunction]) -> None:
    """Equatings compare only if they start from the same scores."""
    spans = {name: f"from {f.span('x')} onto {f.span('y')}" for name, f in functions.items()}
    if len({f.span("x") for f in functions.values()}) > 1:
        scores = "; ".join(f"{name} goes {span}" for name, span in spans.items())
        raise ModelError(f"The equatings are of different forms: {scores}.")

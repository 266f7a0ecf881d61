"""Put one group's scale of ability onto another's, and see whether the anchor items agree."""


from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.results.display import Displayed, table
from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inputs.options import choose, count, listing
from bayespsy.core.inference.parameters import element_name, pair_index
from bayespsy.core.record import Array
from bayespsy.core.inference.resampling import read_resampling
from bayespsy.core.storage.files import Saved
from bayespsy.core.inference.threads import limited_threads
from bayespsy.equating import arguments, plots
from bayespsy.equating.coefficients import LINKS, coefficients
from bayespsy.equating.item_scores import parameter_keys, rescaled, thresholds
from bayespsy.equating.sources import Source
from bayespsy.equating.uncertainty import Named, Uncertainty, read_uncertainty
from bayespsy.irt.items import Items

from bayespsy.core.results.plotting import Axes



class Link(Displayed, Saved, tag="link"):
    """The transformation θ_P = A θ_Q + B.

    Attributes
    ----------
    A, B, A_se, B_se
        The coefficients and their standard errors; from posteriors, means and standard deviations.
    method, anchor
        How it was found, and from which items.

    Examples
    --------
    >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
    >>> list(bp.link(p, q).items)
    ['p', 'q', 'difference', 'se', 'z', 'drifts']
    """

    A: float
    B: float
    A_se: float
    B_se: float
    method: str
    anchor: tuple[str, ...]
    _items: pd.DataFrame
    _errors: str
    _remarks: tuple[str, ...]

    @property
    def items(self) -> pd.DataFrame:
        """By (parameter, label): each group's estimate on P's scale, and whether they differ.

        ``z`` is the difference over its standard error, or, without a covariance, a robust
        standard score among the differences. A parameter ``drifts`` if ``z`` is significant at
        5% after Bonferroni's correction.
        """
        rows = self._items
        difference = rows["q"] - rows["p"]
        if rows["se"].isna().all():
            gaps = difference - difference.groupby(level=0).transform("median")
            scale = gaps.abs().groupby(level=0).transform("median") / special.ndtri(0.75)
        else:
            gaps, scale = difference, rows["se"]
        z = gaps / scale.where(scale > 1e-6)
        drifts = z.abs() > -special.ndtri(0.025 / len(rows))
        columns = {"difference": difference, "se": rows["se"], "z": z, "drifts": drifts}
        return table(rows[["p", "q"]].assign(**columns))

    def plot(self, parameter: str | None = None, *, ax: Any = None) -> Axes | Array:
        """Plot the anchor `items` in Q against those in P, and name any that drifts.

        Parameters
        ----------
        parameter
            ``"a"`` or ``"b"``. By default each gets a panel; a single ``ax`` gets ``"b"``.
        ax
            The axes to draw on.

        Examples
        --------
        >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
        >>> axes = bp.link(p, q).plot()
        """
        return plots.anchor_items(self.items, parameter, ax)

    def _title(self) -> str:
        return f"Link of Q's scale onto P's: {self.method}"

    def _facts(self) -> dict[str, str]:
        return {"anchor": count(len(self.anchor), "item"), "errors": self._errors}

    def _shown(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"estimate": [self.A, self.B], "se": [self.A_se, self.B_se]}, ["A", "B"]
        )

    def _notes(self) -> list[str]:
        rows = self.items
        names = listing(map(element_name, rows.index[rows["drifts"]]))
        drift = f"These differ between the groups: {names}. See .items and .plot()."
        return [*self._remarks, *[drift] * bool(names)]


def link(
    p: Any,
    q: Any,
    method: str = "stocking-lord",
    anchor: Any = None,
    *,
    model: str = "2pl",
    se: str | None = None,
    seed: Any = None,
    **resampling: Any,
) -> Link:
    """Find the A and B that put Q's scale of ability onto P's: θ_P = A θ_Q + B.

    Parameters
    ----------
    p, q
        IRT fits or posteriors, `ItemParameters`, or tables of responses.
    method
        ``"mean-mean"``, ``"mean-gmean"`` or ``"mean-sigma"``, which match moments of the item
        parameters; ``"haebara"``, which matches item curves; or ``"stocking-lord"``, which matches
        test curves.
    anchor
        The common items; by default, the names that both forms have.
    model
        The IRT model with which tables of responses are calibrated.
    se, seed, **resampling
        The kind of standard error and its settings, as ``see`` and the rest in `equate`.

    Returns
    -------
    Link

    Examples
    --------
    >>> found = bp.link(bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q"))
    >>> round(found.A, 2), round(found.B, 2)
    (1.03, 0.43)
    """
    method, settings = choose(method, LINKS, "link"), read_resampling(resampling | {"seed": seed})
    sources = arguments.read_sources(p, q, "pse", model)
    if sources[0]._totals is not None:
        raise ModelError("A link needs item parameters, and these are total scores. Use bp.equate.")
    common, remarks = arguments.read_anchor(sources, anchor), arguments.remarks_on(sources)
    with limited_threads():
        return build_link(sources, common, method, read_uncertainty(sources, se, settings), remarks)


def build_link(
    sources: Sequence[Source],
    anchor: tuple[str, ...],
    method: str,
    uncertainty: Uncertainty,
    remarks: Sequence[str],
) -> Link:
    """The link between checked sources."""
    arguments.refuse_unless_linked(sources, anchor, method)
    estimate, variation = uncertainty.propagate(partial(_linked, anchor, method), sources)
    for failure in (failures := uncertainty.failures(variation["link"])):
        warn(ConvergenceWarning(failure))
    errors = uncertainty.standard_error(variation["q"] - variation["p"])
    keys = parameter_keys(sources[0]._calibration.select(anchor))
    index = pair_index([key[0] for key in keys], [key[1] for key in keys], ("parameter", "label"))
    items = pd.DataFrame({"p": estimate["p"][0], "q": estimate["q"][0], "se": errors}, index)
    (slope, intercept), (slope_se, intercept_se) = (
        x.tolist() for x in (estimate["link"][0], uncertainty.standard_error(variation["link"]))
    )
    described = (method, anchor, items, uncertainty.describe(), (*remarks, *failures))
    return Link(slope, intercept, slope_se, intercept_se, *described)


def _linked(anchor: tuple[str, ...], method: str, values: list[Items], linear: bool) -> Named:
    p, q = (items.select(anchor) for items in values)
    found = coefficients(p, q, method)
    q = rescaled(q, *found)
    parameters = {name: np.hstack([x.a, thresholds(x)]) for name, x in (("p", p), ("q", q))}
    return parameters | {"link": np.column_stack(found)}

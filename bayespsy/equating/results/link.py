"""One group's scale of ability on another's, and whether the anchor items agree."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespsy.core.errors import ConvergenceWarning, ModelError, warn
from bayespsy.core.inference.parameters import element_name, pair_index
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import count, listing
from bayespsy.core.record import Array, Record, saved
from bayespsy.core.results.display import Displayed, table
from bayespsy.core.results.plotting import Axes
from bayespsy.core.storage.files import Saved
from bayespsy.equating.item_batches import parameter_keys, rescaled, thresholds
from bayespsy.equating.linking.drift import drift_table
from bayespsy.equating.linking.two_forms import coefficients, refuse_unless_linked
from bayespsy.equating.results import plots
from bayespsy.equating.sources.uncertainty import Estimates, Named
from bayespsy.irt.calibration import Items


class AnchorEstimates(Record, tag="anchor-estimates"):
    """The internals of a link."""

    #: By (parameter, label): ``p`` and ``q`` on P's scale, and the ``se`` of their difference.
    rows: pd.DataFrame = saved("rows")
    errors: str = saved("errors")
    remarks: tuple[str, ...] = saved("remarks")
    drift: pd.DataFrame | None = saved("drift", default=None)


class Link(Displayed, Saved, tag="link"):
    """The transformation θ_P = A θ_Q + B.

    Attributes
    ----------
    A, B, A_se, B_se
        The coefficients and their standard errors; from posteriors, means and standard deviations.
    method, anchor
        How it was found, and from which items.
    excluded
        The common items that stayed out: those named, and then those that purifying dropped.

    Examples
    --------
    >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
    >>> list(bp.link(p, q).items)
    ['p', 'q', 'difference', 'se', 'z', 'drifts']
    """

    A: float = saved("slope")
    B: float = saved("intercept")
    A_se: float = saved("slope_se")
    B_se: float = saved("intercept_se")
    method: str = saved("method")
    anchor: tuple[str, ...] = saved("anchor")
    inner: AnchorEstimates = saved("anchor_estimates")
    excluded: tuple[str, ...] = saved("excluded", default=())

    @property
    def drift(self) -> pd.DataFrame:
        """By common item: whether its curve differs between the groups, as the others link them.

        ``shift`` is how much harder it is in Q, in logits, with its ``se``. ``size`` also counts a
        change of slope. ``statistic``, ``df`` and ``p`` test the curve. An item ``drifts`` if that
        is significant at 5% after Bonferroni's correction, and its size is above 0.2.
        """
        if self.inner.drift is None:
            raise ModelError("This link was saved without its test of drift. Link the forms again.")
        return table(self.inner.drift, ["shift is how much harder the item is in Q, in logits."])

    def plot_drift(self, *, ax: Axes | None = None) -> Axes:
        """Plot each common item's shift in `drift`, with two standard errors to each side.

        Parameters
        ----------
        ax
            The axes to draw on.

        Examples
        --------
        >>> p, q = bp.datasets.load("neat_2pl_p"), bp.datasets.load("neat_2pl_q")
        >>> ax = bp.link(p, q).plot_drift()
        """
        return plots.drift(self.drift, ax)

    @property
    def items(self) -> pd.DataFrame:
        """By (parameter, label): each group's estimate on P's scale, and whether they differ.

        ``z`` is the difference over its standard error, or, without a covariance, a robust
        standard score among the differences. A parameter ``drifts`` if ``z`` is significant at
        5% after Bonferroni's correction.
        """
        rows = self.inner.rows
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
        excluded = {"excluded": listing(self.excluded, 30)} if self.excluded else {}
        return {"anchor": count(len(self.anchor), "item"), **excluded, "errors": self.inner.errors}

    def _shown(self) -> pd.DataFrame:
        columns = {"estimate": [self.A, self.B], "se": [self.A_se, self.B_se]}
        return pd.DataFrame(columns, ["A", "B"])

    def _notes(self) -> list[str]:
        notes, rows, curves = list(self.inner.remarks), self.items, self.inner.drift
        if names := listing(map(element_name, rows.index[rows["drifts"]])):
            notes.append(f"These differ between the groups: {names}. See .items and .plot().")
        if curves is not None and (drifts := curves["drifts"] & ~curves["excluded"]).any():
            names = listing(curves.index[drifts])
            notes.append(f"The curves of {names} drift. See .drift and .plot_drift().")
        return notes


def build_link(
    estimates: Estimates, anchor: tuple[str, ...], excluded: tuple[str, ...], method: str
) -> Link:
    """The link between checked sources."""
    p, q = (source.calibration for source in estimates.sources)
    with limited_threads():
        refuse_unless_linked(p, q, anchor, method)
        estimate, variation = estimates.propagate(partial(_linked, anchor, method))
        drift = drift_table(estimates, anchor, excluded)
    for failure in (failures := estimates.failures(variation["link"])):
        warn(ConvergenceWarning(failure))
    errors = estimates.standard_error(variation["q"] - variation["p"])
    keys = parameter_keys(p.select(anchor))
    index = pair_index([key[0] for key in keys], [key[1] for key in keys], ("parameter", "label"))
    items = pd.DataFrame({"p": estimate["p"][0], "q": estimate["q"][0], "se": errors}, index)
    slope, intercept = estimate["link"][0].tolist()
    slope_se, intercept_se = estimates.standard_error(variation["link"]).tolist()
    inner = AnchorEstimates(items, estimates.describe(), (*estimates.remarks, *failures), drift)
    return Link(slope, intercept, slope_se, intercept_se, method, anchor, inner, excluded)


def _linked(anchor: tuple[str, ...], method: str, values: list[Items], linear: bool) -> Named:
    p, q = (items.select(anchor) for items in values)
    found = coefficients(p, q, method)
    q = rescaled(q, *found)
    parameters = {name: np.hstack([x.a, thresholds(x)]) for name, x in (("p", p), ("q", q))}
    return parameters | {"link": np.column_stack(found)}

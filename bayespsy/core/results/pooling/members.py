"""What a pool asks of its fits."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.parameters import Layout, element_name
from bayespsy.core.inputs.options import listing, quote, real_number, suggest
from bayespsy.core.record import Array
from bayespsy.core.results.estimate import Estimate
from bayespsy.core.results.fit import Fit
from bayespsy.core.results.tables import Estimand


@runtime_checkable
class Regression(Protocol):
    """The internals of a fit that has a formula. Weights are on the first of its parameters."""

    def assumptions(self) -> dict[str, Any]:
        """What fits must share to be pooled, besides their parameters."""

    def named_estimand(self, name: str, *arguments: Any, **options: Any) -> Estimand:
        """What the fit's method of this name reports."""

    def contrast_weights(self, contrast: Any) -> tuple[Array, list[str]]:
        """The user's contrast as rows of weights, and notes on it."""

    def term_weights(self) -> dict[str, Array]:
        """Those of each term's type III test."""

    def parameter_df(self, df: Any, kind: str | None) -> Any:
        """The user's ``df`` as None, a number, or one for each parameter."""

    def contrast_df(self, df: Any, kind: str | None, weights: Array) -> Any:
        """The same for a joint test."""


def read_fits(fits: Any) -> tuple[Fit[Any], ...]:
    fits = fits.values() if isinstance(fits, Mapping) else fits
    fits = tuple(fits) if np.iterable(fits) else ()
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise ModelError(
            "pool takes a list of two or more results of fit(), one for each imputed data set. To "
            "combine posteriors, stack their draws."
        )
    first = _traits(fits[0])
    for number, fit in enumerate(fits[1:], start=2):
        for name, trait in _traits(fit).items():
            if trait != first[name]:
                raise ModelError(
                    f"Fit {number} differs from the first in its {name}: {quote(trait)} against "
                    f"{quote(first[name])}. Fit one model to every data set."
                )
        own, wanted = fit.inner.layout.index, fits[0].inner.layout.index
        if not own.equals(wanted):
            strays = [element_name(key) for key in set(own) ^ set(wanted)]
            found = (
                f"only one has {listing(sorted(strays), 4)}" if strays else "their order differs"
            )
            raise ModelError(
                f"Fit {number} and the first have different parameters: {found}. Fit one model to "
                "every data set, and see that each has the same items, levels and categories."
            )
    return fits


def _traits(fit: Fit[Any]) -> dict[str, Any]:
    own = fit.inner.assumptions() if isinstance(fit.inner, Regression) else {}
    return {"model": fit.inner.title()} | own


def matched(
    estimate: Estimate[Any], first: Estimate[Any], kind: str | None, options: dict[str, Any]
) -> tuple[Array, Array]:
    """The estimates with the first fit's classes, and their covariance, NaN where withheld."""
    layout = estimate.layout
    relabel = estimate.jobs.graph.labelling.matching(estimate.centre, layout.split(first.centre))
    covered, known = np.zeros(layout.size, bool), estimate.reported_covariance(kind, **options)
    covered[estimate.covered] = True
    covariance = np.full((layout.size,) * 2, np.nan)
    covariance[np.ix_(covered, covered)] = known
    if np.array_equal(values := relabel(estimate.centre), estimate.centre):
        return values, covariance
    return values, combined(relabel(np.eye(layout.size)).T, covariance)


def combined(weights: Array, covariance: Array) -> Array:
    """The covariance of combinations, which is missing only for those that take a missing one."""
    result = weights @ np.nan_to_num(covariance) @ weights.T
    unknown = np.abs(weights) @ np.isnan(np.diag(covariance)) > 0
    result[unknown] = result[:, unknown] = np.nan
    return result


def parameter_weights(layout: Layout, contrast: Any) -> Array:
    """Rows of weights from a (parameter, label), a parameter's name, a mapping, or a list."""
    index, rows = layout.index, []
    for entry in contrast if isinstance(contrast, list) and contrast else [contrast]:
        if isinstance(entry, str) and entry in layout:
            rows += list(np.eye(layout.size)[layout.slices[entry]])
            continue
        rows.append(np.zeros(layout.size))
        for key, weight in (
            entry.items() if isinstance(entry, Mapping | pd.Series) else [(entry, 1)]
        ):
            key = (key, "") if isinstance(key, str) else key
            if not isinstance(key, tuple) or len(key) != 2 or key not in index:
                raise ModelError(f"There is no parameter {quote(key)}. {suggest(key, index)}")
            rows[-1][index.get_loc(key)] = real_number(weight, "A contrast's weight")
        if not rows[-1].any():
            raise ModelError("A contrast needs a weight that is not zero.")
    return np.array(rows)

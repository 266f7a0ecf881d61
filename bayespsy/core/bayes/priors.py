"""Priors as plain data, and their assignment to a model's parameters."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import as_array, listing, quote
from bayespsy.core.record import Record, fill, saved


class Prior(Record, tag="prior"):
    """A PyMC distribution, by name.

    Parameters
    ----------
    distribution
        The name of a continuous univariate distribution in PyMC. ``"Flat"`` is flat over the
        parameter's whole range, whatever that is.
    **arguments
        Its arguments: numbers, arrays with one value for each element, Series by label, or other
        priors. A nested prior is a learnt value that all elements share, named as in ``a_mu``.

    Examples
    --------
    >>> bp.Prior("LogNormal", mu=bp.Prior("Normal", mu=0, sigma=1), sigma=0.5)
    LogNormal(mu=Normal(mu=0, sigma=1), sigma=0.5)
    """

    distribution: str = saved("distribution")
    arguments: dict[str, Any] = saved("arguments")

    def __init__(self, distribution: str, **arguments: Any) -> None:
        if not isinstance(distribution, str):
            raise ModelError(
                f"Name the distribution as text, as in bp.Prior('Normal'), not {distribution!r}."
            )
        checked = {name: _plain(name, value) for name, value in arguments.items()}
        fill(self, distribution=distribution, arguments=checked)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_show(value)}" for name, value in self.arguments.items())
        return f"{self.distribution}({arguments})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Prior)
            and (self.distribution, self.arguments.keys())
            == (other.distribution, other.arguments.keys())
            and all(np.array_equal(x, other.arguments[name]) for name, x in self.arguments.items())
        )

    def __hash__(self) -> int:
        return hash((self.distribution, frozenset(self.arguments)))


class Assignment(Record, tag="prior-assignment"):
    """A user's prior for some elements of a parameter, or for all if ``labels`` is None."""

    parameter: str = saved("parameter")
    labels: tuple[str, ...] | None = saved("labels")
    prior: Prior = saved("prior")


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, Prior):
        return value
    array = as_array(value)
    if not array.size or np.isnan(array).any():
        raise ModelError(f"{name}= takes a number, an array or a bp.Prior, not {quote(value)}.")
    if isinstance(value, pd.Series | pd.DataFrame) and not isinstance(value.index, pd.RangeIndex):
        labels = pd.Index([", ".join(map(str, cell)) for cell in product(*value.axes)])
        if labels.has_duplicates:
            raise ModelError(
                f"{name}= has the labels {listing(labels[labels.duplicated()])} twice."
            )
        return pd.Series(array.ravel(), labels)
    array.flags.writeable = False
    return array if array.ndim else float(array)


def _show(value: Any) -> str:
    if isinstance(value, Prior):
        return repr(value)
    if np.ndim(value) == 0:
        return f"{value:.4g}"
    shown = [f"{x:.3g}" for x in np.ravel(value)[:8]]
    return f"[{', '.join(shown)}{', ...' if np.size(value) > 8 else ''}]"

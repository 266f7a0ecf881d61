"""Item parameters as arrays, the grid of abilities, and the distribution of the total score."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.results.display import table
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import as_array
from bayespsy.core.record import Array, Record
from bayespsy.irt import curves

#: The standard normal distribution on a grid.
NODES = np.linspace(-6, 6, 121)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
NODES.flags.writeable = WEIGHTS.flags.writeable = False


class Items(Record, tag="items"):
    """Calibrated items, and the normal distribution of ability in their group.

    Leading axes are a batch, such as posterior draws.

    Attributes
    ----------
    kind
        The name of the model.
    labels, categories
        Each item's name and number of categories.
    a, c
        (..., item): slopes, and guessing parameters, which are zero outside the 3PL.
    b
        (..., item, threshold): difficulties, NaN beyond an item's categories.
    mean, sd
        (...): the group's distribution.
    """

    kind: str
    labels: tuple[str, ...]
    categories: Array
    a: Array
    b: Array
    c: Array
    mean: Array
    sd: Array

    @property
    def grid(self) -> Array:
        """(..., ability): the group's abilities that `WEIGHTS` belongs to."""
        return np.asarray(self.mean)[..., None] + np.asarray(self.sd)[..., None] * NODES

    def probabilities(self, theta: Array) -> Array:
        """(..., item, category, ability), for ``theta`` by (ability) or (..., ability)."""
        a, intercepts = self.a[..., None, None], self._intercepts[..., None]
        eta = a * np.asarray(theta)[..., None, None, :] + intercepts
        return curves.category_probabilities(self.kind, eta, self.c)

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The probabilities and their derivatives in ability, for one vector of abilities."""
        guessing = [self.c[..., None]] if self.kind == "3pl" else []
        coefficients = np.concatenate([self.a[..., None], self._intercepts, *guessing], axis=-1)
        return curves.slopes(self.kind, coefficients, theta)

    def information(self, theta: Array) -> Array:
        """(..., item, ability): Fisher's information about ability."""
        p, slopes = self.derivatives(theta)
        return (slopes**2 / (p + curves.TINY)).sum(axis=-2)

    def select(self, labels: Sequence[str]) -> "Items":
        """These items, in this order."""
        place = {label: j for j, label in enumerate(self.labels)}
        chosen = np.array([place[label] for label in labels], dtype=int)
        categories = self.categories[chosen]
        return self._replace(
            labels=tuple(labels),
            categories=categories,
            a=self.a[..., chosen],
            b=self.b[..., chosen, : categories.max(initial=2) - 1],
            c=self.c[..., chosen],
        )

    def table(self, index: pd.Index) -> pd.DataFrame:
        """Item by parameter. The group's mean and sd are attached, for `attached_group`."""
        rated = self.kind in curves.RATINGS
        b = {f"b{k + 1}" if rated else "b": column for k, column in enumerate(self.b.T)}
        rows = table({"a": self.a} | b | ({"c": self.c} if self.kind == "3pl" else {}), index=index)
        group = float(self.mean), float(self.sd)
        rows.attrs["ability"] = (*group, {} if group == (0, 1) else self._places())
        return rows

    def attached_group(self, rows: Any) -> tuple[float | None, float | None]:
        """The mean and sd that came with the table from which these items were read, if any."""
        mean, sd, places = getattr(rows, "attrs", {}).get("ability", (None, None, {}))
        for label, place in self._places().items() if places else ():
            # Rounding a table keeps its scale; other edits may not.
            if not np.allclose(place, places.get(label, place), rtol=0, atol=0.006):
                raise ModelError(
                    f"This table is from a group with mean {mean:.4g} and sd {sd:.4g}, but item "
                    f"{label!r} was changed since. Give its ability_mean= and ability_sd=."
                )
        return mean, sd

    def _places(self) -> dict[str, list[float]]:
        return dict(zip(self.labels, np.c_[self.a, self.b[:, 0]].tolist(), strict=True))

    @property
    def _intercepts(self) -> Array:
        padding = curves.padding(np.append(self.categories, self.b.shape[-1] + 1))[:-1]
        return np.where(padding < 0, padding, -self.a[..., None] * self.b)


def score_distribution(
    probabilities: Array, categories: Array, start: Array | None = None
) -> Array:
    """(..., score, ability): the total score's distribution, by Lord and Wingersky's recursion.

    ``start`` is the distribution on other items, to which these are added.
    """
    *batch, _, _, nodes = probabilities.shape
    total = np.ones((*batch, 1, nodes)) if start is None else start
    for j, size in enumerate(categories):
        scores = total.shape[-2]
        longer = np.zeros((*batch, scores + size - 1, nodes))
        for k in range(size):
            longer[..., k : k + scores, :] += total * probabilities[..., j, k, None, :]
        total = longer
    return total


def read_abilities(ability: Any) -> Array:
    """One ability or several, as a vector."""
    theta = np.atleast_1d(as_array(ability))
    if theta.ndim != 1 or not theta.size or not np.isfinite(theta).all():
        raise ModelError("ability must be a finite number, or a list of them.")
    return theta

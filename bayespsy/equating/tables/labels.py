"""Which cell of a table of item parameters each label of a covariance matrix names."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import Array, Record
from bayespsy.equating.tables.layouts import Layout
from bayespsy.irt.calibration import Items

#: A column of the table, and the number of a row.
Cell = tuple[str, int]

_STEP = 1e-6
_MIRT = r"(\w+?)((?:\.\d+)+)"
_VARIANCE: Cell = ("variance", 0)


class Cells(Record):
    """A table with standard columns, and the user's names for those."""

    frame: pd.DataFrame
    names: list[Any]
    layout: Layout
    own: bool

    def derivatives(self, labels: list[Any], items: Items, sd_stated: bool) -> Array | None:
        """The items' vector by label; None if the labels name no cells, or there are none."""
        by_mirt = self._by_number(labels)
        named = by_mirt or self._by_name(labels, items.labels)
        if not any(named):
            self._doubt_position(labels, items.labels)
            return None
        if [_VARIANCE] in named and not sd_stated:
            raise ModelError(
                "cov comes from a fit that estimated the variance of ability. Give its square root "
                "as ability_sd=."
            )
        owner = np.repeat(np.arange(len(items.labels)), items.categories - 1)
        owner = np.r_[np.arange(len(items.labels)), owner, np.arange(len(items.labels))]
        slopes = {name: self._slopes(name, items) for name in self.frame if name != "model"}
        result = np.zeros((len(owner) + 2, len(labels)))
        for column, cells in zip(result.T, named, strict=True):
            for name, row in cells:
                if (name, row) == _VARIANCE:
                    column[-1] = 0.5 / items.sd
                    continue
                # mirt's covariance is that of the logit of g.
                g = self.frame[name].iloc[row] if by_mirt and name == "g" else None
                column[:-2] += slopes[name] * (owner == row) * (1 if g is None else g * (1 - g))
        strays = [label for label, cells in zip(labels, named, strict=True) if not cells]
        if strays and not result[len(items.labels) : -len(items.labels) - 2].any(axis=1).all():
            raise DataError(
                f"cov has {listing(strays, 3)}, which the table lacks, and lacks some of the "
                "table's items. Give both the same names."
            )
        return result

    def _slopes(self, name: str, items: Items) -> Array:
        """How each a, threshold and c changes with its own item's cell in this column."""
        ends = []
        for step in (_STEP, -_STEP):
            table = self.layout.convert(self.frame.assign(**{name: self.frame[name] + step}))
            b = table.filter(regex=r"^b").to_numpy()[~np.isnan(items.b)]
            ends.append(np.r_[table["a"], b, table.get("c", np.zeros(len(table)))])
        return (ends[0] - ends[1]) / (2 * _STEP)

    def _by_name(self, labels: list[Any], items: tuple[str, ...]) -> list[list[Cell]]:
        """A parameter and an item, in either order and with any marks between them."""
        known: dict[tuple[str, ...], Cell] = {}
        for name, given in zip(self.frame, self.names, strict=True):
            for row, item in enumerate(items):
                for spelt in {name, str(given)}:
                    known |= dict.fromkeys([_words(spelt, item), _words(item, spelt)], (name, row))
                if split := re.fullmatch(r"(\D+)(\d+)", name):
                    known.setdefault(_words(split[1], item, split[2]), (name, row))
                else:
                    known.setdefault(_words(f"{name}{row + 1}"), (name, row))
        found = [known.get(_words(label)) for label in labels]
        return [[cell] if cell else [] for cell in found]

    def _by_number(self, labels: list[Any]) -> list[list[Cell]] | None:
        """mirt labels a parameter by its name and its running number, such as d.6."""
        parts = [re.fullmatch(_MIRT, str(label)) for label in labels]
        if "a1" not in self.names or not parts or None in parts:
            return None
        order = sorted(self.frame.drop(columns="model", errors="ignore"), key=_mirt_order)
        cells = [(order[k], row) for row, k in np.argwhere(self.frame[order].notna()).tolist()]
        cells += [("mean", 0), _VARIANCE]
        spelt = {"a1": "a", "COV_11": "variance"}
        named = [
            [(spelt.get(part[1], part[1]), int(n) - 1) for n in part[2].split(".")[1:]]
            for part in parts
            if part
        ]
        if all(0 <= n < len(cells) and cells[n][0] == name for each in named for name, n in each):
            return [[cells[n] for _, n in each] for each in named]
        if any(self._by_name(labels, tuple(map(str, self.frame.index)))):
            return None
        raise DataError(
            "The labels of cov number the parameters as mirt does, but not those of this table. "
            "Give the whole table of coef(fit, simplify = TRUE), in its own order."
        )

    def _doubt_position(self, labels: list[Any], items: tuple[str, ...]) -> None:
        if not self.own:
            raise DataError(
                "The order of cov is unknown for a table in another program's layout. Label its "
                'rows with column and item, as in "d.item3"; mirt\'s own labels work too.'
            )
        words = {word for label in labels for word in _words(label) if not word.isdigit()}
        if words & {word for item in items for word in _words(item)} and not set(labels) <= set(
            items
        ):
            warn(
                DataWarning(
                    f"The labels of cov, such as {listing(labels, 2)}, do not name the table's "
                    "columns, so it is read by position: all a, all b, all c. If its order is "
                    'another, label it by column and item, as in "a.item3".'
                )
            )


def _words(*parts: Any) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", " ".join(map(str, parts)).casefold()))


def _mirt_order(name: str) -> tuple[str, int]:
    letters = name.rstrip("0123456789")
    return letters, int(name[len(letters) :] or 0)

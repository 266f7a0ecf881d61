"""Rows of the design at chosen values of some variables, averaged over the others."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.formula import Design
from bayespsy.core.inputs.options import quote, suggest
from bayespsy.core.record import Array

_MOST_CELLS = 50_000_000


def refuse_unknown(variable: Any, data: pd.DataFrame) -> None:
    if not isinstance(variable, str) or variable not in data:
        raise ModelError(
            f"The formula has no variable {quote(variable)}. {suggest(variable, data)}"
        )


def variables_by_term(design: Design) -> dict[str, frozenset[str]]:
    """The variables of each term that has some, and has columns."""
    names = "|".join(map(re.escape, sorted(design.data, key=len, reverse=True)))
    # Calls, keywords and quoted levels are no variables, unless Q() quotes a name.
    pattern = rf"""(?<!Q\()(?:'[^']*'|"[^"]*")|(?<![\w.])({names})(?!\w|\(|\s*=[^=])"""
    found = {term: frozenset(re.findall(pattern, term)) - {""} for term in design.terms}
    return {term: own for term, own in found.items() if own and design.terms[term]}


def is_factor(design: Design, name: str) -> bool:
    declared = rf"\b(C|factor|relevel)\(\s*`?{re.escape(name)}`?\s*[,)]"
    categorical = isinstance(design.data[name].dtype, pd.CategoricalDtype)
    return categorical or re.search(declared, design.formula) is not None


def distinct(column: pd.Series) -> list[Any]:
    values = column.drop_duplicates().sort_values().tolist()
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in values]


@dataclass(frozen=True)
class Grid:
    """A factor takes each of its levels and a number its mean, unless its values are ``given``."""

    design: Design
    given: Mapping[str, Sequence[Any]]

    @cached_property
    def values(self) -> dict[str, Sequence[Any]]:
        data = self.design.data
        own = {n: distinct(x) if is_factor(self.design, n) else [x.mean()] for n, x in data.items()}
        return own | dict(self.given)

    def rows(self, kept: Sequence[str]) -> Array:
        """One row for each combination of these variables' values, the last varying fastest.

        A term is averaged over its own variables alone, so the whole grid is never built.
        """
        design, values = self.design, self.values
        shape = [len(values[name]) for name in kept]
        matrix = self._on(kept)
        for term, variables in variables_by_term(design).items():
            others = [name for name in sorted(variables - set(kept)) if len(values[name]) > 1]
            if others:
                columns = list(design.terms[term])
                own = self._on([*kept, *others])[:, columns]
                matrix[:, columns] = own.reshape(int(np.prod(shape)), -1, len(columns)).mean(axis=1)
        return matrix

    def index(self, kept: Sequence[str]) -> pd.Index:
        index = pd.MultiIndex.from_product([self.values[name] for name in kept], names=kept)
        return index if len(kept) > 1 else index.get_level_values(0)

    def _on(self, varied: Sequence[str]) -> Array:
        """The design with these variables crossed, and the others at their first value."""
        cells = np.prod([len(self.values[name]) for name in varied], dtype=float)
        if cells * len(self.design.columns) > _MOST_CELLS:
            raise ModelError(
                f"The levels of {', '.join(varied)} form {cells:,.0f} combinations, which are too "
                "many. Choose some with at=."
            )
        frame = self.index(varied).to_frame(index=False)
        fixed = {name: x[0] for name, x in self.values.items() if name not in varied}
        return self.design.on(frame.assign(**fixed))

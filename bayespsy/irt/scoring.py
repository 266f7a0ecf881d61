"""What a fit and a posterior share: tables of items, and the persons to be scored."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespsy.core.results.display import table
from bayespsy.core.inputs.options import generator
from bayespsy.core.inputs.responses import distinct_patterns
from bayespsy.core.record import Array
from bayespsy.core.inference.threads import limited_threads
from bayespsy.irt.abilities import plausible_values
from bayespsy.irt.patterns import Patterns

if TYPE_CHECKING:
    from bayespsy.irt.model import IRT


def item_index(model: IRT) -> pd.Index:
    return pd.Index(model._responses.items, name="item", tupleize_cols=False)


def item_table(model: IRT, vector: Array) -> pd.DataFrame:
    """Item by parameter, indexed as the user's columns were."""
    return model._items(vector).table(item_index(model))


def persons_to_score(model: IRT, responses: Any) -> tuple[Patterns, Array, pd.Index]:
    """The patterns of new responses or else of the model's, each person's one, and the index."""
    if responses is None:
        return model._solver.patterns, model._distinct[2], model._responses.persons
    data = model._responses.like(responses)
    codes, _, unit = distinct_patterns(data.codes, data.weights)
    return Patterns(codes, data.categories), unit, data.persons


def plausible_table(model: IRT, vectors: Array, responses: Any, seed: Any) -> pd.DataFrame:
    """Person by plausible value, one for each vector of parameters."""
    (patterns, unit, index), rng = persons_to_score(model, responses), generator(seed)
    with limited_threads():
        values = [plausible_values(patterns, unit, model._items(x), rng) for x in vectors]
    columns = [f"pv{number + 1}" for number in range(len(values))]
    return table(np.transpose(values), index=index, columns=columns)

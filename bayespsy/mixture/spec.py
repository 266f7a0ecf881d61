"""The checked data and assumptions of a Rasch mixture."""

import math
from typing import Any

import numpy as np

from bayespsy.core.bayes.priors import Assignment
from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import count, whole_number
from bayespsy.core.record import Record, saved
from bayespsy.mixture.persons import Persons

MAX_CLASSES = 50
MAX_PARAMETERS = 10_000


class Spec(Record, tag="rasch-mixture-spec"):
    k: int = saved("classes")
    scores: str = saved("score_model")
    restricted: bool = saved("restricted")
    data: Persons = saved("persons")
    priors: tuple[Assignment, ...] = saved("priors", default=())

    @property
    def priors_name_classes(self) -> bool:
        return any(
            given.labels is not None
            or any(isinstance(value, np.ndarray) for value in given.prior.arguments.values())
            for given in self.priors
        )

    def refuse_unidentified(self, score_terms: int) -> None:
        data, k, m = self.data, self.k, len(self.data.responses.items)
        # One pattern's share follows from the others, and a conditional model sets two aside.
        determined = math.prod(data.responses.categories.tolist()) - (3 if data.conditional else 1)
        size = k * (data.steps.size - 1) + score_terms * (1 if self.restricted else k) + k - 1
        if size > determined:
            raise ModelError(
                f"{m} items are too few to identify {count(k, 'class')}: their response "
                f"patterns determine {determined} parameters, and the model has {size}. Lower k."
            )
        if (size := size + (k - 1) * (len(data.terms) - 1)) > MAX_PARAMETERS:
            raise ModelError(
                f"The model has {size:,} parameters, and the limit is {MAX_PARAMETERS:,}. Lower k, "
                'or use scores="meanvar".'
            )
        if k > (units := int(data.members[data.units.example].sum())):
            raise ModelError(
                f"{count(units, 'distinct row')} of data cannot fill {k} classes. Lower k."
            )


def read_k(k: Any) -> int:
    return whole_number(k, "k, the number of classes,", 1, MAX_CLASSES)

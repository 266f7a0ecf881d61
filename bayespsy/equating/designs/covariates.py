"""Non-equivalent groups with covariates in place of an anchor (Wiberg and Bränberg 2015)."""

from typing import Any

import numpy as np

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.options import listing
from bayespsy.core.record import replace, saved
from bayespsy.equating.designs.design import Design, Matched, Probabilities, mixed
from bayespsy.equating.margins import Margins
from bayespsy.loglinear.scores import Scores


class Covariates(Design, tag="covariate-design"):
    """Post-stratification on the combinations of the covariates, which are the strata."""

    name, title = "nec", "post-stratification on covariates"
    takes_items, synthetic = False, True

    covariates: tuple[str, ...] = saved("covariates", default=())
    #: For each group, the place of each of its strata among those of both groups.
    places: tuple[tuple[int, ...], ...] = saved("places", default=())

    def distributions(self, groups: Margins) -> Probabilities:
        return mixed(groups, self.weights[0])

    def margins(self, values: list[Any], linear: bool) -> Margins:
        tables = [np.zeros((*own.shape[:2], self._strata)) for own in values]
        for table, own, places in zip(tables, values, self.places, strict=True):
            table[..., places] = own
        return super().margins(tables, linear)

    @property
    def _strata(self) -> int:
        return max(map(max, self.places)) + 1

    def facts(self) -> dict[str, str]:
        covariates = f"{', '.join(self.covariates)}; {self._strata} combinations"
        return {"covariates": covariates, "weight of P": f"{self.weights[0]:g}"}

    def match_tables(self, tables: list[Scores], anchor: Any) -> Matched:
        p, q = (scores.strata for scores in tables)
        if p is None or q is None:
            raise ModelError(
                'design="nec" needs covariates in both groups. Give covariates= to each '
                "bp.LogLinear or bp.ScoreFrequencies."
            )
        if set(p) != set(q):
            raise ModelError(
                f"p has the covariates {listing(p)} and q has {listing(q)}. Give both the same."
            )
        in_p, in_q = (list(each[list(p)].itertuples(index=False, name=None)) for each in (p, q))
        weight = self.weights[0]
        for name, own, other, needed in (("p", in_p, in_q, weight < 1), ("q", in_q, in_p, weight)):
            if needed and (lacking := [key for key in other if key not in own]):
                shown = (", ".join(map(str, key)) for key in lacking)
                raise DataError(
                    f"Nobody in {name} has these combinations of {listing(p)}, which the other "
                    f"group has: {listing(shown, 4)}. Spell the levels alike in both groups, merge "
                    "rare levels, or use fewer covariates."
                )
        place = {key: i for i, key in enumerate(dict.fromkeys(in_p + in_q))}
        places = tuple(tuple(place[key] for key in own) for own in (in_p, in_q))
        return replace(self, covariates=tuple(p), places=places), []

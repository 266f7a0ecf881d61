"""Designs in which one population stands behind both forms."""

from typing import Any

import numpy as np

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import count
from bayespsy.core.record import replace, saved
from bayespsy.equating.designs.design import Design, Matched, Probabilities, warn_of_names, warned
from bayespsy.equating.margins import Margins
from bayespsy.equating.sources.source import Sources
from bayespsy.loglinear.scale import ScoreScale
from bayespsy.loglinear.scores import Scores

#: A difference between the groups' means, or their scales, that matters: in standard deviations.
_APART = 0.2


class EquivalentGroups(Design, tag="equivalent-groups-design"):
    name, title = "eg", "equivalent groups"

    def match_items(self, sources: Sources, anchor: Any, exclude: Any) -> Matched:
        p, q = (source.calibration for source in sources)
        if abs(p.mean - q.mean) <= _APART * (p.sd + q.sd) / 2:
            return self, []
        return self, warned(
            f"The mean ability is {p.mean:.2f} in p and {q.mean:.2f} in q, and this design takes "
            "the groups as equivalent. If the items are already on one scale, the groups differ, "
            'and this result is wrong: use design="pre". If each form has a scale of its own and '
            "the groups are equivalent, the result is right."
        )


class PreEquating(Design, tag="pre-equating-design"):
    """Both forms' items are on one scale, and Q's population serves for both."""

    name, title = "pre", "items on one scale"

    def distributions(self, groups: Margins) -> Probabilities:
        return {"x": groups.in_other(0), "y": groups.first(1)}

    def match_items(self, sources: Sources, anchor: Any, exclude: Any) -> Matched:
        p, q = (source.calibration for source in sources)
        if not (common := [label for label in p.labels if label in q.labels]):
            return self, []
        remarks = [f"The forms share {count(len(common), 'item')}. Every item counts in both."]
        places = (np.nanmean(items.select(common).b, axis=1) for items in (p, q))
        if (gap := abs(np.median(np.subtract(*places)))) > _APART * q.sd:
            remarks += warned(
                f"The difficulties of the items that both forms have differ by about {gap:.2f}, so "
                "the forms do not seem to be on one scale. If they were calibrated apart, link "
                'them: use design="pse", or for true scores leave link= at its default.'
            )
        return self, remarks

    def match_tables(self, tables: list[Scores], anchor: Any) -> Matched:
        raise ModelError(
            'design="pre" needs item parameters on one scale, and these are total scores. For '
            'equivalent groups use design="eg".'
        )


class SingleGroup(Design, tag="single-group-design"):
    name, title = "sg", "single group"
    groups, takes_items, second_score = 1, False, "Y"

    def distributions(self, groups: Margins) -> Probabilities:
        return {"x": groups.first(0), "y": groups.second(0)}

    def scales(self, sources: Sources) -> dict[str, ScoreScale]:
        return dict(zip("xy", self.scales_of(sources, 0), strict=True))


class Counterbalanced(Design, tag="counterbalanced-design"):
    """Each form's weight goes to the group that took it first: P for X, and Q for Y."""

    name, title = "cb", "counterbalanced"
    takes_items, weight_by_form, second_score = False, True, "Y"

    #: Whether Q's table has its two scores in the other order than P's.
    transposed: bool = saved("transposed", default=False)

    def distributions(self, groups: Margins) -> Probabilities:
        x = self.weights[0] * groups.first(0) + (1 - self.weights[0]) * groups.first(1)
        y = self.weights[1] * groups.second(1) + (1 - self.weights[1]) * groups.second(0)
        return {"x": x, "y": y}

    def scales(self, sources: Sources) -> dict[str, ScoreScale]:
        return dict(zip("xy", self.scales_of(sources, 0), strict=True))

    def margins(self, values: list[Any], linear: bool) -> Margins:
        p, q = values
        return super().margins([p, q.mT if self.transposed else q], linear)

    def facts(self) -> dict[str, str]:
        return {"weight if first": "X {:g}, Y {:g}".format(*self.weights)}

    def match_tables(self, tables: list[Scores], anchor: Any) -> Matched:
        p, q = tables
        transposed = q.names == p.names[::-1]
        if p.spans != (q.spans[::-1] if transposed else q.spans):
            raise ModelError(
                f"Both groups took the same two forms, but p has {p.ranges()} and q has "
                f"{q.ranges()}. Give the columns in the order X, Y in both, whichever was taken "
                "first."
            )
        doubtful = len(set(p.names) & set(q.names)) == 1
        remarks = warn_of_names("both groups took the same two forms", p, q) if doubtful else []
        return replace(self, transposed=transposed), remarks

"""What a design is: which score distributions are compared, and in which population."""

from typing import Any, ClassVar

from bayespsy.core.errors import DataWarning, ModelError, warn
from bayespsy.core.inputs.options import listing, real_number
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.equating.margins import ItemMargins, Margins, TableMargins
from bayespsy.equating.sources.source import Sources
from bayespsy.equating.totals import Scoring, total_of
from bayespsy.irt.calibration import Items, read_abilities
from bayespsy.loglinear.scale import ScoreScale
from bayespsy.loglinear.scores import MAX_SCORE, Scores, as_tuple

Probabilities = dict[str, Array]
#: A design with all its settings, the sources that it needs, and remarks on both.
Suited = tuple["Design", Sources, list[str]]
Matched = tuple["Design", list[str]]

USE_TOTALS = "For total scores, pass bp.LogLinear(...).fit() or bp.ScoreFrequencies(...)."


class Design(Record):
    """A design with its settings. A subclass says how it differs from equivalent groups."""

    name: ClassVar[str]
    title: ClassVar[str]
    groups: ClassVar[int] = 2
    anchored: ClassVar[bool] = False
    takes_items: ClassVar[bool] = True
    #: Whether the distributions are those of a mixture of the two groups.
    synthetic: ClassVar[bool] = False
    weight_by_form: ClassVar[bool] = False
    #: What follows the form's own score in a table of totals, if anything does.
    second_score: ClassVar[str | None] = None

    weights: tuple[float, float] = saved("weights", default=(0.5, 0.5))
    internal: bool = saved("internal", default=False)
    link: str = saved("link", default="stocking-lord")
    #: The items that count in each group. It is empty for total scores.
    forms: tuple[tuple[str, ...], ...] = saved("forms", default=())
    anchor: tuple[str, ...] = saved("anchor", default=())
    abilities: tuple[float, ...] = saved("abilities", default=())
    #: Common items that stay out of the anchor. They count toward the scores if the anchor does.
    excluded: tuple[str, ...] = saved("excluded", default=())
    #: Each group's points by item.
    scoring: tuple[Scoring, ...] = saved("scoring", default=({}, {}))

    def margins(self, values: list[Any], linear: bool) -> Margins:
        """The groups, from each one's batch of items or of tables."""
        if not self.forms:
            return TableMargins(values)
        return ItemMargins(values, self.forms, self.anchor, self.abilities, self.scoring, linear)

    def distributions(self, groups: Margins) -> Probabilities:
        """The distributions to equate."""
        return {"x": groups.first(0), "y": groups.first(1)}

    def sizes(self, sources: Sources) -> dict[str, float | None]:
        """For each distribution, the size of the group that took its form (first)."""
        return {"x": sources[0].persons, "y": sources[-1].persons}

    def scales(self, sources: Sources) -> dict[str, ScoreScale]:
        """The scales of X, of Y, and of each group's anchor if there is one."""
        p, q = (self.scales_of(sources, group) for group in (0, -1))
        anchors = {"anchor_p": p[1], "anchor_q": q[1]} if self.anchored else {}
        return {"x": p[0], "y": q[0]} | anchors

    def scales_of(self, sources: Sources, group: int) -> tuple[ScoreScale, ...]:
        """The scales of a group's first score, and of its second if it has one."""
        if not self.forms:
            return sources[group].totals.scales
        return tuple(total_of(labels, self.scoring[group]).scale for labels in self.sums(group))

    def sums(self, group: int) -> list[tuple[str, ...]]:
        """The lists of a group's items that are summed."""
        return list(filter(None, (self.forms[group], self.anchor))) if self.forms else []

    def gaps(self, sources: Sources) -> list[str]:
        """What the data lack for the `distributions`, and what stands in for it."""
        return []

    def facts(self) -> dict[str, str]:
        return {}

    @classmethod
    def read_weights(cls, weight: Any) -> tuple[float, float]:
        """The weight for X and for Y."""
        pair = as_tuple(weight) if cls.weight_by_form else ()
        given = pair if len(pair) == 2 else (weight, weight)
        x, y = (real_number(value, "weight", 0, 1, closed=True) for value in given)
        return x, y

    @classmethod
    def refuse_unless_items_serve(cls) -> None:
        if not cls.takes_items:
            raise ModelError(
                f"design={cls.name!r} takes each person's total scores, and not items. {USE_TOTALS}"
            )

    def refuse_unless_anchored(self, anchor: Any, exclude: Any) -> None:
        if not self.anchored and (anchor is not None or exclude is not None):
            option = "exclude" if anchor is None else "anchor"
            raise ModelError(
                f'design={self.name!r} has no anchor. Use "ce" or "pse", or drop {option}=.'
            )

    def suit(
        self, sources: Sources, anchor: Any = None, exclude: Any = None, ability: Any = None
    ) -> Suited:
        """The design with its forms, anchor and abilities, checked against the sources."""
        if sources[0].totals:
            return self._for_totals(sources, anchor, exclude, ability)
        self.refuse_unless_items_serve()
        design, remarks = self.match_items(sources, anchor, exclude)
        uncounted = () if self.internal else design.anchor + design.excluded
        scoring = tuple(source.scoring for source in sources)
        forms = tuple(_read_form(each.calibration, each.scoring, uncounted) for each in sources)
        abilities = () if ability is None else tuple(read_abilities(ability).tolist())
        if uncounted and (others := [label for label in forms[0] if label in forms[1]]):
            remarks.append(
                f"Both forms have {listing(others)}, which are not in anchor= and so count toward "
                "the scores. To keep a common item out of the link alone, name it in exclude=."
            )
        for name, source, form in zip("PQ", sources, forms, strict=True):
            for doubt in source.doubts(form):
                remarks += warned(f"Group {name}: {doubt}")
        return replace(design, forms=forms, abilities=abilities, scoring=scoring), sources, remarks

    def match_items(self, sources: Sources, anchor: Any, exclude: Any) -> Matched:
        """Check that the groups' items correspond, and find the anchor."""
        return self, []

    def _for_totals(self, sources: Sources, anchor: Any, exclude: Any, ability: Any) -> Suited:
        if exclude is not None:
            raise ModelError(
                "exclude= names items, and these are total scores. Sum the anchor without those "
                "items, and drop exclude=."
            )
        if ability is not None:
            raise ModelError("Local equating needs item parameters. Drop ability=, or use IRT.")
        tables, second = [source.totals for source in sources], self.second_score
        for name, scores in zip("pq", tables, strict=False):
            if len(scores.names) != (2 if second else 1):
                need = f"two scores, the form and then {second}," if second else "one score"
                raise ModelError(
                    f"design={self.name!r} needs {need} in each source, but {name} has "
                    f"{scores.ranges()}."
                )
        design, remarks = self.match_tables(tables, anchor)
        if self.internal and second:
            told = tuple(each if each.internal else each.with_internal_anchor() for each in sources)
            if told != sources:
                remarks.append(
                    "The log-linear models were estimated again with internal=True, which gives "
                    "impossible pairs of scores the probability zero."
                )
            return design, told, remarks
        internal = self.internal or all(source.internal for source in sources)
        return replace(design, internal=internal), sources, remarks

    def match_tables(self, tables: list[Scores], anchor: Any) -> Matched:
        """Check that the groups' columns correspond."""
        return self, []


def warned(remark: str) -> list[str]:
    """Warn now, and keep the words for the printed result."""
    warn(DataWarning(remark))
    return [remark]


def warn_of_names(need: str, p: Scores, q: Scores) -> list[str]:
    """Names prove nothing, but one that both groups share suggests which score is common."""
    return warned(
        f"In this design {need}, but p has {listing(p.names)} and q has {listing(q.names)}. Check "
        "the columns and their order; if they are right, give a common score one name."
    )


def _read_form(items: Items, scoring: Scoring, uncounted: tuple[str, ...]) -> tuple[str, ...]:
    form = tuple(label for label in items.labels if label not in uncounted)
    if not form:
        raise ModelError(
            "anchor= holds every item of a form, so none is left to count. Shorten it, or pass "
            "internal=True."
        )
    if (steps := total_of(form, scoring).size(items.select(form)) - 1) > MAX_SCORE:
        raise ModelError(
            f"A form's top score is {steps:,} steps up, and the limit is {MAX_SCORE:,}."
        )
    return form


def mixed(groups: Margins, weight: float) -> Probabilities:
    """Both forms in a population of which P is the weight's share."""
    x = weight * groups.first(0) + (1 - weight) * groups.in_other(0)
    return {"x": x, "y": weight * groups.in_other(1) + (1 - weight) * groups.first(1)}

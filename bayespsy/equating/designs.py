"""The designs: which score distributions are compared, and in which population."""

from typing import Any, ClassVar

import numpy as np

from bayespsy.core.errors import DataError, DataWarning, ModelError, warn
from bayespsy.core.inputs.options import count, listing, quote, real_number
from bayespsy.core.record import Array, Record, replace, saved
from bayespsy.equating.item_batches import rescaled
from bayespsy.equating.linking.two_forms import coefficients, read_anchor, refuse_unless_linked
from bayespsy.equating.margins import ItemMargins, Margins, TableMargins
from bayespsy.equating.sources.source import Sources
from bayespsy.irt.calibration import Items, read_abilities
from bayespsy.loglinear.scores import MAX_SCORE, Scores, as_tuple

Probabilities = dict[str, Array]
#: A design with all its settings, the sources that it needs, and remarks on both.
Suited = tuple["Design", Sources, list[str]]

USE_TOTALS = "For total scores, pass bp.LogLinear(...).fit() or bp.ScoreFrequencies(...)."


class Design(Record):
    """A design with its settings. A subclass says how it differs from equivalent groups."""

    name: ClassVar[str]
    title: ClassVar[str]
    groups: ClassVar[int] = 2
    anchored: ClassVar[bool] = False
    takes_items: ClassVar[bool] = True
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

    def distributions(self, groups: Margins) -> Probabilities:
        return {"x": groups.first(0), "y": groups.first(1)}

    def probabilities(self, values: list[Any], linear: bool) -> Probabilities:
        """The distributions to equate, from each group's batch of items or of tables."""
        if self.forms:
            groups = ItemMargins(values, self.forms, self.anchor, self.abilities, linear)
            return self.distributions(groups)
        return self.distributions(TableMargins(values))

    def sizes(self, sources: Sources) -> dict[str, float | None]:
        """For each distribution, the size of the group that took its form (first)."""
        return {"x": sources[0].persons, "y": sources[-1].persons}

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
                f"design={cls.name!r} takes each person's total scores on X and Y. {USE_TOTALS}"
            )

    def suit(self, sources: Sources, anchor: Any = None, ability: Any = None) -> Suited:
        """The design with its forms, anchor and abilities, checked against the sources."""
        if sources[0].totals:
            return self._for_totals(sources, anchor, ability)
        self.refuse_unless_items_serve()
        p, q = (source.calibration for source in sources)
        common = self.common_items(p, q, anchor)
        uncounted = () if self.internal else common
        forms, remarks = (_read_form(p, uncounted), _read_form(q, uncounted)), []
        abilities = () if ability is None else tuple(read_abilities(ability).tolist())
        if uncounted and (others := [label for label in forms[0] if label in q.labels]):
            remarks.append(
                f"Both forms have {listing(others)}, which are not in anchor= and so count toward "
                "the scores. To leave an item out altogether, drop it from the data."
            )
        return replace(self, forms=forms, anchor=common, abilities=abilities), sources, remarks

    def common_items(self, p: Items, q: Items, anchor: Any) -> tuple[str, ...]:
        return ()

    def _for_totals(self, sources: Sources, anchor: Any, ability: Any) -> Suited:
        if ability is not None:
            raise ModelError("Local equating needs item parameters. Drop ability=, or use IRT.")
        tables, second = [source.totals for source in sources], self.second_score
        for name, scores in zip("pq", tables, strict=False):
            if len(scores.shape) != (2 if second else 1):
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

    def match_tables(self, tables: list[Scores], anchor: Any) -> tuple["Design", list[str]]:
        """Check that the groups' columns correspond."""
        return self, []


class EquivalentGroups(Design, tag="equivalent-groups-design"):
    name, title = "eg", "equivalent groups"


class SingleGroup(Design, tag="single-group-design"):
    name, title = "sg", "single group"
    groups, takes_items, second_score = 1, False, "Y"

    def distributions(self, groups: Margins) -> Probabilities:
        return {"x": groups.first(0), "y": groups.second(0)}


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

    def probabilities(self, values: list[Any], linear: bool) -> Probabilities:
        p, q = values
        return super().probabilities([p, q.mT if self.transposed else q], linear)

    def facts(self) -> dict[str, str]:
        return {"weight if first": "X {:g}, Y {:g}".format(*self.weights)}

    def match_tables(self, tables: list[Scores], anchor: Any) -> tuple[Design, list[str]]:
        p, q = tables
        transposed = q.names == p.names[::-1]
        if p.shape != (q.shape[::-1] if transposed else q.shape):
            raise ModelError(
                f"Both groups took the same two forms, but p has {p.ranges()} and q has "
                f"{q.ranges()}. Give the columns in the order X, Y in both, whichever was taken "
                "first."
            )
        doubtful = len(set(p.names) & set(q.names)) == 1
        remarks = _warn_of_names("both groups took the same two forms", p, q) if doubtful else []
        return replace(self, transposed=transposed), remarks


class Anchored(Design):
    anchored, second_score = True, "the anchor"

    def facts(self) -> dict[str, str]:
        items = f", {count(len(self.anchor), 'item')}" if self.anchor else ""
        return {"anchor": ("internal" if self.internal else "external") + items}

    def common_items(self, p: Items, q: Items, anchor: Any) -> tuple[str, ...]:
        if anchor is None and (set(p.labels) <= set(q.labels) or set(q.labels) <= set(p.labels)):
            raise DataError(
                "Every item of one form has a name that the other has too, so the anchor cannot be "
                "told from the rest. List the common items in anchor=."
            )
        return read_anchor(p, q, anchor)

    def match_tables(self, tables: list[Scores], anchor: Any) -> tuple[Design, list[str]]:
        p, q = tables
        doubtful = p.names[1] != q.names[1]
        crossed = doubtful and (p.names[1] == q.names[0] or p.names[0] == q.names[1])
        if crossed or p.shape[1] != q.shape[1]:
            raise ModelError(
                "The second score is the anchor, and must be the same test in both groups; but p "
                f"has {p.ranges()} and q has {q.ranges()}. Check the columns' order and max_score."
            )
        if anchor is not None and [str(name) for name in as_tuple(anchor)] != [p.names[1]]:
            raise ModelError(
                f"With total scores the anchor is the second column, {p.names[1]!r}, and not "
                f"{quote(anchor)}. Drop anchor=, or reorder the columns."
            )
        if doubtful and p.names[0] == q.names[0]:
            return self, _warn_of_names("the second score is the anchor", p, q)
        return self, []


class Chain(Anchored, tag="chain-design"):
    name, title = "ce", "chain"

    def distributions(self, groups: Margins) -> Probabilities:
        anchors = {"anchor_p": groups.second(0), "anchor_q": groups.second(1)}
        return super().distributions(groups) | anchors

    def sizes(self, sources: Sources) -> dict[str, float | None]:
        p, q = (source.persons for source in sources)
        return {"x": p, "y": q, "anchor_p": p, "anchor_q": q}


class PostStratification(Anchored, tag="post-stratification-design"):
    """Both forms in a synthetic population, of which P is the weight's share."""

    name, title = "pse", "post-stratification"

    def distributions(self, groups: Margins) -> Probabilities:
        x = self.weights[0] * groups.first(0) + (1 - self.weights[0]) * groups.in_other(0)
        y = self.weights[1] * groups.in_other(1) + (1 - self.weights[1]) * groups.first(1)
        return {"x": x, "y": y}

    def probabilities(self, values: list[Any], linear: bool) -> Probabilities:
        p, q = values
        if self.forms:
            q = rescaled(q, *coefficients(p.select(self.anchor), q.select(self.anchor), self.link))
        return super().probabilities([p, q], linear)

    def facts(self) -> dict[str, str]:
        facts = super().facts() | {"weight of P": f"{self.weights[0]:g}"}
        return facts | {"link": self.link} if self.forms else facts

    def suit(self, sources: Sources, anchor: Any = None, ability: Any = None) -> Suited:
        design, sources, remarks = super().suit(sources, anchor, ability)
        if design.forms:
            p, q = (source.calibration for source in sources)
            refuse_unless_linked(p, q, design.anchor, self.link)
            return design, sources, remarks
        in_p, in_q = (source.values(source.estimate).sum(axis=0) for source in sources)
        weight = self.weights[0]
        for name, own, needed in (("P", in_p, (1 - weight) * in_q), ("Q", in_q, weight * in_p)):
            if (empty := np.flatnonzero((own == 0) & (needed > 1e-8))).size:
                remarks.append(
                    f"Nobody in group {name} has the anchor scores {listing(empty)}, which the "
                    "other group has, so the nearest score stands in for them. Presmooth with "
                    "bp.LogLinear."
                )
                warn(DataWarning(remarks[-1]))
        return design, sources, remarks


DESIGNS: dict[str, type[Design]] = {
    design.name: design
    for design in (EquivalentGroups, SingleGroup, Counterbalanced, Chain, PostStratification)
}


def _warn_of_names(need: str, p: Scores, q: Scores) -> list[str]:
    """Names prove nothing, but one that both groups share suggests which score is common."""
    remark = (
        f"In this design {need}, but p has {listing(p.names)} and q has {listing(q.names)}. Check "
        "the columns and their order; if they are right, give a common score one name."
    )
    warn(DataWarning(remark))
    return [remark]


def _read_form(items: Items, uncounted: tuple[str, ...]) -> tuple[str, ...]:
    form = tuple(label for label in items.labels if label not in uncounted)
    if not (max_score := int(np.sum(items.select(form).categories - 1))):
        raise ModelError(
            "anchor= holds every item of a form, so none is left to count. Shorten it, or pass "
            "internal=True."
        )
    if max_score > MAX_SCORE:
        raise ModelError(f"A form's top score is {max_score:,}, and the limit is {MAX_SCORE:,}.")
    return form

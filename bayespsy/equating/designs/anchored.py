"""Designs in which an anchor test tells how two groups differ."""

from typing import Any

import numpy as np

from bayespsy.core.errors import DataError, ModelError
from bayespsy.core.inputs.options import count, listing, quote
from bayespsy.core.record import replace
from bayespsy.equating.designs.design import (
    Design,
    Matched,
    Probabilities,
    mixed,
    warn_of_names,
    warned,
)
from bayespsy.equating.item_batches import rescaled
from bayespsy.equating.linking.anchors import read_anchor
from bayespsy.equating.linking.two_forms import coefficients, refuse_unless_linked
from bayespsy.equating.margins import Margins
from bayespsy.equating.sources.source import Sources
from bayespsy.loglinear.scores import Scores, as_tuple


class Anchored(Design):
    anchored, second_score = True, "the anchor"

    def facts(self) -> dict[str, str]:
        items = f", {count(len(self.anchor), 'item')}" if self.anchor else ""
        facts = {"anchor": ("internal" if self.internal else "external") + items}
        return facts | {"excluded": listing(self.excluded)} if self.excluded else facts

    def match_items(self, sources: Sources, anchor: Any, exclude: Any) -> Matched:
        p, q = (source.calibration for source in sources)
        if anchor is None and (set(p.labels) <= set(q.labels) or set(q.labels) <= set(p.labels)):
            raise DataError(
                "Every item of one form has a name that the other has too, so the anchor cannot be "
                "told from the rest. List the common items in anchor=."
            )
        kept, excluded, doubts = read_anchor(p, q, anchor, exclude, linked=self.synthetic)
        return replace(self, anchor=kept, excluded=excluded), doubts

    def match_tables(self, tables: list[Scores], anchor: Any) -> Matched:
        p, q = tables
        doubtful = p.names[1] != q.names[1]
        crossed = doubtful and (p.names[1] == q.names[0] or p.names[0] == q.names[1])
        if crossed or p.spans[1] != q.spans[1]:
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
            return self, warn_of_names("the second score is the anchor", p, q)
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
    synthetic = True

    def distributions(self, groups: Margins) -> Probabilities:
        return mixed(groups, self.weights[0])

    def margins(self, values: list[Any], linear: bool) -> Margins:
        p, q = values
        if self.forms:
            q = rescaled(q, *coefficients(p.select(self.anchor), q.select(self.anchor), self.link))
        return super().margins([p, q], linear)

    def facts(self) -> dict[str, str]:
        facts = super().facts() | {"weight of P": f"{self.weights[0]:g}"}
        return facts | {"link": self.link} if self.forms else facts

    def match_items(self, sources: Sources, anchor: Any, exclude: Any) -> Matched:
        design, remarks = super().match_items(sources, anchor, exclude)
        p, q = (source.calibration for source in sources)
        refuse_unless_linked(p, q, design.anchor, self.link)
        return design, remarks

    def gaps(self, sources: Sources) -> list[str]:
        if self.forms:
            return []
        in_p, in_q = (source.values(source.estimate).sum(axis=-2) for source in sources)
        scores, weight, remarks = sources[0].totals.axes[1], self.weights[0], []
        for name, own, needed in (("P", in_p, (1 - weight) * in_q), ("Q", in_q, weight * in_p)):
            if (empty := np.flatnonzero((own == 0) & (needed > 1e-8))).size:
                remarks += warned(
                    f"Nobody in group {name} has the anchor scores {listing(scores[empty])}, which "
                    "the other group has, so the nearest score stands in for them. Presmooth with "
                    "bp.LogLinear."
                )
        return remarks

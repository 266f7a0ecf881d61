"""The checked data and assumptions of a GEE."""

from functools import cached_property
from itertools import pairwise

from bayespsy.core.bayes.priors import Assignment
from bayespsy.core.inference.parameters import Parameter
from bayespsy.core.inputs.formula import Design
from bayespsy.core.record import Array, Record, saved
from bayespsy.gee.inputs.outcome import Outcome
from bayespsy.gee.inputs.pairs import PairDesign
from bayespsy.gee.inputs.panel import Panel


class Spec(Record, tag="gee-spec"):
    """Arrays have a row for each of the panel's, in its order."""

    formula: str = saved("formula")
    family: str = saved("family")
    link: str = saved("link")
    panel: Panel = saved("panel")
    outcome: Outcome = saved("outcome")
    design: Design = saved("design")
    weights: Array | None = saved("weights")
    offset: Array | None = saved("offset")
    #: What the offset was computed from, if that can be done again for new data.
    offset_expression: str | None = saved("offset_expression")
    #: None for one scale that is estimated, a number for a fixed one, or the design of its log.
    scale: float | Design | None = saved("scale")
    dispersion: float | None = saved("dispersion")
    #: A name in the registry, a fixed matrix over the times, or a design over the pairs.
    corr: str | Array | PairDesign = saved("corr", default="independence")
    posterior_se: str = saved("posterior_se", default="sandwich")
    priors: tuple[Assignment, ...] = saved("priors", default=())

    @property
    def cuts(self) -> int:
        """The number of thresholds; zero unless the outcome is ordinal."""
        return max(len(self.outcome.levels) - 1, 0)

    @cached_property
    def beta(self) -> Parameter:
        """The coefficients of the mean. Thresholds take the intercept's place."""
        thresholds = [f"threshold[{a}|{b}]" for a, b in pairwise(self.outcome.levels)]
        columns = self.design.columns
        return Parameter("beta", {"term": (*thresholds, *columns[1:]) if thresholds else columns})

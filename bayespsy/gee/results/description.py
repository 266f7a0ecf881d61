"""What a GEE, its fit and its posterior print about the model."""

import numpy as np

from bayespsy.core.inputs.options import count
from bayespsy.core.record import Record
from bayespsy.gee.estimation.estimator import Estimator
from bayespsy.gee.families import NegativeBinomial


class Description(Record):
    estimator: Estimator

    def title(self) -> str:
        return "GEE"

    def facts(self) -> dict[str, str]:
        spec = self.estimator.spec
        sizes = spec.seen_sizes
        facts = {"formula": spec.formula, "family": f"{spec.family}, {spec.link} link"}
        if isinstance(family := self.estimator.problem.family, NegativeBinomial):
            facts["family"] += f", dispersion {family.dispersion:.4g}"
        if isinstance(spec.scale, float) and family.has_scale:
            facts["family"] += f", scale fixed at {spec.scale:g}"
        if spec.offset is not None:
            facts["offset"] = spec.offset_expression or "given for each row"
        facts["correlation"] = self.estimator.correlation.name
        span = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes.max():,}"
        facts["data"] = f"{count(sizes.sum(), 'row')} in {count(len(sizes), 'cluster')} of {span}"
        if spec.weights is not None:
            facts["data"] += ", weighted"
        if spec.dropout is not None:
            left = count(int(np.sum(sizes < spec.panel.sizes)), "cluster")
            facts["dropout"] = f"{left}, weighted for by {spec.dropout.design.formula}"
        return facts

    def notes(self) -> list[str]:
        spec, panel = self.estimator.spec, self.estimator.spec.panel
        notes = spec.outcome.notes()
        if dropped := len(panel.index) - len(np.unique(panel.rows) if spec.dropout else panel.rows):
            notes.append(f"{count(dropped, 'row')} dropped for missing values or zero weight.")
        notes += self.estimator.correlation.notes(panel)
        if spec.subgroups is not None and not self.estimator.correlation.needs_subgroups:
            notes.append('subgroups= has no effect here. It is for corr="nested" or "decay".')
        if not panel.paired:
            notes.append("Every cluster has one row, so there is no correlation to estimate.")
        return notes

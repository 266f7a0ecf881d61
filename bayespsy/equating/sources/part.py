"""Some of a calibration's items, in one of its groups."""

from functools import cached_property
from typing import Any

from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.record import Array, Record, saved
from bayespsy.equating.sources.estimated import Estimated, Fitted, Sampled
from bayespsy.equating.sources.source import Source, Units
from bayespsy.irt.calibration import Items
from bayespsy.irt.results.fit import IRTFit
from bayespsy.irt.results.form import Selection


class Part(Source, Record, tag="part-source"):
    """Its estimates are all of the calibration's, so two parts of one vary together."""

    #: The calibration, the labels of the items, and the group.
    selection: Selection = saved("selection")

    @cached_property
    def whole(self) -> Estimated:
        result = self.selection.result
        return Fitted(result) if isinstance(result, IRTFit) else Sampled(result)

    @cached_property
    def title(self) -> str:
        return self.selection.title

    @cached_property
    def persons(self) -> float:
        return self.selection.persons

    @cached_property
    def estimate(self) -> Array:
        return self.whole.estimate

    @cached_property
    def scoring(self) -> Any:
        return self.whole.scoring

    @cached_property
    def default_kind(self) -> str:
        return self.whole.default_kind

    def values(self, vectors: Array) -> Items:
        return self.selection.items(vectors)

    def factor(self, kind: str, resampling: Resampling) -> Array | None:
        return self.whole.factor(kind, resampling)

    def equations(self, kind: str) -> Equations:
        return self.whole.equations(kind)

    def units(self) -> Units:
        return self.whole.units()

    def faults(self) -> list[str]:
        return self.whole.faults()

    def doubts(self, counted: tuple[str, ...]) -> list[str]:
        return self.whole.doubts_of_form(counted, self.selection.labels)

    def remarks(self) -> list[str]:
        return self.whole.remarks()

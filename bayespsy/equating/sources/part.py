"""Some of a calibration's items, in one of its groups."""

from functools import cached_property
from typing import Any

from bayespsy.core.inference.equations import Equations
from bayespsy.core.inference.resampling import Resampling
from bayespsy.core.record import Array, Record, saved
from bayespsy.equating.sources.source import Source, Units
from bayespsy.irt.calibration import Items


class Part(Source, Record, tag="part-source"):
    """Its estimates are all of the calibration's, so two parts of one vary together."""

    calibrated: Any = saved("whole")
    labels: tuple[str, ...] = saved("labels")
    #: The group's number in the calibration.
    group: int = saved("group")
    title: str = saved("title")
    persons: float = saved("persons")

    @property
    def whole(self) -> Source:
        return self.calibrated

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
        return self.calibrated.items_in(self.group, vectors).select(self.labels)

    def factor(self, kind: str, resampling: Resampling) -> Array | None:
        return self.whole.factor(kind, resampling)

    def equations(self, kind: str) -> Equations:
        return self.whole.equations(kind)

    def units(self) -> Units:
        return self.whole.units()

    def faults(self) -> list[str]:
        return self.whole.faults()

    def doubts(self, counted: tuple[str, ...]) -> list[str]:
        return self.calibrated.doubts_of_form(counted, self.labels)

    def remarks(self) -> list[str]:
        return self.whole.remarks()

"""What a check measures."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """A measured value with its Monte Carlo error, and the range that it must lie in, if any."""

    name: str
    value: float
    mcse: float | None = None
    within: tuple[float, float] | None = None

    @property
    def ok(self) -> bool:
        return self.within is None or self.within[0] <= self.value <= self.within[1]

    def __str__(self) -> str:
        error = "" if self.mcse is None else f"{self.mcse:.3f}"
        span = "" if self.within is None else f"{self.within[0]:.3g} to {self.within[1]:.3g}"
        verdict = "reported" if self.within is None else "ok" if self.ok else "FAILED"
        return f"| {self.name} | {self.value:.3f} | {error} | {span} | {verdict} |"


def around(share: float, n: float) -> tuple[float, float]:
    """Three binomial standard errors to each side of a share, for ``n`` replications."""
    half = 3 * (share * (1 - share) / n) ** 0.5
    return share - half, min(share + half, 1)

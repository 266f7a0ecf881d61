"""Kernel equating, and the choice of its bandwidths."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import choose, listing, quote, real_number
from bayespsy.core.record import Array, replace, saved
from bayespsy.equating.designs.design import Design, Probabilities
from bayespsy.equating.methods.distributions import Continuised, Distribution
from bayespsy.equating.methods.kernels import KERNELS
from bayespsy.equating.methods.matching import Matching, sparse_cautions
from bayespsy.equating.sources.source import Sources
from bayespsy.loglinear.scores import as_tuple

_RULES = ("penalty", "silverman", "linear")
_LARGEST = 4.0


class KernelMethod(Matching, tag="kernel-method"):
    """A kernel with its scale, and the bandwidths with the rule that chose them."""

    kernel: str = saved("kernel")
    scale: float = saved("scale")
    rule: str = saved("rule")
    penalty_weight: float = saved("penalty_weight")
    penalty_offset: float = saved("penalty_offset")
    bandwidths: dict[str, float] = saved("bandwidths")

    def distribution(self, name: str, probabilities: Array) -> Distribution:
        spread = self.bandwidths[name] * self.scale
        return Continuised(probabilities, self.sizes[name], KERNELS[self.kernel], spread)

    def tuned(self, probabilities: Probabilities) -> Self:
        if self.rule == "manual":
            return self
        chosen = {name: self._bandwidth(name, probabilities[name]) for name in self.sizes}
        return replace(self, bandwidths=chosen)

    def linear(self) -> Self:
        # Only with shrinkage and unbounded tails is the limit linear, and its error right.
        return replace(self, kernel="gaussian", scale=1.0, rule="linear")

    def title(self) -> str:
        return "Linear kernel equating" if self.rule == "linear" else "Kernel equating"

    def facts(self) -> dict[str, str]:
        scale = "" if self.scale == KERNELS[self.kernel].scale else f", scale {self.scale:g}"
        chosen = ", ".join(f"{name} {h:.4g}" for name, h in self.bandwidths.items())
        return {"kernel": self.kernel + scale, "bandwidths": f"{chosen} ({self.rule})"}

    def cautions(self, sparse: Sequence[Any]) -> list[str]:
        if KERNELS[self.kernel].rough:
            return [
                f"The {self.kernel} kernel's density has steps, so its SEE is erratic and some "
                "intervals cover too seldom. For intervals, use the Gaussian kernel."
            ]
        return [] if self.rule == "linear" else sparse_cautions(sparse)

    def _bandwidth(self, name: str, probabilities: Array) -> float:
        n, kernel = self.sizes[name], KERNELS[self.kernel]
        sd = float(np.sqrt(Distribution(probabilities, n).variance[0, 0]))
        if self.rule == "linear":
            return 1000 * sd
        if self.rule == "silverman":
            return _silverman(sd, n)
        # The scale only multiplies the bandwidth, so the range searched moves with it.
        unit = kernel.scale / self.scale

        def penalty(h: float) -> float:
            smoothed = Continuised(probabilities, n, kernel, unit * h * self.scale)
            return _penalty(smoothed, self.penalty_weight, self.penalty_offset)

        return unit * _minimise(penalty, rough=self.penalty_weight > 0 or kernel.rough)


def read_kernel_method(
    design: Design,
    sources: Sources,
    *,
    name: Any,
    scale: Any,
    bandwidth: Any,
    weight: Any,
    offset: Any,
) -> KernelMethod:
    """Check the kernel's and the bandwidth's options."""
    kernel, ruled = choose(name, KERNELS, "kernel"), isinstance(bandwidth, str)
    sizes = design.sizes(sources)
    method = KernelMethod(
        sizes,
        kernel,
        KERNELS[kernel].scale if scale is None else real_number(scale, "kernel_scale", 1e-3, 1e3),
        choose(bandwidth, _RULES, "bandwidth") if ruled else "manual",
        real_number(weight, "penalty_weight", 0, closed=True),
        real_number(offset, "penalty_offset", 0),
        {} if ruled else _read_bandwidths(bandwidth, list(sizes)),
        scales=design.scales(sources),
    )
    return method.linear() if method.rule == "linear" else method


def _penalty(smoothed: Continuised, weight: float, offset: float) -> float:
    """How far the density is from the probabilities, plus a weight for each U-shape in it."""
    scores = smoothed.scores[None]
    misfit = np.sum((smoothed.probabilities - smoothed.density(scores, 1e-20)) ** 2)
    if not weight:
        return float(misfit)
    # Ripples where the probabilities are at their floor are not shapes of the distribution.
    dips = (smoothed.slope(scores - offset) < -1e-200) & (smoothed.slope(scores + offset) >= 0)
    return float(misfit + weight * dips.sum())


def _minimise(function: Callable[[float], float], *, rough: bool) -> float:
    """The lowest of a function's minima up to `_LARGEST`, each refined from a grid.

    A ``rough`` function has steps, and gets a finer grid.
    """
    grid = np.geomspace(0.05, _LARGEST, 150 if rough else 20)
    values = np.array([function(h) for h in grid])
    padded, edges = np.pad(values, 1, constant_values=np.inf), np.r_[grid[0] / 50, grid, _LARGEST]
    candidates = [(values.min(), grid[values.argmin()])]
    for i in np.flatnonzero((values < padded[:-2]) & (values <= padded[2:])):
        bounds = (edges[i], edges[i + 2])
        found = optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-8})
        candidates.append((found.fun, found.x))
    return float(min(candidates)[1])


def _silverman(sd: float, n: float | None) -> float:
    """Silverman's rule of thumb, adjusted for shrinkage: 9σ / √(100 n^(2/5) - 81)."""
    if n is None:
        raise ModelError(
            'bandwidth="silverman" needs the sample sizes. Give n= to each ItemParameters.'
        )
    return float(9 * sd / np.sqrt(100 * n**0.4 - 81))


def _read_bandwidths(given: Any, names: list[str]) -> dict[str, float]:
    if isinstance(given, Mapping | pd.Series):
        values = [given[name] for name in names] if set(given.keys()) == set(names) else []
    else:
        values = list(as_tuple(given))
        if len(values) == 1:
            values *= len(names)
    if len(values) != len(names):
        raise ModelError(
            f"In this design, bandwidth takes a rule, one number, or a number for each of "
            f"{listing(names)}; not {quote(dict(given) if hasattr(given, 'keys') else given)}."
        )
    pairs = zip(names, values, strict=True)
    return {name: real_number(h, "A bandwidth", 1e-6, 1e8) for name, h in pairs}

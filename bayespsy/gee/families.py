"""Links and families. A formula that takes ``xp`` runs on NumPy, and on PyTensor in the graph."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayespsy.core.record import Array
from bayespsy.gee.inputs import outcome
from bayespsy.gee.spec import Spec


@dataclass(frozen=True)
class Link:
    """A link g, its inverse, and the slope dμ/dη as a function of η and μ.

    Past ``saturation`` the mean is at the end of its range to working precision, and η is held
    there. At or below ``lowest`` the inverse is not defined.
    """

    of: Callable[[Any], Any]
    inverse: Callable[[Any, Any], Any]
    slope: Callable[[Array, Array], Array]
    saturation: tuple[float, float] | None = None
    lowest: float = -np.inf

    def held(self, eta: Any, xp: Any = np) -> Any:
        return xp.clip(eta, *self.saturation) if self.saturation else eta

    def mean(self, eta: Any, xp: Any = np) -> Any:
        return self.inverse(self.held(eta, xp), xp)


LINKS = {
    "identity": Link(lambda mu: mu, lambda eta, xp: eta, lambda eta, mu: np.ones_like(eta)),
    "log": Link(np.log, lambda eta, xp: xp.exp(eta), lambda eta, mu: mu, (-200, 200)),
    "logit": Link(
        special.logit,
        lambda eta, xp: 1 / (1 + xp.exp(-eta)),
        lambda eta, mu: mu * (1 - mu),
        (-32, 32),
    ),
    "probit": Link(
        special.ndtri,
        lambda eta, xp: special.ndtr(eta) if xp is np else xp.erfc(-eta / np.sqrt(2)) / 2,
        lambda eta, mu: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
        (-7.6, 7.6),
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta, xp: -xp.expm1(-xp.exp(eta)),
        lambda eta, mu: np.exp(eta) * (1 - mu),
        (-32, 3.46),
    ),
    "inverse": Link(lambda mu: 1 / mu, lambda eta, xp: 1 / eta, lambda eta, mu: -(mu**2)),
    "sqrt": Link(np.sqrt, lambda eta, xp: eta**2, lambda eta, mu: 2 * eta, lowest=0),
}
PROBABILITY_LINKS = ("logit", "probit", "cloglog")


class Family:
    """A variance function, with the range of its mean. This one is the Gaussian's.

    ``links`` are those that it takes, the default first; under the ``safe_links`` no mean can leave
    the range. ``ratios`` says by link what exp(β) is.
    """

    links: ClassVar[tuple[str, ...]] = ("identity", "log", "inverse", "sqrt")
    safe_links: ClassVar[tuple[str, ...]] = ("identity", "log")
    range: tuple[float, float] = (-np.inf, np.inf)
    ratios = {"log": "Ratios of means"}
    reader = outcome.NUMBERS
    discrete, has_scale, has_dispersion = False, True, False

    @classmethod
    def of(cls, spec: Spec, weights: Array) -> tuple["Family", Array, Array]:
        """The family of a model, and the outcome and the weight of each of the solver's rows."""
        return cls(), spec.outcome.values, weights

    def link(self, name: str) -> Link:
        return LINKS[name]

    def coupled(self, mean: Array, values: Array) -> Array:
        """The rows of dμ/dβ over √v, from what they would be if each mean had only its own η."""
        return values

    def informing(self, mean: Array, slope: Array) -> Array:
        """What the information rests on, and must settle: each row's (dμ/dη)/√v."""
        return slope

    def outcomes(self, mean: Array) -> Array:
        """What is predicted, by visit: the one mean, or each category's probability."""
        return mean[:, None]

    def outcome_slopes(self, mean: Array, slopes: Array) -> Array:
        """The gradient of `outcomes` by visit and outcome, from each row's dμ/dη times its x."""
        return slopes[:, None]

    def predictor(self, matrix: Array, offset: Array | None) -> tuple[Array, Array]:
        """The design and the offset of η, for the solver's rows."""
        return matrix, np.broadcast_to(0.0, len(matrix)) if offset is None else offset

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def log_variance_slope(self, mean: Array) -> Array:
        """d log v/dμ."""
        return np.zeros_like(mean)

    def quasi(self, y: Any, mean: Any, xp: Any = np) -> Any:
        """Each row's quasi-likelihood, whose derivative in μ is (y - μ)/v."""
        return -((y - mean) ** 2) / 2

    def normaliser(self, y: Array) -> Array:
        """What makes `quasi` comparable between dispersions: the log-likelihood's terms in k."""
        return np.zeros_like(y)

    def allows(self, eta: Any, mean: Any) -> Any:
        """Whether every mean is inside the range."""
        return (mean.min() > self.range[0]) & (mean.max() < self.range[1])


@dataclass
class Binomial(Family):
    """A proportion of ``trials``, which is the mean number of them. The weights carry the rest."""

    trials: float = 1.0
    links: ClassVar[tuple[str, ...]] = (*PROBABILITY_LINKS, "log", "identity", "sqrt", "inverse")
    safe_links: ClassVar[tuple[str, ...]] = PROBABILITY_LINKS
    range = (0, 1)
    ratios = {"logit": "Odds ratios", "log": "Risk ratios", "cloglog": "Hazard ratios"}
    reader, discrete = outcome.BINOMIAL, True

    @classmethod
    def of(cls, spec: Spec, weights: Array) -> tuple[Family, Array, Array]:
        if (trials := spec.outcome.trials) is None:
            return super().of(spec, weights)
        typical = float(np.average(trials, weights=weights))
        return cls(typical), spec.outcome.values, weights * trials / typical

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean) / self.trials

    def log_variance_slope(self, mean: Array) -> Array:
        return 1 / mean - 1 / (1 - mean)

    def quasi(self, y: Any, mean: Any, xp: Any = np) -> Any:
        return self.trials * (y * xp.log(mean) + (1 - y) * xp.log(1 - mean))


@dataclass
class Count(Family):
    """The variance μ + ``dispersion`` μ²: Poisson at zero, and otherwise negative binomial."""

    dispersion: float = 0.0
    links = ("log", "identity", "sqrt", "inverse")
    safe_links, range = ("log",), (0, np.inf)
    ratios = {"log": "Rate ratios"}
    reader, discrete = outcome.COUNTS, True

    def variance(self, mean: Array) -> Array:
        return mean * (1 + self.dispersion * mean)

    def log_variance_slope(self, mean: Array) -> Array:
        return 1 / mean + self.dispersion / (1 + self.dispersion * mean)

    def quasi(self, y: Any, mean: Any, xp: Any = np) -> Any:
        k = self.dispersion
        return y * xp.log(mean) - ((y + 1 / k) * xp.log1p(k * mean) if k else mean)

    def normaliser(self, y: Array) -> Array:
        if not (k := self.dispersion):
            return np.zeros_like(y)
        ways = special.gammaln(y + 1) - special.betaln(1 / k, y + 1) - np.log(1 / k + y)
        return ways + y * np.log(k)


class NegativeBinomial(Count):
    has_dispersion = True


class Gamma(Family):
    links = ("inverse", "log", "identity", "sqrt")
    safe_links, range = ("log",), (0, np.inf)
    reader = outcome.POSITIVE

    def variance(self, mean: Array) -> Array:
        return mean**2

    def log_variance_slope(self, mean: Array) -> Array:
        return 2 / mean

    def quasi(self, y: Any, mean: Any, xp: Any = np) -> Any:
        return -y / mean - xp.log(mean)


@dataclass
class Ordinal(Binomial):
    """Each visit is ``cuts`` binary rows, Y ≤ c. Their quasi-likelihood is the multinomial one."""

    cuts: int = 1
    links, safe_links = PROBABILITY_LINKS, ()
    ratios = {"logit": "Odds ratios of a higher category"}
    reader, has_scale = outcome.ORDINAL, False

    @classmethod
    def of(cls, spec: Spec, weights: Array) -> tuple[Family, Array, Array]:
        y = (spec.outcome.values[:, None] <= np.arange(spec.cuts)).ravel().astype(float)
        return cls(cuts=spec.cuts), y, np.repeat(weights, spec.cuts)

    def predictor(self, matrix: Array, offset: Array | None) -> tuple[Array, Array]:
        """η = threshold - (xβ + offset), with a row for each cut."""
        thresholds, slopes = np.tile(np.eye(self.cuts), (len(matrix), 1)), -matrix[:, 1:]
        offset = super().predictor(matrix, offset)[1].repeat(self.cuts)
        return np.hstack([thresholds, slopes.repeat(self.cuts, axis=0)]), -offset

    def outcomes(self, mean: Array) -> Array:
        return category_shares(mean.reshape(-1, self.cuts))

    def outcome_slopes(self, mean: Array, slopes: Array) -> Array:
        return np.diff(slopes.reshape(-1, self.cuts, slopes.shape[1]), axis=1, prepend=0, append=0)

    def quasi(self, y: Any, mean: Any, xp: Any = np) -> Any:
        chosen, chances = (category_shares(x.reshape((-1, self.cuts)), xp) for x in (y, mean))
        terms = (chosen * xp.log(xp.clip(chances, 1e-300, 1))).sum(axis=1)
        return (terms / self.cuts).repeat(self.cuts)

    def allows(self, eta: Any, mean: Any) -> Any:
        cuts = eta.reshape((-1, self.cuts))[0]
        return super().allows(eta, mean) & (cuts[1:] > cuts[:-1]).all()


@dataclass
class Multinomial(Binomial):
    """Each visit is ``width`` binary rows, Y = c, one for each category but the first."""

    width: int = 1
    links = safe_links = ("logit",)
    ratios = {"logit": "Odds ratios"}
    reader, has_scale = outcome.NOMINAL, False

    @classmethod
    def of(cls, spec: Spec, weights: Array) -> tuple[Family, Array, Array]:
        y = (spec.outcome.values[:, None] == 1 + np.arange(spec.width)).ravel().astype(float)
        return cls(width=spec.width), y, np.repeat(weights, spec.width)

    def link(self, name: str) -> Link:
        logit, width = LINKS["logit"], self.width
        of, inverse = partial(_baseline_logits, width), partial(_softmax, width)
        return Link(of, inverse, logit.slope, logit.saturation)

    def coupled(self, mean: Array, values: Array) -> Array:
        shares = mean.reshape(-1, self.width, 1)
        sd, values = np.sqrt(self.variance(shares)), values.reshape(len(shares), self.width, -1)
        moved = shares * values / sd
        return ((moved - shares * moved.sum(axis=1, keepdims=True)) / sd).reshape(len(mean), -1)

    def informing(self, mean: Array, slope: Array) -> Array:
        return np.sqrt(self.outcomes(mean))

    def outcomes(self, mean: Array) -> Array:
        shares = mean.reshape(-1, self.width)
        return np.c_[1 - shares.sum(axis=1), shares]

    def outcome_slopes(self, mean: Array, slopes: Array) -> Array:
        sd = np.sqrt(self.variance(mean))[:, None]
        slopes = (self.coupled(mean, slopes / sd) * sd).reshape(-1, self.width, slopes.shape[1])
        return np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)

    def predictor(self, matrix: Array, offset: Array | None) -> tuple[Array, Array]:
        """Each category has its own copy of the design."""
        x = np.einsum("cd,ij->icdj", np.eye(self.width), matrix)
        x = x.reshape(len(matrix) * self.width, -1)
        return x, np.zeros(len(x))

    def quasi(self, y: Any, mean: Any, xp: Any = np) -> Any:
        chosen, chances = (x.reshape((-1, self.width)) for x in (y, mean))
        first = xp.log(xp.clip(1 - chances.sum(axis=1), 1e-300, 1))
        terms = (chosen * xp.log(chances)).sum(axis=1) + (1 - chosen.sum(axis=1)) * first
        return (terms / self.width).repeat(self.width)


def _baseline_logits(width: int, mean: Array) -> Array:
    shares = mean.reshape(-1, width)
    return np.log(shares / (1 - shares.sum(axis=1, keepdims=True))).ravel()


def _softmax(width: int, eta: Any, xp: Any) -> Any:
    odds = xp.exp(eta).reshape((-1, width))
    return (odds / (1 + odds.sum(axis=1, keepdims=True))).ravel()


FAMILIES: dict[str, type[Family]] = {
    "gaussian": Family,
    "binomial": Binomial,
    "poisson": Count,
    "gamma": Gamma,
    "negative-binomial": NegativeBinomial,
    "ordinal": Ordinal,
    "multinomial": Multinomial,
}


def category_shares(cumulative: Any, xp: Any = np) -> Any:
    """P(Y = c) from P(Y ≤ c), which lies along the second of two axes."""
    ends = [cumulative[:, :1], cumulative[:, 1:] - cumulative[:, :-1], 1 - cumulative[:, -1:]]
    return xp.concatenate(ends, axis=1)


def in_range(family: Family, link: Link, eta: Any, mean: Any) -> Any:
    """Whether a linear predictor, and the means that it gives, are allowed."""
    return family.allows(eta, mean) & (eta.min() > link.lowest)

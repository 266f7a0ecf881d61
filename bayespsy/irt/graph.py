"""The PyMC graph: item parameters from their priors, and ability summed out on the grid."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayespsy.core.bayes.builder import Builder
from bayespsy.core.bayes.compat import Transform
from bayespsy.core.record import Array
from bayespsy.irt.calibration import NODES, WEIGHTS
from bayespsy.irt.estimation.estimator import Estimator
from bayespsy.irt.items.base import padding
from bayespsy.irt.kernel import marginal_kernel
from bayespsy.irt.population import MOMENTS, REACH, Members
from bayespsy.irt.spec import Structure

#: What an item model may use of SciPy's special functions.
_SPECIAL = SimpleNamespace(expit=pt.sigmoid, erfc=pt.erfc, softmax=pt.special.softmax)


def build(estimator: Estimator, builder: Builder) -> None:
    """Add the model's variables and its likelihood to the builder's graph."""
    structure = estimator.structure
    for name in structure.layout.slices:
        builder.parameter(name, **(_thresholds(estimator, builder) if name == "b" else {}))
    if estimator.members is None:
        builder.observe(partial(_loglik, structure, builder.stride))
        return
    estimates = builder.estimates or structure.layout.split(estimator.start(None).vector)
    grid = structure.grid(structure.layout.join(estimates), estimator.members)
    # The margin is for draws with steeper items or wider groups than the estimate has.
    nodes = 8 * int(np.ceil(1.15 * len(grid.nodes) / builder.stride / 8))
    builder.observe(partial(_grouped_loglik, structure, estimator.members, nodes))


def _loglik(
    structure: Structure,
    stride: int,
    parameters: dict[str, Any],
    codes: Array,
    units: Array,
    weights: Any,
) -> Any:
    size, prior = int(structure.categories.max()), WEIGHTS[::stride] / WEIGHTS[::stride].sum()
    mean, sd = (_slots(name, structure, parameters)[0] for name in MOMENTS)
    p = _probabilities(structure, parameters, mean + sd * NODES[::stride], len(prior))
    return marginal_kernel(codes, size, prior)(p, weights)


def _grouped_loglik(
    structure: Structure,
    members: Members,
    nodes: int,
    parameters: dict[str, Any],
    codes: Array,
    units: Array,
    weights: Any,
) -> Any:
    """One grid reaches over all priors, and each prior weights it in its own way."""
    population, (priors, own) = structure.population, members.take(units).distinct()
    assert population is not None
    moments = []
    for name, known in zip(MOMENTS, population.values.T, strict=True):
        by_group = pt.as_tensor(np.nan_to_num(known))
        if name in parameters:
            by_group += pt.dot(np.eye(len(known))[:, np.isnan(known)], parameters[name].ravel())
        moments.append(by_group[priors.group])
    mean, sd = moments
    if population.terms:
        mean += pt.dot(priors.x, parameters["regression"])
    low, high = pt.min(mean - REACH * sd), pt.max(mean + REACH * sd)
    theta = low + (high - low) * np.linspace(0, 1, nodes)
    shares = pt.special.softmax(-(((theta - mean[:, None]) / sd[:, None]) ** 2) / 2, axis=1)
    p = pt.concatenate([_probabilities(structure, parameters, theta, nodes), shares])
    return marginal_kernel(codes, int(structure.categories.max()), np.ones(nodes), own)(p, weights)


def _probabilities(structure: Structure, parameters: dict[str, Any], theta: Any, nodes: int) -> Any:
    """Cell by ability."""
    a, b = (_slots(name, structure, parameters) for name in "ab")
    if structure.steps.size:
        tau = pt.as_tensor(parameters.get("tau", structure.tau))
        b = b + pt.sum(structure.steps[:, structure.columns["b"]] * tau, axis=-1)
    eta = a[..., None] * (theta - b[..., None]) + padding(structure.categories)[..., None]
    guessing = _slots("c", structure, parameters)[:, 0] if structure.model.has_c else None
    p = structure.model.probabilities(eta, guessing, pt, _SPECIAL)
    return p.reshape((len(structure.labels) * int(structure.categories.max()), nodes))


def _slots(name: str, structure: Structure, parameters: dict[str, Any]) -> Any:
    """A parameter's columns of the table of slots."""
    at = structure.columns[name]
    known, free = np.nan_to_num(structure.values[:, at]), structure.free[:, at]
    if name not in structure.layout:
        return known
    if structure.own[:, at].all():
        return parameters[name].reshape(known.shape)
    place = np.where(free, structure.source[:, at] - structure.layout.slices[name].start, 0)
    return parameters[name].ravel()[place.ravel()].reshape(known.shape) * free.astype(float) + known


def _thresholds(estimator: Estimator, builder: Builder) -> dict[str, Any]:
    """How the thresholds are sampled: as intercepts a·b, whose posterior is nearer to normal."""
    structure, at = estimator.structure, estimator.structure.columns["b"]
    options = _ordering(estimator, builder) if structure.model.ordered.any() else {}
    # With guessing, the posterior bends more in the intercepts than in b.
    if "c" in structure.layout or "a" not in structure.layout or not builder.is_positive("a"):
        return options
    item, place = np.nonzero(structure.own[:, at] & structure.free[:, :1])
    scaled = np.zeros(structure.layout["b"].size, bool)
    slope = np.zeros(len(scaled), int)
    elements = structure.source[:, at][item, place] - structure.layout.slices["b"].start
    scaled[elements], slope[elements] = True, structure.source[item, 0]
    if options:
        # The log of a gap is linear in that of the slope already.
        scaled &= ~options["transform"].later
    scale = pt.switch(scaled, builder.parameters["a"].ravel()[slope], 1.0)
    return options | {"scale": scale.reshape(structure.layout["b"].shape)}


def _ordering(estimator: Estimator, builder: Builder) -> dict[str, Any]:
    """The transform that keeps thresholds in order. Without it the likelihood alone does."""
    if any(given.parameter == "b" and given.labels is not None for given in builder.priors):
        return {}
    structure, at = estimator.structure, estimator.structure.columns["b"]
    signs = np.sign(np.nan_to_num(structure.values[:, 0], nan=1))
    if "a" in structure.layout and any(chosen := builder.user_priors("a")):
        estimates = builder.estimates or structure.layout.split(estimator.start(None).vector)
        reversed_ = (np.ravel(estimates["a"]) < 0) & [prior is not None for prior in chosen]
        signs[structure.free[:, 0] & reversed_[structure.source[:, 0]]] = -1
    place = structure.source[:, at] - structure.layout.slices["b"].start
    follows = structure.free[:, at][:, :-1] & (np.diff(place) == 1)
    follows &= structure.model.ordered[:, None]
    direction = np.zeros(structure.layout["b"].size)
    direction[place[:, 1:][follows]] = signs[np.nonzero(follows)[0]]
    return {"transform": _Gaps(direction)} if direction.any() else {}


class _Gaps(Transform):
    """Samples the log of the gap to the element before, wherever ``direction`` is 1 or -1."""

    name, ndim_supp = "gaps", 0

    def __init__(self, direction: Array) -> None:
        self.direction, self.later = direction, direction != 0
        self.first = np.maximum.accumulate(np.where(self.later, 0, np.arange(len(direction))))

    def forward(self, value: Any, *inputs: Any) -> Any:
        flat = value.ravel()
        gaps = pt.abs(flat - pt.roll(flat, 1))
        # A prior's centre has no gaps at all, and is no place to start.
        logs = pt.log(pt.switch(gaps > 0, gaps, 1))
        return pt.switch(self.later, logs, flat).reshape(value.shape)

    def backward(self, value: Any, *inputs: Any) -> Any:
        flat = value.ravel()
        risen = pt.cumsum(self.direction * pt.exp(flat * self.later))
        return (risen + (flat - risen)[self.first]).reshape(value.shape).astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return (value.ravel() * self.later).reshape(value.shape)

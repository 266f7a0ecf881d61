"""The PyMC graph: parameters from priors that treat the classes alike, and the class summed out."""

from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayespsy.core.bayes.builder import Builder
from bayespsy.core.record import Array, replace
from bayespsy.mixture.estimation.estimator import Estimator
from bayespsy.mixture.kernel import mixture_kernel
from bayespsy.mixture.scores.base import contrasts


def build(estimator: Estimator, builder: Builder) -> None:
    """Add the model's variables and its likelihood to the builder's graph."""
    builder.derived("difficulty", partial(_difficulty, builder), lambda x: x - x.mean(axis=0))
    for name in estimator.score_names:
        start = builder.estimates.get(name)
        if start is not None and builder.layout[name].support == "positive":
            # The maximum may be at zero, which has no logarithm.
            start = np.maximum(start, 1e-3)
        builder.parameter(name, start=start)
    if estimator.k > 1:
        builder.derived("concomitant", partial(_concomitant, estimator, builder))
    builder.observe(partial(_loglik, estimator, builder.stride))


def _loglik(
    estimator: Estimator,
    stride: int,
    parameters: dict[str, Any],
    codes: Array,
    units: Array,
    weights: Any,
) -> Any:
    """The members' terms, and for everyone the log share of their kind of score."""
    point = _point(estimator, parameters)
    members, own = estimator.data.kinds(codes) == 0, estimator.sample.regridded(stride)
    covariates = own.covariates[np.minimum(units[members], len(own.counts) - 1)]
    sample = replace(own, patterns=codes[members], covariates=covariates, counts=members[members])
    return mixture_kernel(sample, members)(point, weights) + estimator.kind_loglik_of(codes)


def _point(estimator: Estimator, parameters: dict[str, Any]) -> Any:
    """The solver's point, class by coefficient, with the first class as the base of the logits."""
    k, blocks = estimator.k, [parameters["difficulty"]]
    if reported := [parameters[name] for name in estimator.score_names]:
        score = pt.dot(
            estimator.scores.to_basis, pt.stack(reported) if reported[1:] else reported[0]
        )
        blocks.append(score[:, None] * np.ones(k) if estimator.restricted else score)
    if k > 1:
        blocks.append(pt.dot(estimator.colouring, pt.dot(parameters["concomitant"], np.eye(k)[1:])))
    else:
        blocks.append(np.zeros((len(estimator.colouring), 1)))
    return pt.concatenate(blocks).T


def _difficulty(builder: Builder) -> Any:
    """Threshold by class, summing to zero."""
    (m, k), start = builder.layout["difficulty"].shape, builder.estimates.get("difficulty")
    chosen = builder.user_priors("difficulty")
    if not any(chosen):
        axes = contrasts(m)
        start = None if start is None else axes.T @ start
        raw = builder.raw("difficulty", builder.defaults["difficulty"], start, shape=(m - 1, k))
        return pt.dot(axes, raw)
    # Items with a prior by label keep their draws, and the rest of the class makes up the sum.
    named = [a.labels for a in builder.priors if a.parameter == "difficulty" and a.labels]
    kept = np.isin(builder.layout["difficulty"].labels, sum(named, ())).reshape(m, k)
    moved = ~kept | kept.all(axis=0)
    values = builder.draw("difficulty", start)
    flat = [prior is not None and prior.distribution.lower() == "flat" for prior in chosen]
    if (adrift := (np.reshape(flat, (m, k)) | ~moved).all(axis=0)).any():
        # Nothing else holds these sums, on which no reported value depends.
        builder.potential("difficulty_sums", -pt.sum(adrift * values.sum(axis=0) ** 2) / 2)
    return values - moved / moved.sum(axis=0) * values.sum(axis=0)


def _concomitant(estimator: Estimator, builder: Builder) -> Any:
    """Term by class 2 to k: the coefficients against class 1."""
    start = builder.estimates.get("concomitant")
    shape, chosen = builder.layout["concomitant"].shape, builder.user_priors("concomitant")
    if any(chosen):
        # Coefficients without a prior of their own get the spread that the default gives them.
        spread = np.sqrt(2) * np.linalg.norm(estimator.whitening, axis=1, keepdims=True)
        scale = np.where(np.reshape([prior is None for prior in chosen], shape), spread, 1)
        return scale * builder.draw("concomitant", None if start is None else start / scale)
    axes = contrasts(estimator.k)
    against_first = (axes[1:] - axes[0]).T
    if start is not None:
        start = estimator.colouring @ start @ np.linalg.inv(against_first)
    raw = builder.raw("concomitant", builder.defaults["concomitant"], start, shape=shape)
    return pt.dot(estimator.whitening, pt.dot(raw, against_first))

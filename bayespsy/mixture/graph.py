"""The PyMC graph: parameters from priors that treat the classes alike, and the class summed out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayespsy.core.bayes.builder import Builder
from bayespsy.mixture.estimation.estimator import Estimator
from bayespsy.mixture.graph_ops import MixtureLoglik, product
from bayespsy.mixture.scores.base import contrasts


def build(estimator: Estimator, builder: Builder) -> None:
    """Add the model's variables and its likelihood to the builder's graph."""
    sample, terms = estimator.sample, estimator.scores.terms
    difficulty = builder.report("difficulty", _difficulty(builder))
    scores, classes = np.zeros((1, len(terms))), np.zeros((1, 1))
    if "score" in builder.layout:
        score = builder.parameter("score")
        scores = product(score[None] if estimator.restricted else score.T, terms.T)
    if estimator.k > 1:
        concomitant = builder.report("concomitant", _concomitant(estimator, builder))
        strata = builder.data("covariates", sample.strata @ estimator.colouring)
        classes = product(strata, product(concomitant, np.eye(estimator.k)[1:]))
    patterns = builder.data("patterns", sample.patterns.astype(float))
    levels = builder.data("score_level", sample.levels)
    loglik = MixtureLoglik()(difficulty, scores, classes, patterns, levels)
    loglik = pt.concatenate([loglik, pt.zeros(len(estimator.extreme_counts))])
    builder.observe(loglik + builder.data("kind_loglik", estimator.kind_loglik), estimator.persons)


def _difficulty(builder: Builder) -> Any:
    """Item by class, summing to zero."""
    (m, k), start = builder.layout["difficulty"].shape, builder.estimates.get("difficulty")
    chosen = builder.user_priors("difficulty")
    if not any(chosen):
        axes = contrasts(m)
        start = None if start is None else axes.T @ start
        raw = builder.raw("difficulty", builder.defaults["difficulty"], start, shape=(m - 1, k))
        return product(axes, raw)
    # Items with a prior by label keep their draws, and the rest of the class makes up the sum.
    named = [a.labels for a in builder.priors if a.parameter == "difficulty" and a.labels]
    kept = np.isin(builder.layout["difficulty"].labels, sum(named, ())).reshape(m, k)
    moved = ~kept | kept.all(axis=0)
    values = builder.draw("difficulty", start)
    flat = [prior is not None and prior.distribution.lower() == "flat" for prior in chosen]
    if (adrift := (np.reshape(flat, (m, k)) | ~moved).all(axis=0)).any():
        # Nothing else holds these sums, on which no reported value depends.
        pm.Potential("difficulty_sums", -pt.sum(adrift * values.sum(axis=0) ** 2) / 2)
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
    return product(builder.data("whitening", estimator.whitening), product(raw, against_first))

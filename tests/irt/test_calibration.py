"""Item curves and the score distribution, against their definitions."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

from bayespsy.irt.calibration import score_distribution
from tests.irt import cases

THETA = np.array([-2.0, 0.3, 1.5])


def by_definition(kind, a, b, c):
    eta = a * (THETA - b[~np.isnan(b), None])
    if kind == "gpcm":
        return softmax(np.cumsum([0 * THETA, *eta], axis=0), axis=0)
    return -np.diff([1 + 0 * THETA, *(c + (1 - c) * expit(eta)), 0 * THETA], axis=0)


@pytest.mark.parametrize("name", ["rasch", "2pl", "3pl", "grm", "gpcm"])
def test_curves_and_information_follow_their_definitions(name):
    items = cases.fit(name).inner.items
    p = items.probabilities(THETA)
    for j, size in enumerate(items.categories):
        assert_allclose(p[j, :size], by_definition(name, items.a[j], items.b[j], items.c[j]))
        assert not p[j, size:].any()
    slopes = (items.probabilities(THETA + 1e-6) - items.probabilities(THETA - 1e-6)) / 2e-6
    information = (slopes**2 / np.where(p > 0, p, 1)).sum(axis=1)
    assert_allclose(cases.fit(name).item_information(THETA).T, information, rtol=1e-6)


def test_leading_axes_are_a_batch():
    fit = cases.fit("anchored grm")
    vectors = fit.inner.solution.vector + np.random.default_rng(1).normal(0, 0.05, (2, 3, fit.df))
    batch, one = fit.inner.estimator.items(vectors), fit.inner.estimator.items(vectors[1, 2])
    assert_allclose(batch.probabilities(batch.grid)[1, 2], one.probabilities(one.grid))
    assert_allclose(
        batch.select(["z", "x"]).probabilities(THETA)[1, 2], one.probabilities(THETA)[[4, 2], :3]
    )


def test_score_distribution_sums_the_patterns_of_each_score():
    items = cases.fit("gpcm").inner.items
    p = items.probabilities(THETA)
    expected = np.zeros(((items.categories - 1).sum() + 1, len(THETA)))
    for pattern in product(*map(range, items.categories)):
        expected[sum(pattern)] += p[range(len(p)), pattern].prod(axis=0)
    assert_allclose(score_distribution(p, items.categories), expected)

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayespsy as bp
from bayespsy.mixture.steps import Steps
from bayespsy.mixture.symmetric import Symmetric

PROFILES = {
    "plain": [-1.2, 0.3, 0.5, 2.0, -0.4, 0.9],
    "tied": [0.5, 0.5, 0.5 + 1e-9, 0.505, -1, -1],
    "run off": [-25, -25, 0.3, -0.2, 1, 30],
    "unused middle": [0.1, 25, -24, -0.2, 1, 0.4],
}
TESTS = {"binary": Steps(np.ones(6, int)), "mixed": Steps(np.array([3, 1, 2]))}


def enumerated(steps, difficulty):
    """The thresholds that each pattern passes, log γ, and the patterns' chances at each score."""
    patterns = np.array(list(product(*(range(top + 1) for top in steps.tops))))
    passed = np.array(
        [
            [h < y for y, top in zip(row, steps.tops, strict=True) for h in range(top)]
            for row in patterns
        ]
    )
    scores = np.arange(1, len(difficulty))[:, None]
    logits = np.where(patterns.sum(axis=1) == scores, -(passed @ difficulty), -np.inf)
    return passed, special.logsumexp(logits, axis=1), special.softmax(logits, axis=1)


@pytest.mark.parametrize("steps", TESTS.values(), ids=TESTS)
@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
def test_against_all_patterns(steps, profile):
    difficulty, counts = np.array(profile, float), np.arange(1.0, 6)
    passed, norms, chances = enumerated(steps, difficulty)
    ours = Symmetric(steps, difficulty[None])
    passing, spread = ours.moments(counts[None])
    assert_allclose(ours.log_gamma[0, 1:-1], norms, atol=1e-12)
    assert_allclose(passing[0], chances @ passed, atol=1e-14)
    assert_allclose(ours.passed(counts[None])[0], counts @ chances @ passed, rtol=1e-12)
    pairs = zip(counts, chances, strict=True)
    covariance = sum(n * np.cov(passed.T, aweights=p, bias=True) for n, p in pairs)
    assert_allclose(spread[0], covariance, atol=1e-11)


def test_a_thousand_items_do_not_overflow():
    r, steps = np.arange(1001), Steps(np.ones(1000, int))
    binomial = special.gammaln(1001) - special.gammaln(r + 1) - special.gammaln(1001 - r)
    assert_allclose(Symmetric(steps, np.full(1000, -2.0)).log_gamma, binomial + 2 * r, rtol=1e-12)


def test_a_hundred_items_of_five_categories():
    difficulty = np.sort(np.random.default_rng(0).normal(0, 4, (100, 4)))
    exact = np.zeros(1)
    for item in difficulty:
        terms = np.full((5, len(exact) + 4), -np.inf)
        for k, logit in enumerate(-np.cumsum([0, *item])):
            terms[k, k : k + len(exact)] = exact + logit
        exact = special.logsumexp(terms, axis=0)
    ours = Symmetric(Steps(np.full(100, 4)), difficulty.reshape(1, -1))
    assert exact.max() > 709
    assert_allclose(ours.log_gamma[0], exact, atol=1e-9)
    passing, spread = ours.moments(np.ones((1, 399)))
    assert_allclose(passing[0].sum(axis=1), np.arange(1, 400), rtol=1e-12)
    assert_allclose(spread[0].sum(axis=1), 0, atol=1e-8)


@pytest.mark.parametrize("scores", ["saturated", "normal"])
@pytest.mark.parametrize("steps", TESTS.values(), ids=TESTS)
def test_the_compiled_loops_agree(steps, scores):
    from bayespsy.mixture.kernel import mixture_kernel

    rng = np.random.default_rng(0)
    responses = rng.integers(0, steps.tops + 1, (200, len(steps.tops)))
    arguments = {"scores": scores, "concomitant": "x", "data": {"x": rng.normal(size=200)}}
    sample = bp.RaschMixture(responses, 1, **arguments).inner.estimator.sample
    kernel = mixture_kernel(sample, np.ones(len(sample.counts), bool))
    difficulty = np.array(list(PROFILES.values()))
    x = np.c_[difficulty, rng.normal(0, 30, (len(difficulty), len(sample.scores.names) + 2))]
    counts = sample.counts.astype(float)
    for found, expected in zip(kernel.compiled(x, counts), kernel.terms(x, counts), strict=True):
        assert_allclose(found, expected, rtol=1e-11, atol=1e-10)


@pytest.mark.parametrize("steps", TESTS.values(), ids=TESTS)
def test_drawn_patterns_have_their_conditional_probabilities(steps):
    difficulty = np.array(PROFILES["plain"])
    chances = enumerated(steps, difficulty)[2][2]
    drawn = Symmetric(steps, difficulty).draw(np.full(20_000, 3), np.random.default_rng(0))
    counts = np.bincount(np.ravel_multi_index(drawn.T, steps.tops + 1), minlength=len(chances))
    assert counts[chances == 0].sum() == 0
    assert stats.chisquare(counts[chances > 0], 20_000 * chances[chances > 0]).pvalue > 0.001

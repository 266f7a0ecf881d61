from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayespsy as bp
from bayespsy.mixture.symmetric import draw_responses, given_score, log_gamma, response_covariance

PROFILES = {
    "plain": [-1.2, 0.3, 0.5, 2.0, -0.4, 0.9],
    "tied": [0.5, 0.5, 0.5 + 1e-9, 0.505, -1, -1],
    "run off": [-25, -25, 0.3, -0.2, 1, 30],
}


def enumerated(difficulty):
    """All patterns, log γ, and each pattern's probability given each score that is not extreme."""
    patterns = np.array(list(product([0, 1], repeat=len(difficulty))))
    scores = np.arange(1, len(difficulty))[:, None]
    logits = np.where(patterns.sum(axis=1) == scores, -patterns @ difficulty, -np.inf)
    return patterns, special.logsumexp(logits, axis=1), special.softmax(logits, axis=1)


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
def test_against_all_patterns(profile):
    difficulty, counts = np.array(profile, float), np.arange(1.0, 6)
    patterns, norms, chances = enumerated(difficulty)
    ours, solved = given_score(difficulty)
    assert_allclose(ours, norms, atol=1e-12)
    assert_allclose(solved, chances @ patterns, atol=1e-14)
    pairs = zip(counts, chances, strict=True)
    covariance = sum(n * np.cov(patterns.T, aweights=p, bias=True) for n, p in pairs)
    assert_allclose(response_covariance(difficulty, solved, counts), covariance, atol=1e-11)


def test_a_thousand_items_do_not_overflow():
    r = np.arange(1, 1000)
    binomial = special.gammaln(1001) - special.gammaln(r + 1) - special.gammaln(1001 - r)
    assert_allclose(log_gamma(np.full(1000, -2.0)), binomial + 2 * r, rtol=1e-12)
    solved = given_score(np.random.default_rng(0).normal(0, 2, 1000))[1]
    assert_allclose(solved.sum(axis=1), r, rtol=1e-12)


def test_the_compiled_loops_agree():
    from bayespsy.mixture.kernel import mixture_kernel

    rng, data = np.random.default_rng(0), bp.datasets.load("rost2")
    arguments = {"concomitant": "x1", "data": data}
    sample = bp.RaschMixture(data.iloc[:, 2:8], 2, **arguments).inner.estimator.sample
    kernel = mixture_kernel(sample, np.ones(len(sample.counts), bool))
    difficulty = np.array(list(PROFILES.values()))
    x = np.c_[difficulty, rng.normal(0, 30, (len(difficulty), sample.scores.basis.shape[1] + 2))]
    counts = sample.counts.astype(float)
    for found, expected in zip(kernel.compiled(x, counts), kernel.terms(x, counts), strict=True):
        assert_allclose(found, expected, rtol=1e-11, atol=1e-10)


def test_drawn_patterns_have_their_conditional_probabilities():
    difficulty = np.array(PROFILES["plain"])
    chances = enumerated(difficulty)[2][2]
    drawn = draw_responses(difficulty, np.full(20_000, 3), np.random.default_rng(0))
    counts = np.bincount(drawn @ 2 ** np.arange(5, -1, -1), minlength=64)
    assert counts[chances == 0].sum() == 0
    assert stats.chisquare(counts[chances > 0], 20_000 * chances[chances > 0]).pvalue > 0.001

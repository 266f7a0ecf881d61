import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from bayespsy.core.inference.em import run_em

DEATHS = np.array([162, 267, 271, 185, 111, 61, 27, 8, 3, 1])
STARTS = np.array([[0.3, 1.0, 2.5], [0.6, 0.5, 4.0], [0.5, 2.0, 2.3]])


def poisson_step(x, runs):
    """EM for a mixture of two Poisson distributions, on which plain EM is notoriously slow."""
    y, share, means = np.arange(10), x[:, :1], x[:, 1:, None]
    joint = np.stack([share, 1 - share], axis=1) * np.exp(y * np.log(means) - means)
    inside = (joint > 0).all(axis=(1, 2))
    expected = joint / joint.sum(axis=1, keepdims=True) * DEATHS
    sizes = expected.sum(axis=2)
    stepped = np.c_[sizes[:, 0] / DEATHS.sum(), expected @ y / sizes]
    return stepped, np.where(inside, np.log(joint.sum(axis=1)) @ DEATHS, np.nan)


def test_it_reaches_the_fixed_point_of_plain_em_far_sooner():
    x, steps = STARTS[:1], 0
    while np.abs((stepped := poisson_step(x, None)[0]) - x).max() > 1e-10:
        x, steps = stepped, steps + 1
    result = run_em(poisson_step, STARTS, tol=1e-10)
    assert result.converged.all()
    assert_allclose(result.x, np.tile(x, (3, 1)), atol=1e-6)
    assert result.iterations.max() < steps / 10


def test_runs_do_not_affect_each_other():
    together = run_em(poisson_step, STARTS)
    for i, start in enumerate(STARTS):
        alone = run_em(poisson_step, start[None])
        assert_allclose(alone.x[0], together.x[i], atol=1e-5)


def test_the_likelihood_never_falls_and_belongs_to_the_point():
    results = [run_em(poisson_step, STARTS, max_iter=n) for n in range(1, 30)]
    assert (np.diff([result.loglik for result in results], axis=0) > -1e-8).all()
    for result in results:
        assert_allclose(poisson_step(result.x, None)[1], result.loglik)


def test_a_run_that_is_cut_short_has_not_converged():
    result = run_em(poisson_step, STARTS, max_iter=3)
    assert not result.converged.any()
    assert_array_equal(result.iterations, 3)


def test_a_start_out_of_range_fails_alone():
    starts = np.vstack([[0.5, -1.0, 2.0], STARTS[0]])
    result = run_em(poisson_step, starts)
    assert result.converged.tolist() == [False, True]
    assert result.loglik[0] == -np.inf
    assert starts[0, 1] == -1


def test_each_run_is_told_its_number():
    targets, rates = np.array([[1.0], [2.0], [3.0]]), np.array([[1.0], [0.5], [0.1]])

    def step(x, runs):
        gap = targets[runs] - x
        return x + rates[runs] * np.tanh(gap), -(gap[:, 0] ** 2)

    result = run_em(step, np.zeros((3, 1)))
    assert len(set(result.iterations)) > 1
    assert_allclose(result.x, targets, atol=1e-6)


def test_it_leaves_a_saddle_that_extrapolation_would_settle_on():
    def step(x, runs):
        a, b = x.T
        return x + np.c_[-0.5 * a, 0.01 * (b - b**3)], -(a**2) / 2 + b**2 / 2 - b**4 / 4

    result = run_em(step, np.array([[1.0, 0.01]]), max_iter=100)
    assert result.converged.all()
    assert_allclose(np.abs(result.x), [[0, 1]], atol=1e-5)


def test_reach_bounds_the_jumps_toward_a_boundary():
    def step(x, runs):
        return x + 0.1 + 1e-6 * np.exp(-x), -np.exp(-x[:, 0])

    assert run_em(step, np.zeros((1, 1)), max_iter=5).x.max() > 100
    assert run_em(step, np.zeros((1, 1)), max_iter=5, reach=1).x.max() < 5

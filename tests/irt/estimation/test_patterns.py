import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayespsy as bp
from bayespsy.irt.calibration import NODES
from bayespsy.irt.estimation.patterns import _POWERS_REACH, Patterns, _score_range

SLOPES = np.resize([0.4, 1.0, 2.2, -0.8], 24)
PLACES = np.linspace(-2, 2, 24)
ITEMS = {
    "2pl": {"a": SLOPES, "b": PLACES},
    "gpcm": {"a": SLOPES / 2, "b1": PLACES - 0.5, "b2": PLACES + 0.5},
}


@pytest.mark.filterwarnings("ignore:The slope is negative")
@pytest.mark.parametrize("kind", ITEMS)
def test_interpolating_in_the_weighted_score_changes_nothing(kind, monkeypatch):
    responses = bp.simulate_irt(ITEMS[kind], 20_000, kind, seed=1)
    with monkeypatch.context() as patch:
        patch.setattr(Patterns, "_score_suffices", lambda *_: False)
        plain = bp.IRT(responses, kind).fit()
    solver, counts = plain.model.inner.estimator.solver, plain.model.inner.estimator.counts
    terms = solver.patterns.log_terms(solver.probabilities(solver.start(counts)))
    assert solver.patterns._score_suffices(terms)
    (sums, loglik), (exact, exact_loglik) = (
        route(terms, counts / counts.sum())
        for route in (solver.patterns._by_score, solver.patterns._by_pattern)
    )
    assert_allclose(sums, exact, atol=1e-10)
    assert_allclose(loglik, exact_loglik, rtol=1e-10)
    assert_allclose(bp.IRT(responses, kind).fit().params, plain.params, atol=1e-7)


@pytest.mark.parametrize("stride", [1, 2, 3])
@pytest.mark.parametrize("slope", [0.5, 2.9, -2.9])
def test_powers_give_the_posteriors_that_exponentials_give(stride, slope):
    codes = np.tri(25, 24, -1, np.int8)
    patterns, eta = Patterns(codes, np.full(24, 2)), slope * (NODES[::stride] - PLACES[:, None])
    terms = patterns.log_terms(special.expit(np.stack([-eta, eta], axis=1)))
    assert _score_range(terms) < _POWERS_REACH
    posteriors, loglik = patterns.posteriors(terms, slice(None))
    assert_allclose(posteriors, special.softmax(patterns.indicators @ terms, axis=1), atol=1e-12)
    assert_allclose(loglik, special.logsumexp(patterns.indicators @ terms, axis=1), rtol=1e-12)


@pytest.mark.parametrize(("kind", "missing"), [("grm", False), ("gpcm", True)])
def test_the_weighted_score_does_not_always_suffice(kind, missing):
    responses = bp.simulate_irt(ITEMS["gpcm"], 20_000, "gpcm", seed=1).astype(float)
    if missing:
        responses.iloc[0, 0] = np.nan
    model = bp.IRT(responses, kind)
    solver = model.inner.estimator.solver
    terms = solver.patterns.log_terms(
        solver.probabilities(solver.start(model.inner.estimator.counts))
    )
    assert not solver.patterns._score_suffices(terms)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayespsy as bp
from tests.core.toy import NormalModel, sample_data

Y = sample_data(12)


@pytest.fixture(scope="module")
def post():
    return NormalModel(Y).sample(seed=1, method="importance")


def test_a_skewed_posterior_is_the_exact_one(post):
    df = 2 * len(Y) - 3
    squares = ((Y - Y.mean(axis=0)) ** 2).sum()
    levels = np.array([0.05, 0.5, 0.95])
    error = 4 * np.sqrt(levels * (1 - levels) / post.diagnose().ess_bulk)
    sd, mean = (post.draws[key].quantile(levels) for key in [("sd", ""), ("mean", "u")])
    assert (abs(stats.chi2(df).sf(squares / sd**2) - levels) < error).all()
    exact = stats.t(df, Y[:, 0].mean(), np.sqrt(squares / df / len(Y)))
    assert (abs(exact.cdf(mean) - levels) < error).all()


def test_the_diagnosis_is_the_weights(post):
    found = post.diagnose()
    assert found.ok and found.pareto_k < 0.7 and np.isnan(found.r_hat)
    assert 400 < found.ess_bulk < 4000 and (post.summary()["ess_tail"] == found.ess_bulk).all()
    assert "Pareto k" in repr(post) and "NaN" not in repr(post)
    assert post.draws.equals(post.model.sample(seed=1, method="importance").draws)


def test_a_posterior_far_from_normal_points_to_nuts():
    spread = bp.Prior("LogNormal", mu=-1, sigma=3)
    responses = bp.datasets.load("neat_2pl_p").iloc[:25, :20]
    model = bp.IRT(responses, priors={"a": bp.Prior("LogNormal", sigma=spread)})
    with pytest.raises(bp.ModelError, match='method="nuts"'):
        model.sample(seed=1, method="importance")
    with pytest.warns(bp.ConvergenceWarning, match='method="nuts"'):
        poor = bp.IRT(responses, "3pl").sample(500, chains=2, seed=1, method="importance")
    assert not poor.diagnose().ok


@pytest.mark.parametrize("option", [{"tune": 10}, {"target_accept": 0.9}, {"method": "vi"}])
def test_options_of_other_methods_are_refused(option):
    with pytest.raises(bp.ModelError, match=next(iter(option))):
        NormalModel(Y).sample(**{"method": "importance"} | option)


def test_it_agrees_with_nuts_on_a_2pl(posterior):
    both = bp.compare(nuts=posterior, quick=posterior.model.sample(seed=1, method="importance"))
    assert both["quick", "shift"].abs().max() < 0.15
    assert_allclose(both["quick", "ratio"], 1, atol=0.15)

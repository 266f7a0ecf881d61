import signal
import threading
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayespsy as bp
from bayespsy.core.record import replace
from tests.core.toy import NormalModel, sample_data

Y = sample_data()
N = len(Y)


def predictive(y):
    """Under flat priors, the Student t of a new row given the rows ``y``."""
    df = 2 * len(y) - 3
    variance = ((y - y.mean(axis=0)) ** 2).sum() / df
    return y.mean(axis=0), variance, df


@pytest.fixture(scope="module")
def post():
    return NormalModel(Y).sample(seed=1)


def test_the_posterior_is_the_exact_one(post):
    mean, variance, df = predictive(Y)
    exact = stats.t(df, mean[0], np.sqrt(variance / N))
    row = post.summary().loc["mean", "u"]
    error = exact.std() / np.sqrt(row["ess_bulk"])
    assert abs(row["mean"] - exact.mean()) < 4 * error
    assert_allclose(row["sd"], exact.std(), rtol=0.06)
    squares = post.draws["sd", ""] ** 2
    assert abs(squares.mean() - variance * df / (df - 2)) < 4 * squares.std() / np.sqrt(2000)
    assert post.diagnose().ok


def test_the_seed_fixes_the_draws_on_any_number_of_cores(post):
    assert post.draws.equals(NormalModel(Y).sample(seed=1, cores=1).draws)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_arviz_takes_the_draws(post):
    assert list(az.summary(post.idata).index) == ["mean[u]", "mean[v]", "sd"]
    assert_allclose(az.rhat(post.idata)["mean"], post.summary().loc["mean", "r_hat"])
    for plot in (az.plot_trace, az.plot_rank, az.plot_forest):
        assert plot(post.idata) is not None
    assert not post.idata["sample_stats"]["diverging"].any()


def test_loo_is_the_exact_leave_one_out(post):
    exact = []
    for i in range(N):
        mean, variance, df = predictive(np.delete(Y, i, axis=0))
        exact.append(stats.multivariate_t(mean, variance * N / (N - 1), df).logpdf(Y[i]))
    loo = post.loo()
    assert_allclose(loo.pointwise["elpd"], exact, atol=0.05)
    assert_allclose([loo.elpd, loo.se], [np.sum(exact), np.std(exact) * np.sqrt(N)], atol=0.25)


def test_a_poor_run_warns_and_says_what_to_try(post):
    priors = {"mean": bp.Prior("Normal", mu=bp.Prior("Normal"), sigma=0.05)}
    with pytest.warns(bp.ConvergenceWarning, match="effective sample size.*Raise draws"):
        poor = NormalModel(Y, priors=priors).sample(draws=30, tune=100, chains=2, seed=1)
    assert not poor.diagnose().ok and "NOT ok" in repr(poor)
    assert ("mean_mu", "") in poor.summary().index
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        ranking = bp.compare_loo(shrunk=poor, free=post)
    assert list(ranking.index) == ["free", "shrunk"]
    assert_allclose(ranking["elpd_diff"], ranking["elpd"] - ranking["elpd"].max())


def test_diagnose_sees_chains_that_disagree_and_divergences(post):
    draws = post.inner.draws
    moved = draws.values + np.arange(4)[:, None, None] * [0, 0.2, 0]
    apart = replace(post, _draws=replace(draws, values=moved))
    assert "worst for mean[v]" in apart.diagnose().problems[0]
    flags = {"diverging": np.eye(4, 1000, dtype=bool)}
    diverged = replace(post, _draws=replace(draws, sample_stats=flags))
    assert diverged.diagnose().divergences == 4 and not diverged.diagnose().ok


def test_compare_gives_the_shift_and_the_ratio(post):
    fit = post.model.fit()
    both, rows = bp.compare(ml=fit, bayes=post), post.summary()
    assert_allclose(both["ml", "se"], fit.se())
    assert_allclose(both["bayes", "shift"], (rows["mean"] - fit.params) / fit.se())
    assert_allclose(both["bayes", "ratio"], rows["sd"] / fit.se())
    assert len(both.plot().get_yticklabels()) == 3
    with pytest.raises(bp.ModelError, match="by name"):
        bp.compare(fit)


def test_a_predictive_check_sees_skew(post):
    assert post.predictive_check(seed=1).table["p"].between(0.01, 0.99).all()
    skewed = replace(post, model=NormalModel(np.exp(Y)))
    assert (skewed.predictive_check(seed=1).table["p"] < 0.01).all()


def test_prior_draws_follow_the_priors():
    priors = {"mean": bp.Prior("Normal", mu=[0, 10], sigma=2), "sd": bp.Prior("Exponential", lam=1)}
    drawn = NormalModel(Y, priors=priors).prior_predictive(1000, seed=1).parameters
    assert_allclose(drawn.mean(), [0, 10, 1], atol=4 * 2 / np.sqrt(1000))
    with pytest.raises(bp.ModelError, match="flat prior"):
        NormalModel(Y).prior_predictive()


def test_the_graph_takes_a_further_term_and_pymcs_own_tools():
    graph = NormalModel(Y).to_pymc()
    with graph:
        pm.Normal("earlier_study", graph["mean"][0], 0.01, observed=3.0)
        idata = pm.sample(
            300, tune=300, chains=2, random_seed=1, nuts_sampler="nutpie", progressbar=False
        )
        pm.compute_log_likelihood(idata, progressbar=False)
    assert abs(idata["posterior"]["mean"].sel(variate="u").mean() - 3) < 0.02
    assert idata["log_likelihood"]["responses"].shape == (2, 300, N)


@pytest.mark.parametrize("options", [{"target_acept": 0.9}, {"draws": 0}, {"initvals": {}}])
def test_bad_options_are_refused(options):
    with pytest.raises(bp.ModelError, match=next(iter(options))):
        NormalModel(Y).sample(**options)


def test_loo_warns_of_a_person_who_sways_the_posterior(post):
    outlier = replace(post, model=NormalModel(np.r_[Y, [[40, 40]]]))
    with pytest.warns(bp.ConvergenceWarning, match="Pareto k is above 0.7 for 1 person"):
        assert outlier.loo().pareto_k.idxmax() == N


def test_other_arguments_reach_pymc(post):
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        own = NormalModel(Y).sample(400, 300, 2, seed=1, nuts_sampler="pymc", cores=1)
    assert "tree_depth" in own.idata["sample_stats"]
    assert bp.compare(nutpie=post, pymc=own)["pymc", "shift"].abs().max() < 4 / np.sqrt(400)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_stops_the_chains_and_leaves_the_model_usable(post, monkeypatch):
    from bayespsy.core.bayes.engine.density import Density

    calls, evaluate = [], Density.__call__

    def interrupted(self, x):
        calls.append(None)
        if len(calls) == 2000:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return evaluate(self, x)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Density, "__call__", interrupted)
        post.model.sample(draws=100_000, cores=1)
    assert len(calls) < 100_000
    assert post.model.sample(seed=1).draws.equals(post.draws)

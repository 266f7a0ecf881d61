"""Every model's graph is open to PyMC, and its posterior to ArviZ."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayespsy as bp
from bayespsy.core.bayes.compat import to_idata
from bayespsy.core.bayes.engine.program import evaluate
from bayespsy.core.inference.parameters import Layout, Parameter

ITEMS = bp.datasets.load("neat_2pl_p").iloc[:200, 15:20]
GAPS = ITEMS.mask(np.eye(200, 5, dtype=bool))
ROST = bp.datasets.load("rost2")[::6]
TOTALS = bp.datasets.load("neat_2pl_p").iloc[:200].T.groupby(lambda name: name[0]).sum().T
RATINGS = bp.datasets.load("verbal_aggression_3cat").filter(regex="^S1")
PROFILE = np.add.outer(np.linspace(-1, 1, 6), [-0.5, 0.5])
STYLES = bp.simulate_mixture(np.dstack([PROFILE, -PROFILE]), 300, seed=0).responses
WEIGHTS = np.arange(200) % 3
MODELS = {
    "2pl": lambda: bp.IRT(GAPS, "2pl", weights=WEIGHTS),
    "grm": lambda: bp.IRT(RATINGS, "grm"),
    "groups": lambda: bp.IRT(
        RATINGS.assign(S1DoCurse=RATINGS["S1DoCurse"] > 0),
        "rasch+rsm",
        groups="gender",
        regression="anger",
        data=bp.datasets.load("verbal_aggression"),
    ),
    "mixture": lambda: bp.RaschMixture(
        ROST.iloc[:, :10], 2, scores="meanvar", concomitant="x1", data=ROST
    ),
    "rated mixture": lambda: bp.RaschMixture(STYLES, 2, scores="meanvar"),
    "normal mixture": lambda: bp.RaschMixture(
        STYLES.mask(np.eye(*STYLES.shape, dtype=bool)), 2, scores="normal"
    ),
    "one score": lambda: bp.LogLinear(TOTALS["X"], max_score=15, degrees=3, weights=WEIGHTS),
    "two scores": lambda: bp.LogLinear(TOTALS, max_score=(15, 15), degrees=2),
}
NUTS = {"draws": 300, "tune": 300, "chains": 2, "nuts_sampler": "nutpie", "random_seed": 1}
NUTS |= {"progressbar": False, "compute_convergence_checks": False}
PLAIN = {"mode": "FAST_COMPILE"}

pytestmark = pytest.mark.filterwarnings("ignore::bayespsy.ConvergenceWarning")


def trial():
    data = bp.datasets.load("ohio")
    return bp.GEE("resp ~ age + smoke", data, groups="id", family="binomial")


@pytest.fixture(scope="module", params=MODELS)
def post(request):
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        return MODELS[request.param]().sample(100, chains=2, seed=1, method="importance")


def as_run(energy, **variables):
    """Made-up draws of a user's graph."""
    layout = Layout(
        tuple(
            Parameter(name, {f"{name}_dim": tuple(range(x.shape[2]))})
            for name, x in variables.items()
        )
    )
    return to_idata(layout, layout.join(variables), {"sample_stats": {"energy": energy}})


def test_the_responses_have_a_term_for_each_person(post):
    fit, graph = post.model.fit("map"), pm.Model()
    with graph:
        post.model.attach(**fit.inner.layout.split(fit.params.to_numpy()))
    (terms,) = evaluate(graph.logp(graph["responses"], sum=False))
    assert len(terms) == fit.nobs
    assert_allclose(terms.sum(), fit.loglik, rtol=1e-9)


def test_pymc_draws_responses_with_the_same_blanks(post):
    with post.model.to_pymc():
        drawn = pm.sample_prior_predictive(5, random_seed=1, compile_kwargs=PLAIN)
    observed = drawn["observed_data"]["responses"].to_numpy()
    replicas = drawn["prior_predictive"]["responses"].to_numpy()
    assert replicas.shape == (1, 5, *observed.shape)
    assert ((replicas == -1) == (observed == -1)).all() and (replicas != observed).any()


def test_arviz_takes_a_posterior_whole(post):
    whole, ours = post.to_arviz(seed=1), post.loo()
    with warnings.catch_warnings(action="ignore"):
        loo = az.loo(whole)
    assert_allclose(getattr(loo, "elpd", None) or loo.elpd_loo, ours.elpd, atol=0.5)
    observed, drawn = (whole[g]["responses"] for g in ("observed_data", "posterior_predictive"))
    assert drawn.dims[2:] == observed.dims and len(observed) == post.model.fit().nobs
    assert_allclose(drawn.mean(["chain", "draw", "person"]), observed.mean("person"), atol=0.15)
    assert set(whole["log_prior"].data_vars) == set(post.summary().index.unique(0))
    assert_array_equal(drawn, post.to_arviz(seed=1)["posterior_predictive"]["responses"])


@pytest.mark.filterwarnings("ignore")
def test_arviz_compares_plots_and_scales_the_prior():
    models = {name: bp.IRT(ITEMS, name) for name in ("rasch", "2pl")}
    posts = {n: m.sample(150, chains=2, seed=1, method="importance") for n, m in models.items()}
    wholes = {name: each.to_arviz(seed=1) for name, each in posts.items()}
    assert list(az.compare(wholes).index) == list(bp.compare_loo(posts).index)
    if az.__version__.startswith("0."):
        assert az.plot_ppc(wholes["2pl"], num_pp_samples=5) is not None
    else:
        assert az.plot_ppc_tstat(wholes["2pl"], t_stat="mean") is not None
        assert (az.psense(wholes["2pl"])["a"] > 0).all()


def test_arviz_takes_a_mixture_with_extreme_scorers():
    assert ITEMS.sum(axis=1).isin([0, 5]).any()
    post = bp.RaschMixture(ITEMS, 1).sample(200, chains=2, seed=1, method="importance")
    with warnings.catch_warnings(action="ignore"):
        loo = az.loo(post.to_arviz(seed=1))
    assert_allclose(getattr(loo, "elpd", None) or loo.elpd_loo, post.loo().elpd, atol=0.1)


def test_ordered_thresholds_allow_single_precision():
    with pytensor.config.change_flags(floatX="float32"):
        graph = MODELS["grm"]().to_pymc()
        (value,) = graph.replace_rvs_by_values([graph["b"]])
        assert value.dtype == graph["b"].dtype and graph.logp().ndim == 0


def test_the_log_prior_is_the_priors_density(posterior):
    whole = posterior.model.sample(20, chains=1, seed=1, method="importance").to_arviz(seed=1)
    assert_allclose(whole["log_prior"]["a"], stats.lognorm(1).logpdf(whole["posterior"]["a"]))
    assert_allclose(whole["log_prior"]["b"], stats.norm(0, 3).logpdf(whole["posterior"]["b"]))


def test_other_responses_have_their_own_probabilities():
    patterns = (np.arange(32)[:, None] >> np.arange(5)) & 1
    with pm.Model() as graph:
        bp.IRT(ITEMS[:32]).attach(a=1.3, b=np.linspace(-1, 1, 5))
    assert_allclose(np.exp(evaluate([pm.logp(graph["responses"], patterns)])[0]).sum(), 1)
    with pytest.raises(bp.ModelError, match="fixed array"):
        pm.logp(graph["responses"], pt.lmatrix())


@pytest.mark.filterwarnings("ignore:.*sampling_weights")
def test_fractional_weights_say_why_there_is_no_loo():
    model = bp.IRT(ITEMS, weights=WEIGHTS + 0.5)
    with pytest.warns(bp.DataWarning, match="log_likelihood is left out.*not whole"):
        whole = model.sample(20, chains=1, seed=1, method="importance").to_arviz()
    assert "log_likelihood" not in whole and "posterior_predictive" in whole
    fit = model.fit()
    with pytest.warns(bp.DataWarning, match="Potential"), pm.Model() as graph:
        model.attach(a=fit.items["a"][::-1], b=fit.items["b"])
    assert_allclose(evaluate([graph.datalogp])[0], fit.loglik)


def test_a_gee_says_what_it_lacks():
    with pytest.warns(bp.DataWarning, match="no likelihood"):
        whole = trial().sample(20, chains=1, seed=1, method="importance").to_arviz()
    assert "beta" in whole["log_prior"].data_vars and "log_likelihood" not in whole


def test_pymc_samples_an_lltm_and_computes_its_likelihood():
    features = np.c_[np.ones(12), np.arange(12) % 2, np.arange(12) // 4]
    truth = np.array([-1, 0.8, 0.5])
    responses = bp.simulate_irt(pd.DataFrame({"a": 1.0, "b": features @ truth}), 600, seed=1)
    with pm.Model():
        part = bp.IRT(responses, "rasch").attach(b=features @ pm.Normal("eta", 0, 2, shape=3))
        idata = pm.sample(**NUTS)
        pm.compute_log_likelihood(idata, progressbar=False)
    eta, post = idata["posterior"]["eta"], part.posterior(idata)
    assert (abs(eta.mean(["chain", "draw"]) - truth) < 4 * eta.std(["chain", "draw"])).all()
    assert_allclose(post.items["b"], features @ eta.mean(["chain", "draw"]).to_numpy())
    whole = post.to_arviz(seed=1)
    assert_allclose(whole["log_likelihood"]["responses"], idata["log_likelihood"]["responses"])
    assert list(whole["log_prior"].data_vars) == ["ability_sd"]
    assert "attached" in repr(post) and len(post.abilities(draws=10)) == 600


@pytest.mark.filterwarnings("ignore:.*find_MAP:FutureWarning")
def test_pymc_finds_a_mixtures_classes():
    model = MODELS["mixture"]()
    with model.to_pymc():
        found = pm.find_MAP(progressbar=False)
    assert_allclose(found["difficulty"], model.fit("map", seed=1).difficulties, atol=0.02)


def test_a_gee_takes_the_users_prior():
    model = trial()
    with pm.Model():
        part = model.attach(beta=pm.Laplace("coefficients", 0, 5, shape=3))
        idata = pm.sample(**NUTS)
    both = bp.compare(fit=model.fit(), own=part.posterior(idata))
    assert both["own", "shift"].abs().max() < 0.3


def test_parts_of_one_graph_keep_their_draws_paired(tmp_path):
    rng, shape = np.random.default_rng(0), (2, 50, 5)
    a, b, gap = rng.lognormal(0, 0.2, shape), rng.normal(0, 0.3, shape), 0.5
    with pm.Model():
        slope, location = pm.LogNormal("slope", shape=5), pm.Normal("location", shape=5)
        parts = {
            name: bp.IRT(ITEMS).attach(name, a=slope, b=location + shift)
            for name, shift in {"p": 0, "q": 0, "r": gap}.items()
        }
    values = {"p_b": b, "q_b": b, "r_b": b + gap} | {f"{name}_a": a for name in parts}
    run = as_run(rng.normal(size=shape[:2]), **values)
    p, q, r = (part.posterior(run) for part in parts.values())
    p.save(tmp_path / "p.nc")
    assert bp.equate(bp.load(tmp_path / "p.nc"), q, design="eg").table["see"].max() < 1e-6
    link = bp.link(p, r, "mean-mean")
    assert_allclose([abs(link.B), link.B_se], [gap, 0], atol=1e-9)
    apart = parts["q"].posterior(as_run(rng.normal(size=shape[:2]), **values))
    assert bp.equate(p, apart, design="eg").table["see"].min() > 0.01
    first, second = (bp.equate(x, r, design="eg") for x in (p, q))
    assert first.difference(second)["see"].max() < 1e-9
    other = bp.equate(r, r, design="eg")
    assert_allclose(first.difference(other)["see"], first.table["see"], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"difficulty": 0}, "no parameter 'difficulty'"), ({"b": np.zeros(4)}, r"needs \(5,\)")],
)
def test_unsuitable_tensors_are_refused(arguments, message):
    with pm.Model() as graph, pytest.raises(bp.ModelError, match=message):
        bp.IRT(ITEMS).attach(**arguments)
    assert not graph.named_vars


def test_names_must_not_clash():
    model = bp.IRT(ITEMS)
    with pytest.raises(bp.ModelError, match="with pm.Model"):
        model.attach()
    with pm.Model():
        b = pm.Normal("b", shape=5)
        with pytest.raises(bp.ModelError, match="pass it as b="):
            model.attach()
        assert model.attach(b=b)["b"] is b
        with pytest.raises(bp.ModelError, match="Give this part a name"):
            model.attach(b=b)
        part = model.attach("second", b=b - b.mean())
    with pytest.raises(bp.ModelError, match="lack 'second_a', 'second_b'"):
        part.posterior(as_run(np.zeros((1, 4)), b=np.zeros((1, 4, 5))))


def test_constants_do_not_spoil_the_diagnosis(posterior):
    with pm.Model():
        part = posterior.model.attach(a=1.0)
    b = posterior.idata["posterior"]["b"].to_numpy()
    assert part.posterior(as_run(b[..., 0], a=np.ones(b.shape), b=b)).diagnose().ok

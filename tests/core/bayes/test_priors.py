import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayespsy as bp
from bayespsy.core.bayes.builder import build
from bayespsy.core.bayes.engine.density import Density
from tests.core.toy import NormalModel, sample_data

Y = sample_data()
P = bp.Prior


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"means": P("Normal")}, "Did you mean 'mean'"),
        ({("mean", "w"): P("Normal")}, "no label 'w'"),
        ({"sd": P("Normal")}, "wrong support"),
        ({"sd": P("Uniform", lower=-1, upper=1)}, "wrong support"),
        ({"mean": P("Normal", sigma=P("Normal"))}, "wrong support for 'mean_sigma'"),
        ({"mean": P("Poisson", mu=1)}, "discrete"),
        ({"mean": P("Nromal")}, "Did you mean 'Normal'"),
        ({"mean": P("Normal", sd=1)}, "no argument 'sd'"),
        ({"mean": P("Normal", sigma=-1)}, "Check its arguments"),
        ({"mean": P("Gamma")}, "Check its arguments"),
        ({"mean": P("Normal", mu=[1, 2, 3])}, "shape"),
        ({"mean": "Normal"}, "must be a bp.Prior"),
        ([P("Normal")], "must map"),
    ],
)
def test_unsuitable_priors_are_refused(priors, message):
    with pytest.raises(bp.ModelError, match=message):
        NormalModel(Y, priors=priors)


@pytest.mark.parametrize(
    ("priors", "u", "v"),
    [
        ({"mean": P("StudentT", nu=3, mu=[0, 1])}, stats.t(3), stats.t(3, 1)),
        (
            {("mean", "u"): P("Gamma", alpha=2, beta=4), "mean": P("Normal", mu=[7, 1])},
            stats.gamma(2, scale=0.25),
            stats.norm(1),
        ),
        ({"mean": {("v", "u"): P("Normal", sigma=[2, 3])}}, stats.norm(0, 3), stats.norm(0, 2)),
    ],
)
def test_each_element_gets_its_own_density(priors, u, v):
    model, vector = NormalModel(Y, priors=priors), np.array([0.7, -1.2, 1.5])
    builder = build(model.inner.graph, vector)
    density = Density(builder.graph, builder.starts, jacobian=False)
    expected = model.inner.likelihood.unit_loglik(vector).sum() + u.logpdf(0.7) + v.logpdf(-1.2)
    assert_allclose(density(density.start)[0], expected)


def test_a_model_prints_its_priors():
    shown = repr(NormalModel(Y, priors={("mean", "v"): P("Normal", mu=0, sigma=2)}))
    assert "prior mean[v]  Normal(mu=0, sigma=2)" in shown and "prior sd       Flat()" in shown

"""A new item model is one class and one entry in the registry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayespsy as bp
from bayespsy.core.inference.equations import difference_information
from bayespsy.irt.items import ITEM_MODELS
from bayespsy.irt.items.base import ItemModel, steps
from tests.contract import assert_contract
from tests.irt import cases


class Probit(ItemModel):
    """The normal ogive."""

    name, adjective, title, link = "probit", "probit", "Normal ogive model", "probit"

    def probabilities(self, eta, c, xp, special):
        return special.erfc(xp.concatenate([eta, -eta], axis=-2) / np.sqrt(2)) / 2

    def derivatives(self, eta, c, p):
        return (steps(2)[1] * stats.norm.pdf(eta))[..., None, :]


class Sequential(ItemModel):
    """A person takes one step after another, and stops at the first failure."""

    name, adjective, title, link = "sequential", "sequential", "Sequential model", "logit"
    ratings = True

    def probabilities(self, eta, c, xp, special):
        one = xp.ones_like(eta[..., :1, :])
        # The gradient of PyTensor's cumulative product divides by its factors, which can be zero.
        passed = xp.exp(xp.cumsum(xp.log(special.expit(eta) + 1e-300), axis=-2))
        stops = xp.concatenate([special.expit(-eta), one], axis=-2)
        return xp.concatenate([one, passed], axis=-2) * stops

    def derivatives(self, eta, c, p):
        n = p.shape[-2]
        passed, tried = steps(n)[0][..., None], np.tri(n, n - 1)[..., None]
        return p[..., None, :] * (passed - tried * special.expit(eta)[..., None, :, :])


TOYS = {"probit": cases.BINARY, "sequential": cases.RATED}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for model in (Probit, Sequential):
        monkeypatch.setitem(ITEM_MODELS, model.name, model())


def model(name, n=600):
    return bp.IRT(bp.simulate_irt(TOYS[name], n, name, seed=1), name)


@pytest.mark.parametrize("name", TOYS)
def test_its_graph_and_its_solver_agree(name):
    assert_contract(model(name))


@pytest.mark.parametrize("name", TOYS)
def test_it_recovers_its_items_and_survives_saving(name, tmp_path):
    fit = model(name, 20_000).fit()
    assert_allclose(fit.items, TOYS[name], atol=0.15)
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").abilities("wle").equals(fit.abilities("wle"))


@pytest.mark.parametrize("name", TOYS)
def test_its_errors_match_finite_differences(name):
    fit = model(name).fit()
    likelihood = fit.inner.likelihood

    def gradient(vector):
        return -likelihood.counts @ difference_information(likelihood.unit_loglik, vector)

    information = difference_information(gradient, fit.params.to_numpy())
    assert_allclose(fit.se(), np.sqrt(np.diag(np.linalg.inv(information))), rtol=0.01)


def test_a_logistic_model_is_not_nested_in_it():
    data = cases.binary()
    with pytest.raises(bp.ModelError, match="not nested"):
        bp.anova(bp.IRT(data, "1pl").fit(), bp.IRT(data, "probit").fit())

"""A score model is one small object and one line in the registry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.mixture.scores import SCORE_MODELS
from bayespsy.mixture.scores.base import ScoreModel
from tests.contract import assert_contract

OPTIONS = {"starts": 4, "seed": 1}


class Location(ScoreModel):
    names = ("location",)

    def make_terms(self):
        return np.arange(1, self.top)[:, None] / self.top


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(SCORE_MODELS, "location", Location)


@pytest.mark.parametrize("arguments", [{}, {"restricted": True, "concomitant": "group"}], ids=str)
def test_the_contract(build, arguments):
    assert_contract(build(scores="location", **arguments), **OPTIONS)


def test_one_class_has_the_observed_mean_score(build, small):
    chances = build(k=1, scores="location").fit().score_probabilities[1]
    totals = small.filter(like="item").sum(axis=1)
    assert_allclose(chances @ chances.index, totals[totals.between(1, 5)].mean())
    assert_allclose(np.diff(np.log(chances), 2), 0, atol=1e-10)


def test_it_is_printed_tested_and_saved(build, tmp_path):
    fit = build(scores="location").fit(**OPTIONS)
    assert list(fit.score_parameters.index) == ["location"]
    assert fit.se().notna().all()
    for wider, df in {"meanvar": 2, "saturated": 6}.items():
        assert bp.anova(fit, build(scores=wider).fit(**OPTIONS))["df"].item() == df
    fit.save(tmp_path / "fit.nc")
    assert repr(bp.load(tmp_path / "fit.nc")) == repr(fit)

"""A new working correlation is one class, and one line in the registry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.gee.correlations.base import Correlation, Linearised
from bayespsy.gee.correlations.registry import CORRELATIONS
from tests.gee.cases import GAPS, RATINGS, binary, variant
from tests.gee.contract import assert_graph_is_the_solvers, assert_mode_is_the_estimate


class Neighbours(Correlation):
    """Visits one unit of time apart have the correlation α, and the others none."""

    size, labels, holds_matrix = 1, ("neighbours",), True

    def __init__(self, name, panel):
        self.name, self.clock = name, panel.ordered_clock("a correlation of neighbours")

    def _later(self, rows):
        """The rows whose neighbour is the row before them."""
        follows = np.diff(self.clock[rows.clusters.times], prepend=0) == 1
        follows[rows.clusters.bounds[:-1]] = False
        return np.flatnonzero(follows)

    def _pair_sums(self, rows, values):
        later, products = self._later(rows), np.zeros(len(values))
        products[later] = values[later] * values[later - 1]
        return rows.clusters.sum(products)

    def estimate(self, rows, counts, start):
        products, pairs = (self._pair_sums(rows, rows.weights * x) for x in (rows.z, 1))
        return np.array([counts @ products / (counts @ pairs)])

    def solve(self, rows, alpha, values):
        solved, bounds = np.empty_like(values), rows.clusters.bounds
        for own in map(slice, bounds[:-1], bounds[1:]):
            matrix = self.matrix(rows, alpha, rows.clusters.times[own])
            solved[own] = np.linalg.solve(matrix, values[own])
        return solved

    def linearise(self, rows, alpha, each):
        later, weighted = self._later(rows), rows.weights * rows.z
        products, pairs = self._pair_sums(rows, weighted), self._pair_sums(rows, rows.weights)
        others = np.zeros(len(weighted))
        others[later] += weighted[later - 1]
        others[later - 1] += weighted[later]
        return Linearised.of_one(products - alpha[0] * pairs, pairs, rows.weights * others, each)

    def matrix(self, rows, alpha, times):
        lags = np.abs(np.subtract.outer(self.clock[times], self.clock[times]))
        return (lags == 0) + alpha[0] * (lags == 1)

    def notes(self, panel):
        return [*super().notes(panel), "Only neighbours are correlated."]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(CORRELATIONS, "neighbours", Neighbours)


def test_it_agrees_with_the_same_correlation_as_a_design():
    model = binary(corr="neighbours", weights="w")
    design = bp.CorrelationDesign((model.pairs()[["lag"]] == 1).astype(float))
    fit, designed = model.fit(), binary(corr=design, weights="w").fit()
    assert_allclose(fit.params, designed.params, rtol=1e-8)
    assert_allclose(fit.working_correlation, designed.working_correlation, atol=1e-9)
    for kind in "model", "sandwich", "mancl-derouen", "jackknife-approx", "jackknife-one-step":
        assert_allclose(fit.se(kind), designed.se(kind), rtol=1e-7)


def test_its_alpha_is_the_mean_product_of_neighbouring_residuals():
    fit = binary(corr="neighbours").fit()
    z = GAPS.assign(z=fit.residuals("standardised"))
    wide = z.pivot(index=["center", "id"], columns="visit", values="z").to_numpy()
    assert_allclose(fit.params["alpha", "neighbours"], np.nanmean(wide[:, 1:] * wide[:, :-1]))


def test_it_keeps_the_contract_between_graph_and_solver():
    assert_graph_is_the_solvers(binary(corr="neighbours"))
    assert_mode_is_the_estimate(binary(corr="neighbours", priors={"beta": bp.Prior("Flat")}))


def test_it_is_printed_saved_ranked_and_refused_like_the_others(tmp_path):
    fit = binary(corr="Neighbours").fit()
    assert "Only neighbours are correlated." in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert repr(bp.load(tmp_path / "fit.nc")) == repr(fit)
    ranked = bp.select_correlation(
        "outcome ~ treat", GAPS, groups=["center", "id"], time="visit", family="binomial"
    )
    assert ranked.table.loc["neighbours", "parameters"] == 1
    with pytest.raises(bp.ModelError, match="odds ratios in place of correlations"):
        variant("ordinal", data=RATINGS, corr="neighbours")

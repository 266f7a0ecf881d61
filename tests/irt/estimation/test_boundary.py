"""Categories that no one chose, and items that all or none solved, keep their place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.irt import cases

pytestmark = pytest.mark.filterwarnings("ignore:No one has the answer")


def at_boundary(model, names):
    with pytest.warns(bp.ConvergenceWarning, match=f"{names} on the boundary"):
        fit = model.fit()
    assert fit.converged
    return fit


def ratings(kind):
    items = {"a": [1.2, 1.5, 1.0, 1.3, 0.9], "b": [[-1, 0.8]] * 5}
    return bp.simulate_irt(items, 400, kind, seed=1)


@pytest.mark.filterwarnings("ignore:The guessing parameter")
@pytest.mark.parametrize("kind", ["rasch", "1pl", "2pl", "3pl", "grm", "gpcm"])
def test_constant_items_leave_the_others_as_they_were(kind):
    data = cases.binary()
    with pytest.warns(bp.DataWarning, match="0 on 'all'; nor 1 on 'none'"):
        model = bp.IRT(data.assign(all=1, none=0), kind)
    fit, without = at_boundary(model, "'all', 'none'"), bp.IRT(data, kind).fit()
    assert fit.loglik == pytest.approx(without.loglik, abs=1e-4)
    assert_allclose(fit.summary().loc[without.params.index], without.summary(), atol=1e-3)
    assert fit.se().drop(without.params.index).isna().all()
    for method in ("eap", "map", "wle"):
        assert_allclose(fit.abilities(method), without.abilities(method), atol=1e-3)


@pytest.mark.parametrize("used", [(0, 1, 2), (2, 3, 4), (0, 1, 4), (0, 2, 4), (1, 3, 4)])
def test_a_graded_item_with_unused_categories_is_the_item_without_them(used):
    data = ratings("grm")
    spread = data.assign(item1=data["item1"].map(used.__getitem__))
    fit = at_boundary(bp.IRT(spread, "grm", categories={"item1": range(5)}), "'item1'")
    without = bp.IRT(data, "grm").fit()
    assert fit.loglik == pytest.approx(without.loglik, abs=1e-3)
    for kind in ("model", "sandwich"):
        assert_allclose(*(x.se(kind).dropna() for x in (fit, without)), rtol=1e-3)
    known = fit.se().notna()
    assert_allclose(fit.params[known], without.params, atol=1e-4)
    assert fit.se("bootstrap", replications=4, seed=1).notna().equals(known)


@pytest.mark.parametrize("used", [(0, 1, 4), (0, 2, 4), (1, 3, 4)])
def test_a_partial_credit_item_keeps_the_scores_of_its_categories(used):
    data = ratings("gpcm")
    spread = data.assign(item1=data["item1"].map(used.__getitem__))
    fit = at_boundary(bp.IRT(spread, "gpcm", categories={"item1": range(5)}), "'item1'")
    curves = fit.item_curves([0, 1])["item1"]
    assert curves.drop(columns=list(used)).max().max() < 1e-6
    log_odds = np.log(curves[used[-1]] / curves[used[0]])
    assert np.diff(log_odds)[0] == pytest.approx((used[-1] - used[0]) * fit.items["a"].iloc[0])
    estimator, vector = fit.inner.estimator, fit.params.to_numpy()
    for step in 1e-3 * np.r_[np.eye(len(vector)), -np.eye(len(vector))]:
        assert estimator.counts @ estimator.unit_loglik(vector + step) < fit.loglik + 1e-6
    assert_allclose(fit.se("jackknife-approx")["a"], fit.se()["a"], rtol=0.25)


def test_a_fixed_item_declares_its_categories():
    data = ratings("gpcm")
    bank = bp.IRT(data, "gpcm").fit().items.iloc[:2]
    few = data.assign(item1=data["item1"].clip(upper=1), item2=data["item2"].replace(1, 0))
    by_item = {"a": bank["a"], "b": {n: row[["b1", "b2"]].tolist() for n, row in bank.iterrows()}}
    for fixed in (bank, by_item):
        with pytest.warns(bp.DataWarning, match="2 on 'item1'; nor 1 on 'item2'"):
            model = bp.IRT(few, "gpcm", fixed=fixed)
        assert_allclose(model.fit().items.iloc[:2], bank)


def test_under_a_prior_the_parameters_are_finite():
    fit = bp.IRT(cases.binary().assign(all=1)).fit("map")
    assert fit.converged
    assert fit.params.abs().max() < 8
    assert fit.se().notna().all()


def test_constant_items_stay_in_a_mixture():
    data = cases.binary()
    fit = bp.RaschMixture(data.assign(all=1), 1)
    with pytest.warns(bp.ConvergenceWarning, match="boundary.*all"):
        found = fit.fit().item_parameters(anchor="first").iloc[:-1]
    assert_allclose(
        found, bp.RaschMixture(data, 1).fit().item_parameters(anchor="first"), atol=1e-4
    )


def test_a_mode_names_the_thresholds_that_meet():
    data = cases.rated("grm").replace({"v": {1: 0}})
    with pytest.warns(bp.DataWarning, match="No one"):
        model = bp.IRT(data, "grm", categories={"v": range(4)})
    with pytest.warns(bp.ConvergenceWarning, match=r"b\[v, 2\]' on a boundary.*thresholds meet"):
        model.fit("map")

"""The routes for sparse answers and for many parameters, against the plain ones."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.core.inference.equations import difference_information
from bayespsy.core.inputs.responses import sheets
from bayespsy.core.model import from_spec
from bayespsy.core.record import replace
from bayespsy.irt.estimation.information import derivatives
from bayespsy.irt.estimation.patterns import ListedPatterns
from bayespsy.irt.estimation.solving.equations import IRTEquations
from bayespsy.irt.results import estimate
from tests.irt import cases
from tests.irt.banks import LONG, answers


def refitted(fit):
    """The same model, from its answers as a list."""
    spec = fit.inner.estimator.spec
    listed = replace(spec.responses, sheet=sheets.as_listed(spec.responses.sheet))
    return from_spec(bp.IRT, replace(spec, responses=listed)).fit()


@pytest.mark.parametrize("name", cases.VARIANTS)
def test_a_list_of_answers_gives_what_their_table_gives(name):
    table = cases.fit(name)
    listed = refitted(table)
    assert isinstance(listed.inner.estimator.solver.patterns, ListedPatterns)
    assert_allclose(listed.params, table.params, atol=1e-5)
    assert_allclose(listed.loglik, table.loglik, rtol=1e-10)
    for kind in ("model", "sandwich"):
        assert_allclose(listed.se(kind), table.se(kind), rtol=1e-4)
    for method in ("eap", "map", "wle"):
        assert_allclose(listed.abilities(method), table.abilities(method), atol=1e-4)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("name", ["3pl", "anchored grm", "tied groups", "rsm in groups"])
def test_factors_of_a_high_degree_give_the_information(name, listed):
    inner = (refitted(cases.fit(name)) if listed else cases.fit(name)).inner
    equations = inner.equations("model")
    found = equations.solver.derivatives(equations.x)
    exact = found.total(equations.counts)[1]
    factored = found.factored(equations.counts, 30)[1] @ np.eye(len(exact))
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert_allclose(factored / scale, exact / scale, atol=1e-4)


def test_a_long_graded_scale_matches_finite_differences():
    fit = bp.IRT(answers(1500, 3, 3, categories=11), "grm", long=LONG).fit()
    equations, likelihood = fit.inner.equations("model"), fit.inner.likelihood

    def gradient(x):
        return equations.counts @ equations.solver.derivatives(x).scores(slice(None))

    assert_allclose(equations.information, difference_information(gradient, equations.x), atol=1e-2)
    slopes = difference_information(likelihood.unit_loglik, fit.params.to_numpy())
    assert_allclose(likelihood.counts @ slopes, 0, atol=1e-2)


@pytest.mark.parametrize(
    ("design", "model", "categories", "options"),
    [
        ("random", "2pl", 2, {}),
        ("adaptive", "2pl", 2, {}),
        ("adaptive", "rasch", 2, {}),
        ("forms", "grm", 3, {}),
        ("forms", "2pl", 2, {"groups": np.arange(3000) % 6}),
    ],
)
def test_approximate_errors_are_near_the_exact(design, model, categories, options, monkeypatch):
    """Being sound, these designs must not warn either."""
    fit = bp.IRT(answers(3000, 90, 15, design, categories), model, long=LONG, **options).fit()
    exact = fit.se()
    assert "approximate" not in repr(fit)
    monkeypatch.setattr(estimate, "MAX_DENSE", 50)
    assert 0 < np.abs(fit.se() / exact - 1).max() < 0.04
    assert "approximate" in repr(fit.summary())


def test_newtons_method_in_factors_finds_the_same_maximum(monkeypatch):
    data = bp.datasets.load("neat_3pl_p")
    with pytest.warns(bp.ConvergenceWarning, match="boundary"):
        dense = bp.IRT(data, "3pl").fit()
        monkeypatch.setattr(derivatives, "MAX_DENSE", 50)
        factored = bp.IRT(data, "3pl").fit()
    assert factored.converged
    assert_allclose(factored.params, dense.params, atol=1e-4)


def test_a_reversed_item_is_found_in_an_adaptive_test():
    table = answers(3000, 90, 15, "adaptive")
    table.loc[table["item"] == 16, "response"] ^= 1
    with pytest.warns(bp.DataWarning, match="Scores on '16' fall"):
        bp.IRT(table, "rasch", long=LONG).fit()


def test_a_large_bank_is_never_a_table():
    rows = np.arange(60_000)
    columns = rows // 3, (rows // 3 + rows % 3) % 20_000, rows % 3 == 0
    table = pd.DataFrame(dict(zip(LONG, columns, strict=True)))
    tracemalloc.start()
    model = bp.IRT(table, "rasch", long=LONG)
    assert "20,000, with 2 categories" in repr(model)
    for verb in (model.prior_predictive, model.sample, model.attach, lambda: model.fit("map")):
        with pytest.raises(bp.ModelError, match="matrix of all 20,001 parameters"):
            verb()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    with pytest.raises(bp.ModelError, match="sampling weights needs a matrix"):
        bp.IRT(table, "rasch", long=LONG, sampling_weights=1 + rows // 3 % 2)


def test_what_a_bank_offers_without_its_table(monkeypatch, tmp_path):
    def offers(fit, other):
        tables = fit.summary(), fit.abilities("wle"), fit.item_fit(), fit.mean_squares()
        return [*tables, fit.plausible_values(1, seed=1), bp.anova(other, fit)]

    def fitted(table, model):
        return bp.IRT(table, model, long=LONG).fit()

    table = answers(1500, 24, 4)
    with monkeypatch.context() as patch:
        patch.setattr(sheets, "MAX_ITEMS", 10)
        patch.setattr(sheets, "_MAX_BANK_TABLE", 100)
        fitted(table, "2pl").save(tmp_path / "fit.nc")
        fit, other = bp.load(tmp_path / "fit.nc"), fitted(table, "1pl")
        found = offers(fit, other)
        with pytest.raises(bp.ModelError, match="not of the same data"):
            bp.anova(fitted(table[1:], "1pl"), fit)
        for refused in (lambda: fit.se("jackknife"), lambda: fit.mean_squares("person")):
            with pytest.raises(bp.ModelError, match="table of all .* 24 items"):
                refused()
    monkeypatch.setattr(sheets, "_SPARSE", 0)
    for ours, plain in zip(found, offers(fitted(table, "2pl"), fitted(table, "1pl")), strict=True):
        assert_allclose(ours, plain, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"sampling_weights": 1 + np.arange(400) % 3}])
def test_a_foreseen_jackknife_is_that_of_all_refits(options, monkeypatch):
    data = bp.simulate_irt({"b": np.linspace(-1, 1, 12)}, 400, seed=1)
    equations = bp.IRT(data, "1pl").fit().inner.equations("jackknife")
    units = np.arange(len(equations.counts))
    counts = equations.counts - np.eye(len(units))[:5]
    assert_allclose(
        equations.foresee(units, np.ones(len(units)), False)[:5], equations.refit(counts), atol=2e-5
    )
    foreseen = bp.IRT(data, "1pl", **options).fit().se("jackknife")
    monkeypatch.setattr(IRTEquations, "foresee", lambda *_: None)
    assert_allclose(foreseen, bp.IRT(data, "1pl", **options).fit().se("jackknife"), rtol=1e-4)

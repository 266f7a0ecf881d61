"""A factor of many levels is worked without its zeros, and gives what the dense design gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bayespsy as bp
from bayespsy.gee.inputs.clusters import Clusters

LEVELS = 36
KINDS = ("sandwich", "mancl-derouen", "kauermann-carroll", "fay-graubard", "jackknife-approx")


def panel(clusters=288, size=4):
    rng, ids = np.random.default_rng(1), np.repeat(np.arange(clusters), size)
    x, time = rng.normal(size=len(ids)), np.tile(np.arange(size), clusters)
    eta = 0.3 * x + rng.normal(0, 0.5, clusters)[ids]
    columns = {
        "id": ids,
        "time": time,
        "x": x,
        "year": 2020 + x,
        "dose": x * (ids > 3),
        "within": rng.permutation(len(ids)) % LEVELS,
        "between": ids % LEVELS,
        "site": ids // 24,
        "w": rng.uniform(0.5, 2, len(ids)),
        "y": eta + rng.normal(size=len(ids)),
        "count": rng.poisson(np.exp(1 + eta)),
        "rating": np.digitize(eta + rng.logistic(size=len(ids)), [-0.7, 0.7]),
    }
    return pd.DataFrame(columns)[time <= rng.integers(1, 2 * size, clusters)[ids]]


DATA = panel()
MODELS = {
    "within": ("y ~ x + C(within)", {"corr": "exchangeable", "weights": "w"}),
    "near-collinear": ("count ~ year + C(between)", {"family": "poisson", "corr": "ar1"}),
    "slopes": ("y ~ C(between) * year", {"corr": "unstructured"}),
    "scale": ("y ~ x + C(within)", {"corr": "toeplitz", "scale": "~ C(between)"}),
    "rows-of-zeros": ("y ~ 0 + C(within):dose", {"corr": "exchangeable"}),
    "large-clusters": ("y ~ C(within, contr.sum)", {"corr": "exchangeable", "groups": "site"}),
    "ordinal": ("rating ~ x + C(within)", {"family": "ordinal", "corr": "exchangeable"}),
    "nominal": ("rating ~ C(within)", {"family": "multinomial"}),
    "dropout": ("y ~ C(between)", {"corr": "exchangeable", "dropout": "previous + C(between)"}),
}


def fitted(formula, data=DATA, **arguments):
    return bp.GEE(formula, data, **{"groups": "id", "time": "time"} | arguments).fit()


def numbers(fit):
    found = {kind: fit.se(kind, jackknife_factor="tukey") for kind in KINDS}
    small_sample = {"se": "kauermann-carroll", "df": "satterthwaite"}
    return found | {
        "estimates": fit.params,
        "df": fit.summary(**small_sample)["df"],
        "joint": fit.wald_test(list(fit.coef.index[3:6]), **small_sample)["df_denominator"],
        "influence": fit.influence(),
    }


@pytest.fixture
def compress(monkeypatch):
    return lambda: monkeypatch.setattr("bayespsy.core.inputs.formula.matrices.MANY_CELLS", 0)


@pytest.mark.filterwarnings("ignore::bayespsy.DataWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_number_is_that_of_the_dense_design(name, compress):
    formula, arguments = MODELS[name]
    plain = fitted(formula, **arguments)
    assert plain.converged and not sparse.issparse(plain.inner.root.problem.x)
    compress()
    packed = fitted(formula, **arguments)
    assert packed.inner.root.problem.x.nnz < 5 * len(packed.inner.root.problem.y)
    for (what, ours), wanted in zip(numbers(packed).items(), numbers(plain).values(), strict=True):
        assert_allclose(ours, wanted, rtol=1e-6, atol=1e-8, err_msg=what)


def test_nested_fits_and_equal_clusters_are_found_as_in_the_dense_design(compress):
    def found():
        once = DATA[DATA["id"] < 72]
        twice = pd.concat([once, once.assign(id=once["id"] + 72)])
        larger, smaller = (fitted(f"y ~ {x}C(between)", twice) for x in ("x + ", ""))
        refits = larger.inner.equations("jackknife")
        assert len(refits.counts) == 72
        return bp.anova(smaller, larger)["statistic"].dropna()

    wanted = found()
    compress()
    assert_allclose(found(), wanted)


def test_a_level_in_one_cluster_and_a_separated_one_are_named(compress):
    compress()
    lone = DATA.assign(between=DATA["between"].mask(DATA["id"] == 7, 99))
    with pytest.warns(bp.DataWarning, match=r"alone determines 'C\(between\)\[T.99\]' \(id 7\)"):
        fit = fitted("y ~ x + C(between)", lone)
    for kind in ("mancl-derouen", "kauermann-carroll"):
        with pytest.raises(bp.ModelError, match="alone determines"):
            fit.se(kind)
    separated = DATA.assign(count=DATA["count"] * (DATA["between"] != 5))
    with pytest.warns(bp.ConvergenceWarning, match=r"infinity: 'C\(between\)\[T.5\]'\."):
        fitted("count ~ x + C(between)", separated, family="poisson")


@pytest.mark.parametrize("corr", ["exchangeable", "ar1", "unstructured"])
def test_the_estimate_does_not_depend_on_the_runs_of_clusters(corr, monkeypatch):
    wanted = fitted("y ~ x", corr=corr, weights="w").summary("mancl-derouen")
    whole = Clusters.pieces
    monkeypatch.setattr(Clusters, "pieces", lambda self, n, *among: whole(self, 100 * n, *among))
    fit = fitted("y ~ x", corr=corr, weights="w")
    assert len(fit.inner.root.problem.clusters.runs) > 2
    assert_allclose(fit.summary("mancl-derouen"), wanted, rtol=1e-7, atol=1e-10)


def test_many_moderate_leverages_are_not_taken_for_a_cluster_alone():
    """Each of two clusters has half of every level, so Mancl and DeRouen double the errors."""
    y = np.random.default_rng(1).normal(size=200)
    data = pd.DataFrame({"id": np.arange(200) // 100, "level": np.arange(200) % 50, "y": y})
    with pytest.warns(bp.DataWarning, match="2 clusters"):
        fit = fitted("y ~ C(level)", data, time=None)
    assert_allclose(fit.se("mancl-derouen")["beta"], 2 * fit.se()["beta"])

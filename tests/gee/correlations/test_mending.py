"""An estimate that is not positive definite still gives a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.gee.cases import variant


def test_an_exchangeable_alpha_below_its_bound_is_zero(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(31), [2] * 30 + [12]), "x": rng.normal(size=72)})
    data["y"] = np.tile([1, -1], 36) + rng.normal(size=72) / 5
    with pytest.warns(bp.ConvergenceWarning, match="set to 0"):
        fit = bp.GEE("y ~ x", data, groups="id", corr="exchangeable").fit()
    plain = bp.GEE("y ~ x", data, groups="id").fit()
    fit.save(tmp_path / "fit.nc")
    for own in fit, bp.load(tmp_path / "fit.nc"):
        assert own.params["alpha"].item() == 0
        assert np.isnan(own.se()["alpha"].item())
        assert_allclose(own.summary().drop("alpha"), plain.summary(), rtol=1e-7)
        assert "set to 0" in repr(own)


@pytest.mark.parametrize("corr", ["unstructured", "toeplitz"])
def test_a_patterned_one_is_shrunk_and_then_counts_as_fixed(corr):
    data = bp.simulate_panel(np.zeros((60, 4)), alpha=0.9, seed=1).eval(
        "y = y * (1 + 2 * (time % 3 == 1))"
    )
    with pytest.warns(bp.ConvergenceWarning, match="not positive definite.*shrunk"):
        fit = bp.GEE("y ~ time", data, groups="id", time="time", corr=corr).fit()
    assert_allclose(np.linalg.eigvalsh(fit.working_correlation)[0], 0.05, atol=1e-3)
    fixed = bp.GEE("y ~ time", data, groups="id", time="time", corr=fit.working_correlation).fit()
    assert_allclose(fit.summary().loc["beta"], fixed.summary().loc["beta"], rtol=1e-7)
    errors = [x.se("jackknife", jackknife_factor="tukey")["beta"] for x in (fit, fixed)]
    assert_allclose(*errors, rtol=1e-6)
    assert_allclose(fit.model.fit("map").coef, fit.coef, atol=0.01)


def test_a_scale_that_is_fixed_too_low_is_named():
    with pytest.raises(bp.ModelError, match="not positive definite. The scale may be fixed"):
        variant("no-intercept", corr="exchangeable", scale=1).fit()

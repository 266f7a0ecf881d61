"""The validation's arithmetic, and that its page says what its results do."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespsy as bp
from validation import page
from validation.intervals import coverage


def test_one_bad_parameter_among_good_ones_is_found():
    def generate(rng):
        return rng.normal(size=3), {"mean": dict.fromkeys("xyz", 0)}

    def analyse(estimates):
        rows = pd.DataFrame({"estimate": estimates, "se": [1, 1, 0.7]}, [*"xyz"])
        return {"good": pd.concat({"mean": rows[:2]}), "mixed": pd.concat({"mean": rows})}

    study = bp.run_study(generate, analyse, replications=400, seed=1)
    good, mixed = coverage.measure("irt.rasch", study.replications).itertuples()
    assert (good.below, mixed.below, mixed.used) == (0, 1, 400)
    assert mixed.lowest == pytest.approx(1 - 2 * stats.norm.sf(0.7 * 1.96), abs=0.06)
    assert good.mcse == pytest.approx(np.sqrt(0.95 * 0.05 / 800), rel=0.25)
    assert page.accounted_for(good) and not page.accounted_for(mixed)


def test_the_page_has_the_results_and_names_what_falls_short():
    rows = page.results()
    assert page.text(rows) == page.PAGE.read_text("utf-8"), "Run python -m validation.page."
    assert all(map(page.accounted_for, rows.itertuples()))


@pytest.mark.parametrize("name", ["irt.rasch", "mixture.weights", "equating.cb", "gee.nested"])
def test_a_study_resumes_with_the_same_data_sets(name, tmp_path):
    first, more = (coverage.run(name, n, journals=tmp_path) for n in (2, 3))
    assert more[: len(first)].equals(first)
    assert coverage.measure(name, more)["used"].eq(3).all()

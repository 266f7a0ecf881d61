"""Many forms on one scale."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.equating.cases import fits, form, posteriors, rubric

SCALES = {2021: (1, 0), 2022: (1.2, 0.5), 2023: (0.8, -0.3), 2024: (1.1, 0.9)}
WINDOWS = ([0, 1, 2, 3, 4], [3, 4, 5, 6], [5, 6, 7, 8, 0], [7, 8, 9, 1])


def forms(bank, noise=0.0, rng=None):
    """Forms that share items in a ring, each on its own scale."""
    tables = {}
    for (name, (slope, intercept)), rows in zip(SCALES.items(), WINDOWS, strict=True):
        own = ((bank.iloc[rows] - intercept) / slope).assign(a=bank["a"] * slope)
        tables[name] = own + rng.normal(0, noise, own.shape) if noise else own
    return tables


@pytest.mark.parametrize("bank", [form("I", 10), rubric("I", 10, 3)], ids=["binary", "ratings"])
def test_the_scales_and_the_bank_are_recovered(bank):
    model = "gpcm" if "b1" in bank else None
    given = {name: bp.ItemParameters(x, model=model) for name, x in forms(bank).items()}
    linked = bp.link_forms(given)
    assert_allclose(linked.table[["A", "B"]], list(SCALES.values()), atol=1e-12)
    assert_allclose(linked.items.loc[bank.index, bank.columns], bank, atol=1e-12)
    assert_allclose(bp.ItemParameters(linked.items).items, linked.items)
    assert linked.table["A_se"].isna().all()
    assert_allclose(bp.link_forms(given, 2022).table.loc[2021, ["A", "B"]], [1 / 1.2, -0.5 / 1.2])


def test_it_is_two_regressions_whose_errors_match_simulation():
    rng, bank = np.random.default_rng(0), form("I", 10)

    def regress(tables):
        rows = pd.concat(tables, names=["form", "item"]).reset_index()
        on_form = pd.get_dummies(rows["form"]).to_numpy(float)
        design = np.hstack([on_form[:, 1:], pd.get_dummies(rows["item"]).to_numpy(float)])
        slope = np.exp(np.r_[0, np.linalg.lstsq(design, np.log(rows["a"]))[0][:3]])
        return np.c_[slope, np.r_[0, -np.linalg.lstsq(design, on_form @ slope * rows["b"])[0][:3]]]

    tables = forms(bank, 0.03, rng)
    given = {name: bp.ItemParameters(x, 0.03**2 * np.eye(x.size)) for name, x in tables.items()}
    found = bp.link_forms(given).table
    assert_allclose(found[["A", "B"]], regress(tables), atol=1e-10)
    spread = np.std([regress(forms(bank, 0.03, rng)) for _ in range(400)], axis=0)
    assert_allclose(found[["A_se", "B_se"]], spread, rtol=0.12)


def test_two_forms_give_the_link_of_geometric_means():
    pair = bp.link(*fits(), "mean-gmean")
    found = bp.link_forms(dict(zip("pq", fits(), strict=True))).table.loc["q"]
    assert_allclose(found, [pair.A, pair.B, pair.A_se, pair.B_se], rtol=1e-4)
    drawn = bp.link_forms(dict(zip("pq", posteriors(), strict=True)))
    assert_allclose(drawn.table.loc["q"], found, rtol=0.1)
    assert len(drawn.plot()) == 2


def test_forms_that_nothing_joins_are_refused():
    given = {name: bp.ItemParameters(x) for name, x in forms(form("I", 10)).items()}
    with pytest.raises(bp.DataError, match="joins 2024 to the base"):
        bp.link_forms(given, exclude=["I7", "I8", "I1"])
    with pytest.raises(bp.ModelError, match="no form '2021'"):
        bp.link_forms(given, "2021")

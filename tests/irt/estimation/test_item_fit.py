"""S-X² of a test long enough to be halved, against the plain computation for one item."""

import numpy as np
import pytest

import bayespsy as bp
from bayespsy.irt.calibration import NODES, WEIGHTS


def test_the_statistic_of_a_long_test_is_the_plain_one():
    rng = np.random.default_rng(0)
    data = bp.simulate_irt({"a": np.full(45, 1.2), "b": rng.normal(size=45)}, 400, seed=1)
    fit = bp.IRT(data).fit()
    found, totals = fit.item_fit(3), data.sum(axis=1)
    p = fit.item_curves(NODES).xs(1, axis=1, level=1)
    for item in data.columns[[0, 22, 44]]:
        rest = np.ones((len(NODES), 1))
        for chance in p.drop(columns=item).to_numpy().T[..., None]:
            rest = np.c_[rest * (1 - chance), 0 * chance] + np.c_[0 * chance, rest * chance]
        right = np.r_[0, (WEIGHTS * p[item].to_numpy()) @ rest]
        wrong = np.r_[(WEIGHTS * (1 - p[item].to_numpy())) @ rest, 0]
        groups = [np.zeros((2, 2))]
        for score in range(1, 45):
            observed = np.bincount(data[item][totals == score].astype(int), minlength=2)
            chances = np.array([wrong[score], right[score]])
            groups[-1] += [observed, observed.sum() * chances / chances.sum()]
            if groups[-1][1].min() >= 3:
                groups.append(np.zeros((2, 2)))
        groups[-2] += groups[-1]
        observed, expected = np.swapaxes(groups[:-1], 0, 1)
        statistic = ((observed - expected) ** 2 / expected).sum()
        assert found.loc[item, "statistic"] == pytest.approx(statistic)
        assert found.loc[item, "df"] == len(observed) - 2

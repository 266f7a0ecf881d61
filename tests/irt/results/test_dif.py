"""Differential item functioning, against models that are split by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayespsy as bp
from tests.irt import cases

KNOWN = cases.background()
SECOND = (KNOWN["school"] == "q").to_numpy()


def biased():
    harder = cases.BINARY.assign(b=cases.BINARY["b"] + [0, 0, 1.2, 0, 0, 0])
    return cases.schooled().mask(pd.Series(SECOND), cases.schooled(harder))


def by_hand(data, items, model="2pl", **options):
    for item in items:
        data = data.assign(**{f"{item}2": data[item].where(SECOND), item: data[item].mask(SECOND)})
    return bp.IRT(data, model, groups=SECOND, **options).fit()


@pytest.mark.parametrize(
    ("data", "model", "df"),
    [
        (biased(), "2pl", 2),
        (biased(), "1pl", 1),
        (cases.schooled(cases.SCALED, "rsm"), "rsm", 1),
        (cases.schooled(cases.RATED, "grm"), "2pl+grm", 3),
    ],
)
def test_the_statistic_is_the_ratio_to_the_split_model(data, model, df):
    fit = bp.IRT(data, model, groups=SECOND).fit()
    row = fit.dif().loc["w"]
    assert row["df"] == df
    ratio = 2 * (by_hand(data, "w", model).loglik - fit.loglik)
    assert row["statistic"] == pytest.approx(ratio, abs=1e-4)


def test_the_table_says_whom_a_negative_effect_is_against():
    fit = bp.IRT(biased(), "1pl", groups=np.where(SECOND, "second", "first")).fit()
    found = fit.dif(list("uvxyz"))
    notes = " ".join(found.attrs["notes"])
    assert found.loc["w", "effect"] < 0
    assert "favours the first group that took it. The groups are 'first', 'second'." in notes
    assert "corrected" not in notes  # There is one test.


def test_an_anchor_leaves_the_others_free_in_both_models():
    found = bp.IRT(biased(), groups=SECOND).fit().dif(["u", "v", "z"])
    free, shared = by_hand(biased(), "wxy"), by_hand(biased(), "xy")
    assert found["differs"].to_dict() == {"w": True, "x": False, "y": False}
    assert found.loc["w", "statistic"] == pytest.approx(2 * (free.loglik - shared.loglik), abs=1e-4)
    z = special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    curves = free.item_curves(
        free.params["ability_mean"].item() + free.params["ability_sd"].item() * z
    )
    effect = (curves["w2", 1] - curves["w", 1]).mean()
    assert found.loc["w", "effect"] == pytest.approx(effect, abs=1e-4)


def test_fixed_items_several_groups_and_items_of_one_group():
    data = biased().assign(u=lambda x: x["u"].where(SECOND))
    found = bp.IRT(data, groups=KNOWN["school"], fixed=cases.BINARY[2:]).fit().dif()
    assert list(found.index) == list("vwxyz")
    assert (found["df"] == 4).all()
    assert found["effect"].idxmin() == found["p"].idxmin() == "w"
    assert "'u'" in repr(found)


def test_a_category_that_a_group_does_not_use():
    data = cases.schooled(cases.RATED, "gpcm")
    data.loc[SECOND, "v"] = data["v"].replace(1, 0)
    assert bp.IRT(data, "gpcm", groups=SECOND).fit().dif()["p"].idxmin() == "v"


def test_sampling_weights_divide_by_the_design_effect():
    plain = bp.IRT(biased(), groups=SECOND).fit().dif()
    equal = bp.IRT(biased(), groups=SECOND, sampling_weights=np.full(900, 3)).fit().dif()
    assert_allclose(equal["statistic"], plain["statistic"], atol=1e-4)
    weights = np.resize([1, 1, 1, 9], 900) / 3
    sampled = bp.IRT(biased(), groups=SECOND, sampling_weights=weights).fit().dif()
    counted = bp.IRT(biased(), groups=SECOND, weights=3 * weights).fit().dif()
    effects = counted["statistic"] / 3 / sampled["statistic"]
    assert effects.mean() == pytest.approx(np.mean(weights**2), rel=0.15)


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(bp.ModelError, match="groups="):
        cases.fit("2pl").dif()
    with pytest.raises(bp.ModelError, match="Every item"):
        cases.fit("groups").dif(list("uvwxyz"))
    with pytest.raises(bp.ModelError, match="no item 'U'"):
        cases.fit("groups").dif("U")


def test_a_posterior_agrees_with_the_fit_and_both_plot():
    priors = {"b": bp.Prior("Normal", mu=cases.BINARY["b"], sigma=3)}
    model, anchor = bp.IRT(biased(), "rasch", groups=SECOND, priors=priors), ["u", "v", "z"]
    fit, post = model.fit(), model.sample(method="importance", seed=1)
    found, expected = post.dif(anchor, seed=1), fit.dif(anchor)
    assert_allclose(found["effect"], expected["effect"], atol=0.01)
    assert found["differs"].equals(expected["differs"])
    assert_allclose((found["effect"] / found["sd"]).abs(), expected["statistic"] ** 0.5, atol=0.7)
    assert len(post.plot_dif("w", anchor, seed=1).collections) == 2
    lines = fit.plot_dif("w").lines
    assert (lines[0].get_ydata() > lines[1].get_ydata()).all()

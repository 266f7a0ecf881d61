"""Mixed formats, the PCM and the RSM, anchors that do not match, and scoring from known items."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.irt.calibration import read_items
from bayespsy.irt.results.scoring import score_responses
from tests.irt import cases


def test_a_mixed_test_recovers_its_table():
    items = cases.fit("mixed").items
    assert list(items) == ["model", "a", "b1", "b2", "b3", "c"]
    assert items["model"].tolist() == cases.MIXED["model"].tolist()
    assert_allclose(items.iloc[:, 1:], cases.MIXED.iloc[:, 1:], atol=0.2)


def test_each_item_of_a_mixed_test_has_its_own_models_curves():
    items, theta = read_items(cases.MIXED, None), np.linspace(-3, 3, 7)
    for j, (label, row) in enumerate(cases.MIXED.iterrows()):
        alone = read_items(cases.MIXED.loc[[label]].dropna(axis=1).iloc[:, 1:], row["model"])
        size = alone.categories[0]
        assert_allclose(items.probabilities(theta)[j, :size], alone.probabilities(theta)[0])
        assert_allclose(items.information(theta)[j], alone.information(theta)[0])
        assert items.select([label]).kind == row["model"]


def test_the_pcm_is_the_gpcm_with_unit_slopes():
    assert_allclose(cases.fit("pcm").params, cases.fit("partial credit").params)


def test_the_rsm_has_equal_steps_and_is_nested_in_the_pcm():
    fit = cases.fit("rsm")
    steps = fit.items.filter(like="b").sub(fit.params["b"], axis=0)
    tau = fit.params["tau"].to_numpy()
    assert_allclose(steps, np.tile([*tau, -tau.sum()], (6, 1)), atol=1e-12)
    assert_allclose(tau, [-1, 0.2], atol=0.15)
    assert bp.anova(fit, bp.IRT(cases.scaled(), "pcm").fit())["df"].item() == 10
    again = bp.IRT(cases.scaled(), "rsm", fixed=fit.items[:2]).fit()
    assert_allclose(again.items, fit.items, atol=1e-5)


def test_rsm_items_share_one_scale():
    data = cases.scaled()
    with pytest.warns(bp.DataWarning, match="highest category on 'u'"):
        assert bp.IRT(data.assign(u=data["u"].clip(upper=2)), "rsm").fit().df == 9
    with pytest.raises(bp.DataError, match="'u' have fewer.*pcm"):
        bp.IRT(data.assign(u=data["u"].clip(upper=1)), "rsm")
    with pytest.raises(bp.ModelError, match="equally spaced"):
        bp.IRT(data, "rsm", fixed=cases.SCALED[:2].assign(b3=[1, 3]))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("gpcm+3pl", "binary items and then"),
        ("3pl+gcpm", "Did you mean 'gpcm'"),
        ({"v": "grm"}, "no model for 'w'"),
        (dict.fromkeys("vwxy", "grm") | {"z": "2pl"}, "'z' has 3 categories"),
        ("rasch", '"pcm"'),
    ],
)
def test_a_model_that_cannot_be_is_refused(model, message):
    with pytest.raises((bp.ModelError, bp.DataError), match=message):
        bp.IRT(cases.rated("grm"), model)


def test_anchors_that_differ_by_name_or_by_model_warn():
    with pytest.warns(bp.DataWarning, match="'w' of fixed are not used.*'W'"):
        bp.IRT(cases.binary().rename(columns={"w": "W"}), fixed=cases.BINARY[:3])
    graded = cases.fit("grm").items
    for anchors in (graded[:3], cases.RATED[:3].assign(model="grm")):
        with pytest.warns(bp.DataWarning, match="'v', 'w' were calibrated as GRM"):
            bp.IRT(cases.rated("grm"), "gpcm", fixed=anchors)
    bp.IRT(cases.rated("grm"), "2pl+grm", fixed=graded[:3])


def test_fixed_items_tell_an_able_group_from_codes_that_start_at_one():
    data = cases.rated("grm", mean=2).drop(columns="x")
    anchors = cases.RATED.loc[["v", "w"]]
    with pytest.warns((bp.DataWarning, bp.ConvergenceWarning), match="o one"):
        able = bp.IRT(data.clip(lower=1), "grm", fixed=anchors).fit()
    assert able.params["ability_mean"].item() > 1.5
    plain, shifted = (bp.IRT(data + k, "grm", fixed=anchors).fit() for k in (0, 1))
    assert_allclose(shifted.params, plain.params)


@pytest.mark.parametrize("method", ["eap", "map", "wle"])
def test_known_items_score_one_person_on_any_of_them(method):
    fit, data = cases.fit("1pl+pcm"), cases.mixed(600)
    items, expected = fit.inner.items, fit.abilities(method).iloc[[3]]
    for one in (data.iloc[[3]], data.iloc[3], data.iloc[3].to_dict(), data.iloc[3].tolist()):
        assert_allclose(score_responses(items, one, method), expected)
    some = fit.abilities(method, data[:3].assign(U=np.nan, v=np.nan))
    assert_allclose(score_responses(items, data[:3].drop(columns=["U", "v"]), method), some)


def test_a_column_that_is_no_known_item_is_named():
    items = read_items(cases.BINARY, "2pl")
    with pytest.warns(bp.DataWarning, match="'V' are no items.*case"):
        score_responses(items, pd.DataFrame({"u": [1], "V": [0]}))

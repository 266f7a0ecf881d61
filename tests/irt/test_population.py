"""Groups and latent regressions: the likelihood, abilities, nesting, and the inputs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayespsy as bp
from tests.irt import cases

KNOWN, DATA = cases.background(), cases.schooled()


def both(**options):
    return bp.IRT(DATA, groups="school", regression="age", data=KNOWN, **options)


def test_likelihood_and_abilities_are_the_integrals_under_each_persons_prior():
    fit, theta = both().fit(), np.linspace(-12, 12, 4801)
    mean = KNOWN["school"].map(fit.params["ability_mean"]).fillna(0)
    mean += (KNOWN["age"] - KNOWN["age"].mean()) * fit.params["regression", "age"]
    sd = KNOWN["school"].map(fit.params["ability_sd"]).fillna(1)
    eta = fit.items[["a"]].to_numpy() * (theta - fit.items[["b"]].to_numpy())
    joint = np.exp(DATA.to_numpy() @ eta + special.log_expit(-eta).sum(axis=0))
    joint *= stats.norm.pdf(theta, mean.to_numpy()[:, None], sd.to_numpy()[:, None])
    assert fit.loglik == pytest.approx(np.log(joint.sum(axis=1) * 0.005).sum(), abs=1e-6)
    eap = joint @ theta / joint.sum(axis=1)
    assert_allclose(fit.abilities("eap")["ability"], eap, atol=1e-7)
    assert_allclose(fit.abilities("map")["ability"], theta[joint.argmax(axis=1)], atol=0.003)
    values = fit.plausible_values(30, seed=1)
    standardised = values.sub(eap, axis=0).div(fit.abilities()["se"], axis=0).to_numpy()
    assert_allclose([standardised.mean(), standardised.std()], [0, 1], atol=0.02)


def test_groups_far_apart_and_of_unlike_spread_are_recovered():
    rng, group = np.random.default_rng(1), np.repeat([0, 1, 2], 3000)
    theta = rng.normal(np.array([0, 3, 6.5])[group], np.array([1, 2.5, 0.5])[group])
    data = bp.simulate_irt({"b": np.linspace(-2, 8, 40)}, ability=theta, seed=rng)
    fit = bp.IRT(data, "rasch", groups=group).fit()
    assert_allclose(fit.params["ability_mean"], [3, 6.5], atol=0.15)
    assert_allclose(fit.params["ability_sd"], [1, 2.5, 0.5], rtol=0.07)


def test_groups_held_equal_are_one_population():
    equal = {"ability_mean": {"q": 0, "r": 0}, "ability_sd": {"q": 1, "r": 1}}
    held = bp.IRT(DATA, groups=KNOWN["school"], fixed=equal).fit()
    assert_allclose(held.summary(), bp.IRT(DATA).fit().summary(), atol=1e-5)
    assert bp.anova(held, cases.fit("groups"))["df"].item() == 4


def test_the_reference_and_the_order_of_rows_change_nothing():
    fit, shuffled = both().fit(), KNOWN.sample(frac=1, random_state=1)
    shuffled["school"] = pd.Categorical(shuffled["school"], ["q", "p", "r"])
    other = bp.IRT(DATA, groups="school", regression="age", data=shuffled).fit()
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert other.params["ability_sd", "p"] == pytest.approx(1 / fit.params["ability_sd", "q"])
    inside = bp.IRT(DATA.join(KNOWN[["school", "age"]]), groups="school", regression="age").fit()
    assert_allclose(inside.params, fit.params)


def test_weights_count_persons_and_sampling_weights_give_the_sandwich():
    weights = np.arange(900) % 4
    rows = DATA.index.repeat(weights)
    options = {"groups": "school", "regression": "age"}
    repeated = bp.IRT(DATA.loc[rows].to_numpy(), data=KNOWN.loc[rows], **options).fit()
    assert_allclose(both(weights=weights).fit().summary(), repeated.summary(), atol=1e-5)
    sampled = both(sampling_weights=weights).fit()
    assert_allclose(sampled.params, repeated.params, atol=1e-5)
    assert_allclose(sampled.se(), sampled.se("jackknife-one-step"), rtol=0.1)
    assert (sampled.se() > 1.3 * repeated.se().to_numpy()).all()


def test_new_persons_are_scored_under_their_own_priors(tmp_path):
    both().fit().save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    expected = fit.abilities()[:5]
    assert_allclose(fit.abilities("eap", DATA[:5], data=KNOWN[:5]), expected)
    assert_allclose(fit.abilities("eap", DATA.join(KNOWN)[:5]), expected)
    assert_allclose(
        fit.abilities("eap", DATA[1:2], groups="q", data=KNOWN[["age"]][1:2]), expected[1:2]
    )
    assert_allclose(fit.abilities("wle", DATA[:5]), fit.abilities("wle")[:5])
    with pytest.raises(bp.ModelError, match="groups="):
        fit.abilities("eap", DATA[:5])
    with pytest.raises(bp.ModelError, match="no group 's'"):
        fit.abilities("eap", DATA[:5], groups="s", data=KNOWN[:5])


def test_only_nested_populations_are_tested():
    plain, age = bp.IRT(DATA).fit(), bp.IRT(DATA, regression="age", data=KNOWN).fit()
    assert bp.anova(plain, age)["df"].item() == 1
    assert bp.anova(age, both().fit())["df"].item() == 4
    with pytest.raises(bp.ModelError, match="not nested"):
        bp.anova(age, cases.fit("groups"))


def test_a_form_has_its_groups_abilities_over_the_covariates(tmp_path):
    fit = both().fit()
    fit.form(["w", "u"], "q").save(tmp_path / "form.nc")
    form = bp.load(tmp_path / "form.nc")
    items = form.inner.items(fit.inner.vectors)
    shift = (KNOWN["age"] - KNOWN["age"].mean())[KNOWN["school"] == "q"]
    shift *= fit.params["regression", "age"]
    assert_allclose(items.mean, fit.params["ability_mean", "q"] + shift.mean())
    assert_allclose(items.sd, np.hypot(fit.params["ability_sd", "q"], shift.std(ddof=0)))
    assert form.items.equals(fit.items.loc[["w", "u"]])
    with pytest.raises(bp.ModelError, match="no group 's'"):
        fit.form(["u"], "s")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["p"] * 900}, "1 level"),
        ({"groups": KNOWN["age"]}, "regression="),
        ({"groups": KNOWN["school"].mask(KNOWN.index == 7)}, "row 7"),
        ({"groups": "school", "regression": "school", "data": KNOWN}, "collinear"),
        ({"regression": "0 + school", "data": KNOWN}, "intercept"),
        ({"regression": "age", "data": KNOWN[1:]}, "does not match"),
        ({"groups": "shcool", "data": KNOWN}, "Did you mean 'school'"),
    ],
)
def test_bad_background_is_refused(options, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        bp.IRT(DATA, **options)


def test_a_group_without_spread_warns():
    data = DATA.copy()
    data.loc[KNOWN["school"] == "r"] = [1, 1, 0, 1, 0, 0]
    with pytest.warns(bp.ConvergenceWarning, match=r"ability_sd\[r\].* boundary"):
        fit = bp.IRT(data, "rasch", groups=KNOWN["school"]).fit()
    assert fit.se().isna().sum() == 1

"""Standard errors of equating, of differences and of links."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from bayespsy.core.inference.covariance import KINDS
from tests.equating.cases import (
    KERNELS,
    LINKS,
    assert_delta_method,
    fits,
    normal_posterior,
    parameters,
    ratings,
    responses,
    smoothed,
    stored,
    total_sources,
    totals,
)

DESIGNS = ("eg", "sg", "cb", "ce", "pse")


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("model", ["grm", "gpcm"])
def test_the_links_error_is_carried_into_the_see(model, link):
    assert_delta_method(bp.equate(*ratings(model), design="pse", model=model, link=link))


@pytest.mark.parametrize("design", ["pre", "ce", "pse"])
@pytest.mark.parametrize("ability", [None, [-1, 0.5]])
def test_delta_method_with_estimated_populations(design, ability):
    p, q = fits("rasch")[0], bp.IRT(responses()[1], fixed=fits()[0].items.iloc[15:]).fit()
    assert_delta_method(bp.equate(p, q, design=design, ability=ability, internal=True))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("design", ["cb", "pse"])
def test_delta_method_with_each_kernel(design, kernel):
    assert_delta_method(bp.equate(*total_sources(design, False), design=design, kernel=kernel))


def test_beyond_the_support_of_the_uniform_kernel():
    options = {"design": "eg", "kernel": "uniform", "bandwidth": 2, "ability": 3}
    eq = bp.equate(*parameters(), **options)
    assert_allclose(np.diff(eq.table["equated"].loc[:1]), 1)
    assert_delta_method(eq)
    assert_allclose(bp.equate(eq.p, eq.p, **options).table["equated"], range(31), atol=1e-7)


@pytest.mark.parametrize("method", ["mean", "linear", "equipercentile"])
def test_delta_method_of_classical_equating(method):
    assert_delta_method(bp.equate_classical(*total_sources("eg"), method))


def test_mean_equating_has_the_error_of_a_difference_of_means():
    x, y = (totals(frame)["form"] for frame in responses())
    eq = bp.equate_classical(*total_sources("eg", smooth=False), "mean", see="jackknife")
    assert_allclose(eq.table["see"], np.sqrt((x.var() + y.var()) / 1000), rtol=1e-6)


def test_unsmoothed_frequencies_are_the_saturated_model():
    scores = [totals(frame)["form"] // 3 for frame in responses()]
    saturated = [bp.LogLinear(x, max_score=5, degrees=5).fit() for x in scores]
    plain = [bp.ScoreFrequencies(x, max_score=5) for x in scores]
    assert_allclose(*(bp.equate(*s, design="eg").table for s in (saturated, plain)), atol=1e-6)


@pytest.mark.parametrize("kind", KINDS[1:-1])
def test_every_kind_of_covariance_gives_a_like_see(kind):
    model, other = (bp.equate(*smoothed(), design="ce", see=k).table for k in ("model", kind))
    assert_allclose(other["see"], model["see"], rtol=0.15)
    assert not np.allclose(other["see"], model["see"], rtol=1e-4)


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("design", DESIGNS[:4])
def test_the_bootstrap_agrees_with_the_delta_method(design, smooth):
    sources = total_sources(design, smooth)
    analytic, resampled = (
        bp.equate(*sources, design=design, see=see, seed=1, replications=400).table.loc[4:13]
        for see in ("sandwich", "bootstrap")
    )
    assert_allclose(resampled["see"], analytic["see"], rtol=0.15)
    assert_allclose(resampled["equated"], analytic["equated"], atol=1e-6)


def test_the_bootstrap_of_items_agrees_with_the_delta_method():
    options = {"design": "pse", "model": "gpcm"}
    eq = bp.equate(*ratings("gpcm"), **options, see="bootstrap", seed=1, replications=200)
    assert_allclose(eq.table["see"], bp.equate(eq.p, eq.q, **options).table["see"], rtol=0.2)


def test_the_groups_are_resampled_independently_and_repeatably():
    source = total_sources("eg")[0]
    one, two, other = (
        bp.equate(source, source, design="eg", see="bootstrap", replications=60, seed=s, n_jobs=n)
        for s, n in ((1, 1), (1, 2), (2, 1))
    )
    assert one.draws.equals(two.draws) and not one.draws.equals(other.draws)
    assert one.table["see"].min() > 0.05


@pytest.mark.parametrize("design", DESIGNS)
def test_a_normal_posterior_of_totals_has_the_delta_methods_spread(design):
    sources = total_sources(design)
    eq = bp.equate(*map(normal_posterior, sources), design=design)
    point = bp.equate(*sources, design=design).table
    assert_allclose(eq.table["see"].loc[3:], point["see"].loc[3:], rtol=0.1)
    assert (abs(eq.table["equated"] - point["equated"]) < 0.3 * point["see"]).all()
    assert_allclose(eq.summary(0.8)["lower"], eq.draws.quantile(0.1))


@pytest.mark.parametrize("design", ["eg", "ce", "pse"])
def test_a_normal_posterior_of_items_has_the_delta_methods_spread(design):
    p, q = fits("1pl")
    eq = bp.equate(normal_posterior(p), normal_posterior(q, 1200), design=design)
    assert len(eq.draws) == 1000
    assert_allclose(eq.table["see"], bp.equate(p, q, design=design).table["see"], rtol=0.1)


def test_a_sampled_posterior_is_paired_independently_with_itself(posterior):
    eq, fit = bp.equate(posterior, posterior, design="eg"), posterior.model.fit()
    assert_allclose(eq.table["equated"], range(6), atol=0.01)
    assert_allclose(eq.table["see"], bp.equate(fit, fit, design="eg").table["see"], rtol=0.1)


def test_posteriors_that_were_not_told_of_an_internal_anchor_are_sampled_again():
    table = totals(responses()[0], internal=True)
    fit = bp.LogLinear(table, max_score=(30, 15), degrees=3).fit()
    eq = bp.equate(normal_posterior(fit, 2000), design="sg", internal=True)
    point = bp.equate(fit, design="sg", internal=True).table
    assert eq.p.model.internal
    assert (abs(eq.table["equated"] - point["equated"]) < 0.3 * point["see"]).all()


def test_the_difference_between_posterior_equatings_pairs_their_draws():
    p, q = map(normal_posterior, smoothed())
    chain, stratified = bp.equate(p, q, design="ce"), bp.equate(p, q, design="pse", seed=5)
    expected = bp.equate(*smoothed(), design="ce").difference(bp.equate(*smoothed(), design="pse"))
    assert_allclose(chain.difference(stratified)["see"].loc[4:13], expected["see"].loc[4:13], 0.15)
    with pytest.raises(bp.ModelError, match="joint uncertainty"):
        chain.difference(bp.equate(*smoothed(), design="ce"))


def test_the_difference_is_joint_after_loading_or_calibrating_again(tmp_path):
    chain, stratified = (bp.equate(*fits(), design=design) for design in ("ce", "pse"))
    expected = chain.difference(stratified)
    assert (expected["see"] < 0.8 * np.hypot(chain.table["see"], stratified.table["see"])).all()
    stratified.save(tmp_path / "eq.nc")
    again = bp.equate(*(frame[::-1] for frame in responses()), design="pse")
    for other in (bp.load(tmp_path / "eq.nc"), again):
        assert_allclose(chain.difference(other), expected, atol=1e-5)
    assert_allclose(chain.difference(chain), 0)


def test_the_difference_between_fits_in_another_item_order_is_nil():
    turned = bp.equate(*(frame.iloc[:, ::-1] for frame in responses()), design="ce")
    assert_allclose(bp.equate(*fits(), design="ce").difference(turned), 0, atol=1e-4)


def test_the_difference_between_items_and_totals_agrees_with_a_joint_bootstrap():
    def both(frames):
        sums = [bp.LogLinear(x.sum(axis=1), max_score=6, degrees=2).fit() for x in frames]
        options = {"design": "eg", "bandwidth": 0.6}
        return bp.equate(*frames, model="1pl", **options), bp.equate(*sums, **options)

    frames, rng = [frame.iloc[:, :6] for frame in responses()], np.random.default_rng(0)
    differences = []
    for _ in range(120):
        items, sums = both([x.sample(frac=1, replace=True, random_state=rng) for x in frames])
        differences.append(items.table["equated"] - sums.table["equated"])
    items, sums = both(frames)
    assert_allclose(items.difference(sums)["see"], np.std(differences, axis=0), rtol=0.25)
    assert_allclose(sums.difference(items)["see"], items.difference(sums)["see"], rtol=1e-4)


def test_smoothing_keeps_the_moments_so_linear_equatings_do_not_differ():
    pairs = (smoothed(), smoothed(2), total_sources("ce", smooth=False))
    first, *others = (bp.equate(*pair, design="ce", bandwidth="linear") for pair in pairs)
    for other in others:
        assert_allclose(first.difference(other), 0, atol=1e-4)


def test_a_difference_between_other_data_is_refused():
    p, q = smoothed()
    eq = bp.equate(p, q, design="ce")
    for other in (bp.equate(q, p, design="ce"), bp.equate(p, design="sg")):
        with pytest.raises(bp.ModelError, match="not of the same data"):
            eq.difference(other)
    with pytest.raises(bp.ModelError, match="joint uncertainty"):
        eq.difference(bp.equate(*parameters(), design="ce"))
    with pytest.raises(bp.ModelError, match="different forms"):
        eq.difference(bp.equate(*fits(), design="eg"))


@pytest.mark.parametrize("method", LINKS)
@pytest.mark.parametrize("model", ["3pl", "grm", "gpcm"])
def test_each_link_recovers_an_exact_transformation(model, method):
    p = pd.DataFrame({"a": [0.7, 1.2, 2.0], "b1": [-1, 0.2, 0.5], "b2": [0.3, np.nan, 1.5]})
    q = p.assign(a=p["a"] * 1.6, b1=(p["b1"] + 1.2) / 1.6, b2=(p["b2"] + 1.2) / 1.6)
    tables = [t.drop(columns="b2").assign(c=0.2) if model == "3pl" else t for t in (p, q)]
    found = bp.link(*(bp.ItemParameters(t, model=model) for t in tables), method)
    assert_allclose([found.A, found.B], [1.6, -1.2], atol=1e-7)
    assert np.isnan([found.A_se, found.B_se]).all()


def test_the_mean_sigma_error_agrees_with_simulation():
    rng, spreads = np.random.default_rng(0), []
    for table, cov in (stored("2pl", group) for group in "pq"):
        draws = rng.multivariate_normal(np.r_[table["a"], table["b"]], cov, 20_000)
        spreads.append(draws[:, 45:].std(axis=1))
    expected = np.std(spreads[0] / spreads[1])
    assert bp.link(*parameters(), "mean-sigma").A_se == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("with_covariance", [True, False])
def test_a_drifting_item_is_found(with_covariance):
    (table, cov), p = stored("2pl", "q"), parameters()[0]
    assert not bp.link(*parameters()).items["drifts"].any()
    table.loc["A07", "b"] += 1
    with pytest.warns(bp.DataWarning, match="items 'A07' differ"):
        eq = bp.equate(p, bp.ItemParameters(table, cov if with_covariance else None), design="ce")
    assert eq.link.items["z"].idxmax() == ("b", "A07")
    assert "b[A07]" in repr(eq.link)
    assert "A07" in [text.get_text() for text in eq.link.plot("b").texts]

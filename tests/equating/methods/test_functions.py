"""The equating function, against closed forms, direct computations and invariances."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bayespsy as bp
from tests.equating.cases import (
    KERNELS,
    LINKS,
    fits,
    parameters,
    ratings,
    responses,
    smoothed,
    stored,
    total_sources,
    totals,
)

RULES = ("penalty", "silverman", "linear", 0.7)


def equated(*sources, **options):
    return bp.equate(*sources, **options).table["equated"].to_numpy()


def gaussian_mixture(r, h, n=1000):
    scores = np.arange(len(r))
    mean = r @ scores
    variance = r @ (scores - mean) ** 2 * n / (n - 1)
    a = np.sqrt(variance / (variance + h**2))
    return stats.norm(a * scores + (1 - a) * mean, a * h)


def by_enumeration(table, theta, weights):
    """Score probabilities as a sum over every response pattern."""
    p = special.expit(table["a"].to_numpy() * (theta[:, None] - table["b"].to_numpy()))
    patterns = np.array(list(product((0, 1), repeat=len(table))))
    chances = np.where(patterns[:, None], p, 1 - p).prod(axis=2) @ weights / weights.sum()
    return np.bincount(patterns.sum(axis=1), chances)


@pytest.mark.parametrize(("kernel", "bandwidth"), list(product(KERNELS, RULES)))
def test_a_form_equated_to_itself_is_unchanged(kernel, bandwidth):
    for source in (parameters("2pl_eg")[0], total_sources("eg", smooth=False)[0]):
        found = equated(source, source, design="eg", kernel=kernel, bandwidth=bandwidth)
        assert_allclose(found, np.arange(16), atol=1e-7)


@pytest.mark.parametrize("design", ["ce", "pse"])
def test_a_form_equated_to_itself_through_an_anchor_is_unchanged(design):
    anchor = [f"A{j:02}" for j in range(1, 16)]
    for source, options in ((parameters()[0], {"anchor": anchor}), (smoothed()[0], {})):
        assert_allclose(equated(source, source, design=design, **options), range(16), atol=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_equating_back_is_the_inverse(kernel):
    p, q = parameters("2pl_eg")
    there, back = (bp.equate(*pair, design="eg", kernel=kernel) for pair in ((p, q), (q, p)))
    y = there.table["equated"].to_numpy()[None]
    assert_allclose(
        back.inner.method.step("x", "y", back.inner.probabilities, y)[0], range(16), atol=1e-6
    )


@pytest.mark.parametrize("ability", [-3, 3])
def test_the_tails_are_as_exact_as_the_middle(ability):
    eq = bp.equate(*parameters(), design="eg", ability=ability)
    r, s = eq.probabilities["x"].to_numpy(), eq.probabilities["y"].to_numpy()
    f, g = gaussian_mixture(r, eq.bandwidths["x"]), gaussian_mixture(s, eq.bandwidths["y"])

    def odds(mixture, weights, x):
        tails = (special.logsumexp(tail(x), b=weights) for tail in (mixture.logcdf, mixture.logsf))
        return np.subtract(*tails)

    for x in (0, 10, 20, 30):
        y = optimize.brentq(lambda y, x=x: odds(g, s, y) - odds(f, r, x), -20, 50, xtol=1e-12)
        assert eq(x) == pytest.approx(y, abs=1e-8)
    assert (np.diff(eq.table["equated"]) > 0.1).all()
    assert eq.table["see"].max() < 3


@pytest.mark.parametrize("seed", range(12))
def test_every_function_rises(seed):
    rng = np.random.default_rng(seed)
    sizes, shift = rng.integers(3, 70, 2), rng.normal()
    tables = [{"a": rng.uniform(0.3, 3, n), "b": rng.normal(shift, 1.5, n)} for n in sizes]
    options = {"kernel": KERNELS[seed % 4], "ability": [None, rng.normal(0, 2), [-1, 2]][seed % 3]}
    found = equated(*map(bp.ItemParameters, tables), design="eg", **options)
    assert np.isfinite(found).all()
    # A bounded kernel can map a long tail of X into less of Y than a float resolves.
    assert (np.diff(found) >= 0 if options["kernel"] == "uniform" else np.diff(found) > 0).all()


@pytest.mark.parametrize("kernel", KERNELS)
def test_scores_that_nobody_has_keep_their_order(kernel):
    rng = np.random.default_rng(0)
    scores = [rng.binomial(100, rng.beta(40, b, 2000)) for b in (8, 10)]
    sources = [bp.LogLinear(x, max_score=100, degrees=6).fit() for x in scores]
    eq = bp.equate(*sources, design="eg", kernel=kernel)
    assert (np.diff(eq.table["equated"]) > 0).all()
    assert eq.table["see"].loc[65:].between(0, 1.5).all()
    assert "rest on no data" in " ".join(repr(eq).split())


def test_several_abilities_are_averaged_with_normal_weights():
    table, theta = stored("2pl", "p")[0].iloc[:6], np.array([-1.0, 0.5, 2.0])
    source = bp.ItemParameters(table)
    eq = bp.equate(source, source, design="eg", ability=theta)
    assert_allclose(eq.probabilities["x"], by_enumeration(table, theta, stats.norm.pdf(theta)))


def test_by_ability_gives_each_local_equating():
    local = bp.equate(*parameters(), design="ce", ability=[-1, 1]).by_ability()
    assert_allclose(
        local["ability -1"].table, bp.equate(*parameters(), design="ce", ability=-1).table
    )


@pytest.mark.parametrize("link", LINKS)
def test_post_stratification_mixes_the_two_populations(link):
    tables = [stored("2pl", group)[0].iloc[[0, 1, 2, 15, 16, 17, 18]] for group in "pq"]
    sources = [bp.ItemParameters(table) for table in tables]
    eq = bp.equate(*sources, design="pse", link=link, weight=0.3, internal=True)
    found, z = bp.link(*sources, link), np.linspace(-6, 6, 121)
    in_p = by_enumeration(tables[1], (z - found.B) / found.A, stats.norm.pdf(z))
    in_q = by_enumeration(tables[1], z, stats.norm.pdf(z))
    assert_allclose(eq.probabilities["y"], 0.3 * in_p + 0.7 * in_q)


@pytest.mark.parametrize("design", ["eg", "ce", "pse"])
def test_rasch_and_one_parameter_fits_equate_alike(design):
    rasch, shared = (bp.equate(*fits(model), design=design).table for model in ("rasch", "1pl"))
    assert_allclose(rasch, shared, atol=2e-4)


@pytest.mark.parametrize("model", ["grm", "gpcm"])
def test_ratings_reproduce_the_observed_moments(model):
    p, q = ratings(model)
    eq = bp.equate(p, q, design="ce", model=model)
    sums = [frame.filter(like=k).sum(axis=1) for frame, k in ((p, "X"), (q, "Y"), (p, "A"))]
    assert_allclose(eq.moments["mean"].iloc[:3], [x.mean() for x in sums], atol=0.03)
    assert_allclose(eq.moments["sd"].iloc[:3], [x.std() for x in sums], atol=0.08)
    assert eq.probabilities.count().tolist() == [7, 5, 9, 9]


def test_the_order_and_names_of_items_and_persons_change_nothing():
    p, q = responses()
    renamed = [
        frame.sample(frac=1, random_state=i).sample(frac=1, axis=1, random_state=i).add_prefix("é ")
        for i, frame in enumerate((p, q))
    ]
    found = bp.equate(*renamed, design="PSE", model="2PL", link="Stocking_Lord").table
    assert_allclose(found, bp.equate(*fits(), design="pse").table, atol=1e-5)


def test_unnamed_arrays_take_a_listed_anchor():
    arrays, anchor = [x.to_numpy() for x in responses()], [f"item{j}" for j in range(16, 31)]
    found = equated(*arrays, design="ce", anchor=anchor)
    assert_allclose(found, equated(*fits(), design="ce"), atol=1e-6)


def test_counterbalancing_at_full_weight_uses_the_first_forms_alone():
    p, q = smoothed()
    firsts = [totals(frame)[x] for frame, x in zip(responses(), ("form", "anchor"), strict=True)]
    alone = [bp.ScoreFrequencies(x, max_score=15) for x in firsts]
    found = bp.equate(*total_sources("cb", smooth=False), design="cb", weight=1)
    assert_allclose(found.table, bp.equate(*alone, design="eg").table, atol=1e-6)
    mixed = bp.equate(p, q, design="cb", weight=(0.8, 0.4)).probabilities
    x, y = ([fit.probabilities.sum(axis=axis) for fit in (p, q)] for axis in (1, 0))
    assert_allclose(mixed, np.c_[0.8 * x[0] + 0.2 * x[1], 0.6 * y[0] + 0.4 * y[1]])


def test_counterbalanced_columns_are_matched_by_name():
    p, q = total_sources("cb", smooth=False)
    swapped = bp.ScoreFrequencies(totals(responses()[1]).iloc[:, ::-1], max_score=(15, 15))
    assert_allclose(equated(p, swapped, design="cb"), equated(p, q, design="cb"))


@pytest.mark.parametrize("design", ["ce", "pse"])
def test_an_internal_anchor_may_be_declared_to_the_model_or_to_equate(design):
    def sources(**options):
        tables = [totals(frame, internal=True) for frame in responses()]
        return [bp.LogLinear(t, max_score=(30, 15), degrees=4, **options).fit() for t in tables]

    eq = bp.equate(*sources(), design=design, internal=True)
    assert eq.p.probabilities.loc[3, 4] == eq.q.probabilities.loc[20, 4] == 0
    assert_allclose(eq.table, bp.equate(*sources(internal=True), design=design).table)
    tables = [totals(frame, internal=True) for frame in responses()]
    plain = [bp.ScoreFrequencies(table, max_score=(30, 15)) for table in tables]
    gaps = eq.difference(bp.equate(*plain, design=design, internal=True)).loc[6:26]
    assert (gaps["difference"].abs() < 3 * gaps["see"]).all()


def test_silvermans_rule():
    eq = bp.equate(*smoothed(), design="ce", bandwidth="silverman")
    sd = totals(responses()[0])["form"].std()
    assert eq.bandwidths["x"] == pytest.approx(9 * sd / np.sqrt(100 * 1000**0.4 - 81))


def test_manual_bandwidths_by_position_or_by_name():
    chosen = bp.equate(*smoothed(), design="ce")
    for given in (chosen.bandwidths[::-1], chosen.bandwidths.tolist(), dict(chosen.bandwidths)):
        assert_allclose(bp.equate(*smoothed(), design="ce", bandwidth=given).table, chosen.table)


def test_the_uniform_kernel_finds_the_global_minimum():
    eq = bp.equate(*smoothed(), design="ce", kernel="uniform")
    variance = eq.moments["sd"].iloc[:4] ** 2 * 1000 / 999
    assert_allclose(eq.bandwidths, np.sqrt(variance / (variance - 1 / 12)), rtol=1e-6)


@pytest.mark.parametrize(("kernel", "scale", "ratio"), [("logistic", 2, 2), ("uniform", 0.1, 0.2)])
def test_the_kernels_scale_multiplies_the_bandwidth(kernel, scale, ratio):
    plain, scaled = (
        bp.equate(*smoothed(), design="pse", kernel=kernel, kernel_scale=x) for x in (None, scale)
    )
    assert_allclose(scaled.bandwidths * ratio, plain.bandwidths)
    assert_allclose(scaled.table, plain.table, atol=1e-7)


@pytest.mark.parametrize("offset", [0.25, 0.5])
def test_the_second_penalty_reaches_the_minimum_of_a_fine_grid(offset):
    counts = [2, 9, 4, 30, 18, 50, 41, 70, 38, 44, 15, 19, 3]
    source = bp.ScoreFrequencies(range(13), max_score=12, weights=counts)
    r, x = source.probabilities.to_numpy(), np.arange(13.0)[:, None]

    def penalty(h):
        mixture = gaussian_mixture(r, h, sum(counts))
        left, right = (
            (mixture.pdf(x + d + 1e-5) - mixture.pdf(x + d - 1e-5)) @ r for d in (-offset, offset)
        )
        return np.sum((r - mixture.pdf(x) @ r) ** 2) + np.sum((left < 0) & (right >= 0))

    options = {"penalty_weight": 1, "penalty_offset": offset}
    h = bp.equate(source, source, design="eg", **options).bandwidths["x"]
    assert penalty(h + 1e-6) <= min(map(penalty, np.linspace(0.1, 4, 200))) + 1e-7
    assert h > bp.equate(source, source, design="eg").bandwidths["x"] + 0.1


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_linear_bandwidth_gives_classical_linear_equating(kernel):
    sources = total_sources("eg", smooth=False)
    found = bp.equate(*sources, design="eg", kernel=kernel, bandwidth="linear")
    assert_allclose(found.table, bp.equate_classical(*sources, "linear").table, atol=1e-4)


def test_percentile_ranks_by_hand():
    x = bp.ScoreFrequencies(range(5), max_score=4, weights=[0, 2, 4, 2, 0])
    y = bp.ScoreFrequencies(range(5), max_score=4, weights=[2, 2, 0, 1, 3])
    # The ranks on X are 0, 1/8, 1/2, 7/8 and 1. Y's is 1/2 all the way from 1.5 to 2.5.
    with pytest.warns(bp.DataWarning, match="missing at the scores 2,"):
        eq = bp.equate_classical(x, y, "percentile-rank")
    assert_allclose(eq.table["equated"], [-0.5, 0, 2, 4.5 - 1 / 3, 4.5])


def test_an_anchor_score_that_one_group_lacks_borrows_from_the_nearest():
    p = pd.DataFrame({"x": [0, 1, 1, 2], "a": [0, 0, 1, 1]})
    q = pd.DataFrame({"y": [0, 1, 2, 2], "a": [0, 1, 2, 2]})
    sources = [bp.ScoreFrequencies(table, max_score=(2, 2)) for table in (p, q)]
    with pytest.warns(bp.DataWarning, match="Nobody in group P has the anchor scores 2"):
        eq = bp.equate(*sources, design="pse", weight=0)
    assert_allclose(eq.probabilities["x"], [1 / 8, 1 / 2, 3 / 8])

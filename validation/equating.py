"""Standard errors of equating against the spread over simulated samples, and finding drift."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayespsy as bp
from validation.figures import Figure

PERSONS = 1000
WITHIN = (0.9, 1.1)


def form(prefix, shift):
    items = {"a": [0.8, 1.4, 1.0, 1.6, 1.2] * 2, "b": np.linspace(-1.5, 1.5, 10) + shift}
    return pd.DataFrame(items, [f"{prefix}{j}" for j in range(10)])


X, Y, ANCHOR = form("X", -0.2), form("Y", 0.2), form("A", 0)


def responses(rng, forms, mean=0.0):
    return bp.simulate_irt(pd.concat(forms), PERSONS, mean=mean, seed=rng)


def anchored_groups(rng):
    return (responses(rng, [X, ANCHOR]), responses(rng, [Y, ANCHOR], 0.4)), None


def misfitting_groups(rng):
    """Guessing and skewed abilities, neither of which the 1PL has."""
    abilities = (rng.gamma(4, 0.5, PERSONS) - 2 for _ in range(2))
    forms = (X.assign(c=0.2), Y.assign(c=0.2))
    return [
        bp.simulate_irt(f, ability=t, seed=rng) for f, t in zip(forms, abilities, strict=True)
    ], None


def groups_of_design(rng, design):
    if design in ("sg", "cb"):
        groups = [responses(rng, [X, Y]) for _ in range(1 if design == "sg" else 2)]
    elif design == "eg":
        groups = [responses(rng, [X]), responses(rng, [Y])]
    else:
        groups = anchored_groups(rng)[0]
    halves = [group.to_numpy().reshape(PERSONS, -1, 10).sum(axis=2) for group in groups]
    return (design, halves), None


def from_totals(data):
    design, tables = data
    top = [10] * tables[0].shape[1]
    fits = [bp.LogLinear(table, max_score=top, degrees=4).fit() for table in tables]
    return {f"log-linear {design}": bp.equate(*fits, design=design)}


def from_items(settings, groups):
    fits = [bp.IRT(group).fit() for group in groups]
    return {
        "2PL " + ", ".join(options.values()): bp.equate(*fits, **options) for options in settings
    }


def despite_misfit(groups):
    return {
        "misfitting 1PL, sandwich": bp.equate(*groups, design="eg", model="1pl", see="sandwich")
    }


OBSERVED = ("mean", "linear", "equipercentile", "circle-arc")
SYNTHETIC = ("tucker", "levine", "levine-true", "linear", "equipercentile")


def classically(data):
    design, tables = data
    groups = [bp.ScoreFrequencies(x, max_score=[10] * x.shape[1]) for x in tables]
    return {
        f"{method}, {design}": bp.equate_classical(*groups, method=method, design=design)
        for method in (SYNTHETIC if design == "pse" else OBSERVED)
    }


def small_groups(rng):
    return [bp.simulate_irt(items, 40, seed=rng).sum(axis=1) for items in (X, Y)], None


def by_an_arc(scores):
    groups = [bp.ScoreFrequencies(x, max_score=10) for x in scores]
    return {"circle-arc, 40 a group": bp.equate_classical(*groups, "circle-arc")}


def groups_with_covariates(rng):
    groups = []
    for items, share in ((X, 0.35), (Y, 0.65)):
        school, grade = rng.random(PERSONS) < share, rng.integers(0, 3, PERSONS)
        ability = 0.8 * school + 0.3 * grade + rng.normal(-0.7, 0.85, PERSONS)
        totals = bp.simulate_irt(items, ability=ability, seed=rng).sum(axis=1)
        groups.append((totals, pd.DataFrame({"school": school, "grade": grade})))
    return groups, None


def on_covariates(groups):
    smooth = [bp.LogLinear(x, max_score=10, degrees=4, covariates=c).fit() for x, c in groups]
    raw = [bp.ScoreFrequencies(x, max_score=10, covariates=c) for x, c in groups]
    return {
        "covariates, log-linear": bp.equate(*smooth, design="nec"),
        "covariates, unsmoothed": bp.equate(*raw, design="nec"),
    }


def weighted_groups(rng):
    """Abler persons are likelier to be drawn, and weigh less."""
    groups = []
    for items, mean in ((X, 0.0), (Y, 0.4)):
        ability = rng.normal(mean + 0.5, 1, PERSONS)
        answers = bp.simulate_irt(pd.concat([items, ANCHOR]), ability=ability, seed=rng)
        groups.append((answers, np.exp(-0.5 * ability)))
    return groups, None


def with_weights(groups):
    tables = [(x.to_numpy().reshape(PERSONS, 2, 10).sum(axis=2), w) for x, w in groups]
    raw = [bp.ScoreFrequencies(x, max_score=(10, 10), sampling_weights=w) for x, w in tables]
    fits = [bp.IRT(x, sampling_weights=w).fit() for x, w in groups]
    return {
        "sampling weights, Tucker": bp.equate_classical(*raw, "tucker", design="pse"),
        "sampling weights, 2PL chain": bp.equate(*fits, design="ce"),
    }


def three_years(rng):
    """The first and the second year share one anchor, and the second and the third another."""
    other = form("B", 0)
    years = ([X, ANCHOR], 0.0), ([Y, ANCHOR, other], 0.3), ([form("Z", 0), other], 0.5)
    return [responses(rng, *year) for year in years], None


def over_the_years(groups):
    x, y, z = (bp.IRT(group).fit() for group in groups)
    steps = ((x, y), (y, z))
    first, second = (
        bp.equate_true_score(*pair, internal=True, link="mean-gmean") for pair in steps
    )
    linked = bp.link_forms({1: x, 2: y, 3: z}).table[1:]
    columns = {"estimate": linked[["A", "B"]], "se": linked[["A_se", "B_se"]]}
    return {
        "true score": first,
        "true score, two steps": first.then(second),
        "link_forms": pd.DataFrame({name: x.to_numpy().ravel() for name, x in columns.items()}),
    }


def mixed_groups(rng):
    """Each form and the anchor have five binary items and a partial credit one."""
    rating = {"a": 1.1, "b1": -0.5, "b2": 0.6}
    x, y, anchor = (
        pd.concat([items[::2].rename(columns={"b": "b1"}), pd.DataFrame(rating, [name])])
        for items, name in ((X, "x"), (Y, "y"), (ANCHOR, "a"))
    )
    return [
        bp.simulate_irt(pd.concat([own, anchor]), PERSONS, "2pl+gpcm", mean=mean, seed=rng)
        for own, mean in ((x, 0.0), (y, 0.4))
    ], None


def concurrently(groups):
    names = np.repeat(["p", "q"], PERSONS)
    fit = bp.IRT(pd.concat(groups, ignore_index=True), "2pl+gpcm", groups=names).fit()
    forms = [fit.form(x.columns, name) for x, name in zip(groups, "pq", strict=True)]
    return {
        "concurrent, mixed formats": bp.equate(*forms, design="pre"),
        "concurrent, true score": bp.equate_true_score(*forms, link=None),
    }


def extreme_ratios(study):
    """For each equating, the lowest and the highest ratio over its scores."""
    for name, rows in study.summary().reset_index().groupby("name", sort=False):
        # Circle-arc and true-score equating fix the ends of the scale, which then have no error.
        rows = rows[rows["empirical_se"] > 1e-8]
        ratio = rows["mean_se"] / rows["empirical_se"]
        error = ratio * rows["empirical_se_mcse"] / rows["empirical_se"]
        for word, row in (("lowest", ratio.idxmin()), ("highest", ratio.idxmax())):
            yield Figure(f"SEE over simulated sd, {name}: {word}", ratio[row], error[row], WITHIN)


def run(generate, analyse, n_jobs, replications, **conditions):
    study = bp.run_study(generate, analyse, conditions, replications, seed=1, n_jobs=n_jobs)
    yield from extreme_ratios(study)
    yield Figure(
        "share of replications used", study.summary()["used"].min() / replications, None, (0.99, 1)
    )


def totals_without_anchor(n_jobs, replications=1000):
    return run(groups_of_design, from_totals, n_jobs, replications, design=["eg", "sg", "cb"])


def totals_with_anchor(n_jobs, replications=1000):
    return run(groups_of_design, from_totals, n_jobs, replications, design=["ce", "pse"])


def item_designs(n_jobs, replications=800):
    settings = [{"design": design} for design in ("eg", "ce", "pse")]
    return run(anchored_groups, partial(from_items, settings), n_jobs, replications)


def item_links(n_jobs, replications=800):
    links = ("mean-mean", "mean-gmean", "mean-sigma", "haebara")
    settings = [{"design": "pse", "link": link} for link in links]
    return run(anchored_groups, partial(from_items, settings), n_jobs, replications)


def sandwich_under_misfit(n_jobs, replications=1000):
    return run(misfitting_groups, despite_misfit, n_jobs, replications)


def classical_methods(n_jobs, replications=1000):
    return run(
        groups_of_design, classically, n_jobs, replications, design=["eg", "sg", "ce", "pse"]
    )


def small_samples(n_jobs, replications=1000):
    return run(small_groups, by_an_arc, n_jobs, replications)


def covariates(n_jobs, replications=1000):
    return run(groups_with_covariates, on_covariates, n_jobs, replications)


def sampling_weights(n_jobs, replications=400):
    return run(weighted_groups, with_weights, n_jobs, replications)


def several_forms(n_jobs, replications=400):
    return run(three_years, over_the_years, n_jobs, replications)


def concurrent(n_jobs, replications=400):
    return run(mixed_groups, concurrently, n_jobs, replications)


def drifting_groups(rng, leaked):
    """The first ``leaked`` of three anchor items are 0.7 easier for P."""
    planted = ANCHOR.index.isin(["A2", "A5", "A8"][:leaked])
    p = responses(rng, [X, ANCHOR.assign(b=ANCHOR["b"] - 0.7 * planted)])
    return (p, responses(rng, [Y, ANCHOR], 0.4), planted), None


def purified(data):
    *groups, planted = data
    fits = [bp.IRT(group).fit() for group in groups]
    dropped = ANCHOR.index.isin(bp.link(*fits, purify=True).excluded)
    with warnings.catch_warnings(record=True, action="always") as caught:
        bp.link(*fits)
    shares = {"sound items dropped": dropped[~planted].mean(), "warned": float(bool(caught))}
    return shares | ({"planted items found": dropped[planted].mean()} if planted.any() else {})


def drift(n_jobs, replications=200):
    study = bp.run_study(
        drifting_groups, purified, {"leaked": [0, 3]}, replications, seed=1, n_jobs=n_jobs
    )
    bounds = {"sound items dropped": (0, 0.02), "planted items found": (0.8, 1)}
    for row in study.summary().reset_index().itertuples():
        within = bounds.get(row.name, (0.9, 1) if row.leaked else (0, 0.02))
        error = row.empirical_se / np.sqrt(row.used)
        yield Figure(
            f"{row.leaked} of 10 anchors drift: {row.name}", row.mean_estimate, error, within
        )


CHECKS = [
    totals_without_anchor,
    totals_with_anchor,
    item_designs,
    item_links,
    sandwich_under_misfit,
    classical_methods,
    small_samples,
    covariates,
    sampling_weights,
    several_forms,
    concurrent,
    drift,
]

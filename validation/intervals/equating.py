"""Equating and linking. The truth is what the same calls give on the whole population."""

import warnings
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

import bayespsy as bp
from validation.intervals.design import Design

#: A part of a test is binomial given the ability: its name, top score, slope and difficulty.
X, Y, ANCHOR, GRADE = ("X", 20, 1, -0.2), ("Y", 20, 1, 0.2), ("A", 10, 1, 0), ("grade", 2, 1, 0)
TOPS = {"X": 20, "Y": 20, "A": 10}


def items(prefix, shift=0.0, last=1):
    """Five items. The last is a partial credit item if its top score is above 1."""
    slopes, difficulties = [0.9, 1.5, 1.1, 1.6, 1.2], np.linspace(-1.2, 1.2, 5) + shift
    names = [f"{prefix}{j}" for j in range(5)]
    return tuple(zip(names, [1, 1, 1, 1, last], slopes, difficulties, strict=True))


@dataclass(frozen=True)
class Group:
    parts: tuple
    mean: float = 0.0
    persons: int = 1000
    #: The chance of being drawn rises by this logit with each point on the first part.
    selection: float = 0.0


@cache
def population(group):
    """Every row that a person can have, and its probability."""
    names, tops, a, b = map(np.array, zip(*group.parts, strict=True))
    rows = np.array(list(product(*(range(top + 1) for top in tops))))
    z = np.linspace(-5, 5, 61)
    chances = special.expit(a * (group.mean + z[:, None] - b))
    shares = stats.binom.pmf(rows[:, None], tops, chances).prod(axis=2) @ special.softmax(
        -z * z / 2
    )
    return pd.DataFrame(rows, columns=names), shares


def census(group):
    rows, shares = population(group)
    return rows, {"weights": group.persons * shares}


def sample(rng, group):
    rows, shares = population(group)
    chance = special.expit(group.selection * (rows.iloc[:, 0].to_numpy() - group.parts[0][1] / 2))
    drawn = rng.choice(len(rows), group.persons, p=shares * chance / (shares @ chance))
    weights = {"sampling_weights": 1 / chance[drawn]} if group.selection else {}
    return rows.iloc[drawn].reset_index(drop=True), weights


def tables(methods, groups):
    """Each result's rows under its own name, since each has a truth of its own."""
    results = methods(groups).items()
    return {name: pd.concat({name: estimates(result)}) for name, result in results}


def estimates(result):
    if isinstance(result, pd.DataFrame):
        return result
    return result.table.rename(columns={"equated": "estimate", "see": "se"})


@cache
def truth(methods, groups):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "weights counts persons")
        rows = pd.concat(tables(methods, [census(group) for group in groups]).values())
    # Circle-arc and true-score equating fix the ends of the scale, which then have no error.
    return rows.loc[rows["se"] > 1e-8, "estimate"].to_dict()


def generate(rng, methods, groups):
    return [sample(rng, group) for group in groups], truth(methods, groups)


def design(title, methods, *groups, on_population=None):
    draw = partial(generate, methods=on_population or methods, groups=groups)
    return Design(title, draw, partial(tables, methods))


def totals(source, groups, **options):
    """The groups as sources of total scores."""
    sources = []
    for rows, weights in groups:
        scores = rows.drop(columns="grade", errors="ignore")
        known = {"covariates": rows[["grade"]]} if "grade" in rows else {}
        tops = [TOPS[name] for name in scores]
        sources.append(source(scores, max_score=tops, **weights, **known, **options))
    return sources


def smoothed(groups):
    return [model.fit() for model in totals(bp.LogLinear, groups, degrees=4)]


def calibrated(groups, kind="2pl"):
    return [bp.IRT(rows, kind, **weights).fit() for rows, weights in groups]


def classical(groups, design, *methods):
    raw = totals(bp.ScoreFrequencies, groups)
    rows = {"equipercentile": "unsmoothed equipercentile"}
    return {
        f"{rows.get(method, 'unsmoothed, by moments')}: {method}, {design}": bp.equate_classical(
            *raw, method=method, design=design
        )
        for method in methods
    }


def equivalent(groups):
    fits = smoothed(groups)
    return {
        "kernel: Gaussian": bp.equate(*fits, design="eg"),
        "kernel: logistic": bp.equate(*fits, design="eg", kernel="logistic", bandwidth="silverman"),
    } | classical(groups, "eg", "mean", "linear", "circle-arc", "equipercentile")


def other_kernels(groups):
    fits, raw = smoothed(groups), totals(bp.ScoreFrequencies, groups)
    uniform = partial(bp.equate, *fits, design="eg", kernel="uniform")
    return {
        "unsmoothed kernel": bp.equate(*raw, design="eg"),
        "uniform kernel": uniform(),
        "uniform kernel, bandwidth 1.5": uniform(bandwidth=1.5),
    }


def single(groups):
    kernel = {"kernel": bp.equate(*smoothed(groups), design="sg")}
    return kernel | classical(groups, "sg", "linear", "equipercentile")


def counterbalanced(groups):
    return {"kernel": bp.equate(*smoothed(groups), design="cb")}


def anchored(groups):
    fits = smoothed(groups)
    return (
        {f"kernel: {design}": bp.equate(*fits, design=design) for design in ("ce", "pse")}
        | classical(groups, "ce", "linear", "equipercentile")
        | classical(groups, "pse", "tucker", "levine", "levine-true", "linear", "equipercentile")
    )


def on_covariates(groups):
    return {"kernel": bp.equate(*smoothed(groups), design="nec")}


def small(groups):
    return classical(groups, "eg", "mean", "linear", "circle-arc")


def surveyed(groups):
    kernel = {"kernel": bp.equate(*smoothed(groups), design="ce")}
    return kernel | classical(groups, "pse", "tucker")


def from_items(groups):
    fits = calibrated(groups)
    kernel = {f"kernel: {design}": bp.equate(*fits, design=design) for design in ("ce", "pse")}
    local = {"kernel: local": bp.equate(*fits, design="ce", ability=0, bandwidth=0.6)}
    return kernel | local | {"true score": bp.equate_true_score(*fits)}


def constants(links):
    return pd.DataFrame(
        {"estimate": [links.A, links.B], "se": [links.A_se, links.B_se]}, ["A", "B"]
    )


def linked(groups):
    fits = calibrated(groups)
    methods = ("mean-mean", "mean-gmean", "mean-sigma", "haebara", "stocking-lord")
    return {f"five links: {method}": constants(bp.link(*fits, method)) for method in methods}


def over_the_years(groups):
    x, y, z = calibrated(groups)
    first, second = (bp.equate(*pair, design="ce", internal=True) for pair in ((x, y), (y, z)))
    last = bp.link_forms({1: x, 2: y, 3: z}).table.loc[3]
    return {"`then`": first.then(second), "`link_forms`": constants(last)}


def concurrent(groups):
    (p, first), (q, second) = groups
    weights = {name: np.r_[first[name], second[name]] for name in first}
    both, names = pd.concat([p, q], ignore_index=True), np.repeat(["p", "q"], [len(p), len(q)])
    fit = bp.IRT(both, "2pl+gpcm", groups=names, **weights).fit()
    return {"kernel": bp.equate(fit.form(p.columns, "p"), fit.form(q.columns, "q"), design="pre")}


def despite_misfit(groups):
    return {"kernel, sandwich": bp.equate(*calibrated(groups, "1pl"), design="eg", see="sandwich")}


def linear(groups, **options):
    raw = totals(bp.ScoreFrequencies, groups)
    return {"bootstrap": bp.equate_classical(*raw, "linear", **options)}


def plain(groups):
    return {"posterior": bp.equate(*smoothed(groups), design="eg")}


def sampled(groups):
    models = totals(bp.LogLinear, groups, degrees=4)
    posteriors = [model.sample(draws=250, method="importance") for model in models]
    return {"posterior": bp.equate(*posteriors, design="eg")}


FORM_X, FORM_Y, COMMON = items("X", -0.2), items("Y", 0.2), items("A")
BOTH, NEAT = Group((X, Y)), (Group(FORM_X + COMMON), Group(FORM_Y + COMMON, 0.4))
EQUIVALENT = Group((X,)), Group((Y,))
DESIGNS = {
    "eg": design("totals, equivalent groups", equivalent, *EQUIVALENT),
    "kernels": design("the same", other_kernels, *EQUIVALENT),
    "bootstrap": design(
        "the same, linear",
        partial(linear, see="bootstrap", replications=100),
        *EQUIVALENT,
        on_population=linear,
    ),
    "posterior": design("the same, kernel", sampled, *EQUIVALENT, on_population=plain),
    "sg": design("totals, single group", single, BOTH),
    "cb": design("totals, counterbalanced", counterbalanced, BOTH, BOTH),
    "anchor": design("totals, an anchor", anchored, Group((X, ANCHOR)), Group((Y, ANCHOR), 0.4)),
    "nec": design("totals, a covariate", on_covariates, Group((X, GRADE)), Group((Y, GRADE), 0.4)),
    "small": design("totals, 40 a group", small, Group((X,), persons=40), Group((Y,), persons=40)),
    "weights": design(
        "totals, an anchor, sampling weights",
        surveyed,
        Group((X, ANCHOR), selection=0.15),
        Group((Y, ANCHOR), 0.4, selection=0.15),
    ),
    "items": design("2PL, an anchor", from_items, *NEAT),
    "links": design("2PL, the constants A and B", linked, *NEAT),
    "years": design(
        "2PL, three forms",
        over_the_years,
        Group(FORM_X + COMMON),
        Group(COMMON + items("B"), 0.3),
        Group(items("B") + FORM_Y, 0.5),
    ),
    "concurrent": design(
        "2PL and GPCM, concurrent",
        concurrent,
        Group(items("X", -0.2, 2) + COMMON),
        Group(items("Y", 0.2, 2) + COMMON, 0.4),
    ),
    "misfit": design("a 1PL that does not fit", despite_misfit, Group(FORM_X), Group(FORM_Y)),
}

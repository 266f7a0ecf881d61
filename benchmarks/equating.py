"""Equating beside kequate and R's equate, linking many forms, and how equating scales."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayespsy as bp
from benchmarks.harness import (
    at_most,
    dense_part,
    describe,
    growth,
    measure,
    measure_r,
    tenfold,
    versus,
)

KEQUATE = """
eq <- irtose("CE", as.matrix(p), as.matrix(q), 0:15, 0:15, 0:15, model = "2pl"{options})
getEq(eq)
"""
EQUATE = """
set.seed(1)
tables <- lapply(list(p, q), freqtab, scales = list(0:15, 0:15))
eq <- equate(tables[[1]], tables[[2]], type = "{kind}", method = "{name}", ws = 0.5)
bootstrap(eq, reps = 1000)$se
"""
#: kequate calibrates on 21 points, which moves its equated scores by up to 0.01.
AGREEMENT = 0.02


def groups():
    return {group: bp.datasets.load(f"neat_2pl_{group}") for group in "pq"}


def chain(p, q, **options):
    return bp.equate(p, q, design="ce", **options).table["equated"].to_numpy()


def from_responses():
    data = groups()
    ours = measure(lambda: chain(**data))
    peer = measure_r(["kequate"], KEQUATE.format(options=""), **data)
    workload = "chain equating from raw responses, with SEE"
    return versus(workload, ours, "kequate", peer, 50, atol=AGREEMENT)


def bootstrap_replicate():
    data, replications, peers = groups(), 100, 5
    ours = measure(lambda: chain(**data, see="bootstrap", replications=replications, seed=1))
    options = f', see = "bootstrap", replications = {peers}'
    peer = measure_r(["kequate"], KEQUATE.format(options=options), **data)
    # Each side also fits and equates the original data once.
    ours = replace(ours, seconds=ours.seconds / (replications + 1))
    peer = peer and replace(peer, seconds=peer.seconds / (peers + 1))
    return versus("its bootstrap, each replicate", ours, "kequate", peer, 100, atol=AGREEMENT)


def classical_bootstrap():
    tables = {
        group: pd.DataFrame({x: frame.filter(regex=x).sum(axis=1) for x in ("X|Y", "A")})
        for group, frame in groups().items()
    }

    def see(method):
        counted = (bp.ScoreFrequencies(table, max_score=(15, 15)) for table in tables.values())
        options = {"see": "bootstrap", "replications": 1000, "seed": 1}
        return (
            bp.equate_classical(*counted, method, design="pse", **options).table["see"].to_numpy()
        )

    for method, kind, name in (
        ("tucker", "linear", "tucker"),
        ("equipercentile", "equipercentile", "frequency estimation"),
    ):
        ours = measure(lambda method=method: see(method), budget=1)
        peer = measure_r(["equate"], EQUATE.format(kind=kind, name=name), **tables)
        # The two draw other samples, so their errors agree only as two bootstraps do.
        yield versus(f"bootstrap of 1,000: {name}", ours, "equate", peer, 20, atol=0.05)


def many_forms():
    """Each form has 30 items, and shares 10 with the one before."""
    rng = np.random.default_rng(0)
    bank = pd.DataFrame({"a": rng.lognormal(0, 0.25, 1010), "b": rng.normal(0, 1, 1010)})
    bank.index = [f"item{j}" for j in bank.index]
    data = [
        bp.simulate_irt(bank[20 * t : 20 * t + 30], 1000, mean=rng.normal(0, 0.3), seed=rng)
        for t in range(50)
    ]
    fresh = []

    def calibrate():
        fresh.append({t: bp.IRT(frame).fit() for t, frame in enumerate(data)})

    calibrating = measure(calibrate, memory=False)
    # A fit keeps its covariance, so each run links fits that have not yet computed theirs.
    runs = [measure(lambda x=x: bp.link_forms(x), budget=1e-9, memory=False) for x in fresh]
    linking = min(runs, key=lambda run: run.seconds)
    detail = f"{describe(linking)}; calibrating {describe(calibrating)}"
    ratio = linking.seconds / calibrating.seconds
    return at_most(
        "link_forms on 50 forms, with errors, over calibrating them", ratio, 1, "×", detail
    )


def posterior_equating():
    p, q = (bp.IRT(frame).sample(seed=1) for frame in groups().values())
    for design in ("eg", "ce", "pse"):
        run = measure(lambda design=design: bp.equate(p, q, design=design), budget=1)
        workload = f"posterior equating, {design}, 4,000 draws"
        yield at_most(workload, run.seconds, 10, " s", describe(run))


def scaling():
    def run(n):
        rng = np.random.default_rng(0)
        tables = rng.binomial([60, 20], rng.beta(4, 3, (2, n, 1)))
        options = {"max_score": (60, 20), "degrees": 4}
        return measure(lambda: chain(*(bp.LogLinear(t, **options).fit() for t in tables)), budget=1)

    return growth("log-linear chain, 100,000 to 1,000,000 persons", run(100_000), run(1_000_000))


def totals(design, top):
    """Each group's scores, and their maxima. An anchor is a third of a form."""
    rng = np.random.default_rng(0)
    tops = {"eg": [top], "sg": [top, top], "cb": [top, top]}.get(design, [top, top // 3])
    return rng.binomial(tops, rng.beta(4, 3, (1 if design == "sg" else 2, 5000, 1))), tops


def smoothed(design, top):
    tables, tops = totals(design, top)
    models = partial(map, partial(bp.LogLinear, max_score=tops, degrees=4), tables)
    return lambda: bp.equate(*(model.fit() for model in models()), design=design).table


def unsmoothed(top):
    tables, tops = totals("eg", top)
    counted = partial(map, partial(bp.ScoreFrequencies, max_score=tops), tables)

    def work():
        with warnings.catch_warnings(action="ignore"):
            return bp.equate_classical(*counted()).table

    return work


def known_items(top):
    rng = np.random.default_rng(0)
    forms = [{"a": rng.lognormal(0, 0.25, top), "b": rng.normal(size=top)} for _ in "pq"]
    groups = [bp.ItemParameters(pd.DataFrame(form), model="2pl") for form in forms]

    def work():
        with warnings.catch_warnings(action="ignore"):
            return bp.equate(*groups, design="eg").table

    return work


def long_tests():
    for design in ("eg", "sg", "ce", "pse"):
        yield from tenfold(
            f"log-linear {design}, scores to 60 and 600", partial(smoothed, design), 60
        )
    yield from tenfold("known items without a covariance, 60 and 600", known_items, 60)
    # Each group has a parameter for each score, whose covariance goes through both distributions.
    bare = partial(np.matmul, np.ones((4 * 601, 601)), np.ones((601, 601)))
    yield dense_part("unsmoothed equipercentile, scores to 600", unsmoothed(600), "product", bare)


ROWS = [
    from_responses,
    bootstrap_replicate,
    classical_bootstrap,
    many_forms,
    posterior_equating,
    scaling,
    long_tests,
]

"""Rasch mixtures beside psychomix and mirt, and how they scale."""

import warnings
from functools import partial

import numpy as np

import bayespsy as bp
from benchmarks.harness import at_most, describe, growth, measure, measure_r, tenfold, versus

AGGRESSION = """
set.seed(1)
d$resp <- as.matrix(d[, 1:12])
fits <- raschmix(resp ~ gender + anger, data = d, k = 1:4, scores = "meanvar", nrep = 3,
                 verbose = FALSE)
sapply(c("1", "3"), function(k) as.numeric(logLik(getModel(fits, which = k))))
"""
LARGE = """
set.seed(1)
as.numeric(logLik(raschmix(as.matrix(d), k = 3, nrep = 3, verbose = FALSE)))
"""
MARGINAL = """
set.seed(1)
fit <- multipleGroup(d, 1, itemtype = "Rasch", dentype = "mixture-2", verbose = FALSE,
                     technical = list(NCYCLES = 5000))
extract.mirt(fit, "logLik")
"""


def aggression():
    data = bp.datasets.load("verbal_aggression")
    return data[data.iloc[:, :12].sum(axis=1).between(1, 11)]


def simulated(n):
    difficulties = np.random.default_rng(0).normal(size=(20, 3))
    return bp.simulate_mixture(difficulties, n, seed=1).responses


def styles(n, items, categories, k):
    """Ratings from classes that differ in their items, and in how far their thresholds spread."""
    rng = np.random.default_rng(0)
    spread = np.outer(np.linspace(-1, 1, categories - 1), np.linspace(1.5, -0.3, k))
    design = rng.normal(0, 0.6, (items, 1, k)) + spread
    return bp.simulate_mixture(design, n, extremes=True, seed=1).responses


def three_classes(responses):
    fit = bp.RaschMixture(responses, 3).fit(starts=3, seed=1)
    fit.se()
    return fit.loglik


def one_to_four_classes():
    data = aggression()

    def work():
        arguments = {"scores": "meanvar", "concomitant": "gender + anger", "data": data}
        with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
            selection = bp.select_classes(data.iloc[:, :12], starts=3, seed=1, **arguments)
        for k in selection:
            selection[k].se()
        # With two and four classes, three starts end at one of many local maxima.
        return [selection[1].loglik, selection[3].loglik]

    workload = "verbal aggression, k = 1 to 4, concomitants, 3 starts"
    peer = measure_r(["psychomix"], AGGRESSION, d=data)
    return versus(workload, measure(work), "psychomix", peer, 30, atol=0.05)


def large():
    responses = simulated(20_000)
    ours, peer = (
        measure(lambda: three_classes(responses)),
        measure_r(["psychomix"], LARGE, d=responses),
    )
    return versus("mixture, 20,000 × 20, k = 3, 3 starts", ours, "psychomix", peer, 40, atol=0.5)


def marginal():
    responses = styles(2000, 12, 4, 2)
    ours = measure(lambda: bp.RaschMixture(responses, 2, scores="normal").fit(seed=1).loglik)
    peer = measure_r(["mirt"], MARGINAL, d=responses)
    workload = "normal mixture, 2,000 × 12 ratings, k = 2, 40 starts against one"
    return versus(workload, ours, "mirt", peer, 20, atol=0.05)


def ratings():
    tests = simulated(20_000), styles(20_000, 20, 5, 3)
    binary, rated = (measure(partial(three_classes, responses)) for responses in tests)
    workload = "mixture, 20,000 × 20, k = 3: five categories against two"
    detail = f"{describe(rated)}; {describe(binary)}"
    return at_most(workload, rated.seconds / binary.seconds, 10, "×", detail)


def scaling():
    tenth, whole = (measure(partial(three_classes, simulated(n))) for n in (20_000, 200_000))
    return growth("mixture, 20,000 to 200,000 persons", tenth, whole)


def _classes(k):
    difficulties = 2 * np.random.default_rng(0).normal(size=(20, k))
    responses = bp.simulate_mixture(difficulties, 5000, seed=1).responses

    def work():
        with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
            return bp.RaschMixture(responses, k).fit(seed=1).se()

    return work


def many_classes():
    return tenfold("mixture, 5,000 × 20, 40 starts, 2 to 20 classes", _classes, 2)


ROWS = [one_to_four_classes, large, marginal, ratings, scaling, many_classes]

"""Calibration beside PyPI's and R's mirt, and how it scales."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import bayespsy as bp
from benchmarks.harness import at_most, describe, growth, in_new_process, measure, measure_r, versus

#: The peers stop at a looser tolerance than ours, which leaves their estimates this far off.
_AGREEMENT = 0.02
#: Third-party data that the project may not pass on. Without them their rows are left out.
_TIMSS = Path(__file__).parents[2] / "shared" / "outside" / "timss.csv"
_R_TYPES = 'types <- ifelse(sapply(y, max) > 1, "gpcm", "2PL")'
_R_GROUPS = """
    fit <- multipleGroup(y, 1, factor(known$country), itemtype = types, SE = {se}, verbose = FALSE,
                         invariance = c(colnames(y), "free_means", "free_var"))
"""


def simulated(persons, items=60, groups=None):
    rng = np.random.default_rng(1)
    truth = {"a": rng.lognormal(0.1, 0.3, items), "b": rng.normal(0, 1, items)}
    if groups is None:
        return bp.simulate_irt(truth, persons, seed=2)
    ability = rng.normal(np.linspace(-0.5, 0.5, 10)[groups], np.linspace(0.8, 1.2, 10)[groups])
    return bp.simulate_irt(truth, ability=ability, seed=2)


def calibrate(responses, groups=None):
    """All slopes, and then their standard errors."""
    fit = bp.IRT(responses, "2pl", groups=groups).fit()
    return np.r_[fit.params["a"], fit.se()["a"]]


def python_mirt(responses):
    """The peer on 61 points: on its default 21 it stops short of the maximum."""
    if find_spec("mirt") is None:
        return None
    import mirt

    def work(values):
        fit = mirt.fit_mirt(values, model="2PL", n_quadpts=61)
        return np.r_[fit.model.parameters["discrimination"], fit.standard_errors["discrimination"]]

    values = responses.to_numpy()
    work(values[:1000])
    return measure(lambda: work(values), memory=False)


def r_mirt(responses):
    code = """
        items <- head(coef(mirt(y, 1, "2PL", SE = TRUE, verbose = FALSE), printSE = TRUE), -1)
        t(sapply(items, function(item) item[, "a1"]))
    """
    return measure_r(["mirt"], code, y=responses)


def beside_mirt(workload, responses, at_least):
    ours = measure(lambda: calibrate(responses))
    return [
        versus(workload, ours, "PyPI mirt", python_mirt(responses), at_least, atol=_AGREEMENT),
        versus(workload, ours, "R mirt", r_mirt(responses), at_least, atol=_AGREEMENT),
    ]


def small():
    return beside_mirt("2PL, 1,000 × 30", bp.datasets.load("neat_2pl_p"), 5)


def large():
    return beside_mirt("2PL, 100,000 × 60", simulated(100_000), 25)


def _timed_calibration(persons):
    responses = simulated(persons)
    return measure(lambda: calibrate(responses), budget=1e-9)


def scaling():
    (tenth, _), (whole, peak) = (in_new_process(_timed_calibration, n) for n in (10**5, 10**6))
    yield from growth("2PL, 100,000 to 1,000,000 × 60", tenth, whole)
    yield at_most("2PL, 1,000,000 × 60: peak of the process", peak / 1000, 1.5, " GB")


def timss():
    if not _TIMSS.exists():
        return
    data = pd.read_csv(_TIMSS)
    frames = {"y": data.filter(regex="^M0"), "known": data[["country", "sex"]]}

    def fit(**options):
        return bp.IRT(frames["y"], "2pl+gpcm", data=data, **options).fit()

    def first_row(name, **options):
        return fit(**options).summary().loc[name, ["estimate", "se"]].to_numpy()[0]

    groups = f"""{_R_TYPES}{_R_GROUPS.format(se="TRUE")}
        coef(fit, printSE = TRUE)$Taiwan$GroupPars[, 1]
    """
    regression = f"""{_R_TYPES}
        fit <- mirt(y, 1, types, covdata = known, formula = ~ country + sex, SE = TRUE,
                    verbose = FALSE)
        sapply(coef(fit, printSE = TRUE)$lr.betas, function(column) column[2])
    """
    dif = f"""{_R_TYPES}{_R_GROUPS.format(se="FALSE")}
        DIF(fit, c("a1", "d", "d1", "d2"), scheme = "drop", verbose = FALSE)$X2
    """
    workloads = {
        "two groups": (lambda: first_row("ability_mean", groups="country"), groups, _AGREEMENT),
        "latent regression": (
            lambda: first_row("regression", regression="country + sex"),
            regression,
            _AGREEMENT,
        ),
        "DIF of all items": (lambda: fit(groups="country").dif()["statistic"], dif, 0.3),
    }
    for name, (work, code, agreement) in workloads.items():
        work()  # The first formula pays for an import, as R does before it is timed.
        peer = measure_r(["mirt"], code, **frames)
        yield versus(f"TIMSS, {name}", measure(work), "R mirt", peer, 30, atol=agreement)


def ten_groups():
    groups = np.arange(100_000) % 10
    responses = simulated(100_000, groups=groups)
    one, ten = (measure(lambda g=g: calibrate(responses, g), memory=False) for g in (None, groups))
    detail = f"{describe(one)}; {describe(ten)}"
    yield at_most(
        "2PL, 100,000 × 60: ten groups over one", ten.seconds / one.seconds, 3, "×", detail
    )


ROWS = [small, large, scaling, timss, ten_groups]

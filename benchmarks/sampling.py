"""Posteriors from a new process with empty caches.

Effective draws a second stand beside the graphs that one would first write. The first call's whole
time stands beside that of the checkout that ``BASELINE`` names, such as an earlier release's.
"""

import json
import os
import tempfile
import time
import warnings
from dataclasses import replace
from itertools import permutations
from unittest import mock

import numpy as np
import pandas as pd

import bayespsy as bp
from benchmarks.harness import BASELINE, HERE, Row, Run, at_most, in_new_process, run_python, versus
from benchmarks.mixture import aggression


def plain_sample():
    import pymc as pm

    settings = {"progressbar": False, "compute_convergence_checks": False}
    idata = pm.sample(1000, tune=1000, chains=4, random_seed=1, nuts_sampler="nutpie", **settings)
    return idata["posterior"]


def our_2pl():
    posterior = bp.IRT(bp.datasets.load("neat_2pl_p")).sample(seed=1, progress=False)
    return np.concatenate([posterior.idata["posterior"][name] for name in "ab"], axis=2)


def textbook_2pl():
    import pymc as pm

    responses = bp.datasets.load("neat_2pl_p").to_numpy()
    with pm.Model():
        theta = pm.Normal("theta", shape=(len(responses), 1))
        a = pm.LogNormal("a", 0, 1, shape=responses.shape[1])
        b = pm.Normal("b", 0, 3, shape=responses.shape[1])
        pm.Bernoulli("y", logit_p=a * (theta - b), observed=responses)
        posterior = plain_sample()
    return np.concatenate([posterior[name] for name in "ab"], axis=2)


def three_classes():
    return bp.RaschMixture(aggression().iloc[:, :12], 3, scores="meanvar")


def our_mixture():
    posterior = three_classes().sample(seed=1, progress=False)
    return np.asarray(posterior.idata["posterior"]["difficulty"])


def plain_mixture():
    """The same model with a scan over the items, and its draws relabelled afterwards."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    y = aggression().iloc[:, :12].to_numpy()
    r, share = y.sum(axis=1), np.arange(1, 12) / 12
    with pm.Model():
        beta = pm.ZeroSumNormal("difficulty", 3, shape=(3, 12))
        delta = pm.Normal("score", 0, 5, shape=(3, 2))
        logit = pm.ZeroSumNormal("logit", 2.5, shape=3)
        gamma = pytensor.scan(
            lambda easiness, old: old[:, 1:].inc(easiness[:, None] * old[:, :-1]),
            sequences=pt.exp(-beta).T,
            outputs_info=pt.as_tensor(np.eye(1, 13).repeat(3, axis=0)),
            return_updates=False,
        )[-1]
        scores = pt.special.log_softmax(delta @ np.array([share, 4 * share * (1 - share)]), axis=1)
        joint = -beta @ y.T - pt.log(gamma)[:, r] + scores[:, r - 1]
        joint += pt.special.log_softmax(logit, axis=0)[:, None]
        pm.Potential("likelihood", pt.logsumexp(joint, axis=0).sum())
        draws = np.array(plain_sample()["difficulty"]).swapaxes(2, 3)
    profiles = three_classes().fit(seed=1).difficulties.to_numpy()
    orders = list(permutations(range(3)))
    best = np.argmin([((draws[..., o] - profiles) ** 2).sum(axis=(2, 3)) for o in orders], axis=0)
    return np.take_along_axis(draws, np.array(orders)[best][:, :, None], axis=3)


def per_effective_draw(sampler):
    """The seconds for one effective draw of the worst parameter, the medians, and all seconds."""
    import arviz as az
    import pymc  # noqa: F401  (importing is not timed)

    with warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        draws = sampler().reshape(4, 1000, -1)
        seconds = time.perf_counter() - start
    worst = min(float(az.ess(one)) for one in draws.transpose(2, 0, 1))
    return Run(seconds / worst, np.median(draws, axis=(0, 1))), seconds


def from_cold(sampler):
    """Run a sampler with empty caches of compiled code, and describe the run."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
        with mock.patch.dict(os.environ, caches):
            (run, seconds), peak = in_new_process(per_effective_draw, sampler)
    return run, f"worst bulk ESS {seconds / run.seconds:,.0f} in {seconds:.0f} s, {peak:,.0f} MB"


def beside(workload, ours, peer_name, peer, at_least, atol):
    (ours, our_text), (peer, peer_text) = from_cold(ours), from_cold(peer)
    row = versus(workload, ours, peer_name, peer, at_least, atol=atol)
    return replace(row, ours=our_text, peer=f"{peer_name}: {peer_text}")


def irt():
    peer = "PyMC with a θ for each person"
    return beside("2PL posterior, 1,000 × 30", our_2pl, peer, textbook_2pl, 15, 0.05)


def mixture():
    workload, peer = "mixture posterior, verbal aggression, k = 3", "PyMC with a scan over items"
    return beside(workload, our_mixture, peer, plain_mixture, 3, 0.2)


FIRST_CALL = """
import json, time, warnings
import bayespsy as bp
load = bp.datasets.load
warnings.simplefilter("ignore")
rows = {}.summary()
print(json.dumps([time.process_time(), rows.to_dict("list")]))
"""
TWO_PL = 'bp.IRT(load("neat_2pl_p"))'
FIRST_CALLS = {
    "2PL, 1,000 × 30": TWO_PL,
    "respiratory GEE": 'bp.GEE("outcome ~ center + treat + sex + age + baseline", '
    'load("respiratory"), groups=["center", "id"], family="binomial", corr="exchangeable")',
    "verbal aggression, 24 items, k = 2": 'bp.RaschMixture(load("verbal_aggression").iloc[:, :24], '
    '2, scores="meanvar")',
}


def first_call(call, checkout=HERE):
    """The CPU seconds of a new process, imports included, and the summary that it gave."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
        printed = run_python(FIRST_CALL.format(call), checkout, **caches)
    seconds, rows = json.loads(printed)
    return seconds, pd.DataFrame(rows)


def beside_baseline(workload, ours, baseline, at_least):
    def describe(seconds, rows):
        return (
            f"{seconds:.1f} CPU s, worst ESS {rows[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}"
        )

    target = f"{at_least}× or more"
    if baseline is None:
        return Row(workload, describe(*ours), "baseline: absent", "", target, None)
    ratio, peer = baseline[0] / ours[0], f"baseline: {describe(*baseline)}"
    return Row(workload, describe(*ours), peer, f"{ratio:.2g}×", target, ratio >= at_least)


def first_sample():
    baselines = {}
    for workload, model in FIRST_CALLS.items():
        call = f"{model}.sample(seed=1)"
        baselines[model] = first_call(call, BASELINE) if BASELINE else None
        yield beside_baseline(f"first sample(), {workload}", first_call(call), baselines[model], 3)
    quick = first_call(f'{TWO_PL}.sample(seed=1, method="importance")')
    yield beside_baseline("first importance sample, 2PL", quick, baselines[TWO_PL], 6)
    rows, long = quick[1], first_call(f"{TWO_PL}.sample(5000, seed=2)")[1]
    shift, ratio = (rows["mean"] - long["mean"]) / long["sd"], rows["sd"] / long["sd"]
    yield at_most("its means, from 20,000 NUTS draws'", shift.abs().max(), 0.15, " sd")
    yield at_most("its sds, from theirs", 100 * (ratio - 1).abs().max(), 15, "%")


ROWS = [irt, mixture, first_sample]

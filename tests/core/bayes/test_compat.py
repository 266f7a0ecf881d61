"""What we assume of the libraries, and what they may not do to the user's process."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import nutpie
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayespsy.core.bayes import compat
from bayespsy.core.bayes.compat import pm

MODEL = "import bayespsy as bp; model = bp.IRT(bp.datasets.load('neat_2pl_p').iloc[:300, 15:20])\n"


def run(script, **environment):
    command = [sys.executable, "-c", MODEL + script]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_nutpie_samples_a_plain_function():
    model = compat.nutpie_model(
        2, lambda z: (-z @ z / 2, -z), lambda z: {"whitened": z}, lambda seed: np.ones(2)
    )
    drawn = nutpie.sample(model, chains=1, seed=1, progress_bar=False)["posterior"]["whitened"]
    assert_allclose(np.asarray(drawn).std(axis=1), 1, atol=0.15)


def test_pymcs_unexported_names():
    assert compat.support_point(pm.Normal.dist(3, 2)).eval(mode="FAST_COMPILE") == 3
    logp = pm.logp(pm.Normal.dist(0, pt.scalar()), 0)
    assert isinstance(logp.owner.op, compat.CheckParameterValue)
    assert isinstance(pm.distributions.transforms.log, compat.Transform)


def test_scalar_operations_name_their_numpy_functions():
    assert compat.numpy_function(pt.exp.scalar_op) is np.exp
    assert compat.numpy_function(pt.sigmoid.scalar_op) is special.expit


def test_pareto_k_is_the_shape_of_the_large_ratios():
    ratios = -0.6 * np.log((np.arange(8000) + 0.5) / 8000)
    weights, k = compat.smooth_weights(ratios)
    assert abs(k - 0.6) < 0.03
    assert_allclose(weights[1000:] / weights[-1], np.exp(ratios[1000:] - ratios[-1]))


def test_both_generations_of_arviz_give_one_diagnosis():
    # ArviZ 0.23's values, whose tails are at 5% and 95%.
    steps = np.sin(np.arange(2000.0) ** 2).reshape(4, 500, 1)
    found = compat.convergence(steps + 0.8 * np.roll(steps, 1, axis=1))
    assert_allclose([found[name][0] for name in found], [931.5142, 1593.9134, 0.9988], rtol=0.003)


def test_sampling_leaves_no_trace_and_needs_no_cache(tmp_path):
    (tmp_path / "file").write_text("not a folder")
    script = """
import warnings
filters = list(warnings.filters)
quiet = model.sample(seed=1, quiet=True)
assert warnings.filters == filters
assert quiet.draws.equals(model.sample(seed=1).draws)
assert abs(model.fit("map").params - quiet.summary()["mean"]).max() < 0.5
"""
    flags = f"floatX=float32,base_compiledir={tmp_path / 'cache'}"
    done = run(script, NUMBA_CACHE_DIR=str(tmp_path / "file"), PYTENSOR_FLAGS=flags)
    assert (done.returncode, done.stderr) == (0, "")
    assert not [*tmp_path.rglob("*.nb?"), *tmp_path.rglob("*.so")]


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("cores", [1, 2])
def test_an_interrupt_is_quiet(cores):
    script = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
model.sample(seed=1)
try:
    print("ready", flush=True)
    model.sample(draws=1_000_000, cores={cores})
except KeyboardInterrupt:
    print("stopped")
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", MODEL + script], **pipes) as process:
        process.stdout.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120) == ("stopped\n", "")

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import bayespsy as bp
from bayespsy.core.inference.parallel import run_tasks

SCRIPT = """
import os, pathlib, sys, time
from bayespsy.core.inference.parallel import run_tasks
def wait(folder):
    pathlib.Path(folder, str(os.getpid())).touch()
    time.sleep(100)
run_tasks(wait, [sys.argv[1]] * 2, "Waiting", n_jobs=2)
"""


def comes_true(condition, seconds):
    end = time.monotonic() + seconds
    while not condition() and time.monotonic() < end:
        time.sleep(0.1)
    return condition()


def lives(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_workers_end_when_their_parent_is_killed(tmp_path):
    command = [sys.executable, "-c", SCRIPT, str(tmp_path)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[3]) as parent:
        started = comes_true(lambda: len(list(tmp_path.iterdir())) == 2, 90)
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    try:
        assert started and len(children) >= 2
        assert comes_true(lambda: not any(map(lives, children)), 30)
    finally:
        for child in filter(lives, children):
            with suppress(psutil.NoSuchProcess):
                child.kill()


@pytest.mark.parametrize("n_jobs", [np.array([1, 2]), np.array([]), pd.Series([2, 2]), [2], pd.NA])
def test_n_jobs_must_be_one_number(n_jobs):
    with pytest.raises(bp.ModelError, match="n_jobs must be a whole number"):
        run_tasks(abs, [1, 2], "Tasks", n_jobs=n_jobs)

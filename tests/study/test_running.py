import json
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from dask.distributed import Client
from pandas.testing import assert_frame_equal

import bayespsy as bp
from tests.study.means import analyse, analyse_or_die_once, generate

ROOT = Path(__file__).parents[2]
SETTINGS = {"conditions": {"n": [5, 20], "mean": [0, 0.5]}, "replications": 8, "seed": 1}


def run(analyse=analyse, **changes):
    return bp.run_study(generate, analyse, **SETTINGS | changes).replications


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=True, host="127.0.0.1", silence_logs=50, **options) as client:
        yield client


def test_one_process_two_and_a_cluster_agree(client):
    def defined_here(y):
        return analyse(y) | {"process": os.getpid()}

    tables = [run(defined_here, **where) for where in ({}, {"n_jobs": 2}, {"client": client})]
    for other in tables[1:]:
        assert_frame_equal(
            other.query("name == 'z'"), tables[0].query("name == 'z'"), check_exact=True
        )
        assert os.getpid() not in other.query("name == 'process'")["estimate"].tolist()


def test_resampling_goes_through_the_same_workers(client):
    fit = bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:300, 15:21]).fit()
    alone = fit.bootstrap(60, seed=1)
    assert alone.equals(fit.bootstrap(60, seed=1, n_jobs=2))
    assert alone.equals(fit.bootstrap(60, seed=1, client=client))


def test_workers_use_one_blas_thread(monkeypatch):
    def threads(y):
        from threadpoolctl import threadpool_info

        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert set(run(threads, n_jobs=2)["estimate"]) == {1}


@pytest.mark.parametrize("where", ["joblib", "dask"])
def test_a_killed_worker_loses_nothing(where, client, tmp_path):
    options = {"n_jobs": 2} if where == "joblib" else {"client": client}
    rows = run(partial(analyse_or_die_once, tmp_path / "died"), **options)
    assert (tmp_path / "died").exists()
    assert_frame_equal(rows, run())


def test_a_replication_that_always_kills_its_worker_is_recorded():
    small = {"conditions": {"n": [1]}, "replications": 6}
    expected = run(**small)
    largest = expected["estimate"].max()

    def deadly(y):
        return os._exit(1) if y[0] == largest else analyse(y)

    rows = run(deadly, n_jobs=2, **small)
    died = rows["error"].notna()
    assert died.tolist() == (expected["estimate"] == largest).tolist()
    assert rows["estimate"][~died].equals(expected["estimate"][~died])


def test_more_levels_and_replications_leave_the_earlier_ones_unchanged():
    more = run(conditions={"mean": [0.5, 1, 0.0], "n": np.array([20, 7, 5])}, replications=11)
    both = run().merge(more, on=["n", "mean", "replication"])
    assert len(both) == 32 and both["estimate_x"].equals(both["estimate_y"].rename("estimate_x"))
    assert more["estimate"].is_unique and not run(seed=2)["estimate"].isin(more["estimate"]).any()


def test_unseeded_calls_inside_a_replication_follow_the_studys_seed():
    fit = bp.IRT(bp.datasets.load("neat_2pl_p").iloc[:300, 15:21]).fit()
    options = {"conditions": {"n": [2]}, "replications": 3}
    first, second = (run(lambda y: fit.bootstrap(2).iloc[0, 0], **options) for _ in range(2))
    assert first.equals(second) and first["estimate"].is_unique


def test_a_killed_run_resumes_without_loss_or_duplicates(tmp_path):
    path = tmp_path / "study.jsonl"
    script = f"""
import os, signal, bayespsy as bp
from tests.study.means import analyse, generate
calls = []
def doomed(y):
    calls.append(1)
    return os.kill(os.getpid(), signal.SIGKILL) if len(calls) == 14 else analyse(y)
bp.run_study(generate, doomed, path={str(path)!r}, **{SETTINGS!r})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == -signal.SIGKILL
    assert sum(line.startswith("[") for line in path.read_text().splitlines()) == 13
    path.write_bytes(path.read_bytes()[:-9])
    assert_frame_equal(run(path=path, accept_changes=True), run(), check_exact=True)
    keys = [tuple(json.loads(line)[:2]) for line in path.read_text().splitlines()[1:]]
    assert len(keys) == len(set(keys)) == 32


def test_what_is_stored_is_not_run_again(tmp_path):
    log = str(tmp_path / "calls")

    def counted(y):
        with Path(log).open("a") as file:
            file.write("x")
        return analyse(y)

    first = run(counted, path=tmp_path, seed=None)
    more = run(counted, path=tmp_path, seed=None, replications=10)
    assert len(Path(log).read_text()) == 40
    assert_frame_equal(more.query("replication < 8").reset_index(drop=True), first)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"level": 0.9},
        {"replications": 3},
        {"conditions": {"n": [5, 30], "mean": [0, 0.5]}},
        {"analyse": lambda y: analyse(2 * y)},
    ],
)
def test_resuming_with_other_settings_is_refused(change, tmp_path):
    run(path=tmp_path / "study")
    before = (tmp_path / "study").read_bytes()
    with pytest.raises(bp.ModelError, match="other settings"):
        run(path=tmp_path / "study", **change)
    assert (tmp_path / "study").read_bytes() == before


def test_a_changed_value_that_the_functions_refer_to_is_noticed(tmp_path):
    settings = {"shift": 0}

    def shifted(y):
        return analyse(y + settings["shift"])

    run(shifted, path=tmp_path)
    settings["shift"] = 1
    with pytest.raises(bp.ModelError, match="other results"):
        run(shifted, path=tmp_path)


def test_a_foreign_file_is_left_alone(tmp_path):
    (tmp_path / "data.csv").write_text("a,b\n1,2\n")
    with pytest.raises(bp.DataError, match="other than a study"):
        run(path=tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == "a,b\n1,2\n"


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_leaves_no_worker_running(tmp_path):
    parent = os.getpid()

    def stuck(y):
        (tmp_path / str(os.getpid())).touch()
        try:
            (tmp_path / "signalled").mkdir()
            os.kill(parent, signal.SIGINT)
        finally:
            time.sleep(60)
            (tmp_path / "outlasted").mkdir(exist_ok=True)

    with pytest.raises(KeyboardInterrupt):
        run(stuck, n_jobs=2, conditions={"n": [5], "mean": [0]}, replications=4)
    workers = [int(file.name) for file in tmp_path.iterdir() if file.is_file()]
    assert workers
    assert not (tmp_path / "outlasted").exists()
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"conditions": {"size": [5]}}, "Cannot call generate"),
        ({"conditions": {"n": [5, 5.0]}}, "twice"),
        ({"conditions": {"n": []}}, "no levels"),
        ({"conditions": {"n": [object()]}}, "lasting name"),
        ({"conditions": [5]}, "must map"),
        ({"replications": 0}, "replications"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_jobs": np.array([1, 2])}, "n_jobs must be a whole number"),
        ({"accept_changes": "no"}, "accept_changes"),
        ({"client": "local"}, "Client"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(bp.ModelError, match=message):
        run(**change)

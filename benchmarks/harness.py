"""Time our fits beside a peer's in one run, after checking that the answers agree.

A module of this folder lists its rows in ``ROWS``: functions without arguments that each return
a `Row`, or several. ``BASELINE`` may name another checkout, such as an earlier release's, that some
rows are measured against.
"""

import multiprocessing
import os
import pickle
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parents[1]
BASELINE = Path(os.environ["BASELINE"]).resolve() if os.environ.get("BASELINE") else None

#: The library comes from the working directory, and then the benchmarks from this checkout.
_SIZED = f"""
import pickle, sys, bayespsy
sys.path.insert(0, {str(HERE)!r})
from benchmarks.harness import measure_cpu
job, size = pickle.load(sys.stdin.buffer)
pickle.dump(measure_cpu(job(size)), sys.stdout.buffer)
"""


@dataclass(frozen=True)
class Run:
    """The shortest time of a workload, its answer, and the most memory that it allocated."""

    seconds: float
    answer: Any = None
    megabytes: float | None = None


@dataclass(frozen=True)
class Row:
    """One line of the report. ``met`` is None if the peer is absent."""

    workload: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool | None


def measure(
    work: Callable[[], Any],
    *,
    budget: float = 3.0,
    memory: bool = True,
    clock: Callable[[], float] = time.perf_counter,
) -> Run:
    """Repeat ``work`` for about ``budget`` seconds; then trace its allocations in one more run."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 50:
        start = clock()
        answer = work()
        times.append(clock() - start)
    if not memory:
        return Run(min(times), answer)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Run(min(times), answer, peak / 1e6)


def measure_cpu(work: Callable[[], Any]) -> Run:
    """A brief `measure` in CPU seconds, without the answer."""
    return replace(measure(work, budget=2, clock=time.process_time), answer=None)


def run_python(code: str, checkout: Path, given: bytes = b"", **variables: str) -> bytes:
    """What this code prints in a new interpreter that has the library of ``checkout``."""
    environment = os.environ | variables | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, input=given, cwd=checkout, env=environment)


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A module-level function's result in a new interpreter, and that process's peak megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


@cache
def has_r(*packages: str) -> bool:
    """Whether R and these packages are installed."""
    code = ";".join(f"library({package})" for package in packages)
    command = ["Rscript", "-e", code]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def measure_r(
    packages: list[str], code: str, *, repeats: int = 1, **frames: pd.DataFrame
) -> Run | None:
    """Time R code whose value is a numeric vector; None if a package is absent.

    The frames are there under their names. Starting R and reading them are not timed.
    """
    if not has_r(*packages):
        return None
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"suppressMessages(library({package}))" for package in packages]
        for name, frame in frames.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
            lines.append(f'{name} <- read.csv("{name}.csv")')
        lines += [
            f"work <- function() {{\n{code}\n}}",
            f"times <- numeric({repeats})",
            "for (i in seq_along(times)) times[i] <- system.time(answer <- work())[['elapsed']]",
            "writeLines(sprintf('%.17g', c(min(times), unlist(answer))), 'answer.txt')",
        ]
        Path(folder, "work.R").write_text("\n".join(lines))
        subprocess.run(["Rscript", "work.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        values = np.loadtxt(Path(folder, "answer.txt"), ndmin=1)
    return Run(values[0], values[1:])


def versus(
    workload: str, ours: Run, peer_name: str, peer: Run | None, at_least: float, *, atol: float
) -> Row:
    """A row that compares times. It raises unless the answers agree within ``atol``."""
    target = f"{at_least:g}× or more"
    if peer is None:
        return Row(workload, describe(ours), f"{peer_name}: absent", "", target, None)
    np.testing.assert_allclose(ours.answer, peer.answer, rtol=0, atol=atol, err_msg=workload)
    ratio = peer.seconds / ours.seconds
    peer_text = f"{peer_name}: {describe(peer)}"
    return Row(workload, describe(ours), peer_text, f"{ratio:.3g}×", target, ratio >= at_least)


def at_most(
    workload: str, value: float, limit: float, unit: str, detail: str = "", beside: str = ""
) -> Row:
    """A row for a figure of our own that has a ceiling."""
    return Row(
        workload, detail, beside, f"{value:.3g}{unit}", f"{limit:g}{unit} or less", value <= limit
    )


def growth(workload: str, small: Run, large: Run) -> list[Row]:
    """Rows for the time and the memory that ten times the data take."""
    detail = f"{describe(small)}; {describe(large)}"
    return [
        at_most(f"{workload}: time", large.seconds / small.seconds, 12, "×", detail),
        at_most(f"{workload}: memory", large.megabytes / small.megabytes, 12, "×", detail),
    ]


def tenfold(workload: str, job: Callable[[int], Callable[[], Any]], size: int) -> list[Row]:
    """Rows for the CPU time and the memory of ten times the usual ``size``, over the usual.

    ``job(size)`` makes the data, and returns the work to measure. It is a module-level function,
    or a partial of one. The usual size runs in ``BASELINE``, if there is one.
    """
    usual, large = (
        pickle.loads(run_python(_SIZED, checkout, pickle.dumps((job, n))))
        for checkout, n in ((BASELINE or HERE, size), (HERE, 10 * size))
    )
    detail = describe(large), f"{'baseline, ' if BASELINE else ''}usual size: {describe(usual)}"
    ratios = {"time": large.seconds / usual.seconds, "memory": large.megabytes / usual.megabytes}
    return [at_most(f"{workload}: {name}", x, 15, "×", *detail) for name, x in ratios.items()]


def dense_part(
    workload: str, part: Callable[[], Any], operation: str, bare: Callable[[], Any]
) -> Row:
    """A row for a part that must outgrow the job, over the bare matrix operation that it needs."""
    ours, least = measure_cpu(part), measure_cpu(bare)
    detail = describe(ours), f"{operation}: {describe(least)}"
    return at_most(workload, ours.seconds / least.seconds, 3, "×", *detail)


def describe(run: Run) -> str:
    memory = "" if run.megabytes is None else f", {run.megabytes:,.0f} MB"
    return f"{run.seconds:.3g} s{memory}"


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():
        # Linux's ru_maxrss starts from the parent's; this figure is the new process's own.
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

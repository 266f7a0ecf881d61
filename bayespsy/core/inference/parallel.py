"""Run tasks in this process, in joblib's workers or on a Dask cluster, with the same results."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from typing import Any

from bayespsy.core.errors import ModelError
from bayespsy.core.inference.threads import limited_threads
from bayespsy.core.inputs.options import whole_number
from bayespsy.core.progress import progress_bar, unwatched

Finished = Generator[tuple[int, Any], None, None]


@dataclass(frozen=True)
class WorkerDied:
    """Stands for the result of a task that killed its worker each time that it was tried."""


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    description: str,
    *,
    n_jobs: int = 1,
    client: Any = None,
    progress: bool | None = None,
) -> list[Any]:
    """``[function(task) for task in tasks]``, in parallel and with a progress bar.

    How the work is cut into tasks, and each task's seed, must not depend on ``n_jobs``.
    """
    results: list[Any] = [None] * len(tasks)
    finished = as_finished(function, tasks, n_jobs, client)
    with progress_bar(description, len(tasks), progress) as advance, closing(finished):
        for number, result in finished:
            if isinstance(result, WorkerDied):
                raise ModelError(
                    "A worker died again and again, perhaps for want of memory. Use fewer workers."
                )
            results[number] = result
            advance(1)
    return results


def as_finished(
    function: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None, client: Any
) -> Finished:
    """Yield each task's number and result as it ends. Closing this stops the workers' tasks.

    A task whose worker is killed is tried again, and gives `WorkerDied` if that keeps happening.
    """
    workers = count_workers(n_jobs, client)
    if client is not None:
        return _on_dask(function, tasks, client)
    if workers > 1 and len(tasks) > 1:
        return _on_joblib(function, tasks, workers)
    return ((number, _call(function, task)) for number, task in enumerate(tasks))


def count_workers(n_jobs: int | None, client: Any) -> int:
    """How many tasks run at once. As in joblib, ``n_jobs=-1`` means one for each core."""
    if client is not None:
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise ModelError(f"client must be a dask.distributed.Client, not {client!r}.")
        return max(1, sum(client.nthreads().values()))
    if n_jobs is None or (isinstance(n_jobs, Real) and n_jobs == 1):
        return 1
    if whole_number(n_jobs, "n_jobs", -(os.cpu_count() or 1)) == 0:
        raise ModelError("n_jobs cannot be 0. Give a number of workers, or -1 for one a core.")
    import joblib

    return int(joblib.effective_n_jobs(int(n_jobs)))


def _call(function: Callable[[Any], Any], task: Any) -> Any:
    # One BLAS thread everywhere: workers share the cores, and sums come out the same to the bit.
    with limited_threads(), unwatched():
        return function(task)


def _numbered_call(function: Callable[[Any], Any], number: int, task: Any) -> tuple[int, Any]:
    return number, _call(function, task)


def _on_joblib(function: Callable[[Any], Any], tasks: Sequence[Any], workers: int) -> Finished:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    waiting = dict(enumerate(tasks))

    def attempt(numbers: list[int]) -> Generator[tuple[int, Any], None, bool]:
        try:
            with closing(_joblib_batch(function, {n: tasks[n] for n in numbers}, workers)) as batch:
                for number, result in batch:
                    del waiting[number]
                    yield number, result
        except TerminatedWorkerError:
            return False
        return True

    while waiting and not (yield from attempt(list(waiting))):
        # One death ends the whole pool. The tasks that may have been running are tried alone.
        for suspect in list(waiting)[: 2 * workers]:
            if not (yield from attempt([suspect])) and not (yield from attempt([suspect])):
                del waiting[suspect]
                yield suspect, WorkerDied()


def _joblib_batch(function: Callable[[Any], Any], tasks: dict[int, Any], workers: int) -> Finished:
    from joblib import Parallel, delayed, parallel_config

    watch = {"initializer": _end_with_parent, "initargs": (os.getpid(),)}
    with parallel_config("loky", inner_max_num_threads=1, **watch):
        pool = Parallel(workers, return_as="generator_unordered")
        results = pool(delayed(_numbered_call)(function, *pair) for pair in tasks.items())
    try:
        for result in results:  # noqa: UP028  (so that closing is ours to do, quietly)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):
            results.close()


def _end_with_parent(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches for that itself."""

    def watch() -> None:
        if sys.platform == "win32":
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, name="end with parent", daemon=True).start()


def _on_dask(function: Callable[[Any], Any], tasks: Sequence[Any], client: Any) -> Finished:
    from dask.distributed import KilledWorker, as_completed

    # A task of its own sends the function once, and can be run again if its worker is lost.
    shared = client.submit(_Carrier(function), pure=False)
    carriers = [_Carrier(task) for task in tasks]
    futures = client.map(_carried_call, carriers, function=shared, pure=False)
    numbers = {future.key: number for number, future in enumerate(futures)}
    try:
        for future in as_completed(futures):
            try:
                yield numbers[future.key], future.result()
            except KilledWorker:
                yield numbers[future.key], WorkerDied()
            future.release()
    finally:
        client.cancel([*futures, shared])


class _Carrier:
    """Hides a value from Dask, which would look inside lists and tuples for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> "_Carrier":
        return self


def _carried_call(task: _Carrier, function: _Carrier) -> Any:
    return _call(function.value, task.value)

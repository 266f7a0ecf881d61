"""Progress displays, on standard error or in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

#: Work that ends sooner than this, in seconds, shows no bar unless one was asked for.
PATIENCE = 1.0

_inside_task = ContextVar("inside_task", default=False)


@contextmanager
def unwatched() -> Iterator[None]:
    """Inside a task of something larger, which has its own bar, show progress only if asked."""
    token = _inside_task.set(True)
    try:
        yield
    finally:
        _inside_task.reset(token)


def is_watched(progress: bool | None) -> bool:
    """Whether to show progress. None means: in a terminal or a notebook."""
    if progress is not None or _inside_task.get():
        return bool(progress)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(
    description: str, total: int | None, progress: bool | None = None, *, patient: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount of work that has been done.

    Work that cannot call it for a while is not ``patient``, and shows its bar at once.
    """
    wait = PATIENCE if patient and not progress else 0
    due, done = time.monotonic() + wait if is_watched(progress) else None, 0
    show: Callable[[int], None] | None = None

    def advance(amount: int) -> None:
        nonlocal done, show
        done += amount
        if show is None and due is not None and time.monotonic() >= due:
            show = stack.enter_context(_bar(description, total))
        if show is not None:
            show(done)

    with ExitStack() as stack:
        advance(0)
        yield advance


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    from rich import progress as bars
    from rich.console import Console

    # In a notebook rich needs ipywidgets; a bar redrawn on the stream needs nothing.
    notebook = "ipykernel" in sys.modules
    console = Console(stderr=not notebook, force_jupyter=False, force_terminal=notebook or None)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        *([bars.MofNCompleteColumn()] if total else []),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(
        *columns, console=console, redirect_stdout=False, redirect_stderr=False
    ) as display:
        task = display.add_task(description, total=total)
        yield lambda done: display.update(task, completed=done)

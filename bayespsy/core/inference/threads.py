"""Keep BLAS to one thread where more do not pay.

On a busy machine, threads that wait for each other make small matrix products many times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

#: Threads pay for square matrices with more parameters than this. They do not for long data,
#: which are worked through in blocks.
MANY = 500


@contextmanager
def limited_threads(parameters: int = 0) -> Iterator[None]:
    """Run with one BLAS thread, unless a model has very many ``parameters``."""
    if parameters > MANY:
        yield
    else:
        with _controller().limit(limits=1, user_api="blas"):
            yield


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()

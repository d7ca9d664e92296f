"""Keeps BLAS on one thread during many small calls.

NumPy and SciPy each bring a BLAS whose idle threads spin. Code that alternates between the
two, on matrices of modest size, runs several times faster with those threads off.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

_UNTHREADED = 30  # columns, up to which OpenBLAS starts no threads anyway
_owner = threading.Lock()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def serial_blas(n: float = math.inf) -> AbstractContextManager[None]:
    """A context for work on matrices of about n columns. Setting the limit takes 30 µs."""
    return _limited() if n > _UNTHREADED else nullcontext()


@contextmanager
def _limited() -> Iterator[None]:
    """One thread at a time sets the limit, and the same one lifts it.

    The limit may be the process's or the thread's, and threadpoolctl ignores a second thread.
    """
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1):
            yield
    finally:
        _owner.release()

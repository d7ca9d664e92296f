"""Keeps BLAS on one thread during many small calls.

NumPy and SciPy each bring a BLAS whose idle threads spin. Code that alternates between the
two, on matrices of modest size, runs several times faster with those threads off.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_owner = threading.Lock()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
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

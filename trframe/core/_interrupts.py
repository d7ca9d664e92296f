"""How a time limit and Ctrl-C reach work that knows nothing of the run."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ._backend import Backend
from ._result import Status, Stop

_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)
_thread = threading.local()  # the user's functions run in the caller's context, and not in ours
_GRACE = 0.2  # seconds for the multipliers of a run that was cut short; they may take a projection


class Deadline:
    """The time limit, which the runs on a strategy's subproblems share."""

    def __init__(self, seconds: float, backend: Backend) -> None:
        self.time, self.backend = time.monotonic() + seconds, backend

    def check(self) -> None:
        if self.time < math.inf and self.backend.largest(time.monotonic() > self.time):
            raise Stop(Status.TIME_LIMIT)

    def allow_grace(self) -> None:
        self.time = time.monotonic() + _GRACE


def check_time() -> None:
    """For long inner loops: raises `Stop` if the run that they work for is out of time."""
    if check := _check.get():
        check()


@contextmanager
def running(check: Callable[[], None]) -> Iterator[bool]:
    """Makes `check_time` call `check`. Yields whether another run in this thread waits for it."""
    token, depth = _check.set(check), getattr(_thread, "depth", 0)
    _thread.depth = depth + 1
    try:
        yield depth > 0
    finally:
        _thread.depth = depth
        _check.reset(token)


@contextmanager
def deferred_interrupts() -> Iterator[list[int]]:
    """Ctrl-C only adds to the list, where an exception at just any moment would do harm.

    Only the main thread gets signals, and a handler of the user's is left alone.
    """
    seen: list[int] = []
    is_ours = threading.current_thread() is threading.main_thread()
    if not (is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield seen
        return
    signal.signal(signal.SIGINT, lambda number, frame: seen.append(number))
    try:
        yield seen
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)

"""How a time limit and Ctrl-C reach work that knows nothing of the run."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ._backend import Backend
from ._result import Status, Stop

_objective: ContextVar[Any] = ContextVar("objective", default=None)  # of the present run
_thread = threading.local()  # the user's functions run in the caller's context, and not in ours
_GRACE = 0.2  # seconds for the multipliers of a run that was cut short; they may take a projection


class Deadline:
    """The time limit, which the runs on a strategy's subproblems share."""

    has_compiled = False
    """Whether the run has had to wait for numba's compiler."""
    is_over = False
    """Whether the result is being made, which cannot do without its kernels."""

    def __init__(self, seconds: float, backend: Backend, is_shown: bool = False) -> None:
        self.time, self.backend, self._is_shown = time.monotonic() + seconds, backend, is_shown

    @property
    def may_cut_short(self) -> bool:
        """Whether a wait for the compiler may end at the limit, without asking other processes."""
        return self.time < math.inf and "host" in self.backend.provides and not self.is_over

    def note_compilation(self) -> None:
        if self._is_shown and not self.has_compiled:
            print("Compiling kernels, which takes some seconds on the first run.", flush=True)
        self.has_compiled = True

    def check(self) -> None:
        if self.time < math.inf and self.backend.largest(time.monotonic() > self.time):
            raise Stop(Status.TIME_LIMIT)

    def allow_grace(self) -> None:
        self.time = time.monotonic() + _GRACE


def check_time() -> None:
    """For long inner loops: raises `Stop` if the run that they work for is out of time."""
    if objective := _objective.get():
        objective.check_time()


def present_deadline() -> Deadline | None:
    return (objective := _objective.get()) and objective.deadline


@contextmanager
def running(objective: Any) -> Iterator[bool]:
    """Makes `check_time` ask this run. Yields whether another run in this thread waits for it."""
    token, depth = _objective.set(objective), getattr(_thread, "depth", 0)
    _thread.depth = depth + 1
    try:
        yield depth > 0
    finally:
        _thread.depth = depth
        _objective.reset(token)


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

"""How a time limit and Ctrl-C reach work that knows nothing of the run."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


def check_time() -> None:
    """For long inner loops: raises `Stop` if the run that they work for is out of time."""
    if check := _check.get():
        check()


@contextmanager
def checked_by(check: Callable[[], None]) -> Iterator[None]:
    token = _check.set(check)
    try:
        yield
    finally:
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


def is_nested() -> bool:
    """Whether another optimiser, ours or SciPy's, waits for the present run.

    It would take the result of an interrupted run for an answer, and go on.
    """
    runs = 0
    frame: FrameType | None = sys._getframe()
    while frame:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith("scipy.optimize"):
            return True
        runs += module == "trframe.api._run" and frame.f_code.co_name == "run"
        frame = frame.f_back
    return runs > 1

"""How kernels are compiled. Importing this loads numba, so it waits until they are needed."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Any

import numba
from numba import njit
from numba.core import event

from ...core._interrupts import present_deadline

_ALWAYS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_REORDERED = {"fastmath": {"reassoc", "contract"}}
_KNOWN = [(0, minor) for minor in range(61, 69)]  # this relies on a private method of its cache
_POLL = 0.02  # seconds between two looks at the clock
_thread = threading.local()


def _compile(**options: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        try:
            kernel = njit(cache=True, **_ALWAYS, **options)(function)
        except RuntimeError:  # no folder for the cache is writable
            kernel = njit(**_ALWAYS, **options)(function)
        if hasattr(kernel, "compile"):  # NUMBA_DISABLE_JIT leaves a plain function
            kernel.compile = partial(_within_limit, kernel.compile)
            if options.get("_nrt") is False and numba.version_info.short in _KNOWN:
                _load_without_compiler(kernel._cache)
        return kernel

    return decorate


exact = _compile()
summing = _compile(**_REORDERED)
"""Sums may be reordered, which vectorises them. NaN and infinity keep their meaning."""
in_place = _compile(_nrt=False)
summing_in_place = _compile(_nrt=False, **_REORDERED)
"""These two cannot make arrays. They count no references, and so compile faster."""
part = njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_ALWAYS, **_REORDERED)
"""For a function that only kernels of the last kind call."""


def _load_without_compiler(cache: Any) -> None:
    """numba sets its whole compiler up before it reads its cache, which takes half a second.

    A kernel that makes no arrays needs none of that.
    """

    def load(signature: Any, context: Any) -> Any:
        with suppress(OSError):
            return cache._load_overload(signature, context)

    if hasattr(cache, "_load_overload"):
        cache.load_overload = load


def _within_limit(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """The compiler cannot be stopped. So under a time limit it gets a thread of its own.

    If the run ends first, that thread still finishes the kernel and puts it in the cache.
    """
    deadline = present_deadline()
    if deadline is None or not deadline.may_cut_short or hasattr(_thread, "is_compiler"):
        return compile_for(signature)
    pool = ThreadPoolExecutor(1, "trframe-compiler", setattr, (_thread, "is_compiler", True))
    try:
        compiled = pool.submit(copy_context().run, compile_for, signature)
    except RuntimeError:  # the main thread has ended, and Python has shut every pool down
        return compile_for(signature)
    pool.shutdown(wait=False)
    while not wait([compiled], _POLL).done:
        if deadline.has_compiled:  # loading from the cache is not cut short
            deadline.check()
    return compiled.result()


class _Notice(event.Listener):
    """numba announces a compilation only if its cache lacks the kernel."""

    def on_start(self, happening: Any) -> None:
        is_ours = str(happening.data["dispatcher"].py_func.__module__).startswith("trframe.")
        if is_ours and (deadline := present_deadline()):
            deadline.note_compilation()

    def on_end(self, happening: Any) -> None:
        """Nothing is left to do."""


event.register("numba:compile", _Notice())

"""How kernels are compiled. Importing this loads numba, so it waits until they are needed."""

from collections.abc import Callable
from typing import Any

from numba import njit


def _compile(**options: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder for the cache is writable
            return njit(nogil=True, **options)(function)

    return decorate


exact = _compile(error_model="numpy")
summing = _compile(error_model="numpy", fastmath={"reassoc", "contract"})
"""Sums may be reordered, which vectorises them. NaN and infinity keep their meaning."""

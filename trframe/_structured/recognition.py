"""Tells a structured argument from a plain vector."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import is_complex
from .containers import opened
from .structure import Structure


class NoNames(ValueError):
    """Bounds by name have met a plain vector."""

    def __init__(self, text: str = "bounds is a dict, so the start must be one too.") -> None:
        super().__init__(text)


def structure_of(given: Any, argument: str = "x0", method: Any = None) -> Structure | None:
    """Return None for whatever converts to real numbers with at most one long axis.

    A matrix of parameters `p` needs no structure either. Nor does a vector of a third party's
    backend, which may be an object of any kind.
    """
    if type(given) is np.ndarray and given.ndim == 1 and given.dtype.kind != "c":
        return None
    backend = getattr(method, "_given", {}).get("backend")
    if backend is not None and "arrays" not in backend.provides:
        return None
    if "torch" in sys.modules and isinstance(given, sys.modules["torch"].nn.Module):
        from .module import ModuleStructure

        return ModuleStructure(given, argument)
    is_parameter = argument == "p"
    if _is_plain(given, is_parameter):
        return None
    return Structure(given, argument, keeps_tensors=not is_parameter)


def _is_plain(given: Any, allows_matrix: bool) -> bool:
    if not hasattr(given, "shape"):
        if isinstance(given, Mapping) and not hasattr(given, "__array__"):
            return False
        try:
            array = np.asarray(given)
        except (TypeError, ValueError, RuntimeError):
            return not opened(given)
        if array.dtype.kind == "O":
            return not any(opened(one) for one in (array.flat if array.ndim else [given]))
        given = array
    is_matrix = math.prod(given.shape) > max(given.shape, default=1)
    return not (is_complex(given) or (is_matrix and not allows_matrix))


def wants_fields(error: Exception, given: Any) -> bool:
    """Whether the error shows that a named tuple of numbers, which is a vector, needs its names."""
    fields = getattr(given, "_fields", ())
    return bool(fields) if isinstance(error, NoNames) else getattr(error, "name", "") in fields

"""Which backend suits a vector."""

import sys
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..core import Component
from ._array import ArrayBackend
from ._cupy import CupyBackend
from ._numba import NumbaBackend
from ._numpy import NumpyBackend

# From here on, a typical run saves more than the second that loading numba takes.
_NUMBA_FROM = 500_000
_NUMPY = NumpyBackend()


@dataclass(frozen=True)
class AutoBackend(Component):
    """Follows the type of x0, and takes `numba` for NumPy vectors of 500,000 entries or more."""

    kind: ClassVar[str] = "backend"
    name: ClassVar[str] = "auto"
    _is_automatic: ClassVar[bool] = True


def backend_for(x: Any, size: int = 0) -> ArrayBackend:
    if type(x) is np.ndarray and size < _NUMBA_FROM:
        return _NUMPY
    library = type(x).__module__.partition(".")[0]
    if library == "cupy":
        return CupyBackend()
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(x, torch.Tensor):
        return ArrayBackend()
    # JAX arrays cannot be written into, so they are converted as lists are.
    if hasattr(x, "__array_namespace__") and library not in ("numpy", "jax", "jaxlib"):
        return NumpyBackend() if hasattr(x, "__array_interface__") else ArrayBackend()
    return NumbaBackend() if size >= _NUMBA_FROM else NumpyBackend()

"""A matrix or an operator as a backend applies it, with rows of unit length."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._numerics.linalg.matrices import reciprocal, row_norms, scaled
from ..core import Array, LinearMap, Matrix, Vector

_PROBES = 16  # random products, which give the rows' lengths to about a fifth


class UnitRows(NamedTuple):
    scales: Array
    A: Matrix
    """The scaled matrix on the host, or None for an operator."""
    times: LinearMap
    transposed_times: LinearMap


def unit_rows(backend: Any, A: Matrix, like: Vector) -> UnitRows:
    if not isinstance(A, LinearOperator):
        scales = reciprocal(np.sqrt(backend.add_up(row_norms(A) ** 2)))
        return UnitRows(scales, A := scaled(A, scales), *backend.operator(A, like))
    times, transposed = backend.operator(A, like)
    first, *others = (times(backend.random(like, 10 + i)) ** 2 for i in range(_PROBES))
    scales = reciprocal(np.sqrt(backend.to_host(sum(others, first)) / _PROBES))
    placed = backend.upload(scales, like)
    return UnitRows(scales, None, lambda v: placed * times(v), lambda y: transposed(placed * y))

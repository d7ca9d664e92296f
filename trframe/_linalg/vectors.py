"""Level-1 BLAS on NumPy vectors, on one thread.

A call through SciPy's wrappers costs a third of a NumPy operation, and makes no temporary. Long
vectors go in pieces too short to wake OpenBLAS's threads, since NumPy and SciPy each bring a
copy of that library, and their idle threads would fight.
"""

import math

from scipy.linalg.blas import dasum, daxpy, ddot, idamax

from ..core._types import Array

_PIECE = 10_000


def dot(u: Array, v: Array) -> float:
    n = len(u)
    if 0 < n <= _PIECE:
        return ddot(u, v)
    if n > 30 * _PIECE:  # now threads repay their trouble
        return float(u.dot(v))
    return sum((ddot(u[i : i + _PIECE], v[i : i + _PIECE]) for i in range(0, n, _PIECE)), 0.0)


def add_into(total: Array, weight: float, v: Array) -> Array:
    """total += weight · v, for a contiguous `total` of doubles."""
    n = len(total)
    if 0 < n <= _PIECE:
        return daxpy(v, total, n, weight)
    for i in range(0, n, _PIECE):
        daxpy(v[i : i + _PIECE], total[i : i + _PIECE], a=weight)
    return total


def norm_inf(v: Array) -> float:
    """The largest magnitude, which is NaN if any entry is."""
    if 0 < len(v) <= _PIECE and dasum(v) < math.inf:  # idamax may overlook a NaN
        return abs(v.item(idamax(v)))
    return float(max(v.max(initial=0.0), -v.min(initial=0.0)))

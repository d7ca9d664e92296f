"""Level-1 BLAS on NumPy vectors, on one thread.

A call through SciPy's wrappers costs a third of a NumPy operation, and makes no temporary. Long
vectors go in pieces too short to wake OpenBLAS's threads, since NumPy and SciPy each bring a
copy of that library, and their idle threads would fight.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dasum, daxpy, ddot, idamax

from ...core._types import Array, Term

_PIECE = 10_000  # OpenBLAS keeps level-1 calls up to this length on one thread
_THREADED = 30 * _PIECE


def dot(u: Array, v: Array) -> float:
    n = len(u)
    if 0 < n <= _PIECE:
        return ddot(u, v)
    if n > _THREADED:  # now threads repay their trouble
        return float(u.dot(v))
    return sum([ddot(u[i : i + _PIECE], v[i : i + _PIECE]) for i in range(0, n, _PIECE)], 0.0)


def norm(v: Array) -> float:
    return math.sqrt(dot(v, v))


def add_into(total: Array, terms: Sequence[Term]) -> Array:
    """total += Σ weight · v, for a contiguous `total` of doubles."""
    n = len(total)
    if 0 < n <= _PIECE:
        for weight, v in terms:
            total = daxpy(v, total, n, weight)
        return total
    for i in range(0, n, _PIECE):
        add_into(total[i : i + _PIECE], [(weight, v[i : i + _PIECE]) for weight, v in terms])
    return total


def combine(terms: Sequence[Term], out: Array | None = None) -> Array:
    """Σ weight · v. Each piece of the sum is finished while it is in the cache."""
    weight, v = terms[0]
    if out is None and len(v) <= _PIECE:
        return add_into(v.astype(float) if weight == 1 else float(weight) * v, terms[1:])
    out = np.empty(len(v)) if out is None else out
    for i in range(0, len(v), _PIECE):
        piece = out[i : i + _PIECE]
        if weight == 1:
            piece[:] = v[i : i + _PIECE]
        else:
            np.multiply(v[i : i + _PIECE], weight, piece)
        for other, u in terms[1:]:
            daxpy(u[i : i + _PIECE], piece, len(piece), other)
    return out


def norm_inf(v: Array) -> float:
    """The largest magnitude, which is NaN if any entry is."""
    if 0 < len(v) <= _PIECE and dasum(v) < math.inf:  # idamax may overlook a NaN
        return abs(v.item(idamax(v)))
    return float(max(v.max(initial=0.0), -v.min(initial=0.0)))

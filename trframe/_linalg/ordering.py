"""The approximate minimum degree order, and the cost of a factorization in it.

qdldl contains SuiteSparse's AMD, but its Python interface gives the order only together with the
numeric factors, whose cost is the very thing to be foreseen. So the routine is called directly.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..core._types import Array, Matrix
from .ldl import tree_by_trial

HEAVY = 1e8
"""The multiplications from which one factorization, with its solves, repays loading numba."""
# AMD_INFO, AMD_NDENSE, AMD_LNZ and AMD_NMULTSUBS_LDL in amd.h.
_INFO_SIZE, _DENSE, _ENTRIES, _MULTIPLICATIONS = 20, 6, 9, 11


class Ordering(NamedTuple):
    order: Array
    multiplications: float
    entries: float
    """Without the dense rows, which AMD counts as if they filled in completely."""


@cache
def _amd() -> Any:
    import qdldl

    try:
        routine = ctypes.CDLL(qdldl.__file__).amd_l_order
    except (OSError, AttributeError):  # a build may hide it, as those for Windows do
        return None
    routine.argtypes, routine.restype = [ctypes.c_int64, *[ctypes.c_void_p] * 5], ctypes.c_int
    return routine if ctypes.sizeof(ctypes.c_long) == 8 else None


def minimum_degree(upper: Matrix) -> Ordering | None:
    """For the symmetric matrix with this upper triangle, in CSC. None if AMD is out of reach."""
    if (amd := _amd()) is None:
        return None
    n, info = upper.shape[0], np.zeros(_INFO_SIZE)
    indptr, indices = (np.ascontiguousarray(v, np.int64) for v in (upper.indptr, upper.indices))
    order = np.empty(n, np.int64)
    arrays = (v.ctypes.data for v in (indptr, indices, order))
    status = amd(n, *arrays, None, info.ctypes.data)
    entries = info.item(_ENTRIES) - n * info.item(_DENSE)
    return Ordering(order, info.item(_MULTIPLICATIONS), entries) if status >= 0 else None


def order_if_heavy(pattern: Matrix, heavy: float) -> Ordering | None:
    """The order, if a factorization in it takes `heavy` multiplications or more."""
    # qdldl orders the matrix again, so the cost is foreseen only where much could be lost:
    # where the factor would be heavy even with only half of the rows filled in.
    found = minimum_degree(pattern) if (pattern.shape[0] / 2) ** 3 / 6 > heavy else None
    return found if found and found.multiplications >= heavy else None


def foreseen_tree(pattern: Matrix) -> tuple[Array, Array, Array]:
    """The order of elimination, and in it each column's parent (or n) and count of entries."""
    if (found := order_if_heavy(pattern, HEAVY)) is None:
        return tree_by_trial(pattern)
    from .symbolic import elimination_tree

    return elimination_tree(pattern, found.order)

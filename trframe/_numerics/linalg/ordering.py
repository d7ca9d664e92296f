"""The approximate minimum degree order, and the cost of a factorization in it."""

from typing import NamedTuple

import numpy as np

from ...core import Array, Factorization, Matrix
from .ldl import LDL, OrderedLDL, tree_by_trial
from .qdldl_calls import routine

HEAVY = 1e8
"""The multiplications from which one factorization, with its solves, repays loading numba."""
_INFO_SIZE = 20  # AMD_INFO in amd.h
_DENSE = 6  # AMD_NDENSE
_ENTRIES = 9  # AMD_LNZ
_MULTIPLICATIONS = 11  # AMD_NMULTSUBS_LDL


class Ordering(NamedTuple):
    order: Array
    multiplications: float
    entries: float
    """Without the dense rows, which AMD counts as if they filled in completely."""


def minimum_degree(upper: Matrix) -> Ordering | None:
    """For the symmetric matrix with this upper triangle, in CSC. None if AMD is out of reach."""
    if (amd := routine("amd_l_order")) is None:
        return None
    n, info = upper.shape[0], np.zeros(_INFO_SIZE)
    indptr, indices = (np.ascontiguousarray(v, np.int64) for v in (upper.indptr, upper.indices))
    order = np.empty(n, np.int64)
    arrays = (v.ctypes.data for v in (indptr, indices, order))
    status = amd(n, *arrays, None, info.ctypes.data)
    entries = info.item(_ENTRIES) - n * info.item(_DENSE)
    return Ordering(order, info.item(_MULTIPLICATIONS), entries) if status >= 0 else None


def foreseen_tree(pattern: Matrix) -> tuple[Array, Array, Array]:
    """The order of elimination, and in it each column's parent (or n) and count of entries."""
    found = minimum_degree(pattern)
    if found is None or found.multiplications < HEAVY:
        factors = light_factors(pattern, found)
        return factors.tree() if isinstance(factors, OrderedLDL) else tree_by_trial(pattern)
    from .symbolic import elimination_tree

    return elimination_tree(pattern, found.order)


def light_factors(pattern: Matrix, found: Ordering | None) -> Factorization:
    return OrderedLDL(pattern, found.order) if found and routine("QDLDL_factor") else LDL(pattern)

"""Orders of elimination, and the cost of a factorization in each."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core import Array, Factorization, Matrix
from .ldl import LDL, OrderedLDL, parents_and_counts, tree_by_trial
from .matrices import largest_in_rows, reciprocal
from .patterns import inverse
from .qdldl_calls import routine

HEAVY = 1e8
"""The multiplications from which one factorization, with its solves, repays loading numba."""
_REPAYS_DISSECTION = 2000  # multiplications for each entry of the matrix, as on a mesh in space
_ROUNDS = 3  # of pairing
_STRONG = 0.1  # the least entry that pairs a row with a variable, over the row's largest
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


def best_order(
    upper: Matrix, partners: Array | None = None, most_entries: float = math.inf
) -> Ordering | None:
    """Minimum degree, or nested dissection where the work is heavy and that saves some of it.

    In a saddle-point matrix, `partners` holds for each unknown the one that it is to follow at
    once, or its own index. A row's pivot is then more than its regularisation. No effort is spent
    on a factor of more than `most_entries`.
    """
    can_count, groups, graph = routine("QDLDL_etree"), np.arange(upper.shape[0]), upper
    if can_count and partners is not None:
        groups = (np.cumsum(partners == groups) - 1)[partners]
        i, j = groups[upper.indices], groups.repeat(np.diff(upper.indptr))
        graph = sparse.csc_array((np.ones(len(i)), (np.minimum(i, j), np.maximum(i, j))))
    if (found := minimum_degree(graph)) is None or not can_count:
        return found

    def expanded(order: Array) -> Array:
        return np.argsort(inverse(order)[groups], kind="stable")

    if found.entries > most_entries:
        return found._replace(order=expanded(found.order))
    found = found if graph is upper else _counted(upper, expanded(found.order))
    if found.multiplications > _REPAYS_DISSECTION * upper.nnz + HEAVY:
        from .dissection import dissection_order

        joined = sparse.csr_array((np.ones(graph.nnz), graph.indices, graph.indptr), graph.shape)
        other = _counted(upper, expanded(dissection_order(joined + joined.T)))
        found = min(found, other, key=lambda one: one.multiplications)
    return found


def _counted(upper: Matrix, order: Array) -> Ordering:
    counts = parents_and_counts(upper, order)[1].astype(float)  # type: ignore[index]
    return Ordering(order, counts @ counts / 2, counts.sum())


def partners_of_rows(J: Matrix, is_equality: Array, may_lead: Array) -> Array:
    """`partners` for [[H, Jᵀ], [J, 0]]: each equality follows a variable that `may_lead`.

    In each round, the rows that are left ask for their largest entry among the variables that are
    left, and each variable takes the row in which it is largest.
    """
    (m, n), entries = J.shape, sparse.coo_array(J)
    sizes, partners = np.abs(entries.data), np.arange(n + m)
    sizes = sizes * reciprocal(largest_in_rows(J))[entries.row]
    order = np.flatnonzero(is_equality[entries.row] & may_lead[entries.col] & (sizes >= _STRONG))
    order = order[np.argsort(-sizes[order], kind="stable")]
    rows, columns, is_taken = entries.row[order], entries.col[order], np.zeros(n + m, bool)
    for _ in range(_ROUNDS):
        asked = np.sort(np.unique(rows, return_index=True)[1])
        chosen = asked[np.unique(columns[asked], return_index=True)[1]]
        partners[n + rows[chosen]] = columns[chosen]
        is_taken[n + rows[chosen]] = is_taken[columns[chosen]] = True
        is_left = ~(is_taken[n + rows] | is_taken[columns])
        rows, columns = rows[is_left], columns[is_left]
    return partners


def foreseen_tree(pattern: Matrix) -> tuple[Array, Array, Array]:
    """The order of elimination, and in it each column's parent (or n) and count of entries."""
    found = minimum_degree(pattern)
    if found is None or found.multiplications < HEAVY:
        if found and (tree := parents_and_counts(pattern, found.order)):
            return found.order, *tree
        return tree_by_trial(pattern)
    from .symbolic import elimination_tree

    return elimination_tree(pattern, found.order)


def light_factors(pattern: Matrix, found: Ordering | None) -> Factorization:
    return OrderedLDL(pattern, found.order) if found and routine("QDLDL_factor") else LDL(pattern)

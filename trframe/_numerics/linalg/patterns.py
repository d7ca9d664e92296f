"""Symmetric matrices in the form that linear solvers take: an upper triangle, by columns."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrttp

from ...core import Array, Matrix

_SMALL = 150  # up to this size, a dense factorization costs less than an ordering does
_FULL = 0.15  # from this share of nonzeros, the factor is dense in any order


def is_dense(size: int, entries: float) -> bool:
    """Whether dense algebra suits a symmetric matrix with so many nonzeros in all."""
    return size <= _SMALL or entries > _FULL * size * size


def upper_triangle(K: Matrix, shift: float = 0.0) -> Matrix:
    """Return the upper triangle of K + shift·I for a sparse K, as CSC with sorted indices."""
    K = K if K.format in ("csr", "csc") else K.tocsr()
    n = K.shape[0]
    major = np.repeat(np.arange(n, dtype=K.indices.dtype), np.diff(K.indptr))
    keep = np.flatnonzero(K.indices > major)
    # Each row gets its diagonal entry first, whether or not it was stored.
    starts = np.zeros(n + 1, K.indices.dtype)
    np.cumsum(np.bincount(major[keep], minlength=n) + 1, out=starts[1:])
    data, indices = np.empty(starts[-1]), np.empty(starts[-1], starts.dtype)
    places = np.arange(1, len(keep) + 1) + major[keep]
    data[places], indices[places] = K.data[keep], K.indices[keep]
    data[starts[:-1]], indices[starts[:-1]] = K.diagonal() + shift, np.arange(n)
    return sparse.csr_array((data, indices, starts), shape=K.shape).tocsc()


def full_pattern(n: int) -> Matrix:
    """The pattern of a dense matrix, whose values `packed` gives."""
    return _small_pattern(n) if n <= _SMALL else _small_pattern.__wrapped__(n)


@lru_cache(_SMALL)
def _small_pattern(n: int) -> Matrix:
    starts = np.append(0, np.cumsum(np.arange(1, n + 1)))
    rows = np.arange(starts[-1]) - np.repeat(starts[:-1], np.arange(1, n + 1))
    return sparse.csc_array((np.broadcast_to(1.0, len(rows)), rows, starts), shape=(n, n))


def packed(K: Array) -> Array:
    """The upper triangle of a dense matrix, column after column."""
    return dtrttp(K)[0]


class Triangle(NamedTuple):
    """One triangle of a reordered matrix, by columns, which are not sorted."""

    indptr: Array
    indices: Array
    places: Array
    """Where each entry stands in the data of the original."""


def reordered(upper: Matrix, order: Array, lower: bool = False) -> Triangle:
    position = inverse(order)
    i, j = position.take(upper.indices), position.repeat(np.diff(upper.indptr))
    rows, columns = (np.maximum(i, j), np.minimum(i, j))[:: 1 if lower else -1]
    # SciPy's change of format is a counting sort.
    by_entries = rows, columns, np.arange(len(i) + 1)
    found = sparse.csr_array(by_entries, (len(i), len(order))).tocsc()
    return Triangle(*(v.astype(np.int64) for v in (found.indptr, found.data, found.indices)))


def inverse(order: Array) -> Array:
    position = np.empty(len(order), np.intp)
    position[order] = np.arange(len(order))
    return position


def whole(pattern: Matrix, values: Array) -> Matrix:
    """Both triangles, as CSR."""
    upper = sparse.csc_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)
    return sparse.csr_array(upper.T + sparse.triu(upper, 1))


def ranges(starts: Array, lengths: Array) -> Array:
    """start, start + 1, …, start + length − 1 for each pair, one after another."""
    ends = np.cumsum(lengths)
    return np.repeat(starts + lengths - ends, lengths) + np.arange(ends[-1] if len(ends) else 0)


def run_starts(values: Array) -> Array:
    """Where each run of equal values begins."""
    is_first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], is_first[1:])
    return is_first.nonzero()[0]

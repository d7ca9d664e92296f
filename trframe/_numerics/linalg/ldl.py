"""Sparse LDLᵀ without pivoting, by qdldl."""

import threading
from ctypes import addressof, c_double
from typing import Any

import numpy as np
from scipy import sparse

from ...core import Array, Breakdown, Factorization, Inertia, Matrix
from .patterns import inverse, reordered
from .qdldl_calls import routine


class LDL(Factorization):
    """qdldl has no separate analysis, so it orders the pattern along with the first values."""

    def __init__(self, pattern: Matrix) -> None:
        self._upper = sparse.csc_array(pattern, dtype=float, copy=True)
        self._solver: Any = None
        self._pivots: Array | None = None
        self._lock = threading.Lock()  # a solve writes into the factorization's workspace

    def factorize(self, values: Array) -> None:
        import qdldl

        self._upper.data[:] = values
        if self._solver is None:
            try:
                self._solver = qdldl.Solver(self._upper, upper=True)
            except RuntimeError as error:
                raise Breakdown(f"Sparse LDLᵀ failed: {error}") from None
            return
        # An update stops at a zero pivot without a word, and leaves the later factors stale.
        self._solver.update(self._upper, upper=True)
        self._pivots = pivots = self._solver.factors()[1]
        if not pivots.all():
            raise Breakdown("Sparse LDLᵀ failed: a pivot is zero")

    def solve(self, rhs: Array) -> Array:
        with self._lock:
            return self._solver.solve(rhs)

    def inertia(self) -> Inertia:
        return signs(self._solver.factors()[1] if self._pivots is None else self._pivots)

    def tree(self) -> tuple[Array, Array, Array]:
        """The order of elimination, and in it each column's parent (or n) and count of entries."""
        L, _, order = self._solver.factors()
        counts, parents = np.diff(L.indptr), np.full(len(order), len(order))
        parents[counts > 0] = L.indices[L.indptr[:-1][counts > 0]]
        return order, parents, counts


class OrderedLDL(Factorization):
    """An LDLᵀ factorization in a given order, by qdldl's C routines."""

    _is_ready = False
    """Until one factorization has succeeded, the indices of L point anywhere."""

    def __init__(self, pattern: Matrix, order: Array) -> None:
        self.order, self.n = order, (n := len(order))
        self.position, (*upper, self._places) = inverse(order), reordered(pattern, order)
        parents, counts = _tree(*upper)
        size, work = counts.sum(), np.empty(3 * n, np.int64)
        self._values, self.pivots, inverses = np.empty(pattern.nnz), np.empty(n), np.empty(n)
        L = np.empty(n + 1, np.int64), np.empty(size, np.int64), np.empty(size)
        spare = np.empty(n, np.int64), work, np.empty(n)
        self._kept = *upper, self._values, *L, self.pivots, inverses, counts, parents, *spare
        self._of_factor, self._of_solve = _addresses(*self._kept), _addresses(*L, inverses)

    def __reduce__(self) -> Any:
        raise TypeError("A factorization holds addresses, and cannot be copied.")

    def factorize(self, values: Array) -> None:
        self._values[:] = values.take(self._places)
        if routine("QDLDL_factor")(self.n, *self._of_factor) < 0:
            raise Breakdown("Sparse LDLᵀ failed: a pivot is zero")
        self._is_ready = True

    def solve(self, rhs: Array) -> Array:
        if rhs.shape != (self.n,):
            raise ValueError(f"Expected a vector of length {self.n}, not {rhs.shape}.")
        if not self._is_ready:
            raise Breakdown("Sparse LDLᵀ has no factors")
        x = rhs.astype(float, copy=False).take(self.order)
        routine("QDLDL_solve")(self.n, *self._of_solve, addressof(c_double.from_buffer(x.data)))
        return x.take(self.position)

    def inertia(self) -> Inertia:
        return signs(self.pivots)


def parents_and_counts(pattern: Matrix, order: Array) -> tuple[Array, Array] | None:
    """In this order, each column's parent (or n) and count of entries. None without the routine."""
    if routine("QDLDL_etree") is None:
        return None
    parents, counts = _tree(*reordered(pattern, order)[:2])
    return np.where(parents < 0, len(order), parents), counts


def _tree(indptr: Array, indices: Array) -> tuple[Array, Array]:
    work, counts, parents = np.empty((3, len(indptr) - 1), np.int64)
    routine("QDLDL_etree")(len(work), *_addresses(indptr, indices, work, counts, parents))
    return parents, counts


def _addresses(*arrays: Array) -> list[int]:
    return [array.ctypes.data for array in arrays]


def signs(pivots: Array) -> Inertia:
    return Inertia(int(np.count_nonzero(pivots > 0)), int(np.count_nonzero(pivots < 0)))


def tree_by_trial(pattern: Matrix) -> tuple[Array, Array, Array]:
    """`LDL.tree`, at the cost of factorizing a diagonally dominant matrix of this pattern."""
    factors, values = LDL(pattern), np.ones(pattern.nnz)
    values[pattern.indptr[1:] - 1] = pattern.shape[0]
    factors.factorize(values)
    return factors.tree()

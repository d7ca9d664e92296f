"""Sparse LDLᵀ without pivoting, by qdldl."""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from ..core import Breakdown, Factorization, Inertia
from ..core._types import Array, Matrix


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


def signs(pivots: Array) -> Inertia:
    return Inertia(int(np.count_nonzero(pivots > 0)), int(np.count_nonzero(pivots < 0)))


def tree_by_trial(pattern: Matrix) -> tuple[Array, Array, Array]:
    """`LDL.tree`, at the cost of factorizing a diagonally dominant matrix of this pattern."""
    factors, values = LDL(pattern), np.ones(pattern.nnz)
    values[pattern.indptr[1:] - 1] = pattern.shape[0]
    factors.factorize(values)
    return factors.tree()

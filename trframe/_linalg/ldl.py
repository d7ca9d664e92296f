"""Sparse LDLᵀ without pivoting, for definite and quasi-definite matrices."""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from ..core._types import Array, LinearMap, Matrix
from .ordering import minimum_degree

HEAVY = 1e8
"""The multiplications from which one factorization, with its solves, repays loading numba."""


class LDL:
    """A factorization of a symmetric matrix, or of its `upper_triangle`.

    It is supernodal if it takes `heavy` multiplications or more, and otherwise qdldl's. Raises
    LinAlgError on a zero pivot.
    """

    def __init__(self, K: Matrix, upper: bool = False, heavy: float = HEAVY) -> None:
        K = K if upper else upper_triangle(K)
        # qdldl orders the matrix again, so the cost is foreseen only where much could be lost.
        found = minimum_degree(K) if K.shape[0] ** 3 / 6 > 8 * heavy else None
        self._factors: Any
        if found and found.multiplications >= heavy:
            from .supernodal import Supernodal

            self._factors = Supernodal(K, found.order)
        else:
            self._factors = _Qdldl(K)
        self.solve: LinearMap = self._factors.solve

    def update(self, upper: Matrix) -> None:
        """Factorize new values in the same pattern."""
        self._factors.update(upper)

    def pivots(self) -> Array:
        return self._factors.pivots

    def tree(self) -> tuple[Array, Array, Array]:
        """The order of elimination, and in it each column's parent (or n) and count of entries."""
        return self._factors.tree


class _Qdldl:
    def __init__(self, upper: Matrix) -> None:
        import qdldl

        try:
            self._solver = qdldl.Solver(upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(f"Sparse LDLᵀ failed: {error}") from None
        self._lock = threading.Lock()  # a solve writes into the factorization's workspace

    def update(self, upper: Matrix) -> None:
        self._solver.update(upper, upper=True)

    def solve(self, rhs: Array) -> Array:
        with self._lock:
            return self._solver.solve(rhs)

    @property
    def pivots(self) -> Array:
        return self._solver.factors()[1]

    @property
    def tree(self) -> tuple[Array, Array, Array]:
        L, _, order = self._solver.factors()
        counts, parents = np.diff(L.indptr), np.full(len(order), len(order))
        parents[counts > 0] = L.indices[L.indptr[:-1][counts > 0]]
        return order, parents, counts


def upper_triangle(K: Matrix, shift: float = 0.0) -> Matrix:
    """That of K + shift·I for a symmetric sparse K, as CSC with sorted indices."""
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
    return sparse.csr_matrix((data, indices, starts), shape=K.shape).tocsc()


def shifted_solver(K: Matrix, shift: float, heavy: float = HEAVY) -> LinearMap:
    """r ↦ (K + shift·I)⁻¹r for a semidefinite K whose diagonal entries are about one."""
    while True:
        try:
            return LDL(upper_triangle(K, shift), upper=True, heavy=heavy).solve
        except np.linalg.LinAlgError:
            if shift > 1e-6:
                raise
            shift *= 100

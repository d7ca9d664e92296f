"""Sparse LDLᵀ without pivoting, for definite and quasi-definite matrices."""

import threading

import numpy as np
from scipy import sparse

from ..core._types import Array, LinearMap, Matrix


class LDL:
    """A qdldl factorization of a symmetric matrix whose whole diagonal is stored.

    Raises LinAlgError on a zero pivot.
    """

    def __init__(self, K: Matrix, upper: bool = False) -> None:
        import qdldl

        try:
            self._solver = qdldl.Solver(K if upper else upper_triangle(K), upper=True)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(f"Sparse LDLᵀ failed: {error}") from None
        self._lock = threading.Lock()  # a solve writes into the factorization's workspace

    def update(self, upper: Matrix) -> None:
        """Factorize new values in the same pattern."""
        self._solver.update(upper, upper=True)

    def solve(self, rhs: Array) -> Array:
        with self._lock:
            return self._solver.solve(rhs)

    def factors(self) -> tuple[Matrix, Array, Array]:
        """The strict lower triangle of L, the pivots, and the order of elimination."""
        return self._solver.factors()


def upper_triangle(K: Matrix) -> Matrix:
    """The upper triangle of a symmetric sparse matrix, as CSC with sorted indices."""
    K = K if K.format in ("csr", "csc") else K.tocsr()
    n = K.shape[0]
    major = np.repeat(np.arange(n, dtype=K.indices.dtype), np.diff(K.indptr))
    keep = K.indices >= major
    starts = np.concatenate([[0], np.cumsum(np.bincount(major[keep], minlength=n))])
    return sparse.csr_matrix((K.data[keep], K.indices[keep], starts), shape=K.shape).tocsc()


def shifted_solver(K: Matrix, shift: float) -> LinearMap:
    """r ↦ (K + shift·I)⁻¹r for a semidefinite K whose diagonal entries are about one."""
    while True:
        try:
            return LDL(K + shift * sparse.eye_array(K.shape[0], format="csr")).solve
        except np.linalg.LinAlgError:
            if shift > 1e-6:
                raise
            shift *= 100

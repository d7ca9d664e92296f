"""Sparse LDLᵀ without pivoting, for definite and quasi-definite matrices."""

import threading

import numpy as np
from scipy import sparse

from ..core._types import Array, LinearMap, Matrix


class LDL:
    """A qdldl factorization of a symmetric matrix, or of its `upper_triangle`.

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


def shifted_solver(K: Matrix, shift: float) -> LinearMap:
    """r ↦ (K + shift·I)⁻¹r for a semidefinite K whose diagonal entries are about one."""
    while True:
        try:
            return LDL(upper_triangle(K, shift), upper=True).solve
        except np.linalg.LinAlgError:
            if shift > 1e-6:
                raise
            shift *= 100

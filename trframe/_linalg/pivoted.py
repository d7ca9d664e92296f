"""Sparse LDLᵀ with pivots of order one and two, by feral."""

import threading

import numpy as np
from scipy import sparse

from ..core import Array, Breakdown, Factorization, Inertia, Matrix

_THRESHOLD = (
    1e-4  # the least pivot over its column; with the default of 1e-8, solves lose all digits
)


class Pivoted(Factorization):
    _is_pivoted = True

    def __init__(self, pattern: Matrix) -> None:
        import feral

        # It takes the lower triangle by columns, which is ours by rows.
        places = np.arange(pattern.nnz)
        lower = sparse.csc_array((places, pattern.indices, pattern.indptr), pattern.shape).tocsr()
        structure = (v.astype(np.int64) for v in (lower.indptr, lower.indices))
        self._matrix = feral.CscMatrix(pattern.shape[0], *structure, np.zeros(pattern.nnz))
        self._places, self._error = lower.data, feral.FeralError
        # Its automatic scaling was far less accurate on the matrices of interior methods.
        settings = {"ordering": "amd", "scaling": "infnorm", "pivot_threshold": _THRESHOLD}
        self._solver = feral.Solver(parallel=False, **settings)
        self._lock = threading.Lock()  # a solve writes into the factorization's workspace

    def factorize(self, values: Array) -> None:
        if not np.isfinite(values).all():
            raise Breakdown("Pivoted LDLᵀ failed: an entry is not finite")
        self._matrix.set_values(values.take(self._places))
        try:
            status, self._inertia = self._solver.factor(self._matrix)
        except self._error as error:
            raise Breakdown(f"Pivoted LDLᵀ failed: {error}") from None
        if status or self._inertia.n_zero:
            raise Breakdown("Pivoted LDLᵀ failed: the matrix is singular")

    def solve(self, rhs: Array) -> Array:
        with self._lock:
            return self._solver.solve(np.ascontiguousarray(rhs, float))

    def inertia(self) -> Inertia:
        return Inertia(self._inertia.n_pos, self._inertia.n_neg)

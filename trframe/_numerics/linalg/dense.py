"""Dense factorizations, by LAPACK."""

import numpy as np
from scipy.linalg.lapack import dgelsy, dpotrf, dpotrs, dsytrf, dsytrs, dtpttr

from ...core import Array, Breakdown, Factorization, Inertia, Matrix

_BLOCK = 64  # LAPACK's block size, without room for which it runs unblocked


def least_squares(A: Array, b: Array, cutoff: float) -> Array:
    """The shortest x that minimises ‖Ax − b‖, by pivoted QR: a third of `lstsq`'s time.

    The rank of A is that of its largest leading block whose condition is below 1 / cutoff.
    """
    m, n = A.shape
    padded = b if m >= n else np.concatenate([b, np.zeros(n - m)])
    return dgelsy(A, padded, np.zeros(n, np.int32), cutoff, _BLOCK * (m + n + 1))[1][:n]


class Dense(Factorization):
    """Cholesky's where the matrix is definite, and otherwise Bunch and Kaufman's, which pivots."""

    _is_pivoted = True

    def __init__(self, pattern: Matrix) -> None:
        self.n = n = pattern.shape[0]
        self._diagonal = pattern.indptr[1:] - 1
        self._places = None
        if pattern.nnz < n * (n + 1) // 2:
            self._places = pattern.indices + n * np.repeat(np.arange(n), np.diff(pattern.indptr))
        self._swaps: Array | None = None

    def _unpacked(self, values: Array) -> Array:
        if self._places is None:
            return dtpttr(self.n, values)[0]
        K = np.zeros(self.n * self.n)
        K[self._places] = values
        return K.reshape(self.n, self.n).T

    def factorize(self, values: Array) -> None:
        if values[self._diagonal].min() > 0:
            self._factor, failed = dpotrf(self._unpacked(values), clean=False, overwrite_a=True)
            if not failed:
                self._swaps = None
                return
        # From the lower triangle, LAPACK eliminates in the given order where that is stable.
        K = self._unpacked(values).T
        self._factor, self._swaps, failed = dsytrf(K, lower=1, lwork=_BLOCK * self.n)
        if failed:
            raise Breakdown("Dense LDLᵀ failed: a pivot is zero")

    def solve(self, rhs: Array) -> Array:
        if self._swaps is None:
            return dpotrs(self._factor, rhs)[0]
        return dsytrs(self._factor, self._swaps, rhs, lower=1)[0]

    def _solve_many(self, columns: Array) -> Array:
        return self.solve(columns)

    def inertia(self) -> Inertia:
        if self._swaps is None:
            return Inertia(self.n, 0)
        single = self._factor.diagonal()[self._swaps > 0]
        pairs = (self.n - len(single)) // 2  # each has one eigenvalue of each sign
        return Inertia(np.count_nonzero(single > 0) + pairs, np.count_nonzero(single < 0) + pairs)

"""Repeated solves with [[H + diag(top), Aᵀ], [A, −diag(bottom)]] for changing diagonals."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs, dsytrf, dsytrs
from scipy.sparse.linalg import LinearOperator

from ..core._types import Array, LinearMap, Matrix
from .ldl import HEAVY, LDL
from .matrices import dense, multiplier, scaled


class Hessian(NamedTuple):
    """The matrix S + WᵀCW: a dense or sparse part, and perhaps one of low rank."""

    S: Matrix
    W: Any = None
    C: Any = None

    def __matmul__(self, x: Array) -> Array:
        return self.S @ x if self.W is None else self.S @ x + (self.C @ (self.W @ x)) @ self.W

    def restricted(self, keep: Array) -> "Hessian":
        return Hessian(self.S[keep][:, keep], None if self.W is None else self.W[:, keep], self.C)

    def scaled(self, factor: float, columns: Array) -> "Hessian":
        W = None if self.W is None else self.W * (columns * factor**0.5)
        return Hessian(scaled(self.S, factor * columns, columns), W, self.C)


class StructuredOperator(LinearOperator):
    """A `Hessian` as an operator, whose parts a factorization can still get at."""

    def __init__(self, parts: Hessian) -> None:
        super().__init__(float, parts.S.shape)
        self.parts = parts

    def _matvec(self, x: Array) -> Array:
        return self.parts @ x.ravel()


class Quasidefinite:
    """Sparse LDLᵀ in a fixed order, or LAPACK's pivoted one where the matrix is small or full."""

    def __init__(self, H: Hessian, A: Matrix) -> None:
        (m, n), self.H = A.shape, H
        entries = sum(B.nnz if sparse.issparse(B) else np.count_nonzero(B) for B in (H.S, A, A))
        self.n, self.is_dense = n, n + m <= 150 or entries > 0.15 * (n + m) ** 2
        self._ldl: LDL | None = None
        self.K: Matrix
        self._times: LinearMap
        if self.is_dense:
            self.K = np.zeros((n + m, n + m), order="F")
            self.K[:n, :n], self.K[n:, :n] = dense(H.S), dense(A)
            self.K[:n, n:] = self.K[n:, :n].T
            self._times = self.K.dot
        else:
            K = sparse.block_array([[sparse.coo_array(H.S), A.T], [A, sparse.coo_array((m, m))]])
            self._times = multiplier(K.tocsr())
            self.K = sparse.csc_matrix(sparse.triu(K, 1) + sparse.eye_array(n + m))
            self.K.sort_indices()
        self._diagonal = np.concatenate([H.S.diagonal(), np.zeros(m)])

    def factor(self, top: Array, bottom: Array) -> None:
        """Raises LinAlgError on a zero pivot."""
        self._added = np.concatenate([top, -bottom])
        self._condensed = self._condense(top, bottom)
        if self.is_dense and not self._condensed:
            K = self.K + 0.0
            np.fill_diagonal(K, self._diagonal + self._added)
            *self._factors, failed = dsytrf(K, lower=1, lwork=64 * len(K), overwrite_a=1)
            if failed:
                raise np.linalg.LinAlgError("a pivot is zero")
        elif not self.is_dense:
            self.K.data[self.K.indptr[1:] - 1] = self._diagonal + self._added
            if self._ldl is None:
                self._ldl = LDL(self.K, upper=True, heavy=HEAVY / 10)  # there will be many
            else:
                self._ldl.update(self.K)
        W, C = self.H.W, self.H.C
        if W is not None:  # Woodbury's formula
            U = np.pad(W, ((0, 0), (0, len(bottom))))
            self._solved = np.array([self._plain_solve(u) for u in U])
            self._weights = np.linalg.solve(np.eye(len(W)) + C @ (self._solved @ U.T), C) @ W

    def _condense(self, top: Array, bottom: Array) -> tuple[Array, Array] | None:
        """With many dense rows, a Cholesky factor of what their elimination leaves is cheaper."""
        n = self.n
        if not (self.is_dense and len(bottom) > max(n, 100) and bottom.min() > 1e-9):
            return None
        S = dsyrk(1.0, self.K[:n, n:] / np.sqrt(bottom), 1.0, self.K[:n, :n] + np.diag(top))
        factor, failed = dpotrf(S, overwrite_a=True)
        return None if failed else (factor, bottom)

    def is_convex(self) -> bool:
        """Whether the inertia is that of a convex problem. The low-rank part is not counted."""
        if self._condensed:
            return True
        if self._ldl is not None:
            return int((self._ldl.pivots() > 0).sum()) >= self.n
        factors, pivots = self._factors
        # Each 2 × 2 pivot has one eigenvalue of each sign.
        return int((factors.diagonal()[pivots > 0] > 0).sum() + (pivots < 0).sum() // 2) >= self.n

    def solve(self, rhs: Array) -> tuple[Array, float]:
        """The refined solution, and its residual relative to the right-hand side."""
        size = float(np.abs(rhs).max(initial=0.0)) or 1.0
        best, residual, error = np.zeros(len(rhs)), rhs, np.inf
        for _ in range(6):
            u = best + self._solve(residual)
            after = rhs - self._times(u) - self._added * u
            if self.H.W is not None:
                after[: self.n] -= (self.H.C @ (self.H.W @ u[: self.n])) @ self.H.W
            previous, now = error, float(np.abs(after).max(initial=0.0)) / size
            if now < previous:
                best, residual, error = u, after, now
            if not 1e-13 < now < previous / 3:
                break
        return best, error

    def _solve(self, rhs: Array) -> Array:
        u = self._plain_solve(rhs)
        return u if self.H.W is None else u - (self._weights @ u[: self.n]) @ self._solved

    def _plain_solve(self, rhs: Array) -> Array:
        if self._condensed:
            (factor, bottom), n, At = self._condensed, self.n, self.K[: self.n, self.n :]
            x = dpotrs(factor, rhs[:n] + At @ (rhs[n:] / bottom))[0]
            return np.concatenate([x, (x @ At - rhs[n:]) / bottom])
        return self._ldl.solve(rhs) if self._ldl else dsytrs(*self._factors, rhs, lower=1)[0]

"""Repeated solves with [[H + diag(top), Aᵀ], [A, −diag(bottom)]] for changing diagonals."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk
from scipy.sparse.linalg import LinearOperator

from ..core import Breakdown, Factorization, LinearSolver
from ..core._interrupts import check_time
from ..core._types import Array, LinearMap, Matrix
from .matrices import dense, multiplier, scaled
from .patterns import full_pattern, is_dense, packed, upper_triangle
from .systems import has_inertia
from .vectors import norm_inf

_MANY = 100  # fewer rows do not repay the work of eliminating them first
_SAFE_PIVOT = 1e-9  # dividing by less would lose more digits than refinement wins back
_REFINEMENTS, _ACCURATE = 6, 1e-13  # a relative residual near round-off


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
    """The matrix is dense where it is small or full."""

    def __init__(self, solver: LinearSolver, H: Hessian, A: Matrix) -> None:
        (m, n), self.solver, self.H = A.shape, solver, H
        entries = sum(B.nnz if sparse.issparse(B) else np.count_nonzero(B) for B in (H.S, A, A))
        self.n, self.is_dense = n, is_dense(n + m, int(entries))
        self.K: Matrix
        if self.is_dense:
            self.K = np.zeros((n + m, n + m), order="F")
            self.K[:n, :n], self.K[n:, :n] = dense(H.S), dense(A)
            self.K[:n, n:] = self.K[n:, :n].T
        else:
            S, A = sparse.csr_array(H.S), sparse.csr_array(A)
            wide = sparse.csr_array((A.data, A.indices, A.indptr), (m, n + m))
            self.K = sparse.vstack([sparse.hstack([S, A.T.tocsr()], "csr"), wide], "csr")
        self._times: LinearMap = multiplier(self.K)
        self._diagonal = np.concatenate([H.S.diagonal(), np.zeros(m)])

    @cached_property
    def _whole(self) -> tuple[Factorization, Array, Array]:
        """The analysis, the values, and the places of the diagonal among them."""
        pattern = full_pattern(len(self.K)) if self.is_dense else upper_triangle(self.K)
        values = packed(self.K) if self.is_dense else pattern.data.copy()
        return self.solver.analyse(pattern), values, pattern.indptr[1:] - 1

    @cached_property
    def _corner(self) -> Factorization:
        return self.solver.analyse(full_pattern(self.n))

    def factor(self, top: Array, bottom: Array) -> None:
        """Raises LinAlgError on a zero pivot."""
        check_time()
        self._added = np.concatenate([top, -bottom])
        self._condensed = self._condense(top, bottom)
        if self._condensed is None:
            factors, values, diagonal = self._whole
            values[diagonal] = self._diagonal + self._added
            factors.factorize(values)
        W, C = self.H.W, self.H.C
        if W is not None:  # Woodbury's formula
            U = np.pad(W, ((0, 0), (0, len(bottom))))
            self._solved = np.array([self._plain_solve(u) for u in U])
            self._weights = np.linalg.solve(np.eye(len(W)) + C @ (self._solved @ U.T), C) @ W

    def _condense(self, top: Array, bottom: Array) -> Array | None:
        """With many dense rows, factorizing what their elimination leaves is cheaper."""
        n = self.n
        if not (self.is_dense and len(bottom) > max(n, _MANY) and bottom.min() > _SAFE_PIVOT):
            return None
        S = dsyrk(1.0, self.K[:n, n:] / np.sqrt(bottom), 1.0, self.K[:n, :n] + np.diag(top))
        try:
            self._corner.factorize(packed(S))
        except Breakdown:
            return None
        is_known = has_inertia(self.solver, self._corner)
        return bottom if is_known and self._corner.inertia().positive == n else None

    def is_convex(self) -> bool:
        """Whether the inertia is that of a convex problem. The low-rank part is not counted.

        A linear solver that cannot tell is only given projections.
        """
        if self._condensed is not None or not has_inertia(self.solver, self._whole[0]):
            return True
        return self._whole[0].inertia().positive >= self.n

    def solve(self, rhs: Array, enough: float = _ACCURATE) -> tuple[Array, float]:
        """The refined solution, and its residual relative to the right-hand side."""
        size, best, residual, error = norm_inf(rhs) or 1.0, 0.0 * rhs, rhs, np.inf
        for _ in range(_REFINEMENTS):
            u = self.rough_solve(residual)
            u += best
            after = rhs - self._times(u)
            after -= self._added * u
            if self.H.W is not None:
                after[: self.n] -= (self.H.C @ (self.H.W @ u[: self.n])) @ self.H.W
            previous, now = error, norm_inf(after) / size
            if now < previous:
                best, residual, error = u, after, now
            if not enough < now < previous / 3:
                break
        return best, error

    def rough_solve(self, rhs: Array) -> Array:
        u = self._plain_solve(rhs)
        return u if self.H.W is None else u - (self._weights @ u[: self.n]) @ self._solved

    def _plain_solve(self, rhs: Array) -> Array:
        if (bottom := self._condensed) is None:
            return self._whole[0].solve(rhs)
        n, At = self.n, self.K[: self.n, self.n :]
        x = self._corner.solve(rhs[:n] + At @ (rhs[n:] / bottom))
        return np.concatenate([x, (x @ At - rhs[n:]) / bottom])

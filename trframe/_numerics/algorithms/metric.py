"""The norm ‖·‖_M and the constraints Ax = b of a trust-region subproblem."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, pinvh
from scipy.sparse.linalg import LinearOperator, cg

from ...core import Affine, Array, Equalities, Infeasible, LinearMap, Matrix, Options, RowSpace
from ..linalg.matrices import (
    as_sparse,
    balanced_inverse,
    check_symmetric,
    dense,
    multiplier,
    reciprocal,
    row_norms,
    scaled,
)

SMALL = 500
"""Up to this size, an operator is cheaper to factorize than to iterate with."""
_CANCELLED = 1e-2  # a residual that shrinks more has lost digits, which another pass restores
_CONSISTENT = 1e-8  # half of the digits: a solve that keeps fewer has failed
_TANGENT = 1e-9  # the drift off Ax = 0 that a checked solution may have, relative to a random x
_RANK = 1e-12  # as for the projectors, in rows of unit length
_ROUNDOFF = 1e-13  # the accuracy to which iterations are run, and below which values count as zero
_ASYMMETRY = 1e-6  # an operator may be an inexact solve
_REFINEMENTS = 10  # each must halve the residual


class Solves(NamedTuple):
    """Makes the solvers that a `Metric` may need."""

    row_space: Callable[[Matrix], RowSpace]
    definite: Callable[[Matrix], LinearMap]
    saddle: Callable[[Matrix, Matrix], tuple[LinearMap, float]]
    """It tells the relative residual below which refining gains nothing."""


class Metric:
    """Solves Mz + Aᵀy = r and Az = c, where M defaults to the identity and A may be absent."""

    def __init__(
        self, backend: Any, solves: Solves, n: int, M: Matrix, M_inv: Matrix, A: Matrix
    ) -> None:
        self.backend, self.solves, self.n, self.M, self.A = backend, solves, n, M, A
        self.plain = M is None and M_inv is None
        self.inverse: LinearMap = lambda r: r
        if not self.plain:
            name, given = ("M", M) if M_inv is None else ("M_inv", M_inv)
            solve = inverse_of(solves, n, given, name)
            self.inverse = solve if M_inv is None else multiplier(M_inv)
        if A is not None and self.plain:
            self.space = solves.row_space(A)
            self.region = Affine(
                backend, self.space, Equalities(A, np.zeros(A.shape[0])), Options.ctol
            )
        elif A is not None:
            self._saddle = self._augmented() if sparse.issparse(M) else self._schur()

    def precondition(self, r: Array) -> tuple[Array, Array]:
        if self.A is None:
            return r, self.inverse(r)
        if self.plain:
            r = self.region.tangent(r)
            return r, r
        for _ in range(3):
            z, y = self._saddle(r, np.zeros(self.A.shape[0]))
            before, r = np.linalg.norm(r), r - self.A.T @ y
            if (
                np.linalg.norm(r) > _CANCELLED * before
            ):  # otherwise z has the round-off of a longer r
                break
        return r, z

    def nearest(self, b: Array) -> tuple[Array, float]:
        """The shortest solution of Ax = b, and its squared norm."""
        if self.A is None or not b.any():
            return np.zeros(self.n), 0.0
        if self.plain:
            tolerance = _CONSISTENT / 100 * float(np.abs(b).max())
            x = Affine(self.backend, self.space, Equalities(self.A, b), tolerance).project(
                np.zeros(self.n)
            )
            return x, float(x @ x)
        x, y = self._saddle(np.zeros(self.n), b)
        wrong = np.abs(self.A @ x - b) > _CONSISTENT * np.abs(b).max()
        if wrong.any():
            raise Infeasible(np.flatnonzero(wrong), x=x)
        return x, float(-b @ y if self.M is None else x @ (self.M @ x))

    def tangent(self, x: Array) -> Array:
        """x without the drift off Ax = 0 that inexact solves leave."""
        if self.A is None or (self.M is None and not self.plain):
            return x
        return self.precondition(x if self.plain else self.M @ x)[1]

    def is_tangent(self, x: Array) -> bool:
        if self.A is None:
            return True
        typical = np.abs(self.A @ self.backend.random(x, 7)).max() * np.abs(x).max()
        return bool(np.abs(self.A @ x).max() <= _TANGENT * typical)

    def dense(self) -> tuple[Array | None, Array | None]:
        """M, and an orthonormal basis of the null space of A."""
        M = None if self.M is None else dense(self.M)
        if M is None and not self.plain:
            M = np.linalg.inv([self.inverse(e) for e in np.eye(self.n)])
        if self.A is None:
            return M, None
        A = dense(self.A)
        return M, null_space(scaled(A, reciprocal(row_norms(A))), rcond=_RANK)

    def _augmented(self) -> Any:
        n, columns = self.n, self.M.diagonal() ** -0.5
        A = scaled(as_sparse(self.A), np.ones(self.A.shape[0]), columns)
        rows = reciprocal(row_norms(A))
        M, A = scaled(self.M, columns, columns), scaled(A, rows)
        solve, enough = self.solves.saddle(M, A)
        K = sparse.block_array([[M, A.T], [A, None]], format="csr")

        def refined(r: Array, c: Array) -> tuple[Array, Array]:
            rhs = np.concatenate([columns * r, rows * c])
            u, residual, size = np.zeros(len(rhs)), rhs, np.linalg.norm(rhs)
            for _ in range(_REFINEMENTS):
                u += solve(residual)
                before, residual = np.linalg.norm(residual), rhs - K @ u
                if not enough * size < np.linalg.norm(residual) < before / 2:
                    break
            return columns * u[:n], rows * u[n:]

        return refined

    def _schur(self) -> Any:
        A, m, inverse = self.A, self.A.shape[0], self.inverse
        S: Any = LinearOperator((m, m), lambda y: A @ inverse(A.T @ y), dtype=float)
        if m <= SMALL:
            S = balanced_inverse(dense(S), partial(pinvh, rtol=_ROUNDOFF))

        def solve(r: Array, c: Array) -> tuple[Array, Array]:
            z, y = inverse(r), np.zeros(m)
            for _ in range(2):
                y = y + (S @ (A @ z - c) if m <= SMALL else _conjugate_gradients(S, A @ z - c))
                z = inverse(r - A.T @ y)
            return z, y

        return solve


def inverse_of(solves: Solves, n: int, given: Matrix, name: str) -> LinearMap:
    """Return the solve with the user's matrix. Raises `ValueError` if that is not definite."""
    check_symmetric(given, name, _ASYMMETRY)
    try:
        if sparse.issparse(given):
            return solves.definite(given)
        if isinstance(given, np.ndarray) or n <= SMALL:
            return solves.definite(dense(given))
    except np.linalg.LinAlgError as error:
        raise ValueError(f"{name} is not positive definite: {error}") from None
    return partial(_conjugate_gradients, given)


def _conjugate_gradients(M: Matrix, r: Array) -> Array:
    z, failed = cg(M, r, rtol=_ROUNDOFF)
    if failed and not np.linalg.norm(M @ z - r) <= _CONSISTENT * np.linalg.norm(r):
        raise ValueError(
            "M is not positive definite, or too ill-conditioned to invert: pass M_inv."
        )
    return z

"""The Hessian and the KKT system of a quadratic program."""

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.sparse.linalg import LinearOperator

from ...core import Array, Breakdown, Factorization, LinearSolver, Matrix, check_time
from .kkt import KktSystem
from .matrices import dense, scaled
from .patterns import full_pattern, packed
from .systems import has_inertia

_MANY = 100  # fewer rows do not repay the work of eliminating them first
_SAFE_PIVOT = 1e-9  # dividing by less would lose more digits than refinement wins back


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


class Quasidefinite(KktSystem):
    """[[H + diag(top), Aᵀ], [A, −diag(bottom)]], of which only the diagonals change."""

    _condensed: Array | None = None

    def __init__(self, solver: LinearSolver, H: Hessian, A: Matrix) -> None:
        (m, n), self.H, self.A = A.shape, H, A
        super().__init__(solver, np.ones(n, bool), np.ones(m))
        self.assemble(A, [H.S], 1.0, None if H.W is None else (H.W, H.C))

    def set_diagonals(self, top: Array, bottom: Array, extra: Array | float = 0.0) -> bool:
        """Factorize. True if the inertia, without the low-rank part, is a convex problem's.

        A linear solver that cannot tell is only given projections. The diagonal `extra` serves
        the factorization alone, and `solve` refines it away.
        """
        check_time()
        self.factor(np.concatenate([top, -bottom]), extra)
        positive = self.positive_eigenvalues()
        return positive is None or positive >= self.n

    def positive_eigenvalues(self) -> int | None:
        return super().positive_eigenvalues() if self._condensed is None else self.n

    @cached_property
    def _corner(self) -> tuple[Factorization, Array, Array]:
        S = dense(self.H.S)
        return self.solver.analyse(full_pattern(self.n)), S - np.diag(S.diagonal()), dense(self.A)

    def _factorize(self) -> None:
        """With many dense rows, factorizing what their elimination leaves is cheaper."""
        n, bottom, self._condensed = self.n, -self._whole[self.n :], None
        if self.is_full and len(bottom) > max(n, _MANY) and bottom.min() > _SAFE_PIVOT:
            factors, S, A = self._corner
            S = dsyrk(1.0, A.T / np.sqrt(bottom), 1.0, S + np.diag(self._whole[:n]))
            with suppress(Breakdown):
                factors.factorize(packed(S))
                if has_inertia(self.solver, factors) and factors.inertia().positive == n:
                    self._condensed = bottom
                    return
        super()._factorize()

    def _plain_solve(self, rhs: Array, tolerance: float | None = None) -> Array:
        if (bottom := self._condensed) is None:
            return super()._plain_solve(rhs, tolerance)
        (factors, _, A), n = self._corner, self.n
        x = factors.solve(rhs[:n] + (rhs[n:] / bottom) @ A)
        return np.concatenate([x, (A @ x - rhs[n:]) / bottom])

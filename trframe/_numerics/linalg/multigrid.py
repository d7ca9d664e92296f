"""Krylov solves that algebraic multigrid preconditions."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, gmres, minres

from ...core import Array, Breakdown, Factorization, LinearMap, Matrix, check_time
from .block_cycles import BlockCycles
from .cycles import SHIFT, Cycle
from .matrices import multiplier, reciprocal, squared
from .patterns import whole

_RESTART = 50
_STAGNANT = 0.5  # what a whole round of GMRES must at most leave of the residual


class Multigrid(Factorization):
    """CG for a positive diagonal, and GMRES for a saddle point matrix."""

    _iterates = True

    def __init__(self, pattern: Matrix, tolerance: float, max_iterations: int) -> None:
        self.pattern, self.tolerance, self.max_iterations = pattern, tolerance, max_iterations
        self._cycle, self._blocks = Cycle(), BlockCycles()
        self.residual = 0.0
        """The residual of the last solve, relative to its right-hand side."""

    def factorize(self, values: Array) -> None:
        K = whole(self.pattern, values)
        self._times, diagonal = multiplier(K), K.diagonal()
        top, bottom = np.flatnonzero(diagonal > 0), np.flatnonzero(~(diagonal > 0))
        if not (len(top) and np.isfinite(values).all()):
            raise Breakdown("it has no positive diagonal entry, or one that is not finite")
        self._is_definite = not len(bottom)
        if self._is_definite:
            self._unit = diagonal**-0.5
            self._inverse: LinearMap = self._cycle.update(K + sparse.diags_array(SHIFT * diagonal))
            return
        A, C = K[bottom][:, top], -diagonal[bottom]
        blocks, self._unit = self._blocks.inverse(K[top][:, top], A, C), np.empty(len(diagonal))
        self._unit[top] = diagonal[top] ** -0.5
        self._unit[bottom] = reciprocal(np.sqrt(squared(A) @ (1 / diagonal[top]) + C))

        def inverse(r: Array) -> Array:
            z = np.empty(len(r))
            z[top], z[bottom] = blocks(r[top], r[bottom])
            return z

        self._inverse = inverse

    def solve(self, rhs: Array) -> Array:
        return self._solve_to(rhs, 0.0)

    def _solve_to(self, rhs: Array, tolerance: float) -> Array:
        """The residual is that of the matrix with a unit diagonal and unit rows."""
        unit, tolerance = self._unit, max(tolerance, self.tolerance)
        if not 0 < (size := float(np.linalg.norm(rhs := unit * rhs))) < math.inf:
            return size * rhs
        K = _operator(len(rhs), lambda v: unit * self._times(unit * v))
        M = _operator(len(rhs), lambda r: self._inverse(r / unit) / unit)
        method = self._cg if self._is_definite else self._gmres
        x = method(K, M, rhs := rhs / size, tolerance)
        self.residual = float(np.linalg.norm(rhs - K @ x))
        return size * unit * x

    def _cg(self, K: Matrix, M: Matrix, rhs: Array, tolerance: float) -> Array:
        x, failed = cg(K, rhs, M=M, rtol=tolerance, maxiter=self.max_iterations)
        # CG diverges on an inconsistent system; MINRES does not.
        return minres(K, rhs, rtol=tolerance, maxiter=self.max_iterations)[0] if failed else x

    def _gmres(self, K: Matrix, M: Matrix, rhs: Array, tolerance: float) -> Array:
        """Preconditioned from the right, so that it sees the true residual."""
        x, residual, size = 0 * rhs, rhs, 1.0
        restart = min(_RESTART, self.max_iterations)
        for _ in range(self.max_iterations // restart):
            found = gmres(K @ M, residual, rtol=0.0, atol=tolerance, restart=restart, maxiter=1)
            moved = x + M @ found[0]
            before, size = size, float(np.linalg.norm(residual := rhs - K @ moved))
            x = moved if size < before else x
            if not tolerance < size < _STAGNANT * before:
                break
        return x


def _operator(n: int, apply: LinearMap) -> LinearOperator:
    def checked(v: Array) -> Array:
        check_time()
        return apply(v)

    return LinearOperator((n, n), checked, dtype=float)

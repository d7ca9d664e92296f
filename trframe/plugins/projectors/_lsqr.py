"""Projection by an iterative least-squares solver."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from scipy import sparse

from ..._linalg.systems import shifted_solver
from ...backends._solves import is_matrix_free
from ...core import LinearSolver, RowSpace
from ...core._affine import EqualityProjector
from ...core._interrupts import check_time
from ...core._types import EPS, Array, LinearMap, Matrix, Vector
from ._kkt import bordered_solver, dense_columns
from ._scaled_rows import ScaledRows

_PRECONDITIONED, _PER_ROW = 200, 20  # limits: round-off delays the m iterations of the theory
_ACCURATE = 1e-13
_CARRIED = EPS / 10  # the round-off that each entry of the source leaves in a unit row
# The normal equations' residual, relative to ‖Â‖, at which the rest is inconsistent: without a
# preconditioner, and for each unit of its gain. Last, a floor for that estimate of ‖Â‖.
_INCONSISTENT, _INCONSISTENT_GAINED, _LEAST_NORM = 1e-9, 1e-10, 1e-3
_SHIFT = 1e-10  # a preconditioner may be rough, but must be safely definite


@dataclass(frozen=True)
class Lsqr(EqualityProjector):
    """For an A that is an operator, or lives on a GPU: LSQR of Paige and Saunders (1982).

    An inner iteration costs one product with A and one with Aᵀ. A sparse A on the CPU is
    preconditioned by a triangular factor, as in Brust, Marcia, Petra and Saunders (2022).

    Options:
        precondition: Whether to factorize, where that is possible.
        max_iterations: The limit for one solve. Zero takes 200 with a preconditioner, and
            otherwise 20 times the number of rows.
    """

    name: ClassVar[str] = "lsqr"
    requires: ClassVar[frozenset[str]] = frozenset({"arrays"})
    precondition: bool = True
    max_iterations: int = 0

    def factorize(self, A: Matrix, backend: Any, like: Vector, solver: LinearSolver) -> RowSpace:
        return _Iterative(backend, like, A, self, solver)


class _Iterative(ScaledRows):
    def __init__(
        self, backend: Any, like: Vector, A: Matrix, options: Lsqr, solver: LinearSolver
    ) -> None:
        super().__init__(backend, like, A)
        self.limit = options.max_iterations or _PER_ROW * A.shape[0] + _PRECONDITIONED // 2
        self.inverse: LinearMap = lambda u: u
        self.gain = 1.0
        """How much the preconditioner magnifies round-off."""
        direct = "linear-solve" in backend.provides and not is_matrix_free(backend, solver)
        if options.precondition and sparse.issparse(A) and direct:
            if "host" in backend.provides and dense_columns(A).any():
                self.inverse = bordered_solver(solver, self.A, _SHIFT)
            else:
                self.inverse = shifted_solver(solver, backend.add_up(self.A @ self.A.T), _SHIFT)
            self.gain, self.limit = _SHIFT**-0.5, options.max_iterations or _PRECONDITIONED

    def solve(self, r: Array) -> Array:
        return self.backend.to_host(self._lsqr(self.backend.upload(r, self.like))[1])

    def lift(self, r: Array) -> Vector:
        return self._lsqr(self.backend.upload(r, self.like))[0]

    def remove(self, v: Vector) -> Vector:
        return self.backend.subtract(v, self._lsqr(self.times(v), self.backend.norm(v))[0])

    def _lsqr(self, u: Vector, source: float = 0.0) -> tuple[Vector, Vector]:
        """The shortest x that minimises ‖Âx − u‖ in the preconditioner's norm; y with x = Âᵀy.

        Each long vector has a shadow with one entry for each row, which Âᵀ maps to it.
        `source` is the length of the vector that u came from, whose round-off u carries.
        """
        long, short = self.backend, self.backend.row_backend
        x = v = w = long.combine((0.0, self.like))
        y = v_shadow = w_shadow = short.combine((0.0, u))
        alpha = rho_bar = phi_bar = wanted = largest = 0.0
        for count in range(self.limit):
            check_time()
            Nu = self.inverse(u)
            beta = math.sqrt(max(short.dot(u, Nu), 0.0))
            if count:
                rho = math.hypot(rho_bar, beta)
                cosine, sine = rho_bar / rho, beta / rho
                x = long.combine((1.0, x), (cosine * phi_bar / rho, w))
                y = short.combine((1.0, y), (cosine * phi_bar / rho, w_shadow))
                phi_bar *= sine
            else:
                cosine, sine, rho, phi_bar = -1.0, 0.0, 1.0, beta
                wanted = max(_ACCURATE * beta, _CARRIED * self.gain * max(source, beta))
            if not phi_bar > wanted:
                break
            v = long.combine((1 / beta, self.transposed_times(Nu)), (-beta, v))
            v_shadow = short.combine((1 / beta, Nu), (-beta, v_shadow))
            alpha = long.norm(v)
            largest = max(largest, alpha)
            negligible = max(_INCONSISTENT, _INCONSISTENT_GAINED * self.gain)
            if not alpha * abs(cosine) > negligible * max(largest, _LEAST_NORM):
                break
            v, v_shadow = long.combine((1 / alpha, v)), short.combine((1 / alpha, v_shadow))
            w = long.combine((1.0, v), (-sine * alpha / rho, w))
            w_shadow = short.combine((1.0, v_shadow), (-sine * alpha / rho, w_shadow))
            rho_bar = -cosine * alpha
            u = short.combine((1.0, self.times(v)), (-alpha / beta, u))
        return x, y

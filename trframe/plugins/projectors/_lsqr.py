"""Projection by an iterative least-squares solver."""

import sys
from dataclasses import dataclass
from typing import Any, ClassVar

from scipy import sparse

from ..._numerics.linalg.systems import shifted_solver
from ...backends._solves import is_matrix_free
from ...core import (
    EPS,
    Array,
    EqualityProjector,
    LinearMap,
    LinearSolver,
    Matrix,
    RowSpace,
    Scalar,
    Vector,
    check_time,
    scalars_for,
)
from ._kkt import bordered_solver, dense_columns
from ._scaled_rows import ScaledRows

_PRECONDITIONED, _PER_ROW = 200, 20  # limits: round-off delays the m iterations of the theory
_ACCURATE, _LOOKS = 1e-13, (8, 3.0)
_CARRIED = EPS / 10  # the round-off that each entry of the source leaves in a unit row
_INCONSISTENT = 1e-9  # the normal equations' residual over ‖Â‖ at which the rest is inconsistent
_INCONSISTENT_GAINED = 1e-10  # the same for each unit of a preconditioner's gain
_LEAST_NORM = 1e-3  # a floor for the estimate of ‖Â‖
_SHIFT = 1e-10  # a preconditioner may be rough, but must be safely definite


@dataclass(frozen=True)
class Lsqr(EqualityProjector):
    """For an A that is an operator, or lives on a GPU: LSQR of Paige and Saunders (1982).

    An inner iteration costs one product with A and one with Aᵀ. A sparse A on the CPU is
    preconditioned by a triangular factor, as in Brust, Marcia, Petra and Saunders (2022).

    Options:
        precondition: Whether to precondition by a triangular factor, where A is a sparse matrix.
        max_iterations: The limit on the iterations of one solve. Zero means 200 with a
            preconditioner, and otherwise 20 times the number of rows.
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
        self.scalars = scalars_for(backend, like)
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
        return self._lsqr(r, by_rows=True)

    def lift(self, r: Array) -> Vector:
        return self._lsqr(r)

    def remove(self, v: Vector) -> Vector:
        source = self.scalars.root(self.scalars.dot(v, v))
        return self.backend.subtract(v, self._lsqr(self.times(v), source))

    def _lsqr(self, u: Vector, source: Scalar = 0.0, by_rows: bool = False) -> Vector:
        """The shortest x that minimises ‖Âx − u‖ in the preconditioner's norm.

        `by_rows` asks for the y with x = Âᵀy, which is made of shadows that Âᵀ maps to each v.
        `source` is the length of the vector that u came from, whose round-off u carries.
        """
        long, short, s = self.backend, self._short, self.scalars
        v, shadow = long.combine((0.0, self.like)), short.combine((0.0, u))
        own, x = (short, shadow) if by_rows else (long, v)
        w, rho_bar, largest = x, 0.0, _LEAST_NORM
        negligible = max(_INCONSISTENT, _INCONSISTENT_GAINED * self.gain)
        is_over, short_dot = s.lookout(*_LOOKS), scalars_for(short, self.like).dot
        for count in range(self.limit):
            check_time()
            Nu = self.inverse(u)
            beta = s.root(squared := short_dot(u, Nu))
            if not count:
                cosine, turn, phi_bar = -1.0, 0.0, beta
                wanted = s.larger(_ACCURATE * beta, _CARRIED * self.gain * s.larger(source, beta))
            else:
                rho = s.root(rho_bar * rho_bar + abs(squared)) + sys.float_info.min
                cosine, sine = rho_bar / rho, beta / rho
                x = own.combine((1.0, x), (cosine * phi_bar / rho, w))
                phi_bar, turn = phi_bar * sine, -sine / rho
            if is_over(count, phi_bar, wanted):
                break
            along, back = s.over(1.0, beta), -beta
            v = long.combine((along, self.transposed_times(Nu)), (back, v))
            length = s.root(s.dot(v, v))
            largest = s.larger(largest, length)
            # At the end alpha becomes zero, and with it all that follows.
            goes_on = (abs(cosine) * length > negligible * largest) & (phi_bar > wanted)
            alpha, unit = (s.where(goes_on, a, 0.0) for a in (length, s.over(1.0, length)))
            v, rho_bar = long.combine((unit, v)), -cosine * alpha
            if by_rows:
                shadow = short.combine((unit * along, Nu), (unit * back, shadow))
            w = own.combine((1.0, shadow if by_rows else v), (turn * alpha, w))
            u = short.combine((1.0, self.times(v)), (-alpha * along, u))
        return x

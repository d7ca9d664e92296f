"""Projection by an iterative least-squares solver."""

import sys
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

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
    Scalars,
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
        self.inverse: LinearMap | None = None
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
        s, maps = self.scalars, (self.times, self.transposed_times, self.inverse)
        rules = max(_INCONSISTENT, _INCONSISTENT_GAINED * self.gain), by_rows
        state = s.fused(_first)(self.inverse, u, self.like, source, self.gain, by_rows)
        step, is_over = s.fused(_next), s.lookout(*_LOOKS)
        for count in range(self.limit):
            check_time()
            if is_over(count, state.phi_bar, state.wanted):
                break
            state = step(maps, state, *rules)
        return (s.short if by_rows else s).combine((1.0, state.x), (state.length, state.w))


class _State(NamedTuple):
    """In the letters of Paige and Saunders. x still lacks the step length·w."""

    u: Vector
    Nu: Vector
    v: Vector
    shadow: Vector
    w: Vector
    x: Vector
    beta: Scalar
    phi_bar: Scalar
    wanted: Scalar
    cosine: Scalar = -1.0
    turn: Scalar = 0.0
    length: Scalar = 0.0
    largest: Scalar = _LEAST_NORM


def _first(
    s: Scalars, inverse: Any, u: Vector, like: Vector, source: Scalar, gain: float, by_rows: bool
) -> _State:
    v, Nu = s.combine((0.0, like)), inverse(u) if inverse else u
    shadow, beta = s.short.combine((0.0, u)), s.root(s.short.dot(u, Nu))
    wanted = s.larger(_ACCURATE * beta, _CARRIED * gain * s.larger(source, beta))
    x = shadow if by_rows else v
    return _State(u, Nu, v, shadow, x, x, beta, beta, wanted)


def _next(s: Scalars, maps: Any, at: _State, negligible: float, by_rows: bool) -> _State:
    (times, transposed, inverse), short, own = maps, s.short, s.short if by_rows else s
    pull, along, back = transposed(at.Nu), s.over(1.0, at.beta), -at.beta
    x = own.combine((1.0, at.x), (at.length, at.w))
    v = s.combine((along, pull), (back, at.v))
    norm = s.root(s.dot(v, v))
    largest = s.larger(at.largest, norm)
    # At the end alpha becomes zero, and with it all that follows.
    goes_on = (abs(at.cosine) * norm > negligible * largest) & (at.phi_bar > at.wanted)
    alpha, unit = s.where(goes_on, norm, 0.0), s.where(goes_on, s.over(1.0, norm), 0.0)
    v, rho_bar, shadow = s.combine((unit, v)), -at.cosine * alpha, at.shadow
    if by_rows:
        shadow = short.combine((unit * along, at.Nu), (unit * back, shadow))
    w = own.combine((1.0, shadow if by_rows else v), (at.turn * alpha, at.w))
    u = short.combine((1.0, times(v)), (-alpha * along, at.u))
    Nu = inverse(u) if inverse else u
    beta = s.root(squared := short.dot(u, Nu))
    rho = s.root(rho_bar * rho_bar + abs(squared)) + sys.float_info.min
    cosine, sine = rho_bar / rho, beta / rho
    turned = cosine, -sine / rho, cosine * at.phi_bar / rho, largest
    return _State(u, Nu, v, shadow, w, x, beta, at.phi_bar * sine, at.wanted, *turned)

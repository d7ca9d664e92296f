"""Projection by the normal equations."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ..._numerics.linalg.matrices import as_sparse
from ...backends._solves import normal_solver
from ...core import Array, EqualityProjector, LinearSolver, Matrix, RowSpace, Vector
from ._scaled_rows import ScaledRows


@dataclass(frozen=True)
class Cholesky(EqualityProjector):
    """For sparse equalities: a sparse LDLᵀ of AAᵀ, slightly shifted so that rows may repeat.

    The fastest choice while the condition number of A is below about 10⁶. A projection costs
    two sparse products and a solve, repeated as often as a probe shows the need. With the
    linear solver `amg`, multigrid takes the place of the factorization.
    """

    name: ClassVar[str] = "cholesky"
    requires: ClassVar[frozenset[str]] = frozenset({"linear-solve"})

    def factorize(self, A: Matrix, backend: Any, like: Vector, solver: LinearSolver) -> RowSpace:
        return _NormalEquations(backend, like, as_sparse(A), solver)


class _NormalEquations(ScaledRows):
    def __init__(self, backend: Any, like: Vector, A: Matrix, solver: LinearSolver) -> None:
        super().__init__(backend, like, A)
        self._solve = normal_solver(backend, solver, self.A)

    def solve(self, r: Array) -> Array:
        return self._solve(r)

    def remove(self, v: Vector) -> Vector:
        return self.backend.subtract(v, self.transposed_times(self._solve(self.times(v))))

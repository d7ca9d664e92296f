"""Iterative solves, with no factorization."""

from dataclasses import dataclass
from typing import ClassVar

from ..._numerics.linalg.cycles import require_pyamg
from ..._numerics.linalg.multigrid import Multigrid
from ...core import Factorization, LinearSolver, Matrix


@dataclass(frozen=True)
class Amg(LinearSolver):
    """For matrices from meshes: CG or GMRES, preconditioned by algebraic multigrid.

    Its memory is a few times the matrix's. It cannot tell the inertia: `barrier` does without,
    but `sqp` and the methods for quadratic programs do not.

    Options:
        tolerance: The smallest relative residual that a solve aims at. A method that needs less
            accuracy stops its solves earlier.
        max_iterations: The limit on the iterations of one solve.
    """

    name: ClassVar[str] = "amg"
    provides: ClassVar[frozenset[str]] = frozenset({"matrix-free"})
    tolerance: float = 1e-12
    max_iterations: int = 1000

    def analyse(self, pattern: Matrix) -> Factorization:
        require_pyamg()
        return Multigrid(pattern, self.tolerance, self.max_iterations)

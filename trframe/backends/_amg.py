"""The NumPy backend, with multigrid in place of factorizations."""

from dataclasses import dataclass
from typing import Any, ClassVar

from .._numerics.linalg.cycles import dominant_cycle, require_pyamg
from ..core import LinearMap, Matrix
from ._numpy import NumpyBackend


@dataclass(frozen=True)
class AmgBackend(NumpyBackend):
    """For matrices from meshes, above all in three dimensions, where factors fill in.

    It prefers the linear solver `amg`, and preconditions `gltr` with a multigrid cycle.

    Options:
        tolerance: The smallest relative residual that a solve aims at. A method that needs less
            accuracy stops its solves earlier.
        max_iterations: The limit on the iterations of one solve.
    """

    name: ClassVar[str] = "amg"
    provides: ClassVar[frozenset[str]] = NumpyBackend.provides | {"matrix-free"}
    tolerance: float = 1e-12
    max_iterations: int = 1000

    def preferred_linear_solver(self) -> Any:
        return {"name": "amg", "tolerance": self.tolerance, "max_iterations": self.max_iterations}

    def preconditioner(self, H: Matrix) -> LinearMap:
        require_pyamg()
        return dominant_cycle(H)

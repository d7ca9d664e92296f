"""The subproblem solved to global optimality by an eigenproblem."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._numerics.algorithms.eigen import DENSE_LIMIT, ArnoldiEigen, DenseEigen
from ..._numerics.algorithms.gltr import Solution
from ..._numerics.linalg.matrices import dense
from ..._numerics.linalg.systems import definite_solver
from ...core import Array, Point, Run, Step, Stepper, SubproblemSolver
from ._gltr import Gltr
from ._krylov import KrylovStepper

_TOLERANCE = 1e-6  # a step needs no more, and Arnoldi's often has no more
_ARPACK_FROM = 3  # it needs more dimensions than eigenvalues


@dataclass(frozen=True)
class Eigen(SubproblemSolver):
    """The global minimiser of the model over ‖s‖₂ ≤ radius and As = 0.

    Small problems cost one dense eigendecomposition for each point; large ones an Arnoldi
    run on a 2n × 2n operator for each radius. See Rontsis, Goulart and Nakatsukasa (2022).

    Options:
        dense_limit: The largest number of variables for which a dense eigendecomposition is used.
    """

    name: ClassVar[str] = "eigen"
    _trs_method: ClassVar[str] = "eigen"
    requires: ClassVar[frozenset[str]] = frozenset({"tangent", "host"})
    provides: ClassVar[frozenset[str]] = frozenset({"shift"})
    dense_limit: int = DENSE_LIMIT

    def start(self, run: Run) -> Stepper:
        return _Eigen(run, self.dense_limit)


class _Eigen(KrylovStepper):
    def __init__(self, run: Run, dense_limit: int) -> None:
        super().__init__(run)
        self.n = len(run.problem.x0)
        self.small = self.n <= max(dense_limit, _ARPACK_FROM)

    @cached_property
    def basis(self) -> Array | None:
        """An orthonormal basis of the feasible steps, or None if all are feasible."""
        if self.run.problem.feasible is None:
            return None
        values, vectors = np.linalg.eigh([self.region.tangent(e) for e in np.eye(self.n)])
        return vectors[:, values > 0.5]

    def prepare(self, point: Point) -> None:
        super().prepare(point)
        self.solver: DenseEigen | ArnoldiEigen
        if not self.small:
            pencil = self.pencil(self.region.tangent, capacity=Gltr().capacity(self.n))
            self.solver = ArnoldiEigen(pencil, point.reduced, _TOLERANCE)
            return
        Z, H = self.basis, self.curvature.explicit()
        if H is not None or Z is None:
            self.H = dense(self.curvature.matrix())
        else:  # some models are defined only along feasible steps
            self.H = np.array([self.curvature.product(z) for z in Z.T]).T @ Z.T
        self.solver = DenseEigen(self.H, point.reduced, basis=Z)

    def step(self, radius: float) -> Step:
        if self.small and self.basis is None and (newton := self._newton(radius)):
            return self.take(newton)
        return self.take(self.solver.solve(radius))

    def _newton(self, radius: float) -> Solution | None:
        """Cholesky's accuracy, unlike the eigenvalues', does not depend on the variables' units."""
        if "inertia" not in self.run.capabilities:
            return None
        try:
            s = definite_solver(self.run.linear_solver, self.H)(-self.point.reduced)
        except np.linalg.LinAlgError:
            return None
        if not (norm := float(np.linalg.norm(s))) <= radius:
            return None
        return Solution(s, float(self.point.reduced @ s) / 2, norm, 0.0, False, True)

    def shifted_norm(self, shift: float) -> float:
        return self.solver.shifted_norm(shift)

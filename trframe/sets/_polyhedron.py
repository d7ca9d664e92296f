"""Linear inequalities and equalities, with bounds."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._numerics.algorithms import polyhedra
from .._numerics.algorithms.dual import suits_daqp
from .._numerics.linalg.matrices import as_matrix, explicit, reciprocal, row_norms, scaled
from .._numerics.linalg.systems import SHIFT, shifted_solver
from ..core import LIMIT_MET, LinearSolver, Options, Point, Region, Run, Vector, active_sides
from ..core._kkt import complementarity_gap
from ..core._linear_solver import automatic_linear_solver
from ..core._types import Array, GradientSplit, Linear, LinearMap, Matrix, Multipliers
from ..core.scaling._scaling import rescaled_rows
from ._base import ConvexSet, interval, stretched
from ._box_rows import BoxRows

_TOLERANCE = Options.ctol / 10  # for the first point, with room for later drift
_NOTHING: tuple[Vector, Vector, float] = (None, None, np.inf)


class Polyhedron(ConvexSet):
    """The polyhedron lb ≤ Ax ≤ ub, lower ≤ x ≤ upper.

    A projection solves a quadratic program, starting from the active set of the previous one.
    `Polyhedron(A, b, b)` is the way to give equalities whose A is a `LinearOperator`.

    Args:
        A: The matrix, dense or sparse.
        lb: The lower limits of Ax. One number stands for all rows.
        ub: The upper limits of Ax.
        lower: The lower bounds of x, as for `Box`.
        upper: The upper bounds of x.

    Raises:
        ValueError: If the shapes disagree, or a lower limit exceeds its upper limit.

    Examples:
        >>> from trframe.sets import Polyhedron
        >>> Polyhedron([[1, 1]], 0, 1).project([2, 2]).round(6)
        array([0.5, 0.5])
    """

    _provides = frozenset({"face", "polyhedral"})

    def __init__(
        self,
        A: ArrayLike | sparse.sparray | LinearOperator,
        lb: ArrayLike,
        ub: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        self.A = as_matrix(A, "A")
        m, n = self.A.shape
        self.lb, self.ub = (stretched(v, m, "lb or ub") for v in interval(lb, ub, ("lb", "ub")))
        self.lower, self.upper = (stretched(v, n, "a bound") for v in interval(lower, upper))

    @classmethod
    def _of(cls, limits: Linear) -> Polyhedron:
        """From data of our own, which needs no checking."""
        polyhedron = cls.__new__(cls)
        polyhedron.A, polyhedron.lb, polyhedron.ub, polyhedron.lower, polyhedron.upper = limits
        return polyhedron

    @property
    def matrix(self) -> Matrix:
        return self.A

    def _data(self) -> list[Any]:
        return [self.A, self.lb, self.lower, self.ub, self.upper]

    def _in_units(self, lengths: Array) -> Polyhedron:
        rows = rescaled_rows(explicit(self.A), self.lb, self.ub, lengths)
        return self._of(Linear(*rows, self.lower / lengths, self.upper / lengths))

    def _start(self, run: Run) -> Region:
        return self._region(run.backend, run.problem.x0, run.linear_solver, run.options.ctol)

    def _region(
        self,
        backend: Any,
        like: Vector,
        solver: LinearSolver | None = None,
        ctol: float = Options.ctol,
    ) -> Region:
        if like.shape[0] != self.A.shape[1]:
            raise ValueError(f"A has {self.A.shape[1]} columns, but x has {like.shape[0]} entries.")
        if "host" not in backend.provides:
            if (self.lb < self.ub).any():
                raise ValueError(
                    "Several linear constraints, with an inequality among them, need NumPy arrays "
                    "in one process. Use the backend 'numpy', or give each inequality a slack."
                )
            limits = Linear(self.A, self.lb, self.ub, self.lower, self.upper)
            return BoxRows(backend, like, limits, ctol)
        limits = Linear(explicit(self.A), self.lb, self.ub, self.lower, self.upper)
        return _PolyhedralRegion(backend, solver or automatic_linear_solver(), limits)


class _PolyhedralRegion(Region):
    persistent = ("sides", "y", "stepwise", "_nonempty")

    def __init__(self, backend: Any, solver: LinearSolver, limits: Linear) -> None:
        super().__init__(backend)
        self.solver, self.limits, self.stepwise = solver, limits, False
        self.y: Array | None = None
        self.sides: Array | None = None
        self._nonempty, self._last = False, _NOTHING

    def project(self, x: Vector) -> Vector:
        self.projections += 1
        if not self._nonempty:
            x = polyhedra.feasible_point(self.solver, self.limits, x, _TOLERANCE)
            self._nonempty = True
            return x
        found = polyhedra.nearest_point(self.solver, self.limits, x, self.sides)
        self.sides = found.sides
        return found.x

    def suggest(self, rows: Array) -> None:
        self.y, self.stepwise, self._last = rows, True, _NOTHING

    def suggested(self) -> Array | None:
        return self.y if self.stepwise else None

    def measure(self, x: Vector, gradient: Vector, near: Point | None) -> tuple[Vector, float]:
        """The KKT residual for the better of the last step's multipliers and the projection's."""
        size, (last_x, last_gradient, known) = float(np.abs(gradient).max()), self._last
        if x is last_x and gradient is last_gradient:
            return gradient, known
        if x is last_x and self.y is not None and last_gradient.any():  # the objective rescaled
            self.y = self.y * (size / np.abs(last_gradient).max())
        y = self.y
        known = np.inf if y is None else polyhedra.kkt_residual(self.limits, x, gradient, y)
        if near is not None and self.stepwise and known > self.enough:
            return gradient, known
        if not known <= self.enough:
            self.projections += 1
            steps, length = self.limits.around(x), min(size, 1.0) or 1.0
            found = polyhedra.nearest_step(self.solver, steps, -gradient, length, self.sides)
            residual = polyhedra.kkt_residual(self.limits, x, gradient, found.y)
            self.sides = found.sides
            if not known <= residual:
                self.y, known = found.y, residual
        self._last = x, gradient, known
        return gradient, known

    def multipliers(self, x: Vector, gradient: Vector) -> Multipliers:
        self.measure(x, gradient, None)
        assert self.y is not None
        rest = gradient + self.limits.A.T @ self.y
        normal = np.clip(rest, x - self.limits.upper, x - self.limits.lower) - rest
        return Multipliers(self.y, normal)

    def split_gradient(self, x: Vector, gradient: Vector) -> GradientSplit:
        (A, lb, ub, *box), y = self.limits, self.multipliers(x, gradient).rows
        sizes = abs(A)
        gap = complementarity_gap(A @ x, lb, ub, y, sizes @ np.abs(x))
        return GradientSplit(gradient + y @ A, np.abs(y) @ sizes, (box[0], box[1]), gap)

    def violation(self, x: Vector) -> float:
        return polyhedra.violation(self.limits, x)

    def contains(self, x: Vector, tolerance: float) -> bool:
        outside = np.abs(x - np.clip(x, self.limits.lower, self.limits.upper)).max()
        return bool(polyhedra.excess(self.limits, x).max(initial=outside) <= tolerance)

    def restore(self, x: Vector, tolerance: float) -> Vector:
        if self.contains(x, tolerance / 2):
            return x
        moved = self.project(x)
        return moved if self.violation(moved) < self.violation(x) else x

    def face(self, x: Vector) -> LinearMap:
        A, lb, ub, lower, upper = self.limits
        margin = LIMIT_MET * (1 + np.abs(x))
        free = 1.0 * (active_sides(x, lower, upper, margin) == 0)
        active = active_sides(A @ x, lb, ub, abs(A) @ margin) != 0
        if not active.any():
            return lambda v: free * v
        is_dense = isinstance(A, np.ndarray) and suits_daqp(len(x), len(lb))
        B = scaled(
            A[active] if is_dense else sparse.csr_array(A[active]), np.ones(active.sum()), free
        )
        B = scaled(B, reciprocal(row_norms(B)))
        solve = shifted_solver(self.solver, B @ B.T, 10 * SHIFT)

        def project(v: Array) -> Array:
            v = free * v
            for _ in range(2):
                v = v - B.T @ solve(B @ v)
            return v

        return project

    def linear(self, x: Vector) -> Linear:
        return self.limits

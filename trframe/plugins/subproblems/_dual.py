"""The step under bounds and few rows, through the dual."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._numerics.algorithms.few_rows import by_the_dual, suits_the_dual
from ..._numerics.algorithms.interior import elastic_interior_point
from ..._numerics.linalg.matrices import dense, rows_matrix
from ..._numerics.linalg.quasidefinite import Hessian
from ...core import Array, Linear, Point, Run, Step, Stepper, SubproblemSolver, Vector
from ._as_hessian import as_hessian

_PENALTY = 1e12  # the largest multiplier of a row, relative to the ratio of the slopes


@dataclass(frozen=True)
class Dual(SubproblemSolver):
    """Minimises a convex model under bounds and a few rows, by Newton's method on the multipliers.

    With a diagonal or limited-memory model, an inner iteration costs O(n·k²) for k rows and pairs,
    and nothing sparse is factorized. With more than 100 rows, or with another model, it solves the
    step as `interior-point` does. That needs NumPy arrays in one process.
    """

    name: ClassVar[str] = "dual"
    requires: ClassVar[frozenset[str]] = frozenset(
        {"positive-definite", "polyhedral", "arrays", "inertia"}
    )
    provides: ClassVar[frozenset[str]] = frozenset({"elastic-qp"})

    def start(self, run: Run) -> Stepper:
        return _Dual(run)

    @staticmethod
    def solve_elastic(
        run: Run, B: Any, g: Array, limits: Linear, penalties: Array, y: Array
    ) -> tuple[Array, Array]:
        if "host" not in run.capabilities:
            return by_the_dual(run.backend, Hessian(*B), g, limits, penalties, y)
        if suits_the_dual(H := Hessian(*B), len(y)):
            with suppress(np.linalg.LinAlgError):
                return by_the_dual(run.backend, H, g, limits, penalties, y)
        return elastic_interior_point(run.linear_solver, H, g, limits, penalties)


class _Dual(Stepper):
    backend: Any
    limits: Linear | None = None

    def prepare(self, point: Point) -> None:
        self.point, self.H = point, as_hessian(self.curvature, self.run.capabilities)
        if not self.limits:
            A, lb, ub, *box = self.region.linear(x := point.x)
            if "host" not in self.run.capabilities:
                A = rows_matrix(
                    self.backend, self.backend.upload(A if hasattr(A, "device") else dense(A), x)
                )
            self.limits = Linear(A, lb, ub, *(self.backend.upload(bound, x) for bound in box))

    def step(self, radius: float) -> Step:
        backend, x, g = self.backend, self.point.x, self.point.reduced
        assert self.limits
        radius = float(radius)  # NumPy's scalars would make a device's array one of NumPy's
        (A, lb, ub, lower, upper), xp, zero = self.limits, backend.namespace(x), 0.0 * x
        values, ones = A @ x, zero + 1.0
        # Round-off in x is forgiven, so that zero is one of the steps.
        low = np.minimum(lb - values, 0.0) * (lb < ub)
        high = np.maximum(ub - values, 0.0) * (lb < ub)
        box = (
            backend.clip(lower - x, zero - radius, zero),
            backend.clip(upper - x, zero, zero + radius),
        )
        slopes = abs(A) @ ones
        penalties = _PENALTY * backend.dot(abs(g), ones) / np.where(slopes > 0, slopes, 1.0)
        s, y = Dual.solve_elastic(
            self.run, self.H, g, Linear(A, low, high, *box), penalties, 0 * slopes
        )
        trial = self.region.restore(end_of(xp, x, s, lower, upper), self.run.options.ctol)
        self.region.suggest(y)
        slope, bend = backend.dots((g, s), (s, self.H @ s))
        return Step(trial, -slope - bend / 2, backend.norm_inf(s), slope)


def end_of(xp: Any, x: Vector, s: Vector, lower: Vector, upper: Vector) -> Vector:
    """x + s, exactly on the bounds that it has met."""
    inside = xp.minimum(xp.maximum(x + s, lower), upper)
    return xp.where(s <= lower - x, lower, xp.where(s >= upper - x, upper, inside))

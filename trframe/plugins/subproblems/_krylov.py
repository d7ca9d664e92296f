"""What the Krylov solvers share."""

from abc import ABC
from functools import cached_property
from typing import ClassVar

from ..._numerics.algorithms.gltr import Solution
from ..._numerics.algorithms.lanczos import Pencil
from ..._numerics.algorithms.metric import Metric
from ..._numerics.linalg.matrices import square
from ...core import LinearMap, Point, Step, Stepper, Vector
from ._solves import solves_for

LOOSEST = 0.05
"""The relative residual far from a solution, where a better step is not worth its products."""
_TIGHTEST = 1e-12  # Krylov recurrences stagnate below this
_MARGIN = 0.1  # on gtol, since the model's gradient is not the objective's


class KrylovStepper(Stepper, ABC):
    persistent: ClassVar[tuple[str, ...]] = ("first_optimality",)
    first_optimality = 0.0

    def prepare(self, point: Point) -> None:
        self.point = point
        self.first_optimality = max(self.first_optimality, point.optimality)

    def forcing(self, loosest: float) -> float:
        """The relative residual to solve to: loose far away, and no tighter than gtol needs."""
        optimality = self.point.optimality
        superlinear = min(loosest, (optimality / self.first_optimality) ** 0.5)
        return max(
            superlinear, min(loosest, _MARGIN * self.run.options.gtol / optimality), _TIGHTEST
        )

    def pencil(
        self, space: LinearMap, inverse: LinearMap | None = None, capacity: int = 0
    ) -> Pencil:
        """The model on the range of the projection `space`, preconditioned by `inverse`."""

        def precondition(r: Vector) -> tuple[Vector, Vector]:
            r = space(r)
            return r, r if inverse is None else space(inverse(r))

        objective, curvature = self.run.objective, self.curvature  # `self` would form a cycle

        def product(v: Vector) -> Vector:
            objective.check_time()  # one step may take thousands, and call no function
            return curvature.product(v)

        n = self.backend.size(self.point.x)
        whiten = self._metric.precondition if self._takes_the_norm() else precondition
        return Pencil(self.backend, product, whiten, n, capacity)

    def _takes_the_norm(self) -> bool:
        """Whether the trust region is one of M. A diagonal M may have scaled the variables."""
        run = self.run
        is_krylov = {"inner-product", "descent", "tangent"} <= run.capabilities
        return is_krylov and run.options.has_inner_product and not run.problem._is_in_norm

    @cached_property
    def _metric(self) -> Metric:
        run, n = self.run, len(self.point.x)
        M, M_inv = (square(getattr(run.options, name), n, name, "x0") for name in ("M", "M_inv"))
        A = run.problem.feasible_set.matrix
        return Metric(
            self.backend, solves_for(self.backend, run.linear_solver, n, 0.0), n, M, M_inv, A
        )

    def take(self, found: Solution) -> Step:
        point, backend = self.point, self.backend
        x = backend.combine((1.0, point.x), (1.0, found.x))
        slope = backend.dot(point.reduced, found.x)
        return Step(x, -found.value, found.norm, slope, found.multiplier)

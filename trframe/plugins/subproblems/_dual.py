"""The step under bounds and few rows, through the dual."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._numerics.algorithms.few_rows import by_the_dual, suits_the_dual
from ..._numerics.algorithms.interior import elastic_interior_point
from ..._numerics.linalg.quasidefinite import Hessian
from ...core import Array, Linear, Point, Run, Step, Stepper, SubproblemSolver
from ._as_hessian import as_hessian

_PENALTY = 1e12  # the largest multiplier of a row, relative to the ratio of the slopes


@dataclass(frozen=True)
class Dual(SubproblemSolver):
    """Minimises a convex model under bounds and a few rows, by Newton's method on the multipliers.

    With a diagonal or limited-memory model, an inner iteration costs O(n·k²) for k rows and pairs,
    and nothing sparse is factorized. With more than 100 rows, or with another model, it solves the
    step as `interior-point` does.
    """

    name: ClassVar[str] = "dual"
    requires: ClassVar[frozenset[str]] = frozenset(
        {"positive-definite", "polyhedral", "host", "inertia"}
    )
    provides: ClassVar[frozenset[str]] = frozenset({"elastic-qp"})

    def start(self, run: Run) -> Stepper:
        return _Dual(run)

    @staticmethod
    def solve_elastic(
        run: Run, B: Any, g: Array, limits: Linear, penalties: Array, y: Array
    ) -> tuple[Array, Array]:
        if suits_the_dual(H := Hessian(*B), len(y)):
            with suppress(np.linalg.LinAlgError):
                return by_the_dual(H, g, limits, penalties, y)
        return elastic_interior_point(run.linear_solver, H, g, limits, penalties)


class _Dual(Stepper):
    def prepare(self, point: Point) -> None:
        self.point, self.limits = point, self.region.linear(point.x)
        self.H = as_hessian(self.curvature, self.run.capabilities)

    def step(self, radius: float) -> Step:
        x, g, limits = self.point.x, self.point.reduced, self.limits
        steps = limits.around(x)
        within = steps._replace(
            lower=np.maximum(steps.lower, -radius), upper=np.minimum(steps.upper, radius)
        )
        slopes = abs(steps.A) @ np.ones(len(x))
        penalties = _PENALTY * np.abs(g).sum() / np.where(slopes > 0, slopes, 1.0)
        s, y = Dual.solve_elastic(self.run, self.H, g, within, penalties, 0 * slopes)
        trial = np.select([s <= steps.lower, s >= steps.upper], limits[3:], x + s)
        trial = self.region.restore(trial.clip(*limits[3:]), self.run.options.ctol)
        self.region.suggest(y)
        slope = float(g @ s)
        return Step(trial, -slope - float(s @ (self.H @ s)) / 2, float(np.abs(s).max()), slope)

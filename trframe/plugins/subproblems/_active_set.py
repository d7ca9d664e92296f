"""The step under linear inequalities, by an active-set method."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._algorithms import active_set
from ..._linalg.matrices import dense
from ..._linalg.threads import serial_blas
from ...core import ROW_ERROR, Point, Run, Step, Stepper, SubproblemSolver, active_sides


@dataclass(frozen=True)
class ActiveSet(SubproblemSolver):
    """A local minimiser of the model, convex or not, over a polyhedron and ‖s‖₂ ≤ radius.

    It is dense, for up to about a thousand variables. It starts from the constraints that
    the last step made active, and a change of them costs O(n²).
    See Rontsis, Goulart and Nakatsukasa (2022).
    """

    name: ClassVar[str] = "active-set"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host"})

    def start(self, run: Run) -> Stepper:
        return ActiveSetStepper(run)


class ActiveSetStepper(Stepper):
    def prepare(self, point: Point) -> None:
        self.point, self.B = point, dense(self.curvature.matrix())
        self.limits = self.region.linear(point.x)
        steps = self.limits.around(point.x)
        # A row that the last step made active is so only up to round-off.
        noise = 3 * ROW_ERROR * (abs(steps.A) @ np.abs(point.x))
        sides = active_sides(0.0, steps.lb, steps.ub, noise)
        lb, ub = np.where(sides < 0, 0.0, steps.lb), np.where(sides > 0, 0.0, steps.ub)
        self.steps = steps._replace(lb=lb, ub=ub)

    def step(self, radius: float) -> Step:
        x, g, (*_, lower, upper) = self.point.x, self.point.reduced, self.limits
        with serial_blas():
            method = active_set.ActiveSet(self.B, g, self.steps, 0.0, radius, np.zeros(len(x)))
            method.solve(active_set.move_limit(self.limits))
        _, rows, multiplier = method.multipliers()
        self.region.suggest(rows)
        s, sides = method.x, method.working.sides[: len(x)]
        trial = np.where(sides < 0, lower, np.where(sides > 0, upper, np.clip(x + s, lower, upper)))
        predicted = -float(s @ (g + method.g)) / 2
        return Step(trial, predicted, float(np.linalg.norm(s)), float(g @ s), multiplier)

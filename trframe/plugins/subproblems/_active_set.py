"""The step under linear inequalities, by an active-set method."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg.lapack import dsyevd

from ..._numerics.algorithms import active_set
from ..._numerics.algorithms.secular import global_minimiser
from ..._numerics.linalg.matrices import dense
from ..._numerics.linalg.threads import serial_blas
from ..._numerics.linalg.vectors import dot
from ...core import ROW_ERROR, Point, Run, Step, Stepper, SubproblemSolver, active_sides


@dataclass(frozen=True)
class ActiveSet(SubproblemSolver):
    """A local minimiser of the model, convex or not, over a polyhedron and ‖s‖₂ ≤ radius.

    It is dense, for up to about a thousand variables. It starts from the constraints that
    the last step made active, and a change of them costs O(n²). Under bounds alone, it first tries
    the variables that are free to move, by one eigendecomposition for each point.
    See Rontsis, Goulart and Nakatsukasa (2022).
    """

    name: ClassVar[str] = "active-set"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host"})
    provides: ClassVar[frozenset[str]] = frozenset({"active-set"})

    def start(self, run: Run) -> Stepper:
        return _InBox(run) if "box" in run.capabilities else ActiveSetStepper(run)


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
        with serial_blas(len(x)):
            method = active_set.ActiveSet(self.B, g, self.steps, 0.0, radius, np.zeros(len(x)))
            method.solve(active_set.move_limit(self.limits))
        _, rows, multiplier = method.multipliers()
        self.region.suggest(rows)
        s, sides = method.x, method.working.sides[: len(x)]
        trial = np.where(sides < 0, lower, np.where(sides > 0, upper, np.clip(x + s, lower, upper)))
        predicted = -float(s @ (g + method.g)) / 2
        return Step(trial, predicted, float(np.linalg.norm(s)), float(g @ s), multiplier)


class _InBox(ActiveSetStepper):
    """Most steps change no active bound, and are then the minimiser in the other variables."""

    def prepare(self, point: Point) -> None:
        self.point, self.B, self.is_prepared = point, dense(self.curvature.matrix()), False
        (*_, lower, upper), x, g = self.region.linear(point.x), point.x, point.reduced
        self.lower, self.upper = lower, upper
        self.is_held = x == np.where(g > 0, lower, upper)
        self.free = free = (~self.is_held).nonzero()[0]
        with serial_blas(len(free)):
            self.values, self.vectors, self.failed = dsyevd(self.B.take(free, 0).take(free, 1))

    def step(self, radius: float) -> Step:
        if step := len(self.free) and not self.failed and self._on_face(radius):
            return step
        if not self.is_prepared:
            super().prepare(self.point)
            self.is_prepared = True
        return super().step(radius)

    def _on_face(self, radius: float) -> Step | None:
        x, g, s = self.point.x, self.point.reduced, np.zeros(len(self.point.x))
        found = global_minimiser(self.values, g.take(self.free).dot(self.vectors), radius)
        s[self.free] = self.vectors.dot(found.x)
        trial, Bs = x + s, self.B.dot(s)
        is_released = self.is_held & ((g + Bs) * g <= 0)
        if np.count_nonzero((trial < self.lower) | (trial > self.upper) | is_released):
            return None
        slope = dot(g, s)
        predicted = -slope - dot(s, Bs) / 2
        return (
            Step(trial, predicted, dot(s, s) ** 0.5, slope, found.multiplier)
            if predicted > 0
            else None
        )

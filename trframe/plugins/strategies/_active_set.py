"""A whole quadratic program, by the active-set method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._numerics.algorithms import active_set
from ..._numerics.algorithms.polyhedra import kkt_residual
from ..._numerics.linalg.matrices import dense
from ..._numerics.linalg.threads import serial_blas
from ...core import Course, Point, Problem, Run, Status, Stop, Strategy, quiet
from ._shell import feasible_start, low_on_sphere

NO_QUADRATIC = "it takes a quadratic program, from solve_qp or from a file"


@dataclass(frozen=True)
class ActiveSetStrategy(Strategy):
    """For dense quadratic programs, convex or not, with or without limits on the norm.

    Every iterate is feasible, and a change of the active set costs O(n²).
    See Rontsis, Goulart and Nakatsukasa (2022).

    Options:
        power_start: Whether a large problem on a sphere, with no x0, starts from a few steps of a
            projected power method. Rontsis et al. start from the first feasible point.
    """

    name: ClassVar[str] = "active-set"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host"})
    provides: ClassVar[frozenset[str]] = frozenset({"whole-qp", "norm"})
    uses: ClassVar[frozenset[str]] = frozenset()
    has_checkpoints: ClassVar[bool] = False
    power_start: bool = quiet(True)

    def refusal(self, problem: Problem) -> str | None:
        return None if problem.quadratic else NO_QUADRATIC

    def start(self, run: Run) -> Course:
        return _Moves(run, self.power_start)


class _Moves(Course):
    ends_itself = True

    def __init__(self, run: Run, leaps: bool) -> None:
        super().__init__(run)
        self.leaps = leaps

    def begin(self) -> Point:
        run, x = self.run, self.run.problem.x0
        assert run.problem.quadratic
        (P, self.q, r_min, r_max, _), self.limits = run.problem.quadratic, run.region.linear(x)
        with serial_blas():
            P, solver, ctol, low = dense(P), run.linear_solver, run.options.ctol, None
            if self.leaps and r_min == r_max > 0 and not x.any():
                low = low_on_sphere(solver, P, self.q, self.limits, r_max, ctol)
            x = feasible_start(solver, self.limits, r_min, r_max, x, ctol) if low is None else low
            self.method = active_set.ActiveSet(P, self.q, self.limits, r_min, r_max, x)
        return self._point(measured=True)

    def iterates(self) -> Iterator[Point]:
        method, last = self.method, self.run.options.maxiter
        with serial_blas():
            while (status := method.iterate()) is None:
                yield self._point(self.run.watched or method.nit >= last)
            method.clean()
        self.best = self.closest = self._point(measured=True)
        if status is not Status.SOLVED:
            raise Stop(status)

    def record(self, point: Point) -> None:
        self.best = point

    def _point(self, measured: bool) -> Point:
        """The multipliers cost as much as a move, so they are found only where they are read."""
        x, g = self.method.x, self.method.g
        point = Point(x, float(x @ (g + self.q)) / 2, g, g, math.inf)
        if measured:
            _, rows, mu = self.method.multipliers()
            self.radius, point.reduced = float(np.linalg.norm(x)), g + mu * x
            point.optimality = kkt_residual(self.limits, x, point.reduced, rows)
            self.run.region.suggest(rows)
            if self.run.constraints:  # the one that there can be is on ‖x‖
                violation = self.run.constraints.violations(self.run.constraints.values(x))
                point.y, point.violation = np.array([mu * self.radius]), abs(violation.item())
        return point

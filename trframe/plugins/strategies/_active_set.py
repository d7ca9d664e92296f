"""A whole quadratic program, by the active-set method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._algorithms import active_set
from ..._algorithms.polyhedra import kkt_residual
from ..._algorithms.shell import feasible_start
from ..._linalg.matrices import dense
from ..._linalg.threads import serial_blas
from ...core import Course, Point, Problem, Run, Strategy
from ...core._result import Status, Stop

NO_QUADRATIC = "it takes a quadratic program, from solve_qp or from a file"


@dataclass(frozen=True)
class ActiveSetStrategy(Strategy):
    """For dense quadratic programs, convex or not, with or without limits on the norm.

    Every iterate is feasible, and a change of the active set costs O(n²).
    See Rontsis, Goulart and Nakatsukasa (2022).
    """

    name: ClassVar[str] = "active-set"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host"})
    uses: ClassVar[frozenset[str]] = frozenset()

    def refusal(self, problem: Problem) -> str | None:
        return None if problem.quadratic else NO_QUADRATIC

    def start(self, run: Run) -> Course:
        if run.options.checkpoint:
            raise ValueError("The method 'active-set' has no checkpoint. Use warm_start.")
        return _Moves(run)


class _Moves(Course):
    ends_itself = True

    def begin(self) -> Point:
        run, x = self.run, self.run.problem.x0
        assert run.problem.quadratic
        (P, self.q, r_min, r_max, _), self.limits = run.problem.quadratic, run.region.linear(x)
        with serial_blas():
            x = feasible_start(run.linear_solver, self.limits, r_min, r_max, x, run.options.ctol)
            self.method = active_set.ActiveSet(dense(P), self.q, self.limits, r_min, r_max, x)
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

"""A whole convex quadratic program, by the interior-point method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._algorithms.interior import interior_iterates
from ..._linalg.quasidefinite import Hessian
from ...core import Course, Point, Problem, Run, Strategy
from ...core._types import Array
from ._active_set import NO_QUADRATIC
from ._feasible import Descent

_CONVERGED, _DIVERGED = 1e-3, 1e15  # a rougher or a larger solution is no help as a start


@dataclass(frozen=True)
class InteriorPointStrategy(Strategy):
    """For sparse convex quadratic programs: predictor-corrector steps, then the active set.

    It takes some tens of factorizations. Its iterates are infeasible until the last, from which
    the strategy `feasible` finishes, or finds out why there is no solution.
    See Friedlander and Orban (2012).
    """

    name: ClassVar[str] = "interior-point"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host", "inertia"})

    def refusal(self, problem: Problem) -> str | None:
        if not problem.quadratic:
            return NO_QUADRATIC
        if problem.constraints:
            return "it takes no limits on the norm"
        if hasattr(problem.quadratic.P, "matvec") or not problem.quadratic.is_convex():
            return "it takes a positive semidefinite P, as a matrix"
        return None

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        return {"subproblem": "interior-point"} | parts

    def start(self, run: Run) -> Course:
        return _Inside(run)


class _Inside(Descent):
    """A checkpoint is written once the iterates are feasible."""

    def begin(self) -> Point:
        self.resumable = False
        return self._outside(self.run.problem.x0)

    def iterates(self) -> Iterator[Point]:
        if not self.resumable:
            yield from self._approach()
            self.resumable = True
            yield super().begin()
        yield from super().iterates()

    def _approach(self) -> Iterator[Point]:
        run, problem = self.run, self.run.problem
        assert problem.quadratic
        H, q, limits = (
            Hessian(problem.quadratic.P),
            problem.quadratic.q,
            run.region.linear(problem.x0),
        )
        steps = interior_iterates(run.linear_solver, H, q, limits)
        while True:
            try:
                x, error = next(steps)
            except StopIteration as end:
                found = end.value
                break
            self.best = self._outside(x)
            yield replace(self.best, optimality=error)
        if found.error < _CONVERGED and np.abs(found.x).max() < _DIVERGED:
            run.problem = replace(problem, x0=found.x)
            run.region.suggest(found.y)
            self.search = run.mix.globalization.start(run)  # its first radius follows the start

    def _outside(self, x: Array) -> Point:
        assert self.run.problem.quadratic
        P, q, *_ = self.run.problem.quadratic
        g = P @ x + q
        return Point(x, float(x @ (g + q)) / 2, g, g, math.nan, feasible=False)

"""A whole convex quadratic program, by the interior-point method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._numerics.algorithms.interior import interior_iterates
from ..._numerics.algorithms.predictor_corrector import PredictorCorrector
from ..._numerics.algorithms.simplex import has_ray, simplex
from ..._numerics.linalg.matrices import largest_entry
from ..._numerics.linalg.quasidefinite import Hessian
from ...core import Array, Course, Point, Problem, Run, Status, Stop, Strategy
from ._active_set import NO_QUADRATIC
from ._feasible import Descent

_CONVERGED, _DIVERGED = 1e-3, 1e15  # a rougher or a larger solution is no help as a start
_EXACT = 1e-11  # the error of an active set that was guessed right
_NEARLY = 1e-7  # the error of a solution


@dataclass(frozen=True)
class InteriorPointStrategy(Strategy):
    """For sparse convex quadratic programs: predictor-corrector steps, then the active set.

    It takes some tens of factorizations. Its iterates are infeasible until the last, from which
    the strategy `feasible` finishes. Where they do not converge, HiGHS's simplex method looks for
    a conflict, for an unbounded ray, or for the vertex that solves a linear program.
    See Friedlander and Orban (2012).
    """

    name: ClassVar[str] = "interior-point"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host", "inertia"})
    provides: ClassVar[frozenset[str]] = frozenset({"convex", "whole-qp"})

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
        return FromOutside(run)


class FromOutside(Descent):
    """Approaches the solution through infeasible points, and descends from where those end."""

    interior: PredictorCorrector | None = None
    """While the iterates are not feasible."""

    def begin(self) -> Point:
        self.interior = PredictorCorrector()
        return self._outside(self.run.problem.x0)

    def iterates(self) -> Iterator[Point]:
        if self.interior:
            yield from self.approach(self.interior)
            self.interior = None
            yield super().begin()
        yield from super().iterates()

    def unused(self) -> set[str]:
        has_stepped = hasattr(self.stepper, "point") or self.nit
        return set() if has_stepped else {"subproblem", "globalization"}

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | (self.interior.snapshot() if self.interior else {})

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume(snapshot)
        if "starts" in snapshot:
            self.interior = PredictorCorrector()
            self.interior.resume(snapshot)

    def approach(self, interior: PredictorCorrector) -> Iterator[Point]:
        """Yield the infeasible iterates, and pass a useful solution to `go_on_from`."""
        run, problem = self.run, self.run.problem
        assert problem.quadratic
        (P, q, *_), limits = problem.quadratic, run.region.linear(problem.x0)
        steps = interior_iterates(run.linear_solver, Hessian(P), q, limits, interior)
        while True:
            try:
                x, error = next(steps)
            except StopIteration as end:
                x, y, _, error = end.value
                break
            self.best = self._outside(x)
            yield replace(self.best, optimality=error)
        if not (error < _EXACT or largest_entry(P)) and (vertex := simplex(q, limits)):
            x, y, error = vertex.x, vertex.y, 0.0
        if not error < _NEARLY and has_ray(P, q, limits):
            super().begin()  # a ray proves nothing without a feasible point
            raise Stop(Status.UNBOUNDED)
        if error < _CONVERGED and np.abs(x).max() < _DIVERGED:
            self.go_on_from(x, y)

    def go_on_from(self, x: Array, y: Array) -> None:
        """Start the descent at x, with these multipliers of the rows."""
        run = self.run
        run.problem = replace(run.problem, x0=x)
        run.region.suggest(y)
        self.search = run.mix.globalization.start(run)  # its first radius follows the start

    def _outside(self, x: Array) -> Point:
        assert self.run.problem.quadratic
        P, q, *_ = self.run.problem.quadratic
        g = P @ x + q
        return Point(x, float(x @ (g + q)) / 2, g, g, math.nan, feasible=False)

"""The step under many sparse linear constraints, by an interior-point method."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._numerics.algorithms.interior import elastic_interior_point, interior_point
from ..._numerics.linalg.matrices import largest_entry
from ..._numerics.linalg.quasidefinite import Hessian
from ...core import EPS, Array, Linear, Point, Run, Step, Stepper, SubproblemSolver
from ._as_hessian import as_hessian

_DENSE = 100  # up to this many variables, a matrix costs less than a low-rank correction
_FLAT = 1e-4  # the step to be expected is the optimality over this curvature,
_OF_X = 1e-6  # at least this times x,
_OF_LAST = 1e-2  # and at least this times the last step
_SOLVED, _EXACT = 1e-6, 1e-12  # relative KKT errors
_SHIFTS = (0.01, 1, 1)  # of a bound on ‖H‖: a little may do, and the whole makes it convex
_AT_LIMIT, _MENDED = 1 - 4 * EPS, 100


@dataclass(frozen=True)
class InteriorPoint(SubproblemSolver):
    """Minimises the model over a polyhedron and ‖s‖∞ ≤ radius, with sparse factorizations.

    It first tries the last step's active set, which takes one factorization; otherwise it
    takes some tens of them. A model that offers only products is made a matrix by n of them.
    """

    name: ClassVar[str] = "interior-point"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host", "inertia"})
    provides: ClassVar[frozenset[str]] = frozenset({"sparse-qp", "elastic-qp"})

    def start(self, run: Run) -> Stepper:
        return _InteriorPoint(run)

    @staticmethod
    def solve_elastic(
        run: Run, B: Any, g: Array, limits: Linear, penalties: Array, y: Array
    ) -> tuple[Array, Array]:
        return elastic_interior_point(run.linear_solver, Hessian(*B), g, limits, penalties)


class _InteriorPoint(Stepper):
    persistent = ("sides", "length")
    length = 0.0
    sides: Array | None = None

    def reset(self) -> None:
        self.sides, self.length = None, 0.0

    def prepare(self, point: Point) -> None:
        self.point, n = point, len(point.x)
        self.limits = self.region.linear(point.x)
        self.steps = self.limits.around(point.x)
        self.identity = sparse.eye_array(n, format="csr")
        offered = self.run.capabilities
        self.convex = "positive-definite" in offered or {"convex", "exact"} <= offered
        self.H = as_hessian(self.curvature, offered, _DENSE)

    def step(self, radius: float) -> Step:
        x, g, (A, lb, ub, lower, upper) = self.point.x, self.point.reduced, self.steps
        # In units of the step to be expected, the method's tolerances fit however short it is.
        unit = min(max(self.point.optimality / _FLAT, _OF_X * np.abs(x).max()), 1.0)
        unit = min(max(unit, _OF_LAST * self.length), radius)
        reach = abs(A) @ np.full(len(x), radius)
        lb, ub = np.where(lb < -reach, -np.inf, lb), np.where(ub > reach, np.inf, ub)
        ends = lb, ub, np.maximum(lower, -radius), np.minimum(upper, radius)
        limits = Linear(A, *(v / unit for v in ends))
        H, convex = self.H, self.convex
        for attempt, shift in enumerate(_SHIFTS):
            found = interior_point(self.run.linear_solver, H, g / unit, limits, self.sides, convex)
            s = unit * found.x
            predicted = -float(s @ (g + self.H @ s / 2))
            if convex or (predicted > 0 and found.error < _SOLVED):
                break
            # The local minimiser lies uphill. A convex model's cannot.
            bound = largest_entry(abs(self.H.S) @ np.ones(len(x)))
            H = self.H._replace(S=self.H.S + bound * shift * self.identity)
            convex = attempt > 0
        if not predicted > 0 and found.error > _EXACT:  # a smaller radius would fare no better
            return Step(x, 0.0, 0.0, 0.0)
        trial = np.clip(x + s, self.limits.lower, self.limits.upper)
        trial = np.where(s <= lower * _AT_LIMIT, self.limits.lower, trial)
        trial = np.where(s >= upper * _AT_LIMIT, self.limits.upper, trial)
        # A solve that has failed may gain only by leaving the set, further than a projection mends.
        mended = _MENDED * self.run.options.ctol
        if found.error > _SOLVED and not self.region.contains(trial, mended):
            return Step(x, 0.0, 0.0, 0.0)
        self.sides, self.length = found.sides, float(np.abs(s).max())
        self.region.suggest(unit * found.y)
        return Step(trial, predicted, self.length, float(g @ s))

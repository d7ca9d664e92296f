"""Newton's method on the active constraints, for a start that is nearly a solution."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._numerics.algorithms.active_kkt import STABLE_REGULAR, ActiveKkt, Response
from ..._numerics.algorithms.dual_active_set import DualActiveSet, Program
from ..._numerics.derivatives.lagrangian import Lagrangian
from ..._numerics.linalg.vectors import dot, norm_inf
from ...core import (
    Array,
    Course,
    Point,
    Problem,
    Rows,
    Run,
    Sample,
    State,
    Status,
    Stop,
    first_multipliers,
    measured_point,
)
from ._backtracking import fractions
from ._linearising import Linearising
from ._start import first_sample, onto_linear_rows

_ACCURACY = 1e-6  # the relative residual of a solve
_LINEAR_ACCURACY = 1e-11  # the residual of a solve that must keep linear rows to ctol
_INCONSISTENT = 1e-2  # a residual which shows that the linearised constraints cannot hold
_IMPROVED = 0.9  # a step that cuts the KKT error to this share needs no other merit
_SUFFICIENT = 1e-4  # the share of the predicted decrease that any other step has to achieve
_SHORTEST = 0.1  # a part of the step below which the start is too far from a solution
_SETTLED = 2e-2  # over the first step, one that leaves the Hessian as it was
_MARGIN = 1e-2  # on gtol, for the criteria that are free of units
_GIVING_UP = "Newton's method on the active constraints {}. Use the strategy 'auto'."


@dataclass(frozen=True)
class ActiveSetNewton(Linearising):
    """For solving again from a warm start: Newton's method on the constraints that are active.

    An iteration costs one sparse factorization, and more where the active set changes. A step is
    taken if it lowers the KKT error or an ℓ₁ merit function. Bounds and linear constraints hold at
    every iterate. A solution has to have the inertia of a minimum. The strategy has no remedy for
    a start that is far off, or for a saddle point: it gives up early.

    Options:
        fallback: Whether `barrier` or `sqp` then takes over, from the same warm start.
        max_iterations: The number of iterations after which the strategy gives up.
        max_factorizations: The number of factorizations after which the strategy gives up.
    """

    name: ClassVar[str] = "active-set-newton"
    requires: ClassVar[frozenset[str]] = frozenset({"host", "exact", "inertia"})
    provides: ClassVar[frozenset[str]] = frozenset({"local"})
    uses: ClassVar[frozenset[str]] = frozenset({"model"})
    lost: ClassVar[frozenset[str]] = frozenset()
    fallback: bool = True
    max_iterations: int = 15
    max_factorizations: int = 80

    def refusal(self, problem: Problem) -> str | None:
        if problem.hess is None or "hessian" not in problem.provides:
            return "it needs hess, of the objective and of each nonlinear constraint"
        return super().refusal(problem)

    def start(self, run: Run) -> Course:
        return _Iteration(run, self)


def _error(point: Point) -> float:
    return max(point.optimality, point.violation)


class _Iteration(Course):
    persistent = ("steps", "units", "penalties", "first_length", "is_convex")
    ends_itself, minds_units, _scales_itself = True, False, True
    at: Sample
    kkt: Any = None
    units: Any = None
    penalties: Any = None
    steps, first_length = 0, 0.0
    is_convex = False
    """Whether the last factorization has shown the inertia of a minimum at the latest iterate."""

    def __init__(self, run: Run, settings: ActiveSetNewton) -> None:
        super().__init__(run)
        self.settings, self.qp, self.n = settings, DualActiveSet(), len(run.problem.x0)
        self.lagrangian = Lagrangian(run.objective, run.constraints)
        self.has_rows = any(isinstance(part, Rows) for part in run.constraints.parts)
        self.accuracy = _LINEAR_ACCURACY if self.has_rows else _ACCURACY
        *_, self.lower, self.upper = run.region.linear(run.problem.x0)

    def iterates(self) -> Iterator[Point]:
        while not (self.point.feasible and self.point.optimality <= self.run.options.gtol):
            if self.steps >= self.settings.max_iterations or (point := self._step()) is None:
                raise self._failure("does not converge from this start")
            self.steps += 1
            yield point
        if not self._is_minimum():
            raise self._failure("has found a stationary point that may be no minimum")
        self.closest = self.point

    def _failure(self, cause: str) -> Stop:
        return Stop(Status.ROUNDOFF, _GIVING_UP.format(cause))

    def _step(self) -> Point | None:
        old, limit = self.point, self.settings.max_factorizations
        if self.resumable:  # otherwise this step keeps the last one's factors
            self._linearise()
        found = self.qp.solve(self.kkt, self._program(), self.accuracy, limit)
        if found is None or not found.error <= _INCONSISTENT:
            return None
        length = norm_inf(found.moves * self.kkt.weights)
        self.first_length = self.first_length if self.steps else length
        self.is_convex = not self.qp.shift and length < _SETTLED * self.first_length
        if point := self._line_search(found):
            # A checkpoint holds no factors, so none is written before a step that keeps them.
            self.resumable = not (self.is_convex and self._is_one_step_away(old, point))
        return point

    def _is_one_step_away(self, old: Point, new: Point) -> bool:
        """Whether a step with the same factors will do. Its rate is twice the last one's."""
        rate, ctol, gtol = (
            2 * _error(new) / _error(old),
            self.run.options.ctol,
            self.run.options.gtol,
        )
        return rate * new.violation <= ctol and rate * new.optimality <= _MARGIN * gtol

    def _linearise(self) -> None:
        """Put the matrix of the latest iterate into `kkt`."""
        at, y = self.at, self._y()
        self.lagrangian.y = y
        terms = self.lagrangian.terms(at.x)
        if any(hasattr(H, "matvec") for H in terms):
            raise self._failure("needs Hessians as matrices")
        if self.kkt:
            return self.kkt.assemble(at.J, terms)
        self.kkt = ActiveKkt.of(self.run.linear_solver, at.J, terms)
        self.units = self.kkt.suitable_units() if self.units is None else self.units
        self.kkt.use_units(self.units)
        if self.qp.sides is None:  # new data may have made the bounds' multipliers anything
            values, multipliers = np.concatenate([at.x, at.c]), np.concatenate([0 * at.x, y])
            self.qp.guess(self.kkt, self._program(), values, multipliers)

    def _program(self) -> Program:
        values = np.concatenate([self.at.x, self.at.c])
        return Program(self.point.reduced, self._y(), self.low - values, self.high - values)

    def _line_search(self, found: Response) -> Point | None:
        n, old, y = self.n, self.at, self._y()
        step, aim = found.moves[:n], found.multipliers[n:]
        sizes, error = np.abs(aim), _error(self.point)
        self.penalties = np.maximum(sizes, (self.penalties + sizes) / 2) if self.steps else sizes
        for part in fractions(1.0, _SHORTEST):
            x = np.minimum(np.maximum(old.x + part * step, self.lower), self.upper)
            if at := self._sample(x):
                point = measured_point(self.run, at, aim if part == 1 else y + part * (aim - y))
                has_improved = _error(point) < _IMPROVED * error
                if point.optimality < math.inf and (has_improved or self._gains(old, at, part)):
                    self.at = at
                    return point
            self.is_convex = False
        return None

    def _sample(self, x: Array) -> Sample | None:
        run = self.run
        at = Sample(x, run.objective.value(x), run.constraints.values(x))
        if not math.isfinite(at.f + norm_inf(at.c)):
            return None
        at.g, at.J = run.objective.gradient(x), run.constraints.jacobian(x)
        return at

    def _gains(self, old: Sample, new: Sample, part: float) -> bool:
        """Armijo's test, of f + 2·Σ penaltyᵢ·violationᵢ."""
        violations = self.run.constraints.violations
        before, after = (2 * dot(self.penalties, np.abs(violations(at.c))) for at in (old, new))
        predicted = part * before - dot(old.g, new.x - old.x)
        return old.f + before - new.f - after > _SUFFICIENT * max(predicted, 0.0)

    def _is_minimum(self) -> bool:
        """Whether the Lagrangian curves upwards along the constraints that have a multiplier."""
        if self.is_convex and np.array_equal(self._holding(), self.qp.sides != 0):
            return True
        self._linearise()  # before any step, this makes the first guess of the multipliers
        return self.kkt.factor(self._holding(), regular=STABLE_REGULAR)

    def _holding(self) -> Array:
        return (np.abs(self.qp.multipliers) > self.run.options.gtol) | (self.low == self.high)

    def _y(self) -> Array:
        return np.empty(0) if self.point.y is None else self.point.y

    def begin(self) -> Point:
        """A model's expressions may be evaluated off its linear rows, which the first step meets.

        A projection would cost more than all steps, and would move x off its active bounds.
        """
        run = self.run
        project = run.region.project if run.problem.is_algebraic else self.nearest_allowed
        self._set_up(at := first_sample(run, project(run.problem.x0)))
        return measured_point(run, at, first_multipliers(run))

    def nearest_allowed(self, x: Array) -> Array:
        return onto_linear_rows(self.run, x) if self.has_rows else self.run.region.project(x)

    def _set_up(self, at: Sample) -> None:
        constraints, self.at = self.run.constraints, at
        self.low = np.concatenate([self.lower, constraints.lb])
        self.high = np.concatenate([self.upper, constraints.ub])

    def states(self) -> dict[str, State]:
        return {"strategy": self, "active set": self.qp}

    def restore(self) -> None:
        point, constraints = self.point, self.run.constraints
        c, J = constraints.values(point.x), constraints.jacobian(point.x)
        self._set_up(Sample(point.x, point.value, c, point.gradient, J))

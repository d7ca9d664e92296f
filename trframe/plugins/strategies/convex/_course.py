"""What the courses that solve a convex subproblem at each iterate share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ...._numerics.linalg.matrices import is_finite
from ....core import (
    ROW_ERROR,
    Array,
    Course,
    Linear,
    Point,
    Run,
    Sample,
    State,
    first_multipliers,
    measured_point,
)
from ...models._sizes import Sizes
from ...subproblems._dual import end_of
from .._start import first_sample, if_finite, is_blind, nudged, onto_linear_rows
from .._watch import Watch, infeasible
from ._projection import onto_few_rows

_PENALTY = 1e4  # on a row's violation, relative to the multiplier that is to be expected
_AT_PENALTY = 0.99  # the share of its penalty from which a multiplier counts as at it


def leaves_a_row_violated(y: Array, penalties: Array) -> bool:
    """Whether the step with these multipliers does, which shows in one that is at its penalty."""
    return bool((np.abs(y) >= _AT_PENALTY * penalties).any())


class ConvexCourse(Course, ABC):
    """Bounds and linear constraints hold at every iterate."""

    persistent: ClassVar[tuple[str, ...]] = ("y", "weight", "weights")
    ends_itself = True
    backend: Any
    at: Sample
    y: Array
    """The multipliers of the last step that met its constraints."""
    weight: float
    weights: Array
    """With them, f and each row change by about 1 if all variables move by their size."""

    def __init__(self, run: Run, budget: float) -> None:
        super().__init__(run)
        self.constraints, self.sizes = run.constraints, Sizes(run)
        self.xp, self.lower, self.upper = self.sizes.xp, self.sizes.lower, self.sizes.upper
        self.watch = Watch(run, budget)
        is_loose = ~self.sizes.is_boxed & (self.lower < self.upper)
        self._scales_itself = not self.backend.norm_inf(self.xp.astype(is_loose, self.lower.dtype))

    @abstractmethod
    def advance(self) -> Sample | None:
        """Return the next iterate with its derivatives, and set `y`. None if there is no step."""

    @abstractmethod
    def moved(self, old: Sample | None) -> None:
        """Called when `at` and `y` are new. Without `old`, no step has led there."""

    def begin(self) -> Point:
        run = self.run
        at = first_sample(run, self.nearest_allowed(run.problem.x0))
        if is_blind(run, at):
            x = self.nearest_allowed(nudged(run, at.x))
            at = if_finite(lambda x: first_sample(run, x), x) or at
        self._move_to(at)
        self.y, self.weight = first_multipliers(run), 1 / (self.effect or abs(at.f) or 1.0)
        self.weights = 1 / self.row_sizes(1.0)
        self.moved(None)
        return self.measured(self.y)

    def iterates(self) -> Iterator[Point]:
        while True:
            if self.is_solved(self.point):
                self.closest = self.point
            elif self.watch.has_stalled(self.point, self.at):
                return
            elif new := self.advance():
                self.moved(self._move_to(new))
                yield self.measured(self.y)
                continue
            elif self.is_restoring and not self.point.feasible:
                distances = np.abs(self.weights * self.constraints.violations(self.at.c))
                raise infeasible(self.run, self.at.x, distances, proven=False)
            if not self._sharpens():
                return

    def _move_to(self, at: Sample) -> Sample | None:
        """Return the old iterate. The products with |J| are kept, as each is a long pass."""
        old, self.at, sizes = getattr(self, "at", None), at, self.sizes.at(at.x)
        self.magnitudes = abs(at.J)
        self.changes, self.terms = self.magnitudes @ sizes, self.magnitudes @ abs(at.x)
        """How much each row changes if all variables move by their size, and by themselves."""
        self.effect = self.backend.dot(abs(at.g), sizes)
        """The first of those, for f."""
        return old

    def _sharpens(self) -> bool:
        """Whether differences have a more accurate formula, with which it goes on."""
        estimator = self.run.objective.estimator
        if not (estimator and estimator.refine()):
            return False
        self.at.g = self.run.objective.gradient(self.at.x)
        self.moved(None)
        self.point = self.closest = self.measured(self.y)
        return True

    def row_sizes(self, otherwise: Any) -> Array:
        """How much each row changes if all variables move by their size, or until it is met."""
        at, lb, ub = self.at, self.constraints.lb, self.constraints.ub
        gaps = np.nan_to_num(np.minimum(np.abs(at.c - lb), np.abs(at.c - ub)), posinf=0.0)
        changes = np.maximum(self.changes, gaps)
        return np.where(changes > 0, changes, otherwise)

    def measured(self, y: Array) -> Point:
        return measured_point(self.run, self.at, y)

    def is_solved(self, point: Point) -> bool:
        return point.feasible and point.optimality <= self.run.options.gtol

    def ends_with(self, y: Array) -> bool:
        """Whether a step's multipliers show the iterate to be a solution, which saves the step."""
        if not self.is_solved(point := self.measured(y)):
            return False
        self.point = self.closest = point
        self.y = y
        return True

    def limits(self, down: Array, up: Array) -> Linear:
        """The linearised constraints, for a step of at most these lengths."""
        at, lb, ub = self.at, self.constraints.lb, self.constraints.ub
        # At a vertex no step could remove a violation that is only round-off.
        violations = self.constraints.violations(at.c)
        c = at.c - violations * (np.abs(violations) <= ROW_ERROR * self.terms)
        box = self.xp.maximum(self.lower - at.x, -down), self.xp.minimum(self.upper - at.x, up)
        return Linear(at.J, lb - c, ub - c, *box)

    def penalties(self) -> Array:
        changes, effect = self.changes, self.effect or 1 / self.weight
        expected = effect / np.where(changes > 0, changes, 1 / self.weights)
        # A linear row must never be traded for another.
        factors = np.where(self.constraints.is_linear, _PENALTY**2, _PENALTY)
        return factors * np.maximum(expected, np.abs(self.y))

    def solve(self, B: Any, g: Array, limits: Linear, penalties: Array, y: Array) -> Any:
        return self.run.mix.subproblem.solve_elastic(self.run, B, g, limits, penalties, y)

    def violation(self, c: Array) -> float:
        return float(np.linalg.norm(self.weights * self.constraints.violations(c)))

    def end_of(self, s: Array) -> Array:
        return end_of(self.xp, self.at.x, s, self.lower, self.upper)

    def values_at(self, x: Array) -> Sample:
        # A line search may have rounded it past a bound.
        x = self.backend.clip(x, self.lower, self.upper)
        return Sample(x, self.run.objective.value(x), self.constraints.values(x))

    def has_derivatives(self, at: Sample) -> bool:
        """Add them to the sample, and return whether all of it is finite."""
        if not (math.isfinite(at.f) and is_finite(at.c)):
            return False
        at.g, at.J = self.run.objective.gradient(at.x), self.constraints.jacobian(at.x)
        return math.isfinite(self.backend.norm_inf(at.g)) and is_finite(at.J)

    def nearest_allowed(self, x: Array) -> Array:
        if "host" in self.run.capabilities:
            return onto_linear_rows(self.run, x)
        return onto_few_rows(self.run, x, self.lower, self.upper)

    def unused(self) -> set[str]:
        return {"projector"}

    def states(self) -> dict[str, State]:
        return {"strategy": self, "watch": self.watch}

    def restore(self) -> None:
        point, constraints = self.point, self.constraints
        c, J = constraints.values(point.x), constraints.jacobian(point.x)
        self._move_to(Sample(point.x, point.value, c, point.gradient, J))
        self.y = np.zeros(len(c)) if point.y is None else point.y
        self.moved(None)

"""Descent through feasible points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from traceback import walk_tb
from typing import ClassVar

import numpy as np

from ..._numerics.algorithms.simplex import has_ray
from ...core import HUGE, Course, Point, Problem, Run, State, Status, Step, Stop, Strategy, Vector
from ...sets import Polyhedron
from ._progress import Progress
from ._saddle import downhill_trials
from ._watch import UNBOUNDED

_AUDIT_EVERY = 100  # iterations: drift stays near round-off, at a hundredth of the work
_AUDIT_FALL = 1e-8  # an updated gradient that has fallen so far has lost half of its digits
_MAX_REJECTIONS = 50  # each at least halves the step, so it has then shrunk to round-off
_FAR = 1e8  # with x smaller than this, a huge fall is more likely a matter of units
_UNEXPLAINED = 1e3  # a change of f that exceeds the slope's by this factor is noise,
_NEGLIGIBLE = 1e-9  # over a step this short beside x,
_LEAST_SIZE = 1e-3  # which counts as at least this long
_SMOOTH = 0.5  # unless it is within this part of what a parabola through the step's middle gives
_RAY_AT = 4  # the iteration by which most quadratic programs have ended
_TO_BOUNDARY = 0.99  # the part of a step that is taken if its end, on a bound, is not finite
_SHARE = 0.1  # of the predicted decrease, which a step off a saddle point has to achieve


@dataclass(frozen=True)
class Feasible(Strategy):
    """Every iterate satisfies all constraints, and lowers the objective.

    For bounds, linear constraints and convex sets. With second derivatives it looks for negative
    curvature before it ends. See Conn, Gould and Toint (2000), chapters 6 and 12.
    """

    name: ClassVar[str] = "feasible"
    provides: ClassVar[frozenset[str]] = frozenset({"descent"})

    def refusal(self, problem: Problem) -> str | None:
        if not problem.constraints:
            return None
        return (
            f"no projector can keep {problem.constraints[0].name}, which needs a strategy "
            "such as 'sqp', 'barrier' or 'augmented-lagrangian', and outer='auto'"
        )

    def start(self, run: Run) -> Course:
        return Descent(run)


def _is_from_trframe(error: Exception) -> bool:
    """Whether trframe's own code has raised it. A plugin's error is for its author to see."""
    *_, (frame, _) = walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "").startswith("trframe.")


class Descent(Course):
    persistent = ("nit", "first_value", "first_gradient", "peak")
    ends_itself = is_descent = seeks_saddles = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.objective = run.objective
        run.curvature = run.mix.model.start(run)
        self.stepper, self.search = run.mix.subproblem.start(run), run.mix.globalization.start(run)
        self.nit = 0
        self.first_value = self.first_gradient = self.peak = 0.0
        self.progress = Progress(Point(run.problem.x0, math.nan, None, None, math.nan))

    @property
    def best(self) -> Point:
        return self.progress.best

    @best.setter
    def best(self, point: Point) -> None:
        self.progress.best = point

    closest = best  # type: ignore[assignment]

    @property
    def radius(self) -> float:  # type: ignore[override]
        return self.search.radius

    def begin(self) -> Point:
        x = self.run.region.project(self.run.problem.x0)
        value = self.objective.value(x)
        self.best = Point(x, value, None, None, math.nan)
        if not math.isfinite(value):
            raise Stop(Status.NOT_FINITE, f"The objective is {value} at the start.")
        self.point = point = self._point(x, value, None)
        self.progress = Progress(point)
        if not math.isfinite(point.optimality):
            raise Stop(Status.NOT_FINITE, "The gradient is not finite at the start.")
        self.first_value, self.first_gradient = value, self.backend.norm_inf(point.reduced)
        self.run.curvature.update(None, point)
        return point

    def iterates(self) -> Iterator[Point]:
        point, progress = self.point, self.progress
        while True:
            if self._audit_is_due(point):
                point = self._audit(point)
            if not self._is_stationary(point):
                trial = None if progress.stagnant(self.nit) else self._next_point(point)
            elif (trial := self._leave_saddle(point)) is None:
                progress.best = point
                return
            if trial is None:
                point = self._audit(progress.best, stalled=True)
                if not (self._is_stationary(point) or self._restart(point)):
                    return
                continue
            self.nit += 1
            resolution = self.objective.resolution(abs(trial.value), progress.noise)
            progress.record(trial, self.nit, resolution)
            self.run.curvature.update(point, trial)
            if self._diverges(trial) or (self.nit == _RAY_AT and self._has_ray()):
                raise Stop(Status.UNBOUNDED)
            self.point = point = trial
            yield point

    def record(self, point: Point) -> None:
        """`iterates` has done so, with an eye on round-off."""

    def states(self) -> dict[str, State]:
        parts = {"curvature": self.run.curvature, "stepper": self.stepper, "search": self.search}
        return {"strategy": self, "progress": self.progress, **parts}

    def restore(self) -> None:
        self.run.curvature.update(None, self.point)

    def _next_point(self, point: Point) -> Point | None:
        """Try steps until the globalization accepts one. None if they shrink to nothing."""
        self.stepper.prepare(point)
        for _ in range(_MAX_REJECTIONS):
            try:
                step = self.search.propose(self.stepper)
            except ArithmeticError as error:
                if error is self.objective.failure or not _is_from_trframe(error):
                    raise
                break  # our scalars have left the range of doubles, so there is no step
            if not 0 < step.norm < math.inf:
                break
            value = self.objective.value(step.x)
            if value == point.value and self._same(step.x, point.x):
                break
            if not value < math.inf and (x := self._short_of_the_bounds(point, step)) is not None:
                step.x, value = x, self.objective.value(x)
            decrease, trial = self._decrease(point, step, value)
            if self.search.accept(step, decrease):
                trial = trial or self._point(step.x, value, point)
                if math.isfinite(trial.optimality):
                    return trial
                if (x := self._short_of_the_bounds(point, step)) is not None:
                    trial = self._point(x, self.objective.value(x), point)
                    if trial.value < point.value and math.isfinite(trial.optimality):
                        return trial
                self.search.accept(step, -math.inf)
            else:
                self._note_noise(point, step, abs(value - point.value))
        return None

    def _short_of_the_bounds(self, point: Point, step: Step) -> Vector | None:
        """Return the end of most of the step, if it has met a bound, where x·ln x is NaN."""
        feasible = self.run.problem.feasible_set
        if "host" not in self.run.capabilities or not feasible.has_bounds:
            return None
        is_met = ((step.x <= feasible.lower) | (step.x >= feasible.upper)) & (step.x != point.x)
        return point.x + _TO_BOUNDARY * (step.x - point.x) if is_met.any() else None

    def _note_noise(self, point: Point, step: Step, change: float) -> None:
        """A change that so short a step cannot explain is the objective's own noise."""
        unexplained = _UNEXPLAINED * abs(step.slope) < change < math.inf
        if not (unexplained and change > self.progress.noise):
            return
        is_short = step.norm < _NEGLIGIBLE * max(self.backend.norm(point.x), _LEAST_SIZE)
        if is_short and not self._is_curvature(point, step, change):
            self.progress.noise = change

    def _is_curvature(self, point: Point, step: Step, change: float) -> bool:
        """Whether half the step rises by a quarter. With an offset in x, any step looks short."""
        half = self.objective.value(self.backend.combine((0.5, point.x), (0.5, step.x)))
        return abs(4 * (half - point.value) - change) < _SMOOTH * change

    def _decrease(self, point: Point, step: Step, value: float) -> tuple[float, Point | None]:
        """The decrease of the objective; from gradients, where values cannot resolve it."""
        if not math.isfinite(value):
            if value == -math.inf and self.backend.norm_inf(step.x) > UNBOUNDED:
                raise Stop(Status.UNBOUNDED)
            return -math.inf, None
        decrease = point.value - value
        resolution = self.objective.resolution(abs(point.value), self.progress.noise)
        # An f that is a difference of large terms is coarser than its size tells, and so repeats.
        is_resolved = decrease and max(abs(decrease), step.predicted_decrease) > resolution
        if is_resolved or value > self.progress.best.value + 2 * resolution:
            return decrease, None
        trial = self._point(step.x, value, point)
        if not math.isfinite(trial.optimality):
            return -math.inf, None
        if trial.optimality < point.optimality / 2:
            step.predicted_decrease = abs(step.predicted_decrease) or resolution
            step.slope = -step.predicted_decrease
            return step.predicted_decrease, trial
        s = self.backend.subtract(step.x, point.x)
        return -sum(self.backend.dots((point.reduced, s), (trial.reduced, s))) / 2, trial

    def _point(self, x: Vector, value: float, near: Point | None, gradient: Vector = None) -> Point:
        gradient = self.objective.gradient(x) if gradient is None else gradient
        # A projection can hide an infinite entry, or fail on it.
        if "tangent" not in self.run.capabilities and not self._finite(gradient):
            return Point(x, value, gradient, gradient, math.nan)
        reduced, optimality = self.run.region.measure(x, gradient, near)
        return Point(x, value, gradient, reduced, optimality)

    def _finite(self, v: Vector) -> bool:
        return math.isfinite(self.backend.norm_inf(v))

    def _same(self, x: Vector, y: Vector) -> bool:
        return self.backend.norm_inf(self.backend.subtract(x, y)) == 0

    def _resolution(self, point: Point) -> float:
        """The smallest change of the objective that is not round-off."""
        return self.objective.resolution(abs(point.value), self.progress.noise)

    def _is_stationary(self, point: Point) -> bool:
        """Or as nearly so as differences can tell."""
        gtol, g = self.run.options.gtol, point.reduced
        if not gtol < point.optimality <= self.objective.error:
            return point.optimality <= gtol
        certain = np.sign(g) * np.maximum(np.abs(g) - self.objective.errors, 0.0)
        return self.run.region.measure(point.x, certain, None)[1] <= gtol

    def _audit_is_due(self, point: Point) -> bool:
        optimality = point.optimality
        if optimality > self.peak:
            self.peak = optimality
        has_fallen = optimality < _AUDIT_FALL * self.peak
        is_routine = self.nit % _AUDIT_EVERY == _AUDIT_EVERY - 1
        return self._is_stationary(point) or has_fallen or is_routine

    def _audit(self, point: Point, stalled: bool = False) -> Point:
        """The point with its drift corrected, and its optimality computed from scratch."""
        x = self.run.region.restore(point.x, self.run.options.ctol)
        estimator = self.objective.estimator
        final = stalled or self._is_stationary(point)
        refined = estimator is not None and final and estimator.refine()
        if refined:  # a better gradient is worth a fresh start
            self.progress.at_restart = [math.inf, math.inf]
        # The differences may also have improved by themselves, since they measured this point.
        if refined or (stalled and estimator) or x is not point.x:
            audited = self._point(x, self.objective.value(x), None)
        else:
            audited = self._point(x, point.value, None, point.gradient)
        if not math.isfinite(audited.value + audited.optimality):
            raise Stop(Status.NOT_FINITE)
        if point is self.progress.best or x is not point.x:
            self.progress.best = audited
        self.peak = audited.optimality
        self.run.curvature.update(None, audited)
        return audited

    def _leave_saddle(self, point: Point) -> Point | None:
        offered = self.run.capabilities
        if not self.seeks_saddles or "second-order" not in offered or "convex" in offered:
            return None
        for x, predicted in downhill_trials(self.run, point):
            value = self.objective.value(x)
            if max(_SHARE * predicted, self._resolution(point)) < point.value - value < math.inf:
                trial = self._point(x, value, None)
                if math.isfinite(trial.optimality):
                    self.search.reset()
                    return trial
        return None

    def _restart(self, point: Point) -> bool:
        if not self.progress.may_restart(self.nit, self._resolution(point)):
            return False
        for state in (self.run.curvature, self.stepper, self.search):
            state.reset()
        self.run.curvature.update(None, point)
        return True

    def _has_ray(self) -> bool:
        """Steps on a polyhedron are expensive, and it would take many to follow one to its end."""
        problem = self.run.problem
        if not (problem.quadratic and isinstance(problem.feasible, Polyhedron)):
            return False
        P, q, *_ = problem.quadratic
        return not hasattr(P, "matvec") and has_ray(P, q, self.run.region.linear(problem.x0))

    def _diverges(self, point: Point) -> bool:
        if point.value < -UNBOUNDED * max(1.0, abs(self.first_value), self.first_gradient):
            return self.backend.norm_inf(point.x) > _FAR or point.value < -HUGE
        return self.search.radius > UNBOUNDED and self.backend.norm_inf(point.x) > UNBOUNDED**2

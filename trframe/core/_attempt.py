"""The run of one mix: its courses, one after another, and the best point that they have found."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ._interfaces import Region
from ._kkt import evaluate, kkt_test, sample_at
from ._mix import Mix
from ._objective import Objective
from ._options import Options
from ._ownership import changed
from ._problem import Problem
from ._registry import registry
from ._result import Infeasible, Result, Status, Stop
from ._run import Run
from ._starts import nearby_starts
from ._strategy import Course, rank
from ._types import Point, Vector
from .scaling._scaling import Scaling
from .termination._assessment import Assessment, OptimalityTest, Scales
from .termination._history import History
from .termination._norm import optimality_in_norm


class Plan(ABC):
    """What an entry point gives the driver: a mix, and the problem as its strategy takes it."""

    problem: Problem
    mix: Mix
    capabilities: frozenset[str]
    """What `mix.check` has found on the problem."""
    earlier: list[dict[str, Any]]
    """The configurations that had failed when a checkpoint was written."""
    is_cold = False
    """Whether it is a fallback that drops the user's warm start and scaling factors."""
    patience = math.inf
    """The iteration at which `successor` takes over."""

    @abstractmethod
    def make_test(self, run: Run, course: Course) -> OptimalityTest:
        """The test for this kind of problem."""

    @abstractmethod
    def announce(self, run: Run) -> None:
        """Take note that the next iterates are those of this run."""

    @abstractmethod
    def fallback(self, status: Status, nit: int) -> "Plan | None":
        """The plan that goes on after this one has failed with this status, if any does."""

    def successor(self, x: Vector) -> "Plan":
        """The plan that goes on from x, once the patience with this one has run out."""
        raise NotImplementedError

    def review(self, **facts: Any) -> None:
        """Raise `Replan` if the rules choose another mix, now that they know these traits."""

    @abstractmethod
    def describe(self, conflict: Infeasible) -> str:
        """A sentence that names the user's constraints."""

    @abstractmethod
    def translated(self, result: Result) -> Result:
        """Turn `v` from the pair of the set's and the constraints' multipliers into the user's."""


class Replan(Exception):
    """The first evaluation has shown that another plan suits the problem."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan


class Attempt:
    """`run` is the user's. A course gets a copy, with the tolerance and scaling of `history`."""

    course: Course
    assessment: Assessment | None = None
    """The latest one of the present course."""
    stop: Stop
    """Why it has ended."""

    remark = ""
    """What the last course has had to say about its last iterate."""

    def __init__(self, plan: Plan, options: Options, objective: Objective) -> None:
        problem, mix, self.plan = plan.problem, plan.mix, plan
        offered = plan.capabilities
        self.run = Run(problem, options, mix.backend, objective, offered, mix.linear_solver)
        self.run.mix, self.history = mix, History(self.run)
        self.run.constraints.keeps_operators = "operators" in offered
        self.run.constraints._review = plan.review
        self.used: set[str] = set()
        """The kinds of component that have had work."""
        self._kept = Point(problem.x0, math.nan, None, None, math.nan, None, math.nan, False)
        """The best point of the courses that are over."""
        plan.announce(self.run)

    def start_region(self, run: Run) -> Region:
        mix, problem = run.mix, run.problem
        if mix.strategy.inner(problem).feasible is not problem.feasible:
            # The mix's projector is for the strategy's subproblems, and may not take the bounds.
            may_take = problem.feasible and not mix.projector._is_automatic
            if not (may_take and "box" in mix.projector.provides_for(problem)):
                return registry().build("projector", "auto").start(run)
            self.used.add("projector")
        region = mix.projector.start(run)
        run.mix = mix._replace(projector=region.chosen or mix.projector)
        return region

    def set_up(self, x0: Vector, scales: Scales) -> Course:
        """A new course from x0 in the scaling of `scales`, in place of the present one."""
        if scales.scaling:
            stage = scales.scaling.applied(self.run, x0)
            stage.region = self.start_region(stage)
        else:
            stage = changed(self.run, _optimality_in_norm=None)
            if x0 is not stage.problem.x0:
                stage.problem = replace(stage.problem, x0=x0)
        if self.run.problem.inner_product:
            self.run._optimality_in_norm = optimality_in_norm(stage, scales.scaling)
        self.leave_course()
        self.history.noise.forget_errors()
        self.history.scales, self.history.point, self.assessment = scales, None, None
        self.course = stage.mix.strategy.start(stage)
        self.history.test = self.plan.make_test(self.run, self.course)
        return self.course

    def begin(self, x0: Vector, scales: Scales) -> None:
        """Set up a course, and take its first iterate."""
        course = self.set_up(x0, scales)
        self.aim_at(self.history.test.tolerance(scales.scaling is not None))
        course.point = course.best = course.closest = point = course.begin()
        if not math.isfinite(point.value):
            raise Stop(Status.NOT_FINITE, f"The objective is {point.value} at the start.")

    def begin_near(self, x0: Vector) -> Vector:
        """`begin` at x0, or if a function is not finite there, nearby. Returns that start."""
        others = None
        while True:
            try:
                self.begin(x0, Scales(x0, math.nan, self.scaling_of_inner_product(x0)))
                self.history.has_moved = others is not None
                return x0
            except Stop as stop:
                if stop.status is not Status.NOT_FINITE or "host" not in self.run.capabilities:
                    raise
                if others is None:
                    failure, self._kept = stop, self.best()
                    others = nearby_starts(
                        x0, self.run.problem.feasible_set, self.course.nearest_allowed
                    )
                if (x0 := next(others, None)) is None:
                    self.leave_course()
                    raise failure from None

    def scaling_of_inner_product(self, x0: Vector) -> Scaling | None:
        """In the variables √M·x, a diagonal M is the identity for every component."""
        run, M = self.run, self.run.problem.inner_product
        if M is None or M.diagonal is None:
            return None
        if run.constraints and not hasattr(run.constraints, "lb"):  # only values show their number
            run.constraints.values(run.mix.strategy.start(run).nearest_allowed(x0))
        lengths = run.backend.vector(M.diagonal**-0.5, x0)
        return Scaling(1.0, lengths, np.ones(len(run.constraints.lb) if run.constraints else 0))

    def begin_again(self, x0: Vector | None, scales: Scales) -> None:
        """As `begin`, from x0 or else from the best point, which is not forgotten."""
        self._kept = self.best()
        if estimator := self.run.objective.estimator:
            estimator.reset()
        self.begin(self._kept.x if x0 is None else x0, scales)

    def aim_at(self, tolerance: float) -> None:
        """Tell the course how accurate it has to be."""
        stage, self.history.tolerance = self.course.run, tolerance
        if tolerance != stage.options.gtol:
            stage.options = changed(stage.options, gtol=tolerance)
        stage.region.enough = min(stage.region.enough, tolerance)

    def leave_course(self) -> None:
        if hasattr(self, "course"):
            stage = self.course.run
            if stage.region is not self.run.region:
                self.run.region.projections += stage.region.projections
            self.used |= set(Mix._fields) - self.course.unused()
            self.remark = self.course._remark
            stage.release()
            del self.course, self.history.test

    def best(self) -> Point:
        """In the user's units, but for its optimality and violation."""
        if (best := getattr(getattr(self, "course", None), "best", None)) is None:
            return self._kept
        best, is_first = self.history.scales.unscaled(best), self._kept.gradient is None
        return best if is_first else min(best, self._kept, key=lambda one: rank(one, one.value))

    def measured(self, point: Point) -> Point:
        """A point that was unscaled, with its optimality and violation in the user's units."""
        is_known = point.gradient is not None and math.isfinite(point.optimality)
        if not (is_known and (self.history.scales.scaling or self.run.problem.inner_product)):
            return point
        return kkt_test(self.run, sample_at(self.run, point), point.y).point

    def _unbegun(self, unmeasured: Point) -> Point:
        """The start with its values, if the limit has come while the compiler was at work."""
        run = self.run
        if run.objective.deadline.has_compiled and hasattr(run, "region"):
            with suppress(Stop):
                return kkt_test(run, evaluate(run, run.region.project(unmeasured.x)), None).point
        return unmeasured

    def end(self, stop: Stop, at_iterate: bool = False) -> None:
        """Keep the assessment of the point to return: a solution, the latest or the best."""
        found, best = self.assessment, self.best()
        self.stop = stop.with_traceback(None)  # its frames hold long vectors
        if best.gradient is None and stop.status is Status.TIME_LIMIT:
            best = self._unbegun(best)
        is_refuted = best.feasible and best.gradient is not None
        if stop.status in (Status.INFEASIBLE, Status.NOT_FOUND) and is_refuted:
            self.stop = Stop(Status.ROUNDOFF, self.history.defect or self.history.earlier_kink)
        at_iterate = at_iterate or bool(self.history.noise.finding)
        if not (found and (found.criterion or at_iterate or found.point.x is best.x)):
            found = Assessment(replace(best, optimality=math.nan))
            with suppress(Stop):  # a limit may leave it unmeasured
                found.point = self.measured(best)
        self.leave_course()
        self.assessment = found

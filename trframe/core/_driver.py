"""The one loop: it counts, applies limits, calls back, writes checkpoints and builds the result."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from ._component import State
from ._interfaces import Region
from ._interrupts import checked_by, is_nested
from ._mix import Mix
from ._objective import Objective
from ._options import Options
from ._outcome import allow_grace, full_result, plain_result
from ._problem import Problem
from ._registry import registry
from ._result import CallerStop, Result, Status, Stop
from ._run import Run
from ._strategy import Course, rank
from ._types import Point, Vector
from .checkpoint._file import Checkpoint
from .checkpoint._snapshot import restore, snapshot
from .termination._kkt import Sample, Verdict, kkt_test
from .termination._review import Advice, Review

Observer = Callable[[int, Point, float], None]
"""Called with the iteration number, the point and the radius. It may raise `Stop`."""
_SOON = 20  # iterations from a lowered tolerance to the next review


class Driver(State):
    """`run` is the user's. A course gets a copy, with the tolerance and units of the `review`."""

    persistent = ("nit",)
    course: Course
    run: Run
    nit: int

    def __init__(
        self,
        problem: Problem,
        mix: Mix,
        options: Options,
        observer: Observer | None = None,
        checkpoint: Checkpoint | None = None,
        earlier: "Driver | None" = None,
    ) -> None:
        """After an `earlier` driver on the same problem, its counts and limits go on."""
        objective = earlier.run.objective if earlier else Objective(problem, mix.backend, options)
        offered, self.is_first = mix.check(problem), earlier is None
        self.run = Run(problem, options, mix.backend, objective, offered, mix.linear_solver)
        self.run.mix, self.run.watched = mix, observer is not None
        self.observer, self.checkpoint = observer, checkpoint
        self.review: Review = (problem._residuals.review if problem._residuals else Review)(
            self.run
        )
        self.nit = earlier.nit if earlier else 0
        # Scaling that were guessed from the start may be why the earlier driver has failed.
        self._may_guess = not (earlier and earlier.review.units)
        self._kept = Point(problem.x0, math.nan, None, None, math.nan, None, math.nan, False)
        """The best point of the courses that are over."""

    def _ending(self) -> Stop:
        try:
            return self._iterate()
        except CallerStop as enough:
            with suppress(Stop):  # a limit may leave the point untested
                self.review.judge(self.course)
            return enough

    def _iterate(self) -> Stop:
        self._start()
        while True:
            iterates = self.course.iterates()
            try:
                advice = self._follow(iterates)
            finally:
                getattr(iterates, "close", tuple)()
            if isinstance(advice, Stop):
                return advice
            if advice:
                self._start_again(None)
            else:
                self.review.next_look = min(self.review.next_look, self.nit + _SOON)

    def _follow(self, iterates: Iterator[Point]) -> Advice:
        course, review, maxiter = self.course, self.review, self.run.options.maxiter
        point = course.point
        while True:
            if advice := review.at_iterate(course, point):
                return advice
            promising = point.optimality <= review.gtol and point.feasible
            if promising and not course.ends_itself:
                if advice := review.at_end(course, point, has_ended=False):
                    return advice
            elif self.nit >= maxiter and not promising:
                return Stop(Status.MAX_ITERATIONS)
            elif self.nit >= review.next_look and (advice := review.on_the_way(course, self.nit)):
                return advice
            if (following := next(iterates, None)) is None:
                return review.at_end(course, course.closest, has_ended=True)
            if self.nit >= maxiter:
                return Stop(Status.MAX_ITERATIONS)
            point, self.nit = following, self.nit + 1
            course.record(point)
            self._report(point)

    def _start(self) -> None:
        run, checkpoint = self.run, self.checkpoint
        run.region = self._region(run)
        if checkpoint:
            checkpoint.recognise("set", run.region._outline(run.problem.x0))
        if checkpoint and checkpoint.saved:
            restore(self, self.review, self._set_up, checkpoint)
            return
        if checkpoint and (start := checkpoint.start):
            checkpoint.confirm("objective", start["value"], run.objective.value(start["x"]))
            run.problem = replace(run.problem, x0=start["x"])
        self._set_up(run.problem.x0)
        self._begin()
        if self.review.at_start(self.course, self._may_guess):
            self._start_again(run.problem.x0)
        if self.is_first:
            self._report(self.course.point)

    def _region(self, run: Run) -> Region:
        mix = run.mix
        if mix.strategy.inner(run.problem).feasible is not run.problem.feasible:
            # The mix's projector is for the strategy's own subproblems.
            return registry().build("projector", "auto").start(run)
        region = mix.projector.start(run)
        run.mix = mix._replace(projector=region.chosen or mix.projector)
        return region

    def _set_up(self, x0: Vector) -> Course:
        if (units := self.review.units) is None:
            stage = copy(self.run)
        else:
            stage = units.applied(self.run, x0)
            stage.region = self._region(stage)
        self.review.apply(stage)
        stage.offer_checkpoint = self._save
        self._leave_course()
        self.course, self._units = stage.mix.strategy.start(stage), units
        return self.course

    def _begin(self) -> None:
        course = self.course
        course.point = course.best = course.closest = point = course.begin()
        if not math.isfinite(point.value):
            raise Stop(Status.NOT_FINITE, f"The objective is {point.value} at the start.")

    def _start_again(self, x0: Vector | None) -> None:
        self._kept = self._best()
        if estimator := self.run.objective.estimator:
            estimator.reset()
        self._set_up(self._kept.x if x0 is None else x0)
        self._begin()

    def _leave_course(self) -> None:
        if hasattr(self, "course"):
            stage = self.course.run
            if stage.region is not self.run.region:
                self.run.region.projections += stage.region.projections
            stage.release()
            del self.course

    def _report(self, point: Point) -> None:
        if self.checkpoint and self.course.resumable:
            self._save()
        if self.observer:
            shown = self._measured(self._units.point(point)) if self._units else point
            self.run.objective.call(self.observer, self.nit, shown, self.course.radius)
        if self.nit:
            self.run.objective.check_time()

    def _save(self) -> None:
        if self.checkpoint and self.checkpoint.is_due(self.run.backend):
            self.checkpoint.save(self.run.mix.to_config(), snapshot(self, self.review, self.course))

    def _measured(self, point: Point) -> Point:
        """With the optimality and the violation that it has in the user's units."""
        if point.gradient is None or not math.isfinite(point.optimality):
            return point
        at, constraints = Sample(point.x, point.value, g=point.gradient), self.run.constraints
        if constraints:
            at.c, at.J = constraints.values(at.x), constraints.jacobian(at.x)
        return kkt_test(self.run, at, point.y).point

    def _best(self) -> Point:
        if (best := getattr(getattr(self, "course", None), "best", None)) is None:
            return self._kept
        best = self._units.point(best) if self._units else best
        is_first = self._kept.gradient is None
        return best if is_first else min(best, self._kept, key=lambda one: rank(one, one.value))

    def solve(self) -> Result:
        """Turns every way in which the loop can end into a result."""
        with np.errstate(all="ignore"), checked_by(self.run.objective.check_time):
            try:
                return self.result(self._ending())
            except Stop as stop:
                return self.result(stop)
            except KeyboardInterrupt as interrupt:
                if not is_nested():
                    return self.result(Stop(Status.INTERRUPTED))
                self._attach_best(interrupt)
                raise
            except Exception as error:
                # Python turns a StopIteration that passes through a generator into another error.
                cause = error.__cause__
                if not (isinstance(cause, StopIteration) and type(error) is RuntimeError):
                    self._attach_best(error)
                    raise
                self._attach_best(cause)
                raise cause from cause.__cause__
            finally:
                self._leave_course()
                self.run.objective.failure = None

    def _attach_best(self, error: BaseException) -> None:
        best = plain_result(self.run, Stop(Status.INTERRUPTED), self._best(), self.nit)
        if math.isfinite(best.fun):
            if not hasattr(error, "trframe_result"):
                error.add_note("The best point so far is in this exception's .trframe_result.")
            object.__setattr__(error, "trframe_result", best)

    def result(self, stop: Stop) -> Result:
        verdict, best = self.review.verdict, self._best()
        if stop.status is Status.INFEASIBLE and self._kept.feasible:  # other units have misled it
            stop = Stop(Status.ROUNDOFF)
        if stop.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            allow_grace(self.run)
        is_chosen = isinstance(stop, CallerStop)
        if not (verdict and (verdict.success or is_chosen or verdict.point.x is best.x)):
            if self.review.units:
                unmeasured, best = best, replace(best, optimality=math.nan)
                with suppress(Stop):
                    best = self._measured(unmeasured)
            verdict = Verdict(best, None, False)
        self._leave_course()
        return full_result(self.run, stop, verdict, self.nit)

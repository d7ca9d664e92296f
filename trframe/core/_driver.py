"""The one loop: it counts, applies limits, calls back, writes checkpoints and builds the result."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ._attempt import Attempt, Plan, Replan
from ._component import State
from ._interrupts import running
from ._options import Options
from ._outcome import final_result, plain_result
from ._result import CallerStop, Result, Status, Stop
from ._simulation import objective_for
from ._types import Point
from ._workspace import Loan, Workspace
from .checkpoint._file import Checkpoint
from .checkpoint._snapshot import restore, snapshot
from .termination._actions import (
    Action,
    Continue,
    Findings,
    Finish,
    Rescale,
    Restart,
    Tighten,
    action_after,
    next_action,
)
from .termination._assessment import Assessment, Occasion
from .termination._diagnosis import diagnose
from .termination._warm_start import earlier_solution

Observer = Callable[[int, Point, float, str], None]
"""Called with the iteration number, the point, the radius and the phase. It may raise `Stop`."""


class Driver(State):
    """Runs a plan and its fallbacks, which all share the limits and the counts."""

    persistent = ("nit",)
    nit = 0

    def __init__(
        self, plan: Plan, options: Options, observer: Observer | None, checkpoint: Checkpoint | None
    ) -> None:
        self.options, self.observer, self.checkpoint = options, observer, checkpoint
        self.objective = objective_for(plan.problem, plan.mix.backend, options)
        self.attempt = Attempt(plan, options, self.objective)
        self.failed: list[Attempt] = []

    def _iterate(self) -> Stop:
        """Carry out one action after another, until one ends the run."""
        action: Action | None = None
        while not isinstance(action, Finish):
            try:
                action = self._start() if action is None else self._carry_out(action)
            except Replan as replan:
                self.attempt.leave_course()
                self.attempt = Attempt(replan.plan, self.options, self.objective)
            except Stop as stop:  # from a limit, a callback or the strategy
                self.attempt.assessment = None
                stop.__traceback__ = None  # its frames hold long vectors
                action = self._after(stop)
            except np.linalg.LinAlgError as error:
                if error is self.objective.failure or self.attempt.history.point is None:
                    raise  # it is the user's own, or shows that their input is unfit
                self.attempt.assessment = None
                failure = Stop(Status.ROUNDOFF, f"A step could not be computed: {error}.")
                action = self._after(failure)
        if not (action.is_stall and self.attempt.assessment):
            return action.stop
        stall = diagnose(action.stop.status, self.attempt.assessment, self.attempt.history)
        stall._fields = self.attempt.assessment.fields
        return stall

    def _after(self, stop: Stop) -> Action:
        history = self.attempt.history
        is_lost = stop.status in (Status.NOT_FOUND, Status.INFEASIBLE) and history.run.constraints
        if is_lost and history.point and history.is_at_the_noise(has_ended=True):
            return Finish(Stop(Status.ROUNDOFF, history.noise.finding))
        if is_lost and history.is_at_a_kink():
            stop.message += " " + history.defect
        return action_after(stop, bool(history.earlier_kink))

    def _carry_out(self, action: Action) -> Action:
        """Returns the action that comes next."""
        attempt, history = self.attempt, self.attempt.history
        match action:
            case Tighten(tolerance):
                history.note_tightening()
                attempt.aim_at(tolerance)
            case Rescale(scaling):
                history.note_rescaling(scaling)
                attempt.begin_again(None, history.scales._replace(scaling=scaling))
            case Restart(x, None):
                history.restarts += 1
                attempt.begin_again(x, history.scales)
            case Restart(failure=Finish() as ending):
                if not (plan := attempt.plan.fallback(ending.stop.status, history.nit)):
                    return ending
                self._hand_over(plan, ending.stop)
                return self._start()
        return self._follow()

    def _follow(self) -> Action:
        """Take iterates from the course, until there is something else to do."""
        course, history, maxiter = self.attempt.course, self.attempt.history, self.options.maxiter
        iterates, plan = course.iterates(), self.attempt.plan
        try:
            while not history.is_due(self.nit) or isinstance(action := self._decide(), Continue):
                if self.nit >= plan.patience:
                    self._hand_over(
                        plan.successor(self.attempt.best().x), Stop(Status.MAX_ITERATIONS)
                    )
                    return self._start()
                if self.nit >= maxiter and not history.is_promising(course.point):
                    raise Stop(Status.MAX_ITERATIONS)
                if (point := next(iterates, None)) is None:
                    return self._decide(has_ended=True)
                if self.nit >= maxiter:
                    raise Stop(Status.MAX_ITERATIONS)
                course.record(point)
                course.point, self.nit = point, self.nit + 1
                self._report()
            return action
        finally:
            getattr(iterates, "close", tuple)()

    def _decide(self, has_ended: bool = False) -> Action:
        attempt = self.attempt
        attempt.assessment = attempt.history.assess(has_ended)
        return next_action(attempt.assessment, attempt.history.examine(attempt.assessment))

    def _start(self) -> Action:
        """Begin an attempt: from its checkpoint, at a warm start that is a solution, or from x0."""
        attempt, checkpoint = self.attempt, self.checkpoint
        run, history = attempt.run, attempt.history
        run.watched, run.offer_checkpoint = self.observer is not None, self._save
        run.region = attempt.start_region(run)
        if checkpoint:
            checkpoint.recognise("set", run.region._outline(run.problem.x0))
        if checkpoint and checkpoint.saved:
            run.constraints._review = None
            restore(self, attempt, checkpoint)
            return Continue()
        if checkpoint and (start := checkpoint.start):
            checkpoint.confirm("objective", start["value"], run.objective.value(start["x"]))
            run.problem = replace(run.problem, x0=start["x"])
        if not self.failed and (solved := self._confirm_warm_start()):
            return solved
        x0 = attempt.begin_near(run.problem.x0)
        run.constraints._review = None
        action = next_action(first := history.at_start(self.nit), history.examine(first))
        # A scaling that was guessed from the start may be why the earlier attempt has failed.
        if isinstance(action, Rescale) and not (self.failed and self.failed[-1].history.rescales):
            history.note_rescaling(action.scaling)
            attempt.begin_again(x0, history.scales._replace(scaling=action.scaling))
        if not self.failed:
            self._report()
        return Continue()

    def _confirm_warm_start(self) -> Action | None:
        """An earlier solution is assessed with the scales that it passed with, before it moves."""
        attempt = self.attempt
        if not (earlier := earlier_solution(attempt.run)):
            return None
        x, y, scales = earlier
        if attempt.run.problem.inner_product:
            scales = scales._replace(scaling=attempt.scaling_of_inner_product(x))
        course = attempt.set_up(x, scales)
        point = course.point_at(*(scales.scaling.scaled(x, y) if scales.scaling else (x, y)))
        if not (assessment := attempt.history.test.assess(point, scales)).criterion:
            return None
        course.point = course.best = course.closest = point
        course.resumable, attempt.assessment = False, assessment
        self._report()
        return next_action(assessment, Findings(Occasion.START))

    def _hand_over(self, plan: Plan, stop: Stop) -> None:
        self.attempt.end(stop)
        self.failed.append(self.attempt)
        if self.checkpoint:
            self.checkpoint.hand_over(self.failed[0].run.mix.to_config())
        hess, hessp = plan.problem.hess, plan.problem.hessp  # the last plan may have held them back
        self.objective.problem = replace(self.objective.problem, hess=hess, hessp=hessp)
        cold = replace(self.options, warm_start=None)  # it may be at fault
        self.attempt = Attempt(plan, cold if plan.is_cold else self.options, self.objective)
        history = self.attempt.history
        history.nit, history.earlier_kink = self.nit, self.failed[-1].history.defect

    def _report(self) -> None:
        attempt, course = self.attempt, self.attempt.course
        if self.checkpoint and course.resumable:
            self._save()
        if self.observer:
            shown = attempt.measured(attempt.history.scales.unscaled(course.point))
            phase = "restoration" if course.is_restoring else attempt.run.mix.strategy.name
            self.objective.call(self.observer, self.nit, shown, course.radius, phase)
        if self.nit:
            self.objective.deadline.check()

    def _save(self) -> None:
        if self.checkpoint and self.checkpoint.is_due(self.attempt.run.backend):
            self.checkpoint.save(self.attempt.run.mix.to_config(), snapshot(self, self.attempt))

    def result(self, stop: Stop) -> Result:
        attempt, is_chosen = self.attempt, isinstance(stop, CallerStop)
        self.objective.deadline.is_over = True
        if is_chosen:
            with suppress(Stop):  # a limit may leave the point untested
                attempt.assessment = attempt.history.assess_latest()
        if stop.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            self.objective.deadline.allow_grace()
        attempt.end(stop, at_iterate=is_chosen)
        result = final_result([*self.failed, attempt], self.nit)
        if self.objective.nfev and stop.status is not Status.INTERRUPTED:
            with suppress(Stop):  # the start itself may have failed
                self.objective.leave_at(result.x)
            result.nfev = self.objective.nfev
        if self.objective.deadline.has_compiled:
            result.message += " Part of the time went into compiling kernels, as on any first run."
        return result

    def solve(self, workspace: Workspace | None = None) -> Result:
        """Turn every way in which the loop can end into a result.

        `workspace` holds the orderings that earlier runs of a prepared problem have found.
        """
        loan = Loan(workspace)
        with np.errstate(all="ignore"), loan, running(self.objective) as is_nested:
            try:
                return self.result(self._iterate())
            except Stop as stop:
                return self.result(stop)
            except KeyboardInterrupt as interrupt:
                if not is_nested:  # or the outer run would take the result for an answer
                    self.attempt.assessment = None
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
                self.attempt.leave_course()
                for attempt in (*self.failed, self.attempt):
                    attempt.run.release()
                self.objective.failure = None
                loan.close()

    def _attach_best(self, error: BaseException) -> None:
        attempt, stop = self.attempt, Stop(Status.INTERRUPTED)
        best = plain_result(attempt.run, stop, Assessment(attempt.best()), self.nit)
        best.solver = attempt.run.mix.to_config()
        if math.isfinite(best.fun):
            if not hasattr(error, "trframe_result"):
                error.add_note("The best point so far is in this exception's .trframe_result.")
            object.__setattr__(error, "trframe_result", attempt.plan.translated(best))

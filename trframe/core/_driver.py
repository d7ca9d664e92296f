"""The one loop: it counts, applies limits, calls back, writes checkpoints and builds the result."""

import math
from collections.abc import Callable

import numpy as np

from ._certificate import Verdict, evaluate, kkt_test, roundoff_scale
from ._checkpoint import Checkpoint
from ._component import State
from ._interrupts import checked_by
from ._mix import Mix
from ._objective import Objective
from ._options import Options
from ._problem import Problem
from ._registry import registry
from ._result import Infeasible, Result, Status, Stop
from ._run import Run
from ._snapshot import restore, snapshot
from ._strategy import Course
from ._types import Point

Observer = Callable[[int, Point, float], None]
"""Called with the iteration number, the point and the radius. It may raise `Stop`."""

_ILL_CONDITIONED = (
    "The constraints are too ill-conditioned to hold to ctol: try the projector 'sparse-qr', "
    "or raise ctol."
)
_DOUBTFUL = (
    "The gradient may be wrong: run the derivative check, trframe.check_derivatives. If it is "
    "right, rescale the problem or raise gtol."
)


class Driver(State):
    persistent = ("nit", "first_gradient")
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
        self.nit, self.first_gradient = earlier.nit if earlier else 0, 0.0
        self.verdict: Verdict | None = None

    def _iterate(self) -> Stop:
        point = self._start()
        course, options = self.course, self.run.options
        iterates = course.iterates()
        while True:
            promising = point.optimality <= options.gtol and point.feasible
            if promising and not course.ends_itself and self._certify(point):
                return Stop(Status.SOLVED)
            at_limit = self.nit >= options.maxiter
            if at_limit and not promising:
                return Stop(Status.MAX_ITERATIONS)
            following = next(iterates, None)
            if following is None:
                return Stop(Status.SOLVED) if self._certify(course.closest) else self._stalled()
            if at_limit:
                return Stop(Status.MAX_ITERATIONS)
            point, self.nit = following, self.nit + 1
            course.record(point)
            self._report(point)

    def _start(self) -> Point:
        run, mix = self.run, self.run.mix
        if mix.strategy.inner(run.problem).feasible is run.problem.feasible:
            run.region = mix.projector.start(run)
            run.mix = mix._replace(projector=run.region.chosen or mix.projector)
        else:  # the mix's projector is for the strategy's own subproblems
            run.region = registry().build("projector", "auto").start(run)
        run.offer_checkpoint = self._save
        self.course = course = mix.strategy.start(run)
        if self.checkpoint and self.checkpoint.saved:
            restore(self, course, self.checkpoint)
            return course.point
        course.point = course.best = course.closest = point = course.begin()
        if not math.isfinite(point.value):
            raise Stop(Status.NOT_FINITE, f"The objective is {point.value} at the start.")
        gradient = point.gradient if run.constraints else point.reduced
        self.first_gradient = run.backend.norm_inf(gradient)
        if self.is_first:
            self._report(point)
        return point

    def _report(self, point: Point) -> None:
        if self.checkpoint and self.course.resumable:
            self._save()
        if self.observer:
            self.run.objective.call(self.observer, self.nit, point, self.course.radius)
        if self.nit:
            self.run.objective.check_time()

    def _save(self) -> None:
        if self.checkpoint and self.checkpoint.is_due(self.run.backend):
            self.checkpoint.save(self.run.mix.to_config(), snapshot(self, self.course))

    def _certify(self, point: Point) -> bool:
        """The strategy is trusted with nothing but x and the multipliers."""
        self.sample = evaluate(self.run, point.x)
        self.verdict = kkt_test(self.run, self.sample, point.y)
        return self.verdict.success

    def _stalled(self) -> Stop:
        """Apply the test to the objective divided by its scale."""
        assert self.verdict
        run, point = self.run, self.verdict.point
        if not point.feasible:
            return (
                Stop(Status.NOT_FOUND)
                if run.constraints
                else Stop(Status.ROUNDOFF, _ILL_CONDITIONED)
            )
        scale = roundoff_scale(run, point, self.first_gradient)
        if not kkt_test(run, self.sample, point.y, scale).success:
            return Stop(Status.ROUNDOFF, _DOUBTFUL)
        self.verdict = self.verdict._replace(success=True)
        return Stop(
            Status.ROUNDOFF, f"The test holds relative to the problem's scale, {scale:.3g}."
        )

    def solve(self) -> Result:
        """Turns every way in which the loop can end into a result."""
        with np.errstate(all="ignore"), checked_by(self.run.objective.check_time):
            try:
                return self.result(self._iterate())
            except Stop as stop:
                return self.result(stop)
            except KeyboardInterrupt:
                return self.result(Stop(Status.INTERRUPTED))
            except Exception as error:
                # Python turns a StopIteration that passes through a generator into another error.
                cause = error.__cause__
                if not (isinstance(cause, StopIteration) and type(error) is RuntimeError):
                    self._attach_best(error)
                    raise
                self._attach_best(cause)
                raise cause from cause.__cause__
            finally:
                self._release()

    def _attach_best(self, error: BaseException) -> None:
        best = self._plain_result(Stop(Status.INTERRUPTED), self._best())
        if math.isfinite(best.fun):
            if not hasattr(error, "trframe_result"):
                error.add_note("The best point so far is in this exception's .trframe_result.")
            object.__setattr__(error, "trframe_result", best)

    def _release(self) -> None:
        self.run.release()
        self.run.objective.failure = None
        if hasattr(self, "course"):
            del self.course

    def _best(self) -> Point:
        nowhere = Point(self.run.problem.x0, math.nan, None, None, math.nan, violation=math.nan)
        return getattr(getattr(self, "course", None), "best", nowhere)

    def _plain_result(self, stop: Stop, point: Point) -> Result:
        """What needs no further work that could fail."""
        run, objective = self.run, self.run.objective
        moved = stop.x if isinstance(stop, Infeasible) else None
        unknown = point.gradient is None
        return Result(
            x=point.x if moved is None else moved,
            fun=point.value,
            jac=run.backend.combine((math.nan, point.x)) if unknown else point.gradient,
            success=False,
            status=stop.status,
            message=stop.message,
            optimality=point.optimality,
            constr_violation=math.nan,
            nit=self.nit,
            nfev=objective.nfev,
            njev=objective.njev,
            nhev=objective.nhev,
            nproj=run.region.projections if hasattr(run, "region") else 0,
            v=None,
            solver=run.mix.to_config(),
        )

    def result(self, stop: Stop) -> Result:
        """Its `v` is the pair of the feasible set's multipliers and the constraints', or None."""
        run, verdict, best = self.run, self.verdict, self._best()
        if not (verdict and (verdict.success or verdict.point.x is best.x)):
            verdict = Verdict(best, None, False)
        point, kept, success = verdict
        result = self._plain_result(stop, point)
        result.success = success
        if isinstance(stop, Infeasible):
            result.conflict = stop.rows, stop.variables
        if hasattr(run, "region"):
            violation = point.violation if run.constraints else 0.0
            result.constr_violation = max(violation, run.region.violation(result.x))
        if math.isfinite(point.optimality):
            gradient = point.reduced if run.constraints else point.gradient
            y = [] if point.y is None else run.constraints.split(point.y)
            result.v = kept or run.region.multipliers(point.x, gradient), y
        return result

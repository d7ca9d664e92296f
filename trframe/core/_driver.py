"""The one loop."""

import math
from collections.abc import Callable
from typing import Any

from ._checkpoint import Checkpoint
from ._endings import Loop, is_ours, problem_scale, roundoff_verdict
from ._interfaces import Run, State
from ._mix import Mix
from ._objective import Objective
from ._options import Options
from ._problem import Problem
from ._progress import Progress
from ._result import Infeasible, Result, Status, Stop
from ._saddle import downhill_trials
from ._types import Point, Step, Vector

Observer = Callable[[int, Point, float], None]
"""Called with the iteration number, the point and the radius. It may raise `Stop`."""

_AUDIT_EVERY = 100
_MAX_REJECTIONS = 50
_UNBOUNDED = 1e20


class Driver(Loop):
    """Runs a mix on a problem: evaluates, counts, stops and builds the result."""

    persistent = ("nit", "first_value", "first_gradient", "peak")

    def __init__(
        self,
        problem: Problem,
        mix: Mix,
        options: Options,
        observer: Observer | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.mix, self.options, self.backend = mix, options, mix.backend
        self.observer, self.checkpoint = observer, checkpoint
        self.objective = Objective(problem, mix.backend, options)
        self.run = Run(
            problem, options, mix.backend, self.objective, mix.check(problem), mix.linear_solver
        )
        self.nit = 0
        self.first_value = self.first_gradient = self.peak = 0.0
        self.progress = Progress(Point(problem.x0, math.nan, None, None, math.nan))

    def iterate(self) -> Status:
        point = self._start()
        gtol, curvature, progress = self.options.gtol, self.run.curvature, self.progress
        while True:
            if self._audit_is_due(point):
                point = self._audit(point)
            if point.optimality <= gtol:
                trial = self._leave_saddle(point)
                if trial is None:
                    progress.best = point
                    return Status.SOLVED if self._certain(point) else Status.ROUNDOFF
            if self.nit >= self.options.maxiter:
                return Status.MAX_ITERATIONS
            if point.optimality > gtol:
                trial = None if progress.stagnant(self.nit) else self._next_point(point)
            if trial is None:
                point = self._audit(progress.best, stalled=True)
                if point.optimality > gtol and not self._restart(point):
                    return Status.ROUNDOFF
                continue
            self.nit += 1
            progress.record(trial, self.nit, self._resolution(trial))
            curvature.update(point, trial)
            point = trial
            if self.checkpoint or self.observer:
                self._report(point)
            if self._diverges(point):
                return Status.UNBOUNDED

    def _next_point(self, point: Point) -> Point | None:
        """Try steps until the globalization accepts one. None if they shrink to nothing."""
        self.stepper.prepare(point)
        for _ in range(_MAX_REJECTIONS):
            try:
                step = self.search.propose(self.stepper)
            except ArithmeticError as error:
                if not is_ours(error):
                    raise
                break  # our scalars have left the range of doubles, so there is no step
            if not 0 < step.norm < math.inf:
                break
            value = self.objective.value(step.x)
            if value == point.value and self._same(step.x, point.x):
                break
            decrease, trial = self._decrease(point, step, value)
            if self.search.accept(step, decrease):
                trial = trial or self._point(step.x, value, point)
                if math.isfinite(trial.optimality):
                    return trial
                self.search.accept(step, -math.inf)
            else:
                self._note_noise(point, step, abs(value - point.value))
        return None

    def _note_noise(self, point: Point, step: Step, change: float) -> None:
        """A change that so short a step cannot explain is the objective's own noise."""
        unexplained = 1e3 * abs(step.slope) < change < math.inf
        if unexplained and step.norm < 1e-9 * max(self.backend.norm(point.x), 1e-3):
            self.progress.noise = max(self.progress.noise, change)

    def _decrease(self, point: Point, step: Step, value: float) -> tuple[float, Point | None]:
        """The decrease of the objective; from gradients, where values cannot resolve it."""
        if not math.isfinite(value):
            if value == -math.inf and self.backend.norm_inf(step.x) > _UNBOUNDED:
                raise Stop(Status.UNBOUNDED)
            return -math.inf, None
        decrease, resolution = point.value - value, self._resolution(point)
        if (
            abs(decrease) > resolution
            or step.predicted_decrease > resolution
            or value > self.progress.best.value + 2 * resolution
        ):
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
        precision = self.objective.precision
        relative = 500 * precision if precision < 1e-10 else 4 * precision
        return relative * abs(point.value) + 4 * self.progress.noise

    def _audit_is_due(self, point: Point) -> bool:
        optimality = point.optimality
        if optimality > self.peak:
            self.peak = optimality
        return (
            optimality <= self.options.gtol
            or optimality < 1e-8 * self.peak
            or self.nit % _AUDIT_EVERY == _AUDIT_EVERY - 1
        )

    def _audit(self, point: Point, stalled: bool = False) -> Point:
        """The point with its drift corrected, and its optimality computed from scratch."""
        x, estimator = self.run.region.restore(point.x, self.options.ctol), self.objective.estimator
        final = stalled or point.optimality <= self.options.gtol
        refined = estimator is not None and final and estimator.refine()
        if refined or x is not point.x:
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

    def _certain(self, point: Point) -> bool:
        error = self.objective.estimator.error if self.objective.estimator else 0.0
        return error <= self.options.gtol and self.run.region.contains(point.x, self.options.ctol)

    def _leave_saddle(self, point: Point) -> Point | None:
        if "second-order" not in self.run.capabilities:
            return None
        for x, predicted in downhill_trials(self.run, point):
            value = self.objective.value(x)
            if max(predicted / 10, self._resolution(point)) < point.value - value < math.inf:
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

    def _diverges(self, point: Point) -> bool:
        if point.value < -_UNBOUNDED and point.value < -_UNBOUNDED * max(
            abs(self.first_value), self.first_gradient
        ):
            return self.backend.norm_inf(point.x) > 1e8 or point.value < -(_UNBOUNDED**5)
        return self.search.radius > _UNBOUNDED and self.backend.norm_inf(point.x) > _UNBOUNDED**2

    def _start(self) -> Point:
        run, mix = self.run, self.mix
        run.region = mix.projector.start(run)
        self.mix = mix._replace(projector=run.region.chosen or mix.projector)
        run.curvature = mix.model.start(run)
        self.stepper, self.search = mix.subproblem.start(run), mix.globalization.start(run)
        saved = self.checkpoint.load() if self.checkpoint else None
        if saved:
            return self._resume(saved)
        x = run.region.project(run.problem.x0)
        value = self.objective.value(x)
        self.progress.best = Point(x, value, None, None, math.nan)
        if not math.isfinite(value):
            raise Stop(Status.NOT_FINITE, f"The objective is {value} at the start.")
        point = self._point(x, value, None)
        self.progress = Progress(point)
        if not math.isfinite(point.optimality):
            raise Stop(Status.NOT_FINITE, "The gradient is not finite at the start.")
        self.first_value, self.first_gradient = value, self.backend.norm_inf(point.reduced)
        run.curvature.update(None, point)
        self._report(point)
        return point

    def _report(self, point: Point) -> None:
        if self.checkpoint and self.checkpoint.is_due():
            self.checkpoint.save(self._snapshot(point))
        if self.observer:
            self.objective.call(self.observer, self.nit, point, self.search.radius)

    def _states(self) -> dict[str, State]:
        return {
            "driver": self,
            "progress": self.progress,
            "region": self.run.region,
            "curvature": self.run.curvature,
            "stepper": self.stepper,
            "search": self.search,
            "estimator": self.objective.estimator or State(),
        }

    def _snapshot(self, point: Point) -> dict[str, dict[str, Any]]:
        saved = {name: state.snapshot() for name, state in self._states().items()}
        saved["counts"] = {key: getattr(self.objective, key) for key in ("nfev", "njev", "nhev")}
        host = self.backend.to_host
        for name, p in (("point", point), ("best", self.progress.best)):
            saved[name] = {"value": p.value, "optimality": p.optimality}
            saved[name] |= {key: host(getattr(p, key)) for key in ("x", "gradient", "reduced")}
            if point is self.progress.best:
                break
        return saved

    def _resume(self, saved: dict[str, dict[str, Any]]) -> Point:
        assert self.checkpoint
        self.checkpoint.section(saved, "point")
        x0, points = self.run.problem.x0, []
        for fields in (saved[name] for name in ("point", "best") if name in saved):
            x, g, reduced = (
                self.backend.vector(fields[k], x0) for k in ("x", "gradient", "reduced")
            )
            points.append(Point(x, fields["value"], g, reduced, fields["optimality"]))
        point = points[0]
        self.checkpoint.confirm(point.value, self.objective.value(point.x))
        self.progress.best = points[-1]
        self.run.curvature.update(None, point)
        for name, state in self._states().items():
            state.resume(saved.get(name, {}))
        vars(self.objective).update(saved["counts"])
        return point

    def release(self) -> None:
        vars(self.run).pop("curvature", None)

    def best_so_far(self) -> Result:
        return self._uncertified(Stop(Status.INTERRUPTED))

    def _uncertified(self, stop: Stop) -> Result:
        best, objective = self.progress.best, self.objective
        moved = stop.x if isinstance(stop, Infeasible) else None
        return Result(
            x=best.x if moved is None else moved,
            fun=best.value,
            jac=self.backend.combine((math.nan, best.x))
            if best.gradient is None
            else best.gradient,
            success=False,
            status=stop.status,
            message=stop.message,
            optimality=best.optimality,
            constr_violation=math.nan,
            nit=self.nit,
            nfev=objective.nfev,
            njev=objective.njev,
            nhev=objective.nhev,
            nproj=self.run.region.projections if hasattr(self.run, "region") else 0,
            v=None,
            solver=self.mix.to_config(),
        )

    def result(self, stop: Stop) -> Result:
        result, best = self._uncertified(stop), self.progress.best
        if isinstance(stop, Infeasible):
            result.conflict = stop.rows, stop.variables
        if not hasattr(self.run, "region"):
            return result
        region = self.run.region
        result.constr_violation = region.violation(result.x)
        result.success = stop.status is Status.SOLVED
        if math.isfinite(best.optimality):
            result.v = region.multipliers(best.x, best.gradient)
        if stop.status is Status.ROUNDOFF:
            self._judge_roundoff(result, best)
        return result

    def _judge_roundoff(self, result: Result, point: Point) -> None:
        """Apply the test to the objective divided by its scale."""
        backend, region = self.backend, self.run.region
        if not region.contains(point.x, self.options.ctol):
            result.message += " The constraints are too ill-conditioned to hold to ctol: try the"
            result.message += " projector 'sparse-qr', or raise ctol."
            return
        scale = problem_scale(point.value, backend.norm_inf(point.gradient), self.first_gradient)
        _, optimality = region.measure(point.x, backend.combine((1 / scale, point.gradient)), None)
        error = self.objective.estimator.error if self.objective.estimator else 0.0
        result.success = bool(max(optimality, error / scale) <= self.options.gtol)
        result.message += " " + roundoff_verdict(result.success, scale)

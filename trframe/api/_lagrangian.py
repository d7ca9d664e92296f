"""The augmented Lagrangian method, an outer loop around any solver.

It follows Birgin and Martínez (2014). The feasible set of the inner problems holds exactly.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._linalg.matrices import is_finite, row_norms
from ..core import Backend, Point, Run
from ..core._checkpoint import Checkpoint
from ..core._driver import Driver, Observer
from ..core._endings import Loop, problem_scale, roundoff_verdict
from ..core._objective import Objective
from ..core._options import Options
from ..core._problem import Problem
from ..core._result import Infeasible, Result, Status, Stop
from ..core._types import Array
from ._auto import choose_mix, is_open
from ._kkt_test import KktTest, Verdict
from ._layout import Layout, listed
from ._merit import DENSE, Merit, Sample
from ._relaxed import Relaxed
from ._solver import Solver

_MAX_OUTER = 100
_LIMITS = (Status.MAX_EVALUATIONS, Status.TIME_LIMIT, Status.INTERRUPTED, Status.CALLBACK_STOP)


class AugmentedLagrangian(Loop):
    merit: Merit
    _judge: KktTest
    persistent = (
        *("x", "y", "penalty", "tolerance", "first_gradient"),
        *("outer", "nit", "nproj", "stalls", "rescues"),
    )

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        solver: Solver,
        backend: Backend,
        options: Options,
        observer: Observer | None,
        hint: str | None,
    ) -> None:
        if solver.outer == "none" or "host" not in backend.provides:
            raise ValueError(
                f"{layout.names[min(layout.relaxed)]} needs the augmented Lagrangian, which "
                "takes outer='auto' and NumPy arrays in one process."
            )
        self.problem, self.layout, self.options, self.observer = problem, layout, options, observer
        self.objective = Objective(problem, backend, options)
        if self.objective.estimator:
            self.objective.estimator.refine()
        self.checkpoint: Checkpoint | None = None
        known = problem.provides and all(
            getattr(part, "hess", True) for part in layout.relaxed.values()
        )
        second_order = known or len(problem.x0) <= DENSE or not is_open(solver.model)
        self.inner = Problem(
            problem.x0,
            lambda x: self.merit.value(x),
            lambda x: self.merit.gradient(x),
            (lambda x: self.merit.hessian(x)) if second_order else None,
            feasible=problem.feasible,
        )
        self.mix = choose_mix(solver, self.inner, backend, hint if not second_order else None)
        self.run = Run(
            self.inner,
            options,
            backend,
            self.objective,
            self.mix.check(self.inner),
            self.mix.linear_solver,
        )
        self.x, self.y = problem.x0, np.empty(0)
        self.penalty, self.tolerance, self.first_gradient = 10.0, 1.0, 0.0
        self.outer = self.nit = self.nproj = self.stalls = self.rescues = 0
        self.best: Verdict | None = None

    def iterate(self) -> Status:
        self._start()
        merit, options = self.merit, self.options
        while self.outer < _MAX_OUTER:
            self._save()
            self.outer += 1
            old = merit.sample(self.x, derivatives=True)
            weights = self._weights(old)
            merit.y, merit.penalties = self.y, self.penalty * weights**2
            before = np.abs(weights * merit.residual(old.c)).max()
            leash = 3 * max(before, 1.0, np.abs(old.x).max() / 10) / weights
            inner = self._minimise(self.x, max(self.tolerance, options.gtol / 2), leash)
            new = merit.sample(inner.x, derivatives=True)
            after = np.abs(weights * merit.residual(new.c)).max()
            # Far out, round-off in the constraints stops the inner solver short of its own test.
            escaped = np.abs(new.x).max() > 1e10 * max(1.0, np.abs(self.problem.x0).max())
            lost = escaped and new.f < old.f and inner.optimality > 1e-3 * self.first_gradient
            if (lost or inner.status is Status.UNBOUNDED) and self._nearly_feasible(new):
                self._restore()  # a ray proves nothing if there is no feasible point
                self.best = self._judge(new, merit.multipliers(new.c))
                return Status.UNBOUNDED
            if inner.status is Status.UNBOUNDED or self._strays(new, leash):
                self.penalty *= 10  # too weak to hold the objective back
                merit.unlearn()
                continue
            self.x, self.y = new.x, merit.multipliers(new.c)
            now = self._consider(new)
            if now.success:
                return Status.SOLVED
            if self.nit >= options.maxiter:
                return Status.MAX_ITERATIONS
            settled = now.feasible and after <= options.gtol
            limited = inner.status is Status.MAX_ITERATIONS
            self.outer -= limited and settled  # a long inner solve is not a failed round
            self.tolerance = min(self.tolerance / 10, after)
            if settled and not limited:
                if inner.status is not Status.SOLVED:  # round-off grows with the penalty
                    self.stalls, self.penalty = self.stalls + 1, self.penalty / 10
                if self.stalls > 3:
                    return Status.ROUNDOFF
            elif after > before / 10 and not settled:
                self.penalty *= 10 if after > before / 3 else 4
                if after > 0.9 * before and self.penalty > 1e10 * max(1.0, np.abs(new.g).max()):
                    self._restore()
        return Status.ROUNDOFF if self.best and self.best.feasible else Status.NOT_FOUND

    def _start(self) -> None:
        self.region = self.mix.projector.start(self.run)
        self.mix = self.mix._replace(projector=self.region.chosen or self.mix.projector)
        self.x = self.region.project(self.x)
        self.relaxed = Relaxed(self.layout, self.objective, self.x)
        self.merit = Merit(self.objective, self.relaxed, len(self.x))
        self._judge = KktTest(self.run, self.region, self.relaxed)
        at = self.merit.sample(self.x)
        if not (math.isfinite(at.f) and is_finite(at.c)):
            raise Stop(
                Status.NOT_FINITE, "The objective or a constraint is not finite at the start."
            )
        at, violations = self.merit.sample(self.x, derivatives=True), self.relaxed.violations(at.c)
        if not (is_finite(at.g) and is_finite(at.J)):
            raise Stop(Status.NOT_FINITE, "A derivative is not finite at the start.")
        self.y, self.first_gradient = self._first_multipliers(), float(np.abs(at.g).max())
        self.tolerance = 1e-2 * min(max(self.first_gradient, 1e-2), 1e2)
        distance = float(np.linalg.norm(self._weights(at) * violations))
        # Comparable to the objective's curvature, as far as the start can tell.
        self.penalty = 10 * max(self.first_gradient, 1e-3) / max(distance, np.abs(at.x).max(), 1.0)
        self.best = self._judge(at, self.y)
        if ((row_norms(at.J) == 0) & (violations != 0)).any():
            self.x = self._nudged(self.x, 1e-2)  # nothing here says which way feasibility lies
        if saved := self.checkpoint and self.checkpoint.load():
            self._resume(saved)
        elif self.observer:
            self.objective.call(
                self.observer, 0, Point(at.x, at.f, at.g, at.g, self.best.optimality), math.nan
            )

    def _first_multipliers(self) -> Array:
        earlier, sizes = getattr(self.options.warm_start, "v", None) or [], self.relaxed.sizes
        fits = all(
            i < len(earlier) and np.shape(earlier[i]) == (size,) for i, size in sizes.items()
        )
        return np.concatenate([earlier[i] if fits else np.zeros(size) for i, size in sizes.items()])

    def _weights(self, at: Sample) -> Array:
        """Row factors that turn a violation into about a distance."""
        norms, lb, ub = row_norms(at.J), self.relaxed.lb, self.relaxed.ub
        # Where a gradient vanishes, the gap to the limit still tells the row's units.
        gap = np.nan_to_num(np.minimum(np.abs(at.c - lb), np.abs(at.c - ub)), posinf=0.0)
        curved = np.maximum(norms, gap / max(1.0, np.abs(at.x).max()))
        norms = np.where(self.relaxed.is_linear, norms, curved)
        return 1 / np.where(norms > 1e-12, norms, 1.0)

    def _nudged(self, x: Array, size: float) -> Array:
        noise = self.mix.backend.random(x, 5 + self.rescues)
        return self.region.project(x + size * np.maximum(np.abs(x), 1.0) * noise)

    def _nearly_feasible(self, at: Sample) -> bool:
        distances = np.abs(self._weights(at) * self.relaxed.violations(at.c))
        return bool(distances.max() <= 1e-6 * np.abs(at.x).max())

    def _strays(self, at: Sample, leash: Any) -> bool:
        far = np.abs(self.relaxed.violations(at.c)) > leash
        return bool(far.any()) and not self._nearly_feasible(at)

    def _minimise(self, x: Array, tolerance: float, leash: Any = math.inf) -> Result:
        """An inner solve, which gives up once a violation exceeds the `leash`."""
        budget = min(self.options.maxiter - self.nit, 300 if self.inner.hess else 3000)
        options = Options(gtol=tolerance, ctol=self.options.ctol, maxiter=budget)
        done = self.nit

        def observe(nit: int, point: Point, radius: float) -> None:
            self.nit = done + nit
            at = self.merit.sample(point.x, derivatives=True)
            if self.observer and nit:
                shown = Point(at.x, at.f, at.g, at.g, point.optimality)
                self.objective.call(self.observer, self.nit, shown, radius)
            if self._strays(at, leash):
                raise Stop(Status.MAX_ITERATIONS)

        inner = Driver(replace(self.inner, x0=x), self.mix, options, observe).solve()
        self.nproj += inner.nproj
        if inner.status in (*_LIMITS, Status.INFEASIBLE, Status.NOT_FOUND):
            for at in self.merit.known(inner.x):
                self.y = self.merit.multipliers(at.c)
                self._consider(at)
            raise Stop(inner.status)
        return inner

    def _restore(self) -> None:
        """Minimise the violation alone, from here and from nearby. Raises if it stays."""
        merit, x = self.merit, self.x
        while True:
            self.rescues += 1
            weights = self._weights(merit.sample(x, derivatives=True))
            merit.y, merit.penalties, merit.weight = 0 * self.y, weights**2, 0.0
            merit.unlearn()
            inner = self._minimise(x, 1e-3 * self.options.ctol)
            merit.weight, at = 1.0, merit.sample(inner.x, derivatives=True)
            now, distances = self._consider(at), np.abs(weights * self.relaxed.violations(at.c))
            if self.nit >= self.options.maxiter:
                raise Stop(Status.MAX_ITERATIONS)
            if now.feasible or distances.max() <= 1e-6:
                self.x, self.y, self.penalty = at.x, 0 * self.y, 1e3 * max(1.0, np.abs(at.g).max())
                return
            if self.rescues >= 4 or self.relaxed.is_linear.all():
                break
            x = self._nudged(at.x, 10.0 ** (self.rescues - 3))
        lower, upper = self.layout.box()
        conflict = self.relaxed.describe(distances > 1e-3 * distances.max())
        held = np.flatnonzero((at.x <= lower) | (at.x >= upper))
        conflict += f" and the bounds of {listed('variable', held)}" * bool(len(held))
        if inner.optimality > 1e-4 * distances.max():
            raise Stop(Status.NOT_FOUND, f"Still violated: {conflict}.")
        local = (
            ""
            if self.relaxed.is_linear.all()
            else " That is a local verdict; another x0 may do better."
        )
        raise Stop(
            Status.INFEASIBLE, f"The violation has a minimum above zero, in {conflict}.{local}"
        )

    def _consider(self, at: Sample) -> Verdict:
        """Judge a point, and keep the best."""
        now = self._judge.with_best_multipliers(at, self.y)
        if self.best is None or now.success or now.rank <= self.best.rank:
            self.best = now
        return now

    def _save(self) -> None:
        self.merit.forget()  # so that a resumed run knows exactly what this one does
        if self.checkpoint and self.checkpoint.is_due() and self.best:
            at, y = self.best.at, self.best.y
            other = {
                "estimate": self.merit.estimate,
                "best_x": at.x,
                "best_y": y,
                "best_f": at.f,
                "best_c": at.c,
            }
            counts = {key: getattr(self.objective, key) for key in ("nfev", "njev", "nhev")}
            self.checkpoint.save({"outer": self.snapshot() | other, "counts": counts})

    def _resume(self, saved: dict[str, dict[str, Any]]) -> None:
        assert self.checkpoint
        outer = self.checkpoint.section(saved, "outer")
        at = self.merit.sample(outer["best_x"], derivatives=True)
        self.checkpoint.confirm(outer["best_f"] + outer["best_c"].sum(), at.f + at.c.sum())
        self.resume(outer)
        self.merit.estimate, self.best = outer["estimate"], self._judge(at, outer["best_y"])
        vars(self.objective).update(saved["counts"])

    def release(self) -> None:
        del self.inner, self.run.problem  # their functions refer to this loop

    def result(self, stop: Stop) -> Result:
        result = Result(x=self.x, fun=math.nan, jac=math.nan * self.x, v=None, status=stop.status)
        result.update(success=stop.status is Status.SOLVED, optimality=math.nan)
        result.update(constr_violation=math.nan, message=stop.message)
        if best := self.best:
            at = best.at
            result.update(x=at.x, fun=at.f, jac=at.g, v=best.kept, optimality=best.optimality)
            result.update(
                constr_violation=best.violation, relaxed_multipliers=self.relaxed.split(best.y)
            )
            if stop.status is Status.ROUNDOFF:
                scale = problem_scale(at.f, float(np.abs(at.g).max()), self.first_gradient)
                result.success = self._judge(at, best.y, scale).success
                result.message += " " + roundoff_verdict(result.success, scale)
        if isinstance(stop, Infeasible):
            result.conflict = stop.rows, stop.variables
        result.update(nit=self.nit, nproj=self.nproj, solver=self.mix.to_config())
        result.update({key: getattr(self.objective, key) for key in ("nfev", "njev", "nhev")})
        return result

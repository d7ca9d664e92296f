"""The iterations of the interior method."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._numerics.linalg.vectors import norm_inf
from ....core import Array, Course, Point, Run, State
from ...globalizations._filter import Filter
from .._curvature import LagrangianModel
from .._start import if_finite, onto_linear_rows
from .._watch import UNBOUNDED, Watch
from ._composite import Composite
from ._first import WARM, First
from ._form import Iterate
from ._line_search import LineSearch
from ._multipliers import WILD, Multipliers
from ._newton import Newton, Tuning
from ._parameter import FIRST, Parameter, kkt_error
from ._relaxation import Relaxation
from ._restoration import restoring
from ._saddle import escape
from ._scaled import Scaled

_CUTS = 5  # steps in a row that the line search has cut, after which a few go unguarded
_IDLE = 2  # iterations without progress, after which a held μ falls
_STILL = 5  # iterations at round-off, after which the driver is asked whether that is a success
_COSTLY = 2000  # unknowns; with fewer, it costs little to wait for a stall
_UNGUARDED = 4
_ACCURACY = 1e-7  # the relative residual of a solve
_LINEAR_ACCURACY = 1e-11  # the residual of a solve that must keep linear rows to ctol
_DRIFT = 0.1  # the share of ctol that an iterative solve may add to the linear rows
_DENSE = 200  # up to this many variables, products are gathered into a matrix
_CRAWL = 1e-2  # the part of a step that is short
_STUCK = 3  # so many short steps in a row lead nowhere
_IF_CONVEX = 0.3  # what a short step counts for where the inertia is right
_RESTORED = 0.1  # the share of its first violation at which restoration ends
_RESTORING_STEPS = 10  # after so many steps, an improvement is enough
_IMPROVED = 0.9  # the share that is an improvement
_MAX_ESCAPES = 3  # from saddle points, which a degenerate problem could lead back to
_BUDGET, _MOST_BUDGET = 500, 3000  # iterations, plus one for each variable, up to IPOPT's limit


class Path(Course):
    persistent = ("stuck", "escapes", "convex", "direct", "has_projected", "cuts")
    ends_itself = True
    it: Iterate
    newton: Newton
    cuts = 0
    stuck: float
    has_projected = False
    """Whether a trust-region step has been tried."""

    def __init__(
        self, run: Run, may_shift: bool, impatient: bool, newton: bool, push: float
    ) -> None:
        super().__init__(run)
        self.may_shift, self.scaled, self.model = may_shift, Scaled(run), LagrangianModel(run)
        self.parameter, self.tuning, self.relaxation = Parameter(), Tuning(), Relaxation()
        self.multipliers = Multipliers(self.scaled, self.model)
        self.first = First(self.scaled, self.multipliers, push)
        self.minds_units = not self.model.is_exact
        budget = min(_BUDGET + self.scaled.n, _MOST_BUDGET)
        self.watch = Watch(run, budget if impatient else math.inf)
        composite = run.inner(run.problem)
        composite.capabilities = run.capabilities - {"positive-definite"}
        self.search = self.judge = run.mix.globalization.start(composite)
        if "funnel" not in run.capabilities:  # it can judge the trust-region steps alone
            self.judge = Filter().start(composite)
        self.takes_newton_steps, self.stuck, self.escapes = newton, 0, 0
        self.convex, self.direct = False, True
        """Of the last iteration: whether the inertia was right, and the step Newton's."""
        if run.objective.estimator:
            run.objective.estimator.refine()

    def iterates(self) -> Iterator[Point]:
        parameter, gtol = self.parameter, self.run.options.gtol
        parameter.aim_at(gtol)
        while True:
            self.is_restoring = False
            it, point, mu = self.it, self.point, parameter.mu
            dual = self.scaled.dual(it, point)
            closed = parameter.adapt(self.scaled.form, it, dual, self.direct)
            if self.watch.idle >= _IDLE and point.feasible and len(it.z) and not parameter.free:
                parameter.lower()  # round-off keeps this μ's problem from being solved any better
            self.relaxation.update(self.scaled, it, parameter.mu)
            if parameter.mu != mu:
                self.judge.forget_values()
            if closed and point.feasible and point.optimality <= gtol:
                self.closest = point
                if (trial := self._leave_saddle()) is None:
                    return
            elif self.watch.has_stalled(point, it.at, it.violation):
                return
            elif (self.stuck >= _STUCK or point.value <= -UNBOUNDED) and not point.feasible:
                trial = None
            else:
                trial = (self.cuts >= _CUTS and self._watchdog(dual)) or self._newton_step(dual)
                if trial is None and (point.feasible or not self.direct):
                    trial = self._trust_region_step()
            self._seems_stalled = self.watch.still[0] == _STILL and len(it.w) > _COSTLY
            part = self.line_search.part if trial else None
            if (trial or not point.feasible) and not self.first.fits(part):
                self._begin_again()
            elif trial is not None:
                yield self._move(trial)
            elif not (point.feasible or self._is_relaxed()):
                yield from self._restoration()
            elif not (len(it.z) and parameter.lower()):
                return

    def _is_relaxed(self) -> bool:
        """Whether all that is left of the violation is the relaxation, which falls with μ."""
        left = norm_inf(self.it.residual / self.scaled.rows)
        return self.relaxation.is_on and left <= self.run.options.ctol / 2

    def _factor(self, it: Iterate, dual: Array) -> bool:
        has_matrix, soft = self.takes_newton_steps and self._assemble(it), self.relaxation.soft
        return has_matrix and self.newton.factor(it, 0.0, soft, self._may_shift(), dual)

    def _newton_step(self, dual: Array) -> Iterate | None:
        it, parameter, newton, line_search = self.it, self.parameter, self.newton, self.line_search
        self.direct = self._factor(it, dual)
        self.convex, mu, trial = self.direct and not newton.shift, parameter.mu, None
        if not self.direct:
            return None
        if self.convex and len(it.z) and not self.point.feasible:
            parameter.unjam(it)
        if parameter.free or parameter.mu != mu:
            self.judge.forget_values()
        if parameter.free:
            affine = newton.solve(dual, it.residual, rough=True)
            targets = parameter.predict(self.scaled.form, it, affine.w, self.convex)
            trial = line_search(it, dual, parameter.mu, targets) if self.convex else None
        if trial := trial or line_search(it, dual, parameter.mu, None):
            trial.y = self.multipliers.checked(newton, it, trial)
            parameter.note_step(line_search.longest)
            self.cuts = self.cuts + 1 if line_search.part < line_search.longest else 0
            # Where it is convex, `unjam` answers for the steps that the limits have cut.
            is_short = line_search.part < _CRAWL * (line_search.longest if self.convex else 1.0)
            self.stuck = self.stuck + (_IF_CONVEX if self.convex else 1) if is_short else 0
        return trial

    def _watchdog(self, dual: Array) -> Iterate | None:
        """A few whole steps, which count as one if they end well (Chamberlain et al., 1982).

        They cross a curved valley, or round-off in the filter, where the line search crawls.
        """
        start, scaled, mu, self.cuts = self.it, self.scaled, self.parameter.mu, 0
        if not self.model.is_exact:  # any other would learn from points that may be dropped
            return None
        it, error = start, self._barrier_error(start, dual)
        for _ in range(_UNGUARDED):
            if not (trial := if_finite(partial(self._unguarded, it), dual)):
                break
            dual = self.scaled.dual(it := trial, point := scaled.point(trial))
            if self.line_search.improves(start, trial, mu):
                return trial
            if self._barrier_error(trial, dual) < _IMPROVED * error:
                self.judge.forget_values()
                return trial
            self.model.move(None, trial.at, point.y, point.reduced)
        self.model.move(None, start.at, self.point.y, self.point.reduced)
        return None

    def _unguarded(self, it: Iterate, dual: Array) -> Iterate | None:
        is_ready = self._factor(it, dual)
        return self.line_search.unguarded(it, dual, self.parameter.mu) if is_ready else None

    def _barrier_error(self, it: Iterate, dual: Array) -> float:
        off_centre = norm_inf(it.z * it.distances - self.parameter.mu)
        return max(kkt_error(self.scaled.form, it, dual), off_centre)

    def _may_shift(self) -> bool:
        """Beside large dense factors products are cheap, and without limits a radius suits them."""
        is_dense = self.scaled.n > _DENSE and self.newton.system.is_full
        return self.may_shift and not (is_dense and not len(self.it.z))

    def _assemble(self, it: Iterate) -> bool:
        """Whether the model is a matrix, which `newton` then holds."""
        found = self.model.terms()
        if found is None and self.scaled.n <= _DENSE:
            found = [self.model.matrix()], None
        if found:
            self.newton.assemble(it.at.J, found[0], self.scaled.weight, found[1])
        return found is not None

    def _trust_region_step(self) -> Iterate | None:
        self.has_projected = True
        composite = Composite(self.scaled, self.it, self.parameter.mu, self.model.curvature.product)
        if trial := composite.search(self.search):
            self.judge.forget_values()  # it has kept another measure of progress
            self.stuck = self.stuck + 1 if composite.taken < _CRAWL else 0
        return trial

    def _leave_saddle(self) -> Iterate | None:
        doubtful = "second-order" in self.run.capabilities and not self.convex
        if not (doubtful and self.escapes < _MAX_ESCAPES and self._assemble(self.it)):
            return None
        if trial := escape(self.scaled, self.newton, self.it, self.parameter.mu):
            self.escapes += 1
            self.parameter.hold(trial, WARM)
            self.judge.forget_values()
        return trial

    def _restoration(self) -> Iterator[Point]:
        scaled, start, parameter = self.scaled, self.it, self.parameter
        parameter.hold(start, min(parameter.mu, FIRST))
        self.judge.forget_values()
        self.judge.begin_step(start.violation, scaled.value(start, parameter.mu))
        self.judge.forbid_return()
        self.resumable, self.stuck, self.tuning.last_shift = False, 0, 0.0
        self.is_restoring = True
        for count, trial in enumerate(restoring(scaled, self.newton, start)):
            trial = replace(trial, y=0 * trial.residual)
            point, share = scaled.point(trial), _RESTORED if count < _RESTORING_STEPS else _IMPROVED
            if point.feasible or trial.violation <= share * start.violation:
                break
            yield point
        trial.z = np.minimum(parameter.mu / trial.distances, WILD)
        trial.y, self.resumable = self.multipliers.fitted(self.newton, trial), True
        yield self._move(trial)

    def _move(self, trial: Iterate) -> Point:
        old, self.it, point = self.it, trial, self.scaled.point(trial)
        self.model.move(old.at, trial.at, point.y, point.reduced)
        return point

    def begin(self) -> Point:
        return self._begin_at(self.first.iterate(self._system))

    def _begin_again(self) -> None:
        """Drop a warm start that does not fit, with the steps that it has taken."""
        self.stuck, self.relaxation.marked, self.relaxation.doubts = 0, None, 0
        self.parameter.resume(Parameter().snapshot())
        self.judge.forget_values()
        self.model.curvature.reset()
        self.point = self._begin_at(self.first.cooler(self._system))

    def _begin_at(self, it: Iterate) -> Point:
        self.it, self.parameter.mu, point = it, self.first.mu, self.scaled.point(it)
        self._system()
        self.judge.begin_step(it.violation, self.scaled.value(it, self.parameter.mu))
        self.model.move(None, it.at, point.y, point.reduced)
        return point

    def nearest_allowed(self, x: Array) -> Array:
        return onto_linear_rows(self.run, x)

    def _system(self) -> Newton:
        """Return the Newton system in the present units, with one analysis while they stay."""
        scaled, has_rows = self.scaled, self.run.constraints.is_linear.any()
        if not (hasattr(self, "newton") and np.array_equal(self.newton.rows, scaled.rows)):
            tolerance, solver = _LINEAR_ACCURACY if has_rows else _ACCURACY, self.run.linear_solver
            self.newton = Newton(solver, scaled.form, scaled.rows, tolerance, self.tuning)
            drift = _DRIFT * self.run.options.ctol
            self.newton.allowed = drift * scaled.rows.min() if has_rows else math.inf
            self.line_search = LineSearch(scaled, self.newton, self.judge)
        return self.newton

    @property
    def _remark(self) -> str:  # type: ignore[override]
        return self.relaxation.remark(self.scaled, self.it) if self.relaxation.is_on else ""

    def unused(self) -> set[str]:
        idle = {"globalization"} if self.judge is not self.search else set()
        return set() if self.has_projected else {"projector", "subproblem", *idle}

    def states(self) -> dict[str, State]:
        own: dict[str, State] = {"units": self.scaled, "parameter": self.parameter}
        own |= {"relaxation": self.relaxation, "multipliers": self.multipliers, "first": self.first}
        own |= {} if self.judge is self.search else {"filter": self.judge}
        shared = {"curvature": self.model.curvature, "search": self.search, "watch": self.watch}
        return {**own, **shared, "tuning": self.tuning, "strategy": self}  # it resumes from those

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"w": self.it.w, "y": self.it.y, "z": self.it.z}

    def restore(self) -> None:
        self._at = self.model.restore(self.point)

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume(snapshot)
        self.scaled.make_form()
        self._system()
        self.it = it = self.scaled.iterate(snapshot["w"], self._at)
        it.y, it.z = snapshot["y"], snapshot["z"]

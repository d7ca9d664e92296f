"""The iterations of the SQP method."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._numerics.linalg.dense import least_squares
from ...._numerics.linalg.matrices import is_finite, row_norms
from ...._numerics.linalg.vectors import dot, norm_inf
from ....core import (
    EPS,
    NOISE,
    Array,
    Course,
    Point,
    Run,
    Sample,
    State,
    Step,
    feasibility,
    first_multipliers,
)
from .._curvature import LagrangianModel
from .._start import first_sample, if_finite, is_blind, nudged, onto_linear_rows
from .._watch import Watch, infeasible
from ._face import Face
from ._steps import Linearised, Trial

_MAX_REJECTIONS, _SADDLE_TRIALS = 40, 8  # each at least halves the step
_GROWTH = 4  # the most that the radius grows: a linear objective hides the constraints' curvature
_OBJECTIVE = (1.0, 100.0)  # the range that the first gradient is scaled into, up to IPOPT's limit
_ROWS = (1e-4, 100.0)  # the range for a row's gradient, which may be small only by chance
_WILD = 1e3  # a first multiplier in those units that is not to be trusted, as in IPOPT
_DEPENDENT = 1e-10  # a singular value of the active rows, relative to the largest
_BINDING = 10  # times gtol: a smaller multiplier cannot be told from none
_FLAT = 1e-7  # relative to the model, curvature that is no more negative is not worth a step
_HOPE = 0.1  # of the predicted decrease, which a correction must leave for it to be evaluated
# Restoration crawls if so many steps leave this much of the violation: where another strategy can
# take over, and where none can.
_CRAWLS = {True: (12, 0.7), False: (50, 0.99)}
_MANY_ROWS = 500  # with more, a dense restoration step costs as much as a whole interior solve
# Each failure of `solve_dense` costs about n active-set moves. After this many, a fallback runs.
_MOST_MOVES = 1500
_SHORT = 1e-8  # a step, relative to x, over which a smooth function is linear
_UNEXPLAINED = 3  # a change that exceeds the slope's by this factor is then noise
_PROBE = 1e-3  # a step, relative to x
_STATIONARY = 1e-4  # the violation's slope at a minimum of it
_BUDGET = 200  # iterations, plus three for each variable, which a quasi-Newton model needs


class Placed(NamedTuple):
    """A sample, the limits on the change of (x, c) there, and the weighted violation."""

    at: Sample
    low: Array
    high: Array
    violation: float


class SqpCourse(Course):
    persistent = (
        "sides",
        "weights",
        "weight",
        "restoring",
        "guessing",
        "has_projected",
        "failures",
        "noise",
    )
    ends_itself = True
    here: Placed
    sides: Array
    face: Face | None = None
    _measured: tuple[Sample | None, tuple[float, bool]] = None, (math.inf, False)
    """The last sample whose feasibility was measured, and the answer."""
    has_projected = False
    """Whether a step has come from the projector and the subproblem solver."""
    failures = 0
    """The iterations in which `solve_dense` has failed, as it does on degenerate constraints."""
    noise = 0.0
    """The jitter that a simulation's f has shown over tiny steps."""
    has_solved_directly = False
    """Whether the subproblem solver has been given a whole quadratic program."""

    def __init__(self, run: Run, impatient: bool) -> None:
        super().__init__(run)
        self.constraints, self.model = run.constraints, LagrangianModel(run)
        self.n = len(run.problem.x0)
        self.constraints.dense, self.impatient = True, impatient
        self.inner = run.inner(run.problem)
        self.inner.capabilities = run.capabilities - {"compact", "tangent"}
        self.search = run.mix.globalization.start(self.inner)
        self.watch = Watch(run, _BUDGET + 3 * self.n if impatient else math.inf)
        self.restoring: list[float] = []
        """The violations after the latest steps that could not satisfy the linearisation."""
        self.guessing = True
        *_, self.lower, self.upper = run.region.linear(run.problem.x0)

    @property
    def radius(self) -> float:  # type: ignore[override]
        return self.search.radius

    def iterates(self) -> Iterator[Point]:
        second_order = "second-order" in self.run.capabilities
        while True:
            point, here = self.point, self.here
            solved = point.feasible and point.optimality <= self.run.options.gtol
            if solved and self._sharpens():
                continue
            if solved:
                self.closest = point
            if (solved and not second_order) or self.watch.has_stalled(point, here.at):
                return
            B = self.model.matrix()
            steps = Linearised(self.inner, here.at, B, here[1:3], self.weights, self.soft)
            if solved and self._is_convex(steps):
                return
            found = None if self._crawls() else self._search(steps, solved)
            self.failures += steps.has_failed
            if found:
                point = self._move(*found)
                self.closest = point if solved else self.closest  # a saddle point is no answer
                yield point
            elif not point.feasible:
                raise self._infeasible(steps)
            elif solved or not self._sharpens():
                return

    def _search(self, steps: Linearised, at_saddle: bool) -> tuple[Placed, Trial] | None:
        """Try steps until the globalization accepts one."""
        search, here, options = self.search, self.here, self.run.options
        search.begin_step(here.violation, self.weight * here.at.f)
        if at_saddle:
            search.reset()
        elif self.guessing and not steps.is_direct:
            steps.guess(self._face(), search.radius)
        for _ in range(_SADDLE_TRIALS if at_saddle else _MAX_REJECTIONS):
            trial, radius = steps.step(search.radius), search.radius
            self.has_projected |= hasattr(self.inner, "region")
            self.has_solved_directly = steps.is_direct
            gains = not trial.left or here.violation - trial.left > NOISE * here.violation
            if not (gains and EPS**2 * norm_inf(here.at.x) < trial.norm < math.inf):
                # A step that has ended on a constraint by chance has left it without a multiplier.
                is_better = self._point(trial.y).optimality <= options.gtol < self.point.optimality
                return (here, trial) if is_better and self.point.feasible else None
            if at_saddle and trial.predicted_decrease <= _BINDING * options.gtol * trial.norm:
                return None
            accepted = self._judge(trial, new := self._after(trial.x))
            if not accepted and (s := self._correction(steps, trial, new, at_saddle)) is not None:
                search.radius = radius
                accepted = self._judge(trial, new := self._after(s))
            search.radius = min(search.radius, max(radius, _GROWTH * trial.norm))
            if not accepted and self._shows_noise(trial, new.at.f):
                search.reset()  # that noise may have rejected the longer steps
            if accepted:
                at = new.at
                at.g, at.J = self.run.objective.gradient(at.x), self.constraints.jacobian(at.x)
                if is_finite(at.g) and is_finite(at.J):
                    self.guessing = trial.norm < radius * (1 - _FLAT) and not trial.left
                    return new, trial
                search.accept(trial, -math.inf)
        return None

    def _judge(self, trial: Trial, new: Placed) -> bool:
        search, at, before, after = self.search, self.here.at, self.here.violation, new.violation
        if not math.isfinite(new.at.f + after):
            return search.accept(trial, -math.inf)
        if trial.left:  # restoration, in which only the violation counts
            gain = before - trial.left
            return search.accept(Step(trial.x, gain, trial.norm, -gain), before - after)
        decrease, predicted, w = at.f - new.at.f, trial.predicted_decrease, self.weight
        change = max(abs(decrease), abs(predicted))
        if change * w < self.run.options.gtol and change <= self._resolution(trial.y):
            return after <= max(before, self.run.options.ctol) or search.accept(trial, -math.inf)
        step = Step(trial.x, w * predicted, trial.norm, w * trial.slope)
        return search.accept_infeasible(step, w * decrease, before, after)

    def _shows_noise(self, trial: Trial, value: float) -> bool:
        """Whether f has changed by more than so short a step, or the known noise, explains."""
        at, explained = self.here.at, _UNEXPLAINED * max(abs(trial.slope), self.noise)
        is_short = self.run.problem.is_simulation and trial.norm < _SHORT * norm_inf(at.x)
        if is_noise := is_short and explained < abs(value - at.f) < math.inf:
            self.noise = abs(value - at.f)
        return is_noise

    def _resolution(self, y: Array) -> float:
        """The round-off in f, and what that in the constraints adds to it."""
        at = self.here.at
        of_constraints = NOISE * dot(np.abs(y), np.abs(at.J).dot(np.abs(at.x)))
        return self.run.objective.resolution(abs(at.f), self.noise) + of_constraints

    def _correction(
        self, steps: Linearised, trial: Trial, new: Placed, at_saddle: bool
    ) -> Array | None:
        """The corrected step, where the constraints' curvature has spoilt a good one.

        From a saddle point, a step may lose its gain by curving away from an inequality too.
        """
        is_spoilt = at_saddle or new.violation > self.here.violation
        if trial.left or not (is_spoilt and math.isfinite(new.violation)):
            return None
        if (s := steps.corrected(trial, new.low, new.high)) is None:
            return None
        decrease = self.here.at.f - new.at.f - dot(self.here.at.g, s - trial.x)
        has_hope = decrease > _HOPE * trial.predicted_decrease or trial.predicted_decrease <= 0
        return s if has_hope else None

    def _after(self, s: Array) -> Placed:
        """The values at the end of a step, which is exactly on the bounds that it has met."""
        (at, low, high, _), n = self.here, self.n
        x = at.x + s
        if self.bounded:
            x = np.where(s <= low[:n], self.lower, np.where(s >= high[:n], self.upper, x))
            x = np.minimum(np.maximum(x, self.lower), self.upper)
        return self._placed(Sample(x, self.run.objective.value(x), self.constraints.values(x)))

    def _placed(self, at: Sample) -> Placed:
        values = np.concatenate([at.x, at.c])
        low, high = self.low - values, self.high - values
        excess = self.weights * np.maximum(np.maximum(low, -high)[self.n :], 0.0)
        return Placed(at, low, high, dot(excess, excess) ** 0.5)

    def _move(self, new: Placed, trial: Trial) -> Point:
        old, self.here, self.sides = self.here.at, new, trial.sides
        longest = _CRAWLS[False][0]
        self.restoring = [*self.restoring, new.violation][-longest:] if trial.left else []
        self.is_restoring = bool(trial.left)
        point = self._point(trial.y)
        if point.feasible and point.optimality > self.run.options.gtol:
            point = min(point, self._point(self._fitted(trial.y)), key=lambda one: one.optimality)
        self.model.move(None if old is new.at else old, new.at, point.y, point.reduced)
        return point

    def _point(self, y: Array) -> Point:
        """The present iterate, measured as the certificate will."""
        at, low, high, _ = self.here
        gradient = at.g + y.dot(at.J)
        pushes = np.concatenate([-gradient, y])
        unresisted = np.minimum(np.maximum(pushes, np.minimum(low, 0.0)), np.maximum(high, 0.0))
        optimality = norm_inf(unresisted * self.unequal)
        if self._measured[0] is not at:
            self._measured = at, feasibility(self.run, at)
        return Point(at.x, at.f, at.g, gradient, optimality, y, *self._measured[1])

    def _face(self) -> Face:
        face, sides = self.face, self.sides
        if face is None or not (face.sides is sides or (face.sides == sides).all()):
            self.face = face = Face(self.run.linear_solver, sides, ~self.unequal, self.n)
        return face

    def _fitted(self, y: Array) -> Array:
        """The multipliers of the active rows, corrected by least squares."""
        at, n, y = self.here.at, self.n, y.copy()
        free, held = (self.sides[:n] == 0).nonzero()[0], self.sides[n:].nonzero()[0]
        if len(free) and len(held):
            weights, gradient = self.weights.take(held), (at.g + y.dot(at.J)).take(free)
            normals = at.J.take(held, 0).take(free, 1).T * weights
            y[held] -= weights * least_squares(normals, gradient, _DEPENDENT)
        return np.where((y * self.sides[self.n :] < 0) & self.unequal[self.n :], 0.0, y)

    def _is_convex(self, steps: Linearised) -> bool:
        """Whether the model curves upwards along the limits that bind."""
        point, J = self.point, self.here.at.J
        pushes = np.concatenate([point.reduced, point.y * row_norms(J)])
        binding = (np.abs(pushes) > _BINDING * self.run.options.gtol) | ~self.unequal
        self.sides = np.where(binding, self.sides | (self.sides == 0), 0)
        size = steps.size(self.radius)
        return self._face().is_convex(steps.B + _FLAT * size * np.eye(self.n), J, size)

    def _sharpens(self) -> bool:
        """Whether differences have a more accurate formula, with which it goes on."""
        estimator, at = self.run.objective.estimator, self.here.at
        if not (estimator and estimator.refine()):
            return False
        at.g = self.run.objective.gradient(at.x)
        self.point = self.closest = point = self._point(self._fitted(np.asarray(self.point.y)))
        self.model.move(None, at, point.y, point.reduced)
        self.search.reset()
        return True

    def _crawls(self) -> bool:
        (count, share), recent = _CRAWLS[self.impatient], self.restoring
        is_restoration_slow = recent and len(self.soft) > _MANY_ROWS
        if self.impatient and (is_restoration_slow or self.failures * self.n > _MOST_MOVES):
            return True
        return len(recent) >= count and recent[-1] > share * recent[-count]

    def _infeasible(self, steps: Linearised) -> Exception:
        at, violation = self.here.at, self.here.violation
        distances = np.abs(self.weights * self.constraints.violations(at.c))
        proven = violation > _STATIONARY and not self.impatient
        if proven:
            probe = steps.normal.approaching(_PROBE * max(norm_inf(at.x), 1.0))
            left = steps.normal.violation(probe)
            proven = violation - left <= _STATIONARY * _PROBE * violation
        return infeasible(self.run, at.x, distances, proven)

    def begin(self) -> Point:
        run = self.run
        at = first_sample(run, self.nearest_allowed(run.problem.x0))
        if is_blind(run, at):
            at = (
                if_finite(partial(first_sample, run), self.nearest_allowed(nudged(run, at.x))) or at
            )
        norms, size = row_norms(at.J), norm_inf(at.g) or 1.0
        # A slope that could not take up the row's slack is small by chance, and says no scale.
        slacks = np.minimum(at.c - run.constraints.lb, run.constraints.ub - at.c)
        is_flat = (norms * max(norm_inf(at.x), 1.0) <= _ROWS[0] * slacks) | (norms == 0)
        norms[is_flat] = 1.0
        self.weights = np.minimum(np.maximum(norms, _ROWS[0]), _ROWS[1]) / norms
        self.weight = min(max(size, _OBJECTIVE[0]), _OBJECTIVE[1]) / size
        y, (_, low, high, _) = first_multipliers(run), self._place(at)
        pushes = np.concatenate([0 * at.x, y])
        at_low, at_high = (low >= 0) | (pushes < 0), (high <= 0) | (pushes > 0) | ~self.unequal
        self.sides = np.where(at_high & (high < np.inf), 1, -1 * (at_low & (low > -np.inf)))
        fitted = y if np.count_nonzero(y) else self._fitted(y)
        if norm_inf(fitted / self.weights) * self.weight <= _WILD:
            y = fitted
        point = self._point(y)
        self.model.move(None, at, y, point.reduced)
        return point

    def nearest_allowed(self, x: Array) -> Array:
        return onto_linear_rows(self.run, x)

    def _place(self, at: Sample) -> Placed:
        """Set what the first evaluation has shown the size of."""
        self.low = np.concatenate([self.lower, self.constraints.lb])
        self.high = np.concatenate([self.upper, self.constraints.ub])
        self.unequal, self.soft = self.low < self.high, ~self.constraints.is_linear
        self.bounded, self.here = self.run.problem.feasible is not None, self._placed(at)
        return self.here

    def unused(self) -> set[str]:
        if self.has_projected:
            return set()
        return {"projector"} if self.has_solved_directly else {"projector", "subproblem"}

    def states(self) -> dict[str, State]:
        shared = {"curvature": self.model.curvature, "search": self.search, "watch": self.watch}
        return shared | {"strategy": self}

    def restore(self) -> None:
        self._at = self.model.restore(self.point)

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume(snapshot)
        self._place(self._at)

"""The augmented Lagrangian method."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._numerics.linalg.matrices import dense, is_finite, row_norms
from ...core import (
    Array,
    Course,
    Options,
    Point,
    Problem,
    Run,
    Sample,
    Status,
    Stop,
    Strategy,
    complementarity,
    feasibility,
    first_multipliers,
    kkt_test,
    quiet,
)
from ..models._sr1 import DENSE, with_sr1
from ._feasible import Descent
from ._merit import Merit
from ._start import NUDGE, first_sample, is_blind, nudged
from ._watch import infeasible

_MAX_ROUNDS = 100
_FACTOR = 10  # for the penalty and the inner tolerance, as Birgin and Martínez recommend
_MILD = 4  # for the penalty, where the violation has at least fallen to a third
_BUDGETS = {True: 300, False: 3000}  # inner iterations, with second derivatives and without
_FIRST_TOLERANCE = 1e-2  # relative to the first gradient, if that is within this factor of one
_LEAST_GRADIENT = 1e-3  # for the first penalty, at a start where the objective is flat
_LEASH = 3  # how many times the violation may grow in a round before the penalty counts as weak
_ESCAPED = 1e10  # times the size of x0, where round-off in the constraints reaches 1e-6
_STILL_STEEP = 1e-3  # a share of the first gradient, which on a bounded problem would be gone
_STUCK, _HOPELESS = 0.9, 1e10  # a violation that keeps this share under this penalty will stay
_MAX_STALLS, _MAX_RESCUES = 3, 4
_NEAR = 1e-6  # a distance from feasibility that the next round will remove
_STATIONARY = 1e-4  # the violation's gradient over the violation, at a minimum above zero
_TIGHT = 1e3  # in and after restoration: the tolerance below ctol, the penalty above the gradient
_VANISHING = 1e-12  # the length of a row's gradient that counts as zero
_DEPENDENT = 1e-10  # likewise a singular value of the active rows


@dataclass(frozen=True)
class AugmentedLagrangian(Strategy):
    """The augmented Lagrangian method. The strategy `feasible` solves each inner problem.

    It is slow, but it needs no constraint qualification and no factorization, and it keeps every
    iterate in a convex set. See Nocedal and Wright (2006), chapter 17, and Birgin and Martínez
    (2014).

    Options:
        keep_linear: Whether linear constraints hold at every iterate, and are not penalised.
        max_iterations: The limit on the iterations of one inner problem. Reaching it does not raise
            the penalty. Zero means 300 with second derivatives, and 3,000 without.
        penalty: If not zero, the first penalty parameter is this times max(1, |f|), constraints are
            only ever scaled down, and an inner problem may end at any violation. That rule depends
            on the units of f and of the constraints. Zero chooses a rule that does not.
    """

    name: ClassVar[str] = "augmented-lagrangian"
    provides: ClassVar[frozenset[str]] = frozenset({"operators"})
    keep_linear: bool = False
    max_iterations: int = quiet(0)
    penalty: float = quiet(0.0)

    @property
    def keeps(self) -> str:
        return "linear" if self.keep_linear else "sets"

    def refusal(self, problem: Problem) -> str | None:
        return None

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        return with_sr1(problem, parts) if problem.constraints else parts

    def requires_for(self, problem: Problem) -> frozenset[str]:
        return frozenset({"arrays"} if problem.constraints else ())

    def start(self, run: Run) -> Course:
        return _Rounds(run, self) if run.constraints else Descent(run)


Inner = Generator[Point, None, tuple[Status, Point]]


class _Rounds(Course):
    persistent = (
        *("x", "y", "penalty", "tolerance", "first_gradient", "estimate"),
        *("rounds", "stalls", "rescues"),
    )
    ends_itself, resumable = True, False

    def __init__(self, run: Run, options: AugmentedLagrangian) -> None:
        super().__init__(run)
        self.constraints, self.merit, self.options = run.constraints, Merit(run), options
        self.largest = run.backend.norm_inf
        self.rounds = self.stalls = self.rescues = 0
        self.estimate: Array | None = None
        """What the model has learnt, which stays true from one penalty to the next."""
        if run.objective.estimator:
            run.objective.estimator.refine()

    def begin(self) -> Point:
        self.x = self.run.region.project(self.run.problem.x0)
        at = first_sample(self.run, self.x)
        self.y, self.first_gradient = first_multipliers(self.run), self.largest(at.g)
        size = min(max(self.first_gradient, _FIRST_TOLERANCE), 1 / _FIRST_TOLERANCE)
        self.tolerance, violations = _FIRST_TOLERANCE * size, self.constraints.violations(at.c)
        distance = max(
            float(np.linalg.norm(self._weights(at) * violations)), self.largest(at.x), 1.0
        )
        # Comparable to the objective's curvature, as far as the start can tell.
        self.penalty = _FACTOR * max(self.first_gradient, _LEAST_GRADIENT) / distance
        if given := self.options.penalty:
            self.penalty = given * max(1.0, abs(at.f)) / self._weights(at).max(initial=1.0) ** 2
        if is_blind(self.run, at):
            self.x = self._nudged(self.x, NUDGE)
        return kkt_test(self.run, at, self.y).point

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"x": self.backend.to_host(self.x)}

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume(snapshot)
        self.x = self.backend.vector(self.x, self.run.problem.x0)

    def iterates(self) -> Iterator[Point]:
        merit, gtol = self.merit, self.run.options.gtol
        while self.rounds < _MAX_ROUNDS:
            self.run.offer_checkpoint()
            merit.forget()  # so that a resumed run knows exactly what this one does
            self.rounds += 1
            old = merit.sample(self.x, derivatives=True)
            weights = self._weights(old)
            merit.y, merit.penalties = self.y, self.penalty * weights**2
            before = np.abs(weights * merit.residual(old.c)).max(initial=0.0)
            leash = _LEASH * max(before, 1.0, self.largest(old.x) / _FACTOR) / weights
            leash = math.inf if self.options.penalty else leash
            # The search for negative curvature costs products, so it waits for the last round.
            is_last = self.tolerance <= gtol or "second-order" not in self.run.capabilities
            tolerance = max(self.tolerance, gtol / 2)
            status, inner = yield from self._minimise(self.x, tolerance, leash, is_last)
            new = merit.sample(inner.x, derivatives=True)
            after = np.abs(weights * merit.residual(new.c)).max(initial=0.0)
            if self._is_a_ray(status, inner, old, new):
                yield from self._restoration()  # a ray proves nothing without a feasible point
                self.best = kkt_test(self.run, new, merit.multipliers(new.c)).point
                raise Stop(Status.UNBOUNDED)
            if status is Status.UNBOUNDED or self._strays(new, leash):
                self.penalty, self.estimate = _FACTOR * self.penalty, None  # it was too weak
                continue
            # The violation says nothing of the penalty if it had to grow, from a feasible point
            # without multipliers; nor after a round that the user's limit has cut short.
            limited = status is Status.MAX_ITERATIONS
            is_cut = limited and self.options.max_iterations > 0
            is_telling = not is_cut and (before > self.run.options.ctol or self.y.any())
            self.x, self.y = new.x, merit.multipliers(new.c)
            now, solved = self._consider(new)
            if solved and is_last:
                return
            if solved:
                self.tolerance = gtol
                continue
            settled = now.feasible and after <= gtol
            self.rounds -= bool(is_cut or (limited and settled))  # neither is a failed round
            # A round that took no step has left its violation by chance.
            reached = inner.optimality / _FACTOR if merit.are_equal(new.x, old.x) else after
            self.tolerance = min(self.tolerance / _FACTOR, reached)
            if settled and not limited:
                if status is not Status.SOLVED:  # round-off grows with the penalty
                    self.stalls, self.penalty = self.stalls + 1, self.penalty / _FACTOR
                if self.stalls > _MAX_STALLS:
                    return
            elif is_telling and after > before / _FACTOR and not settled:
                self.penalty *= _FACTOR if after > before / 3 else _MILD
                if after > _STUCK * before and self.penalty > _HOPELESS * self._steepness(new):
                    yield from self._restoration()

    def _minimise(
        self, x: Array, tolerance: float, leash: Any = math.inf, is_last: bool = True
    ) -> Inner:
        """An inner solve, which gives up once a violation exceeds the `leash`."""
        options = Options(gtol=tolerance, ctol=self.run.options.ctol)
        run = self.run.inner(self.merit.problem(x, self.run.problem.feasible), options)
        run.region = region = self.run.region
        region.enough, descent = tolerance, Descent(run)
        descent.seeks_saddles = is_last
        budget = self.options.max_iterations or _BUDGETS["second-order" in run.capabilities]
        if is_carried := "secant" in run.capabilities:
            run.curvature.estimate = self.estimate
        try:
            descent.begin()
            for point in descent.iterates():
                at, self.radius = self.merit.sample(point.x, derivatives=True), descent.radius
                yield self._shown(at, point)
                spent = descent.nit >= budget
                if self._strays(at, leash) or (spent and point.optimality > tolerance):
                    return Status.MAX_ITERATIONS, descent.best
            solved = descent.best.optimality <= tolerance
            return Status.SOLVED if solved else Status.ROUNDOFF, descent.best
        except Stop as stop:
            if stop.status not in (Status.UNBOUNDED, Status.NOT_FINITE):
                raise
            return stop.status, descent.best
        finally:
            self.estimate = run.curvature.estimate if is_carried else None
            region.enough = self.run.options.gtol
            run.release()

    def _shown(self, at: Sample, inner: Point) -> Point:
        """An inner iterate in the user's terms."""
        if not self.merit.weight:  # it says nothing of the objective
            return Point(at.x, at.f, at.g, at.g, math.inf, None, *feasibility(self.run, at))
        y = self.merit.multipliers(at.c)
        optimality = max(inner.optimality, complementarity(self.run, at, y))
        return Point(at.x, at.f, at.g, inner.gradient, optimality, y, *feasibility(self.run, at))

    def _restoration(self) -> Iterator[Point]:
        """Minimise the violation alone, from here and from nearby. Raises if it stays."""
        merit, x = self.merit, self.x
        while True:
            self.rescues += 1
            weights = self._weights(merit.sample(x, derivatives=True))
            merit.y, merit.penalties, merit.weight = 0 * self.y, weights**2, 0.0
            self.estimate = None
            _, inner = yield from self._minimise(x, self.run.options.ctol / _TIGHT)
            merit.weight, at = 1.0, merit.sample(inner.x, derivatives=True)
            distances = np.abs(weights * self.constraints.violations(at.c))
            if self._consider(at)[0].feasible or distances.max() <= _NEAR:
                self.x, self.y, self.penalty = at.x, 0 * self.y, _TIGHT * self._steepness(at)
                return
            if self.rescues >= _MAX_RESCUES or self.constraints.is_linear.all():
                proven = inner.optimality <= _STATIONARY * distances.max()
                raise infeasible(self.run, at.x, distances, proven)
            x = self._nudged(at.x, NUDGE * _FACTOR ** (self.rescues - 1))

    def _consider(self, at: Sample) -> tuple[Point, bool]:
        """Test a point. Least squares gives multipliers free of the penalty's round-off."""
        now = kkt_test(self.run, at, self.y)
        is_dense = not (self.merit.is_remote or hasattr(at.J, "matvec")) and len(at.x) <= DENSE
        if not now.holds and now.point.feasible and is_dense and self.y.any():
            y, region = self.y.copy(), self.run.region
            face = region.face(at.x) if "face" in self.run.capabilities else np.copy
            active = np.flatnonzero((y != 0) | (self.constraints.lb == self.constraints.ub))
            normals = np.array([face(row) for row in dense(at.J[active])])
            if is_finite(normals) and is_finite(y):
                y[active] -= np.linalg.lstsq(normals.T, face(now.point.reduced), _DEPENDENT)[0]
            now = min(now, kkt_test(self.run, at, y), key=lambda one: one.point.optimality)
        self.record(now.point)
        if now.holds:
            self.closest = now.point
        return now.point, now.holds

    def _weights(self, at: Sample) -> Array:
        """Row factors that turn a violation into about a distance."""
        norms, lb, ub = row_norms(at.J), self.constraints.lb, self.constraints.ub
        # Where a gradient vanishes, the gap to the limit still tells the row's units.
        gap = np.nan_to_num(np.minimum(np.abs(at.c - lb), np.abs(at.c - ub)), posinf=0.0)
        curved = np.maximum(norms, gap / max(1.0, self.largest(at.x)))
        norms = np.where(self.constraints.is_linear, norms, curved)
        return 1 / np.where(norms > _VANISHING, norms, 1.0)

    def _nudged(self, x: Array, size: float) -> Array:
        return self.run.region.project(nudged(self.run, x, size, self.rescues))

    def _is_a_ray(self, status: Status, inner: Point, old: Sample, new: Sample) -> bool:
        # Far out, round-off in the constraints stops the inner solver short of its own test.
        escaped = self.largest(new.x) > _ESCAPED * max(1.0, self.largest(self.run.problem.x0))
        lost = escaped and new.f < old.f and inner.optimality > _STILL_STEEP * self.first_gradient
        return (lost or status is Status.UNBOUNDED) and self._nearly_feasible(new)

    def _nearly_feasible(self, at: Sample) -> bool:
        distances = np.abs(self._weights(at) * self.constraints.violations(at.c))
        return bool(distances.max(initial=0.0) <= _NEAR * self.largest(at.x))

    def _strays(self, at: Sample, leash: Any) -> bool:
        far = np.abs(self.constraints.violations(at.c)) > leash
        return bool(far.any()) and not self._nearly_feasible(at)

    def _steepness(self, at: Sample) -> float:
        return max(1.0, self.largest(at.g))

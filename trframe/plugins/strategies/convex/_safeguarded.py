"""The iterations of the strategy `sequential-convex`."""

import math
from typing import ClassVar

import numpy as np

from ...._numerics.linalg.vectors import dot
from ....core import EPS, NOISE, TINY, Array, Run, Sample, State, Step
from .._curvature import LagrangianModel
from ._course import ConvexCourse
from ._steps import MOVE, CorrectedSteps

_MAX_REJECTIONS = 30  # each at least halves the step
_PRICE = 1.5  # of a row's violation in the merit function, divided by its multiplier
_WORST_PRICE = 0.1  # of the largest weighted violation, for rows that have no multiplier yet
_CURVED = 3  # a violation that costs at most this times the promised gain is due to curvature
_SHORT = 1e-2  # over a step this short beside the sizes, a smooth function is nearly quadratic
_UNEXPLAINED = 3  # a change that exceeds the slope's by this factor may be noise
_STUCK = 1e-4  # a restoration step that promises less than this share of the violation is none
_FIRST_MOVE, _EASING = 0.25, 1.1  # a limit on the first radius, and its growth in an iteration
_EASED = 500  # iterations, after which that limit is far beyond any step
_FEW = 20  # variables, which form no topology
_BUDGET = 3000  # iterations, where another strategy can take over


class SafeguardedCourse(ConvexCourse):
    """A funnel or a filter judges f and the violation. Other globalizations get their sum."""

    persistent: ClassVar[tuple[str, ...]] = (*ConvexCourse.persistent, "bends", "prices", "noise")
    bends: Array
    """The curvature of each row along the last trial, as `CorrectedSteps` takes it."""
    prices: Array
    noise = 0.0
    """The jitter that the merit function has shown over short steps."""

    def __init__(self, run: Run, is_impatient: bool) -> None:
        super().__init__(run, _BUDGET if is_impatient else math.inf)
        self.model, inner = LagrangianModel(run), run.inner(run.problem)
        inner.capabilities = run.capabilities - {"tangent", "dense-qp"}
        self.search = run.mix.globalization.start(inner)
        self.search.radius = MOVE
        self._first_move = _FIRST_MOVE if self.backend.size(run.problem.x0) > _FEW else math.inf

    @property
    def radius(self) -> float:  # type: ignore[override]
        return self.search.radius

    def longest_move(self) -> float:
        """A long early step commits a design to a topology, and often to a poorer local minimum."""
        return self._first_move * _EASING ** min(self.watch.count - 1, _EASED)

    def moved(self, old: Sample | None) -> None:
        at = self.at
        if not hasattr(self, "bends"):
            self.bends = self.prices = np.zeros(len(at.c))
        terms = abs(at.g) + np.abs(self.y) @ self.magnitudes
        self.model.move(old, at, self.y, at.g + self.y @ at.J, terms)

    def advance(self) -> Sample | None:
        at, search, steps = self.at, self.search, CorrectedSteps(self)
        self._least_prices = _WORST_PRICE * self.effect / self.row_sizes(1 / self.weights)
        before, failed = self.violation(at.c), (0.0, 0.0)
        search.begin_step(before, self.weight * at.f)
        for _ in range(_MAX_REJECTIONS):
            share = 1 - _STUCK * min(search.radius, 1.0)
            step, self.is_restoring = search.propose(steps), steps.is_restoring
            if self.is_restoring and steps.penalty(steps.rows(step)) >= share * steps.penalty(at.c):
                return None
            if (
                not self.is_restoring and self.ends_with(steps.y)
            ) or not EPS < step.norm < math.inf:
                return None
            self._measure_bends(new := self.values_at(step.x), steps.sizes)
            loss, (length, earlier) = abs(new.f - at.f) + self._cost(new.c), failed
            # A change that does not shrink with a short step, and is far beyond its slope.
            if length < _SHORT and length * loss**2 > step.norm * earlier**2 and loss < math.inf:
                self.noise = max(self.noise, loss * (loss > _UNEXPLAINED * abs(step.slope)))
            if not self._judge(step, steps, new):
                failed = step.norm, loss
            elif self.has_derivatives(new):
                self.y = self.y if self.is_restoring else steps.y
                return new
            else:
                search.accept(step, -math.inf)
        return None

    def _judge(self, step: Step, steps: CorrectedSteps, new: Sample) -> bool:
        search, at, w, y, rows = self.search, self.at, self.weight, steps.y, steps.rows(step)
        before, after = self.violation(at.c), self.violation(new.c)
        if not math.isfinite(new.f + after):
            return search.accept(step, -math.inf)
        if self.is_restoring:  # only the violation counts
            gain, found = (w * (steps.penalty(at.c) - steps.penalty(c)) for c in (rows, new.c))
            return search.accept(Step(step.x, gain, step.norm, -gain), found)
        decrease, predicted = at.f - new.f, step.predicted_decrease
        of_rows = NOISE * dot(np.abs(y), self.terms)
        resolution = self.run.objective.resolution(abs(at.f), self.noise) + of_rows
        if max(abs(decrease), abs(predicted)) <= resolution:
            is_level = (
                after <= max(before, self.run.options.ctol) or self._cost(new.c) <= resolution
            )
            search.radius = max(search.radius, 2 * step.norm)  # values cannot say what is too far
            return is_level or search.accept(step, -math.inf)
        if "funnel" in self.run.capabilities:
            judged = Step(step.x, w * predicted, step.norm, w * step.slope)
            return search.accept_infeasible(judged, w * decrease, before, after)
        self.prices = np.maximum(_PRICE * np.abs(y), (self.prices + _PRICE * np.abs(y)) / 2)
        cost, left = self._cost(at.c), self._cost(new.c)
        removed, gain = cost - self._cost(rows), decrease + cost - left
        if left <= _CURVED * (predicted + removed):  # the Lagrangian has no Maratos effect
            gain = max(gain, decrease + removed - dot(y, new.c - rows))
        return search.accept(
            Step(step.x, predicted + removed, step.norm, step.slope - removed), gain
        )

    def _cost(self, c: Array) -> float:
        """What the violation adds to f in the merit function."""
        violations = np.abs(self.constraints.violations(c))
        return dot(self.prices, violations) + (self._least_prices * violations).max(initial=0.0)

    def _measure_bends(self, new: Sample, sizes: Array) -> None:
        at, s = self.at, new.x - self.at.x
        missed, unit = new.c - at.c - at.J @ s, self.magnitudes @ (s * s / sizes)
        is_clear = unit > NOISE * (self.terms + np.abs(at.c)) + TINY
        is_clear &= np.isfinite(missed) & ~self.constraints.is_linear
        self.bends = np.where(is_clear, missed / unit, 0.0)

    def states(self) -> dict[str, State]:
        return {"curvature": self.model.curvature, "search": self.search} | super().states()

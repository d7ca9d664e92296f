"""Measures a point for the criteria, and applies them to all of its variables."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._kkt import complementarity_gap, sample_at
from .._options import Options
from .._products import absolute, product, transposed_product
from .._strategy import Course
from .._thresholds import THRESHOLDS
from .._types import TINY, Point
from ..scaling._sizes import variable_sizes
from . import _criteria as criteria
from ._assessment import Scales
from ._criteria import NUMBERS, Variables, Yardsticks
from ._defects import Line, last_bit
from ._probe import Probe


class Neighbourhood:
    """The slopes and curvatures at a point, in the course's units.

    Curvatures cost gradients, so they are probed only while a criterion fails without them.
    """

    def __init__(self, course: Course, point: Point, scales: Scales) -> None:
        self.run = run = course.run
        self.y, self._units = point.y, scales.scaling.variables if scales.scaling else 1.0
        self.at = at = sample_at(run, point)
        self._line: Any = partial(Line, course, point, scales)
        self.magnitude = abs(at.f)
        """|f|, or the size of the terms that cancel in f once `sharpen` has looked for those."""
        fall = abs(scales.first_value / scales.objective - at.f)
        self.fall = fall if fall == fall else 0.0  # the oldest checkpoints hold no first value
        # The methods for a quadratic need no values, so their round-off excuses nothing.
        self._resolved = self.fall if run.problem.quadratic else math.inf
        self.seen = min(max(self.fall, abs(at.f)), self._resolved)
        """The size of f that the run has seen, which no offset in x inflates."""
        self.probe = probe = Probe(run, at, point.y, course.nearest_allowed, self.seen)
        self.entries = entries = probe.entries
        xp, self.x, self.start = entries.xp, entries.of(at.x), entries.of(scales.scaled_start)
        residual, taken, self.box, self.gap = run.region.split_gradient(at.x, point.reduced)
        self.residual, self.sizes = entries.of(residual), variable_sizes(xp, self.x, self.start)
        self.constraint_terms = 0.0 * self.x if taken is None else xp.abs(entries.of(taken))
        del taken
        if run.constraints and point.y is not None:
            J, limits = absolute(at.J), (run.constraints.lb, run.constraints.ub)
            self.constraint_terms = self.constraint_terms + transposed_product(J, np.abs(point.y))
            if run.constraints._has_inequalities:
                gap = complementarity_gap(at.c, *limits, point.y, product(J, probe.sizes))
                self.gap = max(self.gap, gap)
        self._work = entries.dot(self.constraint_terms + xp.abs(entries.of(at.g)), probe.sizes)
        self._slopes = entries.dot(xp.abs(entries.of(at.g)), self.sizes)
        self._largest = entries.largest(self.sizes) or 1.0
        # A sum of slacks that start and end at zero has no scale of its own, and an interior
        # method never reaches it exactly. Its variables borrow the largest size.
        is_zero = xp.astype(self.start == 0, self.x.dtype) if run.constraints else None
        self._unsized = 0.0 if is_zero is None else self._largest * entries.dot(abs(at.g), is_zero)
        self._measure_yardsticks()

    def excess(self, enough: float) -> float:
        """The factor by which the worst entry is unsettled, or a bound on it that is `enough`."""
        while True:
            excess = max(self.entries.worst(self._excesses), self._gap_excess())
            if excess <= enough or not self.sharpen():
                return excess if excess == excess else math.inf

    def is_round_off(self, gtol: Any) -> bool:
        """Whether each entry is round-off, or else is both small and settled."""
        while self.entries.worst(lambda part: self._not_round_off(part, gtol)):
            if not self.sharpen():
                return False
        return self._gap_excess() <= 1

    def hides_a_slope(self) -> bool:
        """max rᵢ·min(sᵢ, dᵢ) > 1e-4·max(|f|, fall, Σ|gᵢ|sᵢ) where round-off excuses too much.

        It does once ‖x‖∞ > 1e3·‖x0‖∞ > 0, and under nonlinear constraints. At a degenerate point
        their multipliers run away, so Σ|yⱼ|·ctol has the same limit.
        """
        entries, xp, run = self.entries, self.entries.xp, self.run
        size, first = (entries.largest(self._units * v) for v in (self.x, self.start))
        if not (run.constraints or size > THRESHOLDS.far_out * first > 0):
            return False
        left = xp.abs(self.residual) * xp.minimum(self.sizes, self.rooms())
        ctol = min(run.options.ctol, Options.ctol)
        bought = 0.0 if self.y is None else np.abs(self.y).sum() * ctol
        own = max(self.magnitude, self.fall, self._slopes)
        return max(entries.largest(left), bought) > THRESHOLDS.hidden_slope * own

    def runs_away(self) -> bool:
        """f < 0, some |xᵢ| > 1e3·|x0ᵢ|, and rᵀ(x − x0) is within a factor of 100 of f.

        Then f falls in proportion to x, far out where round-off would excuse any slope.
        """
        entries, xp, x, short = self.entries, self.entries.xp, self.x, THRESHOLDS.short_step
        if not self.at.f < -THRESHOLDS.vanished_value * self.fall:
            return False
        is_far = xp.abs(x) > THRESHOLDS.far_out * xp.abs(self.start)
        if not entries.largest(xp.astype(is_far, x.dtype)):
            return False
        # An interior method stops short of its bounds, which leaves no room to run away in.
        free = xp.where(self.rooms() > short * self.sizes, self.residual, 0.0 * x)
        return short < -entries.dot(free, x - self.start) / self.magnitude < 1 / short

    def sharpen(self) -> bool:
        """Probe the curvatures again, and last the magnitude of f. False if all is known."""
        probe, has_vanished = self.probe, self.yardsticks.remainder <= 1
        if not (
            probe.sharpen(self.span or self.magnitude) or (has_vanished and probe.sharpen_flat())
        ):
            value, precision, line, self._line = (
                abs(self.at.f),
                self.run.objective.precision,
                self._line,
                None,
            )
            if not (
                line
                and value < self.fall
                and last_bit(value) >= THRESHOLDS.coarse_last_bit * precision * value
            ):
                return False
            self.magnitude = max(value, line().magnitude(self.fall))
        self._measure_yardsticks()
        return True

    def rooms(self, part: slice = slice(None)) -> Any:
        """How far each variable can go downhill."""
        xp, x = self.entries.xp, self.x[part]
        if not self.box:
            return xp.full_like(x, math.inf)
        lower, upper = (limits[part] for limits in self.box)
        return xp.maximum(xp.where(self.residual[part] > 0, x - lower, upper - x), 0.0 * x)

    def _variables(self, part: slice) -> Variables:
        """The residuals are those that are certain, where differences leave a doubt."""
        xp, probe, taken = self.entries.xp, self.probe, self.constraint_terms[part]
        r, terms = xp.abs(self.residual[part]), taken + xp.abs(self.entries.of(self.at.g)[part])
        if probe.survey:
            r = np.maximum(r - probe.survey.errors[part], 0.0)
        bends = probe.curvatures[part], probe.stiffness[part]
        v = Variables(xp, r, terms, taken, *bends, self.sizes[part], self.rooms(part))
        at = self.x[part], self.start[part]
        return criteria.as_judged(v, *at, self.seen, self._work, bool(self.box))

    def _measure_yardsticks(self) -> None:
        entries, probe, value, fall = self.entries, self.probe, abs(self.at.f), self.fall
        self.span = max(fall, self._work + entries.dot(probe.stiffness, probe.sizes))
        """The range of f: its fall, or its change if the variables move by their own size."""
        scale, zero = min(self.magnitude, self.span), THRESHOLDS.vanished_value
        linear = criteria.linear_yardstick(
            NUMBERS, scale, fall, self.span, self._work, self._slopes
        )
        linear = max(linear, THRESHOLDS.range_share * self._unsized)
        near = entries.dot(probe.curvatures * self.sizes, self.sizes) if probe.is_begun else 0.0
        if near > THRESHOLDS.beyond_the_fall * fall:
            curved = entries.dot(probe.curvatures * probe.sizes, probe.sizes)
            near = min(near, criteria.most_curved_range(NUMBERS, fall, curved))
        # In a narrow valley the gains of single variables are far below f, however much is left.
        if zero * near < value < zero * fall:
            gain = entries.worst(lambda part: self._variables(part).gain())
            near = fall if value < THRESHOLDS.explained_value * gain else near
        remainder = value and (math.sqrt(value / (zero * near)) if zero * near else math.inf)
        self.yardsticks = Yardsticks(fall, scale, linear, remainder, self._largest)

    def _gap_excess(self) -> float:
        """|yⱼ|·slackⱼ ≤ 1e-7·L: taking up a constraint's slack gains nothing."""
        return self.gap and self.gap / (THRESHOLDS.linear_gain * self.yardsticks.linear + TINY**3)

    def _excesses(self, part: slice) -> Any:
        return criteria.excesses(self._variables(part), self.yardsticks, self.probe.is_begun)

    def _not_round_off(self, part: slice, gtol: Any) -> Any:
        v, survey, objective = self._variables(part), self.probe.survey, self.run.objective
        if survey:  # the largest residual that the differences allow
            r = np.abs(self.residual[part]) + survey.errors[part]
            v = v._replace(residual=r, curvature=np.maximum(v.curvature, survey.blurs[part]))
        small = criteria.is_small(v, gtol[part] if getattr(gtol, "ndim", 0) else gtol, self.seen)
        if survey:
            is_lost = v.residual <= 2 * survey.errors[part]
            small |= is_lost & (v.gain() <= THRESHOLDS.negligible_fall * self.fall)
        # Steps that follow an offset in x may take a pole for noise.
        blurs = (
            objective.precision,
            min(objective.noise, THRESHOLDS.most_blur * self.seen),
            self.span,
        )
        holds = criteria.gain_is_round_off(v, min(self.magnitude, self._resolved), *blurs)
        holds = holds | (small & (self._excesses(part) <= 1))
        return v.xp.astype(~holds, v.residual.dtype)

"""The test that is free of units: each entry of the gradient is set beside its own yardsticks."""

import math
from typing import Any

import numpy as np

from .._run import Run
from .._types import HALF_DIGITS, TINY, LinearMap, Point, Vector
from ._kkt import Sample, complementarity_gap
from ._probe import Probe

# An entry is settled if it is so small a share of the forces that cancel in it, or of what changing
# all variables by their own size would make of it.
_CANCELLED, _STIFF = 1e-7, 1e-11
# Or if the variable can gain only such a share of f: by its Newton step, if that is short beside
# the variable; by a longer one, which may only be the foot of a slope; by going up to a limit.
_GAIN, _SHORT, _FAR_GAIN, _LINEAR_GAIN = 1e-10, 1e-2, 1e-15, 1e-7
# Where f falls to zero it is no yardstick. It has then to be such a share of its range, with a
# Newton step of such a share of the variable; or else the gain has to be the third share.
_VANISHED, _CLOSE, _NOTHING = 1e-12, 1e-4, 1e-22
_EXPLAINED = 1e3  # an f that is no more than so many gains is on its way to zero
# Round-off, in units of the precision: in a gradient's terms, and in f. The last is the most of the
# range of f that may be put down to round-off or noise.
_IN_TERMS, _IN_VALUE, _IN_SINGLE, _OF_NOISE, _BLURRED = 5e4, 500, 30, 100, 1e-4
_DOUBLE = 1e-10  # between the precisions of doubles and of singles
_FAR_OUT = 1e3


def scales(xp: Any, x: Any, start: Any) -> Any:
    """The size of each variable, or that of its start if it has as good as vanished."""
    return xp.where(xp.abs(x) > _CLOSE * xp.abs(start), xp.abs(x), xp.abs(start))


class Evidence:
    """What is known of a point beside its optimality. The run began at `start`, `fall` higher."""

    def __init__(
        self, run: Run, at: Sample, point: Point, start: Vector, fall: float, nearest: LinearMap
    ) -> None:
        self.run, self.at, self.fall = run, at, fall
        self.probe = probe = Probe(run, at, point.y, nearest)
        self.entries = entries = probe.entries
        xp, self.x = entries.xp, entries.of(at.x)
        residual, held, self.box, self.idle = run.region.split_gradient(at.x, point.reduced)
        self.residual, self.scales = entries.of(residual), scales(xp, self.x, entries.of(start))
        self.held = 0.0 * self.x if held is None else xp.abs(entries.of(held))
        """The sizes of the forces that constraints put on each variable."""
        if run.constraints and point.y is not None:
            sizes, limits = abs(at.J), (run.constraints.lb, run.constraints.ub)
            self.held = self.held + np.abs(point.y) @ sizes
            self.idle = max(
                self.idle, complementarity_gap(at.c, *limits, point.y, sizes @ probe.sizes)
            )
        del held
        self._work = entries.dot(self.held + xp.abs(entries.of(at.g)), probe.sizes)
        self._largest = entries.largest(self.scales) or 1.0
        self._runs_away = at.f < -_VANISHED * fall and self._falls_outwards(entries.of(start))
        self._measure()

    def level(self, enough: float) -> float:
        """By what factor the worst entry is too large, or a bound on that which is `enough`."""
        if self._runs_away:
            return math.inf
        while True:
            level = max(self.entries.worst(self._levels), self._idle_level())
            if level <= enough or not self.sharpen():
                return level if level == level else math.inf

    def is_roundoff(self, gtol: Any) -> bool:
        """Whether each entry is round-off, or else is settled and at most its `gtol`."""
        if self.run.constraints and self._is_swamped():
            return False
        while self.entries.worst(lambda part: self._doubts(part, gtol)):
            if not self.sharpen():
                return False
        return self._idle_level() <= 1 and not self._runs_away

    def sharpen(self) -> bool:
        """Learn more of the curvatures, if there is more to learn."""
        if has_more := self.probe.sharpen(self.span or abs(self.at.f)):
            self._measure()
        return has_more

    def rooms(self, part: slice = slice(None)) -> Any:
        """How far each variable can go downhill."""
        xp, x = self.entries.xp, self.x[part]
        if not self.box:
            return xp.full_like(x, math.inf)
        lower, upper = (limits[part] for limits in self.box)
        return xp.maximum(xp.where(self.residual[part] > 0, x - lower, upper - x), 0.0 * x)

    def _is_swamped(self) -> bool:
        """At a degenerate point the multipliers run away, and their round-off hides any slope."""
        left = np.abs(self.residual) * np.minimum(self.scales, self.rooms())
        own = max(abs(self.at.f), self.fall, float(np.abs(self.at.g) @ self.scales))
        return left.max() > _BLURRED * own

    def _falls_outwards(self, start: Any) -> bool:
        """Whether f falls in proportion to x, far out where round-off would excuse any slope."""
        entries, xp, x = self.entries, self.entries.xp, self.x
        if not entries.largest(xp.astype(xp.abs(x) > _FAR_OUT * xp.abs(start), x.dtype)):
            return False
        # An interior method stops short of its bounds, which leaves no room to run away in.
        free = xp.where(self.rooms() > _SHORT * self.scales, self.residual, 0.0 * x)
        return _SHORT < entries.dot(free, x) / self.at.f < 1 / _SHORT

    def _measure(self) -> None:
        """The changes of f that matter. A constant in f can inflate none of them."""
        entries, probe, value = self.entries, self.probe, abs(self.at.f)
        self.span = max(self.fall, self._work + entries.dot(probe.terms, probe.sizes))
        """How much f changes in the run, or when the variables change by their own size."""
        self._scale = min(value, self.span)
        self._linear = max(self._scale, _SHORT * self._work, _VANISHED * self.fall)
        near = entries.dot(probe.curvatures * self.scales, self.scales) if probe.is_begun else 0.0
        # In a narrow valley the gains of single variables are far below f, however much is left.
        if _VANISHED * near < value < _VANISHED * self.fall:
            is_explained = value < _EXPLAINED * entries.worst(lambda part: self._gains(part)[1])
            near = self.fall if is_explained else near
        self._left = value and (
            math.sqrt(value / (_VANISHED * near)) if _VANISHED * near else math.inf
        )

    def _idle_level(self) -> float:
        return self.idle and self.idle / (_LINEAR_GAIN * self._linear + TINY**3)

    def _gains(self, part: slice) -> tuple[Any, Any]:
        """The residuals that are certain, and what a Newton step in each variable would gain."""
        xp, probe = self.entries.xp, self.probe
        r = xp.abs(self.residual[part])
        if probe.survey:
            r = np.maximum(r - probe.survey.errors[part], 0.0)
        return r, r * self.entries.over(r, probe.curvatures[part])

    def _linear_gains(self, r: Any, part: slice, by_size: bool = True) -> Any:
        """Up to a bound; or where constraints decide, over the variable's own size."""
        xp, sizes, rooms = self.entries.xp, self.scales[part], self.rooms(part)
        reach = xp.where(sizes > 0, sizes, xp.full_like(r, self._largest))
        reach = (
            xp.where(r <= 2 * self.held[part], xp.minimum(rooms, reach), rooms)
            if by_size
            else rooms
        )
        return xp.where((r > 0) & (rooms > HALF_DIGITS * sizes), r * reach, 0.0 * r)

    def _terms(self, part: slice) -> Any:
        return self.held[part] + self.entries.xp.abs(self.entries.of(self.at.g)[part])

    def _levels(self, part: slice) -> Any:
        xp, over, probe = self.entries.xp, self.entries.over, self.probe
        r, gains = self._gains(part)
        levels = xp.minimum(
            over(r, _CANCELLED * self._terms(part) + _STIFF * probe.terms[part]),
            over(self._linear_gains(r, part), _LINEAR_GAIN * self._linear),
        )
        if not probe.is_begun:
            return levels
        steps = over(r, probe.curvatures[part] * self.scales[part])
        near = xp.maximum(xp.sqrt(over(gains, _GAIN * self._scale)), steps / _SHORT)
        far = xp.sqrt(over(gains, _FAR_GAIN * self._scale + _NOTHING * self.fall))
        vanished = xp.maximum(steps / _CLOSE, xp.full_like(r, self._left))
        return xp.minimum(xp.minimum(levels, vanished), xp.minimum(near, far))

    def _doubts(self, part: slice, gtol: Any) -> Any:
        xp, probe, objective = self.entries.xp, self.probe, self.run.objective
        r, curvatures = xp.abs(self.residual[part]), probe.curvatures[part]
        if probe.survey:
            r = r + probe.survey.errors[part]
            curvatures = np.maximum(curvatures, probe.survey.blurs[part])
        precision, terms = objective.precision, self._terms(part) + probe.terms[part]
        in_terms, in_value = (_IN_TERMS, _IN_VALUE) if precision < _DOUBLE else (_IN_SINGLE,) * 2
        blur = in_value * precision * abs(self.at.f) + _OF_NOISE * objective.noise
        gains = xp.minimum(r * self.entries.over(r, curvatures), self._linear_gains(r, part, False))
        holds = (r <= in_terms * precision * terms) | (gains <= min(blur, _BLURRED * self.span))
        # Where f is a difference of large terms, its values place x to half of the digits.
        is_small = r <= HALF_DIGITS * (terms + curvatures * self.scales[part])
        is_small = is_small | (r <= (gtol[part] if np.ndim(gtol) else gtol))
        if probe.survey:
            is_small |= (r <= 2 * probe.survey.errors[part]) & (gains <= _NOTHING * self.fall)
        holds = holds | (is_small & (self._levels(part) <= 1))
        return xp.astype(~holds, r.dtype)

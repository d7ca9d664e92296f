"""A trust region with a filter, for steps that need not be feasible."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import Run, Search, Step
from ._trust_region import Ratio, TrustRegion

# Wächter and Biegler's (2006) constants, under their letters.
_VIOLATION_MARGIN = 1e-5  # γ_θ
_VALUE_MARGIN = 1e-8  # γ_φ
_ARMIJO = 1e-8  # η_φ
_SLOPE_POWER = 2.3  # s_φ, in the switching condition
_VIOLATION_POWER = 1.1  # s_θ
_RANGE = 1e4  # θ_max over the first violation, and that over θ_min
_SAFETY = 0.05  # γ_α, on the shortest step that could still be accepted
_RISE = 1e5  # the most that a step may add to f, over |f|, whatever violation it removes
_JUMP = 10  # ours: a step that multiplies a large violation by more takes long to undo


@dataclass(frozen=True)
class Filter(TrustRegion):
    """A trust region that accepts a point unless an earlier one has less violation and less f.

    A step whose predicted decrease is large compared with the violation must also achieve a part of
    that decrease. If every iterate is feasible, this is `trust-region`, whose options it has. See
    Wächter and Biegler (2006).
    """

    name: ClassVar[str] = "filter"
    provides: ClassVar[frozenset[str]] = frozenset({"funnel"})

    def start(self, run: Run) -> Search:
        return _Filtering(run, self)


class _Filtering(Ratio):
    persistent = (*Ratio.persistent, "entries", "first_violation")
    entries: tuple[tuple[float, float], ...] = ()
    first_violation = 0.0

    def begin_step(self, violation: float, value: float) -> None:
        self.violation, self.value = violation, value
        self.first_violation = self.first_violation or max(violation, 1.0)

    def forget_values(self) -> None:
        self.entries = ()

    def forbid_return(self) -> None:
        violation, value = self.violation, self.value
        entry = (1 - _VIOLATION_MARGIN) * violation, value - _VALUE_MARGIN * violation
        self.entries = (*self.entries, entry)

    def shortest_fraction(self, slope: float) -> float:
        shortest = _VIOLATION_MARGIN
        if slope < 0:
            shortest = min(shortest, _VALUE_MARGIN * self.violation / -slope)
            if self._is_nearly_feasible():
                shortest = min(shortest, self._switch(-slope))
        return _SAFETY * shortest

    def accept_infeasible(self, step: Step, decrease: float, before: float, after: float) -> bool:
        value, promise, first = self.value - decrease, step.predicted_decrease, self.first_violation
        is_allowed = after < _RANGE * first and after <= _JUMP * max(first, before)
        is_allowed &= -decrease <= _RISE * max(abs(self.value), 10.0)
        is_dominated = any(after >= other and value >= its for other, its in self.entries)
        descends = step.fraction > self._switch(promise / step.fraction)
        achieves = descends and decrease >= _ARMIJO * promise
        gains = after <= (1 - _VIOLATION_MARGIN) * before or decrease >= _VALUE_MARGIN * before
        is_good = achieves if descends and self._is_nearly_feasible() else gains
        if not (math.isfinite(value) and is_allowed and is_good) or is_dominated:
            is_informative = is_allowed and not is_good  # then a parabola can shorten the step
            return self.accept(step, min(decrease, 0.0) if is_informative else -math.inf)
        if achieves:
            self.accept(step, decrease)
        else:
            self.forbid_return()
            self.radius = max(self.radius, self.options.fair_growth * step.norm * (after < before))
        return True

    def _is_nearly_feasible(self) -> bool:
        return self.violation <= self.first_violation / _RANGE

    def _switch(self, promise: float) -> float:
        """The fraction of a step from which its promised decrease outweighs the violation."""
        if not (promise > 0 and self.violation):
            return 0.0 if promise > 0 else math.inf
        power = _VIOLATION_POWER * math.log(self.violation) - _SLOPE_POWER * math.log(promise)
        return math.exp(min(power, 1.0))

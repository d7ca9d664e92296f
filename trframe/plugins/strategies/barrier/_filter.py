"""The filter of Wächter and Biegler (2006), with their constants."""

import math

from ....core._component import State

_VIOLATION_MARGIN, _VALUE_MARGIN, _ARMIJO = 1e-5, 1e-8, 1e-8
_SLOPE_POWER, _VIOLATION_POWER = 2.3, 1.1  # of the switching condition
_RANGE = 1e4  # the largest violation allowed over the first, and the first over a small one
_SAFETY = 0.05  # on the shortest step that could still be accepted
_JUMP = 10  # ours: a step that multiplies a large violation by more takes long to undo


class Filter(State):
    """Accepts a point that is better, in its violation or its barrier value, than each earlier."""

    persistent = ("entries", "first")

    def __init__(self) -> None:
        self.entries: list[list[float]] = []
        self.first = 1.0
        """The violation at the start, if that is larger."""

    def reset(self) -> None:
        self.entries = []

    def aim(self, violation: float, value: float, slope: float, noise: float) -> None:
        """Judge the next trials from this point, along a direction of this slope."""
        self.violation, self.value, self.slope, self.noise = violation, value, slope, noise

    def shortest(self) -> float:
        """The part of the step below which no trial can be expected to pass."""
        shortest, fall = _VIOLATION_MARGIN, -self.slope
        if fall > 0:
            shortest = min(shortest, _VALUE_MARGIN * self.violation / fall)
            if self.violation <= self.first / _RANGE:
                shortest = min(shortest, self._switch())
        return _SAFETY * shortest

    def _switch(self) -> float:
        """The part of the step from which the promised decrease outweighs the violation."""
        if self.slope >= 0 or not self.violation:
            return math.inf if self.slope >= 0 else 0.0
        power = _VIOLATION_POWER * math.log(self.violation) - _SLOPE_POWER * math.log(-self.slope)
        return math.exp(min(power, 1.0))

    def allows(self, violation: float, value: float) -> bool:
        """Whether no earlier point dominates this one."""
        return violation < _RANGE * self.first and all(
            violation < other or value < its_value for other, its_value in self.entries
        )

    def accepts(self, violation: float, value: float, part: float) -> bool:
        if not (math.isfinite(value) and self.allows(violation, value - self.noise)):
            return False
        if violation > _JUMP * max(self.first, self.violation):
            return False
        rise, descends = value - self.value - self.noise, part > self._switch()
        armijo = rise <= _ARMIJO * part * self.slope
        if descends and self.violation <= self.first / _RANGE:
            return armijo
        gains = violation <= (1 - _VIOLATION_MARGIN) * self.violation
        if not (gains or rise <= -_VALUE_MARGIN * self.violation):
            return False
        if not (descends and armijo):
            self.add(self.violation, self.value)
        return True

    def add(self, violation: float, value: float) -> None:
        self.entries.append(
            [(1 - _VIOLATION_MARGIN) * violation, value - _VALUE_MARGIN * violation]
        )

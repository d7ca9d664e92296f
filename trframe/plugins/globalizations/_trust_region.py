"""The classical trust region."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import Backend, Globalization, Run, Search, Step, Stepper, Vector
from ...core._types import HUGE

SUFFICIENT = 1e-4
"""The share of the predicted decrease that a step must achieve (Nocedal and Wright, 2006)."""
_POOR = 0.1  # a step that achieves less is kept, but halves the radius
_GROWTH = ((0.7, 3.0), (0.3, 1.5))  # above each ratio, the radius grows to this many steps
_EXACT, _LEAP = 1e-6, 100.0  # a model that is exact, as for a quadratic, is not held back for long
# The parts of a failed step to try next: the usual safeguards on an interpolation, a lower one
# where the direction is kept, and the part to take after a value that is not finite.
_LEAST, _MOST, _LEAST_ALONG, _BLIND = 0.1, 0.5, 0.01, 0.25


@dataclass(frozen=True)
class TrustRegion(Globalization):
    """Keeps a step that achieves part of its predicted decrease, and adapts the radius.

    See Conn, Gould and Toint (2000), chapter 6. Without bounds, a failed step of a positive
    definite model is shortened, not solved for again (Nocedal and Yuan, 1998). That is cheaper,
    and the interpolated step teaches the model more.

    Options:
        radius: The first radius. Zero takes the length of the starting point, at least 1.
    """

    name: ClassVar[str] = "trust-region"
    radius: float = 0.0

    def start(self, run: Run) -> Search:
        return Ratio(run, first_radius(run, self.radius))


def first_radius(run: Run, given: float) -> float:
    return given or max(1.0, run.backend.norm(run.problem.x0))


def backtrack(step: Step, decrease: float, least: float = _LEAST) -> float:
    """The part of a failed step to try next: the minimiser of the parabola along it."""
    if decrease == -math.inf:
        return _BLIND
    bend = -decrease - step.slope
    return min(max(-step.slope / (2 * bend), least), _MOST) if bend > 0 else _MOST


def part_way(backend: Backend, start: Vector, end: Vector, t: float) -> Vector:
    return backend.combine((1.0, start), (t, backend.subtract(end, start)))


class Ratio(Search):
    persistent: ClassVar[tuple[str, ...]] = ("radius", "first")

    def __init__(self, run: Run, radius: float) -> None:
        self.radius = self.first = radius
        self.shortens = {"positive-definite", "tangent"} <= run.capabilities
        self._failed: tuple[Step, float] | None = None

    def reset(self) -> None:
        self.radius, self._failed = self.first, None

    def propose(self, stepper: Stepper) -> Step:
        if self._failed is None:
            return stepper.step(self.radius)
        (step, t), self._failed = self._failed, None
        x = part_way(stepper.backend, stepper.point.x, step.x, t)
        return Step(x, -t * step.slope / 2, t * step.norm, t * step.slope)

    def accept(self, step: Step, decrease: float) -> bool:
        predicted = step.predicted_decrease
        ratio = decrease / predicted if predicted > 0 else -math.inf
        if not ratio > SUFFICIENT:
            self.radius = backtrack(step, decrease) * min(step.norm, self.radius)
            if self.shortens and step.slope < 0:
                self._failed = step, backtrack(step, decrease, _LEAST_ALONG)
            return False
        if ratio < _POOR:
            self.radius = min(step.norm, self.radius) / 2
        else:
            (good, fast), (fair, slow) = _GROWTH
            growth = fast if ratio > good else slow if ratio > fair else 1.0
            growth = _LEAP if abs(ratio - 1) < _EXACT else growth
            if growth * step.norm > self.radius:
                self.radius = min(growth * step.norm, HUGE)
        return True

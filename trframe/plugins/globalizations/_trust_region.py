"""The classical trust region."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import Backend, Globalization, Run, Search, Step, Stepper, Vector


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
        return _TrustRegion(run, first_radius(run, self.radius))


def first_radius(run: Run, given: float) -> float:
    return given or max(1.0, run.backend.norm(run.problem.x0))


def backtrack(step: Step, decrease: float, least: float = 0.1) -> float:
    """The part of a failed step to try next: the minimiser of the parabola along it."""
    if decrease == -math.inf:
        return 0.25
    bend = -decrease - step.slope
    return min(max(-step.slope / (2 * bend), least), 0.5) if bend > 0 else 0.5


def part_way(backend: Backend, start: Vector, end: Vector, t: float) -> Vector:
    return backend.combine((1.0, start), (t, backend.subtract(end, start)))


class _TrustRegion(Search):
    persistent = ("radius", "first")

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
        if not ratio > 1e-4:
            self.radius = backtrack(step, decrease) * min(step.norm, self.radius)
            if self.shortens and step.slope < 0:
                self._failed = step, backtrack(step, decrease, least=0.01)
            return False
        if ratio < 0.1:
            self.radius = min(step.norm, self.radius) / 2
        else:
            # A model that is exact, as for a quadratic, should not be held back for long.
            growth = (
                100 if abs(ratio - 1) < 1e-6 else 3 if ratio > 0.7 else 1.5 if ratio > 0.3 else 1
            )
            if growth * step.norm > self.radius:
                self.radius = min(growth * step.norm, 1e100)
        return True
